"""The value of one reading of a wall that is normal, in closed form (Hjort, 2019, eq. 4.11)."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from wearout.data.errors import InputError
from wearout.models.corrosion.bivariate import both_below


def normal_evsi(
    *, mean: Any, sd: Any, limit: Any, noise_sd: Any, repair_cost: Any, failure_cost: Any
) -> Any:
    """The expected saving from one reading, before choosing to repair or leave.

    The wall is Normal(`mean`, `sd`), and fails below `limit`; for a depth, change both signs.
    The arguments are numbers, or arrays that broadcast. The value is gross of the reading's price.
    """
    given = dict(locals())
    for name, value in given.items():
        values = np.asarray(value)
        if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
            raise InputError(f"`{name}` must be finite numbers, not {value!r}.")
        if name not in ("mean", "limit") and (values < 0).any():
            raise InputError(f"`{name}` must be at least 0, not {values.min():g}.")
    mean, sd, limit, noise_sd, repair, failure = (np.asarray(x, float) for x in given.values())
    value = reading_value(mean - limit, sd**2, noise_sd**2, repair, failure)
    return value if value.ndim else float(value)


def reading_value(room: Any, variance: Any, noise: Any, repair: Any, failure: Any) -> np.ndarray:
    """`room` is the mean distance from the limit. `variance` and `noise` are in mm²."""
    variance = np.maximum(variance, 1e-30)
    score, resolved = room / np.sqrt(variance), variance / (variance + noise)
    # Where a repair costs as much as a failure, or nothing, no reading can change the choice.
    in_doubt = (repair > 0) & (repair < failure)
    break_even = ndtri(np.where(in_doubt, repair / np.maximum(failure, 1e-300), 0.5))
    # The repair is made if the revised mean, in its own standard units, falls below this.
    repairs_below = -(score + break_even * np.sqrt(1 - resolved)) / np.sqrt(resolved)
    missed = both_below(-repairs_below, -score, -np.sqrt(resolved))
    after = repair * ndtr(repairs_below) + failure * missed
    return np.where(in_doubt, np.minimum(repair, failure * ndtr(-score)) - after, 0.0)

"""How the sampling error of each quantity passes into a failure probability."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from wearout.data.errors import Fault, InputError, listing

#: Steps for the derivatives, in standard deviations. A smooth function gives the same at both.
FINE, COARSE = 1e-4, 1e-2


@dataclass(frozen=True, eq=False)
class Pilot:
    """A failure function, with the `count`, `mean` and `sd` of each quantity's readings so far."""

    failure: Callable[[pd.Series, pd.Series], float]
    summary: pd.DataFrame

    @cached_property
    def p_failure(self) -> float:
        return self._shifted(np.zeros((2, len(self.summary))))

    @cached_property
    def coefficients(self) -> pd.Series:
        """n times the variance that n readings leave: (∂p/∂mean)² sd² + (∂p/∂sd)² sd² / 2."""
        return pd.Series(self._slopes[0] ** 2 + self._slopes[1] ** 2 / 2, self.summary.index)

    def bound(self, totals: np.ndarray, errors: float) -> float:
        """The function itself, `errors` standard errors away in the direction of steepest rise."""
        pull = self._slopes / np.array([totals, 2 * totals])
        shift = errors * pull / np.sqrt((self.coefficients / totals).sum())
        shift[1] = np.maximum(shift[1], -0.99)
        return self._shifted(shift)

    @cached_property
    def _slopes(self) -> np.ndarray:
        fine, coarse = self._differences(FINE), self._differences(COARSE)
        if not fine.any() or np.linalg.norm(fine - coarse) > 0.05 * np.linalg.norm(fine):
            raise InputError(
                f"The failure function gives {self.p_failure:.3g} at the pilot's estimates, but is "
                "flat or rough there, so it has no usable slope. It must be smooth: use a formula "
                "or quadrature, not a count of simulated failures."
            )
        return fine

    def _differences(self, step: float) -> np.ndarray:
        slopes = np.zeros((2, len(self.summary)))
        for at in np.ndindex(slopes.shape):
            shift = np.zeros_like(slopes)
            shift[at] = step
            slopes[at] = (self._shifted(shift) - self._shifted(-shift)) / (2 * step)
        return slopes

    def _shifted(self, shift: np.ndarray) -> float:
        """With the means and standard deviations moved by `shift`, in standard deviations."""
        mean, sd = self.summary["mean"], self.summary["sd"]
        answer = self.failure(mean + sd * shift[0], sd * (1 + shift[1]))
        number = np.asarray(answer)
        if number.size != 1 or number.dtype.kind not in "fiu" or not 0 <= number.item() <= 1:
            raise InputError(f"The failure function must return one probability, not {answer!r}.")
        return float(number.item())


def summarise(pilot: Any) -> pd.DataFrame:
    """The count, mean and sd by quantity. A blank is a measurement not taken at that excavation."""
    if not isinstance(pilot, pd.DataFrame | Mapping) or not len(pilot.keys()):
        raise InputError(
            "A failure function needs `pilot`: a table with a column of readings for each "
            "quantity, or a mapping from each quantity to its readings."
        )
    names = pd.Index(list(pilot.keys()), name="quantity")
    if names.has_duplicates:
        raise InputError(f"`pilot` has several columns named {listing(names[names.duplicated()])}.")
    rows, faults = [], []
    for name, given in pilot.items():
        cells = pd.Series(given).dropna()
        readings = pd.to_numeric(cells.astype(object), errors="coerce").astype(float)
        bad = tuple(cells.index[~np.isfinite(readings)])
        if bad:
            remedy = "correct them, or leave the column out if it is not a quantity"
            faults.append(Fault("pilot", str(name), bad, "not finite numbers", remedy))
        elif readings.nunique() < 2:
            cause = "a spread needs at least two different readings"
            remedy = "take more, or make the quantity a constant of the failure function"
            faults.append(Fault("pilot", str(name), (), cause, remedy))
        else:
            rows.append((len(readings), readings.mean(), readings.std()))
    if faults:
        raise InputError.of(*faults)
    return pd.DataFrame(rows, names, ["count", "mean", "sd"])

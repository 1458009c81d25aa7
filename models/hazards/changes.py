"""How new records look to the fit that has not seen them."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import betainc, gammainc

from wearout.models.draws import Draws
from wearout.models.hazards.lives import Lives
from wearout.models.hazards.stock import Stock


def surprising_counts(draws: Draws, before: Stock, after: Lives) -> pd.DataFrame:
    """The failures of each asset since `before`, against those expected in that time.

    The p-value doubles the smaller tail of the count. It is exact where all causes are recurrent,
    and for a terminal failure it is twice the chance of failing so soon.
    """
    reach = after.exit.copy()
    pending = after.failures.take(after.pending)
    reach[pending.life] = pending.upper
    years = np.maximum(reach - before.age, 0)
    count = np.maximum(
        np.bincount(after.failures.life, minlength=len(after)) - before.lives.seen, 0
    )
    expected, p_value = np.zeros(len(after)), np.ones(len(after))
    for part, some in before.parts(draws.size):
        own, seen = some.prospects(draws), count[part]
        mean = own.exposure(years[part]).sum(axis=-1)
        at_least, above = (_at_least(n, mean, own.hazards.variance) for n in (seen, seen + 1))
        expected[part] = mean.mean(axis=0)
        p_value[part] = np.minimum(1, 2 * np.minimum(at_least, 1 - above))
    table = {"asset": before.labels, "years": years, "failures": count, "expected": expected}
    return pd.DataFrame(table | {"p_value": p_value})[years > 0]


def _at_least(count: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The posterior mean chance of `count` or more, for a Poisson count with a gamma frailty."""
    chance = np.ones(len(count))
    some = count > 0
    mean, variance = mean[:, some], np.broadcast_to(variance, mean.shape)[:, some]
    if variance.any():
        variance = np.maximum(variance, 1e-9)
        tail = betainc(count[some], 1 / variance, variance * mean / (1 + variance * mean))
    else:
        tail = gammainc(count[some], mean)
    chance[some] = tail.mean(axis=0)
    return chance

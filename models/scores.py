"""How records compare with a forecast that was made without them."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import logsumexp

#: What `Model.score` gives for each record. `below` and `at_most` are the forecast's chances of a
#: value under the one `observed`, and of one no greater. The `p_value` is two-sided.
COLUMNS = ("observed", "expected", "crps", "log_score", "below", "at_most", "p_value")


def none_scored() -> pd.DataFrame:
    return pd.DataFrame(columns=["asset", *COLUMNS], dtype=float)


def crps(samples: np.ndarray, observed: np.ndarray, weights: np.ndarray | float = 1) -> np.ndarray:
    """E|X − observed| − E|X − X′| / 2, for (sample, record) values with optional weights."""
    order = np.argsort(samples, axis=0)
    gaps = np.take_along_axis(samples, order, axis=0) - observed
    weights = np.take_along_axis(np.broadcast_to(weights, samples.shape), order, axis=0)
    weights = weights / weights.sum(axis=0)
    middle = weights.cumsum(axis=0) - weights / 2
    return (weights * (np.abs(gaps) - gaps * (2 * middle - 1))).sum(axis=0)


def log_mean(logs: np.ndarray) -> np.ndarray:
    """The log of the mean over draws, which are on the first axis."""
    return logsumexp(logs, axis=0) - np.log(len(logs))


def of_chances(chances: np.ndarray, observed: np.ndarray) -> dict[str, np.ndarray]:
    """The scores of whole numbers from 0, whose forecasts are (record, value) `chances`."""
    values, rows = np.arange(chances.shape[1]), np.arange(len(observed))
    running, equal = chances.cumsum(axis=1), chances[rows, observed]
    at_least = (chances * (values >= observed[:, None])).sum(axis=1)
    with np.errstate(divide="ignore"):
        log_score = np.log(equal)
    return {
        "observed": observed,
        "expected": chances @ values,
        "crps": ((running - (values >= observed[:, None])) ** 2).sum(axis=1),
        "log_score": log_score,
        "below": running[rows, observed] - equal,
        "at_most": running[rows, observed],
        "p_value": np.minimum(1, 2 * np.minimum(running[rows, observed], at_least)),
    }

"""The normal distribution function over a table of results by draws, faster than SciPy's."""

from __future__ import annotations

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx

from wearout.models.kernel import compiled
from wearout.models.vectors import exponentiate, vectorised


def _scaled_tail(u: np.ndarray) -> np.ndarray:
    t = (u + 1) / 2
    return erfcx(4 * (1 / t - 1) / np.sqrt(2)) / (2 * t)


#: Φ(−z) = t exp(−z²/2) series(2t − 1), with t = 4 / (4 + z), to 1 part in 10¹¹ for any z ≥ 0.
_SERIES = tuple(Chebyshev.interpolate(_scaled_tail, 17).convert(kind=Polynomial).coef[::-1])
# In two halves, since the compiler vectorises only round a loop that is short enough to unroll.
_ODD, _EVEN = _SERIES[::2], _SERIES[1::2]


@compiled
def probit_table(start: np.ndarray, slope: np.ndarray, results: np.ndarray) -> np.ndarray:
    """Φ(`start` + `slope` × result), as (result, len(start))."""
    table, work = np.empty((len(results), len(start))), np.empty((2, len(start)))
    for r in range(len(results)):
        _row(start, slope, results[r], table[r], work[0], work[1])
    return table


@vectorised
def _row(
    start: np.ndarray,
    slope: np.ndarray,
    result: float,
    row: np.ndarray,
    bell: np.ndarray,
    scratch: np.ndarray,
) -> None:
    for i in range(len(row)):
        row[i] = start[i] + slope[i] * result
        bell[i] = -0.5 * row[i] * row[i]
    exponentiate(bell, scratch)
    for i in range(len(row)):
        t, odd, even = 4 / (4 + abs(row[i])), 0.0, 0.0
        u = 2 * t - 1
        for factor in _ODD:
            odd = odd * (u * u) + factor
        for factor in _EVEN:
            even = even * (u * u) + factor
        tail = t * (even + u * odd) * bell[i]
        row[i] = tail if row[i] < 0 else 1 - tail

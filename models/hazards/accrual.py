"""Expected failures over time, discounted, while competing causes can end the count.

Over a short step, a cause adds its rise in cumulative hazard, times the fall in survival for each
unit of the hazard that ends the count, times the discount factor. So the causes that end it share
the fall in survival exactly. Every step is taken whole and in two halves, and Richardson's rule
leaves an error of the fourth order in the step.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from wearout.models.hazards.kernel import log_age
from wearout.models.hazards.lives import Hazards
from wearout.models.kernel import compiled
from wearout.models.vectors import exponentiate


def accrue(
    hazards: Hazards,
    age: np.ndarray,
    stopping: np.ndarray,
    edges: np.ndarray,
    marks: np.ndarray,
    discount_rate: float,
) -> np.ndarray:
    """Failures expected in the first `edges[marks]` years: (draw, asset, cause, mark).

    `edges` rise from 0, and `marks` rise too. A failure from a `stopping` cause is the last.
    """
    if not stopping.any():
        # The count is then proportional to the rate, and assets of one age share the rest.
        ages, which = np.unique(age, return_inverse=True)
        unit = -hazards.shape[:, None] * np.log(ages + edges[-1] + 1e-9)[:, None]
        plain = Hazards(unit, hazards.shape, np.zeros((len(unit), 1)))
        counts = _accrue(plain, ages, stopping, edges, marks, discount_rate)[:, which]
        counts *= np.exp(np.minimum(hazards.log_rate - unit[:, which], 600.0))[..., None]
        return counts
    return _accrue(hazards, age, stopping, edges, marks, discount_rate)


def _accrue(
    hazards: Hazards,
    age: np.ndarray,
    stopping: np.ndarray,
    edges: np.ndarray,
    marks: np.ndarray,
    discount_rate: float,
) -> np.ndarray:
    points = np.interp(np.arange(2 * len(edges) - 1) / 2, np.arange(len(edges)), edges)
    half, whole = (np.exp(-discount_rate * (t[1:] + t[:-1]) / 2) for t in (points, edges))
    variance = np.broadcast_to(hazards.variance, hazards.log_rate.shape[:2])
    arrays = (hazards.log_rate, hazards.shape, variance, log_age(age[:, None] + points), stopping)
    floats = [np.array(array, dtype=float, order="C") for array in arrays]
    return _steps(*floats, half, whole, np.array(marks, dtype=np.int64))


@compiled
def _steps(
    log_rate: Any,
    shape: Any,
    variance: Any,
    log_ages: Any,
    stopping: Any,
    half: Any,
    whole: Any,
    marks: Any,
) -> Any:
    draws, assets, causes = log_rate.shape
    points, steps = log_ages.shape[1], len(whole)
    out = np.zeros((draws, assets, causes, len(marks)))
    flat, scratch = np.empty(causes * points), np.empty(causes * points)
    cumulative = flat.reshape(causes, points)
    exposure, survival = np.empty(points), np.empty(points)
    fine, coarse = np.empty(2 * steps), np.empty(steps)
    for s in range(draws):
        for i in range(assets):
            for k in range(causes):
                for q in range(points):
                    cumulative[k, q] = min(log_rate[s, i, k] + shape[s, k] * log_ages[i, q], 600.0)
            exponentiate(flat, scratch)
            exposure[:] = 0.0
            for k in range(causes):
                first = cumulative[k, 0]
                for q in range(points):
                    exposure[q] += stopping[k] * (cumulative[k, q] - first)
            v = variance[s, i]
            if v > 0:
                for q in range(points):
                    survival[q] = -np.log1p(v * exposure[q]) / v
            else:
                for q in range(points):
                    survival[q] = -exposure[q]
            exponentiate(survival, scratch)
            for q in range(2 * steps):
                fine[q] = 4 / 3 * half[q] * _slope(survival, exposure, q, q + 1)
            for c in range(steps):
                coarse[c] = whole[c] / 3 * _slope(survival, exposure, 2 * c, 2 * c + 2)
            for k in range(causes):
                total, c = 0.0, 0
                for m in range(len(marks)):
                    while c < marks[m]:
                        early = cumulative[k, 2 * c + 1] - cumulative[k, 2 * c]
                        late = cumulative[k, 2 * c + 2] - cumulative[k, 2 * c + 1]
                        total += early * (fine[2 * c] - coarse[c])
                        total += late * (fine[2 * c + 1] - coarse[c])
                        c += 1
                    out[s, i, k, m] = total
    return out


@compiled
def _slope(survival: Any, exposure: Any, start: int, stop: int) -> float:
    rise = exposure[stop] - exposure[start]
    return (survival[start] - survival[stop]) / rise if rise > 1e-8 else survival[start]

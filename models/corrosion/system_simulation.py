"""Run a corroding system forward, location by location, with no normal approximation."""

from __future__ import annotations

import numpy as np

from wearout.models.corrosion.system_moments import TRUE, Plant, Points
from wearout.models.draws import Draws, blocks


def simulate(
    plant: Plant, draws: Draws, points: Points, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The loss from birth at the deepest location, and the general rate: each (draw, point)."""
    age, birth = plant.age(points), plant.birth[points.life]
    dates, which = np.unique(np.r_[birth, birth + age], return_inverse=True)
    width = max(len(age) * plant.locations, 4 * len(plant.distance) * len(dates))
    loss, rate = np.empty((2, draws.size, len(age)))
    for part in blocks(draws.size, max(width, plant.distance.size)):
        some = draws.take(part)
        loss[part], rate[part] = _general(plant, some, points, dates, which.reshape(2, -1), rng)
        loss[part] += _local(plant, some, points, rng)
    return loss, rate


def _general(
    plant: Plant,
    draws: Draws,
    points: Points,
    dates: np.ndarray,
    which: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    count, gap = len(plant.distance), np.diff(dates, prepend=dates[0])
    mixing = np.linalg.cholesky(plant.correlation(draws) + 1e-9 * np.eye(count))
    change, wander = mixing @ rng.standard_normal((2, draws.size, count, len(dates)))
    general, drift = (draws[name][:, None, None] for name in ("general_sd", "drift_sd"))
    change *= drift * np.sqrt(gap)
    # Given the rate at both ends of a gap, its wandering in between is like the wall's own.
    wander *= np.sqrt(general**2 * gap + drift**2 * gap**3 / 12)
    rate = change.cumsum(axis=-1)
    loss = (wander + (rate - change / 2) * gap).cumsum(axis=-1)
    first = (mixing @ rng.standard_normal((draws.size, count, 1)))[..., 0]
    first = draws["rate_mean"][:, None] + draws["rate_sd"][:, None] * first

    asset, (born, seen) = plant.asset[points.life], which
    offset = first[:, asset] - rate[:, asset, born]
    since_birth = loss[:, asset, seen] - loss[:, asset, born] + offset * plant.age(points)
    return since_birth, rate[:, asset, seen] + offset


def _local(plant: Plant, draws: Draws, points: Points, rng: np.random.Generator) -> np.ndarray:
    order = np.lexsort([points.time, points.life])
    age, begins = plant.age(points)[order], np.diff(points.life[order], prepend=-1) != 0
    gap = np.where(begins, age, np.diff(age, prepend=0.0))
    walks = rng.standard_normal((len(age), plant.locations, draws.size))
    walks *= np.sqrt(gap)[:, None, None] * draws["local_sd"]
    for point in np.flatnonzero(~begins):
        walks[point] += walks[point - 1]
    if draws["probe_sd"].any():
        probed = points.look[order] != TRUE
        walks[probed] += draws["probe_sd"] * rng.standard_normal(walks[probed].shape)
    return walks.max(axis=1).T[:, np.argsort(order)]

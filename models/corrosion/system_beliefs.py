"""Beliefs about a corroding system once its readings are seen, under each draw."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from wearout.models.corrosion.kernels import LOG_TWO_PI
from wearout.models.corrosion.system_moments import TRUE, Pairs, Plant, Points, general_variances
from wearout.models.corrosion.system_simulation import simulate
from wearout.models.corrosion.trials import NormalLoss
from wearout.models.draws import Draws, blocks


def whitening(covariance: np.ndarray) -> np.ndarray:
    """The inverse of each matrix's Cholesky factor."""
    lower = np.linalg.cholesky(covariance)
    if not lower.size:
        return lower
    for one in lower:
        one[:] = lapack.dtrtri(one.T, lower=False, overwrite_c=True)[0].T
    return lower


@dataclass(frozen=True)
class _Given:
    """A block of draws, with what turns the readings' changes into independent normals."""

    draws: Draws
    correlation: np.ndarray
    whiten: np.ndarray
    scores: np.ndarray

    @classmethod
    def of(cls, plant: Plant, draws: Draws) -> _Given:
        correlation = plant.correlation(draws)
        whiten = whitening(plant.covariance(draws, correlation))
        return cls(draws, correlation, whiten, whiten @ plant.surprise(draws)[..., None])

    def adjust(self, pairs: Pairs) -> tuple[np.ndarray, np.ndarray]:
        """For changes paired with points: the points' means, and their loadings on the scores."""
        loading = self.whiten @ pairs.covariance(self.draws, self.correlation)
        prior = pairs.plant.mean(self.draws, pairs.right[0])
        return prior + (self.scores.mT @ loading)[:, 0], loading


def _by_block(
    plant: Plant, draws: Draws, width: int, compute: Callable[[_Given], tuple[np.ndarray, ...]]
) -> list[np.ndarray]:
    """`compute` for all the draws, which is one draw's work if they are all the same."""
    size = draws.size
    if all((values == values[0]).all() for values in draws.values()):
        draws = draws.take(slice(1))
    results: list[np.ndarray] = []
    # Small blocks, which stay in the processor's cache.
    for part in blocks(draws.size, 8 * max(width, len(plant.later) ** 2, plant.distance.size)):
        arrays = compute(_Given.of(plant, draws.take(part)))
        results = results or [np.empty((draws.size, *array.shape[1:])) for array in arrays]
        for result, array in zip(results, arrays, strict=True):
            result[part] = array
    return [np.broadcast_to(result, (size, *result.shape[1:])) for result in results]


def _with_changes(plant: Plant, points: Points) -> Pairs:
    return Pairs(plant, plant.changes[:, None], points.flat()[None])


def marginals(plant: Plant, draws: Draws, lives: np.ndarray, times: np.ndarray) -> NormalLoss:
    """Each life's true loss at `times`, one life at a time."""
    points = Points.of(lives[:, None], times)
    cross = _with_changes(plant, points)
    own, last = Pairs(plant, points, points), Pairs(plant, points, points[:, -1:])

    def compute(given: _Given) -> tuple[np.ndarray, ...]:
        mean, loading = given.adjust(cross)
        loading = loading.reshape(*loading.shape[:2], *points.life.shape)
        variance = own.covariance(given.draws, given.correlation) - (loading**2).sum(axis=1)
        covariance = last.covariance(given.draws, given.correlation)
        covariance -= (loading * loading[..., -1:]).sum(axis=1)
        return mean.reshape(variance.shape), np.maximum(variance, 0.0), covariance

    return NormalLoss(*_by_block(plant, draws, len(plant.later) * points.life.size, compute))


@dataclass(frozen=True)
class Campaign:
    """A reading of every asset on one date, short of its `noise_sd`, and what it bears on.

    `mean` is (draw, reading) and `covariance` is (draw, reading, reading). `bearing` is (draw,
    reading, asset × time): the covariance with each true loss at each time that matters.
    """

    mean: np.ndarray
    covariance: np.ndarray
    bearing: np.ndarray

    @cached_property
    def root(self) -> np.ndarray:
        """The Cholesky factors of `covariance`."""
        return np.linalg.cholesky(self.covariance + 1e-9 * np.eye(self.mean.shape[1]))


def campaign(
    plant: Plant, draws: Draws, lives: np.ndarray, date: float, times: np.ndarray
) -> Campaign:
    readings, count = plant.readings(lives, date), len(lives)
    points = readings + Points.of(lives[:, None], times).flat()
    cross, among = _with_changes(plant, points), Pairs(plant, readings[:, None], points[None])

    def compute(given: _Given) -> tuple[np.ndarray, ...]:
        mean, loading = given.adjust(cross)
        joint = among.covariance(given.draws, given.correlation) - loading[..., :count].mT @ loading
        return mean[:, :count], joint[..., :count], joint[..., count:]

    width = max(len(plant.later), count) * len(points.life)
    return Campaign(*_by_block(plant, draws, width, compute))


def log_density(plant: Plant, draws: Draws) -> np.ndarray:
    """That of all the readings' changes together, by draw."""

    def compute(given: _Given) -> tuple[np.ndarray, ...]:
        misfit = (given.scores**2 + LOG_TWO_PI).sum(axis=(1, 2))
        return (np.linalg.slogdet(given.whiten)[1] - misfit / 2,)

    return np.array(_by_block(plant, draws, 0, compute)[0])


def left_out(plant: Plant, draws: Draws) -> np.ndarray:
    """The log density of each life's changes, given all the others: (draw, life that has any)."""
    _, first, count = np.unique(plant.changes.life, return_index=True, return_counts=True)

    def compute(given: _Given) -> tuple[np.ndarray, ...]:
        precision = given.whiten.mT @ given.whiten
        weighed = given.whiten.mT @ given.scores
        values = np.empty((given.draws.size, len(first)))
        for size in np.unique(count):
            rows = first[count == size, None] + np.arange(size)
            block, pull = precision[:, rows[:, :, None], rows[:, None]], weighed[:, rows]
            misfit = (pull * np.linalg.solve(block, pull)).sum(axis=(-2, -1))
            values[:, count == size] = np.linalg.slogdet(block)[1] - misfit - size * LOG_TWO_PI
        return (values / 2,)

    return np.array(_by_block(plant, draws, 0, compute)[0])


def paths(
    plant: Plant,
    draws: Draws,
    lives: np.ndarray,
    times: np.ndarray,
    rng: np.random.Generator,
    probed: bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """Joint draws of the true loss and general rate at (life, time) `times`, by Matheron's rule.

    Each is a history simulated afresh, moved by the linear regression on how far its readings fell
    from the real ones. So it has the adjusted mean and covariance, and keeps its skew.
    """
    fresh = plant.entries.look.max() + 1 + np.arange(times.size).reshape(times.shape)
    histories, points = plant.histories, Points.of(lives[:, None], times, fresh if probed else TRUE)
    count, shape = len(histories.life), (draws.size, *points.life.shape)
    loss, rate = simulate(plant, draws, plant.entries + points.flat(), rng)
    errors = histories.noise(draws) * rng.standard_normal((draws.size, count))
    missed = plant.losses(draws) - loss[:, :count] - errors
    level = missed[:, histories.first]
    missed = (missed - level[:, histories.life])[:, plant.later]
    loss = loss[:, count:].reshape(shape) + level[:, lives, None]
    rate = rate[:, count:].reshape(shape)
    if not len(plant.later):
        return loss, rate

    pairs = [Pairs(plant, points[i, :, None], plant.changes[None]) for i in range(len(lives))]
    owner = plant.asset[plant.changes.life]
    for part in blocks(draws.size, plant.distance.size // 4):
        some = draws.take(part)
        weighed = _weigh(plant, some, missed[part])
        correlation, variances = plant.correlation(some), general_variances(some)[:, :, None]
        for i, pair in enumerate(pairs):
            force = variances * (correlation[:, plant.asset[lives[i]], owner] * weighed)[:, None]
            loss[part, i] += np.tensordot(force, pair.shapes, ([1, 2], [0, 2]))
            rate[part, i] += np.tensordot(force, pair.rate_shapes, ([1, 2], [0, 2]))
            own = pair.own(some) * weighed[:, pair.one_life[1]]
            loss[part, i] += own.reshape(some.size, shape[2], -1).sum(axis=-1)
    return loss, rate


def _weigh(plant: Plant, draws: Draws, missed: np.ndarray) -> np.ndarray:
    """Each draw's `missed`, times the inverse of the covariance of the changes."""
    weighed = np.empty_like(missed)
    for part in blocks(draws.size, 8 * max(len(plant.later) ** 2, plant.distance.size)):
        some = draws.take(part)
        lower = np.linalg.cholesky(plant.covariance(some, plant.correlation(some)))
        weighed[part] = [
            lapack.dpotrs(one.T, vector)[0] for one, vector in zip(lower, missed[part], strict=True)
        ]
    return weighed

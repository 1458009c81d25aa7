"""Randell's ways of learning variances and correlations without sampling (ch. 5 to 7)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wearout.models.corrosion.system_moments import Plant, Points
from wearout.models.draws import Draws

#: How many times the components are halved at random, to judge a correlation.
SPLITS = 20


@dataclass(frozen=True)
class Specification:
    """Second-order beliefs: a value for each parameter, and the variance of the mean rate."""

    plant: Plant
    values: Mapping[str, np.ndarray]
    rate_variance: float

    def but(self, **values: float) -> Specification:
        changed = {name: np.array([value], float) for name, value in values.items()}
        return Specification(self.plant, {**self.values, **changed}, self.rate_variance)

    @cached_property
    def draws(self) -> Draws:
        return Draws(self.values)

    @cached_property
    def correlation(self) -> np.ndarray:
        return self.plant.correlation(self.draws)

    def elapsed(self, points: Points) -> np.ndarray:
        return self.plant.age(points) - self.plant.age(self.plant.anchors(points))

    @cached_property
    def surprise(self) -> np.ndarray:
        return self.plant.surprise(self.draws)[0]

    @cached_property
    def covariance(self) -> np.ndarray:
        elapsed = self.elapsed(self.plant.changes)
        known_rate = self.plant.covariance(self.draws, self.correlation)[0]
        return known_rate + self.rate_variance * np.outer(elapsed, elapsed)

    @cached_property
    def precision(self) -> np.ndarray:
        return np.linalg.inv(self.covariance)

    @property
    def discrepancy_ratio(self) -> float:
        """The Mahalanobis distance of the readings, over their number. It is expected to be 1."""
        return float(self.surprise @ np.linalg.solve(self.covariance, self.surprise)) / len(
            self.surprise
        )


def triples(plant: Plant) -> np.ndarray:
    """Weights on the changes that take level and rate out of each three entries running.

    They are Randell's k Y⁽ˡ⁾ − l Y⁽ᵏ⁾ (eq. 5.5.26), scaled to unit length: (triple, change).
    """
    life, time = plant.histories.life, plant.histories.time
    first = np.flatnonzero((life[2:] == life[:-2]) & (time[2:] > time[:-2]))
    entries = first[:, None] + np.arange(3)
    gaps = np.roll(time[entries], 1, axis=1) - np.roll(time[entries], -1, axis=1)
    weights = np.zeros((len(first), len(life)))
    np.put_along_axis(weights, entries, gaps / np.linalg.norm(gaps, axis=1, keepdims=True), axis=1)
    return weights[:, plant.later]


def general_variance(prior: Specification, doubt: float) -> tuple[float, float]:
    """The adjusted mean and variance of general_sd², from the squared triples.

    Its prior mean is that of `prior`, and its prior variance is `doubt`. The squares' own variance
    comes from normal fourth moments, where Randell simulates it.
    """
    plant, weights = prior.plant, triples(prior.plant)
    asset = plant.asset[plant.changes.life]
    per_unit = plant.among_changes.shapes[1] * prior.correlation[0][np.ix_(asset, asset)]
    per_unit, covariance = (weights @ x @ weights.T for x in (per_unit, prior.covariance))
    squares = (weights @ prior.surprise) ** 2
    bearing = doubt * np.diag(per_unit)
    spread = 2 * (covariance**2 + doubt * per_unit**2) + np.outer(bearing, np.diag(per_unit))
    gain = np.linalg.solve(spread, bearing)
    mean = prior.values["general_sd"].item() ** 2 + gain @ (squares - np.diag(covariance))
    return float(mean), float(doubt - gain @ bearing)


def held_out_ratio(beliefs: Specification, seed: int) -> float:
    """The discrepancy ratio of half the components, adjusted by the other half (§7.9.3)."""
    plant, rng = beliefs.plant, np.random.default_rng(seed)
    asset = plant.asset[plant.changes.life]
    read, weighed, ratios = np.unique(asset), beliefs.precision @ beliefs.surprise, []
    for _ in range(SPLITS):
        half = np.isin(asset, rng.permutation(read)[: len(read) // 2])
        for held in (half, ~half):
            block = beliefs.precision[np.ix_(held, held)]
            ratios.append(weighed[held] @ np.linalg.solve(block, weighed[held]) / held.sum())
    return float(np.mean(ratios))

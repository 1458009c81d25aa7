"""The exact means and covariances of a corroding system, before any reading is seen.

Every loss is counted from the first entry of its life, as read, so the flat level drops out.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from wearout.models.corrosion.extremes import deepest
from wearout.models.corrosion.histories import Histories
from wearout.models.corrosion.system_kernels import local_covariance
from wearout.models.draws import Draws

#: The `look` of a point that is the true wall, or a nominal size, and so has no probe's error.
TRUE = -1


@dataclass(frozen=True)
class Points:
    """Lives at times, as arrays of one shape. Points with the same `look` share a probe's error."""

    life: np.ndarray
    time: np.ndarray
    look: np.ndarray

    @classmethod
    def of(cls, life: Any, time: Any, look: Any = TRUE) -> Points:
        return cls(*np.broadcast_arrays(life, time, look))

    def __getitem__(self, index: Any) -> Points:
        return Points(self.life[index], self.time[index], self.look[index])

    def flat(self) -> Points:
        return Points(self.life.ravel(), self.time.ravel(), self.look.ravel())

    def __add__(self, other: Points) -> Points:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Points(*map(np.concatenate, pairs))


@dataclass(frozen=True)
class Plant:
    """The entries, each life's `birth` and `asset`, and how the assets lie.

    `together` and `distance` are (asset, asset). The draws given to its methods hold every
    parameter.
    """

    histories: Histories
    birth: np.ndarray
    asset: np.ndarray
    together: np.ndarray
    distance: np.ndarray
    locations: int

    @cached_property
    def entries(self) -> Points:
        histories = self.histories
        look = np.where(histories.row < 0, TRUE, np.arange(len(histories.life)))
        return Points(histories.life, histories.time, look)

    @cached_property
    def later(self) -> np.ndarray:
        """The entries that are not the first of their life. Their changes are the data."""
        return np.setdiff1d(np.arange(len(self.histories.life)), self.histories.first)

    @cached_property
    def changes(self) -> Points:
        return self.entries[self.later]

    @cached_property
    def among_changes(self) -> Pairs:
        return Pairs(self, self.changes[:, None], self.changes[None])

    def readings(self, lives: np.ndarray, time: float) -> Points:
        """A new reading of each of `lives`."""
        return Points.of(lives, time, len(self.histories.life) + lives)

    def age(self, points: Points) -> np.ndarray:
        return np.maximum(points.time - self.birth[points.life], 0.0)

    def anchors(self, points: Points) -> Points:
        return self.entries[self.histories.first[points.life]]

    def correlation(self, draws: Draws) -> np.ndarray:
        """Of general corrosion, by Randell's eq. 4.5.4: (draw, asset, asset)."""
        plant, circuit, length = (
            draws[name][:, None, None]
            for name in ("plant_correlation", "circuit_correlation", "correlation_length")
        )
        distinct, which = self._distances
        near = np.exp(-distinct / length[:, 0])[:, which]
        return plant + (1 - plant) * (circuit * self.together + (1 - circuit) * near)

    @cached_property
    def _distances(self) -> Any:
        return np.unique(self.distance, return_inverse=True)

    def run_up(self, draws: Draws, points: Points) -> np.ndarray:
        """The expected loss from birth, at the deepest location: (draw, ...)."""
        age, outer = self.age(points), np.multiply.outer
        variance = outer(draws["local_sd"] ** 2, age)
        variance += outer(draws["probe_sd"] ** 2, points.look != TRUE)
        return outer(draws["rate_mean"], age) + deepest(self.locations).mean * np.sqrt(variance)

    def losses(self, draws: Draws) -> np.ndarray:
        """Each entry's loss, net of bias: (draw, entry), or (1, entry)."""
        return self.histories.loss - self.histories.shift(draws)

    def mean(self, draws: Draws, points: Points) -> np.ndarray:
        """The expected loss, given only the first entry of each life: (draw, ...)."""
        first = self.losses(draws)[:, self.histories.first[points.life]]
        return first + self.run_up(draws, points) - self.run_up(draws, self.anchors(points))

    def surprise(self, draws: Draws) -> np.ndarray:
        """How far each change is from its mean: (draw, change)."""
        return self.losses(draws)[:, self.later] - self.mean(draws, self.changes)

    def covariance(self, draws: Draws, correlation: np.ndarray) -> np.ndarray:
        """Of the changes, as read: (draw, change, change)."""
        covariance, each = (
            self.among_changes.covariance(draws, correlation),
            np.arange(len(self.later)),
        )
        covariance[:, each, each] += self.histories.noise(draws)[:, self.later] ** 2
        return covariance


@dataclass(frozen=True)
class Pairs:
    """Two sets of points that broadcast together, and what no parameter changes about them."""

    plant: Plant
    left: Points
    right: Points

    def _spans(self, left: Points, right: Points) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """How long both were in service together, and the time from its start to each."""
        since = np.maximum(self.plant.birth[left.life], self.plant.birth[right.life])
        one, other = left.time - since, right.time - since
        return np.maximum(np.minimum(one, other), 0.0), one, other

    def _from_birth(self, left: Points, right: Points) -> np.ndarray:
        both, one, other = self._spans(left, right)
        drift = both * (one * other - both * (one + other) / 2 + both**2 / 3)
        return np.stack([self.plant.age(left) * self.plant.age(right), both, drift])

    @cached_property
    def shapes(self) -> np.ndarray:
        """The covariance from a unit variance of starting rate, wall, and rate drift: (3, ...)."""
        left, right, first, second = self._ends(self.left, self.right)
        return (
            self._from_birth(left, right)
            - self._from_birth(left, second)
            - self._from_birth(first, right)
            + self._from_birth(first, second)
        )

    @cached_property
    def rate_shapes(self) -> np.ndarray:
        """`shapes`, with the general rate in place of the loss on the left."""

        def from_birth(right: Points) -> np.ndarray:
            both, _, other = self._spans(self.left, right)
            age = np.broadcast_to(self.plant.age(right), both.shape)
            return np.stack([age, 0 * both, both * (other - both / 2)])

        return from_birth(self.right) - from_birth(self.plant.anchors(self.right))

    def _ends(self, left: Points, right: Points) -> tuple[Points, Points, Points, Points]:
        return left, right, self.plant.anchors(left), self.plant.anchors(right)

    @cached_property
    def one_life(self) -> tuple[np.ndarray, ...]:
        """Where both points are of the same life."""
        return np.nonzero(self.left.life == self.right.life)

    @cached_property
    def _local_terms(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        shape = np.broadcast_shapes(self.left.life.shape, self.right.life.shape)
        left, right = (
            Points(*(np.broadcast_to(x, shape)[self.one_life] for x in vars(side).values()))
            for side in (self.left, self.right)
        )
        left, right, first, second = self._ends(left, right)
        one, other = left + left + first + first, right + second + right + second
        ages = [self.plant.age(one), self.plant.age(other)]
        probes = [one.look != TRUE, other.look != TRUE]
        shared = [np.minimum(*ages), probes[0] & (one.look == other.look)]
        terms = np.array([*ages, shared[0], *probes, shared[1]], dtype=float)
        distinct, which = np.unique(terms, axis=1, return_inverse=True)
        distinct = np.ascontiguousarray(distinct)
        return distinct[:3], distinct[3:], which.reshape(4, -1), left.life

    def own(self, draws: Draws) -> np.ndarray:
        """At `one_life`, what local corrosion and the first entry's error add: (draw, pair)."""
        ages, probes, which, life = self._local_terms
        variances = np.column_stack([draws["local_sd"], draws["probe_sd"]]) ** 2
        local = local_covariance(variances, ages, probes, deepest(self.plant.locations).series)
        histories = self.plant.histories
        error = histories.noise(draws)[:, histories.first[life]] ** 2
        return error + sum(
            sign * local[:, k] for sign, k in zip((1, -1, -1, 1), which, strict=True)
        )

    @cached_property
    def _assets(self) -> np.ndarray:
        asset = self.plant.asset
        return asset[self.left.life] * len(self.plant.distance) + asset[self.right.life]

    def covariance(self, draws: Draws, correlation: np.ndarray) -> np.ndarray:
        """(draw, ...), given the plant's `correlation`. It leaves out the points' `noise_sd`."""
        covariance = np.tensordot(general_variances(draws), self.shapes, 1)
        covariance *= correlation.reshape(draws.size, -1).take(self._assets, axis=1)
        within: tuple = (slice(None), *self.one_life)
        covariance[within] += self.own(draws)
        return covariance


def general_variances(draws: Draws) -> np.ndarray:
    """The weights of the three `Pairs.shapes`: (draw, 3)."""
    return np.column_stack([draws["rate_sd"], draws["general_sd"], draws["drift_sd"]]) ** 2

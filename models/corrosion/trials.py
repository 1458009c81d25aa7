"""One more reading of one asset: in closed form where all is normal, and else on a table."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, stdtr

from wearout.models.corrosion.failure import outcomes, p_beyond, times_needed
from wearout.models.corrosion.inspection import Detection
from wearout.models.corrosion.probit import probit_table
from wearout.models.seam import CriticalSize, Question, Trial

#: The result of a look that finds nothing. Other results are losses as read, net of bias.
NOT_DETECTED = -1e300
CELLS = 96


@dataclass(frozen=True)
class Gauge:
    """A tool's error scale in mm, its degrees of freedom (None if normal), and its detection."""

    sd: float
    freedom: int | None = None
    detection: Detection | None = None


@dataclass(frozen=True)
class NormalLoss:
    """A normal belief about the loss at some times, as (draw, asset, time) arrays.

    `covariance` is with the same asset's loss at the last of those times.
    """

    mean: np.ndarray
    variance: np.ndarray
    covariance: np.ndarray

    def one_asset(self, i: int) -> NormalLoss:
        return NormalLoss(self.mean[:, [i]], self.variance[:, [i]], self.covariance[:, [i]])

    def given(self, loss: np.ndarray, sd: float, times: int) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance at the first `times`, after reading each `loss` at the last."""
        covariance = self.covariance[..., :times]
        gain = covariance / (self.variance[..., -1:] + sd**2)
        mean = gain * loss[:, None, None, None]
        mean += self.mean[..., :times] - gain * self.mean[..., -1:]
        return mean, np.maximum(self.variance[..., :times] - gain * covariance, 0.0)


def normal_trial(
    asset: int, loss: NormalLoss, limit: CriticalSize, gauge: Gauge, question: Question
) -> Trial:
    """The trial of one asset whose loss at the `key_times` is normal."""
    if gauge.detection is None and gauge.freedom is None and limit.size.shape[1] == 1:
        return _ClosedForm(np.array([asset]), loss, limit, gauge.sd, question)
    mean, variance = loss.mean[:, 0, -1:], loss.variance[:, 0, -1:]
    scale = np.sqrt(variance.mean() + mean.var())
    edges = stretched(mean.mean(), scale, mean.mean() - 10 * scale, mean.mean() + 10 * scale, CELLS)
    below = ndtr((edges[1:-1] - mean) / np.sqrt(variance))
    mass = np.diff(below, prepend=0.0, append=1.0).T
    exact = loss.given((edges[1:] + edges[:-1]) / 2, 0.0, times_needed(question))
    hits = mass[..., None] * p_beyond(*exact, limit)[:, :, 0]
    return Tabulated(np.array([asset]), edges, mass, hits, gauge, question)


def stretched(centre: float, scale: float, low: float, high: float, cells: int) -> np.ndarray:
    """Cell edges from `low` to `high`: even within two `scale` of `centre`, then ever wider."""
    ends = np.arcsinh((np.array([low, high]) - centre) / (2 * scale))
    return centre + 2 * scale * np.sinh(np.linspace(ends[0], ends[1], cells + 1))


@dataclass(frozen=True)
class _ClosedForm:
    assets: np.ndarray
    loss: NormalLoss
    limit: CriticalSize
    sd: float
    question: Question

    @cached_property
    def _reading(self) -> tuple[np.ndarray, np.ndarray]:
        return self.loss.mean[:, 0, -1], np.sqrt(self.loss.variance[:, 0, -1] + self.sd**2)

    def simulate(self, rng: np.random.Generator) -> np.ndarray:
        return rng.normal(*self._reading)

    def log_density(self, results: np.ndarray) -> np.ndarray:
        return np.matmul(*self.log_density_factors(results))

    def log_density_factors(self, results: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """It is a quadratic in the result, and so a product of two thin matrices."""
        mean, sd = self._reading
        results, mean = results - mean[0], mean - mean[0]
        constant = -0.5 * (mean / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi))
        return np.vander(results, 3), np.stack([-0.5 / sd**2, mean / sd**2, constant])

    @cached_property
    def _scores(self) -> tuple[np.ndarray, np.ndarray]:
        """The sds by which the loss is past the limit, as a line in the result: (draw × time)."""
        mean, variance = self.loss.given(np.arange(2.0), self.sd, times_needed(self.question))
        sd = np.sqrt(variance + self.limit.spread.item() ** 2 + 1e-24)
        return ((mean[0] - self.limit.size.item()) / sd).ravel(), ((mean[1] - mean[0]) / sd).ravel()

    def outlook(self, results: np.ndarray) -> np.ndarray:
        beyond = probit_table(*self._scores, results)
        return outcomes(beyond.reshape(len(results), len(self.loss.mean), 1, -1), self.question)


@dataclass(frozen=True)
class Tabulated:
    """The loss at the inspection as a histogram.

    `mass` (cell, draw) is the chance of each cell, and `hits` (cell, draw, time) is the chance of
    that cell together with being past the limit at each key time.
    """

    assets: np.ndarray
    edges: np.ndarray
    mass: np.ndarray
    hits: np.ndarray
    gauge: Gauge
    question: Question

    @cached_property
    def _found(self) -> np.ndarray:
        if self.gauge.detection is None:
            return np.ones(len(self.mass))
        return self.gauge.detection.probability((self.edges[1:] + self.edges[:-1]) / 2)

    def simulate(self, rng: np.random.Generator) -> np.ndarray:
        size, freedom = self.mass.shape[1], self.gauge.freedom
        cell = (self.mass.cumsum(axis=0)[:-1] < rng.random(size)).sum(axis=0)
        error = rng.standard_t(freedom, size) if freedom else rng.standard_normal(size)
        reading = rng.uniform(self.edges[cell], self.edges[cell + 1]) + self.gauge.sd * error
        return np.where(rng.random(size) < self._found[cell], reading, NOT_DETECTED)

    def _likelihood(self, results: np.ndarray) -> np.ndarray:
        missed = (results == NOT_DETECTED)[:, None]
        score = (self.edges - np.where(missed, 0.0, results[:, None])) / self.gauge.sd
        below = stdtr(self.gauge.freedom, score) if self.gauge.freedom else ndtr(score)
        sized = self._found * np.diff(below) / np.diff(self.edges)
        return np.where(missed, 1 - self._found, sized) + 1e-150

    def log_density(self, results: np.ndarray) -> np.ndarray:
        return np.log(self._likelihood(results) @ self.mass)

    def outlook(self, results: np.ndarray) -> np.ndarray:
        likelihood = self._likelihood(results)
        beyond = np.tensordot(likelihood, self.hits, 1) / (likelihood @ self.mass)[..., None]
        return outcomes(beyond[:, :, None], self.question)

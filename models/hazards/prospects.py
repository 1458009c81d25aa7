"""What lies ahead of assets in service, given each draw, their ages and their histories."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wearout.data.errors import InputError
from wearout.models.hazards.accrual import accrue
from wearout.models.hazards.kernel import log_age
from wearout.models.hazards.lives import Hazards

#: Steps over a decision's horizon. They are shortest at first, where a new asset's hazards bend.
_STEPS = np.linspace(0, 1, 17) ** 3
#: The most failures that are given an age in one simulation.
MAX_SIMULATED = 20_000_000


@dataclass(frozen=True)
class Prospects:
    """Assets of given `age`, whose `hazards` already allow for what they have been through."""

    hazards: Hazards
    age: np.ndarray
    terminal: np.ndarray

    @property
    def failing(self) -> np.ndarray:
        """The causes that survival is from: the terminal ones, or all if none is terminal."""
        return self.terminal if self.terminal.any() else ~self.terminal

    def take(self, assets: np.ndarray | slice) -> Prospects:
        return Prospects(self.hazards.take(assets), self.age[assets], self.terminal)

    def exposure(self, years: float | np.ndarray) -> np.ndarray:
        """The rise in cumulative hazard over the next `years`: (draw, asset, cause)."""
        return self.hazards.cumulative(self.age + years) - self.hazards.cumulative(self.age)

    def log_survival(self, years: float | np.ndarray, causes: np.ndarray) -> np.ndarray:
        """The log chance of no failure from `causes` in the next `years`: (draw, asset)."""
        return self.hazards.log_none(self.exposure(years) @ causes)

    def survival_by(self, horizons: np.ndarray, causes: np.ndarray) -> np.ndarray:
        """The chance of no failure from `causes` by each horizon: (draw, asset, horizon)."""
        hazards, log_ages = self.hazards, log_age(self.age[:, None] + np.append(0, horizons))
        exposure = np.zeros((*hazards.log_rate.shape[:2], len(horizons)))
        for k in np.flatnonzero(causes):
            exponent = hazards.log_rate[..., k, None] + hazards.shape[:, k, None, None] * log_ages
            cumulative = np.exp(np.minimum(exponent, 600.0, out=exponent), out=exponent)
            exposure += cumulative[..., 1:] - cumulative[..., :1]
        return np.exp(np.moveaxis(hazards.log_none(np.moveaxis(exposure, -1, 0)), 0, -1))

    def p_failure(self, years: float) -> np.ndarray:
        return -np.expm1(self.log_survival(years, self.failing))

    def knowing(
        self, years: float, causes: np.ndarray, failures: np.ndarray | int = 0
    ) -> Prospects:
        """As of now, given the number of `failures` from `causes` in the next `years`."""
        hazards = self.hazards.given(self.exposure(years) @ causes, failures)
        return Prospects(hazards, self.age, self.terminal)

    def older(self, years: float) -> Prospects:
        return Prospects(self.hazards, self.age + years, self.terminal)

    def events(self, years: float, discount_rate: float = 0.0, spared: float = 0.0) -> np.ndarray:
        """Expected failures in the next `years`, each discounted to now: (draw, asset, cause).

        In the first `spared` years, none comes from the `failing` causes.
        """
        spared = min(spared, years)
        total = self.older(spared)._accrued(years - spared, self.terminal, discount_rate)
        if spared:
            meanwhile = self._accrued(spared, np.zeros_like(self.terminal), discount_rate)
            total = total * np.exp(-discount_rate * spared) + meanwhile * ~self.failing
        return total

    def _accrued(self, years: float, stopping: np.ndarray, discount_rate: float) -> np.ndarray:
        if not years:
            return np.zeros(self.hazards.log_rate.shape)
        last = np.array([len(_STEPS) - 1])
        return accrue(self.hazards, self.age, stopping, years * _STEPS, last, discount_rate)[..., 0]

    def events_by(self, horizons: np.ndarray, stopping: np.ndarray) -> np.ndarray:
        """Expected failures until one from a `stopping` cause: (draw, asset, cause, horizon)."""
        edges = np.union1d(0, horizons)
        if len(edges) == 1:
            return np.zeros((*self.hazards.log_rate.shape, len(horizons)))
        if stopping.any() and len(stopping) > 1:
            edges = np.union1d(edges, np.geomspace(edges[1] / 1000, edges[-1], 40))
        marks, which = np.unique(np.searchsorted(edges, horizons), return_inverse=True)
        return accrue(self.hazards, self.age, stopping, edges, marks, 0.0)[..., which]

    def simulate(self, years: float | np.ndarray, rng: np.random.Generator) -> Future:
        """One future for each draw and asset, over `years` or until a terminal failure."""
        log_rate, shape = self.hazards.log_rate, self.hazards.shape[:, None]
        with np.errstate(divide="ignore", over="ignore"):
            if self.hazards.variance.any():
                variance = np.maximum(self.hazards.variance, 1e-12)
                frailty = rng.gamma(1 / variance, variance, log_rate.shape[:2])
                log_rate = log_rate + np.log(np.maximum(frailty, 1e-300))[..., None]
            luck = np.log(rng.standard_exponential(log_rate.shape)) - log_rate
            log_due = np.logaddexp(shape * np.log(self.age)[:, None], luck) / shape
        due = np.where(self.terminal, np.exp(np.clip(log_due, -600, 600)), np.inf)
        first = np.maximum(due.min(axis=-1), self.age)
        ended = first <= self.age + years
        end = np.where(ended, first, self.age + years)
        fatal = ended[..., None] & (due.argmin(axis=-1)[..., None] == np.arange(shape.shape[-1]))
        counts = fatal.astype(np.int64)
        if not self.terminal.all():
            own = Hazards(log_rate, self.hazards.shape, self.hazards.variance)
            mean = (own.cumulative(end) - own.cumulative(self.age)) * ~self.terminal
            counts += rng.poisson(np.clip(mean, 0, 1e9))
        return Future(self, counts, end, ended)


@dataclass(frozen=True)
class Future:
    """Simulated `counts` (draw, asset, cause), up to the age `end`, where some have `ended`."""

    prospects: Prospects
    counts: np.ndarray
    end: np.ndarray
    ended: np.ndarray

    def ages(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """For each failure, its flat position in `counts`, and an age drawn for it."""
        if self.counts.sum() > MAX_SIMULATED:
            raise InputError(
                f"The parameters give {self.counts.sum():,} failures, too many to simulate. "
                "Give firmer priors, or a shorter horizon."
            )
        cell = np.repeat(np.arange(self.counts.size), self.counts.ravel())
        draw, asset, cause = np.unravel_index(cell, self.counts.shape)
        start, end = self.prospects.age[asset], self.end[draw, asset]
        shape = self.prospects.hazards.shape[draw, cause]
        past = (start / end) ** shape
        age = end * (1 - (1 - past) * rng.random(len(cell))) ** (1 / shape)
        age = np.maximum(age, np.maximum(start, 1e-300))
        return cell, np.where(self.prospects.terminal[cause], end, age)

    def total(self, cell: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The sum of a value for each failure: (draw, asset, cause)."""
        return np.bincount(cell, values, self.counts.size).reshape(self.counts.shape)

    def discounted(self, cell: np.ndarray, age: np.ndarray, discount_rate: float) -> np.ndarray:
        start = self.prospects.age[np.unravel_index(cell, self.counts.shape)[1]]
        return self.total(cell, np.exp(-discount_rate * (age - start)))

"""Two ways to learn more about assets that fail: keep records for longer, or test them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wearout.data.amounts import Amount, by_asset, check_amount, check_number
from wearout.data.errors import InputError
from wearout.models.hazards.answers import Answers
from wearout.models.hazards.stock import Stock
from wearout.models.seam import Question, Survey


@dataclass(frozen=True, kw_only=True, eq=False)
class FailureRecords(Survey):
    """Put the decision off for `years`, and record the failures of `assets` meanwhile.

    Those failures are borne, whatever is then decided. A `delay` or `date` lengthens the wait.
    """

    family = "hazards"

    years: float

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("years", self.years, positive=True)

    def wait(self, start: float) -> float:
        return super().wait(start) + self.years


@dataclass(frozen=True, kw_only=True, eq=False)
class ConditionTest(Survey):
    """A test of whether an asset, if left, will fail `within` some years of the test.

    `sensitivity` is the chance that it flags one that will, and `specificity` the chance that it
    clears one that will not. `within` is at most, and by default, the rest of the horizon.
    """

    family = "hazards"

    sensitivity: Amount
    specificity: Amount
    within: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("sensitivity", "specificity"):
            chance = check_amount(name, getattr(self, name), minimum=0)
            if np.any(chance > 1):
                raise InputError(f"`{name}` is a chance, from 0 to 1, not {np.max(chance):g}.")
            object.__setattr__(self, name, chance)
        if self.within is not None:
            check_number("within", self.within, positive=True)

    def reach(self, question: Question) -> float:
        """Years from the decision's start to the end of what the test can foresee."""
        if self.within is not None and question.wait + self.within > question.years + 1e-9:
            raise InputError(
                f"The test looks {self.within:g} years ahead, which is beyond the decision's "
                "horizon. Shorten `within`, or lengthen the decision's `years`."
            )
        return min(question.years, question.wait + (self.within or np.inf))

    def confusion(self, stock: Stock) -> np.ndarray:
        """The chance of each result in each state: (asset, result, state).

        The states are sound, about to fail, and failed before the test. The results are cleared,
        flagged, and found failed.
        """
        flags = by_asset("sensitivity", self.sensitivity, stock.labels)
        clears = by_asset("specificity", self.specificity, stock.labels)
        table = np.zeros((len(stock), 3, 3))
        table[:, :2, :2] = np.array([[clears, 1 - flags], [1 - clears, flags]]).transpose(2, 0, 1)
        table[:, 2, 2] = 1
        return table


@dataclass(frozen=True)
class ConditionTrial:
    """A condition test of one asset. A result is a row number of its `confusion` table."""

    assets: np.ndarray
    answers: Answers
    reach: float
    confusion: np.ndarray

    @cached_property
    def _chances(self) -> np.ndarray:
        """Of each state: (state, draw)."""
        own, wait = self.answers.prospects, self.answers.question.wait
        by_reach, by_test = (own.p_failure(years)[:, 0] for years in (self.reach, wait))
        return np.stack([1 - by_reach, np.maximum(by_reach - by_test, 0), by_test])

    @cached_property
    def _outlooks(self) -> np.ndarray:
        answers, (sound, _, failed) = self.answers, self._chances[..., None, None]
        # Each of these is an outlook times the chance of what it is given.
        whole, if_sound = answers.outlook(), sound * answers.outlook(self.reach)
        wait = answers.question.wait
        if_tested = (1 - failed) * answers.outlook(wait) if wait else whole
        joint = np.tensordot(self.confusion, [if_sound, if_tested - if_sound, whole - if_tested], 1)
        chance = (self.confusion @ self._chances)[..., None, None]
        return np.where(chance > 1e-10, np.maximum(joint, 0) / np.maximum(chance, 1e-10), whole)

    def simulate(self, rng: np.random.Generator) -> np.ndarray:
        below = np.cumsum(self.confusion @ self._chances, axis=0)[:2]
        return (rng.random(below.shape[1]) >= below).sum(axis=0).astype(float)

    def log_density(self, results: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.log(self.confusion @ self._chances)[results.astype(int)]

    def outlook(self, results: np.ndarray) -> np.ndarray:
        return self._outlooks[results.astype(int)]


@dataclass(frozen=True)
class RecordsTrial:
    """One asset's failures during the wait, as their sufficient statistics.

    A result is (4, cause): the count, the sum of log ages, the discounted count, and in every
    column of the last row the age at which the watch ended.
    """

    assets: np.ndarray
    answers: Answers

    def simulate(self, rng: np.random.Generator) -> np.ndarray:
        future = self.answers.prospects.simulate(self.answers.question.wait, rng)
        cell, age = future.ages(rng)
        discounted = future.discounted(cell, age, self.answers.discount_rate)
        rows = (future.counts, future.total(cell, np.log(age)), discounted, future.end[..., None])
        return np.concatenate(np.broadcast_arrays(*rows), axis=1)

    def log_density(self, results: np.ndarray) -> np.ndarray:
        own, (counts, log_ages, _, end) = self.answers.prospects, results.transpose(1, 0, 2)
        hazards, seen = own.hazards, counts.sum(axis=1)
        ends, which = np.unique(end[:, 0], return_inverse=True)
        exposure = (hazards.cumulative(ends) - hazards.cumulative(own.age)).sum(axis=-1)[:, which]
        failures = (hazards.log_rate[:, 0] + np.log(hazards.shape)) @ counts.T
        failures += (hazards.shape - 1) @ log_ages.T
        return (failures + hazards.log_none(exposure, seen) + hazards.log_rising(seen)).T

    def outlook(self, results: np.ndarray) -> np.ndarray:
        answers, (counts, _, early, _) = self.answers, results.transpose(1, 0, 2)
        own, wait = answers.prospects, answers.question.wait
        # The future depends on the result only through the number of failures.
        seen, which = np.unique(counts.sum(axis=1), return_inverse=True)
        every = np.ones_like(own.terminal)
        later = own.take(np.zeros(len(seen), int)).knowing(wait, every, seen).older(wait)
        rest, failed = answers.question.years - wait, counts @ own.failing > 0
        p_failure = np.where(failed, 1.0, later.p_failure(rest)[:, which])
        if answers.successor is None:
            outlook = answers.for_repair(p_failure, failed)
        else:
            standing = counts @ own.terminal == 0
            late = later.events(rest, answers.discount_rate) * np.exp(-answers.discount_rate * wait)
            total = early + standing[:, None] * late[:, which]
            outlook = answers.for_renewal(p_failure, early, total, standing)
        return outlook.transpose(1, 0, 2)[:, :, None]

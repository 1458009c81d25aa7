"""The questions that competing hazards can answer, and the outlooks that answer them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from wearout.data.errors import InputError
from wearout.models.draws import Draws
from wearout.models.hazards.prospects import Prospects
from wearout.models.hazards.stock import Stock
from wearout.models.seam import FailureQuestion, Question


@dataclass(frozen=True, kw_only=True)
class RenewalQuestion(Question):
    """How many failures of each cause will there be, discounted to the start?

    The outcomes count them if the asset is left, and if it is renewed after `wait`. `renewals` is
    the discounted chance that it lasts until then. `replacement` has (column, value) pairs.
    """

    causes: tuple[str, ...]
    discount_rate: float
    replacement: tuple[tuple[str, Any], ...] = ()

    @property
    def outcomes(self) -> tuple[str, ...]:
        counts = (f"{cause}_if_{case}" for case in ("left", "renewed") for cause in self.causes)
        return ("p_failure", *counts, "renewals")


@dataclass(frozen=True)
class Answers:
    """Outlooks for some assets. `successor` has a new one's failures, discounted to the wait."""

    question: Question
    prospects: Prospects
    successor: np.ndarray | None

    @classmethod
    def of(cls, question: Question, stock: Stock, draws: Draws) -> Answers:
        successor = None
        if isinstance(question, RenewalQuestion):
            new = stock.successors(dict(question.replacement)).prospects(draws)
            successor = new.events(question.years - question.wait, question.discount_rate)
        elif not isinstance(question, FailureQuestion):
            raise InputError("CompetingHazards takes a RepairDecision or a RenewalDecision.")
        elif question.limit is not None:
            raise InputError("Failure records already say what a failure is. Leave `limit` out.")
        return cls(question, stock.prospects(draws), successor)

    @property
    def discount_rate(self) -> float:
        return getattr(self.question, "discount_rate", 0.0)

    def take(self, assets: np.ndarray) -> Answers:
        successor = None if self.successor is None else self.successor[:, assets]
        return Answers(self.question, self.prospects.take(assets), successor)

    def outlook(self, spared: float = 0.0) -> np.ndarray:
        """Given no failure in the first `spared` years, which are 0 or at least the wait."""
        years, wait, own = self.question.years, self.question.wait, self.prospects
        if spared:
            own = own.knowing(spared, own.failing)
        p_failure = own.older(spared).p_failure(years - spared)
        at_risk = bool(wait) and not spared
        if self.successor is None:
            return self.for_repair(p_failure, own.p_failure(wait) if at_risk else 0.0)
        standing = np.exp(own.log_survival(wait, own.terminal)) if at_risk else 1.0
        early, total = (own.events(span, self.discount_rate, spared) for span in (wait, years))
        return self.for_renewal(p_failure, early, total, standing)

    def revealed(self, rng: np.random.Generator) -> np.ndarray:
        """The outlook of one simulated future of each asset. A successor's stays unknown."""
        future = self.prospects.simulate(self.question.years, rng)
        cell, age = future.ages(rng)
        asset = np.unravel_index(cell, future.counts.shape)[1]
        soon = age < self.prospects.age[asset] + self.question.wait
        early_counts = future.total(cell, soon)
        failed, failed_early = (
            n @ self.prospects.failing > 0 for n in (future.counts, early_counts)
        )
        if self.successor is None:
            return self.for_repair(failed, failed_early)
        early = future.discounted(cell[soon], age[soon], self.discount_rate)
        total = future.discounted(cell, age, self.discount_rate)
        return self.for_renewal(failed, early, total, early_counts @ self.prospects.terminal == 0)

    def for_repair(self, p_failure: np.ndarray, p_early: np.ndarray | float) -> np.ndarray:
        outcomes = np.broadcast_arrays(p_failure, p_early)[: len(self.question.outcomes)]
        return np.stack(outcomes, axis=-1).astype(float)

    def for_renewal(
        self, p_failure: np.ndarray, early: np.ndarray, total: np.ndarray, standing: Any
    ) -> np.ndarray:
        """From the old asset's failures `early` and in `total`, and its chance of `standing`."""
        assert self.successor is not None
        renewals = np.broadcast_to(standing, p_failure.shape)[..., None]
        renewals = renewals * np.exp(-self.discount_rate * self.question.wait)
        parts = [p_failure[..., None], total, early + renewals * self.successor, renewals]
        return np.concatenate(parts, axis=-1)

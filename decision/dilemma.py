"""A decision that may be taken today, or after an inspection, and what the difference saves."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wearout.data.errors import InputError
from wearout.decision.base import Decision, Stakes, cost_of, mean_outlook
from wearout.models.base import Model
from wearout.models.draws import Draws
from wearout.models.seam import Question


@dataclass(frozen=True)
class Choices:
    """By (result, asset): the action taken, the saving expected of it, and the saving scored."""

    actions: np.ndarray
    expected: np.ndarray
    scored: np.ndarray


@dataclass(frozen=True, eq=False)
class Dilemma:
    """The stakes and the mean outlook of some assets, for acting today and for acting later."""

    decision: Decision
    question: Question
    stakes_today: Stakes
    stakes: Stakes
    outlook_today: np.ndarray
    outlook: np.ndarray

    @classmethod
    def of(cls, model: Model, draws: Draws, decision: Decision, wait: float) -> Dilemma:
        if wait > decision.years:
            raise InputError(
                f"The inspection's results come after {wait:g} years, too late for a decision over "
                f"{decision.years:g}. Inspect sooner, or lengthen the decision's `years`."
            )
        today, later = decision.question(model), decision.question(model, wait)
        stakes = decision.stakes(model, today), decision.stakes(model, later)
        outlook = mean_outlook(model, draws, today)
        delayed = mean_outlook(model, draws, later) if wait else outlook
        return cls(decision, later, *stakes, outlook, delayed)

    def take(self, assets: np.ndarray) -> Dilemma:
        stakes = self.stakes_today.take(assets), self.stakes.take(assets)
        outlooks = self.outlook_today[assets], self.outlook[assets]
        return Dilemma(self.decision, self.question, *stakes, *outlooks)

    @property
    def joint(self) -> bool:
        """Whether the assets compete for a limited number of repairs."""
        return self.decision.max_repairs is not None

    @cached_property
    def blind(self) -> np.ndarray:
        """The best actions at the later time, had nothing been learnt."""
        return self.decision.choose(self.stakes, self.outlook)

    @cached_property
    def _today(self) -> np.ndarray:
        return self.decision.choose(self.stakes_today, self.outlook_today)

    @cached_property
    def _price_of_waiting(self) -> np.ndarray:
        """A gain from merely putting work off is not the inspection's doing, and counts as 0."""
        later = cost_of(self.stakes.costs(self.outlook), self.blind)
        price = later - cost_of(self.stakes_today.costs(self.outlook_today), self._today)
        return price * (price.sum() > 0) if self.joint else np.maximum(price, 0.0)

    def choose(
        self,
        believed: np.ndarray,
        true: np.ndarray | None = None,
        chances: np.ndarray | None = None,
    ) -> Choices:
        """Act on `believed` outlooks, (result, asset, outcome), and score by the `true` ones.

        Work that is above the ceiling, or cannot afford to wait for the results, is done today.
        The results are equally likely, unless they have `chances`.
        """
        if not self.question.wait:
            return self._after_waiting(believed, true)
        alone = self._capped(None)._after_waiting(believed, true)
        urgent = self.outlook_today[:, 0] > (self.decision.max_p_failure or np.inf)
        waits = (self._today == 0) | ~(urgent | (np.average(alone.expected, 0, chances) < 0))
        actions = np.where(waits, alone.actions, self.blind)
        expected, scored = waits * alone.expected, waits * alone.scored
        if self.decision.max_repairs is not None and waits.any():
            rest = self.take(waits)._capped(max(0, self.decision.max_repairs - int((~waits).sum())))
            among = rest._after_waiting(
                believed[:, waits], None if true is None else true[:, waits]
            )
            actions[:, waits] = among.actions
            expected[:, waits], scored[:, waits] = among.expected, among.scored
        return Choices(actions, expected, scored)

    def _capped(self, max_repairs: int | None) -> Dilemma:
        if max_repairs == self.decision.max_repairs:
            return self
        return replace(self, decision=replace(self.decision, max_repairs=max_repairs))

    def _after_waiting(self, believed: np.ndarray, true: np.ndarray | None) -> Choices:
        actions = self.decision.choose(self.stakes, believed)

        def saving(outlook: np.ndarray) -> np.ndarray:
            costs = self.stakes.costs(outlook)
            return cost_of(costs, self.blind) - cost_of(costs, actions) - self._price_of_waiting

        expected = saving(believed)
        return Choices(actions, expected, expected if true is None else saving(true))

"""Repair, leave, or something in between."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from wearout.data.amounts import Amount, by_asset, check_amount, check_number
from wearout.data.errors import InputError
from wearout.decision.base import Decision, Stakes, check_discount_rate
from wearout.models.base import Model
from wearout.models.draws import Draws
from wearout.models.seam import FailureQuestion, Limit, Question


@dataclass(frozen=True, eq=False)
class Action:
    """Something done to an asset for `cost`, which leaves the share `risk_left` of its risk."""

    cost: Amount
    risk_left: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "cost", check_amount("cost", self.cost, minimum=0))
        if check_number("risk_left", self.risk_left, minimum=0) > 1:
            raise InputError(f"`risk_left` is a share, from 0 to 1, not {self.risk_left:g}.")


@dataclass(frozen=True, kw_only=True, eq=False)
class RepairDecision(Decision):
    """Leave an asset, at `failure_cost` times its chance of failing, or pay `repair_cost`.

    A repaired asset does not fail within the horizon. `alternatives` names further `Action`s, which
    may also stand in place of repair. For the corrosion models, `limit` says what failure is. An
    action that waits for an inspection comes too late for an asset that fails first.

    A cost at t years counts exp(−`discount_rate` t), and every failure is costed at mid-horizon.
    """

    failure_cost: Amount
    repair_cost: Amount | None = None
    limit: Limit | None = None
    alternatives: Mapping[str, Action] | None = None
    discount_rate: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_discount_rate(self.discount_rate)
        self.__dict__["failure_cost"] = check_amount("failure_cost", self.failure_cost, minimum=0)
        if self.repair_cost is not None:
            self.__dict__["repair_cost"] = check_amount("repair_cost", self.repair_cost, minimum=0)
        if self.alternatives is not None:
            self.__dict__["alternatives"] = _check_alternatives(self.alternatives)
        if not self._offered:
            raise InputError("Give a `repair_cost`, or some `alternatives`.")
        if self.limit is not None and not hasattr(self.limit, "critical_size"):
            raise InputError(
                f"`limit` must be MinimumWall, MaximumDepth or FailurePressure, not {self.limit!r}."
            )

    @property
    def _offered(self) -> dict[str, Action]:
        repair = {} if self.repair_cost is None else {"repair": Action(self.repair_cost)}
        return repair | dict(self.alternatives or {})

    @property
    def actions(self) -> tuple[str, ...]:
        return ("leave", *self._offered)

    def question(self, model: Model, wait: float = 0.0) -> FailureQuestion:
        start = self.start_year(model)
        return FailureQuestion(start=start, years=self.years, wait=wait, limit=self.limit)

    def stakes(self, model: Model, question: Question) -> Stakes:
        actions = {"leave": Action(0.0, 1.0), **self._offered}
        prices = [by_asset(f"{name}_cost", one.cost, model.assets) for name, one in actions.items()]
        price = np.column_stack(prices) * np.exp(-self.discount_rate * question.wait)
        failure = by_asset("failure_cost", self.failure_cost, model.assets)[:, None]
        failure = failure * np.exp(-self.discount_rate * self.years / 2)
        risk_left = np.array([one.risk_left for one in actions.values()])
        # A failure before the action is borne in full, and spares the action's price.
        per_outcome = np.stack([failure * risk_left, failure * (1 - risk_left) - price], axis=1)
        return Stakes(price, per_outcome[:, : len(question.outcomes)], risk_left)

    def revealed(
        self, model: Model, draws: Draws, assets: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Perfect information shows whether the asset will fail. Only a cap needs that drawn."""
        p_failure = model.outlook(draws, self.question(model), assets)[..., 0]
        if self.max_repairs is not None:
            fails = 1.0 * (rng.random(p_failure.shape) < p_failure)[None]
            return np.ones_like(fails), fails[..., None]
        chances = np.stack([1 - p_failure, p_failure])
        return chances, np.stack([np.zeros_like(p_failure), np.ones_like(p_failure)])[..., None]


def _check_alternatives(given: object) -> dict[str, Action]:
    if not isinstance(given, Mapping):
        raise InputError(f"`alternatives` must map names to Actions, not be {given!r}.")
    actions = {}
    for name, action in given.items():
        if name in ("leave", "repair"):
            raise InputError(f"{name!r} is an action already. Give the alternative another name.")
        if isinstance(action, Mapping) and set(action) - {"risk_left"} == {"cost"}:
            action = Action(**action)
        if not isinstance(action, Action):
            raise InputError(f"The alternative {name!r} must be an Action(cost, risk_left).")
        actions[str(name)] = action
    return actions

"""Repair or leave."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wearout.data.amounts import Amount, by_asset, check_amount
from wearout.data.errors import InputError
from wearout.decision.base import Decision, Stakes
from wearout.models.base import Model
from wearout.models.draws import Draws
from wearout.models.seam import FailureQuestion, Limit, Question


@dataclass(frozen=True, kw_only=True, eq=False)
class RepairDecision(Decision):
    """Leave an asset, at `failure_cost` times its chance of failing, or pay `repair_cost`.

    A repaired asset does not fail within the horizon. For the corrosion models, `limit` says what
    failure is. A repair that waits for an inspection comes too late for an asset that fails first.
    """

    repair_cost: Amount
    failure_cost: Amount
    limit: Limit | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("repair_cost", "failure_cost"):
            object.__setattr__(self, name, check_amount(name, getattr(self, name), minimum=0))
        if self.limit is not None and not hasattr(self.limit, "critical_size"):
            raise InputError(
                f"`limit` must be MinimumWall, MaximumDepth or FailurePressure, not {self.limit!r}."
            )

    @property
    def actions(self) -> tuple[str, ...]:
        return ("leave", "repair")

    def question(self, model: Model, wait: float = 0.0) -> FailureQuestion:
        start = self.start_year(model)
        return FailureQuestion(start=start, years=self.years, wait=wait, limit=self.limit)

    def stakes(self, model: Model, question: Question) -> Stakes:
        repair = by_asset("repair_cost", self.repair_cost, model.assets)
        failure = by_asset("failure_cost", self.failure_cost, model.assets)
        per_outcome = np.zeros((len(repair), len(question.outcomes), 2))
        per_outcome[:, 0, 0] = failure
        if question.wait:
            per_outcome[:, 1, 1] = failure - repair
        return Stakes(np.column_stack([np.zeros_like(repair), repair]), per_outcome)

    def revealed(
        self, model: Model, draws: Draws, assets: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Perfect information shows whether the asset will fail, so nothing need be simulated."""
        p_failure = model.outlook(draws, self.question(model), assets)[..., 0]
        chances = np.stack([1 - p_failure, p_failure])
        return chances, np.stack([np.zeros_like(p_failure), np.ones_like(p_failure)])[..., None]

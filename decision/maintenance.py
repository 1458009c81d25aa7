"""Leave, line or replace a graded asset."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wearout.data.amounts import Amount, by_asset, check_amount
from wearout.data.errors import InputError
from wearout.decision.base import Decision, Stakes, check_discount_rate
from wearout.models.base import Model
from wearout.models.markov.model import CompoundMarkov
from wearout.models.markov.outlook import UpkeepQuestion
from wearout.models.seam import Question


@dataclass(frozen=True, kw_only=True, eq=False)
class MaintenanceDecision(Decision):
    """One action now, judged by its price plus the expected discounted costs of later grades.

    `grade_costs` maps each rating to the cost of a year in each grade: a list, best grade first, or
    a mapping in which grades left out cost nothing. The two ratings' costs add up. Replacement
    resets both ratings. Lining is offered if it has a `line_cost`, and resets the rating `lining`,
    by default the one that the model's records line. A cost at t years counts
    exp(−`discount_rate` t). `p_failure` is the chance of the service limit by the horizon if left.
    """

    grade_costs: Mapping[str, Any]
    replace_cost: Amount
    line_cost: Amount | None = None
    lining: str | None = None
    discount_rate: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_discount_rate(self.discount_rate)
        if self.lining is not None and self.line_cost is None:
            raise InputError("`lining` needs a `line_cost`.")
        if not isinstance(self.grade_costs, Mapping) or not self.grade_costs:
            raise InputError(
                "`grade_costs` must map ratings to the yearly cost of their grades, such as "
                f'{{"body": {{4: 2, 5: 20}}}}, not be {self.grade_costs!r}.'
            )
        checked: dict[str, Any] = {
            "grade_costs": {name: _check_costs(name, c) for name, c in self.grade_costs.items()},
            "replace_cost": check_amount("replace_cost", self.replace_cost, minimum=0),
        }
        if self.line_cost is not None:
            checked["line_cost"] = check_amount("line_cost", self.line_cost, minimum=0)
        self.__dict__.update(checked)

    @property
    def actions(self) -> tuple[str, ...]:
        return ("leave", "replace") if self.line_cost is None else ("leave", "line", "replace")

    def question(self, model: Model, wait: float = 0.0) -> UpkeepQuestion:
        graded = _graded(model)
        lined = [] if self.line_cost is None else [(self._lined_rating(graded),)]
        return UpkeepQuestion(
            start=self.start_year(model),
            years=self.years,
            wait=wait,
            tariffs=tuple(tuple(tariff.tolist()) for tariff, _, _ in self._tariffs(graded)),
            renews=((), *lined, tuple(graded.scales.names)),
            discount_rate=self.discount_rate,
        )

    def stakes(self, model: Model, question: Question) -> Stakes:
        assets, count = model.assets, len(self.actions)
        prices = [np.zeros(len(assets))]
        for name in (f"{action}_cost" for action in self.actions[1:]):
            prices.append(by_asset(name, getattr(self, name), assets))
        tariffs = self._tariffs(_graded(model))
        scale = np.column_stack([by_asset(name, amount, assets) for _, name, amount in tariffs])
        per_outcome = np.zeros((len(assets), len(question.outcomes), count))
        for action, outcomes in enumerate(np.split(np.arange(1, len(question.outcomes)), count)):
            per_outcome[:, outcomes, action] = scale
        discount = np.exp(-self.discount_rate * question.wait)
        return Stakes(discount * np.column_stack(prices), per_outcome)

    def report(self, question: Question, outlook: np.ndarray) -> dict[str, np.ndarray]:
        return {"p_failure": outlook[:, 0]}

    def _lined_rating(self, model: CompoundMarkov) -> str:
        if self.lining is not None:
            return model.scales.rating(self.lining)
        candidates = list(model.spec["columns"]["lined"]) or model.scales.names
        if len(candidates) > 1:
            choices = " or ".join(f"lining={name!r}" for name in candidates)
            raise InputError(f"Say which rating a lining resets: {choices}.")
        return candidates[0]

    def _tariffs(self, model: CompoundMarkov) -> list[tuple[np.ndarray, str, Amount]]:
        """Yearly costs by state, with a name and a factor: the common ones, then each Series."""
        scales = model.scales
        common, tariffs = np.zeros(len(scales.states)), []
        for rating, costs in scales.by_rating("grade_costs", self.grade_costs).items():
            grades = scales.labels(rating)
            if not isinstance(costs, Mapping):
                if len(costs) != len(grades):
                    raise InputError(
                        f"`grade_costs` lists {len(costs)} costs for {rating}, which has "
                        f"{len(grades)} grades."
                    )
                costs = dict(zip(grades, costs, strict=True))
            ranks = [scales.rank(rating, grade) for grade in costs]
            if len(set(ranks)) < len(ranks):
                raise InputError(f"`grade_costs` gives one grade of {rating} more than one cost.")
            for rank, cost in zip(ranks, costs.values(), strict=True):
                inside = 1.0 * (scales.state_ranks[scales.names.index(rating)] == rank)
                if isinstance(cost, pd.Series):
                    tariffs.append((inside, f"grade_costs[{rating}][{grades[rank]}]", cost))
                else:
                    common += cost * inside
        return [(common, "grade_costs", 1.0), *tariffs]


def _check_costs(rating: str, costs: Any) -> Any:
    name = f"grade_costs[{rating}]"
    if isinstance(costs, Mapping):
        return {grade: check_amount(f"{name}[{grade}]", c, minimum=0) for grade, c in costs.items()}
    if not isinstance(costs, list | tuple | np.ndarray):
        raise InputError(
            f"`{name}` must be a list of costs, or map grades to costs, not {costs!r}."
        )
    return tuple(check_amount(name, cost, minimum=0) for cost in costs)


def _graded(model: Model) -> CompoundMarkov:
    if not isinstance(model, CompoundMarkov):
        raise InputError(
            f"A MaintenanceDecision is about graded assets, which {type(model).__name__} has not. "
            "Use a CompoundMarkov model, or a RepairDecision."
        )
    return model

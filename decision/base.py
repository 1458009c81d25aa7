"""What every decision offers, and the best action under a posterior."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wearout.data.amounts import check_count, check_number
from wearout.data.dates import to_year
from wearout.data.errors import InputError, listing
from wearout.inference.diagnostics import warn
from wearout.inference.fit import Fit, check_fit
from wearout.models.base import Model
from wearout.models.draws import Draws, blocks
from wearout.models.seam import Question


@dataclass(frozen=True)
class Stakes:
    """Costs that are linear in an outlook.

    `fixed` is (asset, action), and `per_outcome` is (asset, outcome, action). `risk_left` is the
    share of the failure probability that each action leaves: by default all for the first action,
    and none for the others.
    """

    fixed: np.ndarray
    per_outcome: np.ndarray
    risk_left: np.ndarray | None = None

    def costs(self, outlook: np.ndarray) -> np.ndarray:
        """From (..., asset, outcome) to (..., asset, action)."""
        costs = self.fixed + outlook[..., 0, None] * self.per_outcome[:, 0]
        for outcome in range(1, outlook.shape[-1]):
            costs += outlook[..., outcome, None] * self.per_outcome[:, outcome]
        return costs

    def risks(self, outlook: np.ndarray) -> np.ndarray:
        """The failure probability after each action, from an outlook whose first outcome it is."""
        only_first = np.arange(self.fixed.shape[1]) == 0
        return outlook[..., :1] * (only_first if self.risk_left is None else self.risk_left)

    def take(self, assets: np.ndarray | slice) -> Stakes:
        return Stakes(self.fixed[assets], self.per_outcome[assets], self.risk_left)


@dataclass(frozen=True, kw_only=True, eq=False)
class Decision:
    """A choice of one action for each asset, judged by expected cost over `years` from `start`.

    `start` is a date or a year, and defaults to `model.now`. `max_p_failure` rules out any action
    that leaves an asset more likely than that to fail. `max_repairs` caps the number of assets
    that are acted on; where the two clash, the ceiling on probability wins.
    """

    years: float
    start: Any = None
    max_p_failure: float | None = None
    max_repairs: int | None = None

    def __post_init__(self) -> None:
        check_number("years", self.years, minimum=0)
        if self.start is not None:
            to_year(self.start)
        ceiling = self.max_p_failure
        if ceiling is not None and check_number("max_p_failure", ceiling, positive=True) >= 1:
            raise InputError(f"`max_p_failure` is a probability below 1, not {ceiling:g}.")
        if self.max_repairs is not None:
            check_count("max_repairs", self.max_repairs, minimum=0)

    @property
    def actions(self) -> tuple[str, ...]:
        """The names of the actions. The first is to do nothing, and wins ties."""
        raise NotImplementedError

    def question(self, model: Model, wait: float = 0.0) -> Question:
        """What must be known of each asset, if the action is taken `wait` years after the start.

        The first outcome is the probability of failure if nothing is done.
        """
        raise NotImplementedError

    def stakes(self, model: Model, question: Question) -> Stakes:
        """The costs for all of `model.assets`, as of the start."""
        raise NotImplementedError

    def start_year(self, model: Model) -> float:
        return model.now if self.start is None else to_year(self.start)

    def choose(self, stakes: Stakes, outlook: np.ndarray) -> np.ndarray:
        """The best allowed actions, (..., asset), for an outlook of (..., asset, outcome)."""
        costs = stakes.costs(outlook)
        if self.max_p_failure is not None:
            risks = stakes.risks(outlook)
            # Where no action meets the ceiling, the safest is allowed.
            allowed = np.maximum(risks.min(axis=-1, keepdims=True), self.max_p_failure)
            costs[risks > allowed] = np.inf
        actions = costs.argmin(axis=-1)
        if self.max_repairs is not None:
            benefit = costs[..., 0] - costs.min(axis=-1)
            rank = np.argsort(np.argsort(-benefit, kind="stable"))
            actions[(rank >= self.max_repairs) & np.isfinite(benefit)] = 0
        return actions

    def revealed(
        self, model: Model, draws: Draws, assets: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """What perfect information could show under each draw, as cases.

        Returns their chances, (case, draw, asset), and outlooks, (case, draw, asset, outcome).
        """
        outlook = model.reveal(draws, self.question(model), assets, rng)[None]
        return np.ones(outlook.shape[:-1]), outlook

    def report(self, question: Question, outlook: np.ndarray) -> dict[str, np.ndarray]:
        """The columns of an assessment that describe an (asset, outcome) outlook."""
        return dict(zip(question.outcomes, outlook.T, strict=True))

    def assess(self, fit: Fit) -> pd.DataFrame:
        model, question = fit.model, self.question(fit.model)
        stakes = self.stakes(model, question)
        outlook = mean_outlook(model, fit.draws, question)
        costs, actions = stakes.costs(outlook), self.choose(stakes, outlook)
        table = pd.DataFrame(self.report(question, outlook), index=model.assets.rename("asset"))
        table["action"] = np.array(self.actions)[actions]
        table["expected_cost"] = cost_of(costs, actions)
        for action, cost in zip(self.actions, costs.T, strict=True):
            table[f"cost_{action}"] = cost
        table.attrs["warnings"] = fit.check().warnings + self._breaches(stakes, outlook, actions)
        return table

    def _breaches(
        self, stakes: Stakes, outlook: np.ndarray, actions: np.ndarray
    ) -> tuple[str, ...]:
        found, needed = [], np.count_nonzero(actions)
        if self.max_repairs is not None and needed > self.max_repairs:
            found.append(
                f"Keeping under `max_p_failure` takes {needed:,} repairs, which is more than "
                f"`max_repairs`, {self.max_repairs:,}."
            )
        if above := (cost_of(stakes.risks(outlook), actions) > (self.max_p_failure or 2)).sum():
            found.append(f"For {above:,} assets, no action meets `max_p_failure`.")
        return tuple(found)


def assess(fit: Fit, decision: Decision) -> pd.DataFrame:
    """By asset: `p_failure`, the best `action`, its `expected_cost`, and each action's cost.

    If the fit fails its check, a `ReliabilityWarning` is issued, and the table carries it in
    `attrs["warnings"]`.
    """
    check_fit(fit)
    table = check_decision(decision).assess(fit)
    warn(table.attrs["warnings"])
    return table


def check_decision(decision: Any) -> Decision:
    if not isinstance(decision, Decision):
        raise InputError(
            f"`decision` must be a RepairDecision or the like, not {type(decision).__name__}."
        )
    return decision


def cost_of(costs: np.ndarray, actions: np.ndarray) -> np.ndarray:
    """From (..., asset, action) costs, those of the chosen `actions`."""
    chosen = np.broadcast_to(actions, costs.shape[:-1])[..., None]
    return np.take_along_axis(costs, chosen, axis=-1)[..., 0]


def check_discount_rate(rate: Any) -> float:
    if check_number("discount_rate", rate, minimum=0) >= 1:
        raise InputError(
            f"`discount_rate` is a fraction: write {rate:g}% a year as {rate / 100:g}."
        )
    return float(rate)


def mean_outlook(
    model: Model, draws: Draws, question: Question, assets: np.ndarray | None = None
) -> np.ndarray:
    """The outlook averaged over draws, a block of assets at a time: (asset, outcome)."""
    assets = np.arange(len(model.assets)) if assets is None else assets
    means = []
    for part in blocks(len(assets), draws.size * len(question.outcomes)):
        outlook = model.outlook(draws, question, assets[part])
        wanted = (draws.size, len(assets[part]), len(question.outcomes))
        means.append(outlook.mean(axis=0))
        if outlook.shape != wanted or not np.isfinite(means[-1]).all():
            raise InputError(
                f"The outlook of {type(model).__name__} must be finite, with the shape {wanted}: "
                f"draws, assets, and {listing(question.outcomes)}. Its shape is {outlook.shape}."
            )
    return np.concatenate(means)

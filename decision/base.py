"""What every decision offers, and the best action under a posterior."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wearout.data.amounts import check_count, check_number
from wearout.data.dates import to_year
from wearout.inference.fit import Fit
from wearout.models.base import Model
from wearout.models.draws import Draws, blocks
from wearout.models.seam import Question


class ReliabilityWarning(UserWarning):
    """A result rests on a fit that fails its check, or on an estimate that is in doubt."""


@dataclass(frozen=True)
class Stakes:
    """Costs that are linear in an outlook.

    `fixed` is (asset, action), and `per_outcome` is (asset, outcome, action).
    """

    fixed: np.ndarray
    per_outcome: np.ndarray

    def costs(self, outlook: np.ndarray) -> np.ndarray:
        """From (..., asset, outcome) to (..., asset, action)."""
        return self.fixed + np.einsum("...ao,aok->...ak", outlook, self.per_outcome)

    def take(self, assets: np.ndarray | slice) -> Stakes:
        return Stakes(self.fixed[assets], self.per_outcome[assets])


@dataclass(frozen=True, kw_only=True, eq=False)
class Decision:
    """A choice of one action for each asset, judged by expected cost over `years` from `start`.

    `start` is a date or a year, and defaults to `model.now`.
    """

    years: float
    start: Any = None

    def __post_init__(self) -> None:
        check_number("years", self.years, minimum=0)
        if self.start is not None:
            to_year(self.start)

    @property
    def actions(self) -> tuple[str, ...]:
        """The names of the actions. The first is to do nothing, and wins ties."""
        raise NotImplementedError

    def question(self, model: Model, wait: float = 0.0) -> Question:
        """What must be known of each asset, if the action is taken `wait` years after the start."""
        raise NotImplementedError

    def stakes(self, model: Model, question: Question) -> Stakes:
        """The costs for all of `model.assets`, as of the start."""
        raise NotImplementedError

    def start_year(self, model: Model) -> float:
        return model.now if self.start is None else to_year(self.start)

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

    def assess(self, fit: Fit, draws: int | None = None) -> pd.DataFrame:
        model, question = fit.model, self.question(fit.model)
        stakes = self.stakes(model, question)
        outlook = mean_outlook(model, fit.draws.thin(draws), question)
        costs = stakes.costs(outlook)
        table = pd.DataFrame(self.report(question, outlook), index=model.assets.rename("asset"))
        table["action"] = np.array(self.actions)[costs.argmin(axis=1)]
        table["expected_cost"] = costs.min(axis=1)
        for action, cost in zip(self.actions, costs.T, strict=True):
            table[f"cost_{action}"] = cost
        table.attrs["warnings"] = fit.check().warnings
        return table


def assess(fit: Fit, decision: Decision, *, draws: int | None = None) -> pd.DataFrame:
    """By asset: `p_failure`, the best `action`, its `expected_cost`, and each action's cost.

    `draws` limits the number of posterior draws used. If the fit fails its check, a
    `ReliabilityWarning` is issued, and the table carries it in `attrs["warnings"]`.
    """
    table = decision.assess(fit, None if draws is None else check_count("draws", draws))
    warn(table.attrs["warnings"])
    return table


def mean_outlook(
    model: Model, draws: Draws, question: Question, assets: np.ndarray | None = None
) -> np.ndarray:
    """The outlook averaged over draws, a block of assets at a time: (asset, outcome)."""
    assets = np.arange(len(model.assets)) if assets is None else assets
    parts = blocks(len(assets), draws.size * len(question.outcomes))
    return np.concatenate([model.outlook(draws, question, assets[p]).mean(axis=0) for p in parts])


def warn(messages: tuple[str, ...]) -> None:
    """Issue each message at the line of the user's call."""
    for message in messages:
        warnings.warn(message, ReliabilityWarning, stacklevel=3)

"""When to renew assets that fail: the best age, and the choice between now and not yet."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wearout.data.amounts import Amount, check_count, check_number
from wearout.data.dates import to_year
from wearout.data.errors import InputError
from wearout.decision.base import Decision, Stakes, check_discount_rate
from wearout.decision.renewal_ages import LifeCycle, Renewal
from wearout.decision.renewal_costs import ByCause, Costs
from wearout.inference.diagnostics import warn
from wearout.inference.fit import Fit, check_fit
from wearout.models.base import Model
from wearout.models.hazards.answers import RenewalQuestion
from wearout.models.hazards.base import HazardModel
from wearout.models.seam import Question


@dataclass(frozen=True, kw_only=True, eq=False)
class RenewalDecision(Decision):
    """Renew an asset now, or leave it, by the discounted cost of the next `years`.

    Each failure costs `failure_cost`, plus `repair_cost` if it is recurrent or `renewal_cost` if
    it is terminal. Those two take a mapping by cause. A new asset is like the old but for the
    columns in `replacement`, and it can fail too. Costs are followed up to the first terminal
    failure. `discount_rate` is continuous, per year.
    """

    renewal_cost: Amount
    failure_cost: ByCause
    repair_cost: ByCause = 0.0
    discount_rate: float = 0.0
    replacement: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_discount_rate(self.discount_rate)
        costs = Costs.check(self.renewal_cost, self.failure_cost, self.repair_cost)
        self.__dict__.update(vars(costs), replacement=_check_replacement(self.replacement))

    @property
    def actions(self) -> tuple[str, ...]:
        return ("leave", "renew")

    def question(self, model: Model, wait: float = 0.0) -> RenewalQuestion:
        return RenewalQuestion(
            start=self.start_year(model),
            years=self.years,
            wait=wait,
            causes=tuple(map(str, _hazards(model).causes)),
            discount_rate=self.discount_rate,
            replacement=tuple((self.replacement or {}).items()),
        )

    def stakes(self, model: Model, question: Question) -> Stakes:
        model = _hazards(model)
        costs = Costs(self.renewal_cost, self.failure_cost, self.repair_cost)
        renewal, failure = costs.of(model.assets, model.causes, model._terminal)
        causes = len(model.causes)
        per_outcome = np.zeros((len(renewal), len(question.outcomes), 2))
        per_outcome[:, 1 : 1 + causes, 0] = per_outcome[:, 1 + causes : -1, 1] = failure
        per_outcome[:, -1, 1] = renewal
        return Stakes(np.zeros((len(renewal), 2)), per_outcome)

    def report(self, question: Question, outlook: np.ndarray) -> dict[str, np.ndarray]:
        return {"p_failure": outlook[:, 0]}


def optimal_renewal(
    fit: Fit,
    *,
    renewal_cost: Amount,
    failure_cost: ByCause,
    discount_rate: float,
    repair_cost: ByCause = 0.0,
    assets: Any = None,
    replacement: Mapping[str, Any] | None = None,
    start: Any = None,
    draws: int = 200,
) -> Renewal:
    """The age at which to renew each asset, so that all future costs are least on average.

    An asset is renewed at that age or at a terminal failure, and so is each of its successors, for
    ever. The costs and `replacement` are as in `RenewalDecision`. `assets` lists some of those in
    service, or is a table of others, which are new unless it gives their age or installation.
    `draws` is the number of posterior draws to average over.
    """
    model = _hazards(check_fit(fit).model)
    rate = check_discount_rate(check_number("discount_rate", discount_rate, positive=True))
    stock = model._stock(assets, None if start is None else to_year(start))
    costs = Costs.check(renewal_cost, failure_cost, repair_cost)
    renewal, failure = costs.of(stock.labels, model.causes, model._terminal)
    if not len(stock):
        raise InputError("No asset is in service. For new ones, give a table as `assets`.")
    if (renewal <= 0).any():
        raise InputError("`renewal_cost` must be above 0, or there is no best age.")
    some = stock.with_groups(
        fit.draws.thin(check_count("draws", draws)), np.random.default_rng(fit.seed)
    )
    successors = stock.successors(_check_replacement(replacement))
    cycle = LifeCycle(some, stock, successors, renewal, failure, rate)
    result = Renewal(cycle.table(), fit.check().warnings, cycle)
    warn(result.warnings)
    return result


def _hazards(model: Model) -> HazardModel:
    if not isinstance(model, HazardModel):
        raise InputError(f"Renewal needs a fit of CompetingHazards, not {type(model).__name__}.")
    return model


def _check_replacement(replacement: Any) -> dict[str, Any]:
    usable = isinstance(replacement, Mapping) and all(
        map(pd.api.types.is_scalar, replacement.values())
    )
    if replacement is not None and not usable:
        raise InputError(
            f"`replacement` must map columns to single values, not be {replacement!r}."
        )
    return dict(replacement or {})

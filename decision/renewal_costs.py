"""The costs of failure, repair and renewal, by asset and by cause."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wearout.data.amounts import Amount, by_asset, check_amount
from wearout.data.errors import InputError, listing
from wearout.models.hazards.predictors import cause_position

#: A number, a Series by asset, or a mapping from each cause to one of those.
type ByCause = Amount | Mapping[Any, Amount]


@dataclass(frozen=True, eq=False)
class Costs:
    renewal_cost: Amount
    failure_cost: ByCause
    repair_cost: ByCause

    @classmethod
    def check(cls, renewal: Any, failure: Any, repair: Any) -> Costs:
        checked = check_amount("renewal_cost", renewal, minimum=0)
        return cls(checked, _check("failure_cost", failure), _check("repair_cost", repair))

    def of(
        self, assets: pd.Index, causes: pd.Index, terminal: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The cost of a renewal (asset), and the whole cost of a failure (asset, cause)."""
        renewal = by_asset("renewal_cost", self.renewal_cost, assets)
        failure = _table("failure_cost", self.failure_cost, assets, causes, terminal | True)
        repair = _table("repair_cost", self.repair_cost, assets, causes, ~terminal)
        return renewal, failure + np.where(terminal, renewal[:, None], repair)


def _check(name: str, cost: Any) -> ByCause:
    if isinstance(cost, Mapping):
        return {key: check_amount(f"{name}[{key}]", one, minimum=0) for key, one in cost.items()}
    return check_amount(name, cost, minimum=0)


def _table(
    name: str, cost: ByCause, assets: pd.Index, causes: pd.Index, needed: np.ndarray
) -> np.ndarray:
    if not isinstance(cost, Mapping):
        return by_asset(name, cost, assets)[:, None]
    given = {cause_position(causes, cause, name): amount for cause, amount in cost.items()}
    if lacking := [causes[k] for k in np.flatnonzero(needed) if k not in given]:
        raise InputError(f"`{name}` has no value for the cause {listing(lacking)}.")
    if spare := [causes[k] for k in given if not needed[k]]:
        raise InputError(f"`{name}` names {listing(spare)}, which is terminal and never repaired.")
    return np.column_stack([by_asset(name, given.get(k, 0.0), assets) for k in range(len(causes))])

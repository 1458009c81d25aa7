"""The result of planning a campaign."""

from __future__ import annotations

import html
from dataclasses import dataclass
from typing import Any

import pandas as pd

from wearout.data.dates import to_date
from wearout.decision.value import Value
from wearout.models.seam import Survey


@dataclass(frozen=True, repr=False, eq=False)
class Plan:
    """A campaign: its `inspections`, made at `time` (in years), its `cost` and its gross `value`.

    `by_asset` has each asset's `marginal_value`, gross of its price: what the campaign would lose
    without it, or gain with it. `curve` is value against spend. `rules` compares the usual rules:
    `gain` is the plan's net value less the rule's, and `allowed` is whether the rule keeps to the
    limits. Both tables come from one smaller set of fresh draws, so their figure for the plan
    differs from `value` by Monte Carlo error.
    """

    inspections: tuple[Survey, ...]
    cost: float
    value: Value
    time: float
    by_asset: pd.DataFrame
    curve: pd.DataFrame
    rules: pd.DataFrame

    @property
    def assets(self) -> list[Any]:
        return self.by_asset.index[self.by_asset["inspect"]].tolist()

    @property
    def net_value(self) -> float:
        return self.value.value - self.cost

    @property
    def when(self) -> str:
        """The date, or the year where the records have no calendar."""
        return f"{to_date(self.time):%Y-%m-%d}" if self.time > 1700 else f"year {self.time:g}"

    @property
    def work_list(self) -> pd.DataFrame:
        """The assets to inspect, most valuable first, each with its best action as of today."""
        chosen = self.by_asset[self.by_asset["inspect"]].drop(columns="inspect")
        chosen.insert(1, "when", self.when)
        return chosen.sort_values("marginal_value", ascending=False, kind="stable")

    @property
    def verdict(self) -> str:
        if not self.inspections:
            return "Inspect nothing: no campaign within the limits saves more than it costs."
        count = len(self.assets)
        return (
            f"Inspect {count:,} asset{'s' * (count > 1)} ({self.when}) for {self.cost:,.4g}, "
            f"to save {self.value.value:,.4g} ± {self.value.mcse:,.2g}: "
            f"a net value of {self.net_value:,.4g}."
        )

    def _lines(self) -> list[str]:
        return [self.verdict, *(f"Warning: {warning}" for warning in self.value.warnings)]

    def __repr__(self) -> str:
        return "\n".join([*self._lines(), self.rules.to_string(float_format="{:.3g}".format)])

    def _repr_html_(self) -> str:
        text = "".join(f"<p>{html.escape(line)}</p>" for line in self._lines())
        return text + self.rules.to_html(float_format="{:.3g}".format)

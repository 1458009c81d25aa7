"""The result of a value-of-information analysis."""

from __future__ import annotations

import html
from dataclasses import dataclass, field

import numpy as np
import pandas as pd


@dataclass(frozen=True, repr=False, eq=False)
class Value:
    """The expected saving from information, before its price, with its Monte Carlo error.

    `value` is the saving that the decision maker expects. `scored` is the saving of the same
    choices, judged by the held-out draw behind each result: a lower bound, which should agree.
    `ess` is the median effective number of draws behind a choice. `by_asset` splits the saving,
    and gives the chance that each action changes. `savings` has one for each imagined result.
    """

    value: float
    mcse: float
    prior_cost: float
    method: str
    warnings: tuple[str, ...] = ()
    scored: float = np.nan
    scored_mcse: float = np.nan
    ess: float = np.nan
    by_asset: pd.DataFrame = field(default_factory=pd.DataFrame)
    savings: np.ndarray = field(default_factory=lambda: np.empty(0))

    @property
    def preposterior_cost(self) -> float:
        """The expected cost of acting on the information."""
        return self.prior_cost - self.value

    def __float__(self) -> float:
        return self.value

    def _lines(self) -> list[str]:
        lines = [
            f"Value {self.value:,.4g} ± {self.mcse:,.2g} ({self.method})",
            f"Expected cost: {self.prior_cost:,.4g} without, {self.preposterior_cost:,.4g} with",
        ]
        if np.isfinite(self.scored):
            lines.append(f"Scored on held-out draws: {self.scored:,.4g} ± {self.scored_mcse:,.2g}")
        return lines + [f"Warning: {warning}" for warning in self.warnings]

    def __repr__(self) -> str:
        return "\n  ".join(self._lines())

    def _repr_html_(self) -> str:
        first, *rest = map(html.escape, self._lines())
        return "<br>".join([f"<b>{first}</b>", *rest])


def standard_error(values: np.ndarray, origin: np.ndarray, influence: np.ndarray | float) -> float:
    """Of the mean of `values`, where those from one draw move together and with its `influence`."""
    by_draw = np.bincount(origin, values - values.mean(), np.size(influence)) / len(values)
    return float(np.sqrt(np.sum((by_draw + influence) ** 2)))

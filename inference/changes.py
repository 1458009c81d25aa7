"""What a refit moved."""

from __future__ import annotations

import html
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import numpy as np
import pandas as pd

from wearout.data.labels import canonical
from wearout.data.merge import Tally

if TYPE_CHECKING:
    from wearout.inference.fit import Fit

#: A new record is listed as surprising when the earlier fit gave it a p-value below this.
SURPRISING = 0.01


class Assessor(Protocol):
    """A decision, as far as this layer needs to know one."""

    def assess(self, fit: Fit) -> pd.DataFrame: ...


@dataclass(frozen=True, repr=False, eq=False)
class Changes:
    """A fit against the one it was updated from.

    `parameters` has each mean and sd, and the `shift` of the mean in earlier sds. `assets` has
    the model's headline figures, and the assessment if a decision was given, before and after.
    `surprises` has the new records that the earlier fit did not expect, most surprising first.
    """

    tally: Tally
    parameters: pd.DataFrame
    assets: pd.DataFrame
    surprises: pd.DataFrame

    @classmethod
    def between(cls, old: Fit, new: Fit, tally: Tally, decision: Assessor | None) -> Changes:
        parameters = _side_by_side(old.summary()[["mean", "sd"]], new.summary()[["mean", "sd"]])
        spread = parameters["sd_before"].where(parameters["sd_before"] > 1e-12)
        parameters["shift"] = (parameters["mean_after"] - parameters["mean_before"]) / spread
        figures = [fit.model.headline(fit.draws.thin(1000)) for fit in (old, new)]
        if decision is not None:
            assessed = [decision.assess(fit) for fit in (old, new)]
            figures = [
                one.join(table[table.columns.difference(one.columns, sort=False)])
                for one, table in zip(figures, assessed, strict=True)
            ]
        scored = old.model.score(old.draws.thin(1000), new.model)
        surprises = scored[scored["p_value"] < SURPRISING].sort_values("p_value")
        surprises = surprises.drop(columns=["crps", "log_score", "below", "at_most"])
        return cls(tally, parameters, _side_by_side(*figures), surprises.reset_index(drop=True))

    @property
    def lines(self) -> list[str]:
        """The changes in a few sentences."""
        tally = self.tally
        lines = [
            f"Records: {tally.added:,} added, {tally.corrected:,} corrected, "
            f"{tally.repeated:,} already held."
        ]
        if not tally.added and not tally.corrected:
            return [*lines, "Nothing was new, so nothing moved."]
        for name in self.parameters["shift"].abs().dropna().nlargest(3).index:
            row = self.parameters.loc[name]
            lines.append(
                f"{name} moved from {row['mean_before']:.3g} to {row['mean_after']:.3g} "
                f"({row['shift']:+.1f} sd)."
            )
        columns = self.assets.columns
        for column in columns[columns.str.endswith("_before") & ~columns.str.startswith("cost_")]:
            lines += _largest_move(self.assets, column.removesuffix("_before"))
        count = len(self.surprises)
        return [*lines, f"Surprising new records (p < {SURPRISING}): {count or 'none'}."]

    def __repr__(self) -> str:
        return "\n".join(self.lines)

    def _repr_html_(self) -> str:
        items = "".join(f"<li>{html.escape(line)}</li>" for line in self.lines)
        table = self.surprises.head(10).to_html(index=False) if len(self.surprises) else ""
        return f"<ul>{items}</ul>{table}"


def _side_by_side(before: pd.DataFrame, after: pd.DataFrame) -> pd.DataFrame:
    # Matching on text, since one new label such as "7A" turns an index of integers into text.
    before = before.set_axis(before.index.map(canonical)).reindex(after.index.map(canonical))
    columns = {}
    for name in after.columns:
        columns[f"{name}_before"] = before[name].to_numpy() if name in before else np.nan
        columns[f"{name}_after"] = after[name].to_numpy()
    return pd.DataFrame(columns, index=after.index)


def _largest_move(assets: pd.DataFrame, name: str) -> list[str]:
    before, after = assets[f"{name}_before"].dropna(), assets[f"{name}_after"]
    after = after[before.index]
    if before.empty:
        return []
    if not pd.api.types.is_float_dtype(after):
        return [f"The {name} changed for {(before != after).sum():,} of {len(before):,} assets."]
    asset = (after - before).abs().fillna(0).idxmax()
    return [f"{name} moved most for asset {asset}: {before[asset]:.3g} to {after[asset]:.3g}."]

"""The records of a corrosion model: reading them, adding to them, and hiding some."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from wearout.data.amounts import check_number
from wearout.data.dates import to_date, to_year
from wearout.data.errors import InputError
from wearout.data.labels import label_index
from wearout.data.merge import Tally
from wearout.data.readings import (
    MAX_SPAN,
    add_readings,
    attribute_columns,
    life_numbers,
    parse_readings,
)
from wearout.models.base import Model, source_name
from wearout.models.corrosion import designs
from wearout.models.corrosion.histories import Histories, Looks
from wearout.models.corrosion.layout import check_layout


class WallRecords(Model):
    """Its `spec` has a `layout`, `priors` and a `nominal_sd`. A replacement starts a life."""

    def _read(
        self, table: Any, arguments: Mapping[str, Any], attributes: list[str], **spec: Any
    ) -> None:
        layout = check_layout(arguments, attributes)
        if spec["nominal_sd"] is not None:
            spec["nominal_sd"] = check_number("nominal_sd", spec["nominal_sd"], minimum=0)
        if spec["priors"]["noise_sd"] == 0:
            raise InputError("`noise_sd` must be above 0.")
        spec |= {"layout": layout, "source": source_name(table)}
        self._hold(spec, {"records": parse_readings(table, layout)})

    @property
    def measure(self) -> str:
        """What the readings are: "thickness" or "depth"."""
        return self._spec["layout"]["measure"]

    @property
    def _records(self) -> pd.DataFrame:
        return self._tables["records"]

    @cached_property
    def _life(self) -> np.ndarray:
        return life_numbers(self._records)

    @cached_property
    def _lives(self) -> pd.DataFrame:
        """One row of the records for each life."""
        return self._records[np.diff(self._life, prepend=-1) > 0].reset_index(drop=True)

    @cached_property
    def _current(self) -> np.ndarray:
        """The present life of each asset."""
        return np.flatnonzero(~self._lives["asset"].duplicated(keep="last"))

    @cached_property
    def _attributes(self) -> pd.DataFrame:
        """Each life's covariates, under the user's names and indexed by asset."""
        names = attribute_columns(self._spec["layout"])
        table = self._lives.set_index("asset", drop=False)[list(names.values())]
        return table.set_axis(list(names), axis=1)

    @cached_property
    def _tools(self) -> pd.Index:
        """The tools whose bias is learnt."""
        read = self._records[self._records["status"] == "read"]
        return label_index(self._spec.get("tools", read["tool"][read["bias"].isna()].unique()))

    @cached_property
    def _histories(self) -> Histories:
        return Histories.of(self._records, self.measure, self._tools, self._spec["nominal_sd"])

    @cached_property
    def _looks(self) -> Looks:
        return Looks.of(self._records)

    @property
    def _freedom(self) -> int | None:
        """The errors' degrees of freedom, or None if they are normal."""
        return self._spec.get("degrees_of_freedom")

    @property
    def _priors(self) -> dict[str, Any]:
        """The priors in force. A reading error that is given stands as a fixed parameter."""
        priors, sd = dict(self._spec["priors"]), self._histories.sd[self._histories.row >= 0]
        if self._spec["layout"]["noise_sd"] is not None and not np.isnan(sd).any():
            del priors["noise_sd"]
            if len(np.unique(sd)) == 1:
                priors["noise_sd"] = float(sd[0])
        return priors

    @cached_property
    def assets(self) -> pd.Index:
        return pd.Index(self._lives["asset"].iloc[self._current], name="asset")

    @cached_property
    def now(self) -> float:
        return float(np.nanmax(self._records[["time", "installed"]].to_numpy()))

    def _check_start(self, start: float) -> None:
        if abs(start - self.now) > MAX_SPAN:
            raise InputError(
                f"`start` is {start:g}, but the latest record is at {self.now:g}. It is a time on "
                "the records' own scale, and not a number of years from now."
            )

    def last_seen(self) -> np.ndarray:
        looked = self._records["time"].where(self._records["status"] != "blank")
        return (
            looked.groupby(self._life).max().fillna(self._lives["installed"]).values[self._current]
        )

    def describe(self) -> dict[str, str]:
        records, time = self._records, self._records["time"]
        counts = records["status"].value_counts()
        ends = [time.min(), time.max()]
        span = [f"{to_date(t):%Y-%m-%d}" if t > 1700 else f"year {t:g}" for t in ends]
        sizes = records[self.measure]
        once = int((self._histories.count[self._current] == 1).sum())
        described = {
            "Assets": f"{len(self.assets):,}, of which {once:,} have a single size",
            "Records": ", ".join(f"{count:,} {status}" for status, count in counts.items()),
            "Dates": " to ".join(span) + "; forecasts count from the latest record",
            self.measure.capitalize(): f"{sizes.min():.3g} to {sizes.max():.3g} mm",
        }
        if "group" in records:
            described["Groups"] = ", ".join(self._spec["layout"]["group"])
        if replaced := len(self._lives) - len(self.assets):
            described["Replacements"] = f"{replaced:,}"
        return described

    @cached_property
    def _informative(self) -> np.ndarray:
        """The lives that have a term in the likelihood."""
        return np.union1d(np.flatnonzero(self._histories.count > 1), self._looks.life)

    def evidence(self) -> pd.DataFrame:
        looks = self._records[self._records["status"] != "blank"]
        given = {"installed": looks["installed"].where(looks["nominal"].notna())}
        given["could_miss"] = looks["detection_slope"].notna()
        return looks[["asset", "time", self.measure, "nominal", "replaced"]].assign(**given)

    # Other records

    def _holding(self, records: pd.DataFrame, **spec: Any) -> Self:
        return self.restore(self._spec | spec, {**self._tables, "records": records})

    def updated(
        self, new: Any, *, on_conflict: str = "error", **options: Any
    ) -> tuple[Self, Tally]:
        earlier = self._spec["layout"]
        layout = check_layout(options, earlier["attributes"], earlier)
        records, tally = add_readings(self._records, new, layout, on_conflict)
        spec = {name: value for name, value in self._spec.items() if name != "tools"}
        return self.restore(spec, {**self._tables, "records": records}), tally

    def until(self, cutoff: Any) -> Self:
        records = designs.until(self._records, self.measure, to_year(cutoff))
        return self._holding(records, tools=list(self._tools))

    def without(self, terms: np.ndarray) -> Self:
        lives, histories = self._informative[terms], self._histories
        kept = histories.row[histories.first[lives]]
        records = designs.first_sizes_only(self._records, self.measure, lives, kept)
        return self._holding(records, tools=list(self._tools))

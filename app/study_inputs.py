"""The files that a study names, and the amounts by asset that it takes from their columns."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wearout.data.amounts import check_number
from wearout.data.columns import Columns
from wearout.data.errors import InputError, listing
from wearout.data.labels import canonical
from wearout.data.read import read_table
from wearout.data.wide import stack_campaigns
from wearout.study_keys import as_table, check_keys


def read_file(entry: Any, folder: Path) -> pd.DataFrame:
    """The table of `"name.csv"`, or of `{file = "name.csv", ...}` with `read_table`'s options."""
    options = dict(entry) if isinstance(entry, Mapping) else {"file": entry}
    check_keys(options, read_table, without=["path"], besides=["file", "stack_campaigns"])
    name, wide = options.pop("file", None), options.pop("stack_campaigns", None)
    if not isinstance(name, str):
        raise InputError(f'Name the file as "name.csv" or {{file = "name.csv"}}, not {entry!r}.')
    if not os.path.isfile(folder / name):
        raise InputError(f"There is no file {folder / name}. Paths start at the study's folder.")
    table = read_table(folder / name, **options)
    if wide is None:
        return table
    check_keys(as_table(wide), stack_campaigns, without=["table"])
    return stack_campaigns(table, **wide)


def named_files(value: Any, folder: Path) -> list[Path]:
    """The files that any text in a study names."""
    if isinstance(value, Mapping | list):
        parts = value.values() if isinstance(value, Mapping) else value
        return [file for part in parts for file in named_files(part, folder)]
    return [folder / value] if isinstance(value, str) and os.path.isfile(folder / value) else []


@dataclass(frozen=True)
class Sources:
    """Where `{column = ...}` looks: in the model's own tables, or in a file in `folder`.

    Each of `tables` comes with its column of labels (without one, an asset is a row) and its
    decimal mark. `earlier` holds values by column that stand where the tables have none.
    """

    folder: Path
    tables: tuple[tuple[pd.DataFrame, str | None, str | None], ...]
    earlier: Mapping[str, Mapping[str, float]] = field(default_factory=dict)

    def remembering(self, context: Mapping[str, Any]) -> Sources:
        """With the values that refits brought into a fit's `context`."""
        found: list[dict[str, Any]] = []
        map_references(context, found.append)
        earlier = {one["column"]: one.get("values", {}) for one in found if "file" not in one}
        return replace(self, earlier=earlier)

    def look_up(self, table: Mapping[str, Any]) -> dict[str, Any]:
        """`table` with the `values` of each column that it refers to, still as plain data."""

        def with_values(reference: dict[str, Any]) -> dict[str, Any]:
            check_keys(reference, self._values)
            return reference | {"values": self._values(**reference)}

        return map_references(table, with_values)

    def _values(
        self,
        column: str,
        file: Any = None,
        asset: str | None = None,
        times: float = 1.0,
        otherwise: float | None = None,
    ) -> dict[str, float]:
        check_number("times", times)
        if otherwise is not None:
            check_number("otherwise", otherwise)
        if file is not None:
            return column_values(read_file(file, self.folder), column, asset or self.tables[0][1])
        values = dict(self.earlier.get(column, {}))
        for i, (table, labels, decimal) in enumerate(self.tables):
            if i == 0 or Columns(table).has(column):
                values |= column_values(table, column, asset or labels, decimal)
        return values


def column_values(
    table: pd.DataFrame, column: str, asset: str | None, decimal: str | None = None
) -> dict[str, float]:
    """A column's one number for each asset. It may be blank on some of the asset's rows."""
    columns = Columns(table, decimal=decimal)
    labels = columns.rows.astype(str) if asset is None else columns.labels(asset, required=False)
    values = pd.Series(columns.numbers(column, required=False))
    by_asset = values.groupby(pd.Series(labels, dtype="str"))
    varies = ((by_asset.transform("nunique") > 1) & values.notna()).to_numpy()
    remedy = "Give each asset one value, and leave it blank on the rows of a replaced one."
    columns.fault(varies, column, "differs within one asset", remedy)
    columns.raise_faults()
    return by_asset.first().dropna().to_dict()


def map_references(value: Any, change: Callable[[dict[str, Any]], Any]) -> Any:
    """`value` with `change` applied to each `{column = ...}` in it, however deep."""
    if isinstance(value, list):
        return [map_references(one, change) for one in value]
    if not isinstance(value, Mapping):
        return value
    if "column" in value:
        return change(dict(value))
    return {key: map_references(one, change) for key, one in value.items()}


def amounts(reference: Mapping[str, Any], assets: pd.Index) -> pd.Series:
    """A looked-up column as a Series over `assets`, NaN where it has nothing to say."""
    values = {label.casefold(): value for label, value in reference["values"].items()}
    found = [values.get(str(canonical(asset)).casefold(), np.nan) for asset in assets]
    series = pd.Series(found, assets, dtype=float) * reference.get("times", 1.0)
    return series.fillna(reference.get("otherwise", np.nan))


def as_arguments(table: Mapping[str, Any], assets: pd.Index, *, whole: bool = True) -> Any:
    """A looked-up table with each column as a Series, which must cover `assets` if `whole`."""

    def series(reference: dict[str, Any]) -> pd.Series:
        found = amounts(reference, assets)
        if whole and found.isna().any():
            raise InputError(
                f"Column {reference['column']!r} has no value for these assets: "
                f"{listing(assets[found.isna()])}. Fill them in, or add `otherwise = ` a number."
            )
        return found.dropna()

    return map_references(table, series)

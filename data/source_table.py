"""A user's table: finding its columns, and collecting its faults by row."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wearout.data import limits
from wearout.data.cells import cell_text, name_key
from wearout.data.errors import Fault, InputError, listing, quoted, unknown_name, warn
from wearout.data.read import read_table


class SourceTable:
    """The part of `Columns` that does not depend on what a column holds.

    `source` names the table, `rows` holds the row numbers that the user sees (the index labels of
    a plain DataFrame), and `frame` is the table itself.
    """

    def __init__(self, table: pd.DataFrame | str | Path, *, decimal: str | None = None) -> None:
        if isinstance(table, str | Path):
            table = read_table(table, decimal=decimal)
        if not isinstance(table, pd.DataFrame):
            raise InputError(
                f"Expected a pandas DataFrame or the path of a file, not a {type(table).__name__}."
            )
        self.frame = table
        self.source: str = str(table.attrs.get("source", "the table"))
        limits.check_shape(self.source, *table.shape)
        self.rows: np.ndarray = table.index.to_numpy()
        sheet = table.attrs.get("sheet")
        self._place = self.source if sheet is None else f"{self.source}, sheet {sheet!r}"
        self._faults: list[Fault] = []
        # A named index holds ids as often as not, so it can be asked for like a column.
        levels = [n for n in table.index.names if n not in (None, "row") and n not in table]
        self._names: list[Any] = [*table.columns, *levels]

    def __len__(self) -> int:
        return len(self.frame)

    def _matching(self, column: object) -> list[Any]:
        exact = [name for name in self._names if cell_text(name) == cell_text(column)]
        return exact or [name for name in self._names if name_key(name) == name_key(column)]

    def has(self, column: str) -> bool:
        """Whether the column exists, whatever its case or spacing."""
        return bool(self._matching(column))

    def require(self, *columns: str | None) -> None:
        """Raise one InputError that names every missing column. None is skipped."""
        missing = [column for column in columns if column is not None and not self.has(column)]
        if missing:
            others = f" Also missing: {listing(map(quoted, missing[1:]))}." if missing[1:] else ""
            error = unknown_name("column", missing[0], self._names)
            if "set_aside" in self.frame.attrs:
                others += " If those are not the names in the file, pass header_row= or delimiter=."
            raise InputError(f"{self._place}: {error}{others}")

    def name(self, column: str) -> Any:
        """The table's own name for `column`."""
        self.require(str(column) if column is None else column)
        found = self._matching(column)
        if len(found) > 1:
            raise InputError(
                f"{self._place}: {quoted(column)} could be any of the columns "
                f"{listing(map(quoted, found))}. Rename all but one of them."
            )
        return found[0]

    def cells(self, column: str) -> pd.Series:
        """The column as it is in the table."""
        name = self.name(column)
        if name in self.frame.columns:
            return self.frame[name]
        return pd.Series(self.frame.index.get_level_values(name), index=self.frame.index)

    def fault(self, mask: np.ndarray, column: str | None, cause: str, remedy: str) -> None:
        """Note a fault in the rows where `mask` is true, if there are any."""
        found = self._describe(mask, column, cause, remedy)
        self._faults += [fault for fault in found if fault not in self._faults]

    def warn(self, mask: np.ndarray, column: str | None, cause: str, remedy: str) -> None:
        """Issue a DataWarning, worded as a fault is, about the rows where `mask` is true."""
        for doubt in self._describe(mask, column, cause, remedy):
            warn(doubt)

    def raise_faults(self, *others: "SourceTable") -> None:
        """Raise one InputError that lists every fault noted here and in `others`, if any."""
        if faults := [fault for table in (self, *others) for fault in table._faults]:
            raise InputError.of(*faults)

    def _describe(
        self, mask: np.ndarray, column: str | None, cause: str, remedy: str
    ) -> list[Fault]:
        where = np.flatnonzero(np.broadcast_to(np.asarray(mask, dtype=bool), len(self)))
        if not len(where):
            return []
        cells = self.cells(column) if column and len(self._matching(column)) == 1 else None
        parts = {column: where}
        # A stacked column is not in the user's file, so name the ones that it came from.
        origin = self.frame.attrs.get("stacked", {}).get(None if cells is None else cells.name)
        if origin in self._names:
            names = self.frame[origin].to_numpy()[where]
            parts = {name: where[names == name] for name in pd.unique(names)}
        faults = []
        for name, part in parts.items():
            shown = [] if cells is None else map(cell_text, cells.iloc[part[:8]].tolist())
            values = tuple(filter(None, dict.fromkeys(shown)))[:3]
            rows = tuple(self.frame.index[part].unique().tolist())
            faults.append(Fault(self._place, name, rows, cause, remedy, values))
        return faults

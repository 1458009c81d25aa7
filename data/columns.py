"""Typed access to the columns of a user's table."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from wearout.data.dates import to_year
from wearout.data.errors import InputError, listing, unknown_name
from wearout.data.labels import respell
from wearout.data.read import read_table
from wearout.data.units import millimetres


class Columns:
    """Reads columns as NumPy arrays of len(table), collecting faults rather than raising them.

    Read every column, add your own checks with `fault`, then call `raise_faults` before using
    the values: a faulty cell comes back as NaN or None. A missing column raises at once.
    `source` names the table, and `rows` holds the row numbers that the user sees.
    """

    def __init__(
        self,
        table: pd.DataFrame | str | Path,
        *,
        dayfirst: bool | None = None,
        decimal: str | None = None,
    ) -> None:
        self._table = table if isinstance(table, pd.DataFrame) else read_table(table)
        self._dayfirst = dayfirst
        self._names = {" ".join(str(c).lower().split()): c for c in self._table.columns}
        self._faults: list[str] = []
        self.source: str = self._table.attrs.get("source", "the table")
        self.rows: np.ndarray = self._table.index.to_numpy()

    def __len__(self) -> int:
        return len(self._table)

    def has(self, column: str) -> bool:
        """Whether the column exists, whatever its case or spacing."""
        return " ".join(str(column).lower().split()) in self._names

    def _cells(self, column: str) -> pd.Series:
        if not self.has(column):
            raise unknown_name("column", column, self._table.columns)
        return self._table[self._names[" ".join(str(column).lower().split())]]

    def labels(self, column: str, *, required: bool = True) -> np.ndarray:
        """Canonical text (an object array), None where blank."""
        labels = respell(self._cells(column), self._cells(column))
        self.fault(pd.isna(labels) & required, column, "is blank", "Fill it in.")
        return labels

    def numbers(
        self,
        column: str,
        *,
        required: bool = True,
        minimum: float | None = None,
        positive: bool = False,
    ) -> np.ndarray:
        """Floats, NaN where blank."""
        blank = pd.isna(self.labels(column, required=required))
        values = np.array(pd.to_numeric(self._cells(column), errors="coerce"), dtype=float)
        self.fault(np.isnan(values) & ~blank, column, "is not a number", "Correct it.")
        if minimum is not None:
            self.fault(values < minimum, column, f"is below {minimum:g}", "Correct it.")
        self.fault((values <= 0) & positive, column, "is not above zero", "Correct it.")
        return values

    def lengths(
        self,
        column: str,
        *,
        units: str = "mm",
        wall: np.ndarray | float | None = None,
        required: bool = True,
        minimum: float | None = None,
        positive: bool = False,
    ) -> np.ndarray:
        """Lengths in mm, from mm, cm, m, in, mil, or "%" of `wall` (in mm). NaN where blank."""
        values = self.numbers(column, required=required, minimum=minimum, positive=positive)
        return values * (np.asarray(wall) / 100 if units == "%" else millimetres(units))

    def years(self, column: str, *, required: bool = True) -> np.ndarray:
        """Calendar years from dates (1 January 2018 is 2018.0); numbers are years as they are."""
        labels = self.labels(column, required=required)
        years = {x: to_year(x, dayfirst=self._dayfirst) for x in set(labels) - {None}}
        return np.array([years.get(x, np.nan) for x in labels], dtype=float)

    def is_dated(self, column: str) -> bool:
        """Whether the column holds dates, rather than plain numbers of years."""
        return not pd.api.types.is_numeric_dtype(self._cells(column))

    def flags(self, column: str) -> np.ndarray:
        """Booleans from yes/no, true/false or 1/0. A blank is False."""
        labels = self.labels(column, required=False)
        return np.array([str(x).lower() in ("1", "true", "yes", "y", "x") for x in labels], bool)

    def covariates(self, names: Iterable[str]) -> pd.DataFrame:
        """The named columns on a RangeIndex: floats if numeric, else labels. Blanks are NaN."""
        frame = pd.DataFrame(index=pd.RangeIndex(len(self)))
        for name in names:
            numeric = pd.api.types.is_numeric_dtype(self._cells(name))
            frame[name] = (self.numbers if numeric else self.labels)(name, required=False)
        return frame

    def fault(self, mask: np.ndarray, column: str | None, cause: str, remedy: str) -> None:
        """Note a fault in the rows where `mask` is true, if there are any."""
        if np.any(mask):
            rows = listing(self.rows[np.asarray(mask)])
            self._faults.append(f"{self.source}, column {column!r}, rows {rows}: {cause}. {remedy}")

    def raise_faults(self) -> None:
        """Raise one InputError that lists every fault noted so far, if there are any."""
        if self._faults:
            raise InputError("\n".join(self._faults))

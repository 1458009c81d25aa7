"""Typed access to the columns of a user's table."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from wearout.data.cells import VALUE_BLANKS, Cells, Problem, matches
from wearout.data.dates import Times, parse_times
from wearout.data.errors import InputError, unknown_name
from wearout.data.labels import respell
from wearout.data.numerals import SPREADSHEET_ERROR, Convention, parse_numbers, spreadsheet_errors
from wearout.data.source_table import SourceTable
from wearout.data.units import (
    MILLIMETRES,
    PER_YEAR,
    PERCENT,
    length_unit,
    time_unit,
    time_unit_in_header,
    unit_in_header,
)

_TRUE = ("true", "t", "yes", "y", "x", "✓", "wahr", "vrai", "ja", "oui")
_FALSE = ("false", "f", "no", "n", "falsch", "faux", "nein", "non")


class Columns(SourceTable):
    """Reads columns as NumPy arrays of len(table), collecting faults rather than raising them.

    Read every column, add your own checks with `fault`, then call `raise_faults` before using
    the values: a cell that cannot be read comes back as NaN or None. A missing column raises at
    once. Names match whatever their case or spacing. `source` names the table, and `rows` holds
    the row numbers that the user sees.

    `dayfirst` settles dates such as 01/02/2020, and `decimal` ("." or ",") numbers such as 1,234.
    """

    def __init__(
        self,
        table: pd.DataFrame | str | Path,
        *,
        dayfirst: bool | None = None,
        decimal: str | None = None,
    ) -> None:
        super().__init__(table, decimal=decimal)
        notes = self.frame.attrs
        self._dayfirst = dayfirst
        self._convention = Convention(
            decimal or notes.get("decimal"), notes.get("delimiter"), notes.get("decimal_seen")
        )
        self._times: dict[str, Times] = {}

    def labels(self, column: str, *, required: bool = True) -> np.ndarray:
        """Canonical text (an object array), None where blank.

        17, 17.0 and "17" are all "17", and "017" stays. Labels that differ only in case take the
        spelling of the first.
        """
        cells = self.cells(column)
        codes, found = pd.factorize(respell(cells, ()), use_na_sentinel=False)
        text = pd.Series(found, dtype="str")
        if padded := self.frame.attrs.get("spellings", {}).get(self.name(column)):
            written = {label.rstrip("0"): label for label in padded.split()}
            text = text.map(written).fillna(text).astype("str")
        lower = text.str.lower()

        blank = text.isna().to_numpy()
        unsure = lower.isin(VALUE_BLANKS).to_numpy()
        named = ~blank & ~unsure
        if named.any() and matches(lower, r"[-\d.]+")[named].all():  # among numbers, NA is missing
            blank = blank | unsure
        else:
            remedy = "If it means missing, leave the cell blank."
            self.warn(unsure[codes], column, "was read as a name", remedy)

        dotted = (lower.str.endswith(".") & lower.str.removesuffix(".").isin(lower)).to_numpy()
        cause = "differs from another label only by a full stop, and was kept apart from it"
        self.warn(dotted[codes], column, cause, "If they are one, spell them alike.")
        self._note_mangled_ids(column, lower, codes)
        self._note_blanks(column, blank[codes], required)
        return np.where(blank, None, text.to_numpy(dtype=object))[codes]

    def numbers(
        self,
        column: str,
        *,
        required: bool = True,
        minimum: float | None = None,
        positive: bool = False,
    ) -> np.ndarray:
        """Finite floats, NaN where blank. `minimum` is allowed; `positive` excludes zero."""
        values, _ = self._numbers(column, required, units=False)
        self._note_range(column, values, minimum, positive, "")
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
        """Lengths in mm, from mm, cm, m, in, mil, or "%" of `wall` (in mm). NaN where blank.

        A cell's own unit, as in "0.25 in", outranks `units`. A header that states another unit,
        as "Wall (in)" does, is a fault. `minimum` is in mm.
        """
        unit = length_unit(units)
        if unit is None:
            raise unknown_name("length unit", units, [*MILLIMETRES, PERCENT])
        if unit == PERCENT and wall is None:
            raise InputError(
                f"{self.source}: column {column!r} is in percent of the wall, so the wall "
                "thickness is needed too."
            )
        values, own = self._numbers(column, required, units=True)
        name = self.name(column)
        stated = self.frame.attrs.get("units", {}).get(name) or unit_in_header(name)
        if stated not in (None, unit):
            cause = f"is in {stated!r} according to its header, but units={units!r}"
            remedy = f"Pass units={stated!r}, or convert the column and rename it."
            self.fault((own == "") & ~np.isnan(values), column, cause, remedy)

        own = np.where(own == "", unit, own)
        share = (own == PERCENT) & ~np.isnan(values)
        factor = pd.Series(own).map(MILLIMETRES).to_numpy(dtype=float)
        if share.any():
            walls = np.broadcast_to(np.asarray(np.nan if wall is None else wall, float), len(self))
            factor = np.where(share, walls / 100, factor)
            cause = "is a percentage, but there is no wall thickness to take it of"
            self.fault(share & np.isnan(walls), column, cause, "Give the wall thickness.")
            self.fault(share & (values > 100), column, "is over 100% of the wall", "Correct it.")
            if 0 < values[share].max() < 1:
                remedy = "If these are fractions of the wall, multiply them by 100."
                self.warn(share, column, "is below 1% of the wall in every row", remedy)
        values = values * factor
        self._note_range(column, values, minimum, positive, " mm")
        return values

    def ages(self, column: str, *, units: str, required: bool = True) -> np.ndarray:
        """Spans of time as written, NaN where blank. The header must not state other `units`."""
        values = self.numbers(column, required=required, minimum=0)
        self._note_time_unit(column, ~np.isnan(values), units, "Pass units={!r}, or rename it.")
        return values

    def years(self, column: str, *, required: bool = True) -> np.ndarray:
        """Calendar years from dates (1 January 2018 is 2018.0), NaN where blank.

        Plain numbers up to 2200 are years as they are; larger ones are spreadsheet serials.
        """
        times = self._parse_times(column)
        self._note(column, times.problems)
        self._note_blanks(column, times.blank, required)
        if not times.dated:
            remedy = "Convert it from {} to years, and rename it."
            self._note_time_unit(column, ~times.blank, "years", remedy)
        for mask, cause, remedy in times.doubts:
            self.warn(mask, column, cause, remedy)
        return times.years.copy()

    def is_dated(self, column: str) -> bool:
        """Whether the column holds dates or serials, rather than only plain numbers of years."""
        return self._parse_times(column).dated

    def flags(self, column: str) -> np.ndarray:
        """Booleans from yes/no, true/false, 1/0 or an x. A blank is False."""
        cells = Cells.of(self.cells(column))
        true = cells.text.isin(_TRUE).to_numpy() | matches(cells.text, r"1([.,]0+)?")
        false = cells.text.isin(_FALSE).to_numpy() | matches(cells.text, r"0([.,]0+)?")
        neither = (~true & ~false & ~cells.blank)[cells.codes]
        self.fault(neither, column, "is neither yes nor no", "Write yes or no, or 1 or 0.")
        return true[cells.codes]

    def blanks(self, column: str) -> np.ndarray:
        """Which cells are empty or marked as missing, as against faulty."""
        cells = Cells.of(self.cells(column))
        return cells.blank[cells.codes]

    def covariates(self, names: Iterable[str]) -> pd.DataFrame:
        """The named columns on a RangeIndex: floats if numeric, else labels. Blanks are NaN."""
        names = list(names)
        self.require(*names)
        found = {
            name: self.numbers(name, required=False)
            if self._is_numeric(name)
            else pd.array(self.labels(name, required=False), dtype="str")
            for name in names
        }
        return pd.DataFrame(found, index=pd.RangeIndex(len(self)))

    def _note_mangled_ids(self, column: str, labels: pd.Series, codes: np.ndarray) -> None:
        """Ids that a spreadsheet has treated as numbers no longer match those in other files."""
        self._note(column, [spreadsheet_errors(matches(labels, SPREADSHEET_ERROR)[codes])])
        rounded = matches(labels, r"\d([.,]\d+)?e\+\d\d")[codes]
        if pd.api.types.is_float_dtype(cells := self.cells(column)):
            exact = 2.0 ** (24 if cells.dtype == np.float32 else 53)
            rounded |= np.abs(cells.to_numpy(dtype=float, na_value=np.nan)) > exact
        remedy = "Export the ids again from their source, with the column stored as text."
        self.fault(rounded, column, "is an id that lost digits by being stored as a number", remedy)

        marks = ",.'" if "," in (self._convention.stated, self._convention.seen) else ",'"
        grouped = matches(labels, rf"[1-9]\d{{0,2}}([{marks}]\d{{3}})+")
        cause = "was kept as written, though it looks like a number with thousands separators"
        self.warn(grouped[codes], column, cause, "Remove them if other files have none.")

    def _is_numeric(self, column: str) -> bool:
        series = self.cells(column)
        if series.dtype.kind in "iuf":
            return True
        cells = Cells.of(series)
        numeric = parse_numbers(cells, self._convention).numeric
        if matches(cells.text, r"0\d+").any() or isinstance(series.dtype, pd.CategoricalDtype):
            return False
        words = (~numeric & ~cells.blank)[cells.codes]
        if words.sum() <= numeric[cells.codes].sum():
            cause = "is not a number, so the whole column was read as categories"
            self.warn(words, column, cause, "If it is a quantity, correct or clear these cells.")
        return not words.any()

    def _numbers(self, column: str, required: bool, units: bool) -> tuple[np.ndarray, np.ndarray]:
        series = self.cells(column)
        if series.dtype.kind in "iuf" and series.dtype != np.float32:
            values = series.to_numpy(dtype=float, na_value=np.nan, copy=True)
            blank, own = np.isnan(values), np.full(len(self), "", dtype=object)
        else:
            cells = Cells.of(series)
            parsed = parse_numbers(cells, self._convention, units=units)
            self._note(column, cells.spread(parsed.problems))
            values, blank, own = (
                a[cells.codes] for a in (parsed.values, cells.blank, parsed.units)
            )
        self._note_blanks(column, blank, required)
        remedy = "Correct it, or leave the cell blank if it is missing."
        self.fault(np.isinf(values), column, "is infinite", remedy)
        return np.where(np.isinf(values), np.nan, values), own

    def _parse_times(self, column: str) -> Times:
        if column not in self._times:
            self._times[column] = parse_times(self.cells(column), self._dayfirst, self._convention)
        return self._times[column]

    def _note(self, column: str, problems: Iterable[Problem]) -> None:
        for mask, cause, remedy in problems:
            self.fault(mask, column, cause, remedy)

    def _note_time_unit(self, column: str, mask: np.ndarray, units: str, remedy: str) -> None:
        name = self.name(column)
        stated = self.frame.attrs.get("units", {}).get(name) or time_unit_in_header(name)
        # A name that is only "days" may be no more than a name.
        note, stated = (self.fault, stated) if stated else (self.warn, time_unit(name))
        if stated in PER_YEAR and stated != units:
            cause = f"is in {stated} according to its header, but is read as {units}"
            note(mask, column, cause, remedy.format(stated))

    def _note_blanks(self, column: str, blank: np.ndarray, required: bool) -> None:
        if required:
            self.fault(blank, column, "is blank", "Fill it in, or delete the row.")

    def _note_range(
        self, column: str, values: np.ndarray, minimum: float | None, positive: bool, unit: str
    ) -> None:
        remedy = "Correct it, or leave the cell blank if it stands for a missing value."
        if minimum is not None:
            self.fault(values < minimum, column, f"is below {minimum:g}{unit}", remedy)
        if positive:
            self.fault(values <= 0, column, "is not above zero", remedy)

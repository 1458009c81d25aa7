"""Give a file's columns their types, where that can lose nothing."""

import datetime as dt
import re

import numpy as np
import pandas as pd

from wearout.data.cells import BLANKS, VALUE_BLANKS, Cells, cell_text, distinct, matches
from wearout.data.export import unguard
from wearout.data.numerals import Convention, Numerals, parse_numbers

# Written like a number, but more likely an id: 007, 12E3, 12 345, too long for a float, or
# already rounded by a spreadsheet.
_ID_LIKE = r"[-+]?0\d.*|\d+e\d+|\d+( \d+)+|[-+]?\d{19,}|\d(?:[.,]\d{1,5})?e\+1[1-9]"
_NUMBER_LIKE = re.compile(r"[-+−]?(inf|[\d.,'’ ]+(e[-+]?\d+)?)")
_TRAILING_ZERO = r"-?\d+\.\d*[1-9]0+"


def assign_types(table: pd.DataFrame, convention: Convention, text: set[str]) -> pd.DataFrame:
    """`table` with its plainly numeric, true-or-false and date columns converted.

    Columns named in `text` are left alone. `attrs["decimal_seen"]` is the decimal mark that the
    columns agree on. `attrs["spellings"]` keeps the likes of "1.10", in case they are ids.
    """
    parsed = {}
    for name in table.columns:
        # The first rows rule out most text columns, which spares parsing all their cells.
        head = [cell_text(cell).lower() for cell in table[name].head(50).tolist()]
        numeric = all(cell in VALUE_BLANKS or _NUMBER_LIKE.fullmatch(cell) for cell in head)
        if numeric and name not in text:
            cells = Cells.of(table[name])
            parsed[name] = cells, parse_numbers(cells, convention)
    marks = {n.mark for _, n in parsed.values() if n.mark and not n.problems}
    seen = marks.pop() if len(marks) == 1 else None
    convention = Convention(convention.stated, convention.delimiter, seen)

    columns, spellings = {}, {}
    for name in table.columns:
        values = None
        if name in parsed:
            cells, numerals = parsed[name]
            if seen and not numerals.mark and matches(cells.text, r".*[.,].*").any():
                numerals = parse_numbers(cells, convention)
            values = _numbers(cells, numerals, convention)
        if values is None:
            columns[name] = _other(table[name], convert=name not in text)
            continue
        columns[name] = pd.Series(values[cells.codes], index=table.index)
        # One string, because pandas copies `attrs` in depth at every step.
        if padded := " ".join(cells.text[matches(cells.text, _TRAILING_ZERO)].tolist()):
            spellings[name] = padded
    typed = pd.DataFrame(columns, index=table.index)
    typed.attrs = {**table.attrs, "decimal_seen": seen, "spellings": spellings}
    return typed


def _numbers(cells: Cells, numerals: Numerals, convention: Convention) -> np.ndarray | None:
    """The number in each distinct cell, or None if the column is better left as text."""
    text, values = cells.text, numerals.values
    written = np.isnan(cells.stored) & ~cells.blank
    if numerals.problems or (written & matches(text, _ID_LIKE)).any():
        return None
    if cells.blank.all() and not text.isin(BLANKS).all():  # nothing but "NA", which may be a name
        return None
    whole = np.isfinite(values) & (values == np.floor(values))
    grouped = written & matches(text, r"[-+]?[1-9]\d{0,2}[.,]\d{3}") & (np.abs(values) >= 1000)
    if grouped.any() and not (numerals.mark or convention.stated):
        return None
    # 1.1 and 1.10 are one number, but two welds.
    fractions = text[~whole & ~cells.blank & matches(text, r"\d+\.\d+")]
    if fractions.nunique() > len(np.unique(values[fractions.index])):
        return None

    digits = matches(text, r"-?\d{1,18}")
    if len(text) and digits.all():
        return text.astype("int64[pyarrow]").to_numpy(dtype=np.int64)
    if (written & matches(text, r"-?\d{16,}")).any():
        return None
    return values


def _other(column: pd.Series, *, convert: bool) -> pd.Series:
    codes, cells = distinct(column)
    cells = [
        (None if cell.lower() in BLANKS else unguard(cell)) if isinstance(cell, str) else cell
        for cell in cells
    ]
    present = [cell for cell in cells if cell is not None]
    if convert and cells and all(str(cell).lower() in ("true", "false") for cell in cells):
        found = pd.Series([str(cell).lower() == "true" for cell in cells])
    elif convert and present and all(isinstance(cell, dt.date) for cell in present):
        found = pd.Series(np.array(cells, dtype="datetime64[us]"))
    else:
        only_text = all(isinstance(cell, str) for cell in present)
        found = pd.Series(cells, dtype="str" if only_text else object)
    return found.take(codes).set_axis(column.index)

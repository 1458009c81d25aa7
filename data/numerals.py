"""Numbers written as text: decimal marks, thousands separators and units."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from wearout.data.cells import Cells, Problem, matches
from wearout.data.errors import InputError
from wearout.data.units import length_unit

SPREADSHEET_ERROR = r"#+|#(div/0!|value!|ref!|name\?|num!|null!|spill!|calc!|error!|uncalculated!)"

_OTHER = {".": ",", ",": "."}
_WITH_UNIT = r"""^([-+.,0-9][-+.,0-9e '’]*?) ?([a-df-z%"″”][a-z%. ]*)$"""
_SAY_WHICH = 'Pass decimal="," or decimal="." to say which mark is the decimal one.'


@dataclass(frozen=True)
class Convention:
    """What is known of the decimal mark from outside a column.

    `stated` is the user's word. `delimiter` is the file's, and `seen` is the mark that the
    file's other columns agree on.
    """

    stated: str | None = None
    delimiter: str | None = None
    seen: str | None = None

    def __post_init__(self) -> None:
        if self.stated not in (None, ".", ","):
            raise InputError(f'decimal must be "." or ",", not {self.stated!r}.')


@dataclass(frozen=True)
class Numerals:
    """The numbers in a column's distinct cells, NaN where blank or faulty.

    `units` holds each cell's own length unit, or "". `mark` is the decimal mark that the column
    itself shows. `numeric` marks the cells that are numbers under either decimal mark.
    """

    values: np.ndarray
    units: np.ndarray
    mark: str | None
    numeric: np.ndarray
    problems: list[Problem]


def parse_numbers(cells: Cells, convention: Convention, *, units: bool = False) -> Numerals:
    """Read numbers under one decimal mark for the whole column. `units` allows "6.35 mm"."""
    written = np.isnan(cells.stored) & ~cells.blank
    text = cells.text.where(written, "").str.replace("−", "-")
    own_units = np.full(len(text), "", dtype=object)
    if units:
        text, own_units = _split_units(text)

    read = {mark: _read_with(text, mark) for mark in _OTHER}
    valid = {mark: ~np.isnan(read[mark]) for mark in _OTHER}
    only = {mark: valid[mark] & ~valid[other] for mark, other in _OTHER.items()}
    either = valid["."] & valid[","] & (read["."] != read[","])
    shown = [mark for mark in _OTHER if only[mark].any()]
    own = shown[0] if len(shown) == 1 else None

    mark = convention.stated or own
    if mark is None and not shown and either.any():
        mark = _settle(text, either, convention)
    problems = _not_numbers(cells.text, written & ~valid["."] & ~valid[","])
    if mark is not None:
        values = read[mark]
        cause = f"is not a number when the decimal mark is {mark!r}"
        problems.append(Problem(only[_OTHER[mark]], cause, "Correct it, or change decimal=."))
    elif shown:
        rare = min(_OTHER, key=lambda mark: only[mark][cells.codes].sum())
        values = np.where(either, np.nan, read[_OTHER[rare]])
        cause = f"has the decimal mark {rare!r}, but other rows have {_OTHER[rare]!r}"
        problems.append(Problem(only[rare], cause, "Use one decimal mark in the whole column."))
    else:
        values = np.where(either, np.nan, read["."])
        cause = "could hold a decimal mark or a thousands separator"
        problems.append(Problem(either, cause, _SAY_WHICH))
    return Numerals(
        np.where(written, values, cells.stored),
        own_units,
        own,
        valid["."] | valid[","] | ~np.isnan(cells.stored),
        [problem for problem in problems if problem.mask.any()],
    )


def _read_with(text: pd.Series, mark: str) -> np.ndarray:
    """The value of each cell if `mark` is the decimal mark, or NaN if that makes it no number."""
    groups = [rf"[1-9]\d{{0,2}}(?:[{gap}]\d{{3}})+" for gap in (_OTHER[mark], " ", "'’")]
    whole = "|".join([r"\d+", *groups])
    valid = matches(
        text, rf"[-+]?(?:(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[-+]?\d+)?|inf)"
    )
    values = np.full(len(text), np.nan)
    if valid.any():
        plain = pa.array(text).filter(valid)
        for gap in f"{_OTHER[mark]} '’":
            plain = pc.replace_substring(plain, gap, "")
        values[valid] = pc.replace_substring(plain, ",", ".").cast(pa.float64())
    return values


def _settle(text: pd.Series, either: np.ndarray, convention: Convention) -> str | None:
    """The decimal mark of a column that has only the likes of 1,234 or 1.234 to go by."""
    present = [mark for mark in _OTHER if text[either].str.contains(mark, regex=False).any()]
    usual = {",": ".", ";": ","}.get(convention.delimiter or "")
    if len(present) > 1:
        return None
    if present == ["."] and usual == ".":
        return "."
    if convention.seen is not None:
        # Section numbers such as 1.5 look like decimals, so other columns alone are too little
        # to make a value a thousand times larger.
        return convention.seen if convention.seen in (present[0], usual) else None
    hundreds = matches(text, r"[-+]?[1-9]\d\d").any()  # 950 beside 1.200 suggests thousands
    return "." if present == ["."] and usual is None and not hundreds else None


def _split_units(text: pd.Series) -> tuple[pd.Series, np.ndarray]:
    units = np.full(len(text), "", dtype=object)
    suffixed = matches(text, _WITH_UNIT)
    if not suffixed.any():
        return text, units
    suffix = text[suffixed].str.replace(_WITH_UNIT, r"\2", regex=True)
    known = {word: length_unit(word) or "" for word in suffix.unique()}
    units[suffixed] = suffix.map(known).to_numpy(dtype=object)
    return text.mask(units != "", text.str.replace(_WITH_UNIT, r"\1", regex=True)), units


def _not_numbers(text: pd.Series, bad: np.ndarray) -> list[Problem]:
    if not bad.any():
        return []
    bound = bad & matches(text, r"[<>≤≥].*")
    error = bad & matches(text, SPREADSHEET_ERROR)
    return [
        Problem(
            bound,
            "is a bound, not a measured value",
            "Write the value that you want used, or leave the cell blank if it was not measured.",
        ),
        spreadsheet_errors(error),
        Problem(
            bad & ~bound & ~error,
            "is not a number",
            "Write the number alone, or leave the cell blank if it is missing.",
        ),
    ]


def spreadsheet_errors(mask: np.ndarray) -> Problem:
    """The problem of cells such as #DIV/0!."""
    remedy = "Mend or clear the cell, then recalculate the workbook and save it again."
    return Problem(mask, "is a spreadsheet error", remedy)

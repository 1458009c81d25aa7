"""A column reduced to its distinct cells, so that each is parsed once however often it occurs."""

import datetime as dt
import decimal
import re
import string
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

BLANKS = frozenset(["", "-", "--", "---", "–", "—", "n/a", "#n/a", "nan", "null", "<na>"])
# These could also be names, so they are blank only among numbers, dates and flags.
VALUE_BLANKS = BLANKS | {"na", "n.a.", "n.a", "nat"}

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff\u00ad"))
# East Asian keyboards can type letters and numbers in forms of their own.
_FULL_WIDTH = {ord(c) + 0xFEE0: c for c in string.ascii_letters + string.digits + ".,-/:"}
_PLAIN = _INVISIBLE | _FULL_WIDTH
_NUMBERS = (int, float, np.integer, np.floating, decimal.Decimal)


class Problem(NamedTuple):
    """What is wrong with the cells where `mask` is true."""

    mask: np.ndarray
    cause: str
    remedy: str


def tidy(text: str) -> str:
    """`text` with single spaces only, none at its ends, and no invisible or full-width forms."""
    if not text.isascii():
        text = text.encode(errors="replace").decode()  # lone surrogates cannot be stored
        text = unicodedata.normalize("NFC", text.translate(_PLAIN))
    return " ".join(text.split())


def name_key(name: object) -> str:
    """What is left of a column's name once case, spaces and line breaks are ignored."""
    return cell_text(name).casefold().replace(" ", "")


def cell_text(value: Any) -> str:
    """The tidy text of any cell. Whole numbers have no ".0", dates are ISO, and missing is ""."""
    if isinstance(value, str):
        return tidy(str(value))
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    if isinstance(value, np.datetime64):
        value = pd.Timestamp(value)
    if isinstance(value, dt.datetime):
        return value.replace(tzinfo=None).isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, bytes):
        return tidy(value.decode(errors="backslashreplace"))
    return tidy(str(value))


def as_series(values: Iterable[Any]) -> pd.Series:
    """Any collection of cells as a Series, with no cell converted to suit its neighbours."""
    if isinstance(values, pd.Series):
        return values
    if isinstance(values, pd.MultiIndex):
        values = list(values)
    if isinstance(values, str) or not isinstance(values, Iterable):
        values = [values]
    if not isinstance(values, pd.Index) and hasattr(values, "__array__"):
        values = np.atleast_1d(np.asarray(values))
    if isinstance(values, np.ndarray | pd.Index):
        return pd.Series(values, dtype=object if values.dtype == object else None)
    return pd.Series(list(values), dtype=object)


def distinct(values: Iterable[Any]) -> tuple[np.ndarray, list[Any]]:
    """Codes and distinct cells, such that `cells[codes[i]]` is `values[i]`. Missing is None."""
    series = as_series(values)
    try:
        codes, found = pd.factorize(series)
    except (TypeError, NotImplementedError, UnicodeError):  # cells that hold lists or the like
        codes, found = pd.factorize(np.array([cell_text(cell) for cell in series], dtype=object))
    # Widening a float32 would turn 6.35 into 6.349999904632568.
    narrow = found.dtype == np.float32
    cells = [float(str(x)) for x in found.to_numpy()] if narrow else found.tolist()
    if (codes < 0).any():
        return np.where(codes < 0, len(cells), codes), [*cells, None]
    return codes, cells


@dataclass(frozen=True)
class Cells:
    """The distinct cells of a column. Indexing a result by `codes` spreads it over the rows.

    `text` is tidy and in lower case. `stored` holds the cells that are stored as numbers, and
    `stored_date` marks those stored as dates: no writing convention applies to either.
    """

    codes: np.ndarray
    text: pd.Series
    blank: np.ndarray
    stored: np.ndarray
    stored_date: np.ndarray

    @classmethod
    def of(cls, values: Iterable[Any]) -> "Cells":
        codes, cells = distinct(values)
        words = [cell_text(cell).lower() for cell in cells]
        blank = np.array([word in VALUE_BLANKS for word in words], dtype=bool)
        stored = np.full(len(cells), np.nan)
        stored_date = np.zeros(len(cells), dtype=bool)
        for i, cell in enumerate(cells):
            if isinstance(cell, str | bool):
                continue
            if isinstance(cell, _NUMBERS):
                stored[i] = float(str(cell))
            stored_date[i] = isinstance(cell, dt.date | np.datetime64)
        return cls(codes, pd.Series(words, dtype="str"), blank, stored, stored_date)

    def spread(self, problems: Iterable[Problem]) -> list[Problem]:
        """Those `problems` that occur, with masks over the rows."""
        return [p._replace(mask=p.mask[self.codes]) for p in problems if p.mask.any()]


def matches(text: pd.Series, pattern: str) -> np.ndarray:
    """Which cells of `text` match the whole of `pattern`."""
    if len(text) < 500:  # Arrow compiles the pattern on every call, which a few cells do not repay
        match = re.compile(pattern, re.ASCII).fullmatch
        return np.array([isinstance(t, str) and bool(match(t)) for t in text.tolist()], dtype=bool)
    return text.str.fullmatch(f"(?:{pattern})", na=False).to_numpy(dtype=bool, copy=True)

"""Dates written as text, under one order of day and month for a whole column."""

import datetime as dt

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from wearout.data.cells import Problem, matches

# English, German, French, Spanish, Portuguese, Italian and Dutch.
_MONTH_NAMES = (
    "january januar jänner janvier enero janeiro gennaio januari",
    "february februar février fevrier febrero fevereiro febbraio februari",
    "march märz maerz mrz mars marzo março maart mrt",
    "april avril abril aprile",
    "may mai mayo maio maggio mei",
    "june juni juin junio junho giugno",
    "july juli juillet julio julho luglio",
    "august août aout agosto augustus",
    "september septembre septiembre setembro settembre",
    "october oktober octobre octubre outubro ottobre",
    "november novembre noviembre novembro",
    "december dezember décembre decembre diciembre dezembro dicembre",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, start=1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"  # juin or juillet
}

_WEEKDAY = r"^(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?\.?,? "
_ZONE = r"(?: ?(?:z|utc|gmt|[a-z]{1,3}[sde]t|cet|eet|wet))?(?: ?[-+]\d\d?(?::?\d\d)?)?"
_CLOCK = (
    r"^(?P<date>.*?\d)(?:t|,? |, ?| at )(?P<hour>\d\d?):(?P<minute>\d\d)"
    rf"(?::(?P<second>\d\d(?:\.\d+)?))?(?: ?(?P<half>[ap])\.?m\.?)?{_ZONE}$"
)
_GAP = r"(?:[-/.] ?| )"
_WIDE_GAP = r"(?: de |[-/., ]{0,2})"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|er)?"
_NAME = r"(?P<name>[a-zà-ÿ]{3,10})"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_EITHER_ORDER = rf"(?P<day>\d\d?){_GAP}(?P<month>\d\d?){_GAP}{_YEAR}"
_FORMS = (
    rf"(?P<year>\d{{4}}){_GAP}(?P<month>\d\d?){_GAP}(?P<day>\d\d?)(?:z|[-+]\d\d:\d\d)?",
    _EITHER_ORDER,
    rf"{_DAY}(?: of)?{_WIDE_GAP}{_NAME}{_WIDE_GAP}{_YEAR}",
    rf"{_NAME}{_WIDE_GAP}{_DAY}[-/., ]{{1,2}}{_YEAR}",
    rf"(?P<year>\d{{4}}){_WIDE_GAP}{_NAME}{_WIDE_GAP}{_DAY}",
    r"(?P<year>\d{4}) ?[年년] ?(?P<month>\d\d?) ?[月월] ?(?P<day>\d\d?) ?[日일]",
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
    rf"{_NAME}{_WIDE_GAP}(?P<year>\d{{4}})",
    r"(?P<year>\d{4})[-/](?P<month>\d\d)",
    r"(?P<month>\d\d?)[-/](?P<year>\d{4})",
)


def parse_dates(
    text: pd.Series, stored: np.ndarray, dayfirst: bool | None
) -> tuple[np.ndarray, list[Problem], list[Problem]]:
    """Datetimes from tidy lower-case `text` (NaT where faulty or ""), its faults, and its doubts.

    `stored` marks the cells that were stored as dates. A time zone is dropped, not applied, so
    that a date stays the day that was written.
    """
    dates = pc.replace_substring_regex(pa.array(text), _WEEKDAY, "")
    dates, seconds = _split_clock(dates)
    year, month, day, unordered = _split_dates(dates)
    month, day, undecided, problems = _order(month, day, unordered, dayfirst)

    short = (year >= 0) & (year < 100) & ~stored & ~matches(text, r".*00\d\d.*")
    latest = dt.date.today().year + 1
    year = np.where(short, latest - (latest - year) % 100, year)

    first = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = first.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    real = (year >= 0) & (month >= 1) & (month <= 12) & (days.astype("datetime64[M]") == first)
    real &= ~np.isnan(seconds)
    clock = np.round(np.nan_to_num(seconds) * 1e6).astype("timedelta64[us]")
    stamps = np.where(real & ~undecided, days + clock, np.datetime64("NaT", "us"))

    unread = (text != "").to_numpy() & ~real & ~undecided
    problems.append(Problem(unread, "is not a date", "Write it as 2018-03-31, or as a year."))
    # A spreadsheet set to the other order swaps each date it can, and leaves the rest as text.
    if unordered.any() and (day[unordered] > 12).all() and (day[stored] <= 12).all():
        cause = "may have had its day and month swapped by a spreadsheet, which left others as text"
        remedy = "Check these against the source, and store the whole column as dates or as text."
        problems.append(Problem(stored & (day != month), cause, remedy))
    cause = f"has a two-digit year, which was read as one from {latest - 99} to {latest}"
    doubts = [Problem(short & real & ~undecided, cause, "Write years in full if that is wrong.")]
    return stamps, problems, doubts


def _extract(text: pa.Array, pattern: str) -> tuple[np.ndarray, dict[str, pa.Array]]:
    """Which cells match, and the named groups of those that do."""
    found = pc.extract_regex(text, pattern)
    groups = dict(
        zip((field.name for field in found.type), found.drop_null().flatten(), strict=True)
    )
    return np.asarray(found.is_valid()), groups


def _floats(digits: pa.Array) -> np.ndarray:
    return np.asarray(pc.utf8_lpad(digits, 1, "0").cast(pa.float64()))


def _split_clock(text: pa.Array) -> tuple[pa.Array, np.ndarray]:
    """The text before any time of day, and that time in seconds (NaN if there is no such time)."""
    seconds = np.zeros(len(text))
    timed, parts = _extract(text, _CLOCK)
    if not timed.any():
        return text, seconds
    hour, minute, second = (_floats(parts[name]) for name in ("hour", "minute", "second"))
    half = np.asarray(parts["half"])
    real = (hour <= np.where(half == "", 23, 12)) & (minute < 60) & (second < 61)
    hour = np.where(half == "", hour, hour % 12 + 12 * (half == "p"))
    seconds[timed] = np.where(real, 3600 * hour + 60 * minute + second, np.nan)
    return pc.replace_substring_regex(text, _CLOCK, r"\1"), seconds


def _split_dates(text: pa.Array) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Year (-1 if unread), month and day, and where the last two could be the other way round."""
    fields = {"year": -1, "month": 0, "day": 1}
    found = {name: np.full(len(text), default) for name, default in fields.items()}
    unordered = np.zeros(len(text), dtype=bool)
    written = np.asarray(pc.not_equal(text, ""))
    for form in _FORMS:
        left = np.flatnonzero((found["year"] < 0) & written)
        if not len(left):
            break
        matched, parts = _extract(text.take(left), f"^{form}$")
        rows = left[matched]
        for name in fields.keys() & parts.keys():
            found[name][rows] = _floats(parts[name])
        if "name" in parts:
            found["month"][rows] = [_MONTHS.get(name, 0) for name in parts["name"].to_pylist()]
        unordered[rows] = form == _EITHER_ORDER
    return found["year"], found["month"], found["day"], unordered


def _order(
    month: np.ndarray, day: np.ndarray, unordered: np.ndarray, dayfirst: bool | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[Problem]]:
    """Month and day under one order, the cells that no order settles, and why."""
    needs = {
        True: unordered & (day > 12) & (day <= 31) & (month <= 12),
        False: unordered & (month > 12) & (month <= 31) & (day <= 12),
    }
    words = {True: "day first", False: "month first"}
    if dayfirst is not None:
        undecided = needs[not dayfirst]
        cause = f"is written {words[not dayfirst]}, but dayfirst={dayfirst}"
        remedy = "Correct it, or change dayfirst=."
    elif needs[True].any() or needs[False].any():
        dayfirst = bool(needs[True].sum() >= needs[False].sum())
        undecided = needs[not dayfirst]
        cause = f"is written {words[not dayfirst]}, but other rows are written {words[dayfirst]}"
        remedy = "Use one order in the whole column, best as 2018-03-31."
    else:
        undecided = unordered & (day != month) & (day <= 12) & (month <= 12)
        cause = "could be day first or month first"
        remedy = "Pass dayfirst=True or dayfirst=False, or write dates as 2018-03-31."
    swap = unordered & (not dayfirst)
    problem = Problem(undecided, cause, remedy)
    return np.where(swap, day, month), np.where(swap, month, day), undecided, [problem]

"""Calendar years: the year plus the elapsed fraction of it, so 1 January 2018 is 2018.0."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wearout.data.cells import Cells, Problem, as_series, matches
from wearout.data.date_text import parse_dates
from wearout.data.errors import InputError, quoted, warn
from wearout.data.numerals import Convention, parse_numbers

FIRST_YEAR, LAST_YEAR = 1000, 2200
DAY = 1 / 366
#: In years. Times further apart than this are ages mixed with calendar years.
MAX_SPAN = 500
_FIRST_SURE_SERIAL, _LAST_SERIAL = 10_000, 73_050  # 18 May 1927, and the end of 2099
_SERIAL_ZERO = np.datetime64("1899-12-30", "us")


@dataclass(frozen=True)
class Times:
    """A column's `years` (NaN where blank or faulty), and whether any were written as dates.

    `problems` must stop the reading, and `doubts` deserve a warning.
    """

    years: np.ndarray
    blank: np.ndarray
    dated: bool
    problems: list[Problem]
    doubts: list[Problem]


def parse_times(values: Iterable[Any], dayfirst: bool | None, convention: Convention) -> Times:
    """Read a column of dates, spreadsheet serials or plain numbers of years."""
    if dayfirst not in (None, True, False):
        raise InputError(f"dayfirst must be True, False or None, not {dayfirst!r}.")
    series = as_series(values)
    if isinstance(series.dtype, pd.DatetimeTZDtype):
        series = series.dt.tz_localize(None)
    if pd.api.types.is_datetime64_dtype(series) and isinstance(series.dtype, np.dtype):
        years, placeholders = _calendar_years(series.to_numpy("datetime64[us]"))
        return Times(years, series.isna().to_numpy(), True, [placeholders], [])

    cells = Cells.of(series)
    plain = parse_numbers(cells, convention)
    # 20180331 is a date, and 03.2018 is a month rather than 3.2018 years.
    number = plain.numeric & ~matches(cells.text, r"[12]\d{7}|0\d\.\d{4}")
    text = cells.text.where(~number & ~cells.blank, "")
    stamps, problems, doubts = parse_dates(text, cells.stored_date, dayfirst)
    problems += [problem._replace(mask=problem.mask & number) for problem in plain.problems]

    value = np.where(number, plain.values, np.nan)
    serial = (value > LAST_YEAR) & (value <= _LAST_SERIAL)
    serial &= (value[serial] >= _FIRST_SURE_SERIAL).any()
    stamps[serial] = _SERIAL_ZERO + np.round(value[serial] * 86_400).astype("timedelta64[s]")
    years, placeholders = _calendar_years(stamps)
    dated = bool((text != "").any() or serial.any())

    beyond = (np.abs(value) > LAST_YEAR) & ~serial
    # Beside serials from before 1927, 1950 could be a year or a day in 1905.
    early_serials = (value[serial] < _FIRST_SURE_SERIAL).any()
    stray = (value <= (LAST_YEAR if early_serials else FIRST_YEAR)) & ~beyond
    stray &= (~np.isnat(stamps)).any()
    problems += [
        placeholders,
        Problem(beyond, "is neither a year nor a date", "Give times as dates, or in years."),
        Problem(stray, "is a plain number among dates", "Write it as a date, or leave it blank."),
    ]
    years = np.where(number & ~serial & ~beyond & ~stray, value, years)
    blank = cells.blank[cells.codes]
    return Times(years[cells.codes], blank, dated, cells.spread(problems), cells.spread(doubts))


def _calendar_years(stamps: np.ndarray) -> tuple[np.ndarray, Problem]:
    year = stamps.astype("datetime64[Y]")
    start, end = year.astype(stamps.dtype), (year + np.timedelta64(1, "Y")).astype(stamps.dtype)
    years = 1970 + year.astype(np.int64).astype(float) + (stamps - start) / (end - start)
    false = (years < FIRST_YEAR) | (years > LAST_YEAR) | (stamps == _SERIAL_ZERO)
    cause = "is a slip or a placeholder rather than a real date"
    problem = Problem(false, cause, "Correct it, or leave it blank if the date is unknown.")
    return np.where(false, np.nan, years), problem


def day_number(years: pd.Series) -> pd.Series:
    """A number for each calendar day, which grows with time."""
    year = np.floor(years)
    leap = (year % 4 == 0) & ((year % 100 != 0) | (year % 400 == 0))
    return year * 1000 + np.floor((years - year) * (365 + leap) + 1e-6)


def to_year(value: Any, *, dayfirst: bool | None = None) -> float:
    """The calendar year of one number (taken as it is), date, Timestamp or text date.

    A text date that could be day first or month first is refused unless `dayfirst` says which.
    """
    number = isinstance(value, int | float | np.number) and not isinstance(value, bool)
    if number and -1e300 < value < 1e300:
        return float(value)
    times = parse_times([value], dayfirst, Convention())
    if np.isnan(times.years[0]):
        blank = (None, "is not a date", "Write it as 2018-03-31, or as a year.")
        _, cause, remedy = times.problems[0] if times.problems else blank
        raise InputError(f"{quoted(value)} {cause}. {remedy}")
    for _, cause, remedy in times.doubts:
        warn(f"{quoted(value)} {cause}. {remedy}")
    return float(times.years[0])


def to_date(years: Any) -> Any:
    """The Timestamp of a calendar year, to the second, or a DatetimeIndex for many. NaN is NaT."""
    values = np.atleast_1d(np.asarray(years, dtype=float))
    known = np.isfinite(values)
    if (np.abs(values[known]) >= 10_000).any():
        raise InputError(f"{np.abs(values[known]).max():g} is too large to be a calendar year.")
    whole, fraction = np.divmod(np.where(known, values, 1970), 1)
    start, end = (
        (whole.astype(np.int64) - 1970 + step).astype("datetime64[Y]").astype("datetime64[s]")
        for step in (0, 1)
    )
    elapsed = np.round(fraction * (end - start).astype(float)).astype("timedelta64[s]")
    dates = pd.DatetimeIndex(np.where(known, start + elapsed, np.datetime64("NaT", "us")))
    return dates if np.ndim(years) else dates[0]

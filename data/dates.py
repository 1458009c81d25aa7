"""Calendar years: the year plus the elapsed fraction of it, so 1 January 2018 is 2018.0."""

from typing import Any

import numpy as np
import pandas as pd

from wearout.data.errors import InputError


def to_year(value: Any, *, dayfirst: bool | None = None) -> float:
    """The calendar year of one number (taken as it is), date, Timestamp or text date."""
    try:
        return float(value)
    except (TypeError, ValueError):
        pass
    try:
        iso = str(value)[:4].isdigit()
        stamp = pd.to_datetime(value, dayfirst=dayfirst is not False and not iso).tz_localize(None)
    except (TypeError, ValueError):
        raise InputError(f"{value!r} is not a date. Write it as 2018-03-31.") from None
    elapsed = (stamp - pd.Timestamp(stamp.year, 1, 1)) / pd.Timedelta(days=1)
    return stamp.year + elapsed / (365 + stamp.is_leap_year)


def to_date(years: Any) -> Any:
    """The Timestamp of a calendar year, or a DatetimeIndex for an array of them."""
    if np.ndim(years):
        return pd.DatetimeIndex([to_date(year) for year in years])
    if np.isnan(years):
        return pd.NaT
    start = pd.Timestamp(int(years), 1, 1)
    return (start + pd.Timedelta(days=years % 1 * (365 + start.is_leap_year))).round("s")

"""Turn a table with a column per campaign into one with a row per reading."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wearout.data import limits
from wearout.data.cells import cell_text, name_key
from wearout.data.columns import Columns
from wearout.data.dates import parse_times, to_date
from wearout.data.errors import InputError, listing, quoted
from wearout.data.numerals import Convention
from wearout.data.units import unit_in_header

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_TIME_IN_NAME = re.compile(
    r"(?<!\d)(?:\d{1,4}[-/.]\d\d?[-/.]\d{1,4}"
    rf"|(?:\d\d?[- ])?(?<![a-z]){_MONTH}[- ](?:\d\d?,? )?\d{{4}}"
    r"|\d\d?/\d{4}|(?:19|20)\d\d(?:-\d\d|\.\d+|\d{4})?)(?!\d)",
    re.IGNORECASE,
)


def stack_campaigns(
    table: pd.DataFrame | str | Path,
    *,
    columns: Mapping[str, Any] | Sequence[str],
    time: str = "time",
    value: str = "value",
    campaign: str = "campaign",
    dayfirst: bool | None = None,
) -> pd.DataFrame:
    """The long form of a wide `table`, with the user's row numbers as its index.

    `columns` lists the campaigns' columns, if each name holds its year or date ("Wall 2015").
    Otherwise it maps each to its date, its year, or the name of a column of dates.

    The result has the table's other columns, then `campaign` (the column that a reading came
    from), `time` and `value`. An empty cell gives no row, except that a row with no reading at
    all keeps one blank reading, so that its asset is not lost.
    """
    wide = Columns(table)
    if isinstance(columns, str) or not len(columns):
        raise InputError("columns must list the campaigns' columns, or map each to its date.")
    given = columns if isinstance(columns, Mapping) else {c: _time_in(c) for c in columns}
    wide.require(*given)
    times = {wide.name(column): when for column, when in given.items()}
    if len(times) < len(columns):
        raise InputError(f"{wide.source}: columns names one of the campaigns twice.")
    dated_by = {
        column: wide.name(when)
        for column, when in times.items()
        if isinstance(when, str) and wide.has(when) and wide.name(when) not in times
    }
    fixed = _fixed_times({c: t for c, t in times.items() if c not in dated_by}, dayfirst)

    rest = wide.frame.drop(columns=[*times, *dated_by.values()])
    taken = [*map(name_key, rest.columns), *map(name_key, (campaign, time, value))]
    for keyword, name in {"campaign": campaign, "time": time, "value": value}.items():
        if taken.count(name_key(name)) > 1:
            raise InputError(
                f"{wide.source} already has a column {name!r}. Pass {keyword}= with another name."
            )
    limits.check_shape(wide.source, len(wide) * len(times), rest.shape[1] + 3)

    keep = np.column_stack([~wide.blanks(column) for column in times])
    timed = np.column_stack(
        [~wide.blanks(dated_by[c]) if c in dated_by else np.ones(len(wide), bool) for c in times]
    )
    unread = ~keep.any(axis=1)
    keep[unread, timed.argmax(axis=1)[unread]] = True
    rows, which = np.nonzero(keep)

    def stacked(parts: list[pd.Series]) -> Any:
        alike = len({part.dtype for part in parts}) == 1 or all(p.dtype.kind in "if" for p in parts)
        joined = pd.concat(parts if alike else [part.astype(object) for part in parts])
        return joined.array.take(which * len(wide) + rows)

    long = rest.iloc[rows].copy()
    long[campaign] = pd.array(list(map(cell_text, times)), dtype="str").take(which)
    long[time] = stacked(
        [wide.cells(dated_by[c]) if c in dated_by else pd.Series([fixed[c]]).repeat(len(wide))
         for c in times]
    )  # fmt: skip
    long[value] = stacked([wide.cells(column) for column in times])
    units = {**wide.frame.attrs.get("units", {}), value: _common_unit(wide, list(times))}
    long.attrs = {**wide.frame.attrs, "stacked": {value: campaign}, "units": units}
    return long


def _time_in(column: object) -> str:
    found = _TIME_IN_NAME.findall(cell_text(column))
    if len(found) != 1:
        raise InputError(
            f"The column name {quoted(column)} does not hold one year or date. Give columns as a "
            f"mapping, such as {{{quoted(column)}: '2018-03-31'}}."
        )
    return found[0]


def _fixed_times(times: dict[Any, Any], dayfirst: bool | None) -> dict[Any, float | str]:
    """Years as numbers and dates as ISO text, read together so that one order holds for all."""
    parsed = parse_times(times.values(), dayfirst, Convention())
    for mask, cause, remedy in [*parsed.problems, (parsed.blank, "is blank", "Give its date.")]:
        if mask.any():
            column = list(times)[int(mask.argmax())]
            raise InputError(
                f"The time of campaign {quoted(column)}, {quoted(times[column])}, {cause}. {remedy}"
            )
    found = map(cell_text, to_date(parsed.years)) if parsed.dated else parsed.years.tolist()
    return dict(zip(times, found, strict=True))


def _common_unit(wide: Columns, columns: list[Any]) -> str | None:
    """The unit that the campaigns' headers state, which stacking would otherwise lose."""
    stated = wide.frame.attrs.get("units", {})
    units = {column: stated.get(column) or unit_in_header(column) for column in columns}
    found = set(units.values()) - {None}
    if len(found) > 1:
        raise InputError(
            f"{wide.source}: the campaigns are in different units "
            f"({listing(f'{quoted(c)} in {u}' for c, u in units.items() if u)}). Convert them to "
            "one unit, and rename the columns."
        )
    return found.pop() if found else None

"""Join a new campaign's records to those already held."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from wearout.data.amounts import check_choice
from wearout.data.errors import InputError, ScaleWarning, warn

CONFLICT_RULES = ("error", "replace", "keep_both")
#: Values that differ by more than this factor may be in other units. Feet to metres is 3.28.
OTHER_SCALE = 3.0


@dataclass(frozen=True)
class Tally:
    """What became of a campaign's rows."""

    added: int = 0
    repeated: int = 0
    corrected: int = 0

    def __add__(self, other: Tally) -> Tally:
        return Tally(
            self.added + other.added,
            self.repeated + other.repeated,
            self.corrected + other.corrected,
        )


def merge_records(
    old: pd.DataFrame,
    new: pd.DataFrame,
    *,
    key: Sequence[str],
    values: Sequence[str],
    on_conflict: str = "error",
    source: str = "the new records",
) -> tuple[pd.DataFrame, Tally]:
    """The union of two tidy tables, in no particular order. `new` is indexed by its row numbers.

    A new row that equals an old one in `key` and `values` is a repeat, and counts once. Repeats
    pair off one to one, so a table that itself holds two equal rows keeps both. A new row fills an
    old one whose values are all blank. Any other new row that shares its `key` with an unrepeated
    old row is a conflict: `on_conflict` refuses it, lets it "replace" the old, or can "keep_both".
    """
    check_choice("on_conflict", on_conflict, CONFLICT_RULES)
    both = pd.concat([old, new], ignore_index=True)
    is_new = pd.Series(both.index >= len(old))
    same_row = _codes(both, [*key, *values])
    occurrence = same_row.groupby([same_row, is_new]).cumcount()
    paired = pd.concat([same_row, occurrence], axis=1).duplicated(keep=False)

    same_key = _codes(both, key)
    blank = both[list(values)].isna().all(axis=1) & bool(values)
    stale, fresh = ~is_new & ~paired, is_new & ~paired & ~blank
    # A blank sent again for a record that has since been filled says nothing new.
    repeat = is_new & (paired | (blank & same_key.isin(same_key[~is_new])))
    overtaken = stale & same_key.isin(same_key[fresh])
    conflict = fresh & same_key.isin(same_key[stale & ~blank])
    if conflict.any() and on_conflict == "error":
        matched = ", ".join(key).replace("named ", "")
        rows = new.index[conflict[len(old) :].to_numpy()]
        more = f" and {len(rows) - 10:,} more" if len(rows) > 10 else ""
        raise InputError(
            f"{source}, row{'s' * (len(rows) > 1)} {', '.join(map(str, rows[:10]))}{more}: "
            f"the fit already holds a different record with the same {matched}. "
            'Use on_conflict="replace" if these are corrections, or "keep_both" if both are real. '
            "At the command line that is --on-conflict."
        )
    dropped = overtaken & (blank | (on_conflict == "replace"))
    corrected = int((fresh & same_key.isin(same_key[dropped])).sum())
    repeated = int(repeat.sum())
    tally = Tally(len(new) - repeated - corrected, repeated, corrected)
    return both[~repeat & ~dropped].reset_index(drop=True), tally


def warn_of_other_units(
    old: pd.DataFrame, new: pd.DataFrame, columns: Mapping[str, str], source: str
) -> None:
    """Warn of each quantity whose `new` values are out of scale with the `old`.

    `columns` maps tidy names to the user's. Assets in both tables are compared with themselves.
    """
    for name, shown in columns.items():
        if old[name].dtype.kind != "f" or (old[name] < 0).any():
            continue
        before, after = (t[t[name] > 0].groupby("asset")[name].last() for t in (old, new))
        paired = (after / before).dropna()
        ratios = (paired.median(), scale_ratio(before, after.drop(paired.index)))
        if odd := [ratio for ratio in ratios if ratio > OTHER_SCALE or ratio < 1 / OTHER_SCALE]:
            warn(
                f"The values of {shown!r} in {source} are typically {odd[0]:.3g} times the "
                "earlier ones. If they are in other units, convert them.",
                ScaleWarning,
            )


def scale_ratio(old: pd.Series, new: pd.Series) -> float:
    """The ratio of the medians of positive values, or 1 if the `new` one is usual for the `old`."""
    old, new = old[old > 0], new[new > 0]
    if old.empty or new.empty or old.quantile(0.01) <= new.median() <= old.quantile(0.99):
        return 1.0
    return float(new.median() / old.median())


def _codes(table: pd.DataFrame, columns: Sequence[str]) -> pd.Series:
    # Rounding lets the same reading match itself after a change of units or file format.
    return table[list(columns)].round(9).groupby(list(columns), dropna=False).ngroup()

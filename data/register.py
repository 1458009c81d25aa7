"""Join a register of assets and a log of events into tidy records (see `lifetime_terms`).

Both are first read whole, and kept. The window and the rules are applied to those copies, so that
a refit can move the window and a back-test can cut it short.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from wearout.data.amounts import check_choice
from wearout.data.columns import Columns
from wearout.data.dates import DAY, MAX_SPAN, day_number, to_year
from wearout.data.errors import Fault, InputError, listing, unknown_name
from wearout.data.labels import respell
from wearout.data.lifetime_terms import (
    HISTORY,
    Causes,
    Traits,
    among,
    as_labels,
    as_text,
    in_order,
    look_up,
    objects,
)
from wearout.data.replacements import check_lives, split_lives

#: Each reason to set a row aside, in the order tried: its meaning, and its choices of rule
#: besides "set_aside" and "error".
REASONS: dict[str, tuple[str, tuple[str, ...]]] = {
    "excluded": ("left out by `keep_assets` or `keep_events`, or not a failure", ()),
    "missing_label": ("the asset has no label", ()),
    "repeated_asset": ("the asset is already in the register", ()),
    "missing_installation": ("the asset has no date of installation", ("typical",)),
    "missing_covariate": ("a covariate, group or offset is blank or unusable", ("typical",)),
    "not_in_window": ("the asset was installed after the window, or retired before it", ()),
    "failed_before_window": ("the asset failed for good before the window", ()),
    "missing_time": ("the event has no date", ()),
    "no_asset": ("the event's asset is not in the register", ()),
    "asset_set_aside": ("the event's asset is set aside", ()),
    "before_installation": ("the event is before the asset was installed", ()),
    "outside_window": ("the event is outside the window", ()),
    "repeated": ("the asset has an earlier event of that cause on that day", ("keep",)),
    "after_end_of_life": ("the event follows the asset's terminal failure or retirement", ()),
}


@dataclass(frozen=True)
class RegisterColumns:
    """Where the register and the log keep each thing, and which of their rows are wanted."""

    asset: list[str]
    installed: str
    time: str
    cause: str | None
    retired: str | None
    keep_assets: dict[str, list[str]]
    keep_events: dict[str, list[str]]


@dataclass(frozen=True)
class Window:
    """The years in which events were recorded. Those before `closes` count, as at `end` at most."""

    start: float
    end: float
    closes: float

    @classmethod
    def read(cls, start: Any, end: Any, log: pd.DataFrame, dayfirst: bool | None) -> Window:
        """A date as `end` takes in that whole day. So does a year that a log of bare years has."""
        first, last = to_year(start, dayfirst=dayfirst), to_year(end, dayfirst=dayfirst)
        is_year = isinstance(end, Real) or str(end).strip().replace(".", "", 1).isdigit()
        if is_year and (log["whole_year"] & (log["time"] == last) & ~log["excluded"]).any():
            last += 1
        if not (np.isfinite([first, last]).all() and first < last):
            raise InputError(f"The window's `start`, {start}, must be before its `end`, {end}.")
        return cls(first, last, last if is_year else last + DAY * (1 - 1e-6))


def asset_columns(asset: Any) -> list[str]:
    """The label's column in the register and in the log."""
    pair = [asset] * 2 if isinstance(asset, str) else asset
    if not isinstance(pair, list | tuple) or len(pair) != 2:
        raise InputError(f"`asset` must be a column, or a pair of columns, not {asset!r}.")
    return list(pair)


def check_filter(name: str, given: Any) -> dict[str, list[str]]:
    if not isinstance(given, Mapping | None):
        raise InputError(f"`{name}` must map columns to the values to keep, not be {given!r}.")
    return {column: as_labels(name, values) for column, values in (given or {}).items()}


def check_rules(given: Any) -> dict[str, str]:
    """The rule for every reason."""
    if not isinstance(given, Mapping | None):
        raise InputError(f"`rules` must map reasons to rules, not be {given!r}.")
    rules = dict.fromkeys(REASONS, "set_aside")
    for reason, rule in (given or {}).items():
        if reason not in REASONS:
            raise unknown_name("reason in `rules`", reason, REASONS)
        choices = ("set_aside", "error", *REASONS[reason][1])
        rules[reason] = check_choice(f"rules[{reason}]", rule, choices)
    return rules


def read_register(
    columns: Columns, names: RegisterColumns, traits: Traits, like: pd.DataFrame | None = None
) -> pd.DataFrame:
    """Every row of a register, typed."""
    asset = columns.labels(names.asset[0], required=False)
    register = _origin(columns, names.keep_assets).assign(
        asset=asset if like is None else respell(asset, like["asset"].dropna()),
        installed=columns.years(names.installed, required=False),
        retired=columns.years(names.retired, required=False) if names.retired else np.nan,
    )
    register = as_text(pd.concat([register, traits.read(columns, like)], axis=1))
    wanted = ~register["excluded"] & register["asset"].notna()
    check_lives(columns, register, names.asset[0], names.retired)
    backwards = wanted & (register["retired"] < np.floor(register["installed"]))
    columns.fault(backwards.to_numpy(), names.retired, "is before installation", "Correct it.")
    return register


def read_log(columns: Columns, names: RegisterColumns, causes: Causes) -> pd.DataFrame:
    """Every row of an event log, typed. A blank cause is an unknown one."""
    log = _origin(columns, names.keep_events)
    time = columns.years(names.time, required=False)
    dated = bool(len(columns)) and columns.is_dated(names.time)
    cause = np.full(len(columns), None, dtype=object)
    if names.cause:
        cause, _, no_failure = causes.read(columns, names.cause, ~log["excluded"].to_numpy())
        log["excluded"] |= no_failure
    whole = not dated and bool((np.nan_to_num(time) % 1 == 0).all())
    asset = columns.labels(names.asset[1], required=False)
    return as_text(log.assign(asset=asset, time=time, dated=dated, whole_year=whole, cause=cause))


def apply_window(
    register: pd.DataFrame,
    log: pd.DataFrame,
    window: Window,
    causes: Causes,
    traits: Traits,
    rules: Mapping[str, str],
    present: float,
) -> dict[str, pd.DataFrame]:
    """The tables "records", "set_aside", and "filled": the rows given a typical value.

    Of an asset's lives, the one under way at `present` keeps its label.
    """
    _refuse_ages(register, window)
    log = as_text(log.assign(asset=respell(log["asset"], register["asset"].dropna())))
    register, log = split_lives(register, log, present)
    sieve = _Sieve(register)
    assets, filled = _usable_assets(sieve, window, traits, rules)
    log["cause"] = respell(log["cause"], log["cause"].dropna().unique())
    laid = look_up(log["asset"], assets.set_index("asset")["installed"])
    latest = np.where(log["whole_year"], log["time"] + 1 - DAY, log["time"])
    fatal = causes.ends_life(objects(log["cause"].mask(log["excluded"])), np.zeros(len(log), bool))
    gone = log["asset"][fatal & ~log["excluded"] & (latest >= laid) & (latest < window.start)]
    assets = assets.loc[sieve.drop("failed_before_window", register["asset"].isin(gone)).index]

    event_sieve = _Sieve(as_text(log))
    events = _usable_events(event_sieve, register, assets, window, causes, rules)
    set_aside = pd.concat([sieve.report("assets"), event_sieve.report("events")], ignore_index=True)
    _refuse(set_aside, rules)
    if assets.empty:
        counts = set_aside[set_aside["table"] == "assets"]["reason"].value_counts()
        reasons = "; ".join(f"{n:,} because {REASONS[str(r)][0]}" for r, n in counts.items())
        raise InputError(f"The register has no usable asset. Set aside: {reasons or 'none'}.")
    records = _records(assets, events, window, traits)
    return {"records": records, "set_aside": as_text(set_aside), "filled": as_text(filled)}


class _Sieve:
    """Sets rows of a table aside, each for the first reason that applies to it."""

    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table
        self._reason = pd.Series(None, index=table.index, dtype=object)

    def drop(self, reason: str, mask: pd.Series) -> pd.DataFrame:
        """The rows that remain. `mask` may cover only some of the table's rows."""
        mask = mask.reindex(self.table.index, fill_value=False)
        self._reason[mask & self._reason.isna()] = reason
        return self.table[self._reason.isna()]

    def report(self, name: str) -> pd.DataFrame:
        rows = self.table[["source", "row", "asset"]].assign(table=name, reason=self._reason)
        return rows.dropna(subset="reason")[["table", "source", "row", "asset", "reason"]]


def _origin(columns: Columns, keep: Mapping[str, list[str]]) -> pd.DataFrame:
    wanted = np.ones(len(columns), dtype=bool)
    for column, values in keep.items():
        wanted &= among(columns.labels(column, required=False), values)
    rows = columns.rows if columns.rows.dtype.kind in "iu" else np.arange(len(columns))
    return pd.DataFrame({"source": columns.source, "row": rows, "excluded": ~wanted})


def _refuse_ages(register: pd.DataFrame, window: Window) -> None:
    ancient = register[~register["excluded"] & (window.start - register["installed"] > MAX_SPAN)]
    cause = f"the installation is over {MAX_SPAN} years before the window"
    remedy = "Give its date or year rather than an age, and leave it blank if it is unknown."
    faults = [
        Fault(str(source), None, tuple(rows["row"].tolist()), cause, remedy)
        for source, rows in ancient.groupby("source")
    ]
    if faults:
        raise InputError.of(*faults)


def _usable_assets(
    sieve: _Sieve, window: Window, traits: Traits, rules: Mapping[str, str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    sieve.drop("excluded", sieve.table["excluded"])
    assets = sieve.drop("missing_label", sieve.table["asset"].isna())
    assets = sieve.drop("repeated_asset", assets["asset"].duplicated())
    blank = assets[["installed", *traits.names]].isna()
    if rules["missing_installation"] != "typical":
        blank["installed"] = False
    if rules["missing_covariate"] != "typical":
        blank[traits.names] = False
    for name in blank.columns[blank.any() & ~blank.all()]:
        column = assets[name]
        typical = column.median() if column.dtype.kind == "f" else column.mode().iloc[0]
        assets[name] = column.fillna(typical)
    sieve.drop("missing_installation", assets["installed"].isna())
    for mask in traits.lacking(assets).values():
        sieve.drop("missing_covariate", pd.Series(mask, assets.index))
    outside = (assets["installed"] > window.end) | (assets["retired"] < window.start)
    kept = sieve.drop("not_in_window", outside).index
    return assets.loc[kept], assets.loc[kept, ["source", "row", "asset"]][
        blank.loc[kept].any(axis=1)
    ]


def _usable_events(
    sieve: _Sieve,
    register: pd.DataFrame,
    assets: pd.DataFrame,
    window: Window,
    causes: Causes,
    rules: Mapping[str, str],
) -> pd.DataFrame:
    log, by_label = sieve.table, assets.set_index("asset")
    time, whole = log["time"], log["whole_year"]
    installed, retired = (
        look_up(log["asset"], by_label[name]) for name in ("installed", "retired")
    )
    sieve.drop("excluded", log["excluded"])
    sieve.drop("missing_time", time.isna())
    sieve.drop("no_asset", ~log["asset"].isin(register["asset"].dropna()))
    sieve.drop("asset_set_aside", installed.isna())
    day = day_number(time).where(log["dated"], time)
    before = (day < day_number(installed)).where(log["dated"], time < installed)
    sieve.drop("before_installation", before.where(~whole, time + 1 <= installed))
    late = (time >= window.closes).where(log["dated"] | whole, time > window.end)
    early = (time < window.start).where(~whole, time + 1 <= window.start)
    events = sieve.drop("outside_window", early | late).sort_values("time", kind="stable")
    if rules["repeated"] != "keep":
        # Bare years cannot tell a repeated entry from a second event.
        again = events[["asset", "cause"]].assign(day=day).duplicated() & ~events["whole_year"]
        sieve.drop("repeated", again)
    events = sieve.drop("after_end_of_life", time > retired + DAY)

    middle = np.maximum(time, installed.clip(lower=window.start)) + (time + 1).clip(
        None, window.end
    )
    age = (middle / 2).where(whole, time.clip(upper=window.end)) - installed
    events = events.assign(age=age.clip(lower=DAY / 2))
    events = events.assign(ends=~causes.recurs(objects(events["cause"])))
    events = events.sort_values(["age", "ends"], kind="stable")
    last = ~events["asset"].duplicated(keep="last")
    at_retirement = (retired - time <= np.where(whole, 1, 1 / 12))[events.index]
    events["terminal"] = causes.ends_life(objects(events["cause"]), (last & at_retirement).values)
    earlier = events.groupby("asset")["terminal"].cumsum() - events["terminal"]
    return events.loc[sieve.drop("after_end_of_life", earlier > 0).index]


def _refuse(set_aside: pd.DataFrame, rules: Mapping[str, str]) -> None:
    refused = set_aside[set_aside["reason"].map(rules) == "error"]
    faults = [
        f"{source}, rows {listing(rows['row'])}: {REASONS[str(reason)][0]}. Correct them, or set "
        f'the rule for {reason} to "set_aside".'
        for (source, reason), rows in refused.groupby(["source", "reason"])
    ]
    if faults:
        raise InputError("\n".join(faults))


def _records(
    assets: pd.DataFrame, events: pd.DataFrame, window: Window, traits: Traits
) -> pd.DataFrame:
    failures = events[["asset", "age", "cause", "terminal"]].assign(failed=True)
    standing = assets[~assets["asset"].isin(events["asset"][events["terminal"]])]
    age = np.fmin(standing["retired"], window.end) - standing["installed"]
    latest = look_up(standing["asset"], events.groupby("asset")["age"].max())
    age = np.fmax(age.clip(lower=0), latest)
    sightings = standing[["asset"]].assign(age=age, terminal=False, failed=False)
    described = assets[["asset", "installed", *traits.names]].assign(
        retired=assets["retired"] <= window.end
    )
    records = pd.concat([failures, sightings]).merge(described, on="asset")
    entry = (window.start - records["installed"]).clip(lower=0)
    records = records.assign(entry=entry, upper=np.nan, count=1)
    records = records.astype({"age": float, "failed": bool, "terminal": bool})
    return in_order(records[[*HISTORY, "installed", "retired", *traits.names]])

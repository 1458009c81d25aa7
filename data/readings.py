"""Wall thickness or defect depth readings, as one tidy table.

The table has a row for each look at an asset, sorted by asset and time, with lengths in mm:

- `asset`, `time`, and `thickness` or `depth`;
- `status`: "read", "blank" (did not look) or "not detected" (looked and found nothing);
- `noise_sd` and `bias`, where known, and the `tool`;
- `detection_intercept` and `detection_slope`, where the tool could have missed the defect;
- `replaced`, the time at which this life of the asset began, if it is not the first;
- what holds for the whole life: `installed`, `nominal`, `group`, and the user's covariates.
"""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from wearout.data.columns import Columns
from wearout.data.dates import MAX_SPAN
from wearout.data.errors import InputError, ScaleWarning, listing
from wearout.data.labels import canonical, label_index, positions, respell
from wearout.data.merge import Tally, merge_records
from wearout.data.units import millimetres

type Layout = Mapping[str, Any]

_QUALITY = ["noise_sd", "bias", "tool", "detection_intercept", "detection_slope"]
_RESERVED = {"asset", "time", "thickness", "depth", "status", "replaced", "installed", "nominal"}


def group_columns(layout: Layout) -> list[str]:
    """The tidy names of the grouping columns, outermost first. The innermost is `group`."""
    depth = len(layout["group"])
    return [*(f"level{i}" for i in range(1, depth)), "group"][:depth]


def attribute_columns(layout: Layout) -> dict[str, str]:
    """The tidy name of each further column of the user's that holds for a whole life."""
    taken = {*_RESERVED, *_QUALITY, *group_columns(layout)}
    return {name: f"{name} (covariate)" if name in taken else name for name in layout["attributes"]}


def parse_readings(table: Any, layout: Layout) -> pd.DataFrame:
    """The tidy table of a first campaign. `layout` names its columns and gives their units."""
    columns = _open(table, layout)
    return _sorted(_settle_lives(_parse(columns, layout, first=True), layout, columns))


def add_readings(
    old: pd.DataFrame, table: Any, layout: Layout, on_conflict: str
) -> tuple[pd.DataFrame, Tally]:
    """`old` with a later campaign, which need not repeat what is known of each asset."""
    columns, measure = _open(table, layout), layout["measure"]
    new = _parse(columns, layout, first=False)
    old = old.assign(asset=old["asset"].astype("str"))
    for name in old.columns.difference(["status"]):
        if old[name].dtype.kind != "f":
            new[name] = pd.Series(respell(new[name], old[name].dropna().unique()), dtype="str")
        elif new[name].dtype.kind != "f":
            text = pd.to_numeric(new[name], errors="coerce").isna() & new[name].notna()
            columns.fault(text.to_numpy(), name, "is text, but was a number before", "Correct it.")
    columns.raise_faults()
    _check_scales(old, new, measure, columns.source)
    revised = _with_corrected_replacements(old, new, layout, columns, on_conflict)
    both = _settle_lives(pd.concat([revised, new], ignore_index=True), layout, columns, on_conflict)
    held, marked = both.iloc[: len(old)], _marked(both)
    merged, tally = merge_records(
        marked.iloc[: len(old)],
        marked.iloc[len(old) :].set_axis(columns.rows),
        key=["asset", "time", "named tool"],
        values=[measure, "_missed", "_noise", "_bias"],
        on_conflict=on_conflict,
        source=columns.source,
    )
    if not tally.added and not tally.corrected:
        # Rows sent again can still bring news of an asset, such as a corrected group.
        same = (held == old) | (held.isna() & old.isna())
        tally = Tally(0, tally.repeated, int((~same.all(axis=1)).sum()))
    return _sorted(merged[old.columns]), tally


def life_numbers(records: pd.DataFrame) -> np.ndarray:
    """For each row of a tidy table, which life it belongs to, counted from 0 in order."""
    return records.groupby(["asset", "replaced"], dropna=False, sort=False).ngroup().to_numpy()


def _open(table: Any, layout: Layout) -> Columns:
    columns = Columns(table, dayfirst=layout["dayfirst"], decimal=layout["decimal"])
    if not len(columns):
        raise InputError(f"{columns.source} has no rows.")
    return columns


def _parse(columns: Columns, layout: Layout, *, first: bool) -> pd.DataFrame:
    count, units, measure = len(columns), layout["units"], layout["measure"]

    def given(name: str | None) -> bool:
        return name is not None and (first or columns.has(name))

    def flags(key: str) -> np.ndarray:
        return columns.flags(layout[key]) if given(layout[key]) else np.zeros(count, bool)

    def labels(name: str | None) -> pd.Series:
        found = columns.labels(str(name), required=False) if given(name) else [None] * count
        return pd.Series(found, dtype="str")

    def lengths(key: str, **checks: Any) -> np.ndarray:
        value = layout[key]
        if isinstance(value, str) and (key in ("reading", "noise_sd", "bias") or given(value)):
            return columns.lengths(value, units=units, wall=wall, required=False, **checks)
        number = np.nan if value is None or isinstance(value, str | Mapping) else value
        return np.full(count, number) * (wall / 100 if units == "%" else millimetres(units))

    def years(key: str) -> np.ndarray:
        value = layout[key]
        if isinstance(value, str) and (key == "time" or given(value)):
            return columns.years(value, required=False)
        return np.full(count, np.nan if value is None or isinstance(value, str) else value)

    wall = layout["wall"]
    if (units == "%") != (wall is not None):
        raise InputError('`wall`, the thickness in mm, and units="%" go together.')
    if isinstance(wall, str):
        wall = columns.lengths(wall, positive=True)

    asset, time = pd.Series(columns.labels(layout["asset"]), dtype="str"), years("time")
    missing, missed = flags("missing"), flags("not_detected")
    reading = np.where(missing, np.nan, lengths("reading"))
    column = layout["reading"]
    columns.fault(missed & missing, layout["missing"], "is also not detected", "Clear one flag.")
    columns.fault(missed & (reading > 0), column, "has a size, yet is not detected", "Clear one.")
    reading[missed] = np.nan
    read = ~np.isnan(reading)
    if measure == "thickness":
        remedy = "If it stands for no reading, leave it blank or flag it with `missing=`."
        columns.fault(reading <= 0, column, "is not above zero", remedy)
    columns.fault((read | missed) & np.isnan(time), layout["time"], "is blank", "Give the date.")

    tool = labels(layout["tool"])
    if layout["tool"] is not None:
        blank = ((read | missed) & tool.isna()).to_numpy()
        columns.fault(blank, layout["tool"], "names no tool", "Name the tool of each reading.")
    noise, bias = lengths("noise_sd", positive=True), lengths("bias")
    for key, values in (("noise_sd", noise), ("bias", bias)):
        if isinstance(layout[key], str):
            columns.fault(read & np.isnan(values), layout[key], "is blank", "Fill it in.")
    if isinstance(layout["bias"], Mapping):
        scale = wall / 100 if units == "%" else millimetres(units)
        bias = _by_tool(layout["bias"], tool, first) * scale
    elif layout["bias"] is None and layout["tool"] is None:
        bias = np.zeros(count)
    curve = layout["detection"] or [np.nan, np.nan]
    intercept, slope = (
        _by_tool({name: pair[i] for name, pair in curve.items()}, tool, first)
        if isinstance(curve, Mapping)
        else np.full(count, curve[i])
        for i in range(2)
    )
    remedy = "Give `detection=`, the chance that the tool finds a defect of a given depth."
    columns.fault(missed & np.isnan(slope), layout["not_detected"], "has no curve", remedy)

    tidy = {
        "asset": asset,
        "time": time,
        measure: reading,
        "status": pd.Series(np.select([read, missed], ["read", "not detected"], "blank")),
        "noise_sd": np.where(read, noise, np.nan),
        "bias": np.where(read, bias, np.nan),
        "tool": tool,
        "detection_intercept": np.where(read | missed, intercept, np.nan),
        "detection_slope": np.where(read | missed, slope, np.nan),
        "replaced": years("replaced"),
        "installed": years("installed"),
        "nominal": lengths("nominal", minimum=0),
    }
    for name, source in zip(group_columns(layout), layout["group"], strict=True):
        tidy[name] = labels(source)
    for source, name in attribute_columns(layout).items():
        values = columns.covariates([source])[source] if given(source) else np.full(count, np.nan)
        tidy[name] = values if values.dtype.kind == "f" else pd.Series(values, dtype="str")
    columns.raise_faults()
    return pd.DataFrame(tidy)


def _by_tool(values: Mapping[str, float], tool: pd.Series, check: bool) -> np.ndarray:
    if check:
        positions(tool.dropna().unique(), list(values), what="tool")
    folded = {(canonical(name) or "").casefold(): value for name, value in values.items()}
    return tool.str.casefold().map(folded).to_numpy(dtype=float)


def _settle_lives(
    records: pd.DataFrame, layout: Layout, columns: Columns, on_conflict: str = "error"
) -> pd.DataFrame:
    """Put each row in its life, and give every row of a life that life's attributes.

    The last `len(columns)` rows are the user's, and faults are reported against those.
    """
    new = np.arange(len(records)) >= len(records) - len(columns)

    def fault(mask: Any, column: Any, cause: str, remedy: str) -> None:
        columns.fault(np.asarray(mask)[new], column, cause, remedy)

    later = records["replaced"] > records["time"]
    remedy = "Give the date on a row of that day or later, with a blank reading if there is none."
    fault(later, layout["replaced"], "is after the row's own date", remedy)
    records = records.assign(replaced=_latest_replacement(records))
    records.loc[records["replaced"].notna(), "installed"] = records["replaced"]
    life = pd.Series(life_numbers(records))
    in_time = records.sort_values("replaced", na_position="first").index
    required = dict(zip(group_columns(layout), layout["group"], strict=True))
    required |= {tidy: name for name, tidy in attribute_columns(layout).items()}
    for name, source in {**required, **{k: layout[k] for k in ("nominal", "installed")}}.items():
        values = records[name]
        if on_conflict == "replace":
            values = values.where(new | values.where(new).groupby(life).transform("count").eq(0))
        remedy = "It must be the same on all of an asset's rows. To correct an earlier campaign, "
        remedy += 'use on_conflict="replace"; for a new component, give `replaced=`.'
        rounded = values.round(9) if values.dtype.kind == "f" else values
        varies = rounded.groupby(life).transform("nunique") > 1
        fault(varies & values.notna(), source, "differs within one asset", remedy)
        values = values.groupby(life).transform("first")
        records[name] = values[in_time].groupby(records["asset"]).ffill()
        if name in required:
            fault(records[name].isna(), source, "is blank on all of the asset's rows", "Fill it.")

    nominal, installed = records["nominal"].notna(), records["installed"]
    remedy = "Give `installed=`, the date on which the asset had its nominal size."
    fault(nominal & installed.isna(), layout["installed"], "has no installation date", remedy)
    early = (records["time"] < installed) & (records["status"] != "blank")
    remedy = "Correct the date. If the component was renewed, give that date as `replaced=`."
    fault(early, layout["time"], "is before the asset was installed", remedy)
    ancient = records["time"] - installed > MAX_SPAN
    remedy = "Write both as dates, or both as years from one origin."
    fault(ancient, layout["time"], f"is over {MAX_SPAN} years after the installation", remedy)
    anchored = (nominal | (records["status"] == "read")).groupby(life).transform("any")
    remedy = "Give `nominal=` and `installed=` (a defect's nominal depth is 0), or leave it out."
    fault(~anchored, layout["reading"], "belongs to an asset that was never sized", remedy)
    columns.raise_faults()
    return records


def _latest_replacement(records: pd.DataFrame) -> pd.Series:
    events = records[["asset", "replaced"]].dropna().drop_duplicates().sort_values("replaced")
    if events.empty:
        return records["replaced"]
    rows = records[["asset"]].assign(time=records["time"].fillna(np.inf)).sort_values("time")
    found = pd.merge_asof(rows, events, left_on="time", right_on="replaced", by="asset")
    return found["replaced"].set_axis(rows.index)


def _marked(records: pd.DataFrame) -> pd.DataFrame:
    """With what tells two looks apart as columns that are blank when nobody looked."""
    missed = np.where(records["status"] == "not detected", 1.0, np.nan)
    # Two tools at one visit make two looks, but a row that names none could be either.
    unnamed = records["tool"].isna().groupby([records["asset"], records["time"]]).transform("any")
    marks = {"named tool": records["tool"].mask(unnamed.eq(True)), "_missed": missed}
    return records.assign(**marks, _noise=records["noise_sd"], _bias=records["bias"])


def _with_corrected_replacements(
    old: pd.DataFrame, new: pd.DataFrame, layout: Layout, columns: Columns, on_conflict: str
) -> pd.DataFrame:
    """`old`, after any visit that is sent again with another date of replacement."""
    visit = ["asset", "time"]
    known = old.dropna(subset="replaced").drop_duplicates(visit)[[*visit, "replaced"]]
    pairs = new[[*visit, "replaced"]].merge(known, "left", visit, suffixes=("", "_held"))
    differs = (pairs["replaced"] - pairs["replaced_held"]).abs() > 1e-9
    if on_conflict == "error":
        remedy = 'Use on_conflict="replace" to correct it, or "keep_both" if there were two.'
        columns.fault(differs.to_numpy(), layout["replaced"], "differs from that held", remedy)
    if on_conflict != "replace" or not differs.any():
        return old
    dates = pairs[differs].groupby(["asset", "replaced_held"])["replaced"].max()
    corrected = dates.reindex(pd.MultiIndex.from_frame(old[["asset", "replaced"]])).to_numpy()
    # Cleared, so that the new rows' date decides afresh which life each of these is in.
    stale = ~np.isnan(corrected)
    return old.assign(**{name: old[name].mask(stale) for name in ("replaced", "installed")})


def _sorted(records: pd.DataFrame) -> pd.DataFrame:
    """One order whatever the order of input, so that the same records give the same fit."""
    codes, labels = pd.factorize(records["asset"])
    assets = label_index(labels)
    records = records.assign(asset=positions(assets, labels)[codes])
    records = records.sort_values(list(records.columns[:9]), ignore_index=True)
    return records.assign(asset=assets[records["asset"]])


def _check_scales(old: pd.DataFrame, new: pd.DataFrame, measure: str, source: str) -> None:
    if abs(new["time"].median() - old["time"].median()) > MAX_SPAN:
        raise InputError(
            f"The times in {source} are near {new['time'].median():.0f}, but those already held "
            f"are near {old['time'].median():.0f}. Use dates in both, or years from one origin."
        )
    before, after = (table.groupby("asset")[measure].last().dropna() for table in (old, new))
    ratios = (after / before).dropna()
    ratio = ratios.median() if len(ratios) else after.median() / max(before.median(), 1e-9)
    # One or two walls may really have halved, and that must not pass for a change of units.
    tolerated = 1.8 if len(ratios) > 2 and measure == "thickness" else 5.0
    if ratio > tolerated or ratio < 1 / tolerated:
        examples = f" (assets {listing(ratios.index[:3])})" if len(ratios) else ""
        warnings.warn(
            f"The readings in {source} are typically {ratio:.3g} times the earlier ones{examples}. "
            "If they are in other units, say so with `units=`.",
            ScaleWarning,
            stacklevel=5,
        )

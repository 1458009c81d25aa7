"""Assets that a register lists more than once: each date of installation starts a life."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from wearout.data.columns import Columns
from wearout.data.dates import DAY, day_number

#: In years. An asset can be recorded as retired this long after its replacement went in.
OVERLAP = 1.0


def _life_labels(asset: Iterable[str], installed: Iterable[float]) -> list[str]:
    """The labels of lives that are not their asset's present one."""
    return [f"{a} (installed {year:.7g})" for a, year in zip(asset, installed, strict=True)]


def relabelled(lives: pd.DataFrame, labels: pd.Index) -> pd.Index:
    """What `lives` are called among the `labels` of later records, where some may be replaced."""
    if "installed" not in lives:
        return pd.Index(lives["asset"])
    former = pd.Index(_life_labels(lives["asset"], lives["installed"]), dtype="str")
    return former.where(former.isin(labels), lives["asset"].to_numpy())


def count_replaced(register: pd.DataFrame) -> int:
    """How many lives in a register were followed by another."""
    return int(_lives(register)["next"].count())


def check_lives(columns: Columns, register: pd.DataFrame, asset: str, retired: str | None) -> None:
    """Note the rows of one asset that are neither copies of each other nor successive lives."""
    rows = register[~register["excluded"] & register["asset"].notna()]
    distinct = rows.drop(columns=["source", "row"]).drop_duplicates()
    repeated = distinct[distinct["asset"].duplicated(keep=False)]
    unclear = _keys(repeated).duplicated() | repeated["installed"].isna()
    columns.fault(
        register.index.isin(rows.index[rows["asset"].isin(repeated["asset"][unclear])]),
        asset,
        "is listed more than once, with different values",
        "Keep one row or, if it was replaced, give each row its own date of installation.",
    )
    if (lives := _lives(register)).empty:
        return
    following = _keys(register).merge(lives, how="left", on=["asset", "day"])["next"].to_numpy()
    replaced = register.index.isin(rows.index) & ~np.isnan(following)
    columns.fault(
        replaced & (register["retired"].to_numpy() > following + OVERLAP),
        retired,
        "is over a year after another row's installation of the same asset",
        "Correct the date or, if these are two assets, give each a label of its own.",
    )
    unwanted = pd.MultiIndex.from_frame(lives.loc[lives["excluded"], ["asset", "installed"]])
    by_unwanted = pd.MultiIndex.from_arrays([register["asset"], following]).isin(unwanted)
    columns.warn(
        replaced & by_unwanted & register["retired"].isna().to_numpy(),
        asset,
        "was taken as replaced by a later row of that label, which `keep_assets` leaves out",
        "If that row is another asset, delete it or give it a label of its own.",
    )


def split_lives(
    register: pd.DataFrame, log: pd.DataFrame, present: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The register and the log with a label for each life, which retires when the next begins.

    The life under way at `present` keeps the asset's label. An event on the day of a replacement,
    or in its year if either date is a bare year, is the failure that led to it.
    """
    if (lives := _lives(register)).empty:
        return register, log
    begun = (lives["installed"] <= present) | ~lives["asset"].duplicated()
    current = begun & ~(lives["next"] <= present)
    lives["label"] = lives["asset"].where(current, _life_labels(lives["asset"], lives["installed"]))

    events = log[["asset", "time", "whole_year", "dated"]].reset_index(names="event")
    events = events.dropna(subset="time").merge(lives, on="asset")
    time, following = events["time"], events["next"]
    same_year = np.floor(time) == np.floor(following)
    vague = events["whole_year"] | bool((register["installed"].dropna() % 1 == 0).all())
    same_day = events["dated"] & (day_number(time) == day_number(following))
    events = events[~(time > following) | (vague & same_year) | same_day]
    events = events.sort_values("installed").drop_duplicates("event")
    log = log.assign(
        asset=events.set_index("event")["label"].reindex(log.index).fillna(log["asset"])
    )

    found = _keys(register).merge(lives, how="left", on=["asset", "day"]).set_axis(register.index)
    counted = events[(events["time"] <= present) & ~log["excluded"][events["event"]].to_numpy()]
    last_event = found["label"].map(counted.groupby("label")["time"].max())
    succeeded = found["next"].mask(last_event > found["next"], last_event)
    return register.assign(
        asset=found["label"].fillna(register["asset"]),
        retired=np.fmin(register["retired"], succeeded),
    ), log


def match_lives(
    held: pd.DataFrame, sent: pd.DataFrame, ended: pd.Series, end: float
) -> pd.DataFrame:
    """For each row `sent` for a register, the `life` that it tells of, and if that is `in_doubt`.

    A life is the number of its day of installation. A row with a new date starts a life if the
    asset's last one was seen up to then: it had `ended` (by asset), or the records did, at `end`.
    So does one sent together with all the lives `held`. Any other could be a correction, and is
    matched to the life nearest in date.
    """
    old = _keys(held).assign(held=held["installed"], retired=held["retired"]).dropna(subset="asset")
    new = _keys(sent).assign(installed=sent["installed"])
    known, asked = (pd.MultiIndex.from_frame(keys[["asset", "day"]]) for keys in (old, new))
    last = old.sort_values("held").drop_duplicates("asset", keep="last").set_index("asset")
    began, over = (
        new["asset"].map(years) for years in (last["held"], np.fmin(last["retired"], ended))
    )
    installed = new["installed"]
    over = np.fmin(over.mask(installed % 1 == 0, np.floor(over)) - DAY, end)
    renews = (installed > began) & (began <= end) & (installed >= over)

    pairs = new[~asked.isin(known) & ~renews].reset_index(names="sent")
    pairs = pairs.merge(old[~known.isin(asked)], on="asset", suffixes=("", "_held"))
    pairs["gap"] = (pairs["installed"] - pairs["held"]).abs()
    nearest = pairs.sort_values(["gap", "held"], ascending=[True, False]).drop_duplicates("sent")
    nearest = nearest.set_index("sent")
    life = new["day"].copy()
    life[nearest.index] = nearest["day_held"]
    return pd.DataFrame({"life": life, "in_doubt": nearest["gap"].reindex(new.index).notna()})


def _keys(register: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame({"asset": register["asset"], "day": day_number(register["installed"])})


def _lives(register: pd.DataFrame) -> pd.DataFrame:
    """In order, the lives of the assets that have several, each with the start of the `next`."""
    lives = _keys(register).assign(installed=register["installed"], excluded=register["excluded"])
    lives = lives[lives["asset"].duplicated(keep=False)].dropna()
    lives = lives.sort_values(["day", "excluded"]).drop_duplicates(["asset", "day"])
    lives = lives[lives["asset"].duplicated(keep=False)]
    return lives.assign(next=lives.groupby("asset")["installed"].shift(-1))

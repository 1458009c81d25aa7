"""Each asset's records as a sequence of steps, and the check that they could have happened."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from wearout.data.errors import InputError, listing
from wearout.data.ratings import MAX_AGE, MOMENT, Ratings
from wearout.models.markov.scales import Emission, Scales

# What comes first on one date. A best grade on the day of work describes the result of the work.
_INSTALLED, _REPAIRED, _FOUND, _RENEWED, _LEFT = range(5)


@dataclass(frozen=True)
class Steps:
    """Steps in order of `asset` (a position) and `time`. The other arrays are (step, 2).

    A step either sets ratings to the ranks in `reset` (−1 leaves one alone), at once, or lets time
    pass and then sees the ratings in `code`, which are those of the rows `record` (−1 for none). A
    `probe` sees nothing, and asks for the distribution of the state given the steps before it.
    """

    asset: np.ndarray
    time: np.ndarray
    probe: np.ndarray
    reset: np.ndarray
    code: np.ndarray
    record: np.ndarray

    @cached_property
    def first(self) -> np.ndarray:
        return np.diff(self.asset, prepend=-1) != 0

    @cached_property
    def gap(self) -> np.ndarray:
        """The years that pass in each step, rounded so that equal gaps are seen to be equal."""
        gap = np.maximum(np.diff(self.time, prepend=0).round(10), 0)
        return np.where(self.first | (self.reset >= 0).any(axis=1), 0.0, gap)

    @cached_property
    def unknown_start(self) -> np.ndarray:
        """The assets whose histories start in a state that is not wholly known."""
        return self.asset[self.first & (self.reset < 0).any(axis=1)]

    def _take(self, index: np.ndarray) -> Steps:
        return Steps(*(getattr(self, field.name)[index] for field in dataclasses.fields(self)))

    def of(self, assets: np.ndarray) -> Steps:
        return self._take(np.flatnonzero(np.isin(self.asset, assets)))

    def probed(self, before: np.ndarray, asset: np.ndarray, time: np.ndarray) -> Steps:
        """With a probe of each `asset` at its `time`, put in `before` each of those steps."""
        values: dict[str, Any] = {"asset": asset, "time": time, "probe": True}
        values |= {"reset": -1, "code": 0, "record": -1}
        arrays = {n: np.insert(getattr(self, n), before, v, axis=0) for n, v in values.items()}
        return Steps(**arrays)

    def probed_at(self, times: np.ndarray) -> Steps:
        """With a probe of every asset at each of the increasing `times`."""
        heads = np.flatnonzero(self.first)
        past = np.add.reduceat(self.time[:, None] <= times + MOMENT, heads, axis=0)
        time = np.maximum(times, self.time[heads, None])
        before = heads[:, None] + np.maximum(past, 1)
        return self.probed(before.ravel(), np.repeat(self.asset[heads], len(times)), time.ravel())

    def bounds(self, emission: np.ndarray, shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and highest ranks after each step, given the ratings up to the next probe."""
        low, high = (bound[self.code] for bound in _support(emission))
        was_set = self.reset >= 0
        low = np.where(was_set, self.reset, low)
        high = np.where(was_set, self.reset, np.minimum(high, np.add(shape, -1)))
        life = np.cumsum(was_set | self.first[:, None], axis=0) * max(shape)
        low = np.maximum.accumulate(low + life, axis=0) - life
        life += np.cumsum(np.roll(self.probe, 1))[:, None] * max(shape)
        return low, np.minimum.accumulate((high + life)[::-1], axis=0)[::-1] - life


def _support(emission: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and highest true rank that each code allows; low > high if it allows none."""
    rank, size = np.arange(emission.shape[1]), emission.shape[1]
    return np.where(emission > 0, rank, size).min(1), np.where(emission > 0, rank, -1).max(1)


def events(ratings: Ratings, scales: Scales, emission: Emission, repairs: bool) -> pd.DataFrame:
    """The records by asset, rating and time, each with its `phase` within its date and its `code`.

    `low` and `high` bound the true rank. With `repairs`, an exact rating that is better than the
    last is a repair.
    """
    records = ratings.records
    table = pd.DataFrame(
        {
            "asset": pd.Index(ratings.assets["asset"]).get_indexer(records["asset"]),
            "rating": pd.Index(scales.names).get_indexer(records["rating"]),
            "time": records["time"].round(9),
            "rank": records["rank"],
            "work": records["event"] != "rated",
        }
    )
    table["code"] = emission.offset[records["technique"], table["rating"]] + table["rank"]
    low, high = (np.where(table["work"], 0, b[table["code"]]) for b in _support(emission.typical))
    renewed = table.groupby(["asset", "rating", "time"])["work"].transform("any")
    phase = np.select([table["work"], renewed & (table["rank"] == 0)], [_RENEWED, _LEFT], _FOUND)
    table = table.assign(low=low, high=high, phase=phase)
    table = table.sort_values(["asset", "rating", "time", "phase", "rank"])
    table["exact"] = (table["low"] == table["rank"]) & (table["high"] == table["rank"])
    if repairs:
        exact = table[table["exact"]]
        risen = (exact.groupby(["asset", "rating"])["rank"].diff() < 0) & ~exact["work"]
        table.loc[exact.index[risen], "phase"] = _REPAIRED
    return table


def count_repairs(table: pd.DataFrame) -> int:
    return int((table["phase"] == _REPAIRED).sum())


def check_histories(
    ratings: Ratings, table: pd.DataFrame, columns: list[str], yearly: bool
) -> None:
    """Raise an InputError for every record among these `events` that the model cannot explain."""
    opens = table[["asset", "rating"]].diff().ne(0).any(axis=1)
    life = (opens | table["phase"].isin([_REPAIRED, _RENEWED])).cumsum()
    installed = ratings.assets["installed"].to_numpy()[table["asset"]]
    age = table["time"] - np.fmin(installed, table.groupby("asset")["time"].transform("min"))
    earliest = np.fmin(ratings.assets["installed"].min(), table["time"].min())
    at_once = table.groupby([life, "time"])
    clash = at_once["low"].transform("max") > at_once["high"].transform("min")
    void = table["low"] > table["high"]
    checks = [
        (
            ~clash & (table["high"] < table["low"].where(~void, 0).groupby(life).cummax()),
            "is better than an earlier rating, with no work recorded between them",
            'If inspectors can differ, set `misclassification` to "learn" or to the chance of a '
            'wrong grade. If work goes unrecorded, set rises="repair".',
        ),
        (
            clash & ~void,
            "gives one asset different grades at the same time",
            "Correct them, or allow for inspectors' errors with `misclassification`.",
        ),
        (
            void,
            "is a grade that the `misclassification` matrix never gives",
            "Correct the one or the other.",
        ),
        (
            (np.abs(table["time"] - installed) < MOMENT) & (table["low"] > 0) & ~void,
            "is below the best grade at the very time of installation",
            "Give exact dates, allow `misclassification`, or leave that installation blank.",
        ),
        (
            table["time"] < installed - MOMENT,
            "is dated before the installation",
            "Correct one of the two dates.",
        ),
        (
            (table["time"] - earliest > MAX_AGE) | (table["time"].max() - table["time"] > MAX_AGE),
            f"is over {MAX_AGE} years from another record or an installation",
            "Give all times in years from one origin. `installed` is 0 only where they are ages.",
        ),
        (
            yearly & (np.abs(age - age.round()) > MOMENT),
            "is not a whole number of years after the asset's history starts",
            'Round the times to whole years, or use transitions="continuous".',
        ),
    ]
    faults = []
    for mask, cause, remedy in checks:
        for rating, bad in table[mask].groupby("rating"):
            found = ratings.records.loc[bad.index]
            rows = found["row"].dropna().infer_objects().sort_values(key=_in_order)
            where = f"rows {listing(rows)}" if len(rows) else "with the fit's earlier records"
            asset, time = found.iloc[0][["asset", "time"]]
            faults.append(
                f"{ratings.source}, column {columns[rating]!r}, {where}: {cause} (such as asset "
                f"{asset} at {time:.6g}). {remedy}"
            )
    if faults:
        raise InputError("\n".join(faults))


def _in_order(rows: pd.Series) -> pd.Series:
    return rows if rows.dtype.kind in "if" else rows.map(str)


def make_steps(table: pd.DataFrame, installed: np.ndarray, single: bool) -> Steps:
    """The steps of these `events`, where `installed` is by asset and NaN if unknown."""
    key = ["asset", "time", "phase", "turn"]
    table = table.assign(turn=table.groupby(["asset", "rating", "time", "phase"]).cumcount())
    resets = table["phase"].isin([_REPAIRED, _RENEWED]).to_numpy()
    laid = np.flatnonzero(np.isfinite(installed))
    starts = pd.DataFrame({"asset": laid, "time": installed[laid].round(9), "phase": _INSTALLED})
    # Work on one rating needs a step before it, to bring the other up to its date.
    waits = table.loc[resets, key].assign(phase=lambda work: work["phase"] - 0.5)
    keys = pd.concat([table[key], starts.assign(turn=0), waits], ignore_index=True)
    step = keys.groupby(key).ngroup().to_numpy()
    head = np.unique(step, return_index=True)[1]

    reset, record = np.full((2, len(head), 2), -1)
    code, exact = np.zeros_like(reset), np.zeros_like(reset, dtype=bool)
    place = step[: len(table)], table["rating"].to_numpy()
    reset[place] = np.where(resets, table["rank"], -1)
    reset[step[len(table) : len(table) + len(laid)]] = 0
    code[place] = np.where(resets, 0, table["code"])
    record[place] = np.where(resets, -1, table.index)
    exact[place] = table["exact"]
    if single:
        reset[:, 1], exact[:, 1] = np.minimum(reset[:, 0], 0), True
    asset, time = keys["asset"].to_numpy()[head], keys["time"].to_numpy()[head]
    steps = Steps(asset, time, np.zeros(len(head), dtype=bool), reset, code, record)
    needless = (keys["phase"].to_numpy()[head] % 1 > 0) & np.roll((reset >= 0).all(axis=1), -1)
    steps, exact = steps._take(~needless), exact[~needless]

    # If every first visit settles the whole state, those visits are taken as given.
    opening = steps.first & (steps.reset < 0).any(axis=1)
    if exact[opening].all():
        rank = table["rank"].reindex(steps.record[opening].ravel(), fill_value=0)
        steps.reset[opening] = rank.to_numpy().reshape(-1, 2)
        steps.code[opening], steps.record[opening] = 0, -1
    return steps

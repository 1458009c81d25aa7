"""The records simulated afresh, with each asset watched for as long as it really was."""

from __future__ import annotations

import numpy as np
import pandas as pd

from wearout.data.lifetime_terms import in_order
from wearout.models.base import OutsizedError
from wearout.models.draws import Draws, blocks
from wearout.models.hazards.lives import Hazards, Lives
from wearout.models.hazards.prospects import Future, Prospects

#: The most failures for each asset, on average, that simulated records may have.
MOST_FAILURES_EACH = 200


def replicate_counts(
    draws: Draws, lives: Lives, window_end: np.ndarray | None, rng: np.random.Generator
) -> np.ndarray:
    """The number of failures of each life, summed over its count: (draw, life)."""
    member = np.repeat(np.arange(len(lives)), lives.count)
    first = np.cumsum(lives.count) - lives.count
    counts = np.empty((draws.size, len(lives)), dtype=np.int64)
    for part in blocks(draws.size, len(member) * len(lives.terminal)):
        future = _future(draws.take(part), lives, member, window_end, rng)
        counts[part] = np.add.reduceat(future.counts.sum(axis=-1), first, axis=1)
    return counts


def simulate_records(
    draw: Draws,
    lives: Lives,
    rows: pd.DataFrame,
    causes: pd.Index,
    window_end: np.ndarray | None,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Tidy records under one draw, from a row of each life. Every age and cause is known."""
    member = np.repeat(np.arange(len(lives)), lives.count)
    future = _future(draw, lives, member, window_end, rng)
    if (total := future.counts.sum()) > MOST_FAILURES_EACH * len(member):
        raise OutsizedError(f"These parameters give {total:,} failures, too many to hold.")
    rows = rows.iloc[member].assign(count=1, upper=np.nan)
    if len(member) > len(lives):
        rows["asset"] += "/" + (rows.groupby("asset").cumcount() + 1).astype(str).to_numpy()
    cell, age = future.ages(rng)
    _, life, cause = np.unravel_index(cell, future.counts.shape)
    names, terminal = causes.astype(str)[cause], lives.terminal[cause]
    failures = rows.iloc[life].assign(age=age, failed=True, cause=names, terminal=terminal)
    sightings = rows.assign(age=future.end[0], failed=False, cause=None, terminal=False)
    return in_order(pd.concat([failures, sightings[~future.ended[0]]]))


def _future(
    draws: Draws,
    lives: Lives,
    member: np.ndarray,
    window_end: np.ndarray | None,
    rng: np.random.Generator,
) -> Future:
    hazards, entry = Hazards.of(draws, lives.features.take(member)), lives.entry[member]
    entering = hazards.given(hazards.cumulative(entry) @ lives.terminal)
    if window_end is None:
        years = _follow_up(lives, member, draws.size, rng)
    else:
        years = (np.where(lives.ended, window_end, lives.exit) - lives.entry)[member]
    return Prospects(entering, entry, lives.terminal).simulate(years, rng)


def _follow_up(lives: Lives, member: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """How long each asset would have been watched, had it not failed: (draw, member).

    A table does not say this of those that did fail. For them it is drawn from the Kaplan-Meier
    estimate of the time to censoring, given that it is longer than the time to their failure.
    """
    spell = lives.exit - lives.entry
    pending = lives.failures.take(lives.pending)
    spell[pending.life] = pending.upper - lives.entry[pending.life]
    times, which = np.unique(spell, return_inverse=True)
    leaving, censored = (np.bincount(which, w) for w in (lives.count, lives.count * ~lives.ended))
    at_risk = np.cumsum(leaving[::-1])[::-1] - (leaving - censored)
    remaining = np.cumprod(1 - censored / np.maximum(at_risk, 1))
    # Where the longest spell ends in a failure, some assets are watched until they fail.
    longest = np.inf if lives.terminal.all() else times[-1]
    chance = np.append(1.0, remaining)[which[member]] * rng.random((size, len(member)))
    drawn = np.append(times, longest)[np.searchsorted(-remaining, -chance)]
    return np.where(lives.ended[member], np.maximum(drawn, spell[member]), spell[member])

"""How new records look to the fit that has not seen them."""

from __future__ import annotations

import dataclasses

import numpy as np
import pandas as pd
from scipy.special import betainc, gammainc

from wearout.models import scores
from wearout.models.draws import Draws
from wearout.models.hazards.likelihood import log_likelihood
from wearout.models.hazards.lives import Hazards, Lives
from wearout.models.hazards.stock import Stock

#: Each draw gives futures until there are this many.
FUTURES = 200


def score_counts(
    draws: Draws,
    before: Stock,
    after: Lives,
    window_end: np.ndarray | None,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """The number of each asset's failures since `before`, against those forecast.

    An asset that failed for good would have been watched until the age `window_end`. Without that
    the count has no forecast, and `expected` is the cumulative hazard, whose sum should match the
    failures. A row with a count is scored as one of its assets.

    The log score is that of the whole later history, with its ages and causes. The p-value doubles
    the smaller tail of the count: it is exact where all causes are recurrent, and for a terminal
    failure it is twice the chance of failing so soon.
    """
    after = dataclasses.replace(after, features=before.lives.features)
    reach = after.exit.copy()
    pending = after.failures.take(after.pending)
    reach[pending.life] = pending.upper
    years = watched = np.maximum(reach - before.age, 0)
    if window_end is not None:
        watched = np.where(after.ended, np.maximum(window_end - before.age, 0), years)
    count = np.bincount(after.failures.life, minlength=len(after)) - before.lives.seen
    draws = draws.take(np.tile(np.arange(draws.size), -(-FUTURES // draws.size)))
    fresh, tables = np.flatnonzero(years > 0), []
    for part, some in before.take(fresh).parts(draws.size):
        at, own = fresh[part], some.prospects(draws)
        seen, hazards = np.maximum(count[at], 0), Hazards.of(draws, some.lives.features)
        mean = own.exposure(years[at]).sum(axis=-1)
        at_least, above = (_at_least(n, mean, own.hazards.variance) for n in (seen, seen + 1))
        gain = log_likelihood(hazards, after.take(at)) - log_likelihood(hazards, some.lives)
        futures = own.simulate(watched[at], rng).counts.sum(axis=-1)
        table = {
            "asset": some.labels,
            "years": years[at],
            "observed": seen,
            "expected": futures.mean(axis=0),
            "crps": scores.crps(futures, seen),
            "log_score": scores.log_mean(gain),
            "below": (futures < seen).mean(axis=0),
            "at_most": (futures <= seen).mean(axis=0),
            "p_value": np.minimum(1, 2 * np.minimum(at_least, 1 - above)),
        }
        if window_end is None and after.terminal.any():
            table |= {"expected": mean.mean(axis=0), "crps": np.nan}
            table |= {"below": np.nan, "at_most": np.nan}
        tables.append(pd.DataFrame(table))
    return pd.concat(tables, ignore_index=True) if tables else scores.none_scored()


def _at_least(count: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The posterior mean chance of `count` or more, for a Poisson count with a gamma frailty."""
    chance = np.ones(len(count))
    some = count > 0
    mean, variance = mean[:, some], np.broadcast_to(variance, mean.shape)[:, some]
    if variance.any():
        variance = np.maximum(variance, 1e-9)
        tail = betainc(count[some], 1 / variance, variance * mean / (1 + variance * mean))
    else:
        tail = gammainc(count[some], mean)
    chance[some] = tail.mean(axis=0)
    return chance

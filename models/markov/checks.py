"""The records against what the model expects of them."""

from __future__ import annotations

import numpy as np
import pandas as pd

from wearout.models import scores
from wearout.models.draws import Draws, blocks
from wearout.models.markov.fleet import Fleet
from wearout.models.markov.lives import summarise
from wearout.models.markov.simulation import simulate


def prevalence(fleet: Fleet, draws: Draws, width: float, rng: np.random.Generator) -> pd.DataFrame:
    steps, scales = fleet.steps, fleet.scales
    step, rating = np.nonzero(steps.record >= 0)
    rows = steps.record[step, rating]
    # A rating's clock starts with the history, and again whenever that rating is renewed.
    restarts = steps.first[:, None] | (steps.reset >= 0)
    origin = np.maximum.accumulate(restarts * np.arange(len(restarts))[:, None], axis=0)
    years = steps.time[step] - steps.time[origin[step, rating]]
    bands, band = np.unique(
        np.column_stack([rating, np.floor(years / width + 1e-9)]), axis=0, return_inverse=True
    )
    size, counts = max(scales.shape), np.bincount(band.ravel())

    def shares(ranks: np.ndarray) -> np.ndarray:
        found = np.bincount(band.ravel() * size + ranks[rows], minlength=len(bands) * size)
        return found / np.repeat(counts, size)

    parts = blocks(draws.size, len(fleet.ratings.records))
    replicas = [shares(one) for part in parts for one in simulate(fleet, draws.take(part), rng)]
    expected = summarise(np.array(replicas))
    which, rank = np.repeat(bands[:, 0].astype(int), size), np.tile(np.arange(size), len(bands))
    labels = [dict(enumerate(scales.labels(name))) for name in scales.names]
    table = pd.DataFrame(
        {
            "rating": np.array(scales.names)[which],
            "years": np.repeat(bands[:, 1] * width, size),
            "grade": np.array([labels[r].get(k) for r, k in zip(which, rank, strict=True)], object),
            "ratings": np.repeat(counts, size),
            "observed": shares(fleet.ratings.records["rank"].to_numpy()),
            "expected": expected["mean"],
            "q05": expected["q05"],
            "q95": expected["q95"],
        }
    )
    return table.dropna(subset="grade").infer_objects().reset_index(drop=True)


def score(fleet: Fleet, draws: Draws, fresh: np.ndarray) -> pd.DataFrame:
    """Each `fresh` rating, as its rank from 0 for the best, against its forecast.

    At one visit the second rating is forecast given the first, so the log scores add up to that of
    the visit. Ratings that the likelihood takes as given are not scored, nor is a first visit.
    """
    steps, scales = fleet.steps, fleet.scales
    if "entry_weight" not in draws:
        steps = steps.of(np.setdiff1d(steps.asset, steps.unknown_start))
    new = np.append(fresh, False)[steps.record] & ~steps.first[:, None]
    if not len(at := np.flatnonzero(new.any(axis=1))):
        return scores.none_scored()
    new, code = new[at], steps.code[at]
    rank = np.append(fleet.ratings.records["rank"].to_numpy(), 0)[steps.record[at]]
    # Code 0 sees nothing. The codes of one technique's grades follow one another.
    given = [np.where(new[:, 1], 0, code[:, 1]), code[:, 0]]
    options = [new[:, [r]] * ((code - rank)[:, [r]] + np.arange(scales.shape[r])) for r in (0, 1)]
    chances = [np.zeros(one.shape) for one in options]
    for part, states in fleet.filtered(draws, steps.probed(at, steps.asset[at], steps.time[at])):
        table = fleet.emissions(draws.take(part))
        joint = states.reshape(len(table), len(at), *scales.shape)
        for r, own in enumerate((joint, joint.swapaxes(2, 3))):
            margin = np.einsum("dvis,dvs->dvi", own, table[:, given[r], : own.shape[3]])
            chances[r] += np.einsum("dvi,dvki->vk", margin, table[:, options[r], : own.shape[2]])

    tables = []
    for r, name in enumerate(scales.names):
        rows, ranks = at[new[:, r]], rank[new[:, r], r]
        forecast = chances[r][new[:, r]]
        forecast /= np.maximum(forecast.sum(axis=1, keepdims=True), 1e-300)
        labels = {"asset": fleet.labels[steps.asset[rows]], "time": steps.time[rows]}
        labels |= {"rating": name, "grade": np.array(scales.labels(name), object)[ranks]}
        tables.append(pd.DataFrame(labels | scores.of_chances(forecast, ranks), rows))
    return pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)

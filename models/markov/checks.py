"""The records against what the model expects of them."""

from __future__ import annotations

import numpy as np
import pandas as pd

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
    """Each visit that holds a `fresh` record, against its forecast from the asset's earlier ones.

    Ratings that the likelihood takes as given are not scored, nor is a history's first visit.
    """
    steps, scales = fleet.steps, fleet.scales
    if "entry_weight" not in draws:
        steps = steps.of(np.setdiff1d(steps.asset, steps.unknown_start))
    new = np.append(fresh, False)[steps.record] & ~steps.first[:, None]
    at = np.flatnonzero(new.any(axis=1))
    new, code = new[at], steps.code[at]
    rank = np.append(fleet.ratings.records["rank"].to_numpy(), 0)[steps.record[at]]
    # Under each draw: the chance of the visit, that of its old part, and each rating's two tails.
    sums = np.zeros((6, len(at)))
    if len(at):
        probed = steps.probed(at, steps.asset[at], steps.time[at])
        for part, chances in fleet.filtered(draws, probed):
            table = fleet.emissions(draws.take(part))
            running = np.cumsum(table, axis=1)
            joint = chances.reshape(len(table), len(at), *scales.shape)
            for n, codes in enumerate((code, np.where(new, 0, code))):
                first, second = (table[:, codes[:, r], : scales.shape[r]] for r in (0, 1))
                sums[n] += np.einsum("dvis,dvi,dvs->v", joint, first, second)
            for r in (0, 1):
                margin, size = joint.sum(axis=3 - r), scales.shape[r]
                below = running[:, code[:, r] - 1] - running[:, code[:, r] - rank[:, r] - 1]
                sums[2 + r] += np.einsum("dvk,dvk->v", margin, below[..., :size])
                sums[4 + r] += np.einsum("dvk,dvk->v", margin, table[:, code[:, r], :size])
    better, equal = sums[2:4].T / draws.size, sums[4:].T / draws.size
    tail = np.where(new, np.minimum(better + equal, 1 - better), 1).min(axis=1)

    visits = pd.DataFrame({"asset": fleet.labels[steps.asset[at]], "time": steps.time[at]})
    for r, name in enumerate(scales.names):
        grades = pd.array(scales.labels(name))
        visits[f"{name}_grade"] = grades.take(np.where(new[:, r], rank[:, r], -1), allow_fill=True)
    with np.errstate(divide="ignore"):
        visits["log_score"] = np.log(sums[0] / sums[1])
    visits["p_value"] = np.clip(2 * new.sum(axis=1) * tail, 0, 1)
    return visits

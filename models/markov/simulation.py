"""The records simulated afresh: the same visits and the same work, with new grades."""

from __future__ import annotations

import math

import numpy as np

from wearout.models.draws import Draws
from wearout.models.kernel import compiled
from wearout.models.markov.fleet import Fleet
from wearout.models.markov.outlook import pick
from wearout.models.markov.series import new_chain, set_hazards


def simulate(fleet: Fleet, draws: Draws, rng: np.random.Generator) -> np.ndarray:
    """The recorded rank in each row of the records: (draw, record).

    Rows that the likelihood takes as given keep their ranks.
    """
    steps, scales, records = fleet.steps, fleet.scales, fleet.ratings.records
    kinds = np.arange(len(fleet.kind_terms))
    form, kind = (*scales.shape, fleet.yearly), fleet.kind[steps.asset]
    seen = steps.record >= 0
    rows = steps.record[seen]
    rating = np.nonzero(seen)[1]
    offset, size = (
        steps.code[seen] - records["rank"].to_numpy()[rows],
        np.take(scales.shape, rating),
    )
    simulated = np.tile(records["rank"].to_numpy(np.int8), (draws.size, 1))
    multipliers, entries = fleet.multipliers(draws), fleet.entries(draws)
    exact = np.isin(fleet.emission.typical, (0, 1)).all() and fleet.events["exact"].all()
    for n, emission in enumerate(fleet.emissions(draws)):
        start = np.full(len(kind), -1)
        start[steps.first] = rng.choice(len(entries[n]), len(fleet.labels), p=entries[n])
        base = fleet.kind_hazards(draws.take(slice(n, n + 1)), kinds)[0]
        seed = int(rng.integers(2**32))
        rank = _walk(base, multipliers[n], form, kind, start, steps.gap, steps.reset, seed)[seen]
        if not exact:
            recorded = np.arange(max(scales.shape))
            codes = np.where(recorded < size[:, None], offset[:, None] + recorded, 0)
            rank = pick(emission[codes, rank[:, None]] * (codes > 0), rng)
        simulated[n, rows] = rank
    return simulated


@compiled
def _walk(
    base: np.ndarray,
    multiplier: np.ndarray,
    form: tuple[int, int, bool],
    kind: np.ndarray,
    start: np.ndarray,
    gap: np.ndarray,
    reset: np.ndarray,
    seed: int,
) -> np.ndarray:
    """The true ranks after each step. `start` is a state at a history's first step, and else −1."""
    np.random.seed(seed)  # noqa: NPY002 (Numba's own generator, one for each thread)
    height, width, yearly = form
    chain = new_chain(height, width, np.bool_(False))
    hazard, ranks = chain[0], np.empty((len(gap), 2), np.int64)
    i = s = 0
    for step in range(len(gap)):
        if start[step] >= 0:
            set_hazards(chain, base[kind[step]], multiplier)
            i, s = divmod(start[step], width)
        if yearly:
            for _ in range(int(gap[step] + 0.5)):
                j, v = i, s
                clock = _wait(hazard[0, i * width + s])
                while clock < 1:
                    j += 1
                    clock += _wait(hazard[0, j * width + s])
                clock = _wait(hazard[1, i * width + s])
                while clock < 1:
                    v += 1
                    clock += _wait(hazard[1, i * width + v])
                i, s = j, v
        else:
            left = gap[step]
            while left > 0:
                down, across = _wait(hazard[0, i * width + s]), _wait(hazard[1, i * width + s])
                left -= min(down, across)
                if left > 0:
                    i, s = (i + 1, s) if down < across else (i, s + 1)
        ranks[step, 0] = i = reset[step, 0] if reset[step, 0] >= 0 else i
        ranks[step, 1] = s = reset[step, 1] if reset[step, 1] >= 0 else s
    return ranks


@compiled
def _wait(hazard: float) -> float:
    return -math.log1p(-np.random.random()) / hazard if hazard > 0 else np.inf  # noqa: NPY002

"""The saving from inspecting just one asset, worked out with little Monte Carlo error.

A campaign's value is nearly the sum of these. So a search can take the noise out of its own rough
figures for the parts, and with it most of the noise in its figure for the whole.
"""

from __future__ import annotations

import numpy as np
from scipy.special import softmax

from wearout.decision.dilemma import Dilemma
from wearout.decision.preposterior import distinct_results, imagine, log_densities
from wearout.models.seam import Trial

#: This many results are imagined, and put in order. At most `KEPT`, evenly spaced, are followed up.
IMAGINED, KEPT = 40_000, 400


def saving_alone(trial: Trial, draws: int, dilemma: Dilemma, seed: int) -> float:
    """The saving that a trial over `draws` draws is expected to make on its own asset."""
    results = imagine(trial, draws, IMAGINED, seed)
    columns = results.reshape(len(results), -1).T
    order = np.lexsort(columns[::-1])
    starts = np.flatnonzero(np.r_[True, np.diff(columns[:, order]).any(axis=0)])
    if len(starts) > KEPT:
        starts = np.arange(KEPT) * IMAGINED // KEPT
    sizes = np.diff(starts, append=IMAGINED)
    distinct, which = distinct_results(results[order[starts + sizes // 2]])

    weights = softmax(log_densities(trial, distinct, draws), axis=1)
    believed = np.einsum("rs,rsao->rao", weights, trial.outlook(distinct))
    # Whether an asset waits for the results depends on a mean over them, so each must count fairly.
    even = np.repeat(which, np.ceil(sizes * 2 * KEPT / IMAGINED).astype(int))
    chance = (np.bincount(which, sizes) / np.bincount(even))[even] / IMAGINED
    return float(chance @ dilemma.take(trial.assets).choose(believed[even]).expected[:, 0])

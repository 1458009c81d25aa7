"""The saving from inspecting just one asset, worked out with little Monte Carlo error.

A campaign's value is nearly the sum of these. So a search can take the noise out of its own rough
figures for the parts, and with it most of the noise in its figure for the whole.
"""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr, softmax

from wearout.decision.dilemma import Dilemma
from wearout.decision.preposterior import imagine, log_densities
from wearout.models.seam import Trial

#: This many results are imagined, and put in order. One from each of some `STRATA` is followed up.
IMAGINED, STRATA = 200_000, 300


def saving_alone(trial: Trial, draws: int, dilemma: Dilemma, seed: int) -> float:
    """The saving that a trial over `draws` draws is expected to make on its own asset."""
    results, chances = _strata(imagine(trial, draws, IMAGINED, seed))
    weights = softmax(log_densities(trial, results, draws), axis=1)
    believed = np.einsum("rs,rsao->rao", weights, trial.outlook(results))
    choices = dilemma.take(trial.assets).choose(believed, chances=chances)
    return float(chances @ choices.expected[:, 0])


def _strata(results: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A few results that stand for them all, and their chances.

    A common result stands for itself. The rest are cut finest in the tails, since all the value of
    an inspection can lie in its rarest results.
    """
    columns = results.reshape(len(results), -1).T
    order = np.lexsort(columns[::-1])
    starts = np.flatnonzero(np.r_[True, np.diff(columns[:, order]).any(axis=0)])
    sizes = np.diff(starts, append=len(order))
    common = (sizes > len(order) / STRATA) | (len(starts) <= STRATA)
    rest = order[~np.repeat(common, sizes)]
    edges = np.unique(np.round(len(rest) * ndtr(np.r_[-9, np.linspace(-4.5, 4.5, STRATA), 9])))
    middles = rest[((edges[:-1] + edges[1:]) // 2).astype(int)]
    chances = np.r_[sizes[common], np.diff(edges)] / len(order)
    return results[np.r_[order[starts[common]], middles]], chances

"""Smooth functions of some predictors, scaled so that a ridge penalty charges for roughness."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from itertools import combinations, product
from math import prod

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

#: Up to this many predictors, each is also tried alone, and all may interact.
FEW = 3


@dataclass(frozen=True)
class Basis:
    """`columns` is (draw, column), the first all ones. `models` list columns, simplest first."""

    columns: np.ndarray
    models: list[np.ndarray]


def curves(values: np.ndarray, count: int) -> np.ndarray:
    """A straight line in one predictor, then ever faster waves: (draw, at most `count`).

    The waves are cosines in the predictor's normal scores, so skew does no harm. The k-th has
    height 1 / k², which makes a ridge penalty like that of a cubic smoothing spline.
    """
    ranks = rankdata(values)
    count = min(count, len(np.unique(ranks)) - 1)
    if not count:
        return np.empty((len(values), 0))
    low, high = np.quantile(values, [0.01, 0.99])
    # A wild value would otherwise set the slope alone.
    line = np.clip(values, 2 * low - high, 2 * high - low) if high > low else values
    scores = ndtri((ranks - 0.5) / len(ranks))
    speed = np.arange(1, count)
    waves = np.cos(np.outer(np.clip(scores, -3, 3) + 3, speed * np.pi / 6)) / speed**2
    columns = np.column_stack([(line - line.mean()) / line.std(), waves])
    return columns - columns.mean(axis=0)


def expand(predictors: list[np.ndarray], interactions: int) -> Basis:
    """The `curves` of each predictor, and up to `interactions` of their smoothest products."""
    owner = np.repeat(np.arange(len(predictors)), [one.shape[1] for one in predictors])
    speed = np.concatenate([np.arange(one.shape[1]) for one in predictors])
    terms = _products(tuple(one.shape[1] for one in predictors), interactions)
    crossed = [prod(predictors[p][:, k] for p, k in term) / 2 ** (len(term) - 1) for term in terms]
    columns = np.column_stack([np.ones(len(predictors[0])), *predictors, *crossed])
    models = [np.flatnonzero(speed == 0)] if len(predictors) > 1 else []
    if len(predictors) <= FEW:
        models += [np.flatnonzero(owner == p) for p in range(len(predictors))]
    models += [np.arange(len(owner)), np.arange(len(owner) + len(terms))]
    distinct = dict.fromkeys((0, *(model + 1)) for model in models if len(model))
    return Basis(columns, [np.array(model) for model in distinct])


@cache
def _products(counts: tuple[int, ...], most: int) -> list[tuple[tuple[int, int], ...]]:
    """Pairs and triples of (predictor, curve), slowest first. Equals are all in or all out."""
    if len(counts) * (len(counts) - 1) // 2 > most:
        return []
    terms = []
    for order, fastest in ((2, 10), (3, 4 if len(counts) <= 2 * FEW else 0)):
        for members in combinations(range(len(counts)), order):
            for speeds in product(*(range(min(counts[p], fastest)) for p in members)):
                roughness = prod(k + 1 for k in speeds) * (order - 1) ** 2
                terms.append((roughness, tuple(zip(members, speeds, strict=True))))
    terms.sort()
    too_rough = terms[most][0] if len(terms) > most else np.inf
    return [term for roughness, term in terms if roughness < too_rough]

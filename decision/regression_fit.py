"""Penalised regression of many responses, fitted without one fold of the draws at a time.

The model and its penalty are chosen for each response by cross-validation over the other folds, so
the held-out fold has no say in anything. Folds are runs of neighbouring draws, which keeps an
autocorrelated chain from carrying a held-out draw into the fit.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.optimize import isotonic_regression

from wearout.decision.regression_basis import FEW, Basis, curves, expand
from wearout.models.draws import blocks

FOLDS = 5
PENALTIES = np.r_[np.inf, np.logspace(1.5, -9, 15)]

#: A regression with its tuning settled: from (draw, response) to fitted values for every draw.
type Smoother = Callable[[np.ndarray], np.ndarray]


def fold_slices(size: int, rng: np.random.Generator | None) -> list[slice]:
    """Runs of about equal length. A generator moves their edges a little."""
    edges = np.arange(FOLDS + 1.0)
    if rng is not None:
        edges[1:-1] += rng.uniform(-0.1, 0.1, FOLDS - 1)
    return [slice(*pair) for pair in pairwise((edges * size / FOLDS).round().astype(int))]


class Regression:
    """The expected value of responses given (draw, predictor) values.

    A few predictors get curves and all their interactions. With more, that fit only supplies an
    index. Each response is then fitted again on its index and on the two predictors or principal
    components that tell most of it, which finds thresholds, and one asset's reading among many.
    """

    def __init__(self, predictors: np.ndarray, folds: list[slice]) -> None:
        predictors = predictors[:, np.ptp(predictors, axis=0) > 0]
        self.folds, self.width = folds, predictors.shape[1]
        if not self.width:
            self._ridge = _Ridge(Basis(np.ones((len(predictors), 1)), [np.array([0])]), folds)
            return
        count = max(1, min(32 if self.width == 1 else 16, 240 // self.width))
        each = [curves(values, count) for values in predictors.T]
        self._ridge = _Ridge(expand(each, 100), folds)
        if self.width > FEW:
            lines = np.column_stack([one[:, 0] for one in each])
            components = lines @ np.linalg.eigh(lines.T @ lines)[1][:, -2:]
            self._features = np.column_stack([predictors, components])
            self._probes = np.zeros((len(lines), self.width + 2, 4))
            for at, values in enumerate(self._features.T):
                probe = np.linalg.qr(curves(values, 4))[0]
                self._probes[:, at, : probe.shape[1]] = probe

    def blocks(self, count: int, width: int) -> Iterator[slice]:
        """Slices of `count` sets of `width` responses, short enough to be tuned together."""
        # With many predictors, each response holds a basis of its own.
        return blocks(count, (4 if self.width <= FEW else 64) * self.folds[-1].stop * width)

    def cross_fit(self, responses: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Each draw's fit of `values` from the other folds, tuned on `responses` of that shape."""
        fitted = np.empty_like(values)
        for part in self.blocks(responses.shape[1], 1):
            for fold, rows in enumerate(self.folds):
                fitted[rows, part] = self.tune(responses[:, part], fold)(values[:, part])[rows]
        return fitted

    def tune(self, responses: np.ndarray, held_out: int) -> Smoother:
        """The regression that suits `responses`, (draw, response), outside one fold."""
        first = self._ridge.tune(responses, held_out)
        if self.width == 1:
            # The penalty that predicts best flattens the curve, which biases the value. A mean over
            # all the draws can afford the noise of a rougher one.
            first = replace(first, penalties=first.penalties / 10)
        training = np.ones(len(responses), dtype=bool)
        training[self.folds[held_out]] = False
        if self.width <= FEW:
            return _without_ripples(first, responses, training)
        centred = (responses - responses[training].mean(axis=0)) * training[:, None]
        telling = (np.tensordot(centred, self._probes, (0, 0)) ** 2).sum(axis=-1)
        second = []
        for at, index in enumerate(first.index(responses).T):
            features = [index, *self._features[:, np.argsort(-telling[at])[:2]].T]
            ridge = _Ridge(expand([curves(values, 14) for values in features], 24), self.folds)
            response = responses[:, [at]]
            second.append(_without_ripples(ridge.tune(response, held_out), response, training))
        return lambda values: np.hstack([one(values[:, [at]]) for at, one in enumerate(second)])


def _without_ripples(tuned: _Tuned, responses: np.ndarray, training: np.ndarray) -> Smoother:
    """A smooth curve ripples beside a cliff, such as a failure limit, and ripples flip choices.

    Where a monotone function of a fit does clearly better than the fit itself, the fit only ranks
    the draws, and isotonic regression gives the values.
    """
    index, rows = tuned.index(responses).T, np.flatnonzero(training)
    stairs = {}
    for at in np.flatnonzero(np.isfinite(tuned.penalties)):
        order = rows[np.argsort(index[at, rows])]
        ranked, seen = index[at, order], responses[order, at]
        monotone = isotonic_regression(seen)
        if np.var(seen - monotone.x) + 1e-4 * np.var(seen) < 0.75 * np.var(seen - ranked):
            stairs[at] = order, monotone.blocks

    def smoother(values: np.ndarray) -> np.ndarray:
        fitted = tuned(values)
        for at, (order, edges) in stairs.items():
            heights = np.add.reduceat(values[order, at], edges[:-1]) / np.diff(edges)
            ends = index[at, order[np.c_[edges[:-1], edges[1:] - 1].ravel()]]
            fitted[:, at] = np.interp(index[at], ends, heights.repeat(2))
        return fitted

    return smoother


class _Ridge:
    """Ridge regressions on one basis, from sums of squares by fold."""

    def __init__(self, basis: Basis, folds: list[slice]) -> None:
        self.basis, self.folds = basis, folds
        self._squares = np.array([basis.columns[f].T @ basis.columns[f] for f in folds])
        self._solved: dict[tuple[int, frozenset[int]], tuple[np.ndarray, np.ndarray]] = {}

    def moments(self, responses: np.ndarray) -> np.ndarray:
        """(fold, column, response)."""
        return np.array([self.basis.columns[f].T @ responses[f] for f in self.folds])

    def tune(self, responses: np.ndarray, held_out: int) -> _Tuned:
        others = [fold for fold in range(FOLDS) if fold != held_out]
        moments, size = self.moments(responses), self._squares[others, 0, 0].sum()
        total = sum((responses[self.folds[fold]] ** 2).sum(axis=0) for fold in others)
        losses = np.tile(total, (len(self.basis.models), len(PENALTIES), 1))
        for model, columns in enumerate(self.basis.models):
            for fold in others:
                path = self.solve(model, {held_out, fold}, moments, PENALTIES[:, None, None])
                square = self._squares[fold][columns][:, columns]
                losses[model] += (path * (square @ path - 2 * moments[fold, columns])).sum(axis=1)
            # A richer model has to win by more than the luck of two useless terms.
            losses[model] *= 1 + 4 * np.log2(len(columns)) / size
        best = losses.reshape(-1, np.shape(total)[0]).argmin(axis=0)
        return _Tuned(self, held_out, best // len(PENALTIES), PENALTIES[best % len(PENALTIES)])

    def solve(
        self, model: int, without: set[int], moments: np.ndarray, penalties: np.ndarray
    ) -> np.ndarray:
        """Coefficients of a model's columns, (..., column, response). The mean is not penalised."""
        columns = self.basis.models[model]
        kept = [fold for fold in range(FOLDS) if fold not in without]
        size, key = self._squares[kept, 0, 0].sum(), (model, frozenset(without))
        if key not in self._solved:
            square = self._squares[kept].sum(axis=0)[columns][:, columns] / size
            means = square[0, 1:]
            variances, axes = np.linalg.eigh(square[1:, 1:] - np.outer(means, means))
            self._solved[key] = np.maximum(variances, 0)[:, None], np.vstack([-means @ axes, axes])
        variances, axes = self._solved[key]
        moment = moments[kept].sum(axis=0)[columns] / size
        coefficients = axes @ (axes.T @ moment / (variances + penalties))
        coefficients[..., 0, :] += moment[0]
        return coefficients


@dataclass(frozen=True)
class _Tuned:
    """A model and a penalty for each response."""

    ridge: _Ridge
    held_out: int
    models: np.ndarray
    penalties: np.ndarray

    def __call__(self, responses: np.ndarray) -> np.ndarray:
        moments = self.ridge.moments(responses)
        return self.ridge.basis.columns @ self._coefficients(moments, {self.held_out})

    def index(self, responses: np.ndarray) -> np.ndarray:
        """Fitted values about the mean, from fits without their own fold or the held-out one."""
        moments, columns = self.ridge.moments(responses), self.ridge.basis.columns
        return np.vstack(
            [
                columns[rows, 1:] @ self._coefficients(moments, {self.held_out, fold})[1:]
                for fold, rows in enumerate(self.ridge.folds)
            ]
        )

    def _coefficients(self, moments: np.ndarray, without: set[int]) -> np.ndarray:
        coefficients = np.zeros(moments.shape[1:])
        for model in np.unique(self.models):
            users = np.flatnonzero(self.models == model)
            coefficients[np.ix_(self.ridge.basis.models[model], users)] = self.ridge.solve(
                model, without, moments[..., users], self.penalties[users]
            )
        return coefficients

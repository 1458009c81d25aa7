"""Imagine an inspection's results, and reweight the shared draws by each of them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wearout.data.errors import InputError
from wearout.decision.base import Stakes
from wearout.models.base import Model
from wearout.models.draws import Draws, blocks
from wearout.models.kernel import compiled
from wearout.models.seam import Question, Survey, Trial

#: Up to this many trials are kept between passes. More are made again, to bound memory.
KEPT_TRIALS = 200

#: Each technique of a campaign, with the positions of the assets that it is used on.
type Campaign = Sequence[tuple[Survey, np.ndarray]]


@dataclass(frozen=True)
class Beliefs:
    """Outlooks for some assets after each imagined result, as (result, asset, outcome).

    `believed` is the decision maker's posterior mean. `true` is the outlook under the draw that
    produced the result, which the decision maker never sees.
    """

    assets: np.ndarray
    believed: np.ndarray
    true: np.ndarray


@dataclass(frozen=True, eq=False)
class Experiment:
    """`samples` imagined results of a campaign, and what they tell of `assets`.

    Result r comes from draw `r % draws.size`. Arrays of assets hold increasing positions. Where the
    median effective sample size would be under `least_ess`, the weights are tempered to reach it.
    """

    model: Model
    draws: Draws
    question: Question
    campaign: Campaign
    assets: np.ndarray
    samples: int
    seed: int
    least_ess: float = 0.0

    @property
    def origin(self) -> np.ndarray:
        return np.arange(self.samples) % self.draws.size

    def trials(self) -> Iterator[tuple[Trial, np.ndarray]]:
        """Each trial with its results, which do not depend on the rest of the campaign."""
        count = sum(len(assets) for _, assets in self.campaign)
        return iter(self._kept) if count <= KEPT_TRIALS else self._make_trials()

    @cached_property
    def _kept(self) -> list[tuple[Trial, np.ndarray]]:
        return list(self._make_trials())

    def _make_trials(self) -> Iterator[tuple[Trial, np.ndarray]]:
        for survey, assets in self.campaign:
            for trial in self.model.trials(self.draws, self.question, survey, assets):
                yield trial, imagine(trial, self.draws.size, self.samples, self.seed)

    def untouched(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Blocks of assets that no trial bears on, with their (draw, asset, outcome) outlook."""
        rest = np.setdiff1d(self.assets, self._reweighting[1])
        width = max(self.draws.size, self.samples) * len(self.question.outcomes)
        for part in blocks(len(rest), width):
            yield rest[part], self.model.outlook(self.draws, self.question, rest[part])

    @property
    def weights(self) -> np.ndarray:
        """The posterior weight of each draw after each result: (result, draw)."""
        return self._reweighting[0]

    @cached_property
    def _reweighting(self) -> tuple[np.ndarray, np.ndarray]:
        log_weights = np.zeros((self.samples, self.draws.size))
        touched, factors = [], []
        for trial, results in self.trials():
            touched.append(trial.assets)
            if not hasattr(trial, "log_density_factors"):
                log_weights += log_densities(trial, results, self.draws.size)
                continue
            factors.append(trial.log_density_factors(results))
            if len(factors) == KEPT_TRIALS:
                log_weights += _product(factors)
                factors = []
        log_weights += _product(factors)
        assets = np.concatenate(touched)
        if len(np.unique(assets)) < len(assets):
            raise InputError(
                f"{type(self.model).__name__} takes one technique for a whole campaign."
            )
        return held_out_weights(log_weights, self.origin, self.least_ess), assets

    def beliefs(self) -> Iterator[Beliefs]:
        """The beliefs about every asset, a few assets at a time."""
        for trial, results in self.trials():
            yield Beliefs(trial.assets, *self._after(trial, results))
        for assets, outlook in self.untouched():
            yield Beliefs(assets, np.tensordot(self.weights, outlook, 1), outlook[self.origin])

    def _after(self, trial: Trial, results: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        shape = (self.samples, len(trial.assets), len(self.question.outcomes))
        believed, true = np.empty(shape), np.empty(shape)
        for rows, which, outlook in self._outlooks(trial, results, np.arange(self.samples)):
            true[rows] = outlook[which, self.origin[rows]]
            if len(outlook) == len(rows):
                run = (np.diff(rows) == 1).all()
                weights = self.weights[rows[0] : rows[-1] + 1] if run else self.weights[rows]
                believed[rows] = np.einsum("rs,rsao->rao", weights, outlook)
                continue
            for k, one in enumerate(outlook):
                same = rows[which == k]
                believed[same] = np.tensordot(self.weights[same], one, 1)
        return believed, true

    def _outlooks(
        self, trial: Trial, results: np.ndarray, rows: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Blocks of `rows`, the place of each in the block's outlooks, and those outlooks."""
        distinct, which = distinct_results(results[rows])
        if len(distinct) == len(rows):
            distinct, which = results[rows], np.arange(len(rows))
        order = np.argsort(which, kind="stable")
        rows, which = rows[order], which[order]
        width = self.draws.size * len(trial.assets) * len(self.question.outcomes)
        # One asset's outlooks are cheap to start, so they come in blocks that stay in the cache.
        for part in blocks(len(distinct), width * (8 if len(trial.assets) == 1 else 1)):
            inside = slice(*np.searchsorted(which, [part.start, part.stop]))
            yield rows[inside], which[inside] - part.start, trial.outlook(distinct[part])

    def influence(self, stakes: Stakes, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """How much each draw sways the total expected saving through its weights: (draw,).

        `before` (asset) and `after` (result, asset) are the actions chosen for `self.assets`. To
        first order the choices stay as they are, so only the changed ones count.
        """
        gain = np.zeros_like(self.weights)

        def slopes(assets: np.ndarray) -> np.ndarray:
            at = np.searchsorted(self.assets, assets)
            costs = stakes.per_outcome[assets].transpose(0, 2, 1)
            each = np.arange(len(assets))
            return costs[each, before[at]] - costs[each, after[:, at]]

        for trial, results in self.trials():
            slope = slopes(trial.assets)
            changed = np.flatnonzero(slope.any(axis=(1, 2)))
            for rows, which, outlook in self._outlooks(trial, results, changed):
                flat = np.ascontiguousarray(outlook, float).reshape(*outlook.shape[:2], -1)
                _accumulate(gain, rows, flat, which, slope[rows].reshape(len(rows), -1))
        for assets, outlook in self.untouched():
            gain += np.tensordot(slopes(assets), outlook, ([1, 2], [1, 2]))
        gain -= (self.weights * gain).sum(axis=1, keepdims=True)
        return (self.weights * gain).mean(axis=0)


@compiled
def _accumulate(
    gain: np.ndarray, rows: np.ndarray, outlook: np.ndarray, which: np.ndarray, slope: np.ndarray
) -> None:
    """`gain[rows] += outlook[which] · slope`, over the last axis, with no copies."""
    for i in range(len(rows)):
        target, source = gain[rows[i]], outlook[which[i]]
        for k in range(slope.shape[1]):
            for draw in range(len(target)):
                target[draw] += slope[i, k] * source[draw, k]


def _product(factors: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray | float:
    """The sum of the pairs' products, as one product."""
    if not factors:
        return 0.0
    left, right = zip(*factors, strict=True)
    return np.hstack(left) @ np.vstack(right)


def imagine(trial: Trial, draws: int, samples: int, seed: int) -> np.ndarray:
    """`samples` results, cycling through the draws, from a stream that is the asset's own."""
    rng = np.random.default_rng([seed, int(trial.assets[0]), 3])
    return np.concatenate([trial.simulate(rng) for _ in range(-(-samples // draws))])[:samples]


def log_densities(trial: Trial, results: np.ndarray, draws: int) -> np.ndarray:
    """(result, draw), with a floor: a result impossible under every other draw leaves them even."""
    distinct, which = distinct_results(results)
    parts = [
        trial.log_density(distinct[part])
        for part in blocks(len(distinct), draws * len(trial.assets))
    ]
    densities = parts[0] if len(parts) == 1 else np.concatenate(parts)
    return np.maximum(densities, -1e8)[which]


def held_out_weights(log_weights: np.ndarray, origin: np.ndarray, least_ess: float) -> np.ndarray:
    """Normalised weights in which the draw that produced a result has no say."""
    log_weights = log_weights.copy()
    log_weights[np.arange(len(origin)), origin] = -np.inf
    log_weights -= log_weights.max(axis=1, keepdims=True)
    sample = log_weights[:: max(1, len(origin) // 50)]
    if least_ess and median_ess(np.exp(sample)) < least_ess:
        low, high = -20.0, 0.0
        for _ in range(12):
            middle = (low + high) / 2
            enough = median_ess(np.exp(sample * np.exp(middle))) >= least_ess
            low, high = (middle, high) if enough else (low, middle)
        log_weights *= np.exp(low)
    weights = np.exp(log_weights, out=log_weights)
    weights /= weights.sum(axis=1, keepdims=True)
    return weights


def median_ess(weights: np.ndarray) -> float:
    """The median over results of the effective number of draws."""
    return float(np.median(weights.sum(axis=1) ** 2 / np.einsum("rs,rs->r", weights, weights)))


def distinct_results(results: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Grades and counts repeat, and each distinct result need be worked out only once."""
    distinct, which = np.unique(results, axis=0 if results.ndim > 1 else None, return_inverse=True)
    return distinct, which.ravel()


def some_draws(draws: Draws, size: int, seed: int) -> Draws:
    """One draw at random from each of `size` stretches of the chains, shuffled."""
    if draws.size < 2:
        raise InputError("The value of an inspection needs a fit with more than one draw.")
    rng = np.random.default_rng([seed, 0, 2])
    edges = np.linspace(0, draws.size, min(size, draws.size) + 1).astype(int)
    return draws.take(rng.permutation(rng.integers(edges[:-1], edges[1:])))

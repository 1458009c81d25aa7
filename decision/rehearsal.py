"""Value many candidate campaigns on one set of imagined results.

A *design* has an entry for each asset: the number of the technique used on it, or -1 for none.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wearout.decision.alone import saving_alone
from wearout.decision.base import cost_of
from wearout.decision.dilemma import Dilemma
from wearout.decision.information import covered
from wearout.decision.preposterior import (
    Experiment,
    distinct_results,
    held_out_weights,
    imagine,
    log_densities,
)
from wearout.models.base import Model
from wearout.models.draws import Draws, blocks
from wearout.models.seam import Survey

#: The most numbers held for all options together, and for the designs valued in one pass.
HELD = 60_000_000
#: Thinner weights than this would reward a design for the noise that it adds.
LEAST_ESS = 20


@dataclass(frozen=True)
class _Option:
    """A technique on an asset, as arrays of (result, draw) and (result, outcome, draw)."""

    asset: int
    technique: int
    log_density: np.ndarray
    outlook: np.ndarray


@dataclass(frozen=True, eq=False)
class Rehearsal:
    """`offered` is (asset, technique), true where the technique may be used.

    If the shared parameters are `known`, the draws are all alike and serve only to simulate.
    """

    model: Model
    draws: Draws
    dilemma: Dilemma
    surveys: Sequence[Survey]
    offered: np.ndarray
    samples: int
    seed: int
    known: bool = False

    @cached_property
    def _weighed(self) -> int:
        return 2 if self.known else self.draws.size

    @cached_property
    def separable(self) -> bool:
        """Whether each asset has a trial of its own, so that designs can be built from parts."""
        return is_separable(self.model, self.draws, self.dilemma, self.surveys[0])

    @cached_property
    def in_memory(self) -> bool:
        width = 1 + len(self.dilemma.question.outcomes)
        return bool(self.offered.sum() * self.samples * self._weighed * width <= HELD)

    @cached_property
    def origin(self) -> np.ndarray:
        return np.arange(self.samples) % self._weighed

    @cached_property
    def _before(self) -> np.ndarray:
        """The outlook of each asset if it is not inspected: (draw, asset, outcome)."""
        everyone, question = np.arange(len(self.offered)), self.dilemma.question
        draws = self.draws.take(slice(self._weighed))
        parts = blocks(len(everyone), draws.size * len(question.outcomes))
        outlooks = [self.model.outlook(draws, question, everyone[part]) for part in parts]
        return np.concatenate(outlooks, axis=1, dtype=np.float32)

    @cached_property
    def _held(self) -> dict[tuple[int, int], _Option]:
        return {(one.asset, one.technique): one for one in self._make(self.offered)}

    def _options(self, wanted: np.ndarray) -> Iterator[_Option]:
        if not self.in_memory:
            return self._make(wanted)
        return (self._held[asset, technique] for asset, technique in np.argwhere(wanted).tolist())

    def _make(self, wanted: np.ndarray) -> Iterator[_Option]:
        size, question = self.draws.size, self.dilemma.question
        for technique in np.flatnonzero(wanted.any(axis=0)).tolist():
            assets = np.flatnonzero(wanted[:, technique])
            for trial in self.model.trials(self.draws, question, self.surveys[technique], assets):
                results = imagine(trial, size, self.samples, self.seed)
                density = (
                    np.zeros((self.samples, 2))
                    if self.known
                    else log_densities(trial, results, size)
                )
                density -= density.max(axis=1, keepdims=True)
                distinct, which = distinct_results(results)
                outlook = trial.outlook(distinct)[:, : self._weighed, 0].transpose(0, 2, 1)
                outlook = np.ascontiguousarray(_single(outlook)[which])
                yield _Option(int(trial.assets[0]), technique, density.astype(np.float32), outlook)

    def _used(self, designs: np.ndarray) -> np.ndarray:
        return (designs[..., None] == np.arange(len(self.surveys))).any(axis=0)

    def _weights(self, designs: np.ndarray) -> np.ndarray:
        log_weights = np.zeros((len(designs), self.samples, self._weighed), np.float32)
        for option in self._options(self._used(designs)):
            for i in np.flatnonzero(designs[:, option.asset] == option.technique):
                log_weights[i] += option.log_density
        least = min(LEAST_ESS, self._weighed / 4)
        return np.stack([_single(held_out_weights(one, self.origin, least)) for one in log_weights])

    def savings(self, designs: np.ndarray) -> np.ndarray:
        """The expected saving of each design after each result: (design, result)."""
        savings = np.zeros((len(designs), self.samples))
        active = np.flatnonzero((designs >= 0).any(axis=1))
        size = self.samples * (self._before[0].size + self._weighed)
        step = max(1, HELD // size) if self.separable and not self.in_memory else 1
        for start in range(0, len(active), step):
            some = active[start : start + step]
            for i, believed in zip(some, self._believed(designs[some]), strict=True):
                savings[i] = self.dilemma.choose(believed).expected.sum(axis=1)
        return savings

    def errors(self, draws: Draws) -> np.ndarray:
        """By (asset, technique), how much these results overstate an option's saving on its own.

        That is judged by far more results, and by more `draws`. It is zero where the savings on
        single assets do not add up, or there are too many to work out.
        """
        errors = np.zeros(self.offered.shape)
        if self.dilemma.joint or not (self.separable and self.in_memory):
            return errors
        dilemma = Dilemma.of(self.model, draws, self.dilemma.decision, self.dilemma.question.wait)
        for technique, survey in enumerate(self.surveys):
            assets = np.flatnonzero(self.offered[:, technique])
            for trial in self.model.trials(draws, dilemma.question, survey, assets):
                option = self._held[int(trial.assets[0]), technique]
                weights = held_out_weights(option.log_density, self.origin, 0.0)
                believed = np.einsum("ros,rs->ro", option.outlook, weights)[:, None]
                rough = self.dilemma.take(trial.assets).choose(believed).expected.mean()
                errors[option.asset, technique] = rough - saving_alone(
                    trial, draws.size, dilemma, self.seed
                )
        return errors

    def _believed(self, designs: np.ndarray) -> np.ndarray:
        if not self.separable:
            return self._believed_jointly(designs[0])[None]
        weights = self._weights(designs)
        believed = np.tensordot(weights, self._before, 1)
        for option in self._options(self._used(designs)):
            for i in np.flatnonzero(designs[:, option.asset] == option.technique):
                believed[i, :, option.asset] = np.einsum("ros,rs->ro", option.outlook, weights[i])
        return believed

    def _believed_jointly(self, design: np.ndarray) -> np.ndarray:
        campaign = [(self.surveys[design.max()], np.flatnonzero(design >= 0))]
        settings = (self.samples, self.seed, min(LEAST_ESS, self.draws.size / 4))
        everyone, question = np.arange(len(design)), self.dilemma.question
        believed = np.empty((self.samples, *self._before.shape[1:]))
        for belief in Experiment(
            self.model, self.draws, question, campaign, everyone, *settings
        ).beliefs():
            believed[:, belief.assets] = belief.believed
        return believed

    def rough_gains(self, design: np.ndarray) -> np.ndarray:
        """What each option would add to `design`, in one pass over them all: (asset, technique).

        One part is the saving on the asset itself. The other is what its result teaches of the
        uninspected assets. To second order, each of those gains half the variance of the change in
        its margin between the two best actions, times the density of that margin at zero.
        """
        weights, dilemma = self._weights(design[None])[0], self.dilemma
        directions = self._directions(weights, design < 0)
        centre, gains = weights @ directions, np.full(self.offered.shape, -np.inf)
        believed = np.tensordot(weights, self._before, 1)
        after = np.repeat(believed[None], len(self.surveys), axis=0)
        for option in self._options(self.offered):
            asset, technique = option.asset, option.technique
            moved = _single(weights * np.exp(np.maximum(option.log_density, -20)))
            moved /= moved.sum(axis=1, keepdims=True)
            gains[asset, technique] = ((moved @ directions - centre) ** 2).sum() / self.samples
            own = weights if design[asset] == technique else moved
            after[technique, :, asset] = np.einsum("ros,rs->ro", option.outlook, own)
        unseen = dilemma.choose(believed).expected.mean(axis=0)
        own = np.column_stack([dilemma.choose(one).expected.mean(axis=0) for one in after])
        return gains + own - unseen[:, None]

    def _directions(self, weights: np.ndarray, uninspected: np.ndarray) -> np.ndarray:
        """Functions of the draws whose squared changes add up to the shared gain: (draw, 8)."""
        stakes = self.dilemma.stakes
        best, second = np.argsort(stakes.costs(self.dilemma.outlook), axis=1)[:, :2].T
        costs = stakes.costs(self._before)
        margin = (cost_of(costs, second) - cost_of(costs, best))[:, uninspected]
        width = margin.std(axis=0) / 3 + 1e-12
        density = np.exp(-0.5 * ((weights @ margin) / width) ** 2).mean(axis=0) / width
        scaled = (margin - margin.mean(axis=0)) * np.sqrt(density / np.sqrt(8 * np.pi))
        strengths, vectors = np.linalg.eigh(scaled @ scaled.T)
        return (vectors[:, -8:] * np.sqrt(np.maximum(strengths[-8:], 0))).astype(np.float32)


def is_separable(model: Model, draws: Draws, dilemma: Dilemma, survey: Survey) -> bool:
    first = covered(model, survey)[:2]
    if not len(first):
        return True
    trials = model.trials(draws.take(slice(2)), dilemma.question, survey, first)
    return all(len(trial.assets) == 1 for trial in trials)


def _single(values: np.ndarray) -> np.ndarray:
    """Single precision, without the tiny numbers whose products would be slow."""
    return np.where(np.abs(values) < 1e-18, 0, values).astype(np.float32, copy=False)

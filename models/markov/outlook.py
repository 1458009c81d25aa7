"""The seam: what lies ahead of graded assets, with their hidden states summed out."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from wearout.data.errors import InputError
from wearout.models.draws import Draws, blocks
from wearout.models.markov.fleet import Fleet
from wearout.models.markov.scales import Emission
from wearout.models.markov.surveys import taken
from wearout.models.markov.values import AT_HORIZON, UP_TO_HORIZON
from wearout.models.seam import FailureQuestion, Question, Survey


@dataclass(frozen=True, kw_only=True)
class UpkeepQuestion(Question):
    """Will the asset reach its service limit if left, and what will it cost after each action?

    `tariffs` are yearly costs as [tariff][state], and `renews` gives the ratings that each action
    resets. The outcomes are each tariff's discounted total after each action, from the start, so
    they include what accrues while the action waits.
    """

    tariffs: tuple[tuple[float, ...], ...]
    renews: tuple[tuple[str, ...], ...]
    discount_rate: float

    @property
    def outcomes(self) -> tuple[str, ...]:
        costs = np.ndindex(len(self.renews), len(self.tariffs))
        return ("p_failure", *(f"action_{action}_tariff_{tariff}" for action, tariff in costs))


@dataclass(frozen=True)
class _Prospects:
    """For some draws: the state when the action is taken, and the outcomes that follow from it.

    `chances` is (draw, asset, state). `after` is (draw, kind, state, outcome), for each asset's
    `kind`. `meanwhile` is (draw, asset, outcome): the costs before the action, the same for all.
    """

    draws: slice
    chances: np.ndarray
    after: np.ndarray
    kind: np.ndarray
    meanwhile: np.ndarray


def _prospects(
    fleet: Fleet, draws: Draws, question: Question, assets: np.ndarray
) -> Iterator[_Prospects]:
    if not isinstance(question, FailureQuestion | UpkeepQuestion):
        raise InputError("CompoundMarkov serves a MaintenanceDecision or a RepairDecision.")
    if isinstance(question, FailureQuestion) and question.limit is not None:
        raise InputError(
            "Graded assets fail at the model's `service_limit`, so the decision takes no `limit`."
        )
    wait, remaining = question.wait, question.years - question.wait
    fleet.check_after_records(assets, question.start + wait)
    kinds, kind = np.unique(fleet.kind[assets], return_inverse=True)
    times = question.start + np.array([0.0, wait] if wait else [0.0])
    for part, chances in fleet.states(draws, assets, times):
        some, at_start, row = draws.take(part), chances[:, :, 0], kind
        base = fleet.kind_hazards(some, kinds)
        after = [np.minimum(fleet.ahead(some, base, fleet.failed, AT_HORIZON, remaining), 1)]
        meanwhile = np.zeros((some.size, len(assets), len(question.outcomes)))
        if isinstance(question, UpkeepQuestion):
            tariffs, rate = np.array(question.tariffs), question.discount_rate
            costs = fleet.ahead(some, base, tariffs, UP_TO_HORIZON, remaining, rate)
            costs *= np.exp(-rate * wait)
            after += [costs[:, :, _renewed(fleet, ratings)] for ratings in question.renews]
            if wait:
                costs = fleet.ahead(some, base, tariffs, UP_TO_HORIZON, wait, rate)
                meanwhile[..., 1:] = np.tile(average(at_start, costs, kind), len(question.renews))
        elif wait:
            # As for corrosion, an asset already at its limit fails at any moment of the horizon.
            ends = np.eye(len(fleet.failed))[fleet.failed]
            moves = fleet.ahead(some, base, ends, AT_HORIZON, wait)
            already, ever = (average(p, moves, kind) for p in (at_start * fleet.failed, at_start))
            early = np.zeros((*at_start.shape, 1))
            spared = already / np.maximum(ever, 1e-300) * remaining / question.years
            early[:, :, fleet.failed, 0] = 1 - spared
            after, row = [after[0][:, kind], early], np.arange(len(assets))
        yield _Prospects(part, chances[:, :, -1], np.concatenate(after, axis=-1), row, meanwhile)


def _renewed(fleet: Fleet, ratings: tuple[str, ...]) -> np.ndarray:
    """The state that each state becomes when `ratings` are reset."""
    ranks = fleet.scales.state_ranks.copy()
    ranks[[fleet.scales.names.index(name) for name in ratings]] = 0
    return np.ravel_multi_index(tuple(ranks), fleet.scales.shape)


def average(chances: np.ndarray, values: np.ndarray, kind: np.ndarray) -> np.ndarray:
    """(draw, asset, state) with (draw, kind, state, value) gives (draw, asset, value)."""
    if 8 * values.shape[1] > len(kind):
        return (chances[:, :, None] @ values[:, kind])[:, :, 0]
    result = np.empty((*chances.shape[:2], values.shape[-1]))
    for one in range(values.shape[1]):
        result[:, kind == one] = chances[:, kind == one] @ values[:, one]
    return result


def outlook(
    fleet: Fleet,
    draws: Draws,
    question: Question,
    assets: np.ndarray,
    reveal: np.random.Generator | None = None,
) -> np.ndarray:
    """(draw, asset, outcome). With a generator to `reveal` it, each hidden state is drawn."""
    result = np.empty((draws.size, len(assets), len(question.outcomes)))
    if len(assets):
        for ahead in _prospects(fleet, draws, question, assets):
            chances = ahead.chances
            if reveal is not None:
                chances = np.eye(chances.shape[-1])[pick(chances, reveal)]
            result[ahead.draws] = average(chances, ahead.after, ahead.kind) + ahead.meanwhile
    return result


def pick(chances: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One position along the last axis, drawn with these chances."""
    running = np.cumsum(chances, axis=-1)
    return (running <= rng.random((*chances.shape[:-1], 1)) * running[..., -1:]).sum(axis=-1)


@dataclass(frozen=True)
class RatingTrial:
    """A visit to one asset. A result is the recorded rank of each rating taken.

    `chances` is (draw, state), `after` is (draw, state, outcome), and `readings` holds the chance
    of each rank of each rating taken as (draw, recorded, state). The costs of the `meanwhile` are
    left at their expectation, since they are the same whichever action follows.
    """

    assets: np.ndarray
    chances: np.ndarray
    after: np.ndarray
    meanwhile: np.ndarray
    readings: tuple[np.ndarray, ...]

    def simulate(self, rng: np.random.Generator) -> np.ndarray:
        draw, state = np.arange(len(self.chances)), pick(self.chances, rng)
        ranks = [pick(reading[draw, :, state], rng) for reading in self.readings]
        return np.column_stack(ranks).astype(float)

    def _joint(self, results: np.ndarray) -> np.ndarray:
        """The chance of each result together with each state: (draw, result, state)."""
        joint = self.chances[:, None]
        for reading, rank in zip(self.readings, results.T.astype(int), strict=True):
            joint = joint * reading[:, rank]
        return joint

    def log_density(self, results: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.log(self._joint(results).sum(axis=-1).T)

    def outlook(self, results: np.ndarray) -> np.ndarray:
        joint = self._joint(results)
        total = joint.sum(axis=-1, keepdims=True)
        belief = np.where(total > 0, joint / np.where(total > 0, total, 1), self.chances[:, None])
        return (belief @ self.after + self.meanwhile[:, None]).swapaxes(0, 1)[:, :, None]


def trials(
    fleet: Fleet, draws: Draws, question: Question, survey: Survey, assets: np.ndarray
) -> Iterator[RatingTrial]:
    scales = fleet.scales
    ratings, technique = taken(survey, scales)
    emission = Emission.of(scales, [fleet.spec["techniques"][0], technique])
    table = emission.table(draws.get("misclassification", np.zeros((draws.size, 0))))
    readings = tuple(
        table[:, emission.offset[1, r] + np.arange(scales.shape[r])][..., scales.state_ranks[r]]
        for r in map(scales.names.index, ratings)
    )
    for part in blocks(len(assets), draws.size * len(fleet.failed)):
        pieces = list(_prospects(fleet, draws, question, assets[part]))
        chances, after, meanwhile = (
            np.concatenate([getattr(piece, name) for piece in pieces]).swapaxes(0, 1).copy()
            for name in ("chances", "after", "meanwhile")
        )
        for n, (asset, kind) in enumerate(zip(assets[part], pieces[0].kind, strict=True)):
            yield RatingTrial(np.array([asset]), chances[n], after[kind], meanwhile[n], readings)

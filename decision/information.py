"""The expected value of perfect information, and of an inspection."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from wearout.data.amounts import check_choice, check_count
from wearout.data.errors import InputError
from wearout.data.labels import positions
from wearout.decision.base import Decision, Stakes, mean_outlook, warn
from wearout.decision.nested import refitted_beliefs
from wearout.decision.preposterior import Beliefs, Experiment
from wearout.decision.value import Value, standard_error
from wearout.inference.fit import Fit
from wearout.inference.sampling import choose_seed
from wearout.models.draws import Draws, blocks
from wearout.models.seam import Survey

#: Below this median effective sample size, reweighting overstates the value.
THIN = 30


def evpi(fit: Fit, decision: Decision, *, seed: int | None = None) -> Value:
    """The expected saving from knowing everything about every asset: no inspection is worth more."""
    model, draws = fit.model, fit.draws
    question = decision.question(model)
    stakes = decision.stakes(model, question)
    rng = np.random.default_rng(fit.seed if seed is None else choose_seed(seed))
    prior = stakes.costs(mean_outlook(model, draws, question))
    everyone = np.arange(len(model.assets))
    by_draw, by_asset = np.zeros(draws.size), np.zeros((len(everyone), 2))
    for part in blocks(len(everyone), draws.size * len(question.outcomes)):
        chances, outlook = decision.revealed(model, draws, everyone[part], rng)
        costs = stakes.take(part).costs(outlook)
        regret = _cost_of(costs, prior[part].argmin(axis=1)) - costs.min(axis=-1)
        saving = (chances * regret).sum(axis=0)
        by_draw += saving.sum(axis=1)
        by_asset[part, 0] = saving.mean(axis=0)
        by_asset[part, 1] = (chances * (regret > 0)).sum(axis=0).mean(axis=0)
    # Batches of neighbouring draws, so that the error allows for their autocorrelation.
    batch = np.arange(draws.size) // max(1, int(np.sqrt(draws.size) / 2))
    value = Value(
        value=float(by_draw.mean()),
        mcse=standard_error(by_draw, batch, 0.0),
        prior_cost=float(prior.min(axis=1).sum()),
        method="perfect information",
        warnings=fit.check().warnings,
        by_asset=pd.DataFrame(by_asset, model.assets.rename("asset"), ["value", "p_change"]),
        savings=by_draw,
    )
    warn(value.warnings)
    return value


def evsi(
    fit: Fit,
    decision: Decision,
    inspection: Survey,
    *,
    seed: int | None = None,
    samples: int | None = None,
    draws: int = 1000,
    method: str = "reweight",
) -> Value:
    """The expected saving from making `inspection` before deciding, gross of its price.

    `samples` results are imagined (1,000, or 200 if nested). After each, the decision is taken
    again, either by reweighting `draws` posterior draws or, with `method="nested"`, by refitting
    the model with that many. The same seed gives both methods the same results.
    """
    nested = check_choice("method", method, ("reweight", "nested")) == "nested"
    samples = (200 if nested else 1000) if samples is None else samples
    samples = check_count("samples", samples, minimum=2, maximum=100_000)
    seed, model = choose_seed(seed), fit.model
    block = _some_draws(fit, check_count("draws", draws, minimum=2, maximum=20_000), seed)
    inspected = _inspected(fit, inspection)
    now = decision.question(model)
    wait = inspection.wait(now.start)
    if wait > decision.years:
        raise InputError(
            f"The inspection's results come after {wait:g} years, too late for a decision over "
            f"{decision.years:g}. Inspect sooner, or lengthen the decision's `years`."
        )
    later = decision.question(model, wait)
    stakes_now, stakes = decision.stakes(model, now), decision.stakes(model, later)
    prior_cost = stakes_now.costs(mean_outlook(model, fit.draws, now)).min(axis=1).sum()

    expected, scored, influence = np.zeros(samples), np.zeros(samples), np.zeros(block.size)
    by_asset, ess, doubts = np.zeros((len(model.assets), 2)), np.inf, list(fit.check().warnings)
    islands = np.zeros(len(model.assets), int) if nested else model.islands()
    for island in np.unique(islands[inspected]):
        assets = np.flatnonzero(islands == island)
        members = np.intersect1d(inspected, assets)
        experiment = Experiment(model, block, later, inspection, members, assets, samples, seed)
        act_now = stakes_now.take(assets).costs(mean_outlook(model, block, now, assets))
        act_later = act_now
        if wait:
            act_later = stakes.take(assets).costs(mean_outlook(model, block, later, assets))
        if nested:
            beliefs, troubled = refitted_beliefs(experiment, draws)
            if troubled:
                doubts.append(f"In {troubled} of {samples} refits, over 2% of the draws diverged.")
        else:
            beliefs = experiment.beliefs()
        choices = _choose(experiment, beliefs, stakes, act_now, act_later)
        expected += choices.expected
        scored += choices.scored
        by_asset[assets] = choices.by_asset
        if not nested:
            influence += experiment.influence(stakes, act_now.argmin(axis=1), choices.actions)
            ess = min(ess, float(np.median(1 / (experiment.weights**2).sum(axis=1))))

    origin = np.arange(samples) % block.size
    gap, gap_error = (expected - scored).mean(), standard_error(expected - scored, origin, 0.0)
    value = Value(
        value=float(expected.mean()),
        mcse=standard_error(expected, origin, influence),
        prior_cost=float(prior_cost),
        method="nested refitting" if nested else "reweighting",
        warnings=(*doubts, *_doubts(expected.mean(), gap, gap_error, ess)),
        scored=float(scored.mean()),
        scored_mcse=standard_error(scored, origin, 0.0),
        ess=ess if np.isfinite(ess) else np.nan,
        by_asset=pd.DataFrame(by_asset, model.assets.rename("asset"), ["value", "p_change"]),
        savings=expected,
    )
    warn(value.warnings)
    return value


@dataclass(frozen=True)
class _Choices:
    actions: np.ndarray
    expected: np.ndarray
    scored: np.ndarray
    by_asset: np.ndarray


def _choose(
    experiment: Experiment,
    beliefs: Iterable[Beliefs],
    stakes: Stakes,
    act_now: np.ndarray,
    act_later: np.ndarray,
) -> _Choices:
    """The best actions after each result, and what they save against the best actions today."""
    before = act_now.argmin(axis=1)
    price_of_waiting = _cost_of(act_later - act_now, before)
    actions = np.empty((experiment.samples, len(before)), dtype=np.int16)
    expected, scored = np.zeros(experiment.samples), np.zeros(experiment.samples)
    by_asset = np.zeros((len(before), 2))
    for belief in beliefs:
        at = np.searchsorted(experiment.assets, belief.assets)
        believed, true = map(stakes.take(belief.assets).costs, (belief.believed, belief.true))
        after = believed.argmin(axis=-1)
        saving, score = (
            _cost_of(costs, before[at]) - _cost_of(costs, after) - price_of_waiting[at]
            for costs in (believed, true)
        )
        # An asset that cannot afford to wait for the results is dealt with today.
        waits = saving.mean(axis=0) >= 0
        actions[:, at] = np.where(waits, after, before[at])
        expected += saving[:, waits].sum(axis=1)
        scored += score[:, waits].sum(axis=1)
        by_asset[at, 0] = waits * saving.mean(axis=0)
    by_asset[:, 1] = (actions != before).mean(axis=0)
    return _Choices(actions, expected, scored, by_asset)


def _cost_of(costs: np.ndarray, actions: np.ndarray) -> np.ndarray:
    chosen = np.broadcast_to(actions, costs.shape[:-1])[..., None]
    return np.take_along_axis(costs, chosen, axis=-1)[..., 0]


def _some_draws(fit: Fit, size: int, seed: int) -> Draws:
    """One draw at random from each of `size` stretches of the chains, shuffled."""
    total, rng = fit.draws.size, np.random.default_rng([seed, 0, 2])
    if total < 2:
        raise InputError("The value of an inspection needs a fit with more than one draw.")
    edges = np.linspace(0, total, min(size, total) + 1).astype(int)
    return fit.draws.take(rng.permutation(rng.integers(edges[:-1], edges[1:])))


def _inspected(fit: Fit, inspection: Survey) -> np.ndarray:
    if not isinstance(inspection, Survey):
        raise InputError(f"`inspection` must be an Inspection or the like, not {inspection!r}.")
    if inspection.assets is None:
        return np.arange(len(fit.model.assets))
    found = np.asarray(positions(fit.model.assets, inspection.assets), dtype=int)
    if len(set(found)) < len(found):
        raise InputError("The inspection lists an asset more than once.")
    return np.sort(found)


def _doubts(value: float, gap: float, gap_error: float, ess: float) -> list[str]:
    remedy = 'Raise `draws`, or use method="nested".'
    doubts = []
    if ess < THIN:
        doubts.append(
            f"The weights are thin (median effective sample size {ess:.0f}), so the value may be "
            f"too high; `scored` is a lower bound. {remedy}"
        )
    if abs(gap) > 3 * gap_error + 0.01 * abs(value) + 1e-12:
        doubts.append(
            f"The expected saving, {value:.4g}, and the saving scored on held-out draws, "
            f"{value - gap:.4g}, disagree. {remedy}"
        )
    return doubts

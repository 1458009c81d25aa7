"""The methods behind `evsi`, and the rule for moving from one to a stronger."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np
import pandas as pd

from wearout.data.errors import InputError
from wearout.decision.base import Decision, cost_of
from wearout.decision.dilemma import Choices, Dilemma
from wearout.decision.nested import refitted_outlooks
from wearout.decision.preposterior import Beliefs, Campaign, Experiment, median_ess, some_draws
from wearout.decision.value import Value, standard_error
from wearout.models.base import Model
from wearout.models.draws import Draws

#: Below this median effective sample size, reweighting overstates the value.
THIN = 30
#: The refits that correct a tempered estimate, and the most assets for which they are made unasked.
REFITS, MOST_ASSETS_TO_REFIT = 60, 500
MOST_SAMPLES = 100_000
_RARE = "Part of the risk lies in results too rare to have been imagined"


@dataclass(frozen=True)
class Problem:
    """What is to be valued. `known` says that nothing shared is uncertain: all draws are alike."""

    model: Model
    posterior: Draws
    known: bool
    decision: Decision
    campaign: Campaign
    wait: float
    samples: int
    draws: int
    seed: int
    executor: Executor | None = None

    def set_up(self, least_ess: float = 0.0) -> tuple[Dilemma, Experiment]:
        draws = some_draws(
            self.posterior, min(self.draws, 100) if self.known else self.draws, self.seed
        )
        dilemma = Dilemma.of(self.model, draws, self.decision, self.wait)
        everyone = np.arange(len(self.model.assets))
        settings = (self.samples, self.seed, least_ess)
        return dilemma, Experiment(
            self.model, draws, dilemma.question, self.campaign, everyone, *settings
        )

    def origin(self, experiment: Experiment) -> np.ndarray:
        """Results from one draw are alike, unless all the draws are."""
        return np.arange(self.samples) if self.known else experiment.origin


def automatic(problem: Problem) -> Value:
    """Reweighting, or the first stronger method that can be trusted. `method` tells the story."""
    value = reweighted(problem)
    if any(doubt.startswith(_RARE) for doubt in value.warnings):
        inspected = sum(len(assets) for _, assets in problem.campaign)
        draws = min(problem.draws, problem.posterior.size, 100 if problem.known else np.inf)
        most = int(min(MOST_SAMPLES, 2e7 / draws, 2e9 / (draws * inspected)))
        if most > 2 * problem.samples:
            value = automatic(dataclasses.replace(problem, samples=most))
            method = f"{value.method}; on {most:,} results, as rare ones matter"
            return dataclasses.replace(value, method=method)
    if problem.known or all(doubt.startswith(_RARE) for doubt in value.warnings):
        return value
    cause = "were thin" if value.ess < THIN else "gave two estimates that disagreed"
    reason = f", as the weights of {min(problem.draws, problem.posterior.size):,} draws {cause}"
    more = min(4 * problem.draws, problem.posterior.size)
    if more > problem.draws and value.ess * more / problem.draws > THIN:
        value = reweighted(dataclasses.replace(problem, draws=more))
        if not value.warnings:
            return dataclasses.replace(value, method=f"reweighting {more:,} draws{reason}")

    tempered = reweighted(problem, least_ess=2 * THIN)
    if len(problem.model.assets) <= MOST_ASSETS_TO_REFIT:
        # A model that cannot refit for this campaign says so with an InputError.
        with contextlib.suppress(InputError):
            method = f"tempered reweighting corrected by nested refitting{reason}"
            return dataclasses.replace(_corrected(problem, tempered), method=method)
    caution = (
        "Reweighting cannot follow so informative a campaign, so this value is a lower bound. "
        'Where refits can be afforded, method="nested" gives the value itself.'
    )
    return dataclasses.replace(
        tempered,
        value=tempered.scored,
        mcse=tempered.scored_mcse,
        method=f"tempered reweighting scored on held-out draws{reason}",
        warnings=(caution,),
    )


def reweighted(problem: Problem, least_ess: float = 0.0) -> Value:
    dilemma, whole = problem.set_up(least_ess)
    islands = np.zeros(len(whole.assets), int) if dilemma.joint else problem.model.islands()
    inspected = np.concatenate([assets for _, assets in problem.campaign])
    totals, influence, ess = _Totals(problem), np.zeros(whole.draws.size), np.inf
    for island in np.unique(islands[inspected]):
        assets = np.flatnonzero(islands == island)
        parts = [(survey, some[islands[some] == island]) for survey, some in problem.campaign]
        campaign = [(survey, some) for survey, some in parts if len(some)]
        experiment = dataclasses.replace(whole, campaign=campaign, assets=assets)
        actions = np.empty((problem.samples, len(assets)), dtype=np.int16)
        blind = np.empty(len(assets), dtype=int)
        for belief in _gathered(experiment.beliefs(), dilemma.joint):
            part, at = dilemma.take(belief.assets), np.searchsorted(assets, belief.assets)
            choices = part.choose(belief.believed, belief.true)
            totals.add(belief.assets, part, choices)
            if not least_ess:
                totals.add_shortfall(part, belief.believed)
            actions[:, at], blind[at] = choices.actions, part.blind
        if not problem.known:
            influence += experiment.influence(dilemma.stakes, blind, actions)
            ess = min(ess, median_ess(experiment.weights))
    origin = problem.origin(whole)
    return totals.value("reweighting", origin, 0.0 if problem.known else influence, ess)


def nested(problem: Problem) -> Value:
    dilemma, experiment = problem.set_up()
    totals, doubts = _Totals(problem), ()
    if any(len(assets) for _, assets in problem.campaign):
        believed, doubts = _refit(problem, experiment, problem.samples)
        (belief,) = _gathered(experiment.beliefs(), together=True)
        totals.add(belief.assets, dilemma, dilemma.choose(believed, belief.true))
    value = totals.value("nested refitting", problem.origin(experiment), 0.0, np.inf)
    return dataclasses.replace(value, warnings=value.warnings + doubts)


def _corrected(problem: Problem, rough: Value) -> Value:
    """Refit to the first few results, with the rough savings of them all as a control variate."""
    dilemma, experiment = problem.set_up(2 * THIN)
    refits = min(REFITS, problem.samples)
    believed, doubts = _refit(problem, experiment, refits)
    (belief,) = _gathered(experiment.beliefs(), together=True)
    # Both are judged among all the results, so that the same assets wait in both.
    exact = dilemma.choose(np.concatenate([believed, belief.believed[refits:]]))
    exact_savings, control = exact.expected[:refits], dilemma.choose(belief.believed).expected
    covariance = np.cov(exact_savings.sum(axis=1), control[:refits].sum(axis=1))
    slope = np.clip(covariance[0, 1] / (covariance[1, 1] + 1e-300), 0, 1)
    residual = exact_savings - slope * (control[:refits] - control.mean(axis=0))
    error = residual.sum(axis=1).std(ddof=1) / np.sqrt(refits)
    # The weights' own error is the same in the few and in the many, so it cancels.
    control_error = standard_error(control.sum(axis=1), experiment.origin, 0.0)
    return dataclasses.replace(
        rough,
        value=float(residual.sum(axis=1).mean()),
        mcse=float(np.hypot(slope * control_error, error)),
        by_asset=rough.by_asset.assign(
            value=residual.mean(axis=0),
            p_change=(exact.actions[:refits] != dilemma.blind).mean(axis=0),
        ),
        savings=exact_savings.sum(axis=1),
        warnings=doubts,
    )


def _refit(problem: Problem, experiment: Experiment, refits: int) -> tuple[np.ndarray, tuple]:
    believed, troubled = refitted_outlooks(experiment, refits, problem.draws, problem.executor)
    doubt = (
        f"In {troubled} of {refits} refits, the chains disagreed or over 2% of the draws diverged."
    )
    return believed, (doubt,) if troubled else ()


def _gathered(beliefs: Iterable[Beliefs], together: bool) -> Iterator[Beliefs]:
    if not together:
        yield from beliefs
        return
    parts = list(beliefs)
    assets = np.concatenate([part.assets for part in parts])
    order = np.argsort(assets)
    believed = np.concatenate([part.believed for part in parts], axis=1)[:, order]
    true = np.concatenate([part.true for part in parts], axis=1)[:, order]
    yield Beliefs(assets[order], believed, true)


class _Totals:
    """Savings, summed as the assets go by."""

    def __init__(self, problem: Problem) -> None:
        self.assets = problem.model.assets.rename("asset")
        self.expected, self.scored = np.zeros((2, problem.samples))
        self.by_asset = np.zeros((len(self.assets), 2))
        self.shortfall, self.cheapest = np.zeros(problem.samples), np.inf

    def add(self, assets: np.ndarray, dilemma: Dilemma, choices: Choices) -> None:
        self.expected += choices.expected.sum(axis=1)
        self.scored += choices.scored.sum(axis=1)
        self.by_asset[assets, 0] = choices.expected.mean(axis=0)
        self.by_asset[assets, 1] = (choices.actions != dilemma.blind).mean(axis=0)

    def add_shortfall(self, dilemma: Dilemma, believed: np.ndarray) -> None:
        """Beliefs average to what was believed before, unless the worst results are missing."""
        before, after = (
            cost_of(dilemma.stakes.costs(outlook), dilemma.blind)
            for outlook in (dilemma.outlook, believed)
        )
        self.shortfall += (before - after).sum(axis=1)
        prices = dilemma.stakes.fixed
        self.cheapest = min(self.cheapest, prices[prices > 0].min(initial=np.inf))

    def value(
        self, method: str, origin: np.ndarray, influence: np.ndarray | float, ess: float
    ) -> Value:
        value, scored = float(self.expected.mean()), float(self.scored.mean())
        gap_error = standard_error(self.expected - self.scored, origin, 0.0)
        remedy, doubts = 'Raise `draws`, or use method="nested".', []
        if ess < THIN:
            doubts.append(
                f"The weights are thin (median effective sample size {ess:.0f}), so the value may "
                f"be too high; `scored` is a lower bound. {remedy}"
            )
        if abs(value - scored) > 3 * gap_error + 0.01 * abs(value) + 1e-12:
            doubts.append(
                f"The expected saving, {value:.4g}, and the saving scored on held-out draws, "
                f"{scored:.4g}, disagree. {remedy}"
            )
        missed, error = self.shortfall.mean(), standard_error(self.shortfall, origin, 0.0)
        if missed > max(3 * error, 0.1 * abs(value), 0.01 * self.cheapest) and ess >= THIN:
            doubts.append(
                f"{_RARE}, so the value may be up to {missed:.2g} higher. Raise `samples`."
            )
        return Value(
            value=value,
            mcse=standard_error(self.expected, origin, influence),
            prior_cost=np.nan,
            method=method,
            warnings=tuple(doubts),
            scored=scored,
            scored_mcse=standard_error(self.scored, origin, 0.0),
            ess=ess if np.isfinite(ess) else np.nan,
            by_asset=pd.DataFrame(self.by_asset, self.assets, ["value", "p_change"]),
            savings=self.expected,
        )

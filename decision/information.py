"""The expected value of perfect information, and of an inspection."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
import pandas as pd

from wearout.data.amounts import check_choice, check_count, check_number
from wearout.data.errors import InputError
from wearout.data.labels import positions
from wearout.decision import estimates
from wearout.decision.base import Decision, check_decision, cost_of, mean_outlook
from wearout.decision.estimates import Problem
from wearout.decision.preposterior import Campaign
from wearout.decision.value import Value, standard_error
from wearout.inference.diagnostics import warn
from wearout.inference.fit import Fit, check_fit
from wearout.inference.parallel import check_executor
from wearout.inference.sampling import sample
from wearout.models.base import Model
from wearout.models.draws import Draws, blocks
from wearout.models.seam import Survey

METHODS = {
    "auto": estimates.automatic,
    "reweight": estimates.reweighted,
    "nested": estimates.nested,
}
MOST_ROUNDS = 100
_SUITED = {
    "corrosion": "an Inspection",
    "hazards": "FailureRecords or a ConditionTest",
    "markov": "a RatingSurvey",
}


def evpi(fit: Any, decision: Decision | None = None, *, seed: int | None = None) -> Value:
    """The expected saving from knowing everything about every asset, which bounds any inspection.

    In place of a fit and a decision, it takes your own draws of costs, as (draw, action).
    """
    if _is_own_draws(fit, decision):
        from wearout.decision.regression import draws_evpi

        if decision is not None:
            raise InputError("On your own draws, `evpi` takes only the costs. See `evppi`.")
        return draws_evpi(fit)
    model, draws, decision = fit.model, fit.draws, check_decision(decision)
    question = decision.question(model)
    stakes, outlook = decision.stakes(model, question), mean_outlook(model, draws, question)
    today = decision.choose(stakes, outlook)
    rng = np.random.default_rng(fit.seed_or(seed))
    everyone, width = np.arange(len(model.assets)), len(question.outcomes)
    by_draw, by_asset = np.zeros(draws.size), np.zeros((len(everyone), 2))
    # Assets that compete for repairs must be seen together, so then the draws go in blocks.
    parts = [(slice(None), assets) for assets in blocks(len(everyone), draws.size * width)]
    if decision.max_repairs is not None:
        parts = [(some, slice(None)) for some in blocks(draws.size, len(everyone) * width)]
    for some, assets in parts:
        chances, revealed = decision.revealed(model, draws.take(some), everyone[assets], rng)
        costs = stakes.take(assets).costs(revealed)
        actions = decision.choose(stakes.take(assets), revealed)
        saving = (chances * (cost_of(costs, today[assets]) - cost_of(costs, actions))).sum(axis=0)
        by_draw[some] += saving.sum(axis=1)
        by_asset[assets, 0] += saving.sum(axis=0) / draws.size
        by_asset[assets, 1] += (chances * (actions != today[assets])).sum(axis=(0, 1)) / draws.size
    # Batches of neighbouring draws, so that the error allows for their autocorrelation.
    batch = np.arange(draws.size) // max(1, int(np.sqrt(draws.size) / 2))
    value = Value(
        value=float(by_draw.mean()),
        mcse=standard_error(by_draw, batch, 0.0),
        prior_cost=float(cost_of(stakes.costs(outlook), today).sum()),
        method="perfect information",
        warnings=fit.check().warnings,
        by_asset=pd.DataFrame(by_asset, model.assets.rename("asset"), ["value", "p_change"]),
        savings=by_draw,
    )
    warn(value.warnings)
    return value


def evsi(
    fit: Any,
    decision: Any,
    inspection: Survey | Sequence[Survey] | None = None,
    *,
    seed: int | None = None,
    samples: int | None = None,
    draws: int = 1000,
    method: str = "auto",
    mcse: float | None = None,
    executor: Executor | None = None,
) -> Value:
    """The expected saving from making `inspection` before deciding, gross of its price.

    `inspection` may be a list: several techniques used on different assets at one time.
    `samples` results are imagined (1,000, or 200 if nested), and after each the decision is taken
    again. "reweight" does that by reweighting `draws` draws in all, and "nested" by refitting
    with that many; the same seed gives both the same results. "auto" reweights, and moves to a
    stronger method if that cannot be trusted. With `mcse`, the work is repeated on fresh draws
    until the Monte Carlo error is no more than that. Any refits run on `executor`.

    In place of a fit and a decision, it takes your own draws of costs, as (draw, action), and
    what the inspection would return under each draw.
    """
    if _is_own_draws(fit, decision):
        from wearout.decision.regression import draws_evsi

        if (inspection, samples, draws, method, mcse, executor) != (
            None,
            None,
            1000,
            "auto",
            None,
            None,
        ):
            raise InputError("On your own draws, `evsi` takes only costs, results and a `seed`.")
        return draws_evsi(fit, decision, seed=seed)
    value = value_campaign(fit, decision, inspection, seed, samples, draws, method, mcse, executor)
    warn(value.warnings)
    return value


def value_campaign(
    fit: Fit,
    decision: Decision,
    inspection: Survey | Sequence[Survey] | None,
    seed: int | None,
    samples: int | None = None,
    draws: int = 1000,
    method: str = "auto",
    mcse: float | None = None,
    executor: Executor | None = None,
) -> Value:
    """`evsi`, with its warnings carried but not issued."""
    estimate = METHODS[check_choice("method", method, tuple(METHODS))]
    samples = (200 if method == "nested" else 1000) if samples is None else samples
    campaign, wait = _campaign(fit.model, check_decision(decision), inspection)
    problem = Problem(
        fit.model,
        fit.draws,
        known=not fit.statistics,
        decision=decision,
        campaign=campaign,
        wait=wait,
        samples=check_count("samples", samples, minimum=2, maximum=estimates.MOST_SAMPLES),
        draws=check_count("draws", draws, minimum=2, maximum=20_000),
        seed=fit.seed_or(seed),
        executor=check_executor(executor),
    )
    if mcse is None:
        value = estimate(problem)
    else:
        value = _to_precision(fit, problem, estimate, check_number("mcse", mcse, positive=True))
    assessed = decision.assess(fit)
    return dataclasses.replace(
        value,
        prior_cost=float(assessed["expected_cost"].sum()),
        warnings=assessed.attrs["warnings"] + value.warnings,
    )


def check_surveys(inspection: Any) -> list[Survey]:
    surveys = list(inspection) if isinstance(inspection, list | tuple) else [inspection]
    if not surveys or not all(isinstance(survey, Survey) for survey in surveys):
        raise InputError(f"`inspection` must be an Inspection or the like, not {inspection!r}.")
    return surveys


def covered(model: Model, survey: Survey) -> np.ndarray:
    """The positions of the assets that a survey lists, in increasing order."""
    if survey.family not in (None, model.family) and model.family != Model.family:
        raise InputError(
            f"A {type(survey).__name__} does not suit {type(model).__name__}, which takes "
            f"{_SUITED[model.family]}."
        )
    if survey.assets is None:
        return np.arange(len(model.assets))
    return np.sort(np.asarray(positions(model.assets, survey.assets), dtype=int))


def _campaign(model: Model, decision: Decision, inspection: Any) -> tuple[Campaign, float]:
    campaign = [(survey, covered(model, survey)) for survey in check_surveys(inspection)]
    inspected = np.concatenate([assets for _, assets in campaign])
    if len(np.unique(inspected)) < len(inspected):
        raise InputError("The inspection lists an asset more than once.")
    waits = {survey.wait(decision.start_year(model)) for survey, _ in campaign}
    if len(waits) > 1:
        raise InputError("The inspections of one campaign must have the same `delay` or `date`.")
    return [part for part in campaign if len(part[1])] or campaign[:1], waits.pop()


def _is_own_draws(first: Any, second: Any) -> bool:
    """Whether these are a user's own draws, and not a fit and a decision, or a slip for them."""
    if any(isinstance(one, Fit | Model | Decision) for one in (first, second)):
        check_fit(first)
        return False
    return True


def _to_precision(
    fit: Fit, problem: Problem, estimate: Callable[[Problem], Value], target: float
) -> Value:
    """Average independent rounds. Each samples the posterior anew, so that all error falls."""
    rounds = [estimate(problem)]

    def error(name: str) -> float:
        return float(np.linalg.norm([getattr(one, name) for one in rounds]) / len(rounds))

    while error("mcse") > target:
        needed = len(rounds) * (error("mcse") / target) ** 2
        if needed > MOST_ROUNDS and len(rounds) == 1:
            raise InputError(
                f"An `mcse` of {target:g} would take about {needed:,.0f} rounds, and the limit is "
                f"{MOST_ROUNDS}. One round gives {error('mcse'):.2g}: ask for less, or raise "
                "`samples` and `draws`."
            )
        seed = int(np.random.default_rng([problem.seed, len(rounds), 4]).integers(2**32))
        posterior = problem.posterior
        if not problem.known:
            settings = dataclasses.replace(fit.settings, seed=seed)
            posterior = Draws.from_posterior(sample(fit.model, settings, progress=False)[0])
        rounds.append(estimate(dataclasses.replace(problem, posterior=posterior, seed=seed)))

    def mean(name: str) -> Any:
        return sum(getattr(one, name) for one in rounds) / len(rounds)

    methods = "; ".join(dict.fromkeys(one.method for one in rounds))
    return Value(
        **{name: mean(name) for name in ("value", "prior_cost", "scored", "ess", "by_asset")},
        mcse=error("mcse"),
        scored_mcse=error("scored_mcse"),
        method=methods if len(rounds) == 1 else f"{methods}; in {len(rounds)} rounds",
        warnings=next((one.warnings for one in rounds if one.warnings), ()),
        savings=np.concatenate([one.savings for one in rounds]),
    )

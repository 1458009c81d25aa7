"""Choose where, how and when to inspect."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wearout.data.amounts import by_asset, check_count, check_number
from wearout.data.errors import InputError, listing
from wearout.data.labels import positions
from wearout.decision.base import Decision, check_decision
from wearout.decision.dilemma import Dilemma
from wearout.decision.information import check_surveys, covered, value_campaign
from wearout.decision.plan import Plan
from wearout.decision.preposterior import some_draws
from wearout.decision.rehearsal import HELD, Rehearsal, is_separable
from wearout.decision.search import Found, Terms, search
from wearout.decision.value import standard_error
from wearout.inference.diagnostics import warn
from wearout.inference.fit import Fit, check_fit
from wearout.models.base import Model
from wearout.models.seam import Survey


def plan(
    fit: Fit,
    decision: Decision,
    inspection: Survey | Sequence[Survey],
    *,
    setup_cost: float = 0.0,
    budget: float | None = None,
    max_assets: int | None = None,
    required: Sequence[Any] = (),
    excluded: Sequence[Any] = (),
    delays: Sequence[float] | None = None,
    dates: Sequence[Any] | None = None,
    seed: int | None = None,
) -> Plan:
    """The campaign with the greatest value net of its cost. It may be to inspect nothing.

    `inspection` is a technique, or a list to choose from asset by asset. Each has its `cost` per
    asset, and may be used only on its own `assets`. The campaign has one date: that of a technique,
    or one of `delays` (years from the decision's start) or `dates`. `budget` covers `setup_cost`
    too. The winner is valued again on fresh draws, so that the search's luck does not flatter it.
    """
    model, seed = check_fit(fit).model, fit.seed_or(seed)
    assessed = check_decision(decision).assess(fit)
    needed, barred = (_marked(model, labels) for labels in (required, excluded))
    if (needed & barred).any():
        raise InputError(f"Both required and excluded: {listing(model.assets[needed & barred])}.")
    limits = (
        check_number("setup_cost", setup_cost, minimum=0),
        np.inf if budget is None else check_number("budget", budget, minimum=0),
        np.inf if max_assets is None else check_count("max_assets", max_assets, minimum=0),
    )
    risk = assessed[f"cost_{decision.actions[0]}"].to_numpy()
    attempts = []
    for surveys in _occasions(fit, decision, _named(check_surveys(inspection)), delays, dates):
        terms = Terms(_prices(model, surveys, barred), *limits, needed)
        if terms.allow(terms.least()):
            occasion = _Occasion(fit, decision, surveys, terms)
            starts = [d for ds in _rules(model, terms, risk, np.inf).values() for d in ds]
            rehearsal = occasion.rehearsal(seed)
            errors = rehearsal.errors(some_draws(fit.draws, 2000, seed))
            attempts.append((occasion, search(rehearsal, terms, starts, errors)))
    if not attempts:
        raise InputError(
            "No campaign can hold all the `required` assets: they pass the `budget` or "
            "`max_assets`, or no technique is offered for one of them."
        )
    occasion, found = max(attempts, key=lambda attempt: attempt[1].net_value)
    fresh = int(np.random.default_rng([seed, 0, 5]).integers(2**32))
    result = _confirm(occasion, found, assessed, risk, fresh)
    warn(result.value.warnings)
    return result


@dataclass(frozen=True)
class _Occasion:
    """The techniques that can be used together on one date, and their terms."""

    fit: Fit
    decision: Decision
    surveys: list[Survey]
    terms: Terms

    @property
    def wait(self) -> float:
        return self.surveys[0].wait(self.decision.start_year(self.fit.model))

    def rehearsal(self, seed: int) -> Rehearsal:
        """As many draws and results as keep the search to seconds, or to minutes if it is large."""
        model, offered, known = (
            self.fit.model,
            np.isfinite(self.terms.prices),
            not self.fit.statistics,
        )
        dilemma = _probe(self.fit, self.decision, self.wait)
        width = max(1, offered.sum()) * (1 + len(dilemma.question.outcomes))
        pairs = min(HELD, 25_000_000) // width
        if not is_separable(model, self.fit.draws, dilemma, self.surveys[0]):
            size, samples = (8, 1000) if known else (60, 240)
        elif known:
            size, samples = 30, int(np.clip(300_000 // width, 300, 10_000))
        elif pairs < 60_000:
            size, samples = 200, 200
        else:
            size = int(np.clip(np.sqrt(pairs), 250, 400))
            samples = int(np.clip(pairs // size, 250, 2500))
        draws = some_draws(self.fit.draws, size, seed)
        dilemma = Dilemma.of(model, draws, self.decision, self.wait)
        return Rehearsal(model, draws, dilemma, self.surveys, offered, samples, seed, known)


def _probe(fit: Fit, decision: Decision, wait: float) -> Dilemma:
    return Dilemma.of(fit.model, fit.draws.take(slice(2)), decision, wait)


def _named(surveys: list[Survey]) -> list[Survey]:
    def name(i: int, survey: Survey) -> str:
        return survey.name or type(survey).__name__ + (f" {i + 1}" if len(surveys) > 1 else "")

    return [dataclasses.replace(one, name=name(i, one)) for i, one in enumerate(surveys)]


def _occasions(
    fit: Fit, decision: Decision, surveys: list[Survey], delays: Any, dates: Any
) -> list[list[Survey]]:
    """The techniques, grouped by when their results come. Earlier dates win ties."""
    times: list[dict[str, Any]] = [{"delay": one, "date": None} for one in _listed(delays)]
    times += [{"delay": 0.0, "date": one} for one in _listed(dates)]
    by_wait: dict[float, list[Survey]] = {}
    for survey in surveys:
        for timed in [dataclasses.replace(survey, **time) for time in times] or [survey]:
            by_wait.setdefault(timed.wait(decision.start_year(fit.model)), []).append(timed)
    occasions = []
    for wait, group in sorted(by_wait.items()):
        mixable = is_separable(fit.model, fit.draws, _probe(fit, decision, wait), group[0])
        occasions += [group] if mixable else [[survey] for survey in group]
    return occasions


def _listed(values: Any) -> list[Any]:
    return [] if values is None else list(values) if pd.api.types.is_list_like(values) else [values]


def _marked(model: Model, labels: Any) -> np.ndarray:
    marked = np.zeros(len(model.assets), bool)
    marked[np.asarray(positions(model.assets, _listed(labels)), int)] = True
    return marked


def _prices(model: Model, surveys: list[Survey], barred: np.ndarray) -> np.ndarray:
    prices = np.full((len(barred), len(surveys)), np.inf)
    for technique, survey in enumerate(surveys):
        assets = covered(model, survey)
        assets = assets[~barred[assets]]
        prices[assets, technique] = by_asset("cost", survey.cost, model.assets[assets])
    return prices


def _rules(
    model: Model, terms: Terms, risk: np.ndarray, count: float
) -> dict[str, list[np.ndarray]]:
    """The usual rules, each with a design for each technique. Ranked rules keep to the limits."""
    free = dataclasses.replace(terms, budget=np.inf, count=np.inf)
    everyone = np.flatnonzero(np.isfinite(terms.prices).any(axis=1))
    orders = {
        "everything": (free, everyone, np.inf),
        "every other asset": (free, everyone[::2], np.inf),
        "highest risk first": (terms, np.argsort(-risk, kind="stable"), count),
    }
    if (seen := model.last_seen()) is not None:
        orders["longest unseen first"] = (terms, np.argsort(seen, kind="stable"), count)
    techniques = [np.full(len(risk), technique) for technique in range(terms.prices.shape[1])]
    return {
        name: [limits.filled(order, one, size) for one in techniques]
        for name, (limits, order, size) in orders.items()
    }


def _confirm(
    occasion: _Occasion, found: Found, assessed: pd.DataFrame, risk: np.ndarray, seed: int
) -> Plan:
    """Value the winner, the usual rules and the path again, on results the search never saw."""
    fit, terms, design = occasion.fit, occasion.terms, found.design
    model, inspected = fit.model, found.design >= 0
    inspections = [
        dataclasses.replace(survey, assets=model.assets[design == technique].tolist())
        for technique, survey in enumerate(occasion.surveys)
    ]
    samples, draws = (1000, 1000) if inspected.sum() <= 300 else (200, 500)
    value = value_campaign(fit, occasion.decision, inspections, seed, samples, draws)

    # With no limit to fill, a ranked rule inspects as many assets as the plan does.
    unlimited = np.isinf(terms.budget) and np.isinf(terms.count)
    rules = {"plan": [design], "nothing": [np.full(len(design), -1)]}
    rules |= _rules(model, terms, risk, max(1, int(inspected.sum())) if unlimited else np.inf)
    steps = np.unique(np.linspace(0, len(found.path) - 1, 25).round().astype(int))
    named = [(name, one) for name, designs in rules.items() for one in designs]
    named += [("", found.path[step]) for step in steps]
    rehearsal = occasion.rehearsal(seed)
    savings = rehearsal.savings(np.stack([one for _, one in named]))
    origin = rehearsal.origin if fit.statistics else np.arange(rehearsal.samples)
    table = pd.DataFrame(
        {
            "rule": [name for name, _ in named],
            "assets": [(one >= 0).sum() for _, one in named],
            "cost": [terms.cost(one) for _, one in named],
            "value": savings.mean(axis=1),
            "mcse": [standard_error(one, origin, 0.0) for one in savings],
        }
    )
    table["net_value"] = table["value"] - table["cost"]
    curve = table[table["rule"].isin(["", "plan"])].drop(columns="rule")
    curve = curve.round({"cost": 9}).drop_duplicates(["assets", "cost"])
    table["gain"] = table["net_value"].iloc[0] - table["net_value"]
    table["gain_mcse"] = [standard_error(savings[0] - one, origin, 0.0) for one in savings]
    table["allowed"] = [terms.allow(one) for _, one in named]
    table = table[table["rule"] != ""]
    table = table.loc[table.groupby("rule", sort=False)["net_value"].idxmax()].set_index("rule")

    names = np.array([survey.name for survey in occasion.surveys] + [None])
    by_asset = pd.DataFrame(
        {"inspect": inspected, "technique": names[design], "cost": terms.price(design)},
        index=assessed.index,
    )
    by_asset["marginal_value"] = found.marginal
    by_asset = by_asset.join(assessed.filter(["p_failure", "action"]))
    by_asset["p_change"] = value.by_asset["p_change"]
    start = occasion.decision.start_year(model)
    return Plan(
        inspections=tuple(one for one in inspections if one.assets),
        cost=terms.cost(design),
        value=value,
        time=start + Survey.wait(inspections[0], start),
        by_asset=by_asset,
        curve=curve.sort_values(["cost", "assets"], ignore_index=True),
        rules=table,
    )

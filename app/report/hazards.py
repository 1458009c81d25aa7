"""The report's sections for competing hazards, and a study's [renewal] table."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

from wearout.analysis import Analysis
from wearout.data.amounts import Amount
from wearout.data.errors import InputError
from wearout.decision.renewal import RenewalDecision, optimal_renewal
from wearout.plots import hazards as plots
from wearout.report.parts import Chart, Section, Table

#: The horizon of the forecasts, in years, when the study has no decision to set one.
DEFAULT_YEARS = 10


def sections(analysis: Analysis) -> Iterator[Section]:
    fit, decision = analysis.fit, analysis.decision
    years = DEFAULT_YEARS if decision is None else min(max(1, math.ceil(decision.years)), 50)
    start = None if decision is None else decision.start
    if len(fit.model.assets):
        network = fit.network(years, start=start)
        lives = fit.remaining_life(start=start).sort_values("q50", kind="stable")
        first = list(lives.index[:6])
        yield Section(
            "Forecasts",
            [
                Chart(
                    plots.network_failures(network),
                    "Failures of the assets now in service, if none is renewed.",
                ),
                Table(network, file="network", rows=0),
                Chart(
                    plots.survival(fit, years, assets=first, start=start),
                    "The assets likely to fail soonest.",
                ),
                Table(
                    lives,
                    "Years until failure for good, or until the next failure if all are repaired.",
                    "remaining_life",
                ),
            ],
        )
    if (fit.model.records["age"] > fit.model.records["entry"]).any():
        caption = (
            "The records' curve assumes no model, and allows for late entry. Where it strays far "
            "from the model's, with many assets at risk, the hazard has another shape."
        )
        yield Section("The model against the records", [Chart(plots.failure_curves(fit), caption)])


def renewal(
    analysis: Analysis,
    *,
    renewal_cost: Amount | None = None,
    failure_cost: Amount | None = None,
    repair_cost: Amount | None = None,
    discount_rate: float | None = None,
    replacement: Mapping[str, Any] | None = None,
    budget: float | None = None,
    years: float = 5.0,
    draws: int = 200,
) -> Section:
    """The best age of renewal. What is not given comes from the study's RenewalDecision."""
    names = ("renewal_cost", "failure_cost", "repair_cost", "discount_rate", "replacement")
    given = dict(
        zip(
            names,
            (renewal_cost, failure_cost, repair_cost, discount_rate, replacement),
            strict=True,
        )
    )
    options: dict = {name: value for name, value in given.items() if value is not None}
    if isinstance(analysis.decision, RenewalDecision):
        options = {name: getattr(analysis.decision, name) for name in (*names, "start")} | options
    elif not {"renewal_cost", "failure_cost", "discount_rate"} <= set(options):
        raise InputError("[renewal] needs `renewal_cost`, `failure_cost` and `discount_rate`.")
    result = optimal_renewal(analysis.fit, draws=draws, **options)
    table = result.table
    counts = table["action"].value_counts()
    gain = table["cost_never"] - table["cost"]
    ranked = table.loc[gain.sort_values(ascending=False, kind="stable").index]
    shown = ["age", "action", "best_age", "best_age_q05", "best_age_q95", "cost", "cost_never"]
    parts: list[Any] = [
        f"Counting all future costs, renew {counts.get('now', 0):,} assets now and "
        f"{counts.get('later', 0):,} later. For {counts.get('never', 0):,}, renewal before failure "
        f"never pays. Against renewing none, that saves {analysis.money(gain.sum())}.",
        Chart(plots.life_cycle_cost(result), "The assets that gain most from timely renewal."),
        Table(ranked[shown], "The best age of renewal, in years."),
        Table(ranked, file="renewal", rows=0),
    ]
    if budget is not None:
        programme = result.programme(budget, years=years)
        funded = programme[programme["funded"]]
        parts += [
            f"A budget of {analysis.money(budget)} renews {len(funded):,} of the "
            f"{len(programme):,} that are due, and saves {analysis.money(funded['saving'].sum())} "
            f"against putting them off for {years:g} years.",
            Table(programme, "The renewal programme, best value first.", "programme"),
        ]
    return Section("When to renew", parts)


EXTRAS = {"renewal": renewal}

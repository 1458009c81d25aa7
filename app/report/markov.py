"""The report's sections for graded assets."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from wearout.analysis import Analysis
from wearout.inference.fit import Fit
from wearout.plots import markov as plots
from wearout.report.parts import Chart, Section, Table
from wearout.report.recommendation import count

#: The horizon of the forecasts, in years, when the study has no decision to set one.
DEFAULT_YEARS = 20.0


def sections(analysis: Analysis) -> Iterator[Section]:
    fit = analysis.fit
    yield _forecasts(analysis)
    asset = "the reference asset" if fit.model.spec["covariates"] else "a typical asset"
    yield Section(
        "How long grades last",
        [
            Chart(plots.performance_curves(fit), f"The grades of {asset}, left alone from new."),
            Table(
                fit.service_life(),
                "Mean years from new to the service limit. The other rating is held in one grade, "
                "or under “any” deteriorates as it will.",
                "service_life",
                rows=24,
            ),
            Table(fit.time_in_grade(), "Mean years in each grade.", "time_in_grade"),
        ],
    )
    if fit.model.spec["coupled"]:
        yield _coupling(fit)
    caption = (
        "The share of ratings in each grade, against histories simulated at the same visits. "
        "Points that stay outside the band suggest hazards that vary with age or between assets."
    )
    table = Table(fit.thin(50).prevalence(), "Observed and expected shares.", "prevalence", rows=0)
    yield Section("Observed against expected", [Chart(plots.prevalence(fit), caption), table])


def _forecasts(analysis: Analysis) -> Section:
    fit, decision = analysis.fit, analysis.decision
    years = DEFAULT_YEARS if decision is None else decision.years
    start = None if decision is None else decision.start
    remaining = fit.time_to_limit(start=start).sort_values("mean", kind="stable")
    order, which = remaining.index, "with least time left"
    if decision is not None:
        order, which = analysis.ranked().index, "with most at stake"
    now, later = (fit.condition(ahead, start=start).loc[order] for ahead in (0, years))
    # An asset that is already at its limit has little left to show.
    shown = now["p_failure"].ge(0.99).sort_values(kind="stable").index[:3]
    parts: list[Any] = [
        Chart(
            plots.grade_probabilities(fit, years, start=start),
            "The expected share of assets in each true grade, if no work is done.",
        ),
        Chart(
            plots.grade_probabilities(fit, years, assets=shown, start=start),
            f"The assets {which}, taking first those that are not yet at the service limit.",
        ),
        Table(
            remaining,
            "Expected years until the service limit, soonest first. The bounds are on "
            "that mean: an asset's own time varies much more.",
            "time_to_limit",
        ),
        Table(now, "The chance of each grade at the start.", "condition", rows=0),
        Table(later, f"The chance of each grade after {count(years, 'year')}.", "forecast", rows=0),
    ]
    return Section("Forecasts", parts)


def _coupling(fit: Fit) -> Section:
    caption = "At 1, a rating wears at the same pace whatever the other's grade."
    evidence = (
        "The geometric mean of each rating's multipliers, and the evidence that they are not 1. "
        "A log10 Bayes factor above 1 is ten to one in favour. Assets that wear fast in both "
        "ratings for a shared, unrecorded reason also look coupled."
    )
    parts: list = [
        Chart(plots.multipliers(fit), caption),
        Table(fit.coupling(), evidence, "coupling"),
    ]
    return Section("Does one rating speed up the other?", parts)

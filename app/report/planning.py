"""The sections on a planned campaign, and on how firm its case is."""

from __future__ import annotations

from typing import Any

from wearout.analysis import Analysis
from wearout.plots import planning as plots
from wearout.report.parts import Chart, Section, Table


def plan_section(analysis: Analysis) -> Section:
    plan, currency = analysis.plan, analysis.study.output.currency
    assert plan is not None
    parts: list[Any] = []
    if plan.inspections:
        work = plan.work_list.rename(columns={"action": "action_today"})
        if "group" in (records := analysis.fit.model.records) and "asset" in records:
            work.insert(0, "group", records.groupby("asset")["group"].last())
        caption = "The work list. Marginal value is what the campaign would lose without the asset."
        parts.append(Table(work, caption, "work_list", rows=12))
    parts += [
        Chart(
            plots.value_against_spend(plan, currency=currency),
            "The best saving found at each spend. A campaign pays where it is above the dashed "
            "line. A hollow mark is a rule that breaks the limits.",
        ),
        Table(
            plan.rules,
            "The plan against the usual rules, on one set of imagined results. The headline has "
            "its own set, so the two differ by Monte Carlo error.",
            "rules",
        ),
        Table(plan.by_asset, "Every asset's marginal value.", "plan_by_asset", rows=0),
    ]
    return Section("The campaign", parts)


def sensitivity_section(analysis: Analysis) -> Section:
    table = analysis.sensitivity
    assert table is not None
    figure = plots.break_even(table, currency=analysis.study.output.currency)
    caption = "The inspection pays while its price per asset, the dashed line, is under the curve."
    return Section(
        "How firm is the case for inspecting?",
        [
            Chart(figure, caption),
            Table(table, "The figures behind the plot.", "sensitivity", rows=0),
        ],
    )

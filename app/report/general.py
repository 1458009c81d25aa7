"""The sections that every model's report has."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from wearout.analysis import Analysis
from wearout.data.dates import to_date
from wearout.data.errors import listing
from wearout.plots import general as plots
from wearout.report.parts import Chart, Section, Table
from wearout.report.planning import plan_section, sensitivity_section
from wearout.report.recommendation import count


def decision_sections(analysis: Analysis) -> Iterator[Section]:
    """Risk by asset, and the value of each inspection against its price."""
    if analysis.decision is None or analysis.perfect is None:
        return
    if analysis.plan is not None:
        yield plan_section(analysis)
    ranked, years = analysis.ranked(), count(analysis.decision.years, "year")
    parts: list[Any] = []
    if "p_failure" in ranked:
        caption = f"The chance of failure within {years} if nothing is done, and the best action."
        parts.append(Chart(plots.risk_ranking(ranked), caption))
    caption = "Each asset's best action today, with those that cost most to leave alone first."
    yield Section("Risk and actions", [*parts, Table(ranked, caption, "assessment")])
    yield _information(analysis)
    if analysis.sensitivity is not None:
        yield sensitivity_section(analysis)


def _information(analysis: Analysis) -> Section:
    perfect, appraisals = analysis.perfect, analysis.appraisals
    assert perfect is not None
    parts: list[Any] = [
        "An inspection is worth what it saves by changing actions. Knowing everything would save "
        f"{analysis.money(perfect.value)}, so no inspection is worth more than that."
    ]
    by_asset = pd.DataFrame({"evpi": perfect.by_asset["value"]})
    if not appraisals:
        parts.append("Add an [[inspection]] to the study to weigh one against its price.")
    else:
        figure = plots.preposterior_cost(
            {one.name: one.value for one in appraisals},
            prices={one.name: one.price for one in appraisals},
            perfect=perfect,
            currency=analysis.study.output.currency,
        )
        rows = [
            {
                "inspection": one.name,
                "assets": len(one.assets),
                "value": one.value.value,
                "mcse": one.value.mcse,
                "scored": one.value.scored,
                "price": one.price,
                "net_value": one.net_value,
                "verdict": one.verdict,
            }
            for one in appraisals
        ]
        parts += [
            Chart(figure, "An inspection pays when its whole bar ends left of the dashed line."),
            Table(
                pd.DataFrame(rows).set_index("inspection"),
                "Value is the saving expected. Scored is the saving of the same choices judged on "
                "held-out draws: a lower bound, which should agree with it.",
                "inspections",
                rows=30,
            ),
        ]
    for one in appraisals:
        by_asset[f"{one.name}: inspected"] = by_asset.index.isin(one.assets)
        by_asset[f"{one.name}: value"] = one.value.by_asset["value"]
    if analysis.plan is None and (best := analysis.best) is not None:
        work = best.value.by_asset.loc[best.assets].sort_values("value", ascending=False)
        work.insert(0, "action_today", analysis.ranked()["action"])
        parts.append(Table(work, f"The assets to visit in “{best.name}”.", "work_list"))
    parts.append(Table(by_asset, "The value of information by asset.", "value_by_asset", rows=0))
    return Section("Is it worth inspecting?", parts)


def grounds(analysis: Analysis) -> Iterator[Section]:
    """The diagnostics, the assumptions and the records."""
    fit, model = analysis.fit, analysis.fit.model
    check = fit.check()
    parts: list[Any] = [
        f"{check.verdict} The check is of the sampling, not of whether the model suits the data."
    ]
    if check.findings:
        findings = check.to_frame().rename_axis("diagnostic")
        caption = "Chains that agree overlap on the left, and look like one band on the right."
        parts += [
            {
                f"{_DIAGNOSTICS.get(str(name), name)}: {'ok' if ok else 'FAILS'}": finding
                for name, _, ok, finding in findings.itertuples()
            },
            Chart(plots.diagnostics(fit), caption),
            Table(findings, "The diagnostics.", "diagnostics", rows=0),
        ]
    parts.append(Table(fit.summary(), "The posterior of each parameter.", "parameters", rows=20))
    yield Section("Diagnostics", parts)
    yield Section("Assumptions", _assumptions(analysis))

    campaigns = pd.DataFrame([dataclasses.asdict(one) for one in fit.campaigns])
    parts = [
        {**model.describe(), **analysis.study.files},
        Table(campaigns, "The campaigns that the fit holds.", rows=50),
    ]
    if len(aside := model.set_aside):
        reasons = aside["reason"].value_counts().rename("rows").to_frame()
        parts += [
            Table(reasons, "Rows that the model does not use.", rows=30),
            Table(aside, "The rows set aside.", "set_aside", rows=0),
        ]
    parts.append(Table(model.records, "The records as understood.", "records", rows=0))
    yield Section("Records", parts)


_DIAGNOSTICS = {
    "r_hat": "R-hat",
    "ess": "Sample size",
    "divergences": "Divergences",
    "energy": "Energy",
}


def _assumptions(analysis: Analysis) -> list[Any]:
    study, fit = analysis.study, analysis.fit
    model = {key: value for key, value in study.document["model"].items() if key != "priors"}
    facts = {"Model": _settings(model)}
    if study.decision is not None and study.decision_table is not None:
        start = study.decision.start_year(fit.model)
        written = {"type": study.decision_table["type"], **study.document["decision"]}
        facts["Decision"] = _settings(written)
        if start > 1700:
            facts["Counted from"] = f"{to_date(start):%Y-%m-%d}"
    tables = study.document.get("inspection", [])
    for one, table in zip(
        study.proposals, tables if isinstance(tables, list) else [tables], strict=True
    ):
        written = {key: value for key, value in table.items() if key != "name"}
        facts[f"“{one.name}”"] = _settings({"type": type(one.survey).__name__, **written})
    for name in study.extras:
        facts[f"[{name}]"] = _settings(study.document[name]) or "the defaults"
    if study.plan is not None:
        facts["[plan]"] = _settings(study.document["plan"]) or "no limits"
    if fit.statistics:
        facts["Sampling"] = _settings(dataclasses.asdict(fit.settings) | fit.statistics.attrs)
    used = {
        name: p for name, p in fit.model.spec.get("priors", {}).items() if name in fit.posterior
    }
    fixed = [name for name in used if (fit.draws[name] == fit.draws[name][0]).all()]
    for name, prior in used.items():
        if name in fixed:
            prior = fit.draws[name][0].tolist()
        facts[f"Prior of {name}"] = ("fixed at " if name in fixed else "") + _phrase(prior)
    return [*study.output.assumptions, facts]


def _settings(table: Mapping[str, Any]) -> str:
    pairs = [f"{key} = {_phrase(value)}" for key, value in table.items() if key != "type"]
    return (f"{table['type']}: " if "type" in table else "") + listing(pairs, 30)


def _phrase(value: Any) -> str:
    if isinstance(value, list):
        return f"[{listing(map(_phrase, value), 12)}]"
    if not isinstance(value, Mapping):
        return f"{value:.6g}" if isinstance(value, float) else str(value)
    if "distribution" in value:
        parameters = {key: one for key, one in value.items() if key != "distribution"}
        return f"{value['distribution']}({_settings(parameters)})"
    return f"({_settings(value)})"

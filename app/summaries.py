"""What the commands say of a study, a run and a refit."""

from __future__ import annotations

import dataclasses
import json
import textwrap
from collections.abc import Sequence
from typing import Any

import pandas as pd

from wearout.data.errors import InputError, listing
from wearout.inference.refitting import Outcome
from wearout.report.recommendation import count, percent, recommend
from wearout.running import Run, check_replaceable
from wearout.study import Study

#: The most rows of each table in a refit's JSON.
MAX_LISTED = 100


def describe_study(study: Study) -> list[str]:
    """What was understood and what was set aside."""
    model = study.model
    lines = [repr(model), "", "The first records, as understood:"]
    lines.append(_indented(model.records.head(5).dropna(axis=1, how="all")))
    lines += ["", "Files:"]
    lines += [f"  {name}: {held}" for name, held in study.files.items()]
    aside = model.set_aside
    lines.append(f"Rows set aside by the model: {len(aside) or 'none'}")
    for keys, rows in aside.groupby([key for key in ("source", "reason") if key in aside]):
        where = f" (rows {listing(rows['row'], 5)})" if "row" in rows else ""
        lines.append(f"  {': '.join(map(str, keys))}: {len(rows):,}{where}")
    if (decision := study.decision) is None:
        lines.append("Decision: none, so the report will recommend nothing")
    else:
        actions = " or ".join(decision.actions)
        lines.append(f"Decision: {actions}, over {count(decision.years, 'year')}")
    for one in study.proposals:
        assets = count(len(one.survey.assets or model.assets), "asset")
        where = f"the top {one.among.top} by {one.among.by}" if one.among else assets
        lines.append(f"Inspection: {one.name} ({type(one.survey).__name__}, {where})")
    if study.plan is not None:
        lines.append(f"Plan: a campaign chosen from {listing(study.plan['techniques'])}")
    lines += [f"Further analysis: {name}" for name in study.extras]
    lines.append(f"Results go to: {study.folder}")
    try:
        check_replaceable(study)
    except InputError as error:
        lines.append(f"Note: {error}")
    return [*lines, "", f"{study.path.name} is valid. Nothing was sampled or written."]


def describe_run(run: Run) -> list[str]:
    """The recommendation, the verdict on the fit, and where everything is."""
    advice, check = recommend(run.analysis), run.outcome.fit.check()
    report, *tables = run.files
    return [
        advice.headline,
        *(_wrapped(reason) for reason in advice.reasons),
        "",
        check.verdict,
        *(_wrapped(problem) for problem in check.problems),
        *_rejection(run.outcome),
        "",
        f"Report  {report}",
        f"Fit     {run.outcome.path}",
        f"Tables  {len(tables)} CSV files in {report.parent}",
    ]


def describe_refit(outcome: Outcome) -> list[str]:
    """What moved, the verdict on the new fit, and what became of it."""
    changes, check = outcome.fit.changes, outcome.fit.check()
    assert changes is not None
    lines = list(changes.lines)
    if outcome.status != "unchanged":
        if len(changes.surprises):
            lines.append(_indented(changes.surprises.head(5)))
        moved = _moved(changes.assets).head(10)
        shown = [name for name in moved if name.startswith(("p_failure_", "action_"))]
        if len(moved) and shown:
            chances = {n: moved[n].map(percent, "ignore") for n in shown if n.startswith("p_")}
            lines += ["Changed actions first, then the largest changes in risk:"]
            lines.append(_indented(moved[shown].assign(**chances).reset_index()))
    lines += [check.verdict, *map(_wrapped, check.problems)]
    if outcome.status == "rejected":
        again = "To try again, repeat this command with, for example, --set draws=4000."
        return [*lines, *_rejection(outcome), again]
    if outcome.status == "unchanged":
        return [*lines, f"{outcome.path} is unchanged."]
    return [*lines, f"Saved {outcome.path}. For its report: wearout run STUDY --keep-fit"]


def refit_record(outcome: Outcome, warnings: Sequence[str]) -> dict[str, Any]:
    """A refit as plain data, for a script. Values that are not finite are null."""
    fit = outcome.fit
    assert fit.changes is not None
    moved = _moved(fit.changes.assets)
    parameters = fit.changes.parameters.sort_values("shift", key=abs, ascending=False)
    return {
        "status": outcome.status,
        "fit": str(outcome.path),
        "records": dataclasses.asdict(fit.changes.tally),
        "diagnostics": {"ok": fit.check().ok, "problems": list(fit.check().problems)},
        "summary": fit.changes.lines,
        "actions_changed": int(_action_changed(moved).sum()),
        "assets": _rows(moved.reset_index(names="asset")),
        "parameters": _rows(parameters.reset_index()),
        "surprises": _rows(fit.changes.surprises),
        "campaigns": [dataclasses.asdict(campaign) for campaign in fit.campaigns],
        "warnings": list(warnings),
    }


def _action_changed(assets: pd.DataFrame) -> pd.Series:
    if "action_after" not in assets:
        return pd.Series(False, assets.index)
    before, after = assets["action_before"], assets["action_after"]
    return (before != after) & before.notna() & after.notna()


def _moved(assets: pd.DataFrame) -> pd.DataFrame:
    """Assets whose action changed, then by the change in risk, where a new one's counts from 0."""
    figures = [n.removesuffix("_after") for n in assets.select_dtypes("number") if "_after" in n]
    order = pd.DataFrame({"changed": _action_changed(assets)})
    for name in ["p_failure"] if "p_failure" in figures else figures[:1]:
        order["move"] = (assets[f"{name}_after"] - assets[f"{name}_before"].fillna(0)).abs()
    return assets.loc[order.sort_values(list(order), ascending=False).index]


def _rows(table: pd.DataFrame) -> list[dict[str, Any]]:
    return json.loads(table.head(MAX_LISTED).to_json(orient="records", double_precision=15))


def _rejection(outcome: Outcome) -> list[str]:
    kept = f"The earlier fit passes its check, so it stays. This one is in {outcome.path}."
    return [kept] if outcome.status == "rejected" else []


def _wrapped(text: str) -> str:
    return textwrap.fill(text, 100, initial_indent="  ", subsequent_indent="  ")


def _indented(table: pd.DataFrame) -> str:
    text = table.to_string(index=False, na_rep="-", float_format="{:.6g}".format, max_colwidth=30)
    return textwrap.indent(text, "  ")

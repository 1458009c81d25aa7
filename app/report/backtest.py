"""The report's section on a back-test, which a study asks for with a [backtest] table."""

from __future__ import annotations

from typing import Any

from wearout.analysis import Analysis
from wearout.data.amounts import Amount
from wearout.inference.backtest import backtest as run_backtest
from wearout.inference.backtest_hazards import FailureBacktest
from wearout.inference.diagnostics import warn
from wearout.plots.hazards import backtest_gains
from wearout.report.parts import Chart, Section, Table


def backtest(analysis: Analysis, *, cutoff: Any, length: str | Amount | None = None) -> Section:
    """A refit on the records up to `cutoff`, scored on those that followed."""
    result = run_backtest(analysis.fit, cutoff, length=length)
    if result.overconfident:
        warn((f"The model was too sure of itself in the back-test. {result.verdict}",))
    parts: list[Any] = [result.verdict]
    if isinstance(result, FailureBacktest):
        caption = "Forecasts made from the earlier records alone, against what was then recorded."
        by_year = result.by_year.rename(lambda year: f"{year:g}")
        parts += [
            Chart(backtest_gains(result), caption),
            Table(by_year, "Failures by year.", "backtest_by_year"),
        ]
    scores = result.scores.to_frame().T.astype({"records": int})
    parts += [
        Table(scores, "Means over the later records. The coverages should be near 0.5 and 0.9."),
        Table(result.records, "Each later record against its forecast.", "backtest", rows=0),
    ]
    return Section("Back-test", parts)

"""The report's section on monitoring policies, which a study asks for with a [policies] table."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from wearout.analysis import Analysis
from wearout.data.amounts import Amount
from wearout.data.errors import InputError
from wearout.decision.policies import LookAhead, Policy
from wearout.decision.policy_simulation import next_inspections, simulate_policy
from wearout.models.corrosion.inspection import Inspection
from wearout.plots.policies import policy_costs
from wearout.report.parts import Chart, Section, Table
from wearout.study_keys import as_table, check_keys, public_type


def policies(
    analysis: Analysis,
    *,
    noise_sd: Amount,
    cost: Amount,
    compare: Sequence[Any] = (),
    samples: int = 500,
    step: float = 1 / 12,
    unused_life_cost: Amount = 0.0,
    tune: bool = False,
) -> Section:
    """The policies in `compare`, each a table with a `type`, and the dates under the cheapest."""
    fit = analysis.fit
    decision: Any = analysis.decision
    terms = (fit, decision, Inspection(noise_sd=noise_sd, cost=cost))
    options: Any = {"step": step, "unused_life_cost": unused_life_cost, "seed": fit.seed}
    played = [_policy(table) for table in compare] or [LookAhead()]
    result = simulate_policy(
        *terms, played, samples=samples, tune=tune, executor=analysis.executor, **options
    )
    dates = next_inspections(*terms, result.best, **options)
    figures = result.table.join(result.mcse, rsuffix="_mcse")
    return Section(
        "Monitoring policies",
        [
            f"The cheapest policy is {result.best}, at {analysis.money(figures['cost'].min())} for "
            f"each asset over the horizon, in {samples:,} simulated futures.",
            Chart(
                policy_costs(result, currency=analysis.study.output.currency),
                "The cheapest is green. The whiskers are two Monte Carlo errors.",
            ),
            Table(result.summary(), "Means for one asset, with their Monte Carlo errors."),
            Table(figures, file="policies", rows=0),
            Table(dates, "What that policy does next, soonest first.", "next_inspections"),
        ],
    )


def _policy(table: Any) -> Policy:
    settings = as_table(table)
    try:
        kind, _ = public_type(settings.get("type"), lambda kind: issubclass(kind, Policy))
        check_keys(settings, kind, besides=["type"])
    except InputError as error:
        raise InputError(f"[policies] `compare`: {error}") from None
    del settings["type"]
    return kind(**settings)

"""What a study asks of a fit: the best actions, and the worth of each inspection."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass

import pandas as pd

from wearout.data.amounts import by_asset
from wearout.data.errors import unknown_name
from wearout.data.labels import positions
from wearout.decision.base import Decision, assess
from wearout.decision.information import evpi, evsi
from wearout.decision.plan import Plan
from wearout.decision.planning import plan
from wearout.decision.sensitivity import sensitivity
from wearout.decision.value import Value
from wearout.inference.diagnostics import ReliabilityWarning, warn
from wearout.inference.fit import Fit
from wearout.models.seam import Survey
from wearout.study import Proposal, Study


@dataclass(frozen=True, eq=False)
class Appraisal:
    """An inspection of `assets`, its `price`, and its `value` before that price."""

    name: str
    survey: Survey
    assets: pd.Index
    price: float
    value: Value

    @property
    def net_value(self) -> float:
        return self.value.value - self.price

    @property
    def verdict(self) -> str:
        """ "pays", "does not pay", or "too close to call" within two Monte Carlo errors."""
        if abs(self.net_value) < 2 * self.value.mcse:
            return "too close to call"
        return "pays" if self.net_value > 0 else "does not pay"


@dataclass(frozen=True, eq=False)
class Analysis:
    """A study with its results. Without a [decision], there is no `assessment` or `perfect`.

    `perfect` is the value of perfect information. `appraisals` are in the study's order.
    `executor` is where the report's own analyses may run.
    """

    study: Study
    fit: Fit
    assessment: pd.DataFrame | None = None
    perfect: Value | None = None
    appraisals: tuple[Appraisal, ...] = ()
    plan: Plan | None = None
    sensitivity: pd.DataFrame | None = None
    executor: Executor | None = None

    @property
    def decision(self) -> Decision | None:
        return self.study.decision

    @property
    def best(self) -> Appraisal | None:
        """The inspection with the highest net value, if any has one above zero."""
        paying = [one for one in self.appraisals if one.net_value > 0]
        return max(paying, key=lambda one: one.net_value, default=None)

    def ranked(self) -> pd.DataFrame:
        """The assessment, with the assets that it would cost most to leave alone first."""
        assert self.assessment is not None and self.decision is not None
        idle = f"cost_{self.decision.actions[0]}"
        order = [name for name in (idle, "expected_cost") if name in self.assessment]
        return self.assessment.sort_values(order, ascending=False, kind="stable")

    def money(self, amount: float) -> str:
        """A cost to three figures or the nearest unit, in the study's currency."""
        text = f"{amount:,.0f}" if abs(amount) >= 100 else f"{amount:.3g}"
        return f"{text} {self.study.output.currency}".strip()


def analyse(
    study: Study,
    fit: Fit,
    announce: Callable[[str], None] = lambda _: None,
    executor: Executor | None = None,
) -> Analysis:
    """Assess the study's decision and value its inspections. `announce` hears of each step."""
    decision = study.decision
    if decision is None:
        return Analysis(study, fit, executor=executor)
    announce("Assessing the decision")
    assessment, perfect = assess(fit, decision), evpi(fit, decision)
    figures = assessment.select_dtypes("number").assign(evpi=perfect.by_asset["value"])
    appraisals = []
    for proposal in study.proposals:
        announce(f"Valuing {proposal.name}")
        survey, assets = _settled(proposal, figures), fit.model.assets
        if survey.assets is not None:
            assets = assets[positions(assets, survey.assets)]
        with warnings.catch_warnings(action="ignore", category=ReliabilityWarning):
            value = evsi(
                fit, decision, survey, executor=executor, **{"seed": fit.seed, **study.evsi}
            )
        doubts = (doubt for doubt in value.warnings if doubt not in fit.check().warnings)
        warn(tuple(f"{proposal.name}: {doubt}" for doubt in doubts))
        price = float(by_asset("cost", survey.cost, assets).sum()) + _setup_cost(study)
        appraisals.append(Appraisal(proposal.name, survey, assets, price, value))
    analysis = Analysis(study, fit, assessment, perfect, tuple(appraisals), executor=executor)
    if study.plan is not None:
        announce("Planning the campaign")
        options = {"seed": fit.seed, **study.plan}
        names = options.pop("techniques")
        techniques = [one.survey for one in appraisals if one.name in names]
        analysis = dataclasses.replace(analysis, plan=plan(fit, decision, techniques, **options))
    if study.sensitivity is not None:
        announce("Varying the costs and the inspection")
        # Where nothing pays, the question is what would make the nearest inspection pay.
        surveys = analysis.plan.inspections if analysis.plan else ()
        surveys = surveys or (max(appraisals, key=lambda one: one.net_value).survey,)
        options = {"seed": fit.seed, "setup_cost": _setup_cost(study), **study.sensitivity}
        table = sensitivity(fit, decision, surveys, **options)
        analysis = dataclasses.replace(analysis, sensitivity=table)
    return analysis


def _setup_cost(study: Study) -> float:
    return (study.plan or {}).get("setup_cost", 0.0)


def _settled(proposal: Proposal, figures: pd.DataFrame) -> Survey:
    if (among := proposal.among) is None:
        return proposal.survey
    if among.by not in figures:
        raise unknown_name(f"`by` in {proposal.name}:", among.by, figures.columns)
    chosen = figures[among.by].nlargest(among.top).index
    return dataclasses.replace(proposal.survey, assets=list(chosen))

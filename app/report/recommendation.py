"""The recommendation in words, for the top of the report and for the terminal."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from wearout.analysis import Analysis, Appraisal
from wearout.data.errors import listing
from wearout.decision.plan import Plan


@dataclass(frozen=True)
class Recommendation:
    """A `headline`, the sentences that support it, and key figures as (figure, meaning)."""

    headline: str
    reasons: tuple[str, ...] = ()
    figures: tuple[tuple[str, str], ...] = ()


def recommend(analysis: Analysis) -> Recommendation:
    """Inspect first if that is expected to pay, and otherwise act on what is known."""
    decision, perfect, money = analysis.decision, analysis.perfect, analysis.money
    if decision is None or perfect is None:
        return Recommendation(
            "The model is fitted, and no decision was asked for.",
            ("Add a [decision] to the study, with its costs, to get an action for each asset.",),
        )
    ranked, idle = analysis.ranked(), decision.actions[0]
    chosen = {name: ranked.index[ranked["action"] == name] for name in decision.actions[1:]}
    chosen = {name.replace("_", " "): assets for name, assets in chosen.items() if len(assets)}
    work = " and ".join(f"{name} {len(assets):,}" for name, assets in chosen.items())
    total, period = count(len(ranked), "asset"), f"over {count(decision.years, 'year')}"
    acting = f"{work} of the {total}" if chosen else f"take no action on the {total}"

    today = (
        f"Acting on today's knowledge has an expected cost of {money(perfect.prior_cost)} {period}"
    )
    if chosen and f"cost_{idle}" in ranked:
        today += f", against {money(ranked[f'cost_{idle}'].sum())} for doing nothing"
    reasons = [f"{today}."]
    reasons += [f"To {name}, most at stake first: {_named(v)}." for name, v in chosen.items()]
    figures = [
        (
            f"{sum(map(len, chosen.values())):,} of {len(ranked):,}",
            "assets to act on, without inspecting",
        ),
        (money(perfect.prior_cost), f"expected cost {period}, without inspecting"),
        (money(perfect.value), "the most that any information could save"),
    ]
    if (plan := analysis.plan) is not None and plan.inspections:
        sure = plan.net_value > 2 * plan.value.mcse
        verb = "Inspect" if sure else "Consider inspecting"
        headline = f"{verb} {len(plan.assets):,} of the {total} before acting."
        reasons = [*_case_for_plan(plan, analysis), f"Without it, {acting}.", *reasons]
        figures.append((money(plan.net_value), "saved by that campaign, after its price"))
    elif plan is None and (best := analysis.best) is not None:
        verb = "Inspect" if best.verdict == "pays" else "Consider inspecting"
        headline = f"{verb} before acting: {best.name}."
        reasons = [*_case_for(best, analysis), f"Without it, {acting}.", *reasons]
        figures.append((money(best.net_value), "saved by that inspection, after its price"))
    else:
        headline = f"{acting[0].upper()}{acting[1:]}."
        if plan is not None:
            reasons.append("No campaign within the limits is expected to save more than its price.")
        elif analysis.appraisals:
            reasons.append("No inspection in the study is expected to save more than its price.")
    return Recommendation(headline, tuple(reasons), tuple(figures))


def _case_for(best: Appraisal, analysis: Analysis) -> list[str]:
    money, value = analysis.money, best.value
    case = [
        f"It covers {count(len(best.assets), 'asset')} for {money(best.price)}, and is expected to "
        f"save {money(value.value)} (± {value.mcse:,.2g}) by changing what is done."
    ]
    if best.verdict != "pays":
        case.append("That margin is within Monte Carlo error, so it may not pay.")
    if set(value.warnings) - set(analysis.fit.check().warnings):
        case.append("That estimate is in doubt: see the warnings.")
    if getattr(best.survey, "delay", 0) or best.survey.date is not None:
        case.append("The saving assumes that assets which cannot wait are dealt with today.")
    return case


def _case_for_plan(plan: Plan, analysis: Analysis) -> list[str]:
    money, value = analysis.money, plan.value
    work = " and ".join(f"{len(one.assets or ()):,} by “{one.name}”" for one in plan.inspections)
    case = [
        f"The campaign takes {work} ({plan.when}) for {money(plan.cost)}, and is expected to save "
        f"{money(value.value)} (± {value.mcse:,.2g}) by changing what is done.",
        f"To inspect, most valuable first: {_named(plan.work_list.index)}.",
    ]
    if set(value.warnings) - set(analysis.fit.check().warnings):
        case.append("That estimate is in doubt: see the warnings.")
    return case


def _named(assets: pd.Index) -> str:
    return f"asset{'s' * (len(assets) > 1)} {listing(assets)}"


def count(number: float, noun: str) -> str:
    """Such as "1 year" or "1,200 assets"."""
    return f"{number:,.10g} {noun}{'' if number == 1 else 's'}"


def percent(chance: float) -> str:
    """A probability that is never rounded to certainty."""
    if 0 < chance < 0.0001 or 0.999 < chance < 1:
        return "<0.01%" if chance < 0.5 else ">99.9%"
    return f"{chance:.2%}" if chance < 0.01 else f"{chance:.1%}"

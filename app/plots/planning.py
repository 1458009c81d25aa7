"""Plots of a planned campaign."""

from __future__ import annotations

import pandas as pd
from matplotlib.figure import Figure

from wearout.decision.plan import Plan
from wearout.plots.style import BLUE, COLOURS, GREY, INK, RED, expect, legend, panels, styled

__all__ = ["break_even", "value_against_spend"]


@styled
def value_against_spend(plan: Plan, *, currency: str = "") -> Figure:
    """The best value found at each spend, within two Monte Carlo errors, and the usual rules."""
    expect(plan, Plan, "`plan`")
    figure, (axes,) = panels(height=4.0)
    curve, unit = plan.curve, f" ({currency})" if currency else ""
    cost, value, error = curve["cost"], curve["value"], 2 * curve["mcse"]
    axes.plot(cost, value, color=BLUE)
    axes.fill_between(cost, value - error, value + error, color=BLUE, alpha=0.15, lw=0)
    rules = plan.rules.drop(["plan", "nothing"])
    # A rule far beyond the limits would shrink all the rest to a dot.
    far = ~rules["allowed"] & (rules["cost"] > 4 * cost.max()) & (cost.max() > 0)
    notes = [f"{n} saves {r['value']:,.4g} for {r['cost']:,.4g}" for n, r in rules[far].iterrows()]
    if notes:
        axes.set_title(f"Off the scale: {'; '.join(notes)}", fontsize=8.5, fontweight="normal")
    for (name, rule), marker, colour in zip(rules.iterrows(), "s^Dv", COLOURS[2:], strict=False):
        if far[name]:
            continue
        # Hollow where the rule breaks the limits.
        face = colour if rule["allowed"] else "white"
        axes.plot(
            rule["cost"], rule["value"], marker, color=colour, mfc=face, label=name.capitalize()
        )
    axes.plot(*plan.rules.loc["plan", ["cost", "value"]], "o", ms=9, color=RED, label="The plan")
    axes.axline((0, 0), slope=1, color=GREY, ls="--", lw=1, label="Cost")
    axes.set(xlabel=f"Cost of the campaign{unit}", ylabel=f"Expected saving{unit}")
    axes.set_xlim(left=0)
    legend(figure)
    return figure


@styled
def break_even(table: pd.DataFrame, *, currency: str = "") -> Figure:
    """From a `sensitivity` table, the price per asset at which the inspection stops paying."""
    expect(table, pd.DataFrame, "`sensitivity`")
    varied = table.groupby("argument", sort=False)
    figure, all_axes = panels(varied.ngroups, height=2.9, sharey=True)
    count, units = table.attrs["assets"], {"noise_sd": "mm", "years": "years", "delay": "years"}
    for axes, (name, rows) in zip(all_axes, varied, strict=True):
        rows = rows.sort_values("setting")
        setting, price, error = rows["setting"], rows["break_even"], 2 * rows["mcse"] / count
        axes.plot(setting, price, "o-", ms=3, color=BLUE, label="Break-even price")
        axes.fill_between(setting, price - error, price + error, color=BLUE, alpha=0.15, lw=0)
        asked = price - rows["net_value"] / count
        axes.plot(setting, asked, color=INK, ls="--", lw=1, label="Price asked")
        axes.axvline(table.attrs["present"][name], color=GREY, lw=1, label="As assumed")
        unit = currency if name.endswith("cost") else units.get(name)
        axes.set_xlabel(name.replace("_", " ").capitalize() + (f" ({unit})" if unit else ""))
    all_axes[0].set_ylabel("Price per asset" + (f" ({currency})" if currency else ""))
    legend(figure)
    return figure

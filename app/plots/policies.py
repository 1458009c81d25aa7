"""Plots of monitoring policies."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from wearout.decision.policy_simulation import PolicyComparison
from wearout.plots.style import BLUE, GREEN, INK, expect, panels, short, styled

__all__ = ["policy_costs"]


@styled
def policy_costs(comparison: PolicyComparison, *, currency: str = "") -> Figure:
    """Each policy's inspections, failures and cost for one asset, with two Monte Carlo errors.

    The cheapest is green.
    """
    expect(comparison, PolicyComparison, "`simulate_policy`")
    table, places = comparison.table, np.arange(len(comparison.table))
    figure, axes = panels(3, height=1.1 + 0.4 * len(table), sharey=True)
    colours = np.where(places == table["cost"].argmin(), GREEN, BLUE)
    for panel, name in zip(axes, ("inspections", "failures", "cost"), strict=True):
        panel.barh(
            places, table[name], 0.6, xerr=2 * comparison.mcse[name], color=colours, ecolor=INK
        )
        unit = f" ({currency})" if currency and name == "cost" else ""
        panel.set_xlabel(f"{name.capitalize()} per asset{unit}")
        panel.set_xlim(left=0)
        panel.grid(axis="y", visible=False)
    axes[0].set_yticks(places, [short(name, 56).replace("(", "\n(", 1) for name in table.index])
    axes[0].invert_yaxis()
    return figure

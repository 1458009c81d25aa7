"""Plots that serve every model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from wearout.data.amounts import check_count
from wearout.data.errors import InputError, unknown_name
from wearout.decision.value import Value
from wearout.inference.diagnostics import scalar_parameters
from wearout.inference.fit import Fit, check_fit
from wearout.inference.predictive import visible
from wearout.plots.style import (
    BLUE,
    COLOURS,
    GREY,
    INK,
    ORANGE,
    expect,
    legend,
    panels,
    short,
    styled,
)

__all__ = ["diagnostics", "preposterior_cost", "risk_ranking"]


@styled
def risk_ranking(assessment: pd.DataFrame, *, top: int = 15) -> Figure:
    """The `top` assets of an `assess` table by chance of failure, beside all of them by rank."""
    expect(assessment, pd.DataFrame, "`assess`")
    if "p_failure" not in assessment:
        raise InputError("`risk_ranking` takes a table from `assess`, with a `p_failure` column.")
    ranked = assessment.sort_values("p_failure", ascending=False, kind="stable")
    head = ranked.head(check_count("top", top))
    figure, axes = panels(1 + (len(ranked) > top), height=1.3 + 0.19 * len(head))
    # The costs come in the decision's own order, which keeps an action's colour between plots.
    priced = [name.removeprefix("cost_") for name in ranked if str(name).startswith("cost_")]
    for i, action in enumerate(dict.fromkeys([*priced, *ranked["action"].unique()])):
        colour = COLOURS[i % len(COLOURS)]
        if not len(at := np.flatnonzero(ranked["action"] == action)):
            continue
        chance, label = ranked["p_failure"].to_numpy()[at], f"{action} ({len(at):,})"
        if (shown := at < top).any():
            axes[0].barh(at[shown], chance[shown], 0.7, color=colour, label=label)
        for whole in axes[1:]:
            whole.plot(at + 1, chance, "o", ms=3, color=colour, label=label, rasterized=True)
    axes[0].set_yticks(range(len(head)), [short(label) for label in head.index])
    axes[0].set(xlabel="Chance of failure", ylabel="Asset", ylim=(len(head) - 0.4, -0.6))
    axes[0].set_xlim(left=0)
    axes[0].xaxis.set_major_formatter(PercentFormatter(1))
    axes[0].grid(axis="y", visible=False)
    for whole in axes[1:]:
        axes[0].set_title(f"The {len(head)} likeliest to fail")
        whole.set(title=f"All {len(ranked):,} assets", xlabel="Rank", ylabel="Chance of failure")
        whole.yaxis.set_major_formatter(PercentFormatter(1))
    legend(figure)
    return figure


@styled
def preposterior_cost(
    values: Value | Mapping[str, Value],
    *,
    prices: float | Mapping[str, float] = 0.0,
    perfect: Value | None = None,
    currency: str = "",
) -> Figure:
    """The expected cost after each inspection, plus its price, against that of not inspecting.

    `values` is a result of `evsi`, or several by name, and `perfect` one of `evpi`. The whiskers
    are two Monte Carlo errors.
    """
    named = dict(values) if isinstance(values, Mapping) else {"Inspection": values}
    if not named:
        raise InputError("`preposterior_cost` needs at least one value.")
    for value in named.values():
        expect(value, Value, "`evsi`")
    price = [prices.get(name, 0.0) if isinstance(prices, Mapping) else prices for name in named]
    prior = next(iter(named.values())).prior_cost
    after = np.array([value.preposterior_cost for value in named.values()])
    labels, rows = ["No inspection", *named], np.arange(1, len(named) + 1)

    figure, (axes,) = panels(height=1.6 + 0.38 * len(named) + 0.38 * (perfect is not None))
    axes.barh(0, prior, 0.6, color=GREY)
    axes.barh(rows, after, 0.6, color=BLUE, label="Actions and failures")
    if any(price):
        axes.barh(rows, price, 0.6, left=after, color=ORANGE, label="Price of the inspection")
    errors = [2 * value.mcse for value in named.values()]
    axes.errorbar(after + price, rows, xerr=errors, fmt="none", color=INK, capsize=3)
    if perfect is not None:
        axes.barh(len(labels), perfect.preposterior_cost, 0.6, color=GREY)
        labels.append("Perfect information, free")
    axes.axvline(prior, color=INK, ls="--", lw=1)
    axes.set_yticks(range(len(labels)), [short(label, 44) for label in labels])
    axes.set_xlabel(f"Expected total cost ({currency or 'units of the costs'})")
    # Among many assets a saving is a small part of the whole, so then the axis starts near it.
    least = min(after.min(), prior if perfect is None else perfect.preposterior_cost)
    most = max(prior, (after + price + errors).max())
    if 0 < most - least < 0.15 * most:
        axes.set_xlim(least - (most - least) / 2, most + (most - least) / 10)
        axes.set_xlabel(f"{axes.get_xlabel()}; the axis does not start at zero")
    axes.invert_yaxis()
    axes.grid(axis="y", visible=False)
    legend(figure)
    return figure


@styled
def diagnostics(fit: Fit, *, parameters: Sequence[str] | None = None) -> Figure:
    """Each chain's density and trace, with divergent draws marked.

    `parameters` are names from `fit.summary()`. By default they are the four whose chains differ
    most in their means.
    """
    names, chains = scalar_parameters(visible(check_fit(fit).posterior))
    if parameters is None:
        moving = np.flatnonzero(np.ptp(chains, axis=(1, 2)) > 0)
        apart = chains[moving].mean(axis=2).std(axis=1) / chains[moving].std(axis=(1, 2))
        chosen = sorted(moving[np.argsort(-apart)[:4]]) or [0]
    else:
        parameters = [parameters] if isinstance(parameters, str) else parameters
        for name in set(parameters) - set(names):
            raise unknown_name("parameter", name, names)
        chosen = [names.index(name) for name in parameters]
    if not chosen:
        raise InputError("`parameters` is empty.")

    figure, axes = panels(2 * len(chosen), columns=2, height=1.5, width_ratios=[1, 2])
    for i, density, trace in zip(chosen, axes[::2], axes[1::2], strict=True):
        edges = np.histogram_bin_edges(chains[i], 30).tolist()
        for number, chain in enumerate(chains[i]):
            colour = COLOURS[number % len(COLOURS)]
            label = f"Chain {number + 1}" if number < len(COLOURS) else None
            density.hist(chain, edges, density=True, histtype="step", color=colour, label=label)
            trace.plot(chain, color=colour, lw=0.4, alpha=0.6)
        if "diverging" in fit.statistics and (diverged := fit.statistics["diverging"].values).any():
            draws = np.nonzero(diverged)[1]
            trace.plot(draws, chains[i][diverged], "x", color=INK, ms=5, label="Divergent")
        density.set(title=short(names[i], 36), yticks=[], ylabel="Density")
        density.xaxis.set_major_locator(MaxNLocator(5))
        trace.margins(x=0)
    axes[-2].set_xlabel("Value, in the parameter's units")
    axes[-1].set_xlabel("Draw")
    legend(figure)
    return figure

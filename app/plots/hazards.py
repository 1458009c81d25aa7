"""Plots of competing hazards, of renewal, and of a back-test."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from wearout.data.amounts import check_number
from wearout.data.errors import InputError
from wearout.decision.renewal_ages import Renewal
from wearout.inference.backtest_hazards import FailureBacktest
from wearout.inference.fit import Fit
from wearout.plots.style import (
    BLUE,
    COLOURS,
    GREY,
    INK,
    RED,
    expect,
    fit_of,
    legend,
    panels,
    short,
    styled,
)

__all__ = ["backtest_gains", "failure_curves", "life_cycle_cost", "network_failures", "survival"]

MAX_PANELS = 12


@styled
def failure_curves(fit: Fit, *, from_age: float = 0.0) -> Figure:
    """For each cause, the model against the Aalen-Johansen or mean cumulative function estimate."""
    curves = fit_of(fit, "hazards").failure_curves(from_age=from_age)
    causes = curves.index.unique("cause")[:MAX_PANELS]
    figure, axes = panels(len(causes), height=3.2)
    for cause, panel in zip(causes, axes, strict=True):
        own = curves.loc[cause]
        panel.plot(own["observed"], color=INK, drawstyle="steps-post", label="Records")
        panel.plot(own["model"], color=BLUE, label="Model")
        _band(panel, own.index, own["model_q05"], own["model_q95"], BLUE)
        thin = own["at_risk"] < 20
        span: dict = {
            "transform": panel.get_xaxis_transform(),
            "color": GREY,
            "alpha": 0.15,
            "lw": 0,
        }
        if thin.any():
            panel.fill_between(own.index, 0, 1, where=thin, label="Under 20 at risk", **span)
        terminal = own["kind"].iloc[0] == "incidence"
        label = "Cumulative incidence" if terminal else "Mean failures per asset"
        panel.set(title=short(cause), xlabel="Age (years)", ylabel=label, ylim=(0, None))
    legend(figure)
    return figure


@styled
def survival(
    fit: Fit, years: float, *, assets: Sequence[Any] | pd.DataFrame | None = None, start: Any = None
) -> Figure:
    """Each asset's survival and its chance of failure by cause, over the next `years`.

    `assets` is as in `forecast`, and defaults to the six most likely to fail soon.
    """
    if assets is None:
        assets = list(fit_of(fit, "hazards").model.headline(fit.draws).iloc[:, 0].nlargest(6).index)
    ahead = np.linspace(0, check_number("years", years, positive=True), 41)
    count = _panel_count(1 if np.isscalar(assets) else len(assets))
    forecast = fit_of(fit, "hazards").forecast(list(ahead), assets=assets, start=start, draws=100)
    figure, axes = panels(count, height=2.6 if count > 3 else 3.1, sharey=True)
    for i, panel in enumerate(axes):
        own = forecast.isel(asset=i).stack(sample=("chain", "draw"))
        lines = [("Survival", own["survival"], INK)] + [
            (f"Fails: {short(cause)}", own["p_failure"].isel(cause=k), COLOURS[k % 6])
            for k, cause in enumerate(own["cause"].values)
        ]
        for label, chance, colour in lines:
            panel.plot(ahead, chance.mean("sample"), color=colour, label=label)
            low, high = chance.quantile([0.05, 0.95], "sample").values
            _band(panel, ahead, low, high, colour, None)
        panel.set(title=short(own["asset"].item()), ylim=(0, 1.02))
        panel.yaxis.set_major_formatter(PercentFormatter(1))
    figure.supxlabel("Years from the start")
    figure.supylabel("Chance, with 90% interval")
    legend(figure)
    return figure


@styled
def network_failures(network: pd.DataFrame) -> Figure:
    """The failures expected each year, from the table that `fit.network()` gives."""
    expect(network, pd.DataFrame, "`fit.network()`")
    figure, (panel,) = panels(height=3.0)
    every = network.loc["all"]
    panel.plot(every["expected"], color=INK, marker="o", ms=3, label="All causes")
    _band(panel, every.index, every["q05"], every["q95"], GREY)
    causes = network.index.unique("cause").drop("all")
    for cause in causes if len(causes) > 1 else ():
        panel.plot(network.loc[cause]["expected"], label=short(cause))
    panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    when = "Year beginning" if every.index[0] else "Years from now"
    panel.set(xlabel=when, ylabel="Failures in the year", ylim=(0, None))
    legend(figure)
    return figure


@styled
def life_cycle_cost(
    renewal: Renewal, *, assets: Sequence[Any] | None = None, currency: str = ""
) -> Figure:
    """Discounted cost against the age of renewal. `assets` defaults to the six that gain most."""
    expect(renewal, Renewal, "`optimal_renewal`")
    table = renewal.table
    if assets is None:
        assets = list((table["cost_never"] - table["cost"]).nlargest(6).index)
    assets = [assets] if np.isscalar(assets) else assets
    figure, axes = panels(_panel_count(len(assets)), height=2.6 if len(assets) > 3 else 3.1)
    for asset, panel in zip(assets, axes, strict=True):
        curve, best = renewal.curve(asset), table.loc[asset]
        # The curve runs on until costs are discounted to nothing. Its first fifth has the shape.
        end = best["age"] + (curve.index[-1] - best["age"]) / 5
        if np.isfinite(best["best_age"]):
            end = max(end, best["best_age"] + 0.3 * best["renew_in"])
            panel.plot(best["best_age"], best["cost"], "o", color=RED, zorder=3, label="Best age")
        shown = curve[
            (curve.index <= end) & (curve["cost"] <= 2 * curve["q95"].iloc[-1] + best["cost"])
        ]
        panel.plot(shown["cost"], color=BLUE, label="Expected cost")
        _band(panel, shown.index, shown["q05"], shown["q95"], BLUE)
        panel.axhline(best["cost_never"], color=GREY, ls="--", label="Never renew")
        panel.set_title(f"{short(asset, 20)}: {best['action']}")
    figure.supxlabel("Age at renewal (years)")
    figure.supylabel("Discounted future cost" + (f" ({currency})" if currency else ""))
    legend(figure)
    return figure


@styled
def backtest_gains(backtest: FailureBacktest) -> Figure:
    """How well a back-test ranked the assets, and how well it foresaw each year's failures."""
    expect(backtest, FailureBacktest, "`backtest` on a register")
    figure, (ranking, years) = panels(2, height=3.3)
    ranking.plot(*backtest.gains(), color=BLUE, label="Model")
    ranking.plot([0, 1], [0, 1], color=GREY, ls="--", label="No skill")
    ranking.plot(0.1, backtest.captured(), "o", color=BLUE)
    ranking.set(xlabel="Share of the network, riskiest first", ylabel="Share of later failures")
    for axis in (ranking.xaxis, ranking.yaxis):
        axis.set_major_formatter(PercentFormatter(1))
    table = backtest.by_year
    years.vlines(
        table.index, table["q05"], table["q95"], color=BLUE, alpha=0.25, lw=9, label="90% interval"
    )
    years.plot(table["expected"], "_", color=BLUE, ms=9)
    years.plot(table["observed"], "o", color=INK, label="Records")
    years.xaxis.set_major_locator(MaxNLocator(integer=True))
    years.set(xlabel="Year beginning", ylabel="Failures in the year", ylim=(0, None))
    legend(figure)
    return figure


def _band(
    panel: Any, x: Any, low: Any, high: Any, colour: str, label: str | None = "90% interval"
) -> None:
    panel.fill_between(x, low, high, color=colour, alpha=0.18, lw=0, label=label)


def _panel_count(count: int) -> int:
    if not 0 < count <= MAX_PANELS:
        raise InputError(f"This plot draws 1 to {MAX_PANELS} assets, not {count:,}.")
    return count

"""Plots of the corrosion models."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from wearout.data.amounts import check_number
from wearout.data.dates import to_year
from wearout.data.errors import InputError
from wearout.data.labels import positions
from wearout.inference.fit import Fit
from wearout.models.draws import blocks
from wearout.models.seam import Limit
from wearout.plots.style import (
    BLUE,
    FAN,
    GREY,
    INK,
    RED,
    fan,
    fit_of,
    legend,
    panels,
    short,
    styled,
)

__all__ = ["shrinkage", "wall_forecast"]

MAX_PANELS = 24
#: Beyond these counts, `shrinkage` shows some of a group's assets, and some of the groups.
MAX_LINES, MAX_GROUPS = 150, 8


@styled
def wall_forecast(
    fit: Fit,
    years: float,
    *,
    assets: Sequence[Any] | None = None,
    limit: Limit | None = None,
    start: Any = None,
) -> Figure:
    """Each asset's readings, and its true thickness or depth until `years` after `start`.

    `assets` defaults to the six that corrode fastest. An uncertain `limit` is drawn at its median.
    """
    measure, model = _measure(fit), fit.model
    if limit is not None and not hasattr(limit, "critical_size"):
        raise InputError(f"`limit` must be such as MinimumWall(3.0), not {limit!r}.")
    if assets is None:
        assets = _rates(fit)["mean"].nlargest(6).index
    labels = model.assets[positions(model.assets, [assets] if np.isscalar(assets) else assets)]
    if not 0 < len(labels) <= MAX_PANELS:
        raise InputError(f"`wall_forecast` draws 1 to {MAX_PANELS} assets, not {len(labels):,}.")
    now = model.now if start is None else to_year(start)
    end = now + check_number("years", years, minimum=0)

    figure, axes = panels(len(labels), height=2.5 if len(labels) > 3 else 3.1)
    records = model.records[model.records["asset"].isin(labels)]
    for label, panel in zip(labels, axes, strict=True):
        own = records[records["asset"] == label]
        replaced = own["replaced"].max()
        began = own[["time", "installed"]].min().min() if np.isnan(replaced) else replaced
        began = min(began, now)
        ahead = np.linspace(0, max(end - began, 0), 40)
        paths = fit.forecast(list(ahead), assets=[label], start=began, draws=500)[measure]
        fan(panel, began + ahead, np.quantile(paths.values.reshape(-1, len(ahead)), FAN, axis=0))
        panel.plot(own["time"], own[measure], "o", color=INK, ms=4, label="Reading")
        if len(missed := own["time"][own["status"] == "not detected"]):
            panel.plot(missed, np.zeros(len(missed)), "x", color=INK, label="Not detected")
        if limit is not None:
            _draw_limit(panel, limit, label, measure)
        panel.axvline(now, color=GREY, lw=1, ls=":", label="Start of the forecast")
        panel.set_title(f"Asset {short(label, 22)}")
        panel.set_ylim(bottom=max(panel.get_ylim()[0], min(0, own[measure].min())))
        panel.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    figure.supxlabel("Year")
    figure.supylabel(f"{'Wall thickness' if measure == 'thickness' else 'Defect depth'} (mm)")
    legend(figure)
    return figure


@styled
def shrinkage(fit: Fit) -> Figure:
    """By group, a line from the slope of each asset's own readings to its posterior mean rate.

    The largest groups are shown, and a large group by assets evenly spaced in their slopes.
    """
    rates = _rates(fit)
    groups = rates["group"] if "group" in rates else pd.Series("All assets", rates.index)
    sizes = groups.value_counts()
    shown = sorted(sizes.index[:MAX_GROUPS], key=str)
    figure, axes = panels(len(shown), columns=4, height=3.3 if len(shown) < 5 else 2.6, sharey=True)
    for group, panel in zip(shown, axes, strict=True):
        members = rates[groups == group].sort_values("apparent")
        some = members.iloc[np.unique(np.linspace(0, len(members) - 1, MAX_LINES).astype(int))]
        own, pooled, size = some["apparent"], some["mean"], 4 if len(some) < 50 else 2.5
        panel.plot([0, 1], [own, pooled], color=GREY, lw=0.6, alpha=0.6)
        panel.plot(np.zeros(len(some)), own, "o", color=INK, mfc="white", ms=size)
        panel.plot(np.ones(len(some)), pooled, "o", color=BLUE, ms=size)
        panel.axhline(members["mean"].mean(), color=RED, ls="--", lw=1, label="Mean rate")
        number = f"{len(some)} of " * (len(some) < len(members)) + f"{len(members):,}"
        name = "Group " * ("group" in rates) + short(group, 14)
        panel.set_title(f"{name}\n{number} asset" + "s" * (len(members) > 1))
        panel.set_xticks([0, 1], ["Readings\nalone", "Posterior\nmean"])
        panel.set_xlim(-0.35, 1.35)
        panel.grid(axis="x", visible=False)
    figure.supylabel("Corrosion rate (mm/year)")
    if len(sizes) > len(shown):
        figure.supxlabel(f"The {len(shown)} largest of {len(sizes):,} groups")
    legend(figure)
    return figure


def forecast_summary(fit: Fit, years: float, *, start: Any = None) -> pd.DataFrame:
    """By asset, the mean and 5%, 50% and 95% points of the true size, found a block at a time."""
    assets, measure, parts = fit.model.assets, _measure(fit), []
    draws, rng = fit.draws.thin(2000), np.random.default_rng(fit.seed)
    start = fit.model.now if start is None else to_year(start)
    for part in blocks(len(assets), draws.size):
        forecast = fit.model.forecast(
            draws, rng, years=np.array([years], float), start=start, assets=assets[part]
        )
        sizes = forecast[measure].values[..., 0]
        parts.append(np.column_stack([sizes.mean(axis=0), *np.quantile(sizes, FAN[::2], axis=0)]))
    return pd.DataFrame(np.concatenate(parts), assets, ["mean", "q05", "q50", "q95"])


def _measure(fit: Fit) -> str:
    return fit_of(fit, "corrosion").model.measure


def _rates(fit: Fit) -> pd.DataFrame:
    _measure(fit)
    return fit.thin(250).rates()


def _draw_limit(panel: Axes, limit: Limit, asset: Any, measure: str) -> None:
    critical = limit.critical_size(pd.Index([asset]), measure)
    sizes = critical.size[0]
    median = np.quantile(sizes, 0.5, weights=critical.weight[0], method="inverted_cdf")
    # A pipe that would fail with no defect at all has a limit far off any scale.
    if abs(median) < 1e5:
        panel.axhline(median, color=RED, ls="--", lw=1.3, label="Limit")
    else:
        panel.text(0.03, 0.05, "Fails even when sound", color=RED, transform=panel.transAxes)

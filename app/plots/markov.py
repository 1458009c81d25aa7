"""Plots of graded assets."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from wearout.data.amounts import check_number
from wearout.data.errors import InputError
from wearout.inference.fit import Fit
from wearout.models.markov.scales import Scales
from wearout.plots.style import BLUE, INK, ORDERED, fit_of, legend, panels, short, styled

__all__ = ["grade_probabilities", "multipliers", "performance_curves", "prevalence"]

MAX_ASSETS = 12
#: `prevalence` leaves out bands with fewer ratings than this, unless there are no others.
FEW = 10


@styled
def grade_probabilities(
    fit: Fit, years: float, *, assets: Sequence[Any] | None = None, start: Any = None
) -> Figure:
    """The chance of each true grade over the next `years`, if nothing is done.

    There is a row for each of `assets`, or by default one for the expected shares among them all.
    """
    scales = _scales(fit)
    ahead = _grid(fit, check_number("years", years, minimum=0), 11)
    if assets is not None:
        assets = [assets] if np.isscalar(assets) else list(assets)
        if len(assets) > MAX_ASSETS:
            raise InputError(
                f"`grade_probabilities` draws up to {MAX_ASSETS} assets, or all as one."
            )
    few = fit.thin(50)
    tables = [few.condition(one, assets=assets, start=start) for one in ahead]
    rows = {f"All {len(tables[0]):,} assets": np.array([table.mean() for table in tables])}
    if assets is not None:
        by_asset = np.stack(tables, axis=1)
        rows = {f"Asset {short(a)}": one for a, one in zip(tables[0].index, by_asset, strict=True)}

    count = len(scales.names)
    height = 3.2 if len(rows) == 1 else 1.9
    figure, axes = panels(len(rows) * count, columns=count, height=height, sharex=True, sharey=True)
    for n, panel in enumerate(axes):
        (title, chances), rating = list(rows.items())[n // count], scales.names[n % count]
        grades = scales.labels(rating)
        shares = chances[:, [tables[0].columns.get_loc(f"p_{rating}_{g}") for g in grades]]
        names = [short(grade, 14) for grade in grades]
        panel.stackplot(ahead, shares.T, labels=names, colors=_colours(len(grades)))
        panel.set(title=f"{title}: {short(rating)}", ylim=(0, 1), xmargin=0)
        panel.yaxis.set_major_formatter(PercentFormatter(1))
        if n < count:
            _grade_legend(panel)
    figure.supxlabel("Years ahead")
    figure.supylabel("Expected share" if assets is None else "Probability")
    return figure


@styled
def performance_curves(
    fit: Fit, years: float | None = None, *, at: Mapping[str, Any] | None = None
) -> Figure:
    """The expected grade by age, for an asset left alone from new, with a 90% band.

    The marked lines are Shin's curves: the mean age on reaching each grade while the other rating
    is held in one of its own. `years` defaults to a little over the longest mean life.
    """
    scales, stays = _scales(fit), fit.time_in_grade(at=at)["mean"]
    if years is None:
        lives = fit.service_life(at=at).xs("any", level="other_grade")["mean"]
        years = min(1.2 * lives.max(), 300)
    ages = _grid(fit, check_number("years", years, positive=True), 41)
    curves = fit.thin(100).performance(ages, at=at)
    figure, axes = panels(len(scales.names), height=4.4)
    for rating, panel in zip(scales.names, axes, strict=True):
        lost, grades = curves[f"{rating}_grades_lost"], scales.labels(rating)
        mean, low, high = lost.sel(statistic=["mean", "q05", "q95"])
        panel.plot(ages, mean, color=BLUE, lw=2.2, label="Expected grade", zorder=3)
        panel.fill_between(ages, low, high, color=BLUE, alpha=0.2, lw=0)
        held = stays.loc[rating].groupby(level="other_grade", sort=False)
        for (other, stay), colour in zip(held, _colours(len(held)), strict=True):
            name = f"{short(scales.other(rating), 14)} held at {short(other, 14)}"
            name = name if len(held) > 1 else "Mean age on reaching it"
            reached = np.append(0, stay.cumsum())
            panel.plot(reached, range(len(grades)), "o-", color=colour, lw=1, ms=3.5, label=name)
        panel.set(title=short(rating), xlim=(0, ages[-1]), xlabel="Age (years)", ylabel="Grade")
        panel.set_yticks(range(len(grades)), [short(grade, 14) for grade in grades])
        panel.invert_yaxis()
        panel.legend(fontsize=8, loc="upper center", bbox_to_anchor=(0.5, -0.18), ncols=2)
    return figure


@styled
def prevalence(fit: Fit, *, width: float = 5) -> Figure:
    """The observed share of each grade against the model's, in bands of `width` years."""
    scales, table = _scales(fit), fit.thin(50).prevalence(width=width)
    if (table["ratings"] >= FEW).any():
        table = table[table["ratings"] >= FEW]
    columns = max(scales.shape)
    options: dict = {"columns": columns, "height": 2.3, "sharex": True, "sharey": True}
    figure, axes = panels(len(scales.names) * columns, **options)
    for n, panel in enumerate(axes):
        rating = scales.names[n // columns]
        if n % columns >= len(grades := scales.labels(rating)):
            panel.remove()
            continue
        grade = grades[n % columns]
        rows = table[(table["rating"] == rating) & (table["grade"] == grade)]
        middle = rows["years"] + width / 2
        panel.plot(middle, rows["expected"], color=BLUE, label="Expected")
        band: dict = {"color": BLUE, "alpha": 0.2, "lw": 0, "label": "90% interval"}
        panel.fill_between(middle, rows["q05"], rows["q95"], **band)
        panel.plot(middle, rows["observed"], "o", color=INK, ms=3, label="Observed")
        panel.set_title(short(f"{rating} {grade}", 20))
        panel.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    figure.supxlabel("Years since installation, renewal or the first visit")
    figure.supylabel("Share of ratings")
    legend(figure)
    return figure


@styled
def multipliers(fit: Fit) -> Figure:
    """How each rating's hazards change with the other's grade: medians, 50% and 90% intervals."""
    scales, drivers = _scales(fit), fit.coupling()["driven_by"]
    points = np.quantile(fit.draws["multiplier"], [0.05, 0.25, 0.5, 0.75, 0.95], axis=0)
    figure, axes = panels(2, height=3.0, sharey=True)
    parts = np.split(points, [scales.shape[1] - 1], axis=1)
    for (rating, other), part, panel in zip(drivers.items(), parts, axes, strict=True):
        part, grades = np.insert(part, 0, 1, axis=1), scales.labels(other)
        places = np.arange(len(grades))
        panel.axhline(1, color=INK, lw=0.8, ls="--", label="No coupling")
        panel.vlines(places, part[0], part[4], color=BLUE, lw=1, label="90% interval")
        panel.vlines(places, part[1], part[3], color=BLUE, lw=3.5, label="50% interval")
        panel.plot(places, part[2], "o", color=BLUE, mfc="white", label="Median")
        panel.set(title=f"Hazards of {short(rating)}", xlabel=f"Grade of {short(other)}")
        panel.set_xticks(places, [short(grade, 12) for grade in grades])
        panel.set_yscale("log", base=2)
    figure.supylabel("Times the hazard at the best grade")
    legend(figure)
    return figure


def _scales(fit: Fit) -> Scales:
    return fit_of(fit, "markov").model.scales


def _grid(fit: Fit, years: float, count: int) -> np.ndarray:
    grid = np.linspace(0, years, count)
    return np.unique(grid.round()) if fit.model.spec["transitions"] == "yearly" else grid


def _colours(count: int) -> np.ndarray:
    """From light for the best grade to dark for the worst."""
    return mpl.colormaps[ORDERED](np.linspace(0.95, 0, count) if count > 1 else [0.3])


def _grade_legend(panel: Axes) -> None:
    panel.legend(title="Grade", loc="upper left", bbox_to_anchor=(1, 1), fontsize=8, handlelength=1)
    panel.xaxis.set_major_locator(MaxNLocator(6, integer=True))

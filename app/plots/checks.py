"""Plots that check a model: against its records, and against itself."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter
from scipy import stats

from wearout.data.amounts import check_count
from wearout.data.errors import InputError
from wearout.inference.calibration import RANKED, Calibration
from wearout.inference.fit import Fit
from wearout.inference.predictive import terms_of
from wearout.plots.style import (
    BLUE,
    FAN,
    GREY,
    INK,
    RED,
    expect,
    fan,
    legend,
    panels,
    short,
    styled,
)

__all__ = ["calibration", "predictive_check"]

_AXES = {
    "loss": "Loss between an asset's first and last sizes (mm)",
    "failures": "Failures of an asset",
    "grades_lost": "Grades that an asset has lost",
}


@styled
def predictive_check(source: Fit | xr.DataTree) -> Figure:
    """The records against those that a fit would simulate, or those from `prior_predictive`."""
    if isinstance(source, Fit):
        observed, title = terms_of(source.model), "Posterior"
        rng, draws = np.random.default_rng(source.seed), source.draws.thin(200)
        sets = (source.model.replicate(draws.take(slice(i, i + 1)), rng) for i in range(draws.size))
        replicas = (one[observed.name].values.ravel() for one in sets)
    elif isinstance(source, xr.DataTree) and "prior_predictive" in source.children:
        observed, title = next(iter(source["observed_data"].to_dataset().values())), "Prior"
        replicas = (one for one in source["prior_predictive"].to_dataset()[observed.name].values[0])
    else:
        raise InputError("`predictive_check` takes a fit, or the result of `prior_predictive`.")
    if not observed.size:
        raise InputError("No asset has been seen twice, so there is nothing to check.")
    counted, seen = observed.dtype.kind in "iu", observed.values.ravel()
    low, high = seen.min(), seen.max()
    margin = (high - low or 1) * (1.0 if title == "Prior" else 0.15)
    grid = np.linspace(low - margin, high + margin, 300)
    if counted:
        grid = np.unique(np.ceil(np.maximum(grid, 0)))

    def shares(values: np.ndarray) -> np.ndarray:
        return 1 - np.searchsorted(np.sort(values), grid, side="left") / len(values)

    bands, own = np.quantile([shares(one) for one in replicas], FAN, axis=0), shares(seen)
    # With many assets the bands are too thin to see, but for the second panel.
    figure, (whole, gap) = panels(2)
    for axes, centre in ((whole, 0), (gap, bands[2])):
        fan(axes, grid, bands - centre)
        axes.plot(grid, own - centre, "o" if counted else "-", color=INK, ms=4, label="Records")
        axes.set_xlabel(_AXES.get(str(observed.name), str(observed.name)))
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=counted))
    whole.set(title=f"{title} simulations", ylabel="Share of assets with at least that")
    gap.set(title="The same, less the median")
    legend(figure)
    return figure


@styled
def calibration(result: Calibration, *, top: int = 12) -> Figure:
    """The ranks of the `top` least uniform quantities. Each bar should be in the band 99% of times.

    A cup means intervals that are too narrow, a cap too wide, and a slope a biased posterior.
    """
    expect(result, Calibration, "`calibrate`")
    table = result.table
    shown = table.loc[table.index.isin(table["p_value"].nsmallest(check_count("top", top)).index)]
    figure, axes = panels(len(shown), columns=4, height=1.9, sharex=True, sharey=True)
    for (name, ok), panel in zip(shown["ok"].items(), axes, strict=True):
        ranks = result.ranks[name].dropna()
        band = stats.binom.interval(0.99, len(ranks), 0.1)
        panel.axhspan(*band, color=GREY, alpha=0.25, lw=0, label="99% band")
        panel.hist(ranks, 10, range=(0, RANKED + 1), color=BLUE if ok else RED, rwidth=0.85)
        panel.set_title(short(name, 24) + ("" if ok else ": fails"), fontsize=9)
        panel.grid(visible=False)
    figure.supxlabel(f"Rank of the truth among {RANKED} posterior draws")
    figure.supylabel("Replications")
    legend(figure)
    return figure

"""Forecasts for assets in service: one by one, and for the whole network."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize.elementwise import find_root

from wearout.data.errors import InputError
from wearout.models.draws import Draws
from wearout.models.hazards.prospects import Prospects
from wearout.models.hazards.stock import Stock

#: The most numbers in one variable of a forecast.
MAX_FORECAST = 250_000_000
#: Remaining lives beyond this many years are reported as infinite.
LONGEST = 1e12


def forecast(draws: Draws, stock: Stock, causes: pd.Index, years: np.ndarray) -> xr.Dataset:
    size = (draws.size, len(stock), len(causes), len(years))
    if np.prod(size, dtype=float) > MAX_FORECAST:
        raise InputError(
            f"This forecast would hold {np.prod(size, dtype=float):,.0f} numbers in each variable. "
            "Ask for fewer `draws` or `assets`, or use `fit.network()` or `wearout.assess`."
        )
    survival, p_failure, events = np.empty(size[:2] + size[3:]), np.empty(size), np.empty(size)
    for part, some in stock.parts(draws.size * len(years)):
        own = some.prospects(draws)
        survival[:, part] = own.survival_by(years, own.failing)
        events[:, part] = expected = own.events_by(years, own.terminal)
        p_failure[:, part] = expected if own.terminal.any() else own.events_by(years, own.failing)
        for k in np.flatnonzero(~own.failing):
            stopping = own.failing | (np.arange(len(causes)) == k)
            p_failure[:, part, k] = own.events_by(years, stopping)[:, :, k]
    by_cause = ("sample", "asset", "cause", "years")
    return xr.Dataset(
        {
            "survival": (("sample", "asset", "years"), survival),
            "p_failure": (by_cause, np.clip(p_failure, 0, 1, out=p_failure)),
            "expected_events": (by_cause, np.maximum(events, 0, out=events)),
        },
        {"asset": stock.labels.rename("asset"), "cause": causes, "years": years},
    )


def yearly_failures(
    draws: Draws, stock: Stock, edges: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Failures between `edges` (years from now, rising from 0), over the whole stock.

    Returns those expected and those of one simulated future, each (draw, cause, period), and the
    posterior mean by asset of all those expected.
    """
    size = (draws.size, len(stock.lives.terminal), len(edges) - 1)
    expected, simulated, by_asset = np.zeros(size), np.zeros(size), np.zeros(len(stock))
    for part, some in stock.parts(draws.size * len(edges)):
        own, count = some.prospects(draws), some.lives.count.astype(int)
        events = own.events_by(edges, own.terminal)
        expected += np.diff(np.tensordot(events, count, (1, 0)))
        by_asset[part] = events[..., -1].sum(axis=2).mean(axis=0)
        members = own.take(np.repeat(np.arange(len(some)), count))
        future = members.simulate(edges[-1], rng)
        cell, age = future.ages(rng)
        draw, asset, cause = np.unravel_index(cell, future.counts.shape)
        period = np.searchsorted(edges[1:-1], age - members.age[asset])
        np.add.at(simulated, (draw, cause, period), 1)
    return expected, simulated, by_asset


def totals(expected: np.ndarray, simulated: np.ndarray) -> dict[str, np.ndarray]:
    """The posterior mean, and a 90% interval for the count itself, over the first axis."""
    low, high = np.quantile(simulated, [0.05, 0.95], axis=0, method="inverted_cdf")
    return {"expected": expected.mean(axis=0), "q05": low, "q95": high}


def remaining_life(draws: Draws, stock: Stock) -> pd.DataFrame:
    chances = {"q05": 0.05, "q50": 0.5, "q95": 0.95}
    lives = np.empty((len(stock), len(chances)))
    for part, some in stock.parts(draws.size):
        own = some.prospects(draws)
        lives[part] = np.column_stack([_years_until(own, p) for p in chances.values()])
    table = pd.DataFrame(lives, stock.labels.rename("asset"), list(chances))
    table.insert(0, "age", stock.age)
    return table


def _years_until(own: Prospects, chance: float) -> np.ndarray:
    """When the posterior mean chance of failure reaches `chance`."""

    def excess(log_years: np.ndarray, assets: np.ndarray) -> np.ndarray:
        # On these scales a Weibull is a straight line, so the root takes few steps.
        log_survival = own.take(assets.astype(int)).log_survival(np.exp(log_years), own.failing)
        failed = np.clip(-np.expm1(log_survival).mean(axis=0), 1e-15, 1 - 1e-15)
        return np.log(np.log1p(-failed) / np.log1p(-chance))

    bounds, assets = np.log([1e-6, LONGEST]), np.arange(len(own.age))
    root = find_root(excess, tuple(bounds), args=(assets,), tolerances={"xatol": 1e-5})
    return np.where(root.success, np.exp(root.x), np.where(root.f_bracket[1] < 0, np.inf, 0.0))

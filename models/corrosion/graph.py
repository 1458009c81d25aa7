"""The PyMC graph of straight-line corrosion."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from wearout.models.corrosion import kernels
from wearout.models.corrosion.histories import Histories, Lines, Looks
from wearout.models.corrosion.inspection import log_detection
from wearout.models.corrosion.population import Population
from wearout.models.corrosion.rough import rough_lines
from wearout.models.kernel import kernel_log_density
from wearout.models.pooling import pooled
from wearout.models.priors import RAW, add_prior, latent

#: Each entry's precision multiplier, whose gamma prior makes the errors Student-t.
WEIGHT = "weight" + RAW
#: Each life's loss at its first entry, and its rate, where they have to be sampled.
LEVEL, RATE = "level" + RAW, "rate" + RAW


def build_graph(
    population: Population,
    histories: Histories,
    looks: Looks,
    priors: Mapping[str, Any],
    tools: pd.Index,
    freedom: int | None,
) -> pm.Model:
    """Choose the cheapest exact form of the likelihood. `freedom` is None for normal errors."""
    coords = population.coords | ({"tool": tools} if len(tools) else {})
    rough = rough_lines(histories)
    with pm.Model(coords=coords, check_bounds=False) as graph:
        rates = population.build(rough.rate, rough.rate_precision)
        noise = add_prior("noise_sd", priors["noise_sd"]) if "noise_sd" in priors else pt.ones(())
        bias: Any = np.zeros(0)
        if len(tools):
            bias = histories.sign * add_prior("tool_bias", priors["tool_bias"], "tool")
        learnt = np.isnan(histories.sd)
        if len(looks.life):
            term = _explicit(population, histories, looks, rough, rates, noise, bias, freedom)
        elif population.lognormal or freedom or len(tools) or 0 < learnt.sum() < len(learnt):
            term = _by_reading(population, histories, rates, noise, bias, freedom)
        else:
            term = _by_summary(population, histories, rates, noise if learnt.any() else pt.ones(()))
        pm.Potential("readings", term)
    return graph


def _data(**arrays: np.ndarray) -> list[Any]:
    return [pm.Data(name, array) for name, array in arrays.items()]


def _lag(histories: Histories) -> np.ndarray:
    return histories.time - histories.time[histories.first][histories.life]


def _by_summary(population: Population, histories: Histories, rates: tuple, noise: Any) -> Any:
    precision = np.nan_to_num(histories.sd, nan=1.0) ** -2.0
    lines = Lines.through(histories, histories.loss, precision)
    freedom = len(precision) - len(lines.rate)
    constant = np.log(precision).sum() - np.log(lines.level_precision).sum()
    totals = [(constant - freedom * kernels.LOG_TWO_PI) / 2, freedom, lines.misfit.sum()]

    # Dates as fractional years leave rounding error in what is really the same spread of visits.
    spread = lines.rate_precision.astype(np.float32)
    keys = pd.DataFrame(np.column_stack([population.group, spread, population.matrix]))
    cell = keys.groupby(list(keys.columns)).ngroup().to_numpy()
    _, example, count = np.unique(cell, return_index=True, return_counts=True)
    fitted = np.bincount(cell, lines.rate) / count
    data = _data(
        cell_group=population.group[example],
        cell_design=np.ascontiguousarray(population.matrix[example].T),
        cell_count=count.astype(float),
        cell_spread=np.bincount(cell, lines.rate_precision) / count,
        cell_rate=fitted,
        cell_scatter=np.bincount(cell, (lines.rate - fitted[cell]) ** 2),
        totals=np.array(totals),
    )
    return kernel_log_density(kernels.by_summary, [*rates, noise[None]], data)


def _by_reading(
    population: Population,
    histories: Histories,
    rates: tuple,
    noise: Any,
    bias: Any,
    freedom: int | None,
) -> Any:
    weight: Any = np.zeros(0)
    if freedom:
        pm.modelcontext(None).add_coord("entry", range(len(histories.life)))
        weight = latent(pm.Gamma(WEIGHT, freedom / 2, freedom / 2, dims="entry"))
        weight = pt.where(pm.Data("is_nominal", histories.row < 0), 1.0, weight)
    data = _data(
        life_first=np.append(histories.first, len(histories.life)),
        life_group=population.group,
        life_design=population.matrix,
        entry_time=_lag(histories),
        entry_loss=histories.loss,
        entry_sd=np.nan_to_num(histories.sd),
        entry_tool=histories.tool,
        lognormal=np.array([int(population.lognormal)]),
    )
    return kernel_log_density(kernels.by_reading, [*rates, noise[None], bias, weight], data)


def _explicit(
    population: Population,
    histories: Histories,
    looks: Looks,
    rough: Lines,
    rates: tuple,
    noise: Any,
    bias: Any,
    freedom: int | None,
) -> Any:
    """Detection makes the integrals intractable, so the sampler takes each level and rate."""
    pm.modelcontext(None).add_coord("life", range(len(histories.first)))
    origin = histories.time[histories.first]
    group, design, fitted, spread, centre, level = _data(
        life_group=population.group,
        life_design=population.matrix,
        life_rate=rough.rate,
        life_spread=rough.rate_precision,
        life_centre=rough.centre - origin,
        life_level=rough.level,
    )
    location, scale, coefficient = rates
    location = location[group] + (design @ coefficient if population.design.names else 0.0)
    if population.lognormal:
        spread = spread * pt.maximum(fitted, 0.0) ** 2
        fitted = pt.log(pt.maximum(fitted, 1e-6))
    rate = pooled("step", location, scale[group], information=spread, guess=fitted, dims="life")
    rate = pm.Deterministic(RATE, pt.exp(rate) if population.lognormal else rate, dims="life")

    life, lag, loss, known, is_nominal, width = _data(
        entry_life=histories.life,
        entry_time=_lag(histories),
        entry_loss=histories.loss,
        entry_sd=np.nan_to_num(histories.sd),
        is_nominal=histories.row < 0,
        life_width=rough.level_precision**-0.5,
    )
    # The normal here only lets prior draws be made. The potential cancels it, leaving a flat prior.
    offset = latent(pm.Normal("offset" + RAW, dims="life"))
    level = pm.Deterministic(LEVEL, level + width * offset - rate * centre, dims="life")
    if (histories.tool >= 0).any():
        loss = loss - pt.concatenate([bias, [0.0]])[pm.Data("entry_tool", histories.tool)]
    sd = pt.where(known > 0, known, noise)
    square = ((loss - level[life] - rate[life] * lag) / sd) ** 2
    if freedom:
        square = pt.where(is_nominal, square, (freedom + 1) * pt.log1p(square / freedom))

    life, lag, intercept, slope, found = _data(
        look_life=looks.life,
        look_time=looks.time - origin[looks.life],
        look_intercept=looks.intercept,
        look_slope=looks.slope,
        look_found=looks.found,
    )
    detection = log_detection(level[life] + rate[life] * lag, intercept, slope, found, pt)
    return (offset**2).sum() / 2 - (square / 2 + pt.log(sd)).sum() + detection.sum()

"""The chance of each grade, now and later, for a fit's assets or for new ones."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from wearout.data.errors import InputError, listing
from wearout.data.ratings import conformed, read_ratings
from wearout.models.draws import Draws
from wearout.models.markov.arguments import with_labels
from wearout.models.markov.fleet import Fleet

#: The most numbers that one forecast may hold.
MAX_FORECAST = 250_000_000


def _chances(
    fleet: Fleet, draws: Draws, assets: np.ndarray, times: np.ndarray
) -> Iterator[tuple[slice, dict[str, np.ndarray]]]:
    """Blocks of draws, for assets and times in any order, as (draw, asset, time, ...) by name."""
    assets, asset_order = np.unique(assets, return_inverse=True)
    times, time_order = np.unique(times, return_inverse=True)
    fleet.check_after_records(assets, times[0])
    for part, chances in fleet.states(draws, assets, times):
        found = {f"p_{name}": margin for name, margin in fleet.scales.margins(chances).items()}
        found["p_failure"] = chances @ fleet.failed.astype(float)
        yield (
            part,
            {n: np.minimum(p, 1)[:, asset_order][:, :, time_order] for n, p in found.items()},
        )


def forecast(
    fleet: Fleet, draws: Draws, assets: np.ndarray, start: float, years: np.ndarray
) -> xr.Dataset:
    scales, shape = fleet.scales, (draws.size, len(assets), len(years))
    if (size := np.prod(shape) * (1 + sum(scales.shape))) > MAX_FORECAST:
        raise InputError(
            f"This forecast would hold {size:,} numbers. Ask for fewer `draws` or `assets`, or use "
            "`fit.condition(years)`, which gives the posterior means."
        )
    dims = ("sample", "asset", "years")
    dataset = xr.Dataset(coords={"asset": fleet.labels[assets], "years": years})
    dataset["p_failure"] = dims, np.empty(shape)
    for name, grades in scales.grades.items():
        dataset.coords[f"{name}_grade"] = scales.labels(name)
        dataset[f"p_{name}"] = (*dims, f"{name}_grade"), np.empty((*shape, len(grades)))
    for part, found in _chances(fleet, draws, assets, start + years):
        for name, chances in found.items():
            dataset[name].values[part] = chances
    return dataset


def condition(fleet: Fleet, draws: Draws, assets: np.ndarray, time: float) -> pd.DataFrame:
    sums: dict[str, np.ndarray] = {}
    for _, found in _chances(fleet, draws, assets, np.array([time])):
        sums = {name: sums.get(name, 0) + p[:, :, 0].sum(axis=0) for name, p in found.items()}
    columns = {
        f"p_{name}_{grade}": total
        for name in fleet.scales.names
        for grade, total in zip(fleet.scales.labels(name), sums[f"p_{name}"].T, strict=True)
    }
    return (
        pd.DataFrame({"p_failure": sums["p_failure"], **columns}, fleet.labels[assets]) / draws.size
    )


def newcomers(fleet: Fleet, draws: Draws, table: pd.DataFrame, start: float) -> tuple[Fleet, list]:
    """A table's assets under the same model, and their labels in the table's order.

    An asset with neither a date of installation nor a rating is new at `start`.
    """
    spec, columns = fleet.spec, fleet.spec["columns"]
    read = read_ratings(table, columns, spec["grades"], spec["covariates"], absent="allow")
    unseen = read.assets["installed"].isna() & ~read.assets["asset"].isin(read.records["asset"])
    assets = read.assets.assign(installed=read.assets["installed"].mask(unseen, start))
    if spec["groups"]:
        own = "new group of " + assets["asset"]
        assets["group"] = assets["group"].fillna(own) if "group" in assets else own
    read = conformed(dataclasses.replace(read, assets=assets), fleet.ratings.assets)
    ratings = read.settled(spec["covariates"])
    new = Fleet({**with_labels(spec, ratings), "levels": spec["levels"]}, ratings)
    new.check(columns["ratings"])
    if len(unknown := new.steps.unknown_start) and "entry_weight" not in draws:
        raise InputError(
            f"The state of asset {listing(new.labels[unknown])} is not known when its history "
            "starts, and the fit has learnt nothing of such assets. Give the date of installation, "
            "or both ratings at the first visit, or add the assets with `update`."
        )
    return new, list(assets["asset"])

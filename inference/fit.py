"""A model with its posterior."""

from __future__ import annotations

import dataclasses
import html
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from wearout.data.amounts import check_count, check_number
from wearout.data.dates import to_year
from wearout.data.errors import InputError
from wearout.data.merge import Tally
from wearout.inference import storage
from wearout.inference.changes import Assessor, Changes
from wearout.inference.diagnostics import Check, diagnose, geweke, scalar_parameters, warn
from wearout.inference.predictive import by_chain, inference_data, visible
from wearout.inference.sampling import Settings, choose_seed, sample
from wearout.models.base import Model, check_model, source_name
from wearout.models.draws import Draws, evenly_spaced

# Separate streams from one seed, so that no use of random numbers disturbs another.
_REPLICATION, _FORECAST = 1, 2


@dataclass(frozen=True)
class Campaign:
    """One batch of records that a fit holds, and when it was taken in (UTC)."""

    source: str
    received: str
    added: int
    repeated: int = 0
    corrected: int = 0


@dataclass(frozen=True, repr=False, eq=False)
class Fit:
    """An immutable posterior. Make one with `fit` or `load`.

    It also offers the model's own outputs, listed in `model.outputs`, as methods. `changes` tells
    what moved, on a fit that `update` has just returned. `context` is plain data that is saved
    with the fit and kept by updates; the command line keeps the study's decision there.
    """

    model: Model
    posterior: xr.Dataset
    statistics: xr.Dataset
    settings: Settings
    campaigns: tuple[Campaign, ...] = ()
    context: Mapping[str, Any] = field(default_factory=dict)
    changes: Changes | None = None

    def __post_init__(self) -> None:
        for variable in self.posterior.values():
            variable.values.flags.writeable = False

    @property
    def seed(self) -> int:
        return self.settings.seed

    def seed_or(self, seed: int | None) -> int:
        """The given seed, or else the fit's own, so that every result from a fit repeats."""
        return self.seed if seed is None else choose_seed(seed)

    @cached_property
    def draws(self) -> Draws:
        """The posterior as plain arrays, one chain after another."""
        return Draws.from_posterior(self.posterior)

    @cached_property
    def idata(self) -> xr.DataTree:
        """The fit for ArviZ. It is built on first use; `model.loo_leaves_out` describes its LOO."""
        rng = np.random.default_rng([self.seed, _REPLICATION])
        return inference_data(self.model, self.posterior, self.statistics, rng)

    def check(self) -> Check:
        """Whether the sampling can be trusted (`.ok`), and what to do if it cannot."""
        return self._check

    @cached_property
    def _check(self) -> Check:
        return diagnose(self.posterior, self.statistics)

    def geweke(self) -> pd.DataFrame:
        """Geweke's z for each parameter and chain. In a sound fit, most are within ±2."""
        if not self.statistics:
            raise InputError("Every parameter is fixed, so there is no chain to test.")
        return geweke(visible(self.posterior))

    def summary(self) -> pd.DataFrame:
        """Each parameter's mean, sd and 5%, 50% and 95% points."""
        names, chains = scalar_parameters(visible(self.posterior))
        values = chains.reshape(len(names), -1)
        points = np.quantile(values, [0.05, 0.5, 0.95], axis=1)
        return pd.DataFrame(
            np.column_stack([values.mean(axis=1), values.std(axis=1), *points]),
            index=pd.Index(names, name="parameter"),
            columns=["mean", "sd", "q05", "q50", "q95"],
        )

    def thin(self, draws: int) -> Fit:
        """The fit with at most `draws` evenly spaced draws in each chain."""
        keep = evenly_spaced(self.posterior.sizes["draw"], check_count("draws", draws))
        return dataclasses.replace(
            self,
            posterior=self.posterior.isel(draw=keep),
            statistics=self.statistics.isel(draw=keep, missing_dims="ignore"),
        )

    def forecast(
        self,
        years: float | Sequence[float],
        *,
        assets: Sequence[Any] | pd.DataFrame | None = None,
        draws: int | None = None,
        start: Any = None,
        seed: int | None = None,
    ) -> xr.Dataset:
        """Each asset's state, `years` after `start` (by default `model.now`).

        The dataset is over (chain, draw, asset), and over `years` too when several are given.
        `assets` lists some of the fit's assets, or is a table of new ones with the columns that the
        model was given. `draws` thins each chain. `seed` defaults to the fit's own.
        """
        several = np.ndim(years) > 0
        horizons = [check_number("years", one, minimum=0) for one in np.ravel(np.array(years, "O"))]
        if not horizons:
            raise InputError("`years` is empty.")
        if isinstance(assets, str) or np.isscalar(assets):
            assets = [assets]
        source = self if draws is None else self.thin(draws)
        rng = np.random.default_rng([self.seed_or(seed), _FORECAST])
        start = self.model.now if start is None else to_year(start)
        forecast = self.model.forecast(
            source.draws, rng, years=np.array(horizons), start=start, assets=assets
        )
        forecast = by_chain(forecast, source.posterior).assign_attrs(start=start)
        forecast.attrs["warnings"] = self.check().warnings
        return forecast if several else forecast.isel(years=0)

    def score(self, new: Any, **options: Any) -> pd.DataFrame:
        """Each record in `new` against its forecast, with no refit. `options` are as in `update`.

        It has the `observed` and `expected` values, `crps`, `log_score`, the chances of a value
        `below` it and `at_most` it, and a two-sided `p_value`.
        """
        warn(self.check().warnings)
        return self.model.score(self.draws.thin(2000), self.model.updated(new, **options)[0])

    def update(
        self,
        new: Any,
        *,
        decision: Assessor | None = None,
        on_conflict: str = "error",
        progress: bool = False,
        **options: Any,
    ) -> Fit:
        """An exact refit on the old and `new` records, with the same priors, settings and seed.

        Records already held count once. `on_conflict` may be "replace", to take a differing record
        of the same visit as a correction, or "keep_both". `options` are sampler settings, or
        arguments of the model that say how `new` is written, such as column names or `units`.
        The result's `changes` covers failure probabilities too if a `decision` is given.
        """
        names = {setting.name for setting in dataclasses.fields(Settings)} & set(options)
        settings = dataclasses.replace(self.settings, **{name: options.pop(name) for name in names})
        model, tally = self.model.updated(new, on_conflict=on_conflict, **options)
        updated = self
        if tally.added or tally.corrected or settings != self.settings:
            posterior, statistics = sample(model, settings, progress=progress)
            campaigns = self.campaigns
            if tally.added or tally.corrected:
                campaigns += (_campaign(source_name(new), tally),)
            updated = Fit(model, posterior, statistics, settings, campaigns, self.context)
        return dataclasses.replace(updated, changes=Changes.between(self, updated, tally, decision))

    def save(self, path: str | Path) -> None:
        """Write one NetCDF file, atomically: whatever goes wrong, an earlier file stays whole."""
        header = {
            "model": type(self.model).__name__,
            "spec": self.model.spec,
            "settings": dataclasses.asdict(self.settings),
            "campaigns": [dataclasses.asdict(campaign) for campaign in self.campaigns],
            "context": dict(self.context),
        }
        contents = storage.Contents(header, self.posterior, self.statistics, self.model.tables)
        storage.write(Path(path), contents)

    def __reduce__(self) -> tuple[type[Fit], tuple]:
        return Fit, tuple(getattr(self, one.name) for one in dataclasses.fields(self))

    def __getattr__(self, name: str) -> Any:
        model = self.__dict__.get("model")
        if model is None or name not in model.outputs:
            own = f" Its model adds: {', '.join(model.outputs)}." if model and model.outputs else ""
            raise AttributeError(f"A fit has no {name!r}.{own}")
        bound = partial(getattr(model, name), self.draws)
        bound.__doc__ = bound.func.__doc__
        return bound

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.model.outputs]

    def _title(self) -> str:
        sizes = self.posterior.sizes
        return (
            f"Fit of {type(self.model).__name__}: {sizes['chain']} chains of {sizes['draw']:,} "
            f"draws, seed {self.seed}. {self.check().verdict}"
        )

    def __repr__(self) -> str:
        return f"{self._title()}\n{self.summary().to_string(max_rows=30, float_format='%.3g')}"

    def _repr_html_(self) -> str:
        table = self.summary().to_html(max_rows=30, float_format="{:.3g}".format)
        return f"<p>{html.escape(self._title())}</p>{table}"


def fit(
    model: Model,
    *,
    seed: int | None = None,
    draws: int = 1000,
    chains: int = 4,
    tune: int = 1000,
    target_accept: float | None = None,
    progress: bool = False,
) -> Fit:
    """Sample a model's posterior with NUTS. The same seed gives the same draws.

    `draws` and `tune` are counts for each chain. With no seed, one is chosen and kept as
    `fit.seed`. `progress=True` shows a progress bar. With no `target_accept`, it is 0.9, and the
    chains are run again at 0.99 if any draw diverges.
    """
    settings = Settings(choose_seed(seed), draws, tune, chains, target_accept)
    posterior, statistics = sample(check_model(model), settings, progress=progress)
    campaigns: tuple[Campaign, ...] = ()
    if "_spec" in vars(model):
        source = model.spec.get("source", "table")
        campaigns = (_campaign(source, Tally(added=len(model.records))),)
    return Fit(model, posterior, statistics, settings, campaigns)


def check_fit(given: Any) -> Fit:
    if not isinstance(given, Fit):
        remedy = (
            "Fit it first: wo.fit(model)." if isinstance(given, Model) else "The fit comes first."
        )
        raise InputError(f"This needs a fit, not a {type(given).__name__}. {remedy}")
    return given


def load(path: str | Path) -> Fit:
    """Open a file written by `Fit.save`. No code in the file is run."""
    contents = storage.read(Path(path))
    header = contents.header
    assert contents.model is not None
    return Fit(
        contents.model,
        contents.posterior,
        contents.statistics,
        Settings(**header["settings"]),
        tuple(Campaign(**campaign) for campaign in header["campaigns"]),
        header["context"],
    )


def _campaign(source: str, tally: Tally) -> Campaign:
    received = datetime.now(UTC).isoformat(timespec="seconds")
    return Campaign(source, received, tally.added, tally.repeated, tally.corrected)

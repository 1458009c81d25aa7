"""A corrosion rate that changes with age (Hjort, 2019)."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from wearout.data.amounts import check_choice, check_number
from wearout.data.errors import InputError
from wearout.data.formula import formula_columns
from wearout.data.merge import Tally
from wearout.data.readings import group_columns
from wearout.models.corrosion import curve_process as process
from wearout.models.corrosion import gaussian
from wearout.models.corrosion.base import READING_PARAMETERS
from wearout.models.corrosion.curve_features import FeaturedPopulation
from wearout.models.corrosion.curve_kernels import curve_likelihood
from wearout.models.corrosion.histories import Lines
from wearout.models.corrosion.layout import DEFAULTS
from wearout.models.corrosion.memo import Memo
from wearout.models.corrosion.population import Population, rate_parameters
from wearout.models.corrosion.rates import CorrosionRates
from wearout.models.corrosion.rough import rough_lines
from wearout.models.corrosion.trials import NormalLoss
from wearout.models.draws import Draws
from wearout.models.kernel import kernel_log_density
from wearout.models.priors import add_prior, latent

PARAMETERS = {
    **rate_parameters(lognormal=False),
    "curve_sd": gaussian.scale(0.25, "sd of the shared rate about its long-run mean, mm/year"),
    "curve_years": gaussian.reach(5.0, "years of age over which the shared rate is correlated"),
    "feature_sd": gaussian.scale(0.25, "sd of the features' effects on the rate, mm/year"),
    **READING_PARAMETERS,
}
_DATA = ("life_first", "entry_time", "entry_sd", "entry_cell", "entry_share", "cells")


class RateCurve(CorrosionRates):
    """`CorrosionRates`, with a departure from the straight line that assets of one age share.

        rate at an age = curve(age) + the asset's own rate
        curve ~ GP(0, curve_sd² exp(−|age − age′| / curve_years))
        own rate ~ Normal(group_rate_mean + feature_effect + covariates · coefficient, rate_sd)

    Parameters
    ----------
    installed, nominal
        The date from which age counts, and the size then (0 for a depth). Without `installed` the
        curve follows the calendar instead, as if all assets were of one age.
    feature
        A column of kinds, such as elbow and tee. Their effects are pooled and sum to zero.
    step
        The years of age over which the curve is constant. By default it is a month, or as much
        longer as lets 64 cells span the readings.

    The other arguments are those of `CorrosionRates`. Rates and errors are normal.
    """

    outputs = (*CorrosionRates.outputs, "rate_curve")

    def __init__(
        self,
        readings: pd.DataFrame | str | Path,
        *,
        asset: str,
        time: str,
        thickness: str | None = None,
        depth: str | None = None,
        installed: Any = None,
        nominal: float | str | None = None,
        nominal_sd: float | None = None,
        feature: str | None = None,
        covariates: str | None = None,
        group: str | Sequence[str] | None = None,
        pooling: str = "partial",
        step: float | None = None,
        noise_sd: float | str | None = None,
        tool: str | None = None,
        bias: float | str | Mapping[str, float] | None = None,
        missing: str | None = None,
        replaced: str | None = None,
        units: str = "mm",
        wall: float | str | None = None,
        dayfirst: bool | None = None,
        decimal: str | None = None,
        priors: Mapping[str, Any] | None = None,
    ) -> None:
        layout = {name: value for name, value in locals().items() if name in DEFAULTS}
        check_choice("pooling", pooling, ("partial", "none", "complete"))
        unused = {
            **dict.fromkeys(("between_sd", "spread_between_sd"), not group or pooling != "partial"),
            "coefficient": not covariates,
            "feature_sd": feature is None,
            "noise_sd": noise_sd is not None,
            "tool_bias": tool is None,
        }
        columns = [*formula_columns(covariates), *gaussian.column_names(feature=feature)]
        self._read(
            readings,
            layout,
            list(dict.fromkeys(columns)),
            covariates=covariates,
            feature=feature,
            pooling=pooling,
            step=step if step is None else check_number("step", step, positive=True),
            rate_distribution="normal",
            nominal_sd=nominal_sd,
            priors=gaussian.priors_in_use(priors, PARAMETERS, unused, "curve_years"),
        )
        self._check()

    def _check(self) -> None:
        """Refuse unusable records now, not at the fit."""
        gaussian.refuse_detection(self._records, "RateCurve")
        population, _, _ = self._population, self._population.matrix, self._cells
        if isinstance(population, FeaturedPopulation) and len(population.features) < 2:
            raise InputError(f"{population.feature!r} holds one feature only. Leave `feature` out.")

    def updated(
        self, new: Any, *, on_conflict: str = "error", **options: Any
    ) -> tuple[Self, Tally]:
        model, tally = super().updated(new, on_conflict=on_conflict, **options)
        model._check()
        return model, tally

    @cached_property
    def _population(self) -> Population:
        spec = self._spec
        groups = self._lives[group_columns(spec["layout"])]
        common = (groups, self._attributes, spec["covariates"], spec["pooling"], False)
        if spec["feature"] is None:
            return Population(*common, spec["priors"])
        return FeaturedPopulation(*common, spec["priors"], spec["feature"])

    @property
    def _dated(self) -> bool:
        return self._spec["layout"]["installed"] is not None

    @cached_property
    def _birth(self) -> np.ndarray:
        """When each life's curve starts."""
        if self._dated:
            return gaussian.installation_dates(self._lives, self._spec["layout"]["installed"])
        return np.full(len(self._lives), self._histories.time.min())

    @cached_property
    def _age(self) -> np.ndarray:
        return self._histories.time - self._birth[self._histories.life]

    @cached_property
    def _cells(self) -> process.Cells:
        return process.Cells.covering(self._age.max(), self._spec["step"])

    @cached_property
    def _kernel_data(self) -> tuple[np.ndarray, ...]:
        histories, cells = self._histories, self._cells
        return (
            np.append(histories.first, len(histories.life)),
            self._age,
            np.nan_to_num(histories.sd),
            *cells.locate(self._age),
            np.array([cells.step, cells.count], dtype=float),
        )

    def describe(self) -> dict[str, str]:
        described, population = super().describe(), self._population
        if isinstance(population, FeaturedPopulation):
            described["Features"] = f"{len(population.features):,} by {population.feature}"
        clock = "age" if self._dated else "the calendar, since no installation dates are given"
        cells = f"{self._cells.count} cells of {self._cells.step:.3g} years"
        return described | {"Model": f"a rate curve that follows {clock}; {cells}"}

    def build(self) -> pm.Model:
        population, priors, rough = self._population, self._priors, rough_lines(self._histories)
        with pm.Model(coords=population.coords, check_bounds=False) as graph:
            mean, sd, coefficient = population.build(rough.rate, rough.rate_precision)
            group = pm.Data("life_group", population.group)
            mean, sd = mean[group], sd[group]
            if population.design.names:
                mean += pt.sum(pm.Data("life_design", population.matrix) * coefficient, axis=1)
            if isinstance(population, FeaturedPopulation):
                mean += population.build_effects(rough.rate, rough.rate_precision)
            curve = [add_prior(name, priors[name]) for name in ("curve_sd", "curve_years")]
            noise, loss = gaussian.reading_terms(self._histories, priors, self._tools)
            if graph.free_RVs:
                data = list(map(pm.Data, _DATA, self._kernel_data))
                parameters = [mean, sd, pt.stack([noise, *curve]), loss]
                pm.Potential("readings", kernel_log_density(curve_likelihood, parameters, data))
            latent(pm.Normal(process.SEED))
        return graph

    # Given a draw's curve, what is left of each life is a straight line.

    @cached_property
    def _memo(self) -> Memo:
        return Memo(6)

    def _given_readings(self, draws: Draws, normals: np.ndarray) -> np.ndarray:
        """Each draw's curve over the readings' cells, from (draw, cell) standard normals."""
        histories, everyone = self._histories, np.arange(len(self._lives))
        noise = draws.get("noise_sd", np.ones(draws.size))
        scalars = np.column_stack([noise, draws["curve_sd"], process.memory(draws, self._cells)])
        rates = np.empty_like(normals)
        for i in range(draws.size):
            one = draws.take(slice(i, i + 1))
            mean, sd = self._population.rate_prior(one, everyone)
            loss = histories.loss - histories.shift(one)[0]
            rates[i] = process.conditional_rates(
                (mean[0], sd[0]), scalars[i], loss, self._kernel_data, normals[i]
            )
        return rates

    def _curves(self, draws: Draws, age: np.ndarray) -> process.Curves:
        """Each draw's own curve, as far as `age`."""
        seen, needed = self._cells.count, self._cells.reaching(age)
        # In round numbers of cells, so that questions about different assets share one answer.
        cells = process.Cells(needed.step, 256 * -(-needed.count // 256))

        def draw() -> process.Curves:
            normals = process.own_normals(draws, cells.count)
            known = self._memo.get(
                draws, "seen", lambda: self._given_readings(draws, normals[:, :seen])
            )
            return process.continued(draws, cells, known, normals)

        return process.Curves(needed, self._memo.get(draws, cells, draw).rates[:, : needed.count])

    def _shared(self, draws: Draws, age: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._curves(draws, age).at(age)

    def _lines(self, draws: Draws, lives: np.ndarray) -> Lines:
        histories = self._histories.take(lives)
        shared, _ = self._shared(draws, self._age[self._histories.entries(lives)])
        loss = histories.loss - histories.shift(draws) - shared
        return Lines.through(histories, loss, histories.noise(draws) ** -2.0)

    def _normal_loss(self, draws: Draws, lives: np.ndarray, times: np.ndarray) -> NormalLoss:
        line = super()._normal_loss(draws, lives, times)
        shared, _ = self._shared(draws, times - self._birth[lives, None])
        return dataclasses.replace(line, mean=line.mean + shared)

    def _paths(
        self, draws: Draws, lives: np.ndarray, times: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        loss, rate = super()._paths(draws, lives, times, rng)
        more, faster = self._shared(draws, times - self._birth[lives, None])
        return loss + more, rate + faster

    def _fresh_loss(
        self, draws: Draws, life: np.ndarray, time: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        age, first = time - self._birth[life], self._age[self._histories.first][life]
        cells = self._cells.reaching(age)
        normals = rng.standard_normal((draws.size, cells.count))
        curves = process.continued(draws, cells, normals[:, :0], normals)
        return super()._fresh_loss(draws, life, time, rng) + curves.at(age)[0] - curves.at(first)[0]

    def _newcomers(
        self, draws: Draws, others: Self, times: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        loss, rate = super()._newcomers(draws, others, times, rng)
        lives = others._current
        birth = others._birth[lives, None] if self._dated else self._birth[0]
        more, faster = self._shared(draws, np.broadcast_to(times - birth, loss.shape[1:]))
        already, _ = self._shared(draws, others._histories.time[lives, None] - birth)
        return loss + more - already, rate + faster

    def left_out(self, draws: Draws, whole: Self, terms: np.ndarray) -> np.ndarray:
        # The curve must be the one drawn without those terms.
        scoring = whole._holding(whole._records)
        vars(scoring)["_curves"] = self._curves
        return scoring.log_likelihood(draws, terms)

    def islands(self) -> np.ndarray:
        return np.zeros(len(self.assets), dtype=int)

    def rate_curve(self, draws: Draws, *, years: float = 0.0) -> pd.DataFrame:
        """The rate in mm/year of a typical asset, in each cell and for `years` beyond the last.

        The index is the middle of the cell: an `age`, or a `year` if the curve follows the
        calendar. A typical asset has the mean rate of all groups and no feature effect.
        """
        step, beyond = self._cells.step, check_number("years", years, minimum=0)
        count = self._cells.reaching(np.array(self._cells.count * step + beyond - 1e-6)).count
        age = (np.arange(count) + 0.5) * step
        mean = draws["rate_mean"] if "rate_mean" in draws else draws["group_rate_mean"].mean(axis=1)
        rate = mean[:, None] + self._shared(draws, age)[1]
        table = pd.DataFrame({"mean": rate.mean(axis=0), "sd": rate.std(axis=0)})
        table["q05"], table["q95"] = np.quantile(rate, [0.05, 0.95], axis=0)
        if self._dated:
            return table.set_axis(pd.Index(age, name="age"))
        return table.set_axis(pd.Index(self._birth[0] + age, name="year"))

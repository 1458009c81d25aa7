"""Multilevel corrosion rates (Di Francesco and others, 2021)."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import pymc as pm

from wearout.data.amounts import check_choice, check_count
from wearout.data.errors import InputError
from wearout.data.formula import formula_columns
from wearout.data.labels import positions
from wearout.data.readings import group_columns
from wearout.models.base import ALL, Terms
from wearout.models.corrosion import kernels
from wearout.models.corrosion.base import READING_PARAMETERS, Corrosion
from wearout.models.corrosion.failure import one_asset
from wearout.models.corrosion.graph import LEVEL, RATE, WEIGHT, build_graph
from wearout.models.corrosion.histories import Lines
from wearout.models.corrosion.inspection import Detection
from wearout.models.corrosion.lattice import LEVELS, RATES, Lattice, cell_edges, rate_chances, weigh
from wearout.models.corrosion.layout import DEFAULTS
from wearout.models.corrosion.population import Population, rate_parameters
from wearout.models.corrosion.trials import NormalLoss
from wearout.models.draws import Draws, blocks
from wearout.models.priors import check_priors, is_fixed
from wearout.models.seam import Question, Survey, Trial


class CorrosionRates(Corrosion):
    """Each asset corrodes along a straight line, at a rate drawn from those of its group.

        reading = start ∓ rate × time + bias + error
        rate ~ Normal(group_rate_mean + covariates · coefficient, group_rate_sd)

    Parameters
    ----------
    readings
        A table, or the path of one, with a row for each look at an asset.
    asset, time, thickness, depth
        Its columns. Name one of `thickness` and `depth`. A blank reading is imputed.
    group, pooling
        A column, or several from the outermost in. Groups share their mean and spread of rates
        in "partial", "complete", or "none".
    covariates
        A formula, such as "material + log(diameter)". Numeric terms count from their mean.
    noise_sd
        The reading error: a number, a column, or None to learn it.
    tool, bias
        A column of tools, and what they add to the true size: a number, a column, or a mapping
        from tool to number. The bias of any other tool is learnt.
    errors, degrees_of_freedom
        "normal" or "student_t", for which `noise_sd` is the scale.
    rate_distribution
        "normal", or "lognormal", under which no metal grows back and effects multiply.
    detection, not_detected
        A `Detection` curve (or a mapping from tool to curve), and a column that flags the looks
        that found nothing.
    missing
        A column that flags written readings, such as 0.00, as blank.
    nominal, installed, nominal_sd
        The size when new and its date, each a column or one value, and the sd about it in mm
        (by default 5%). Without them an asset's starting size has a flat prior.
    replaced
        A column with the date on which the component was last replaced, which starts a new life.
    units, wall
        Of the readings, `noise_sd`, `bias` and `nominal`: mm, cm, m, in, mil, or "%" of `wall`.
    dayfirst, decimal
        For dates and numbers that could be read in two ways.
    priors
        By name, a PreliZ distribution or a fixed number, in mm and years.
    """

    def __init__(
        self,
        readings: pd.DataFrame | str | Path,
        *,
        asset: str,
        time: str,
        thickness: str | None = None,
        depth: str | None = None,
        group: str | Sequence[str] | None = None,
        pooling: str = "partial",
        covariates: str | None = None,
        noise_sd: float | str | None = None,
        tool: str | None = None,
        bias: float | str | Mapping[str, float] | None = None,
        errors: str = "normal",
        degrees_of_freedom: int = 4,
        rate_distribution: str = "normal",
        detection: Detection | Mapping[str, Any] | None = None,
        not_detected: str | None = None,
        missing: str | None = None,
        nominal: float | str | None = None,
        installed: Any = None,
        nominal_sd: float | None = None,
        replaced: str | None = None,
        units: str = "mm",
        wall: float | str | None = None,
        dayfirst: bool | None = None,
        decimal: str | None = None,
        priors: Mapping[str, Any] | None = None,
    ) -> None:
        layout = {name: value for name, value in locals().items() if name in DEFAULTS}
        heavy = check_choice("errors", errors, ("normal", "student_t")) == "student_t"
        check_count("degrees_of_freedom", degrees_of_freedom, minimum=3)
        check_choice("rate_distribution", rate_distribution, ("normal", "lognormal"))
        check_choice("pooling", pooling, ("partial", "none", "complete"))
        parameters = rate_parameters(rate_distribution == "lognormal") | READING_PARAMETERS
        unused = {
            "between_sd": not group or pooling != "partial",
            "spread_between_sd": not group or pooling != "partial",
            "coefficient": not covariates,
            "noise_sd": noise_sd is not None,
            "tool_bias": tool is None,
        }
        check_priors(priors, {k: v for k, v in parameters.items() if not unused.get(k)})
        checked = check_priors(priors, parameters)
        if rate_distribution == "lognormal" and checked["rate_mean"] == 0:
            raise InputError("Lognormal rates need a `rate_mean` above 0.")
        self._read(
            readings,
            layout,
            formula_columns(covariates),
            covariates=covariates,
            pooling=pooling,
            rate_distribution=rate_distribution,
            degrees_of_freedom=int(degrees_of_freedom) if heavy else None,
            nominal_sd=nominal_sd,
            priors=checked,
        )
        self._population.matrix  # noqa: B018 (refuse unusable covariates now, not at the fit)

    @cached_property
    def _population(self) -> Population:
        spec = self._spec
        return Population(
            self._lives[group_columns(spec["layout"])],
            self._attributes,
            spec["covariates"],
            spec["pooling"],
            spec["rate_distribution"] == "lognormal",
            spec["priors"],
        )

    @property
    def _is_normal(self) -> bool:
        """Whether each life's level and rate are normal, given the shared parameters."""
        return not (self._population.lognormal or self._freedom or len(self._looks.life))

    def describe(self) -> dict[str, str]:
        described, spec = super().describe(), self._spec
        if levels := self._population.levels:
            described["Groups"] = (
                f"{len(levels['group'][0]):,} by {described['Groups']}; pooling: {spec['pooling']}"
            )
        if spec["covariates"]:
            described["Covariates"] = ", ".join(self._population.design.names)
        errors = f"Student-t ({self._freedom})" if self._freedom else "normal"
        return described | {"Model": f"{spec['rate_distribution']} rates, {errors} errors"}

    def build(self) -> pm.Model:
        return build_graph(
            self._population, self._histories, self._looks, self._priors, self._tools, self._freedom
        )

    def sampler_hints(self) -> dict[str, Any]:
        reach = np.abs(self._population.matrix).max(axis=0, initial=1.0)
        return {"jitter": {"coefficient": 0.5 / reach}}

    def _lines(self, draws: Draws, lives: np.ndarray) -> Lines:
        histories = self._histories.take(lives)
        if WEIGHT not in draws and np.isnan(histories.sd).all() and (histories.tool < 0).all():
            # One error for all the readings leaves each line where it is, under every draw.
            unit = Lines.through(histories, histories.loss[None], np.ones((1, len(histories.loss))))
            return unit.scaled(draws["noise_sd"][:, None] ** -2.0)
        precision = histories.noise(draws) ** -2.0
        if WEIGHT in draws:
            weight = draws[WEIGHT][:, self._histories.entries(lives)]
            precision = precision * np.where(histories.row < 0, 1.0, weight)
        return Lines.through(histories, histories.loss - histories.shift(draws), precision)

    def _normal_rate(self, draws: Draws, lives: np.ndarray, lines: Lines) -> tuple[Any, Any]:
        """The posterior mean and variance of each rate, were its prior normal."""
        mean, sd = self._population.rate_prior(draws, lives)
        variance = sd**2 / (1 + lines.rate_precision * sd**2)
        return mean + variance * lines.rate_precision * (lines.rate - mean), variance

    def _normal_loss(self, draws: Draws, lives: np.ndarray, times: np.ndarray) -> NormalLoss:
        lines = self._lines(draws, lives)
        rate, variance = (x[..., None] for x in self._normal_rate(draws, lives, lines))
        lag, level_variance = times - lines.centre[..., None], 1 / lines.level_precision[..., None]
        return NormalLoss(
            lines.level[..., None] + rate * lag,
            level_variance + variance * lag**2,
            level_variance + variance * lag * lag[..., -1:],
        )

    def _paths(
        self, draws: Draws, lives: np.ndarray, times: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        if RATE in draws:
            level, rate = draws[LEVEL][:, lives], draws[RATE][:, lives]
            centre = self._histories.time[self._histories.first[lives]]
        else:
            lines, size = self._lines(draws, lives), (draws.size, len(lives))
            centre = lines.centre
            level = lines.level + rng.standard_normal(size) / np.sqrt(lines.level_precision)
            if self._population.lognormal:
                inputs = (
                    lines.rate,
                    lines.rate_precision,
                    *self._population.rate_prior(draws, lives),
                )
                rate = _elementwise(kernels.lognormal_quantiles, *inputs, rng.random(size))
            else:
                mean, variance = self._normal_rate(draws, lives, lines)
                rate = mean + np.sqrt(variance) * rng.standard_normal(size)
        return _straight(level, rate, times - centre[..., None])

    def _draw_rates(self, prior: tuple[Any, Any], rng: np.random.Generator) -> np.ndarray:
        rate = rng.normal(*prior)
        return np.exp(rate) if self._population.lognormal else rate

    def _fresh_loss(
        self, draws: Draws, life: np.ndarray, time: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        prior = self._population.rate_prior(draws, np.arange(len(self._lives)))
        origin = self._histories.time[self._histories.first]
        return self._draw_rates(prior, rng)[:, life] * (time - origin[life])

    def _newcomers(
        self, draws: Draws, others: Self, times: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        histories, theirs = others._histories, others._population
        if len(others._tools):
            tool = positions(self._tools, others._tools, what="tool")
            draws = Draws({**draws, "tool_bias": draws["tool_bias"][:, tool]})
        level = histories.loss - self._errors(histories, draws, rng)
        prior = self._population.newcomers(draws, theirs.groups, theirs.covariates, rng)
        loss, rate = _straight(level, self._draw_rates(prior, rng), times - histories.time[:, None])
        return loss[:, others._current], rate[:, others._current]

    def _lattices(self, draws: Draws, lives: np.ndarray) -> Iterator[Lattice]:
        lognormal, some = self._population.lognormal, draws.take(np.arange(400) * draws.size // 400)
        for part in blocks(len(lives), 4 * max(draws.size, some.size)):
            lines = self._lines(some, lives[part])
            centre = lines.centre.mean(axis=0)
            level, rate = self._paths(some, lives[part], centre[:, None], np.random.default_rng(0))
            location, scale = self._population.rate_prior(draws, lives[part])
            # A few draws that hold the unknowns themselves would otherwise look certain.
            least_level = 0.3 * np.median(lines.level_precision, axis=0) ** -0.5
            width = np.median(scale * (np.exp(location) if lognormal else 1), axis=0)
            least_rate = (
                0.3 * width / np.sqrt(1 + np.median(lines.rate_precision, axis=0) * width**2)
            )
            for i, life in enumerate(lives[part]):
                levels = cell_edges(level[:, i], least_level[i], LEVELS)
                rates = cell_edges(rate[:, i], least_rate[i], RATES, lognormal)
                prior = rate_chances(rates, location[:, i], scale[:, i], lognormal)
                history = self._histories.take(np.array([life]))
                yield weigh(
                    centre[i],
                    levels,
                    rates,
                    prior,
                    history,
                    self._looks,
                    life,
                    draws,
                    self._freedom,
                )

    def log_likelihood(self, draws: Draws, terms: Terms = ALL) -> np.ndarray:
        lives = self._informative[terms]
        if not len(lives):
            values = np.empty((draws.size, 0))
        elif self._freedom or len(self._looks.life):
            values = np.column_stack([one.log_evidence for one in self._lattices(draws, lives)])
        else:
            lines, histories = self._lines(draws, lives), self._histories.take(lives)
            mean, sd = self._population.rate_prior(draws, lives)
            if self._population.lognormal:
                inputs = (lines.rate, lines.rate_precision, mean, sd)
                values = _elementwise(kernels.lognormal_log_integrals, *inputs)
            else:
                shrink = 1 / (1 + lines.rate_precision * sd**2)
                values = (
                    np.log(shrink) - lines.rate_precision * shrink * (lines.rate - mean) ** 2
                ) / 2
            values -= histories.total(np.log(histories.noise(draws)))
            values -= (lines.misfit + np.log(lines.level_precision)) / 2
            values -= (histories.count - 1) * kernels.LOG_TWO_PI / 2
        return values

    def left_out(self, draws: Draws, whole: Self, terms: np.ndarray) -> np.ndarray:
        shared = {name: draws[name] for name in draws.keys() - {WEIGHT, LEVEL, RATE}}
        if self._freedom:
            # These only place the lattices, which must reach wherever an outlier could be ignored.
            size = (draws.size, len(whole._histories.life))
            shared[WEIGHT] = np.random.default_rng(0).gamma(0.5, 2, size) + 1e-6
        return whole.log_likelihood(Draws(shared), terms)

    def outlook(self, draws: Draws, question: Question, assets: np.ndarray) -> np.ndarray:
        if self._is_normal:
            return super().outlook(draws, question, assets)
        limit, lattices = (
            self._limit(question, assets),
            self._lattices(draws, self._current[assets]),
        )
        outlooks = [one.outlook(question, one_asset(limit, i)) for i, one in enumerate(lattices)]
        return np.stack(outlooks, axis=1)

    def trials(
        self, draws: Draws, question: Question, survey: Survey, assets: np.ndarray
    ) -> Iterator[Trial]:
        if self._is_normal:
            yield from super().trials(draws, question, survey, assets)
            return
        limit, gauges = self._limit(question, assets), self._gauges(survey, assets)
        for i, lattice in enumerate(self._lattices(draws, self._current[assets])):
            yield lattice.trial(assets[i], question, one_asset(limit, i), gauges[i])

    def islands(self) -> np.ndarray:
        population, priors = self._population, self._priors
        used = {"noise_sd": True, "tool_bias": len(self._tools), "coefficient": population.formula}
        shared = any(used[name] and not is_fixed(priors.get(name)) for name in used)
        if population.pooling == "none" and not shared:
            return population.group[self._current]
        return super().islands()


def _straight(
    level: np.ndarray, rate: np.ndarray, lag: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    loss = level[..., None] + rate[..., None] * lag
    return loss, np.broadcast_to(rate[..., None], loss.shape).copy()


def _elementwise(kernel: Any, *arrays: np.ndarray) -> np.ndarray:
    alike = np.broadcast_arrays(*arrays)
    return kernel(*(array.flatten() for array in alike)).reshape(alike[0].shape)

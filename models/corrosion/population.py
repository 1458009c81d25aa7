"""How corrosion rates vary among groups and assets."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from wearout.data.formula import Design
from wearout.data.labels import label_index, positions, respell
from wearout.models.corrosion.rough import rough_groups
from wearout.models.draws import Draws
from wearout.models.pooling import pooled
from wearout.models.priors import Parameter, add_prior, as_distribution, is_fixed


def rate_parameters(lognormal: bool) -> dict[str, Parameter]:
    """The priors of the population. Under lognormal rates, effects are on the log scale."""

    def half_normal(sigma: float, meaning: str) -> Parameter:
        return Parameter({"distribution": "HalfNormal", "sigma": sigma}, meaning, lower=0)

    def normal(sigma: float, meaning: str) -> Parameter:
        return Parameter({"distribution": "Normal", "mu": 0.0, "sigma": sigma}, meaning)

    positive = {"distribution": "LogNormal", "mu": -1.6, "sigma": 1.25}
    mean, sd = "mean rate, mm/year", "sd of rates among the assets of a group, mm/year"
    return {
        "rate_mean": Parameter(positive, mean, lower=0) if lognormal else normal(1.0, mean),
        "rate_sd": Parameter(positive, sd, lower=0) if lognormal else half_normal(0.5, sd),
        "between_sd": half_normal(0.5 if lognormal else 0.25, "sd of the groups' mean rates"),
        "spread_between_sd": half_normal(0.5, "sd of the logs of the groups' sds"),
        "coefficient": normal(1.0 if lognormal else 0.5, "change in rate per unit of a covariate"),
    }


@dataclass(frozen=True)
class Population:
    """The groups and covariates of each life. `groups` has a column a level, outermost first."""

    groups: pd.DataFrame
    covariates: pd.DataFrame
    formula: str | None
    pooling: str
    lognormal: bool
    priors: Mapping[str, Any]

    @cached_property
    def design(self) -> Design:
        return Design.learn(self.formula, self.covariates)

    @cached_property
    def centre(self) -> np.ndarray:
        """Numeric covariates count from their mean, so that `rate_mean` is of a typical asset."""
        return self.design.matrix(self.covariates).mean(axis=0) * self.design.numeric

    @cached_property
    def matrix(self) -> np.ndarray:
        return self.design.matrix(self.covariates) - self.centre

    @cached_property
    def levels(self) -> dict[str, tuple[pd.Index, np.ndarray]]:
        """For each level, its labels and each life's place among them."""
        paths = _paths(self.groups)
        labels = {name: label_index(path.unique()) for name, path in paths.items()}
        return {name: (labels[name], positions(labels[name], paths[name])) for name in paths}

    @property
    def group(self) -> np.ndarray:
        """Each life's place among the innermost groups."""
        return self.levels["group"][1] if self.levels else np.zeros(len(self.groups), int)

    @property
    def coords(self) -> dict[str, Any]:
        coords: dict[str, Any] = {name: labels for name, (labels, _) in self.levels.items()}
        if len(self.levels) > 1:
            coords["level"] = list(self.levels)
        return coords | ({"term": list(self.design.names)} if self.design.names else {})

    def build(self, fitted: np.ndarray, precision: np.ndarray) -> tuple[Any, Any, Any]:
        """Add the priors. Returns the groups' `location_and_scale`, and the coefficients.

        `fitted` and `precision` are each life's rough rate, and only help the sampler.
        """
        if self.levels and self.pooling == "none":
            mean = add_prior("group_rate_mean", self.priors["rate_mean"], "group")
            sd = add_prior("group_rate_sd", self.priors["rate_sd"], "group")
        else:
            mean = add_prior("rate_mean", self.priors["rate_mean"])[None]
            sd = add_prior("rate_sd", self.priors["rate_sd"])[None]
            if self.levels and self.pooling == "partial":
                mean, sd = self._pool(mean, sd, fitted, precision)
            elif self.levels:
                ones = np.ones(len(self.levels["group"][0]))
                mean = pm.Deterministic("group_rate_mean", mean * ones, dims="group")
                sd = pm.Deterministic("group_rate_sd", sd * ones, dims="group")
        coefficient = np.zeros(0)
        if self.design.names:
            coefficient = add_prior("coefficient", self.priors["coefficient"], "term")
        return *self.location_and_scale(mean, sd, pt), coefficient

    def location_and_scale(self, mean: Any, sd: Any, xp: Any = np) -> tuple[Any, Any]:
        """The mean and sd of the rate or, if it is lognormal, of its log."""
        if not self.lognormal:
            return mean, sd
        variance = xp.log1p((sd / mean) ** 2)
        return xp.log(mean) - variance / 2, xp.sqrt(variance)

    def _pool(
        self, mean: Any, sd: Any, fitted: np.ndarray, precision: np.ndarray
    ) -> tuple[Any, Any]:
        dims = "level" if len(self.levels) > 1 else ()
        between, spread_between = (
            pt.atleast_1d(add_prior(name, self.priors[name], dims))
            for name in ("between_sd", "spread_between_sd")
        )
        # Lognormal groups pool their sd relative to their mean, so that fast groups vary more.
        centre = pt.log(mean) if self.lognormal else mean
        spread = pt.log(sd / mean) if self.lognormal else pt.log(sd)
        names, parents = list(self.levels), self._parents()
        rough = rough_groups(fitted, precision, self.group, self.lognormal)
        guess, told = {"group": pm.Data("guess", rough[0])}, {"group": pm.Data("told", rough[1])}
        # An outer group is known as well as its inner groups are, less their spread about it.
        for i in range(len(names) - 1, 0, -1):
            inner, outer = names[i], names[i - 1]
            apart = pt.stack([between[i], spread_between[i]])[:, None]
            weight = told[inner] / (1 + told[inner] * apart**2) + 1e-12
            sums = pt.zeros((2, pm.modelcontext(None).dim_lengths[outer]))[:, parents[inner]]
            told[outer] = sums.inc(weight)
            guess[outer] = sums.inc(weight * guess[inner]) / told[outer]
        for i, name in enumerate(names):
            if i:
                centre, spread = centre[parents[name]], spread[parents[name]]
            centre = pooled(
                f"{name}_mean",
                centre,
                between[i],
                information=told[name][0],
                guess=guess[name][0],
                dims=name,
            )
            spread = pooled(
                f"{name}_sd",
                spread,
                spread_between[i],
                information=told[name][1],
                guess=guess[name][1],
                dims=name,
            )
            mean = pt.exp(centre) if self.lognormal else centre
            sd = pt.exp(spread + centre) if self.lognormal else pt.exp(spread)
            pm.Deterministic(f"{name}_rate_mean", mean, dims=name)
            pm.Deterministic(f"{name}_rate_sd", sd, dims=name)
        return mean, sd

    def _parents(self) -> dict[str, Any]:
        """For each inner level, the place of each of its groups in the level outside it."""
        parents = {}
        for (_, (_, above)), (name, (labels, place)) in pairwise(self.levels.items()):
            parent = np.zeros(len(labels), int)
            parent[place] = above
            parents[name] = pm.Data(f"{name}_parent", parent)
        return parents

    def rate_prior(self, draws: Draws, lives: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each life's `location_and_scale` before its readings: (draw, life)."""
        if self.levels:
            mean, sd = (draws[f"group_rate_{x}"][:, self.group[lives]] for x in ("mean", "sd"))
        else:
            mean, sd = draws["rate_mean"][:, None], draws["rate_sd"][:, None]
        return self._with_covariates(draws, mean, sd, self.matrix[lives])

    def newcomers(
        self, draws: Draws, groups: pd.DataFrame, covariates: pd.DataFrame, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """`rate_prior` for assets outside the data. A new group is drawn from those above it."""
        matrix = self.design.matrix(covariates) - self.centre
        if not self.levels or self.pooling == "complete":
            mean, sd = draws["rate_mean"][:, None], draws["rate_sd"][:, None]
            return self._with_covariates(draws, mean, sd, matrix)
        for i, (name, path) in enumerate(_paths(groups).items()):
            if self.pooling == "none" and name != "group":
                continue
            known = self.levels[name][0].astype("str")
            code, labels = pd.factorize(respell(path, known))
            size = (draws.size, len(labels))
            if self.pooling == "none":
                mean, sd = (
                    self._from_prior(x, size, rng)[:, code] for x in ("rate_mean", "rate_sd")
                )
            else:
                if i == 0:
                    mean, sd = draws["rate_mean"][:, None], draws["rate_sd"][:, None]
                step, stretch = (
                    draws[x].reshape(draws.size, -1)[:, [i]] * rng.standard_normal(size)[:, code]
                    for x in ("between_sd", "spread_between_sd")
                )
                mean = mean * np.exp(step) if self.lognormal else mean + step
                sd = sd * np.exp(stretch + step * self.lognormal)
            place = known.get_indexer(labels)[code]
            mean = np.where(place < 0, mean, draws[f"{name}_rate_mean"][:, place])
            sd = np.where(place < 0, sd, draws[f"{name}_rate_sd"][:, place])
        return self._with_covariates(draws, mean, sd, matrix)

    def _from_prior(self, name: str, size: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
        prior = self.priors[name]
        prior = prior.get("otherwise", prior) if isinstance(prior, Mapping) else prior
        if is_fixed(prior):
            return np.full(size, prior)
        return as_distribution(name, prior).rvs(size, random_state=rng)

    def _with_covariates(
        self, draws: Draws, mean: np.ndarray, sd: np.ndarray, matrix: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        location, scale = self.location_and_scale(mean, sd)
        if self.design.names:
            location = location + draws["coefficient"] @ matrix.T
        shape = (draws.size, len(matrix))
        return np.broadcast_to(location, shape), np.broadcast_to(scale, shape)


def _paths(groups: pd.DataFrame) -> dict[str, pd.Series]:
    """Labels such as "North / A", so that a circuit A in each of two plants is two groups."""
    paths: dict[str, pd.Series] = {}
    path = None
    for name in groups.columns:
        paths[name] = path = groups[name] if path is None else path + " / " + groups[name]
    return paths

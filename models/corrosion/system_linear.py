"""Randell's own route through a corroding system: Bayes linear adjustment, with no sampling."""

from __future__ import annotations

import html
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from wearout.data.amounts import check_count, check_number
from wearout.data.dates import to_year
from wearout.data.errors import InputError, listing
from wearout.models.corrosion import system_learning as learning
from wearout.models.corrosion.system import CorrodingSystem
from wearout.models.corrosion.system_learning import Specification
from wearout.models.corrosion.system_moments import Pairs, Points
from wearout.models.draws import Draws
from wearout.models.priors import as_distribution, is_fixed

#: The points of its prior at which a parameter is tried.
_CANDIDATES = np.r_[0.001, 0.005, np.linspace(0.02, 0.98, 49), 0.995, 0.999]


@dataclass(frozen=True, repr=False, eq=False)
class Adjustment:
    """Beliefs about a corroding system, adjusted by its readings.

    `parameters` has each one's `value`, and `how` it was reached. `model` is the system with them
    all fixed, which `fit` takes without sampling, for decisions. `candidates` has every value that
    was tried. `discrepancy` tests the data and the adjustment as wholes, and `readings` one by one:
    each figure is expected to be 1.
    """

    parameters: pd.DataFrame
    model: CorrodingSystem
    candidates: pd.DataFrame
    discrepancy: pd.DataFrame
    readings: pd.DataFrame
    warnings: tuple[str, ...]
    _beliefs: Specification = field(kw_only=True)

    def forecast(self, years: float, *, start: Any = None) -> pd.DataFrame:
        """By asset, the adjusted `mean` and `sd` of the true size in mm, `years` after `start`."""
        model = self.model
        time = model.now if start is None else to_year(start)
        points = Points.of(model._current, time + check_number("years", years, minimum=0))
        prior, shift, variance, resolved = _adjust(self._beliefs, points)
        sd = np.sqrt(np.maximum(variance - np.diag(resolved), 0.0))
        mean = model._histories.sign * (prior + shift)
        return pd.DataFrame({"mean": mean, "sd": sd}, model.assets)

    def __repr__(self) -> str:
        tables = [x.to_string(float_format="%.3g") for x in (self.parameters, self.discrepancy)]
        return "\n".join(["Bayes linear adjustment", *tables, *self._notes()])

    def _repr_html_(self) -> str:
        tables = [
            x.to_html(float_format="{:.3g}".format) for x in (self.parameters, self.discrepancy)
        ]
        notes = [f"<p>{html.escape(note)}</p>" for note in self._notes()]
        return "".join(["<b>Bayes linear adjustment</b>", *tables, *notes])

    def _notes(self) -> list[str]:
        return [f"Warning: {warning}" for warning in self.warnings]


def bayes_linear(model: CorrodingSystem, *, seed: int = 0) -> Adjustment:
    """Adjust a `CorrodingSystem` by its readings from means and covariances alone, in a moment.

    A fixed parameter stays so. `rate_mean` is adjusted along with the walls. `general_sd` is learnt
    from triples of readings; `local_sd`, and then the circuit correlation (or the plant's, if there
    are no circuits), are those that bring a discrepancy ratio nearest 1. The method learns nothing
    else, and holds the rest at their prior medians. `seed` picks the halves for the correlation.
    """
    if not isinstance(model, CorrodingSystem):
        raise InputError(f"`bayes_linear` takes a CorrodingSystem, not {type(model).__name__}.")
    check_count("seed", seed, minimum=0)
    priors, plant = model._priors, model._plant
    if len(model._tools):
        raise InputError("`bayes_linear` cannot learn a tool's bias. Give each one in `bias`.")
    if not len(plant.later):
        raise InputError("`bayes_linear` needs at least one asset with two sizes.")
    del priors["tool_bias"]
    free = {name: as_distribution(name, p) for name, p in priors.items() if not is_fixed(p)}
    values = {name: float(free[name].median() if name in free else priors[name]) for name in priors}
    how = {name: "prior median" if name in free else "fixed" for name in priors}
    rate_variance = 0.0
    if "rate_mean" in free:
        values["rate_mean"], rate_variance = _moments(free["rate_mean"], "rate_mean", power=1)
    one_draw = Draws({name: np.array([value]) for name, value in values.items()})
    beliefs = Specification(plant, dict(model._complete(one_draw)), rate_variance)

    beliefs, tried = _learn_variances(beliefs, free, how)
    name = "circuit_correlation" if "circuit_correlation" in priors else "plant_correlation"
    if name in free and len(np.unique(plant.asset[plant.changes.life])) > 1:
        points = free[name].ppf(_CANDIDATES[::2])
        ratios = [learning.held_out_ratio(beliefs.but(**{name: x}), seed) for x in points]
        tried.append(pd.DataFrame({"parameter": name, "value": points, "ratio": ratios}))
        beliefs, how[name] = beliefs.but(**{name: _nearest(tried[-1])["value"]}), "Mahalanobis"

    values = {name: beliefs.values[name].item() for name in priors}
    if "rate_mean" in free:
        bearing = rate_variance * beliefs.elapsed(plant.changes)
        values["rate_mean"] += float(bearing @ beliefs.precision @ beliefs.surprise)
        how["rate_mean"] = "adjusted"
    spec = model.spec
    spec["priors"] |= values
    discrepancy = _discrepancies(model, beliefs)
    return Adjustment(
        parameters=pd.DataFrame({"value": values, "how": how}).rename_axis("parameter"),
        model=model.restore(spec, model.tables),
        candidates=pd.concat(tried, ignore_index=True) if tried else pd.DataFrame(),
        discrepancy=discrepancy,
        readings=_by_reading(model, beliefs),
        warnings=_doubts(how, tried, discrepancy),
        _beliefs=beliefs,
    )


def _moments(distribution: Any, name: str, power: int) -> tuple[float, float]:
    """The prior mean and variance of a parameter, or of its square."""
    if not np.isfinite(distribution.var()):
        raise InputError(f"`bayes_linear` needs a prior for `{name}` that has a variance.")
    points = distribution.ppf((np.arange(20_000) + 0.5) / 20_000) ** power
    return float(points.mean()), float(points.var())


def _learn_variances(
    prior: Specification, free: Mapping[str, Any], how: dict[str, str]
) -> tuple[Specification, list[pd.DataFrame]]:
    """For each local sd, the general sd from the triples; then the best of those pairs (§7.5)."""
    doubt = 0.0
    if "general_sd" in free and len(learning.triples(prior.plant)):
        mean, doubt = _moments(free["general_sd"], "general_sd", power=2)
        prior, how["general_sd"] = prior.but(general_sd=np.sqrt(mean)), "triples"
    elif "local_sd" not in free:
        return prior, []
    points = prior.values["local_sd"]
    if "local_sd" in free:
        points, how["local_sd"] = free["local_sd"].ppf(_CANDIDATES), "Mahalanobis"
    rows = []
    for local in points:
        beliefs = prior.but(local_sd=local)
        mean, variance = beliefs.values["general_sd"].item() ** 2, 0.0
        if doubt:
            mean, variance = learning.general_variance(beliefs, doubt)
        ratio = beliefs.but(general_sd=np.sqrt(mean)).discrepancy_ratio if mean >= 0 else np.nan
        rows.append(("local_sd", local, ratio, mean, np.sqrt(variance)))
    columns = ["parameter", "value", "ratio", "general_variance", "general_variance_sd"]
    tried = pd.DataFrame(rows, columns=columns)
    if tried["ratio"].isna().all():
        raise InputError(
            "The triples of readings scatter less than the other variances alone imply, so the "
            "general variance comes out negative. Lower `noise_sd`, `drift_sd` or `local_sd`."
        )
    best = _nearest(tried)
    return prior.but(local_sd=best["value"], general_sd=best["general_variance"] ** 0.5), [tried]


def _nearest(tried: pd.DataFrame) -> pd.Series:
    return tried.loc[np.abs(np.log(tried["ratio"] + 1e-300)).idxmin()]


def _adjust(beliefs: Specification, points: Points) -> tuple[np.ndarray, ...]:
    """Of true losses: the prior mean, its shift, the prior variance, the resolved covariance."""
    plant, draws, elapsed = beliefs.plant, beliefs.draws, beliefs.elapsed(points)
    cross = Pairs(plant, points[:, None], plant.changes[None]).covariance(
        draws, beliefs.correlation
    )[0]
    cross += beliefs.rate_variance * np.outer(elapsed, beliefs.elapsed(plant.changes))
    variance = Pairs(plant, points, points).covariance(draws, beliefs.correlation)[0]
    variance += beliefs.rate_variance * elapsed**2
    gain = cross @ beliefs.precision
    return plant.mean(draws, points)[0], gain @ beliefs.surprise, variance, gain @ cross.T


def _discrepancies(model: CorrodingSystem, beliefs: Specification) -> pd.DataFrame:
    """Of the readings, and of the adjustment to the present walls. The `sd` assumes normality."""
    _, shift, _, resolved = _adjust(beliefs, Points.of(model._current, model.now))
    sizes, directions = np.linalg.eigh(resolved)
    moved = sizes > 1e-10 * sizes.max()
    ratio = np.mean((shift @ directions[:, moved]) ** 2 / sizes[moved]) if moved.any() else np.nan
    table = pd.DataFrame(
        {"ratio": [beliefs.discrepancy_ratio, ratio], "rank": [len(beliefs.surprise), moved.sum()]},
        pd.Index(["data", "adjustment"], name="discrepancy"),
    )
    table["sd"] = np.sqrt(2 / table["rank"])
    return table.assign(ok=~((table["ratio"] - 1).abs() > 3 * table["sd"]))


def _by_reading(model: CorrodingSystem, beliefs: Specification) -> pd.DataFrame:
    plant, changes, sign = beliefs.plant, beliefs.plant.changes, model._histories.sign
    prior, shift, variance, resolved = _adjust(beliefs, Points.of(changes.life, changes.time))
    table = model.records.iloc[plant.histories.row[plant.later]][["asset", "time", model.measure]]
    with np.errstate(invalid="ignore", divide="ignore"):
        table = table.assign(
            expected=table[model.measure] - sign * beliefs.surprise,
            expected_sd=np.sqrt(np.diag(beliefs.covariance)),
            adjusted=sign * (prior + shift),
            adjusted_sd=np.sqrt(np.maximum(variance - np.diag(resolved), 0.0)),
            data=beliefs.surprise**2 / np.diag(beliefs.covariance),
            adjustment=shift**2 / np.diag(resolved),
            left_out=(beliefs.precision @ beliefs.surprise) ** 2 / np.diag(beliefs.precision),
        )
    return table.assign(ok=table[["data", "adjustment", "left_out"]].max(axis=1) <= 1 + 3 * 2**0.5)


def _doubts(
    how: Mapping[str, str], tried: list[pd.DataFrame], discrepancy: pd.DataFrame
) -> tuple[str, ...]:
    doubts = []
    if held := [name for name, way in how.items() if way == "prior median"]:
        doubts.append(
            f"The readings had no say in {listing(held)}. Fix these at values that you can defend, "
            "or learn them with `fit`."
        )
    for table in (table.dropna(subset="ratio") for table in tried if len(table) > 1):
        name, margin = table["parameter"].iloc[0], 2 * discrepancy.loc["data", "sd"]
        plausible = table["value"][(table["ratio"] - 1).abs() < margin]
        if len(plausible) > len(table) / 2:
            doubts.append(
                f"The readings hardly settle {name}: values from {plausible.min():.2g} to "
                f"{plausible.max():.2g} all give a discrepancy ratio within 2 sd of 1."
            )
    for name, row in discrepancy[~discrepancy["ok"]].iterrows():
        doubts.append(
            f"The {name} discrepancy ratio is {row['ratio']:.3g}, over 3 sd from 1: the beliefs "
            "and the readings conflict. See `readings`, and think again about the priors."
        )
    return tuple(doubts)

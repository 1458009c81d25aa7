"""How long grades and assets last, and what the fit says of the coupling."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from wearout.data.amounts import check_number
from wearout.data.errors import InputError, unknown_name
from wearout.data.labels import canonical, positions
from wearout.models.draws import Draws, blocks
from wearout.models.markov.fleet import Fleet
from wearout.models.markov.outlook import average
from wearout.models.markov.series import MAX_HAZARD
from wearout.models.markov.values import AT_HORIZON, UNTIL_REACHED
from wearout.models.priors import as_distribution, is_fixed

#: A Bayes factor of this, or of its reciprocal, is reported as a finding.
CLEAR = 10.0


def summarise(values: np.ndarray) -> dict[str, Any]:
    """The mean, sd and 90% interval over the first axis."""
    with np.errstate(invalid="ignore"):
        low, high = np.quantile(values, [0.05, 0.95], axis=0, method="inverted_cdf")
        return {"mean": values.mean(axis=0), "sd": values.std(axis=0), "q05": low, "q95": high}


def _hazards_at(fleet: Fleet, draws: Draws, at: Mapping[str, Any] | None) -> np.ndarray:
    """The hazards of the reference asset, changed as `at` says: (draw, 1, stage)."""
    if not isinstance(at, Mapping | None):
        raise InputError(f"`at` must map covariates, or the group, to values, not be {at!r}.")
    at, grouping = dict(at or {}), fleet.spec["columns"]["group"]
    group = None
    if grouping in at:
        group = positions(fleet.spec["groups"], [at[grouping]], what="group")
    known = [*fleet.spec["reference"], *([grouping] if grouping else [])]
    for name, value in at.items():
        if name not in known:
            raise unknown_name("covariate", name, known)
        if name in fleet.spec["reference"]:
            at[name] = covariate_value(f"at[{name!r}]", value, fleet.spec["reference"][name])
    covariates = pd.DataFrame({**fleet.spec["reference"], **at}, index=[0])
    return fleet.hazards(draws, fleet.terms(covariates), group)


def covariate_value(name: str, value: Any, like: Any) -> Any:
    """`value` as a label or as a number, whichever `like` is."""
    return canonical(value) if isinstance(like, str) else check_number(name, value)


def _stays(fleet: Fleet, draws: Draws, base: np.ndarray, r: int) -> np.ndarray:
    """Mean years in each grade of rating `r`: (draw, grade, other's grade)."""
    multiplier = np.split(fleet.multipliers(draws), [fleet.scales.shape[1]], axis=1)[r]
    hazard = base[:, 0, fleet.scales.stage_ratings == r, None] * multiplier[:, None]
    with np.errstate(divide="ignore"):
        return 1 / np.minimum(hazard, MAX_HAZARD)


def _other_grades(fleet: Fleet, rating: str) -> list[Any]:
    """The other rating's grades, or "any" alone where they make no difference."""
    other = fleet.scales.other(rating)
    return fleet.scales.labels(other) if other and fleet.spec["coupled"] else ["any"]


def time_in_grade(fleet: Fleet, draws: Draws, at: Mapping[str, Any] | None) -> pd.DataFrame:
    base, rows = _hazards_at(fleet, draws, at), {}
    for r, rating in enumerate(fleet.scales.names):
        stays = _stays(fleet, draws, base, r)
        for i, grade in enumerate(fleet.scales.labels(rating)[:-1]):
            for s, other in enumerate(_other_grades(fleet, rating)):
                rows[rating, grade, other] = summarise(stays[:, i, s])
    return _table(rows, ["rating", "grade", "other_grade"])


def service_life(fleet: Fleet, draws: Draws, at: Mapping[str, Any] | None) -> pd.DataFrame:
    scales, base, rows = fleet.scales, _hazards_at(fleet, draws, at), {}

    def from_new(reached: np.ndarray) -> dict[str, Any]:
        return summarise(fleet.ahead(draws, base, reached, UNTIL_REACHED)[:, 0, 0, 0])

    for r, rating in enumerate(scales.names):
        limit = fleet.spec["service_limit"].get(rating, scales.shape[r] - 1)
        if fleet.spec["coupled"]:
            lives = _stays(fleet, draws, base, r)[:, :limit].sum(axis=1)
            for other, life in zip(_other_grades(fleet, rating), lives.T, strict=True):
                rows[rating, other] = summarise(life)
        rows[rating, "any"] = from_new(scales.beyond({rating: limit}))
    if len(fleet.spec["service_limit"]) > 1:
        rows[" or ".join(scales.names), "any"] = from_new(fleet.failed)
    return _table(rows, ["rating", "other_grade"])


def _table(rows: Mapping[tuple, Mapping[str, Any]], keys: list[str]) -> pd.DataFrame:
    """Rows in their own order, best grade first, with an index that `.loc` finds sorted."""
    coded = [pd.factorize(np.array(level, dtype=object)) for level in zip(*rows, strict=True)]
    codes, levels = zip(*coded, strict=True)
    index = pd.MultiIndex([pd.Index(list(level)) for level in levels], codes, names=keys)
    return pd.DataFrame(list(rows.values()), index=index, dtype=float)


def time_to_limit(fleet: Fleet, draws: Draws, assets: np.ndarray, start: float) -> pd.DataFrame:
    fleet.check_after_records(assets, start)
    tables = []
    for block in blocks(len(assets), draws.size):
        kinds, kind = np.unique(fleet.kind[assets[block]], return_inverse=True)
        years, reached = np.empty((2, draws.size, len(kind)))
        for part, chances in fleet.states(draws, assets[block], np.array([start])):
            some, chances = draws.take(part), chances[:, :, 0]
            ahead = fleet.ahead(some, fleet.kind_hazards(some, kinds), fleet.failed, UNTIL_REACHED)
            # A hazard fixed at zero makes some lives endless, but not those that cannot meet it.
            endless = np.isinf(ahead)
            both = average(
                chances, np.concatenate([np.where(endless, 0, ahead), endless], -1), kind
            )
            years[part] = np.where(both[..., 1] > 0, np.inf, both[..., 0])
            reached[part] = chances @ fleet.failed.astype(float)
        tables.append(pd.DataFrame({**summarise(years), "p_at_limit": reached.mean(axis=0)}))
    of_the_mean = {name: f"mean_{name}" for name in ("sd", "q05", "q95")}
    return pd.concat(tables).rename(columns=of_the_mean).set_axis(fleet.labels[assets])


def performance(
    fleet: Fleet, draws: Draws, ages: np.ndarray, at: Mapping[str, Any] | None
) -> xr.Dataset:
    scales, base = fleet.scales, _hazards_at(fleet, draws, at)
    sizes = scales.shape[: len(scales.names)]
    marks = [scales.state_ranks[r] == np.arange(size)[:, None] for r, size in enumerate(sizes)]
    values = np.vstack([*marks, fleet.failed])
    chances = np.stack([fleet.ahead(draws, base, values, AT_HORIZON, a)[:, 0, 0] for a in ages], 1)
    *margins, failure = np.split(chances, np.cumsum(sizes), axis=-1)

    def band(values: np.ndarray, *dims: str) -> tuple[tuple[str, ...], np.ndarray]:
        return ("statistic", "age", *dims), np.array(list(summarise(values).values()))

    curves = {"p_failure": band(failure[..., 0])}
    coords = {"statistic": ["mean", "sd", "q05", "q95"], "age": ages}
    for rating, margin in zip(scales.names, margins, strict=True):
        curves[f"p_{rating}"] = band(margin, f"{rating}_grade")
        curves[f"{rating}_grades_lost"] = band(margin @ np.arange(margin.shape[-1]))
        coords[f"{rating}_grade"] = scales.labels(rating)
    return xr.Dataset(curves, coords)


def coupling(fleet: Fleet, draws: Draws) -> pd.DataFrame:
    scales = fleet.scales
    if not fleet.spec["coupled"]:
        raise InputError("This model has no coupling: that takes two ratings and coupled=True.")
    rows, prior = {}, _log_prior_at_one(fleet.spec["priors"]["multiplier"], scales.couplings)
    for rating, part in zip(
        scales.names, np.split(np.arange(len(prior)), [scales.shape[1] - 1]), strict=True
    ):
        with np.errstate(divide="ignore"):
            logs = np.log(draws["multiplier"][:, part])
        factor = np.nan
        if np.isfinite(prior[part]).all() and draws.size > 10 * len(part) and logs.std(0).all():
            posterior = stats.multivariate_normal(logs.mean(axis=0), np.cov(logs.T))
            factor = (prior[part].sum() - posterior.logpdf(np.zeros(len(part)))) / np.log(10)
        overall = np.exp(logs.mean(axis=1))
        rows[rating] = {
            "driven_by": scales.other(rating),
            **summarise(overall),
            "p_faster": (overall > 1).mean(),
            "log10_bayes_factor": factor,
            "evidence": _verdict(factor),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("rating")


def _verdict(log10_factor: float) -> str:
    if np.isnan(log10_factor):
        return "not tested"
    if abs(log10_factor) < np.log10(CLEAR):
        return "unclear"
    return "coupled" if log10_factor > 0 else "no sign of coupling"


def _log_prior_at_one(prior: Any, labels: list[str]) -> np.ndarray:
    """Each multiplier's log prior density at 1, and so its logarithm's at 0. NaN if fixed."""
    if is_fixed(prior):
        return np.full(len(labels), np.nan)
    if "distribution" in prior:
        return np.broadcast_to(as_distribution("multiplier", prior).logpdf(1.0), len(labels))
    chosen = (prior["by_label"].get(canonical(label), prior["otherwise"]) for label in labels)
    return np.concatenate([_log_prior_at_one(one, [""]) for one in chosen])

"""The priors and the PyMC graph of competing hazards."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from wearout.data.errors import InputError, unknown_name
from wearout.models.hazards.kernel import kernel_data, log_age, total_log_likelihood
from wearout.models.hazards.lives import Lives
from wearout.models.hazards.predictors import Predictors, cause_position
from wearout.models.kernel import kernel_log_density
from wearout.models.pooling import pooled
from wearout.models.priors import RAW, Parameter, add_prior, check_priors

_POSITIVE = 1e-300
_LIFE = {"distribution": "LogNormal", "mu": float(np.log(100)), "sigma": 5.0}
_RATIO = {"distribution": "Normal", "mu": 0.0, "sigma": 2.5}
_PER_UNIT = {"distribution": "Normal", "mu": 0.0, "sigma": 10.0}

PARAMETERS = {
    "shape": Parameter(
        {"distribution": "LogNormal", "mu": float(np.log(2)), "sigma": 1.0},
        "the power of age in the cumulative hazard",
        lower=0,
    ),
    "scale": Parameter(_LIFE, "characteristic life in years, with every term at zero", lower=0),
    "typical_scale": Parameter(_LIFE, "the same, with every term at its mean", lower=0),
    "intercept": Parameter(
        {"distribution": "Normal", "mu": -8.0, "sigma": 10.0},
        "log cumulative hazard at one year, with every term at zero",
    ),
    "coefficient": Parameter(_PER_UNIT, "log hazard ratio for one unit of a term"),
    "between_sd": Parameter(
        {"distribution": "HalfNormal", "sigma": 1.0}, "sd of log hazard between groups", lower=0
    ),
    "frailty_variance": Parameter(
        {"distribution": "HalfNormal", "sigma": 2.0}, "variance of the frailty", lower=0
    ),
}
#: Three ways to state the level of a hazard. One of them takes the prior.
LEVELS = ("scale", "typical_scale", "intercept")


def choose_priors(
    given: Any, predictors: Predictors, causes: pd.Index, exponential: list[str], frailty: bool
) -> dict[str, Any]:
    """Checked priors, for just the parameters that this model has."""
    varied = any(predictors.numeric.values()) or bool(predictors.traits.offset)
    has = {
        "typical_scale": varied,
        "coefficient": bool(predictors.traits.formulas),
        "between_sd": bool(predictors.traits.group),
        "frailty_variance": frailty,
    }
    priors = check_priors(given, {k: v for k, v in PARAMETERS.items() if has.get(k, True)})
    given = given or {}
    named = [name for name in LEVELS if name in given] or ["typical_scale" if varied else "scale"]
    if len(named) > 1:
        raise InputError(f"{' and '.join(named)} say the same thing. Give a prior for only one.")
    priors = {name: p for name, p in priors.items() if name not in LEVELS or name in named}
    if "coefficient" in priors and "coefficient" not in given:
        priors["coefficient"] = {"by_label": {}, "otherwise": _PER_UNIT}
    for name in {"shape", "scale", "typical_scale"} & set(priors):
        fixed = [p for p in by_cause(name, priors[name], causes) if not isinstance(p, Mapping)]
        if min(fixed, default=1) < _POSITIVE:
            raise InputError(f"`{name}` cannot be fixed at 0.")
    for name in {"intercept", "between_sd"} & set(priors):
        by_cause(name, priors[name], causes)
    if exponential:
        shape = priors["shape"]
        if not _is_by_label(shape):
            one_each = np.ndim(shape) or any(map(np.ndim, _values(shape)))
            labels = dict(zip(map(str, causes), by_cause("shape", shape, causes), strict=True))
            shape = {
                "by_label": labels if one_each else {},
                "otherwise": PARAMETERS["shape"].default if one_each else shape,
            }
        constant = {str(causes[cause_position(causes, x, "exponential")]): 1.0 for x in exponential}
        priors["shape"] = {**shape, "by_label": shape["by_label"] | constant}
    if "coefficient" in priors:
        _coefficient_priors(priors["coefficient"], predictors, causes)
    return priors


def by_cause(name: str, prior: Any, causes: pd.Index) -> list[Any]:
    """A checked prior as one plain prior for each cause."""
    if not _is_by_label(prior):
        return _elements(name, prior, (len(causes),))
    each = [prior["otherwise"]] * len(causes)
    for label, one in prior["by_label"].items():
        each[cause_position(causes, label, f"priors[{name}]")] = one
    return each


def build_graph(
    lives: Lives,
    predictors: Predictors,
    causes: pd.Index,
    priors: Mapping[str, Any],
    typical: Mapping[str, Any],
) -> pm.Model:
    """`typical` has the "terms" and the "log_offset" at which `typical_scale` applies."""
    rough, terms = _Rough.of(lives, max(1, len(predictors.groups))), predictors.terms
    with pm.Model(coords={"cause": causes}) as graph:
        shape = _add_each("shape", by_cause("shape", priors["shape"], causes), "cause")
        if not terms:
            coefficient = pm.Data("no_terms", np.zeros((len(causes), 0)))
        else:
            graph.add_coords({"term": terms, "slot": range(predictors.used.sum())})
            each = _coefficient_priors(priors["coefficient"], predictors, causes)
            free = _add_each("coefficient" + RAW, each, "slot")
            # A cause that lacks a term takes any slot for it, times zero.
            slot = np.maximum(predictors.used.cumsum() - 1, 0).reshape(predictors.used.shape)
            used = pm.Data("term_used", predictors.used.astype(float))
            coefficient = free[pm.Data("term_slot", slot)] * used
            coefficient = pm.Deterministic("coefficient", coefficient, dims=("cause", "term"))

        # The records fix the log cumulative hazard best where their failures are. Measured there,
        # as `intercept + lever`, it is nearly independent of the shape and the coefficients.
        lever = shape * pm.Data("log_pivot", rough.log_pivot)
        if terms:
            lever += (coefficient * pm.Data("failure_centre", rough.centre)).sum(axis=1)
        name = next(name for name in LEVELS if name in priors)
        anchor: Any = 0.0
        if name == "typical_scale":
            at = np.array([typical["terms"].get(term, 0.0) for term in terms])
            anchor = pm.Data("typical_log_offset", np.full(len(causes), typical["log_offset"]))
            if terms:
                anchor += (coefficient * pm.Data("typical_terms", at)).sum(axis=1)
        each = by_cause(name, priors[name], causes)
        intercept = _add_level(name, each, shape, anchor, lever, rough)

        level = intercept[None]
        if predictors.traits.group:
            graph.add_coord("group", predictors.groups)
            each = by_cause("between_sd", priors["between_sd"], causes)
            own = pooled(
                "group_effect",
                intercept + lever,
                _add_each("between_sd", each, "cause"),
                information=pm.Data("group_failures", rough.group_failures),
                guess=pm.Data("group_guess", rough.group_level),
                dims=("group", "cause"),
            )
            level = own - lever
            pm.Deterministic("group_effect", level - intercept, dims=("group", "cause"))
        variance = pt.zeros(())
        if "frailty_variance" in priors:
            variance = add_prior("frailty_variance", priors["frailty_variance"])
        data = [pm.Data(key, array) for key, array in kernel_data(lives).items()]
        parameters = [level, shape, coefficient, variance[None]]
        pm.Potential("records", kernel_log_density(total_log_likelihood, parameters, data))
    return graph


def jitter(lives: Lives, predictors: Predictors) -> dict[str, Any]:
    """Starting points whose hazards differ by modest factors, whatever the units of the terms."""
    spread = np.ptp(lives.features.terms, axis=0)[predictors.used.nonzero()[1]]
    width = 1 / np.maximum(spread, 1.0) / np.sqrt(max(1, len(spread)))
    each = {f"coefficient{RAW}_{slot}{RAW}": one for slot, one in enumerate(width)}
    return {"shape": 0.5, "coefficient" + RAW: width, **each}


def _add_level(
    name: str, each: list[Any], shape: Any, anchor: Any, lever: Any, rough: _Rough
) -> pt.TensorVariable:
    """Add the level's prior, and return the intercept, which is −shape log(scale) − `anchor`.

    Where the prior makes the intercept normal, the sampler moves `intercept + lever` instead.
    """
    direct = name == "intercept"
    common = _in_common(each)
    if (
        common
        and common["distribution"] == ("Normal" if direct else "LogNormal")
        and "sigma" in common
    ):
        mu, sigma = (_numbers(f"{name}_{key}", common[key]) for key in ("mu", "sigma"))
        mean, sd = (mu, sigma) if direct else (-shape * mu - anchor, shape * sigma)
        failures = pm.Data("cause_failures", rough.group_failures.sum(axis=0))
        told = {"information": failures, "guess": pm.Data("level_guess", rough.level)}
        intercept = pooled("level", mean + lever, sd, **told, dims="cause", stated=True) - lever
        if not direct:
            pm.Deterministic(name, pt.exp(-(intercept + anchor) / shape), dims="cause")
    elif direct:
        return _add_each(name, each, "cause")
    else:
        intercept = -shape * pt.log(_add_each(name, each, "cause")) - anchor
    return pm.Deterministic("intercept", intercept, dims="cause")


def _add_each(name: str, each: list[Any], dim: str) -> pt.TensorVariable:
    """A vector with a prior for each element: one variable, if they are of one family."""
    if not any(isinstance(prior, Mapping) for prior in each):
        return add_prior(name, each, dim)
    if common := _in_common(each):
        family = getattr(pm, common.pop("distribution"))
        values = {key: _numbers(f"{name}_{key}", one) for key, one in common.items()}
        return family(name, **values, dims=dim)
    labels = map(str, pm.modelcontext(None).coords[dim])
    return add_prior(name, {"by_label": dict(zip(labels, each, strict=True)), "otherwise": 0}, dim)


def _numbers(name: str, values: list[float]) -> Any:
    """A prior's parameter, in a form that leaves the graph the same for any causes and terms."""
    return values[0] if len(set(values)) == 1 else pm.Data(name, np.array(values))


def _in_common(each: list[Any]) -> dict[str, Any] | None:
    kinds = {(p["distribution"], *p) if isinstance(p, Mapping) else None for p in each}
    if len(kinds) > 1 or None in kinds:
        return None
    return {k: v if k == "distribution" else [p[k] for p in each] for k, v in each[0].items()}


def _coefficient_priors(prior: Any, predictors: Predictors, causes: pd.Index) -> list[Any]:
    """One for each term of each cause. A label is a term, or "cause: term"."""
    slots = list(zip(*predictors.used.nonzero(), strict=True))
    if not _is_by_label(prior):
        every = _elements("coefficient", prior, predictors.used.shape)
        return [every[k * len(predictors.terms) + j] for k, j in slots]
    labels = [(f"{causes[k]}: {predictors.terms[j]}", predictors.terms[j]) for k, j in slots]
    known = list(dict.fromkeys(label for pair in labels for label in reversed(pair)))
    given = prior["by_label"]
    for label in given:
        if label not in known:
            raise unknown_name("term in `priors[coefficient]`", label, known)

    def default(term: str) -> Any:
        return _PER_UNIT if predictors.numeric[term] and not term.startswith("log(") else _RATIO

    return [given.get(own, given.get(term, default(term))) for own, term in labels]


def _is_by_label(prior: Any) -> bool:
    return isinstance(prior, Mapping) and "by_label" in prior


def _values(prior: Any) -> list[Any]:
    return list(prior.values()) if isinstance(prior, Mapping) else []


def _elements(name: str, prior: Any, shape: tuple[int, ...]) -> list[Any]:
    """A prior whose parameters may be arrays, as a flat list of priors with single numbers."""

    def flat(value: Any) -> list[Any]:
        try:
            return np.broadcast_to(value, shape).ravel().tolist()
        except ValueError:
            raise InputError(
                f"The prior of `{name}` has shape {np.shape(value)}, but the parameter has {shape}."
            ) from None

    if not isinstance(prior, Mapping):
        return flat(prior)
    return [
        dict(zip(prior, row, strict=True)) for row in zip(*map(flat, prior.values()), strict=True)
    ]


@dataclass(frozen=True)
class _Rough:
    """A fit by eye, which only chooses the sampler's coordinates and starting point."""

    log_pivot: np.ndarray
    centre: np.ndarray
    level: np.ndarray
    group_failures: np.ndarray
    group_level: np.ndarray

    @classmethod
    def of(cls, lives: Lives, groups: int) -> _Rough:
        failures, features = lives.failures, lives.features
        share = failures.candidates(lives.terminal).astype(float)
        share *= (lives.count[failures.life] / share.sum(axis=1))[:, None]
        log_ages = log_age(np.fmax(failures.age, (failures.age + failures.upper) / 2))
        reach = lives.exit.copy()
        np.maximum.at(reach, failures.life, np.exp(log_ages))
        log_reach, log_entry = log_age(reach), log_age(lives.entry)
        usual = log_reach[reach > 0].mean() if reach.any() else 0.0
        size = lives.count * np.exp(features.log_offset)

        def exposure(shape: float, pivot: float) -> np.ndarray:
            spans = np.exp(shape * (log_reach - pivot)) - np.exp(shape * (log_entry - pivot))
            return np.bincount(features.group, size * spans, groups) + 1e-12

        # Half a failure at the usual age keeps all this finite for a cause that has none.
        count = share.sum(axis=0) + 0.5
        mean_log_age = (log_ages @ share + 0.5 * usual) / count
        shapes = np.geomspace(0.3, 10, 15)[:, None]
        log_totals = np.log([[exposure(shape, usual).sum()] for shape in shapes[:, 0]])
        profile = count * (np.log(shapes) + shapes * (mean_log_age - usual) - log_totals)
        shape = shapes[np.argmax(profile - np.log(shapes / 2) ** 2 / 2, axis=0), 0]
        log_pivot = mean_log_age + 1 / shape
        by_group = np.column_stack([exposure(*pair) for pair in zip(shape, log_pivot, strict=True)])
        rate = count / by_group.sum(axis=0)
        seen = np.zeros_like(by_group)
        np.add.at(seen, features.group[failures.life], share)
        centre = share.T @ features.terms[failures.life] + 0.5 * features.terms.mean(axis=0)
        group_level = np.log((seen + 0.5) / (by_group + 0.5 / rate))
        return cls(log_pivot, centre / count[:, None], np.log(rate), seen, group_level)

"""Named priors, kept as plain data so that a fit file can hold them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from wearout.data.errors import InputError, unknown_name
from wearout.data.labels import canonical

#: PreliZ families that mean the same in PyMC, under each of their parametrisations.
FAMILIES = (
    *("Beta", "Cauchy", "Exponential", "Gamma", "Gumbel", "HalfCauchy", "HalfNormal"),
    *("HalfStudentT", "InverseGamma", "Laplace", "Logistic", "LogitNormal", "LogNormal"),
    *("Normal", "StudentT", "Triangular", "TruncatedNormal", "Uniform", "Weibull"),
)

#: The end of the name of a variable that serves the sampler alone. `fit.idata` leaves these out.
RAW = "_raw"


@dataclass(frozen=True)
class Parameter:
    """A parameter that takes a prior: its default, what it means, and the values it can have."""

    default: Any
    meaning: str
    lower: float = -np.inf
    upper: float = np.inf


def check_priors(given: Any, parameters: Mapping[str, Parameter]) -> dict[str, Any]:
    """The prior of every parameter, as plain data, with defaults where none is given.

    A prior is a PreliZ distribution, or its plain form `{"distribution": "Normal", "mu": 0,
    "sigma": 1}`, or a number, which fixes the parameter. For a parameter with labels, such as one
    for each cause, it may also map some of the labels to priors.
    """
    if not isinstance(given, Mapping | None):
        raise InputError(f"`priors` must map names to priors, not be {given!r}.")
    given = given or {}
    for name in given:
        if name not in parameters:
            raise unknown_name("prior", name, list(parameters))
    priors = {}
    for name, parameter in parameters.items():
        prior = given.get(name, parameter.default)
        if isinstance(prior, Mapping) and "distribution" not in prior:
            chosen = prior["by_label"] if set(prior) == {"by_label", "otherwise"} else prior
            priors[name] = {
                "by_label": {
                    canonical(label): _checked(f"{name}[{label}]", one, parameter)
                    for label, one in chosen.items()
                },
                "otherwise": _checked(name, parameter.default, parameter),
            }
        else:
            priors[name] = _checked(name, prior, parameter)
    return priors


def latent(variable: pt.TensorVariable, log_prior: Any = 0.0) -> pt.TensorVariable:
    """Mark a variable whose distribution is not a prior that users state, or stands in for one."""
    variable.tag.log_prior = pt.as_tensor(log_prior)
    return variable


def stated_log_prior(variable: pt.TensorVariable, value: pt.TensorVariable) -> pt.TensorVariable:
    """What a free variable at `value` adds to the log density of the priors that users state."""
    if hasattr(variable.tag, "log_prior"):
        return variable.tag.log_prior.sum()
    return pm.logp(variable, value, warn_rvs=False).sum()


def is_fixed(prior: Any) -> bool:
    """Whether a checked prior leaves nothing to learn."""
    return not isinstance(prior, Mapping)


def add_prior(name: str, prior: Any, dims: str | tuple[str, ...] = ()) -> pt.TensorVariable:
    """Add a checked prior to the model in context. Labels refer to the first of `dims`."""
    dims = (dims,) if isinstance(dims, str) else dims
    coords = pm.modelcontext(None).coords
    shape = tuple(len(coords[dim]) for dim in dims)
    if is_fixed(prior):
        fixed = pt.as_tensor(np.array(_broadcast(name, prior, shape), dtype=float))
        return pm.Deterministic(name, fixed, dims=dims or None)
    if "distribution" in prior:
        values = {key: value for key, value in prior.items() if key != "distribution"}
        for value in values.values():
            _broadcast(name, value, shape)
        return getattr(pm, prior["distribution"])(name, **values, dims=dims or None)

    labels = [canonical(label) for label in coords[dims[0]]] if dims else []
    for label in prior["by_label"]:
        if label not in labels:
            raise unknown_name(f"label of {name}", label, labels)
    parts = [
        add_prior(f"{name}_{i}{RAW}", prior["by_label"].get(label, prior["otherwise"]), dims[1:])
        for i, label in enumerate(labels)
    ]
    return pm.Deterministic(name, pt.stack(parts), dims=dims)


def as_distribution(name: str, value: Any) -> Any:
    """A PreliZ distribution from itself or from its plain form."""
    import preliz as pz  # slow to import, and the default priors do not need it

    if isinstance(value, Mapping):
        family = value.get("distribution")
        arguments = {key: one for key, one in value.items() if key != "distribution"}
    elif getattr(value, "is_frozen", False):
        family, arguments = type(value).__name__, value.params_dict
    elif isinstance(value, pz.TruncatedNormal) and None not in value.params[:2]:
        family, arguments = "TruncatedNormal", {k: getattr(value, k) for k in value.param_names}
    else:
        raise InputError(
            f"`{name}` must be a number or a PreliZ distribution with all its parameters set, "
            f"such as preliz.Normal(0, 1), not {value!r}."
        )
    if family not in FAMILIES:
        raise unknown_name(f"distribution for {name}", family, FAMILIES)
    if family == "TruncatedNormal":
        # PreliZ counts one that is bounded on a single side as unfinished.
        arguments = {"lower": -np.inf, "upper": np.inf, **arguments}
    try:
        numbers = {key: np.asarray(one, dtype=float)[()] for key, one in arguments.items()}
        distribution = getattr(pz, family)(**numbers)
        usable = distribution.is_frozen and _possible(family, distribution.params_dict)
    except (TypeError, ValueError) as error:
        raise InputError(f"`{name}` is not a valid {family} distribution: {error}") from None
    if not usable:
        raise InputError(f"`{name}`: {family} has missing or impossible parameters, {arguments}.")
    return distribution


def _possible(family: str, values: Mapping[str, Any]) -> bool:
    """PreliZ takes any numbers, and gives NaN later."""
    free = {"mu", "c", "lower", "upper"} | ({"alpha"} if family == "Cauchy" else set())
    if family in ("Beta", "Gamma", "InverseGamma"):
        free.remove("mu")
    bounds = {"lower", "upper"} if family == "TruncatedNormal" else set()
    return bool(
        all(np.isfinite(values[key]).all() for key in set(values) - bounds)
        and all(np.all(values[key] > 0) for key in set(values) - free)
        and np.all(values.get("lower", -np.inf) < values.get("upper", np.inf))
    )


def _checked(name: str, prior: Any, parameter: Parameter) -> Any:
    if isinstance(prior, int | float | np.number | list | tuple | np.ndarray):
        try:
            value = np.asarray(prior, dtype=float)
        except (TypeError, ValueError):
            value = np.array(np.nan)
        if not (np.isfinite(value) & (value >= parameter.lower) & (value <= parameter.upper)).all():
            raise InputError(f"`{name}` cannot be fixed at {prior!r}: {_range(parameter)}.")
        return value.tolist()
    if prior is parameter.default:
        return dict(prior)
    distribution = as_distribution(name, prior)
    lower, upper = distribution.support
    if np.any(np.asarray(lower) < parameter.lower) or np.any(np.asarray(upper) > parameter.upper):
        raise InputError(
            f"The prior of `{name}` allows values from {np.min(lower):g} to {np.max(upper):g}, but "
            f"{_range(parameter)}. Use a bounded family, such as LogNormal or TruncatedNormal."
        )
    values = {key: np.asarray(v, float).tolist() for key, v in distribution.params_dict.items()}
    return {"distribution": type(distribution).__name__, **values}


def _range(parameter: Parameter) -> str:
    return f"it must be a number between {parameter.lower:g} and {parameter.upper:g}"


def _broadcast(name: str, value: Any, shape: tuple[int, ...]) -> np.ndarray:
    try:
        return np.broadcast_to(value, shape)
    except ValueError:
        raise InputError(
            f"The prior of `{name}` has shape {np.shape(value)}, but the parameter has {shape}."
        ) from None

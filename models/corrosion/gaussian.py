"""What the two models with wholly normal likelihoods share: their arguments and reading terms."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from wearout.data.errors import InputError, listing
from wearout.models.corrosion.histories import Histories
from wearout.models.priors import Parameter, add_prior, check_priors, is_fixed


def scale(sigma: float, meaning: str) -> Parameter:
    """A standard deviation with a half-normal prior."""
    return Parameter({"distribution": "HalfNormal", "sigma": sigma}, meaning, lower=0)


def reach(median: float, meaning: str) -> Parameter:
    """How far a correlation reaches, known to a factor of five or so."""
    prior = {"distribution": "LogNormal", "mu": float(np.log(median)), "sigma": 1.0}
    return Parameter(prior, meaning, lower=0)


def priors_in_use(
    given: Any, parameters: Mapping[str, Parameter], unused: Mapping[str, bool], positive: str
) -> dict[str, Any]:
    """Every prior, once none is given for an `unused` parameter and `positive` is above zero."""
    check_priors(given, {name: one for name, one in parameters.items() if not unused.get(name)})
    priors = check_priors(given, parameters)
    if priors[positive] == 0:
        raise InputError(f"`{positive}` must be above 0.")
    return priors


def column_names(**arguments: Any) -> list[str]:
    """The further columns that these arguments name."""
    for name, value in arguments.items():
        if not isinstance(value, str | None):
            raise InputError(f"`{name}` must be the name of a column, not {value!r}.")
    return [value for value in arguments.values() if value is not None]


def refuse_detection(records: pd.DataFrame, model: str) -> None:
    if records["detection_slope"].notna().any():
        raise InputError(f"{model} cannot use a `detection` curve. CorrosionRates can.")


def installation_dates(lives: pd.DataFrame, column: Any) -> np.ndarray:
    """When each life began, for a model that was given `installed=`."""
    blank = lives["asset"][lives["installed"].isna()]
    if len(blank):
        raise InputError(
            f"{column!r} is blank on all the rows of {listing(blank)}, so their ages are unknown. "
            "Give each asset its installation date, or leave `installed` out."
        )
    return lives["installed"].to_numpy()


class _Softplus(Transform):
    """Like the log well below 0.15, and linear above it."""

    name, ndim_supp, KNEE = "softplus", 0, 0.15

    def forward(self, value: Any, *inputs: Any) -> Any:
        return value / self.KNEE + pt.log1mexp(-value / self.KNEE)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return self.KNEE * pt.softplus(value)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return np.log(self.KNEE) - pt.softplus(-value)


def add_scalar(name: str, prior: Any) -> Any:
    """`add_prior`, with a standard deviation moved on a scale that suits its posterior.

    Several of them share out one variance. In logs, that gives each a long tail towards zero that
    ends in a sharp corner, and the sampler mixes poorly.
    """
    family = None if is_fixed(prior) else prior.get("distribution")
    if name.endswith("_sd") and family in ("HalfNormal", "LogNormal"):
        values = {key: value for key, value in prior.items() if key != "distribution"}
        if not any(map(np.ndim, values.values())):
            return getattr(pm, family)(name, **values, default_transform=_Softplus())
    return add_prior(name, prior)


def reading_terms(
    histories: Histories, priors: Mapping[str, Any], tools: pd.Index
) -> tuple[Any, Any]:
    """Add the tools' priors to the graph. Returns the error sd, and the losses net of bias."""
    noise = add_scalar("noise_sd", priors["noise_sd"]) if "noise_sd" in priors else pt.ones(())
    loss = pm.Data("entry_loss", histories.loss)
    if len(tools):
        pm.modelcontext(None).add_coord("tool", tools)
        bias = histories.sign * add_prior("tool_bias", priors["tool_bias"], "tool")
        loss = loss - pt.concatenate([bias, [0.0]])[pm.Data("entry_tool", histories.tool)]
    return noise, loss

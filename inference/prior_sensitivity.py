"""How much a posterior leans on its priors, by power-scaling (Kallioinen and others, 2023)."""

from __future__ import annotations

import logging
import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from arviz_stats import psense_summary
from pytensor.graph import graph_replace, vectorize_graph

from wearout.data.errors import InputError
from wearout.inference.compiling import PLAIN
from wearout.inference.diagnostics import scalar_parameters, warn
from wearout.inference.fit import Fit, check_fit
from wearout.inference.predictive import visible
from wearout.models.draws import Draws
from wearout.models.priors import stated_log_prior

#: Kallioinen's threshold, above which a parameter counts as sensitive.
THRESHOLD = 0.05


def prior_sensitivity(fit: Fit) -> pd.DataFrame:
    """For each parameter, how far it moves when the `prior` or the `likelihood` is strengthened.

    There is no refit. Above 0.05 is sensitive. The `diagnosis` is "prior decides" where only the
    prior moves it, and "conflict" where both do: the two then pull against each other.
    """
    if not check_fit(fit).statistics:
        raise InputError("Every parameter is fixed, so there is no prior to vary.")
    names, chains = scalar_parameters(visible(fit.posterior))
    moving, dims = np.ptp(chains, axis=(1, 2)) > 0, ("chain", "draw")
    totals = {
        "log_prior": _log_prior(fit.model.build(), fit.draws),
        "log_likelihood": fit.model.total_log_likelihood(fit.draws),
    }
    groups = {
        k: xr.Dataset({k: (dims, np.reshape(v, chains.shape[1:]))}) for k, v in totals.items()
    }
    groups["posterior"] = xr.Dataset({"value": (("parameter", *dims), chains[moving])})
    # ArviZ would log advice, and pass on a notice of its own use of xarray.
    logger = logging.getLogger("arviz_stats.psense")
    logger.disabled, was = True, logger.disabled
    try:
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            table = psense_summary(xr.DataTree.from_dict(groups), threshold=THRESHOLD)
    finally:
        logger.disabled = was
    prior, likelihood = (table[name] >= THRESHOLD for name in ("prior", "likelihood"))
    table["diagnosis"] = np.select([prior & likelihood, prior], ["conflict", "prior decides"], "ok")
    warn(fit.check().warnings)
    return table.set_axis(pd.Index(np.array(names)[moving], name="parameter"))


def _log_prior(graph: pm.Model, draws: Draws) -> np.ndarray:
    """The log density of the priors that a user can state, and not of the levels beneath them."""
    values = {variable: variable.type() for variable in graph.free_RVs}
    total = sum(stated_log_prior(variable, value) for variable, value in values.items())
    total = graph_replace(total, values, strict=False)
    batches = {value: pt.as_tensor(draws[v.name]) for v, value in values.items()}
    return pytensor.function([], vectorize_graph(total, batches), mode=PLAIN)()

"""The groups that ArviZ expects, built from a model and its draws."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator

import numpy as np
import pymc as pm
import xarray as xr

from wearout.data.amounts import check_count
from wearout.data.limits import MAX_DRAWS
from wearout.inference.sampling import choose_seed, label
from wearout.models.base import Model, check_model
from wearout.models.draws import Draws, blocks
from wearout.models.priors import RAW

#: The most draws times observations that `fit.idata` will hold in one array.
MAX_POINTWISE = 100_000_000


def prior_predictive(model: Model, *, draws: int = 500, seed: int | None = None) -> xr.DataTree:
    """Parameters drawn from the priors, and the records that they would give at the same visits.

    The groups are `prior`, `prior_predictive` and `observed_data`.
    """
    check_count("draws", draws, maximum=MAX_DRAWS)
    rng = np.random.default_rng(choose_seed(seed))
    prior, observed = prior_draws(check_model(model), draws, rng), model.observed()
    replicas = _by_block(prior, observed, lambda block: model.replicate(block, rng))
    return xr.DataTree.from_dict(
        {"prior": visible(prior), "prior_predictive": replicas, "observed_data": observed}
    )


def prior_draws(model: Model, draws: int, rng: np.random.Generator) -> xr.Dataset:
    """Every variable of the graph, drawn from its prior, as one chain."""
    graph = model.build()
    variables = graph.free_RVs + graph.deterministics
    values = pm.draw(variables, draws=max(draws, 2), random_seed=rng, mode="FAST_COMPILE")
    return label(graph, {v.name: a[None, :draws] for v, a in zip(variables, values, strict=True)})


def inference_data(
    model: Model, posterior: xr.Dataset, statistics: xr.Dataset, rng: np.random.Generator
) -> xr.DataTree:
    """The posterior with its observed data, pointwise log likelihood and replicated data."""
    groups = {"posterior": visible(posterior).copy(deep=True)}
    if statistics:
        groups["sample_stats"] = statistics.copy(deep=True)
    if type(model).observed is Model.observed:
        return xr.DataTree.from_dict(groups)
    groups["observed_data"] = observed = model.observed()
    size = posterior.sizes["chain"] * posterior.sizes["draw"] * _width(observed)
    if size > MAX_POINTWISE:
        warnings.warn(
            f"`idata` has no log_likelihood or posterior_predictive, which would hold {size:,} "
            "numbers each. For those, use `fit.thin(draws).idata` with fewer draws.",
            stacklevel=4,
        )
        return xr.DataTree.from_dict(groups)
    (name, terms), *others = observed.items()
    values = np.hstack([*pointwise(model, Draws.from_posterior(posterior))])
    labelled = xr.Dataset({name: (("sample", *terms.dims), values)}, terms.coords)
    groups["log_likelihood"] = by_chain(labelled, posterior)
    groups["log_likelihood"].attrs["leaves_out"] = model.loo_leaves_out
    replicas = _by_block(posterior, observed, lambda block: model.replicate(block, rng))
    # ArviZ's LOO-PIT needs a log likelihood for every observed variable, so finer ones stand apart.
    groups |= {"observed_data": observed[[name]], "posterior_predictive": replicas[[name]]}
    if finer := [other for other, _ in others]:
        groups |= {"constant_data": observed[finer], "predictions": replicas[finer]}
    return xr.DataTree.from_dict(groups)


def terms_of(model: Model) -> xr.DataArray:
    """What was observed for each term of the likelihood."""
    return next(iter(model.observed().values()))


def pointwise(
    model: Model, draws: Draws, terms: np.ndarray | None = None, fitted: Model | None = None
) -> Iterator[np.ndarray]:
    """The log likelihood, (draw, term), in blocks of terms. `fitted` is a model without them."""
    terms = np.arange(terms_of(model).size) if terms is None else terms
    if not len(terms):
        yield np.empty((draws.size, 0))
    for part in blocks(len(terms), draws.size):
        if fitted is None:
            yield model.log_likelihood(draws, terms[part])
        else:
            yield fitted.left_out(draws, model, terms[part])


def visible(posterior: xr.Dataset) -> xr.Dataset:
    """The posterior without the variables that serve the sampler alone."""
    return posterior[[name for name in posterior.data_vars if not str(name).endswith(RAW)]]


def by_chain(dataset: xr.Dataset, like: xr.Dataset) -> xr.Dataset:
    """`dataset` with its "sample" dimension unfolded into the chains and draws of `like`."""
    size = (like.sizes["chain"], like.sizes["draw"])

    def unfold(variable: xr.Variable) -> xr.Variable:
        if "sample" not in variable.dims:
            return variable
        variable = variable.transpose("sample", ...)
        values = variable.values.reshape(size + variable.shape[1:])
        return xr.Variable(("chain", "draw", *variable.dims[1:]), values, variable.attrs)

    variables = {name: unfold(array.variable) for name, array in dataset.data_vars.items()}
    coords = {"chain": like["chain"], "draw": like["draw"], **dataset.coords}
    return xr.Dataset(variables, coords, dataset.attrs)


def _width(observed: xr.Dataset) -> int:
    return max(variable.size for variable in observed.values())


def _by_block(
    posterior: xr.Dataset, observed: xr.Dataset, compute: Callable[[Draws], xr.Dataset]
) -> xr.Dataset:
    draws = Draws.from_posterior(posterior)
    parts = [compute(draws.take(block)) for block in blocks(draws.size, _width(observed))]
    return by_chain(xr.concat(parts, "sample", coords="minimal", compat="override"), posterior)

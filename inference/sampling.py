"""Draw from a model's posterior with nutpie."""

from __future__ import annotations

import dataclasses
import secrets
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import nutpie
import pandas as pd
import pymc as pm
import xarray as xr
from arviz_stats.base import array_stats

from wearout.data.amounts import check_count, check_number
from wearout.data.errors import InputError
from wearout.data.limits import MAX_DRAWS
from wearout.inference.compiling import Compiled, compile_graph
from wearout.inference.native import POSITION
from wearout.models.base import Model

STEPS = (0.9, 0.99)
STATISTICS = ("diverging", "energy", "logp", "depth", "n_steps", "step_size", "maxdepth_reached")


@dataclass(frozen=True)
class Settings:
    """How a posterior is sampled. `draws` and `tune` are counts for each chain.

    With no `target_accept`, each of `STEPS` is tried in turn until no draw diverges.
    """

    seed: int
    draws: int = 1000
    tune: int = 1000
    chains: int = 4
    target_accept: float | None = None

    def __post_init__(self) -> None:
        chains = check_count("chains", self.chains, maximum=64)
        checked = {
            "seed": check_count("seed", self.seed, minimum=0, maximum=2**63 - 1),
            "chains": chains,
            "draws": check_count("draws", self.draws, maximum=MAX_DRAWS // chains),
            "tune": check_count("tune", self.tune, minimum=10, maximum=MAX_DRAWS // chains),
        }
        target = self.target_accept
        if target is not None and check_number("target_accept", target, positive=True) >= 1:
            raise InputError(f"`target_accept` must be below 1, not {target}.")
        self.__dict__.update(checked)


def choose_seed(seed: int | None) -> int:
    """The given seed, or a random one that can be recorded."""
    return secrets.randbits(32) if seed is None else check_count("seed", seed, minimum=0)


def sample(model: Model, settings: Settings, *, progress: bool) -> tuple[xr.Dataset, xr.Dataset]:
    """The posterior and the sampler's statistics."""
    graph = model.build()
    compiled, size = compile_graph(graph), (settings.chains, settings.draws)
    fixed = compiled.constants()
    arrays = {name: np.broadcast_to(value, size + value.shape) for name, value in fixed.items()}
    statistics = xr.Dataset()
    if graph.free_RVs:
        hints = model.sampler_hints()
        for target in [float(settings.target_accept)] if settings.target_accept else STEPS:
            careful = dataclasses.replace(settings, target_accept=target)
            trace = _run_nuts(compiled, careful, hints, progress)
            log_density = trace["sample_stats"].to_dataset()["logp"].values
            if hints.get("adaptation") == "low_rank" and _apart(log_density):
                # Low-rank adaptation is quicker, but with few events it can strand a chain.
                hints = hints | {"adaptation": "diag"}
                trace = _run_nuts(compiled, careful, hints, progress)
            if not trace["sample_stats"]["diverging"].any():
                break
        values = compiled.variables(
            np.concatenate(trace["posterior"].to_dataset()[POSITION].values)
        )
        arrays |= {name: array.reshape(size + array.shape[1:]) for name, array in values.items()}
        statistics = trace["sample_stats"].to_dataset()[list(STATISTICS)].drop_attrs()
        statistics.attrs["target_accept"] = target
    return label(graph, arrays), statistics


def in_trouble(statistics: xr.Dataset) -> bool:
    """For a short run whose draws are not kept: over 2% diverged, or its chains are far apart."""
    if not statistics:
        return False
    return bool(statistics["diverging"].mean() > 0.02) or _apart(statistics["logp"].values)


def _apart(log_density: np.ndarray) -> bool:
    """Whether the R-hat of the (chain, draw) log density is far above 1."""
    chains, draws = log_density.shape
    return chains > 1 and draws >= 50 and not array_stats.rhat(log_density) < 1.15


def label(graph: pm.Model, arrays: Mapping[str, np.ndarray]) -> xr.Dataset:
    """Arrays of (chain, draw, ...) with the graph's names, order, dims and coords."""
    variables = {}
    for name in graph.named_vars:
        if name in arrays:
            unnamed = [f"{name}_dim_{i}" for i in range(arrays[name].ndim - 2)]
            dims = graph.named_vars_to_dims.get(name, unnamed)
            variables[name] = (("chain", "draw", *dims), np.array(arrays[name]))
    dataset = xr.Dataset(variables)
    coords = {dim: graph.coords.get(dim) or range(size) for dim, size in dataset.sizes.items()}
    return dataset.assign_coords({dim: pd.Index(list(labels)) for dim, labels in coords.items()})


def _run_nuts(
    compiled: Compiled, settings: Settings, hints: Mapping[str, Any], progress: bool
) -> xr.DataTree:
    options = {**hints, **dataclasses.asdict(settings)}
    bound = compiled.for_nutpie(options.pop("jitter", {}))
    sampler = nutpie.sample(
        bound, **options, save_warmup=False, progress_bar=progress, blocking=False
    )
    try:
        # A blocking call would answer Ctrl-C by returning half a trace as if it were whole.
        return sampler.wait()
    except KeyboardInterrupt:
        sampler.cancel()
        raise
    except RuntimeError as error:
        sampler.cancel()
        raise InputError(
            "The sampler could not run. Usually the priors, or the fixed parameters, make the "
            f"records impossible. It said: {str(error).splitlines()[0]}"
        ) from error

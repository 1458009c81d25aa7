"""Costs and predictors for each draw, from arrays, tables and xarray objects."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from wearout.data.errors import Fault, InputError, listing

#: Fewer draws than this cannot be split into folds, nor give an error worth the name.
FEWEST_DRAWS = 50
_LAYOUT = "(draw, action) or (draw, asset, action)"


@dataclass(frozen=True)
class Costs:
    """`values` is (draw, asset, action), one chain after another. `labels` name the draws."""

    values: np.ndarray
    chains: int
    labels: pd.Index | None
    assets: pd.Index | None


def read_costs(costs: Any) -> Costs:
    """From an array, a table or mapping with an entry for each action, or a DataArray."""
    chains, labels, assets = 1, None, None
    if isinstance(costs, Mapping):
        costs = _stack_actions(costs)
    if isinstance(costs, xr.DataArray):
        chains = costs.sizes.get("chain", 1)
        if "action" in costs.dims:
            costs = costs.transpose(..., "action")
        elif "asset" in costs.dims:
            costs = costs.transpose("asset", ...)
        costs, labels, others = _draws_first("costs", costs)
        if others and others[-1].name == "asset":
            raise InputError('`costs` has no dimension for the actions. Name it "action".')
        assets = others[0] if len(others) == 2 else None
    elif isinstance(costs, pd.DataFrame):
        labels = costs.index
    try:
        values = np.asarray(costs, dtype=float)
    except (TypeError, ValueError):
        raise InputError(
            f"`costs` must be numbers laid out as {_LAYOUT}, unlike this {type(costs).__name__}."
        ) from None
    if values.ndim not in (2, 3) or values.shape[-1] < 2 or not values.size:
        raise InputError(
            f"`costs` must be {_LAYOUT} with two or more actions, but has shape {values.shape}. "
            'For the net benefit of acting, pass {"wait": 0, "act": -benefit}.'
        )
    if len(values) < FEWEST_DRAWS:
        raise InputError(
            f"`costs` has {len(values)} draws along its first axis, and needs {FEWEST_DRAWS}. If "
            "that axis counts chains, pass the DataArray itself, or join the chains end to end."
        )
    if faults := _not_finite("costs", None, values, "give every action a cost under every draw"):
        raise InputError.of(*faults)
    if values.ndim == 3 and assets is None:
        assets = pd.RangeIndex(values.shape[1])
    return Costs(values.reshape(len(values), -1, values.shape[-1]), chains, labels, assets)


def read_predictors(what: str, given: Any, costs: Costs) -> list[tuple[str, np.ndarray]]:
    """Each scalar with its name, as (draw, 1). Categories have a column for each but the first."""
    size, found, faults = len(costs.values), [], []
    for name, variable in _variables(what, given):
        labels, others = None, None
        if isinstance(variable, xr.DataArray):
            variable, labels, others = _draws_first(name, variable)
        elif isinstance(variable, pd.Series):
            labels = variable.index
        values = np.asarray(variable)
        if costs.chains > 1 and values.shape[:2] == (costs.chains, size // costs.chains):
            values = values.reshape(size, *values.shape[2:])
        if values.shape[:1] != (size,):
            raise InputError(
                f"`{name}` has shape {values.shape}, but `costs` has {size:,} draws. Give one row "
                "for each draw, in the same order."
            )
        _check_labels(name, labels, costs.labels)
        others = others or [pd.RangeIndex(length) for length in values.shape[1:]]
        elements = pd.MultiIndex.from_product(others) if others else [()]
        for element, column in zip(elements, values.reshape(size, -1).T, strict=True):
            label = f"{name}[{', '.join(map(str, element))}]" if element else name
            found.append((label, _numbers(label, column)))
            remedy = "where nothing is found, give a fixed number, and add a column that flags it"
            faults += _not_finite(what, label, found[-1][1], remedy)
    if faults:
        raise InputError.of(*faults[:20])
    if not found:
        raise InputError(f"`{what}` holds no variables. From a DataTree, pass one of its groups.")
    return found


def _variables(what: str, given: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(given, xr.DataTree):
        given = given.to_dataset()
    if isinstance(given, Mapping | pd.DataFrame):
        yield from ((str(name), variable) for name, variable in given.items())
    elif isinstance(given, list | tuple) and all(hasattr(one, "name") for one in given):
        yield from ((str(one.name or at), one) for at, one in enumerate(given))
    elif given is None or isinstance(given, str) or not hasattr(given, "__len__"):
        raise InputError(f"`{what}` must hold values for each draw of the costs, not be {given!r}.")
    else:
        yield str(getattr(given, "name", None) or what), given


def _stack_actions(actions: Mapping[Any, Any]) -> Any:
    varying = [cost for cost in actions.values() if np.ndim(cost)]
    try:
        if varying and all(isinstance(cost, xr.DataArray) for cost in varying):
            xr.align(*varying, join="exact")
            return xr.Dataset(dict(actions)).to_dataarray("action")
        if varying and all(isinstance(cost, pd.Series) for cost in varying):
            return pd.DataFrame(dict(actions))
        if len({np.shape(cost) for cost in varying}) == 1:
            return np.stack(np.broadcast_arrays(*actions.values()), axis=-1)
    except ValueError:
        pass
    raise InputError(
        f"The costs of the actions {listing(actions)} do not line up. Give each as one number, or "
        "over the same draws and assets as the others."
    )


def _draws_first(name: str, array: xr.DataArray) -> tuple[np.ndarray, pd.Index, list[pd.Index]]:
    """The values with the draws along one first axis, their labels, and those of the other axes."""
    dims = [dim for dim in ("chain", "draw", "sample") if dim in array.dims]
    if dims not in (["chain", "draw"], ["draw"], ["sample"]):
        raise InputError(
            f"`{name}` is over ({listing(array.dims)}), and needs the dimensions chain and draw, "
            "or sample."
        )
    array = array.transpose(*dims, ...)
    indexes = [array.get_index(dim).copy() for dim in array.dims]
    for dim, index in zip(array.dims, indexes, strict=True):
        if index.nlevels == 1:
            index.name = dim
    labels = pd.MultiIndex.from_product(indexes[:2]) if len(dims) == 2 else indexes[0]
    values = array.values.reshape(len(labels), *array.shape[len(dims) :])
    return values, labels, indexes[len(dims) :]


def _check_labels(name: str, labels: pd.Index | None, expected: pd.Index | None) -> None:
    if labels is None or expected is None or labels.nlevels != expected.nlevels:
        return
    if not labels.equals(expected):
        raise InputError(
            f"`{name}` and `costs` label their draws differently, so their rows may not belong "
            "together. Take both from the same draws, in the same order."
        )


def _numbers(name: str, column: np.ndarray) -> np.ndarray:
    try:
        return np.where(pd.isna(column), np.nan, column).astype(float)[:, None]
    except (TypeError, ValueError):
        codes, categories = pd.factorize(column)
    if len(categories) > 30:
        raise InputError(
            f"`{name}` is not numbers, and its {len(categories):,} values are too many categories."
        )
    flags = codes[:, None] == np.arange(1, max(2, len(categories)))
    return np.where(codes[:, None] < 0, np.nan, flags)


def _not_finite(what: str, column: str | None, values: np.ndarray, remedy: str) -> list[Fault]:
    rows = np.flatnonzero(~np.isfinite(values).reshape(len(values), -1).all(axis=1)).tolist()
    return [Fault(what, column, tuple(rows), "blank or infinite", remedy)] if rows else []

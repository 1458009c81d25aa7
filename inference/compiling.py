"""Compile a PyMC graph for nutpie once, and reuse it for any data of the same structure."""

from __future__ import annotations

import threading
from dataclasses import dataclass
from typing import Any

import numpy as np
import nutpie
import pymc as pm
import pytensor
from pytensor.compile import SharedVariable
from pytensor.graph.basic import equal_computations
from pytensor.graph.traversal import graph_inputs

KEPT = 24

_compiled: list[tuple[_Structure, Any]] = []
_lock = threading.Lock()


def compile_graph(graph: pm.Model) -> Any:
    """A nutpie model for `graph`, with the graph's own data in it.

    The graphs themselves are compared, constants included, so that no stale number can be reused.
    """
    structure = _Structure.of(graph)
    with _lock:
        compiled = next((made for known, made in _compiled if known.matches(structure)), None)
        if compiled is None:
            # The log density is always compiled by Numba. This spares nutpie's helper functions.
            with pytensor.config.change_flags(mode="FAST_COMPILE"):
                compiled = nutpie.compile_pymc_model(graph, var_names=_varying(graph))
            _compiled.insert(0, (structure, compiled))
            del _compiled[KEPT:]
    values = {variable.name: variable.get_value(borrow=True) for variable in structure.shared}
    return compiled.with_data(**{v.name: values[v.name] for v in compiled.shared_var_keys})


def constants(graph: pm.Model) -> dict[str, np.ndarray]:
    """The values of the named variables that depend on nothing random."""
    varying = _varying(graph)
    fixed = [variable for variable in graph.deterministics if variable.name not in varying]
    if not fixed:
        return {}
    values = pytensor.function([], fixed, mode="FAST_COMPILE")()
    return {variable.name: value for variable, value in zip(fixed, values, strict=True)}


def _varying(graph: pm.Model) -> list[str]:
    free = set(graph.free_RVs)
    return [
        variable.name
        for variable in graph.free_RVs + graph.deterministics
        if variable in free or free & set(pytensor.graph.ancestors([variable]))
    ]


@dataclass(frozen=True)
class _Structure:
    outputs: list[Any]
    shared: list[SharedVariable]
    signature: tuple[Any, ...]

    @classmethod
    def of(cls, graph: pm.Model) -> _Structure:
        named = graph.free_RVs + graph.deterministics
        outputs = named + graph.observed_RVs + graph.potentials
        outputs += [graph.rvs_to_values[variable] for variable in graph.observed_RVs]
        shared = [v for v in graph_inputs(outputs) if isinstance(v, SharedVariable)]
        signature = (
            [(variable.name, _shape(graph, variable)) for variable in named],
            [(variable.name, variable.type) for variable in shared],
            [type(graph.rvs_to_transforms[variable]) for variable in graph.free_RVs],
            len(outputs),
        )
        return cls(outputs, shared, signature)

    def matches(self, other: _Structure) -> bool:
        return self.signature == other.signature and equal_computations(
            self.outputs, other.outputs, self.shared, other.shared
        )


def _shape(graph: pm.Model, variable: Any) -> tuple[Any, ...]:
    dims = graph.named_vars_to_dims.get(variable.name, ())
    if len(dims) == variable.ndim and all(graph.coords.get(dim) is not None for dim in dims):
        return tuple((dim, len(graph.coords[dim])) for dim in dims)
    return tuple(variable.shape.eval(mode="FAST_COMPILE"))

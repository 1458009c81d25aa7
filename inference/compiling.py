"""Compile a PyMC graph once, and reuse it for any data of the same structure."""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import FunctionType
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.initial_point import make_initial_point_expression
from pymc.logprob.transforms import Transform
from pytensor.compile import Mode, SharedVariable, get_mode
from pytensor.graph import clone_replace, rewrite_graph, vectorize_graph
from pytensor.graph.basic import equal_computations
from pytensor.graph.traversal import ancestors, graph_inputs

from wearout.inference.native import compile_log_density, nutpie_model

KEPT = 32
#: For the small graphs that run once in a fit, NumPy is quicker than compiling.
PLAIN = Mode(linker="py", optimizer="fast_compile")

_programs: list[_Program] = []
_lock = threading.Lock()


@dataclass(frozen=True)
class Compiled:
    """A graph ready to sample. `start` has each free variable's unconstrained starting value."""

    program: _Program
    data: list[np.ndarray]
    start: dict[str, np.ndarray]

    def for_nutpie(self, jitter: Mapping[str, Any]) -> Any:
        values = self.start.values()
        centre = np.concatenate([value.ravel() for value in values])
        widths = [np.broadcast_to(jitter.get(name, 1.0), v.shape) for name, v in self.start.items()]
        width = np.concatenate([one.ravel() for one in widths])

        def first_point(seed: int) -> np.ndarray:
            return centre + width * np.random.default_rng(seed).uniform(-1, 1, len(centre))

        with _lock:
            log_density = self.program.log_density
        return nutpie_model(log_density, [value.shape for value in values], self.data, first_point)

    def variables(self, positions: np.ndarray) -> dict[str, np.ndarray]:
        """Every named variable that is not constant, from (draw, position) unconstrained draws."""
        shapes = [value.shape for value in self.start.values()]
        parts = np.split(positions, np.cumsum([int(np.prod(s)) for s in shapes])[:-1], axis=1)
        parts = [part.reshape(len(part), *shape) for part, shape in zip(parts, shapes, strict=True)]
        with _lock:
            values = self.program.constrain(*parts, *self.data)
        return dict(zip(self.program.varying, values, strict=True))

    def constants(self) -> dict[str, np.ndarray]:
        """The named variables that depend on nothing random."""
        with _lock:
            return dict(
                zip(self.program.fixed, self.program.evaluate_fixed(*self.data), strict=True)
            )


def compile_graph(graph: pm.Model) -> Compiled:
    """The graphs themselves are compared, constants included, so no stale number can be reused."""
    wanted = _Program(graph)
    data = [variable.get_value(borrow=True) for variable in wanted.data]
    with _lock:
        program = next((known for known in _programs if known.matches(wanted)), wanted)
        if program is wanted:
            _programs[:] = [program, *_programs[: KEPT - 1]]
        # Chosen starting values may come from the data without being part of the graph.
        chosen = any(value is not None for value in graph.rvs_to_initial_values.values())
        start = (wanted if chosen else program).initial_point(*data)
    return Compiled(program, data, {v.name: x for v, x in zip(graph.free_RVs, start, strict=True)})


class _Program:
    """A graph's functions, each made when first needed. All take the data as their last inputs."""

    def __init__(self, graph: pm.Model) -> None:
        self.graph = graph
        named = graph.free_RVs + graph.deterministics
        self.outputs = named + graph.observed_RVs + graph.potentials
        self.outputs += [graph.rvs_to_values[variable] for variable in graph.observed_RVs]
        self.shared = [v for v in graph_inputs(self.outputs) if isinstance(v, SharedVariable)]
        self.data = [v for v in self.shared if isinstance(v.type, pt.TensorType)]
        free = set(graph.free_RVs)
        self.varying = [v.name for v in named if not free.isdisjoint(ancestors([v]))]
        self.fixed = [v.name for v in named if v.name not in self.varying]
        self.signature = (
            [variable.name for variable in named],
            [variable.type for variable in self.shared],
            [_describe(graph.rvs_to_transforms[variable]) for variable in graph.free_RVs],
            [len(graph.observed_RVs), len(graph.potentials), graph.check_bounds],
        )

    def matches(self, other: _Program) -> bool:
        return self.signature == other.signature and equal_computations(
            self.outputs, other.outputs, self.shared, other.shared
        )

    def _function(self, inputs: Sequence[Any], outputs: Sequence[Any], mode: Mode) -> Any:
        # PyMC clones shared variables freely, and a clone is known by the storage that it shares.
        slots = {id(variable.container): variable.type() for variable in self.data}
        shared = [v for v in graph_inputs(outputs) if isinstance(v, SharedVariable)]
        swaps = {v: slots[id(v.container)] for v in shared if id(v.container) in slots}
        outputs = clone_replace(list(outputs), swaps)
        return pytensor.function(
            [*inputs, *slots.values()], outputs, mode=mode, on_unused_input="ignore"
        )

    @cached_property
    def log_density(self) -> Any:
        values = self.graph.value_vars
        logp = rewrite_graph(self.graph.logp(), include=["canonicalize", "stabilize"], clone=True)
        checks = "local_check_parameter_to_ninf_switch"
        checks = checks if self.graph.check_bounds else "local_remove_check_parameter"
        mode = get_mode("NUMBA").including(checks)
        function = self._function(values, [logp, *pt.grad(logp, values)], mode)
        return compile_log_density(function.maker.fgraph, len(values))

    @cached_property
    def constrain(self) -> Callable[..., list[np.ndarray]]:
        outputs = self.graph.replace_rvs_by_values([self.graph[name] for name in self.varying])
        batches = {v: pt.tensor(shape=(None, *v.type.shape)) for v in self.graph.value_vars}
        return self._function(list(batches.values()), vectorize_graph(outputs, batches), PLAIN)

    @cached_property
    def evaluate_fixed(self) -> Callable[..., list[np.ndarray]]:
        return self._function([], [self.graph[name] for name in self.fixed], PLAIN)

    @cached_property
    def initial_point(self) -> Callable[..., list[np.ndarray]]:
        point = make_initial_point_expression(
            free_rvs=self.graph.free_RVs,
            rvs_to_transforms=self.graph.rvs_to_transforms,
            initval_strategies=self.graph.rvs_to_initial_values,
            return_transformed=True,
        )
        return self._function([], point, PLAIN)


def _describe(value: Any) -> Any:
    """A transform, or a setting of one, in a form that is equal only where they do the same."""
    if isinstance(value, Transform):
        return type(value), [(name, _describe(one)) for name, one in vars(value).items()]
    if isinstance(value, FunctionType):
        return value.__code__, [_describe(cell.cell_contents) for cell in value.__closure__ or ()]
    if isinstance(value, list | tuple):
        return [_describe(one) for one in value]
    return value if isinstance(value, int | float | str | None) else id(value)

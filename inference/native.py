"""A graph's log density as the C function that nutpie calls, cached on disk.

nutpie's own bridge to PyMC optimises the whole graph again in every process, and bakes in the
number of parameters. This one reads every size from a table at run time, so one compiled function
serves any data, and a later process loads it in milliseconds.
"""

from __future__ import annotations

import hashlib
import warnings
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numba
import numpy as np
from nutpie.compile_pymc import CompiledPyMCModel, address_as_void_pointer
from pytensor.link.numba.cache import compile_numba_function_src
from pytensor.link.numba.dispatch.basic import numba_funcify_and_cache_key

#: The name under which nutpie returns the draws, as one unconstrained vector each.
POSITION = "position"

# Pointers arrive as whole numbers, so that arrays can be laid over any part of what they point to.
_WORD = numba.types.int64

# nutpie takes a positive return code as a divergence, and carries on.
_TEMPLATE = """
def log_density(size, position, gradient_at, value_at, table_at):
    table = carray(pointer(table_at), {length}, np.int64)
    gradient = carray(pointer(gradient_at), size, np.float64)
    arguments = ({arguments},)
    try:
        results = graph(*arguments)
    except Exception:
        return 1
    value = carray(pointer(value_at), 1, np.float64)
    value[0], filled = np.asarray(results[0]).item(), 0
{gather}
    if filled != size:
        return -1
    for slope in gradient:
        if not np.isfinite(slope):
            return 3
    return 0 if np.isfinite(value[0]) else 4
"""
_ARRAY = "    filled = put(results[{}], gradient, filled)"
# Numba's `flat` gives wrong values for some arrays of no dimensions.
_SCALAR = "    gradient[filled], filled = np.asarray(results[{}]).item(), filled + 1"


def compile_log_density(fgraph: Any, n_parameters: int) -> Any:
    """Compile a graph from (parameters..., data...) to (log density, gradients...)."""
    graph, key = numba_funcify_and_cache_key(fgraph)
    arguments, slot = [], 0
    for i, variable in enumerate(fgraph.inputs):
        address = f"position + table[{slot}]" if i < n_parameters else f"table[{slot}]"
        shape = "".join(f"table[{slot + 1 + axis}], " for axis in range(variable.ndim))
        arguments.append(f"carray(pointer({address}), ({shape}), np.dtype('{variable.dtype}'))")
        slot += 1 + variable.ndim
    gather = [
        (_ARRAY if gradient.ndim else _SCALAR).format(i)
        for i, gradient in enumerate(fgraph.outputs[1:], start=1)
    ]
    source = _TEMPLATE.format(length=slot, arguments=", ".join(arguments), gather="\n".join(gather))
    scope = {"graph": graph, "put": _put, "pointer": address_as_void_pointer, "np": np}
    scope |= {"carray": numba.carray, "__name__": __name__}
    if key is not None:
        key = hashlib.sha256(f"{key}{source}".encode()).hexdigest()
    function = compile_numba_function_src(source, "log_density", scope, cache_key=key)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Cannot cache compiled function")
        return numba.cfunc(_WORD(*[_WORD] * 5), cache=key is not None)(function)


def nutpie_model(
    log_density: Any,
    shapes: Sequence[tuple[int, ...]],
    data: Sequence[np.ndarray],
    start: Callable[[int], np.ndarray],
) -> CompiledPyMCModel:
    """`log_density` bound to its parameters' shapes and to its data."""
    data = [np.asarray(array, order="C") for array in data]
    table: list[int] = []
    size = 0
    for shape in shapes:
        table += [8 * size, *shape]
        size += int(np.prod(shape))
    for array in data:
        table += [array.ctypes.data, *array.shape]
    return CompiledPyMCModel(
        dims={},
        compiled_logp_func=log_density,
        compiled_expand_func=_copy_position(),
        initial_point_func=start,
        shared_data=dict(enumerate(data)),  # only to keep the arrays alive
        shared_var_keys={},
        user_data=np.array(table, dtype=np.int64),
        n_expanded=size,
        shape_info=([POSITION], [slice(0, size)], [(size,)]),
        logp_func=None,
        expand_func=None,
        _n_dim=size,
        _shapes={POSITION: (size,)},
        _coords={},
    )


@numba.njit(no_cpython_wrapper=True)
def _put(values: np.ndarray, into: np.ndarray, start: int) -> int:
    for value in values.flat:
        into[start] = value
        start += 1
    return start


def _copy(size: int, _size: int, source: int, target: int, _table: int) -> int:
    into = numba.carray(address_as_void_pointer(target), size, np.float64)
    _put(numba.carray(address_as_void_pointer(source), size, np.float64), into, 0)
    return 0


@cache
def _copy_position() -> Any:
    return numba.cfunc(_WORD(*[_WORD] * 5), cache=True)(_copy)

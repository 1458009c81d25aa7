"""The forward algorithm, called from a PyMC graph by its address.

Numba would copy the whole kernel into each wrapper that PyTensor and nutpie put round it, and
optimise every copy afresh, which takes several times as long as compiling the kernel. Here it is
compiled once, on import, and the graph holds only a call to its symbol.
"""

from __future__ import annotations

from typing import Any

import llvmlite.binding
import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from wearout.models.kernel import compiled
from wearout.models.markov.forward import Arrays, sweep
from wearout.models.markov.layout import ARRAYS

_SYMBOL = "wearout_markov_sweep"


def _arrays(kinds: Any) -> Any:
    return types.Tuple([types.Array(getattr(types, t), n, "C", readonly=True) for t, n in kinds])


_ARGUMENTS = (
    _arrays(("float64", dimensions) for dimensions in (2, 1, 2, 1)),
    _arrays(ARRAYS.values()),
    types.boolean,
)
sweep.compile(_ARGUMENTS)
_made = sweep.overloads[_ARGUMENTS]
_SIGNATURE = _made.signature
llvmlite.binding.add_symbol(
    _SYMBOL, _made.library.get_pointer_to_function(_made.fndesc.mangled_name)
)


# At the top level, so that unpickling a graph imports this module and defines the symbol.
def _emit_call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    convention, result = context.call_conv, signature.return_type
    kind = convention.get_function_type(result, signature.args)
    function = cgutils.get_or_insert_function(builder.module, kind, _SYMBOL)
    status, value = convention.call_function(builder, function, result, signature.args, values)
    with cgutils.if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)
    return value


@intrinsic
def _sweep(context: Any, parameters: Any, layout: Any, differentiate: Any) -> tuple[Any, Any]:
    return _SIGNATURE, _emit_call


def pack(layout: Arrays) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A layout as three arrays, since every input of a graph adds to its compilation.

    They are each array's (start, end, rows), all the whole numbers, and all the rest.
    """
    places, flat = [], {"int32": [np.empty(0, np.int32)], "float64": [np.empty(0)]}
    for array in layout:
        start = sum(map(len, flat[array.dtype.name]))
        places.append((start, start + array.size, len(array)))
        flat[array.dtype.name].append(array.ravel())
    return (
        np.array(places, np.int32),
        np.concatenate(flat["int32"]),
        np.concatenate(flat["float64"]),
    )


@compiled
def _table(whole: np.ndarray, place: np.ndarray, columns: int) -> np.ndarray:
    return whole[place[0] : place[1]].reshape((np.intp(place[2]), columns))


@compiled
def log_density(parameters: Arrays, packed: Arrays) -> tuple[float, Arrays]:
    """The log likelihood and its gradient, in the form that `kernel_log_density` takes."""
    at, whole, real = packed
    counts = real[at[4, 0] : at[4, 1]]
    layout = (
        whole[at[0, 0] : at[0, 1]],
        _table(whole, at[1], np.intp(3)),
        real[at[2, 0] : at[2, 1]],
        _table(whole, at[3], np.intp(2)),
        counts,
        _table(whole, at[5], np.intp(11)),
        real[at[6, 0] : at[6, 1]],
        whole[at[7, 0] : at[7, 1]],
        _table(whole, at[8], np.intp(2)),
        real[at[9, 0] : at[9, 1]],
        _table(whole, at[10], np.intp(5)),
        real[at[11, 0] : at[11, 1]],
    )
    by_spell, _, gradients = _sweep(parameters, layout, np.bool_(True))
    total = 0.0
    for spell in range(len(counts)):
        total += counts[spell] * by_spell[spell]
    return total, gradients

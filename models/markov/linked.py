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


@compiled
def log_density(parameters: Arrays, layout: Arrays) -> tuple[float, Arrays]:
    """The log likelihood and its gradient, in the form that `kernel_log_density` takes."""
    by_spell, _, gradients = _sweep(parameters, layout, np.bool_(True))
    total, counts = 0.0, layout[4]
    for spell in range(len(counts)):
        total += counts[spell] * by_spell[spell]
    return total, gradients

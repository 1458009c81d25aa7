"""The likelihood kernel, called from a PyMC graph by its address.

Called directly, it would be optimised afresh inside each wrapper that the graph puts round it.
"""

from __future__ import annotations

from functools import cache
from typing import Any

import llvmlite.binding
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from wearout.models.hazards.kernel import total_log_likelihood
from wearout.models.kernel import compiled

_SYMBOL = "wearout_hazards_log_likelihood"
_FLAT, _TABLE = (types.Array(types.float64, n, "C", readonly=True) for n in (1, 2))
_WHOLE = types.Array(types.int32, 1, "C", readonly=True)
_ARGUMENTS = (
    types.Tuple([_TABLE, _FLAT, _TABLE, _FLAT]),
    types.Tuple([_TABLE, _WHOLE, _FLAT, _TABLE, _TABLE]),
)


@cache
def link() -> Any:
    """Define the symbol, which must be done before a graph is compiled or loaded from the cache."""
    total_log_likelihood.compile(_ARGUMENTS)
    made = total_log_likelihood.overloads[_ARGUMENTS]
    address = made.library.get_pointer_to_function(made.fndesc.mangled_name)
    llvmlite.binding.add_symbol(_SYMBOL, address)
    return made.signature


def _emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    calls, kinds = context.call_conv, (signature.return_type, signature.args)
    function = cgutils.get_or_insert_function(
        builder.module, calls.get_function_type(*kinds), _SYMBOL
    )
    status, result = calls.call_function(builder, function, *kinds, values)
    with cgutils.if_unlikely(builder, status.is_error):
        calls.return_status_propagate(builder, status)
    return result


@intrinsic
def _by_address(context: Any, parameters: Any, data: Any) -> tuple[Any, Any]:
    return link(), _emit


@compiled
def log_density(parameters: Any, data: Any) -> Any:
    return _by_address(parameters, data)

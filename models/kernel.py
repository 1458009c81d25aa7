"""Hand a compiled likelihood, with its own gradient, to PyMC and nutpie."""

from __future__ import annotations

import hashlib
import inspect
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
import numpy as np
import pytensor.tensor as pt
from numba.core import cgutils
from numba.extending import intrinsic
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

#: How every kernel is compiled: cached on disk, and with NaN in place of exceptions.
compiled: Callable[[Callable[..., Any]], Any] = numba.njit(
    cache=True, nogil=True, error_model="numpy"
)


def kernel_log_density(
    kernel: Callable[..., Any], parameters: Sequence[pt.TensorLike], data: Sequence[pt.TensorLike]
) -> pt.TensorVariable:
    """A scalar log density, computed together with its gradient by a `compiled` function.

    The call is `kernel(parameters, data)`, with two tuples of C-contiguous arrays, of at least one
    dimension each. It returns `(log_density, gradients)`: a float, and a tuple with a new array of
    the same shape as each parameter.
    """
    floats = [pt.as_tensor(parameter).astype("float64") for parameter in parameters]
    return _Kernel(kernel, len(floats))(*floats, *map(pt.as_tensor, data))[0]


class _Kernel(Op):
    __props__ = ("kernel", "n_parameters")

    def __init__(self, kernel: Callable[..., Any], n_parameters: int) -> None:
        self.kernel, self.n_parameters = kernel, n_parameters

    def make_node(self, *inputs: pt.TensorVariable) -> Apply:
        gradients = [parameter.type() for parameter in inputs[: self.n_parameters]]
        return Apply(self, list(inputs), [pt.dscalar(), *gradients])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: list[list]) -> None:
        arrays = tuple(np.require(array, requirements=["C", "W"]) for array in inputs)
        value, gradients = self.kernel(arrays[: self.n_parameters], arrays[self.n_parameters :])
        for storage, result in zip(outputs, [np.asarray(value), *gradients], strict=True):
            storage[0] = result

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[i < self.n_parameters] * len(node.outputs) for i in range(len(node.inputs))]

    def pullback(self, inputs: Sequence, outputs: Sequence, cotangents: Sequence) -> list:
        if any(not isinstance(c.type, DisconnectedType) for c in cotangents[1:]):
            gradients = [grad_not_implemented(self, i, inputs[i]) for i in range(self.n_parameters)]
        else:
            gradients = [cotangents[0] * gradient for gradient in outputs[1:]]
        return gradients + [DisconnectedType()() for _ in inputs[self.n_parameters :]]

    def __str__(self) -> str:
        return self.kernel.__name__


@register_funcify_and_cache_key(_Kernel)
def _compile_kernel(op: _Kernel, node: Apply, **_: Any) -> tuple[Callable[..., Any], str]:
    # Numba cannot map a function over a tuple of mixed types, so the call is written out.
    names = [f"x{i}" for i in range(len(node.inputs))]
    arrays = [f"np.ascontiguousarray({name}), " for name in names]
    parameters, data = "".join(arrays[: op.n_parameters]), "".join(arrays[op.n_parameters :])
    source = (
        f"def call({', '.join(names)}):\n"
        f"    value, gradients = kernel(({parameters}), ({data}))\n"
        f"    return (np.asarray(value),) + gradients\n"
    )
    kinds = [
        numba.types.Array(numba.from_dtype(np.dtype(x.dtype)), x.ndim, "C") for x in node.inputs
    ]
    groups = kinds[: op.n_parameters], kinds[op.n_parameters :]
    symbol, signature = define_symbol(op.kernel, tuple(map(numba.types.Tuple, groups)))
    # A read-only array is passed just as a writable one is, so one signature serves for both.
    kernel = intrinsic(
        lambda _context, _parameters, _data: (
            signature.return_type(_parameters, _data),
            partial(call_symbol, symbol),
        )
    )
    scope: dict[str, Any] = {"np": np, "kernel": kernel, "__name__": __name__}
    exec(source, scope)
    return numba_njit(scope["call"]), symbol


def define_symbol(kernel: Any, arguments: tuple[Any, ...]) -> tuple[str, Any]:
    """Compile `kernel`, and give it a name by which code cached on disk can call it.

    Called directly, it would be copied into every function above it, and optimised again in each.
    """
    kernel.compile(arguments)
    made = kernel.overloads[arguments]
    folder = Path(inspect.getfile(inspect.unwrap(kernel))).parent
    key = f"{kernel.__module__}.{kernel.__name__}{arguments}{_fingerprint(folder)}"
    symbol = "wearout_" + hashlib.sha256(key.encode()).hexdigest()
    address = made.library.get_pointer_to_function(made.fndesc.llvm_func_name)
    llvmlite.binding.add_symbol(symbol, address)
    return symbol, made.signature


def call_symbol(symbol: str, context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """The body of a Numba intrinsic that calls a function named by `define_symbol`."""
    convention, kinds = context.call_conv, (signature.return_type, signature.args)
    function = cgutils.get_or_insert_function(
        builder.module, convention.get_function_type(*kinds), symbol
    )
    status, value = convention.call_function(builder, function, *kinds, values)
    with cgutils.if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)
    return value


@cache
def _fingerprint(folder: Path) -> str:
    """A digest of the kernels in a folder, so that PyTensor's disk cache never outlives them."""
    sources = (path.read_bytes() for path in sorted(folder.glob("*.py")))
    shared = Path(__file__).with_name("vectors.py").read_bytes()
    return hashlib.sha256(shared + b"".join(x for x in sources if b"@compiled" in x)).hexdigest()

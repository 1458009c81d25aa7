"""The forward algorithm in the form that a PyMC graph calls.

It is called by its symbol, so that it is compiled once, on import, for fits and forecasts alike.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from wearout.models.kernel import call_symbol, compiled, define_symbol
from wearout.models.markov.forward import Arrays, sweep
from wearout.models.markov.layout import ARRAYS


def _arrays(kinds: Any) -> Any:
    return types.Tuple([types.Array(getattr(types, t), n, "C", readonly=True) for t, n in kinds])


_ARGUMENTS = (
    _arrays(("float64", dimensions) for dimensions in (2, 1, 2, 1)),
    _arrays(ARRAYS.values()),
    types.boolean,
)
_SYMBOL, _SIGNATURE = define_symbol(sweep, _ARGUMENTS)


@intrinsic
def _sweep(context: Any, parameters: Any, layout: Any, differentiate: Any) -> tuple[Any, Any]:
    return _SIGNATURE, partial(call_symbol, _SYMBOL)


def pack(layout: Arrays) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A layout as three arrays, since every input of a graph adds to its compilation.

    They are each array's (start, end, rows), all the whole numbers, and all the rest.
    """
    places = []
    flat: dict[str, list] = {"int32": [np.empty(0, np.int32)], "float64": [np.empty(0)]}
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

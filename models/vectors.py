"""Loops over arrays, written so that the compiler can vectorise them."""

from __future__ import annotations

from typing import Any

import numpy as np
from numba.extending import register_jitable

# Helpers are compiled only into the kernels that call them, which saves seconds at first use.
plain = register_jitable(error_model="numpy")
vectorised = register_jitable(error_model="numpy", fastmath={"contract"})
reordered = register_jitable(error_model="numpy", fastmath={"contract", "reassoc"})
_EXP_SERIES = tuple(1 / np.cumprod([1.0, *range(1, 13)])[::-1])


@vectorised
def power_law(log_rate: Any, shape: float, log_ages: Any, out: Any, scratch: Any) -> None:
    """Set `out` to exp(`log_rate` + `shape` `log_ages`)."""
    for i in range(len(out)):
        out[i] = log_rate[i] + shape * log_ages[i]
    exponentiate(out, scratch)


@vectorised
def exponentiate(values: Any, scratch: Any) -> None:
    """exp in place, as 2^n times a series, in a loop that the compiler can vectorise.

    The C library's exp takes one number at a time. This gives 0 below −600, and stops at 700.
    """
    bits = scratch.view(np.int64)
    for i in range(len(values)):
        x = min(max(values[i], -700.0), 700.0)
        n = np.floor(x * 1.4426950408889634 + 0.5)
        rest = (x - n * 0.6931471803691238) - n * 1.9082149292705877e-10
        series = 0.0
        for factor in _EXP_SERIES:
            series = series * rest + factor
        values[i] = 0.0 if x < -600.0 else series
        bits[i] = np.int64(np.int32(n) + 1023) << 52
    for i in range(len(values)):
        values[i] *= scratch[i]


@vectorised
def add(total: Any, factor: float, values: Any) -> None:
    if factor != 0:
        for i in range(len(total)):
            total[i] += factor * values[i]


@reordered
def dot(a: Any, b: Any) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@reordered
def total_of(values: Any) -> float:
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total


@vectorised
def any_above(values: Any, floor: float) -> bool:
    found = False
    for i in range(len(values)):
        found |= values[i] > floor
    return found

"""Transition probabilities as a weighted series of sparse steps, and their derivatives.

A state is `first * width + second`, from the ranks of the two ratings, and `hazard[r, state]` is
the rate at which rating r drops a grade. With `rate` at least as large as any state's total,

    exp(Q t) = Σ Poisson(k; rate t) (I + Q / rate)^k        (uniformisation).

No term is negative and no hazards are subtracted, so equal hazards and long gaps are ordinary
cases. Grades only worsen, so the work is confined to a `box` of ranks: (lowest first, highest
first, lowest second, highest second). The yearly form is the same series, with the one-year matrix
as its step and all the weight on one term.

A `chain` is `(hazard, year, width)`, where `year` is empty in continuous time, and `slopes` holds
the derivatives by its two arrays. `series[row + state, k]` is a vector after k steps, and `back`
holds the derivatives by `series`. The last row of both stays zero.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from wearout.models.kernel import compiled

#: Hazards are capped here, per year, which bounds the length of a series.
MAX_HAZARD = 100.0

type Box = tuple[int, int, int, int]
type Chain = tuple[np.ndarray, np.ndarray, int]
type Slopes = tuple[np.ndarray, np.ndarray]


def _inner(*licences: str, **options: Any) -> Callable[[Callable[..., Any]], Any]:
    # These allocate nothing, and counting references to their arrays would cost more than they do.
    options |= {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(error_model="numpy", fastmath=set(licences), **options)


inner, inlined = _inner("contract"), _inner("contract", forceinline=True)
_summing = _inner("contract", "reassoc")


@compiled
def new_chain(first: int, second: int, yearly: bool) -> Chain:
    states = first * second
    size = states if yearly else 0
    return np.zeros((2, states)), np.zeros((size, size)), second


@compiled
def new_series(rows: int, terms: int) -> np.ndarray:
    series = np.empty((rows + 1, terms))
    fill(series[rows], terms, 0.0)
    return series


@inner
def set_hazards(chain: Chain, base: np.ndarray, multiplier: np.ndarray) -> None:
    """Each rating's `base` hazard in its own grade, times its `multiplier` for the other's."""
    hazard, _, width = chain
    height = hazard.shape[1] // width
    for i in range(height):
        for s in range(width):
            down = base[i] * multiplier[s] if i < height - 1 else 0.0
            across = base[height - 1 + s] * multiplier[width + i] if s < width - 1 else 0.0
            hazard[0, i * width + s] = down if down < MAX_HAZARD else MAX_HAZARD
            hazard[1, i * width + s] = across if across < MAX_HAZARD else MAX_HAZARD


@inner
def pull_hazards(
    chain: Chain, slope: np.ndarray, base: np.ndarray, multiplier: np.ndarray, out: Slopes
) -> None:
    """Add the derivatives by `base` and `multiplier` to `out`, and clear those by the hazards."""
    hazard, _, width = chain
    height = hazard.shape[1] // width
    for i in range(height):
        for s in range(width):
            state = i * width + s
            if i < height - 1 and hazard[0, state] < MAX_HAZARD:
                out[0][i] += slope[0, state] * multiplier[s]
                out[1][s] += slope[0, state] * base[i]
            if s < width - 1 and hazard[1, state] < MAX_HAZARD:
                out[0][height - 1 + s] += slope[1, state] * multiplier[width + i]
                out[1][width + i] += slope[1, state] * base[height - 1 + s]
            slope[0, state] = slope[1, state] = 0.0


@inner
def fastest(chain: Chain, box: Box) -> float:
    """The largest total hazard in a box, and never zero."""
    hazard, _, width = chain
    rate = 1e-12
    for i in range(box[0], box[1] + 1):
        for state in range(i * width + box[2], i * width + box[3] + 1):
            rate = max(rate, hazard[0, state] + hazard[1, state])
    return rate


@inner
def count_terms(chain: Chain, box: Box, rate: float, years: float) -> int:
    """Enough terms to give even the least likely transition in a box to about 12 digits."""
    if len(chain[1]):
        return int(years + 0.5) + 1
    mean = rate * years
    return int(mean + 7.2 * math.sqrt(mean)) + 7 + box[1] - box[0] + box[3] - box[2]


@inner
def set_weights(weights: np.ndarray, chain: Chain, mean: float, terms: int) -> None:
    if len(chain[1]):
        fill(weights, terms, 0.0)
        weights[terms - 1] = 1.0
    elif mean < 600:
        weight = math.exp(-mean)
        for k in range(terms):
            weights[k] = weight
            weight *= mean / (k + 1)
    else:  # the first weight would underflow
        for k in range(terms):
            weights[k] = math.exp(k * math.log(mean) - mean - math.lgamma(k + 1.0))


@inner
def expand(series: np.ndarray, row: int, chain: Chain, box: Box, rate: float, terms: int) -> None:
    """Fill in the series of the vector that stands in its first column."""
    hazard, year, width = chain
    zero, scale = len(series) - 1, 1 / rate
    for i in range(box[0], box[1] + 1):
        for s in range(box[2], box[3] + 1):
            state = i * width + s
            here = series[row + state]
            value = here[0]
            if len(year):
                fill(here[1:], terms - 1, 0.0)
                for j in range(box[0], i + 1):
                    for source in range(j * width + box[2], min(j * width + s + 1, state)):
                        add(here[1:], year[source, state], series[row + source], terms - 1)
                for k in range(1, terms):
                    here[k] = value = year[state, state] * value + here[k]
                continue
            above = series[row + state - width if i > box[0] else zero]
            beside = series[row + state - 1 if s > box[2] else zero]
            down = hazard[0, state - width] * scale if i > box[0] else 0.0
            across = hazard[1, state - 1] * scale if s > box[2] else 0.0
            stay = (rate - (hazard[0, state] + hazard[1, state])) * scale
            for k in range(terms - 1):
                here[k + 1] = value = stay * value + (down * above[k] + across * beside[k])


@inner
def retract(
    series: np.ndarray,
    back: np.ndarray,
    row: int,
    chain: Chain,
    slopes: Slopes,
    box: Box,
    rate: float,
    terms: int,
) -> None:
    """`expand` in reverse: carry `back` to its first column, and add to `slopes` on the way."""
    hazard, year, width = chain
    zero, scale = len(back) - 1, 1 / rate
    for i in range(box[1], box[0] - 1, -1):
        for s in range(box[3], box[2] - 1, -1):
            state = i * width + s
            here, held = back[row + state], series[row + state]
            value = here[terms - 1]
            if len(year):
                for j in range(i, box[1] + 1):
                    for target in range(max(j * width + s, state + 1), j * width + box[3] + 1):
                        add(here, year[state, target], back[row + target][1:], terms - 1)
                        slopes[1][state, target] += dot(held, back[row + target][1:], terms - 1)
                for k in range(terms - 2, -1, -1):
                    slopes[1][state, state] += held[k] * value
                    here[k] = value = year[state, state] * value + here[k]
                continue
            below = back[row + state + width if i < box[1] else zero]
            beside = back[row + state + 1 if s < box[3] else zero]
            down, across = hazard[0, state] * scale, hazard[1, state] * scale
            stay = (rate - (hazard[0, state] + hazard[1, state])) * scale
            by_down = by_across = 0.0
            for step in range(terms - 1):
                # Unsigned indices spare a test for negative ones in the innermost loop.
                k, later = np.uintp(terms - 2 - step), np.uintp(terms - 1 - step)  # type: ignore[assignment]
                by_down += held[k] * (below[later] - value)
                by_across += held[k] * (beside[later] - value)
                arriving = here[k] + down * below[later] + across * beside[later]
                here[k] = value = stay * value + arriving
            slopes[0][0, state] += by_down * scale
            slopes[0][1, state] += by_across * scale


@inner
def start_at(series: np.ndarray, row: int, state: int, states: int) -> None:
    """Put certainty of one state in the first column."""
    for other in range(states):
        series[row + other, 0] = 1.0 if other == state else 0.0


@_summing
def dot(first: np.ndarray, second: np.ndarray, count: int) -> float:
    total = 0.0
    for k in range(count):
        total += first[k] * second[k]
    return total


@inner
def add(target: np.ndarray, factor: float, source: np.ndarray, count: int) -> None:
    for k in range(count):
        target[k] += factor * source[k]


@inner
def fill(target: np.ndarray, count: int, value: float) -> None:
    for k in range(count):
        target[k] = value


@compiled
def yearly_step(chain: Chain, slopes: Slopes, reverse: bool) -> None:
    """Set Shin's one-year matrix, in which each rating moves as if the other stood still.

    In `reverse`, turn the derivatives by that matrix into derivatives by the hazards instead.
    """
    hazard, year, width = chain
    states = len(year)
    height = states // width
    alone = new_chain(height, width, np.bool_(False))
    by_alone = np.zeros((2, states)), alone[1]
    whole = (0, height - 1, 0, width - 1)
    room = count_terms(alone, whole, fastest(chain, whole), 1.0)
    series, back = new_series(2 * states, room), new_series(2 * states, room)
    weights, legs = np.empty((2, room)), np.empty((4, states))
    for state in range(states):
        i, s = divmod(state, width)
        boxes = (i, height - 1, s, s), (i, i, s, width - 1)
        for stage in range(4 if reverse else 2):
            r = stage % 2
            box, row, stride = boxes[r], r * states, 1 if r else width
            path = range(state, box[1] * width + box[3] + 1, stride)
            for other in path:
                alone[0][r, other], alone[0][1 - r, other] = hazard[r, other], 0.0
                by_alone[0][r, other] = 0.0
            rate = fastest(alone, box)
            terms = count_terms(alone, box, rate, 1.0)
            if stage < 2:
                set_weights(weights[r], alone, rate, terms)
                start_at(series, row, state, states)
                expand(series, row, alone, box, rate, terms)
                for other in path:
                    legs[r, other] = dot(weights[r], series[row + other], terms)
                    legs[2 + r, other] = 0.0
            else:
                for other in path:
                    fill(back[row + other], terms, 0.0)
                    add(back[row + other], legs[2 + r, other], weights[r], terms)
                retract(series, back, row, alone, by_alone, box, rate, terms)
                for other in path:
                    slopes[0][r, other] += by_alone[0][r, other]
            if stage == 1:
                _join_legs(year, slopes[1], legs, state, width)


@inner
def _join_legs(
    year: np.ndarray, slope: np.ndarray, legs: np.ndarray, state: int, width: int
) -> None:
    """A row of the matrix from `legs[:2]`, with the derivatives by those legs in `legs[2:]`."""
    for down in range(state, len(year), width):
        for across in range(state, state - state % width + width):
            target = down + across - state
            year[state, target] = legs[0, down] * legs[1, across]
            legs[2, down] += slope[state, target] * legs[1, across]
            legs[3, across] += slope[state, target] * legs[0, down]
            slope[state, target] = 0.0

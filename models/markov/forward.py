"""The forward algorithm over a `Layout`, with its gradient.

The parameters are four arrays. `base` is (kind, stage): the hazards of each kind of asset while the
other rating is at its best. `multiplier` has the first rating's for each grade of the second, and
then the second's. `emission[code, rank]` is the chance of a coded rating given the true rank.
`entry` is the distribution of the state where a history starts with it unknown.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from wearout.models.kernel import compiled
from wearout.models.markov.series import (
    Chain,
    Slopes,
    add,
    count_terms,
    dot,
    expand,
    fastest,
    fill,
    inlined,
    inner,
    new_chain,
    new_series,
    pull_hazards,
    retract,
    set_hazards,
    set_weights,
    start_at,
    yearly_step,
)

# The columns of `Layout.steps`. A step whose first link is negative has a series of its own.
LINKS, FROM, BOX, CODES, PROBE = 0, 2, 4, 8, 10

# What is kept of each state at each step of a spell.
BEFORE, ARRIVAL, PULL = range(3)
#: The running vector is rescaled when its total falls below this.
SMALL = 1e-20

type Arrays = tuple[np.ndarray, ...]


@compiled
def sweep(
    parameters: Arrays, layout: Arrays, differentiate: bool
) -> tuple[np.ndarray, np.ndarray, Arrays]:
    """Each spell's log likelihood, the state's distribution at each probe, and the gradient."""
    base, multiplier, emission, entry = parameters
    sizes, kinds, longest, spells, counts, steps, gaps, links = layout[:8]
    moves = layout[8]
    height, width, yearly = np.intp(sizes[0]), np.intp(sizes[1]), sizes[2] > 0
    states, most_steps = height * width, np.intp(sizes[3])
    whole = (0, height - 1, 0, width - 1)
    chain = new_chain(height, width, yearly)
    slopes = new_chain(height, width, yearly)[:2]

    room = 1
    for kind in range(len(base)):
        set_hazards(chain, base[kind], multiplier)
        room = max(room, count_terms(chain, whole, fastest(chain, whole), longest[kind]))
    rows = states * (states + most_steps)
    work = new_series(rows, room), new_series(rows, room), np.empty((most_steps + 1, room))
    chances = np.empty((2, len(moves)))
    vectors, totals = np.empty((most_steps + 1, 3, states)), np.empty(most_steps + 1)
    cells = vectors.ravel()
    by_spell, probes = np.empty(len(counts)), np.zeros((np.intp(sizes[4]), states))
    gradients = (
        np.zeros(base.shape),
        np.zeros(multiplier.shape),
        np.zeros(emission.shape),
        np.zeros(entry.shape),
    )
    for kind in range(len(base)):
        set_hazards(chain, base[kind], multiplier)
        if yearly:
            yearly_step(chain, slopes, np.bool_(False))
        _share(layout, kind, chain, work, chances)
        tables = steps, gaps, links, moves, chances, emission
        for spell in range(kinds[kind, 0], kinds[kind + 1, 0]):
            span, start = (spells[spell, 0], spells[spell + 1, 0]), spells[spell, 1]
            fill(cells, (span[1] - span[0] + 1) * 3 * states, 0.0)
            if start < 0:
                add(vectors[0, BEFORE], 1.0, entry, states)
            else:
                vectors[0, BEFORE, start] = 1.0
            by_spell[spell] = _filter(tables, span, chain, work, vectors, totals, probes)
            if differentiate and by_spell[spell] > -np.inf:
                last = span[1] - span[0]
                fill(vectors[last, PULL], states, counts[spell] / totals[last])
                _smooth(tables, span, chain, slopes, work, vectors, totals, gradients[2])
                if start < 0:
                    add(gradients[3], 1.0, vectors[0, PULL], states)
        if differentiate:
            _unshare(layout, kind, chain, slopes, work, chances)
            if yearly:
                yearly_step(chain, slopes, np.bool_(True))
            by_base = gradients[0][kind], gradients[1]
            pull_hazards(chain, slopes[0], base[kind], multiplier, by_base)
    return by_spell, probes, gradients


@inner
def _share(layout: Arrays, kind: int, chain: Chain, work: Arrays, chances: np.ndarray) -> None:
    """The chance of each move that one kind's assets share, from a series for each source."""
    kinds, (moves, spans, sources, reach) = layout[1], layout[8:]
    series, _, weights = work
    states, width = chain[0].shape[1], chain[2]
    whole = (0, states // width - 1, 0, width - 1)
    rate, terms, years = fastest(chain, whole), 0, 0.0
    for n in range(kinds[kind, 2], kinds[kind + 1, 2]):
        source = np.intp(sources[n, 0])
        start_at(series, source * states, source, states)
        length = count_terms(chain, whole, rate, reach[n])
        expand(series, source * states, chain, _box(sources, n, 1), rate, length)
    for move in range(kinds[kind, 1], kinds[kind + 1, 1]):
        if spans[move] != years:
            years = spans[move]
            terms = count_terms(chain, whole, rate, years)
            set_weights(weights[0], chain, rate * years, terms)
        row = moves[move, 0] * states + moves[move, 1]
        chances[0, move] = dot(weights[0], series[row], terms) if years else 1.0
        chances[1, move] = 0.0


@inner
def _unshare(
    layout: Arrays, kind: int, chain: Chain, slopes: Slopes, work: Arrays, chances: np.ndarray
) -> None:
    """`_share` in reverse, from the derivatives in `chances[1]`."""
    kinds, (moves, spans, sources, reach) = layout[1], layout[8:]
    series, back, weights = work
    states, width = chain[0].shape[1], chain[2]
    whole = (0, states // width - 1, 0, width - 1)
    rate, terms, years = fastest(chain, whole), 0, 0.0
    for n in range(kinds[kind, 2], kinds[kind + 1, 2]):
        box, length = _box(sources, n, 1), count_terms(chain, whole, rate, reach[n])
        for i in range(box[0], box[1] + 1):
            for s in range(box[2], box[3] + 1):
                fill(back[sources[n, 0] * states + i * width + s], length, 0.0)
    for move in range(kinds[kind, 1], kinds[kind + 1, 1]):
        if spans[move] != years:
            years = spans[move]
            terms = count_terms(chain, whole, rate, years)
            set_weights(weights[0], chain, rate * years, terms)
        if years:
            add(back[moves[move, 0] * states + moves[move, 1]], chances[1, move], weights[0], terms)
    for n in range(kinds[kind, 2], kinds[kind + 1, 2]):
        box, length = _box(sources, n, 1), count_terms(chain, whole, rate, reach[n])
        retract(series, back, sources[n, 0] * states, chain, slopes, box, rate, length)


@inlined
def _filter(
    tables: Arrays,
    span: tuple[int, int],
    chain: Chain,
    work: Arrays,
    vectors: np.ndarray,
    totals: np.ndarray,
    probes: np.ndarray,
) -> float:
    """One spell's log likelihood.

    `vectors[n, BEFORE]` is left as the chance of each state with the ratings before step n, and
    `vectors[n, ARRIVAL]` as that on arrival at the step. `totals[n]` is the sum after step n, and
    the last of them is the sum at the end.
    """
    steps, gaps, links, moves, chances, emission = tables
    series, _, weights = work
    states, width = chain[0].shape[1], chain[2]
    logarithm, total = 0.0, 1.0
    for n in range(span[1] - span[0]):
        step = span[0] + n
        before, after, box = vectors[n, BEFORE], vectors[n + 1, BEFORE], _box(steps, step, BOX)
        first, second = steps[step, CODES], steps[step, CODES + 1]
        arrival, total = vectors[n, ARRIVAL] if first or second else after, 0.0
        if steps[step, LINKS] >= 0:
            for link in range(steps[step, LINKS], steps[step, LINKS + 1]):
                move = np.uintp(links[np.uintp(link)])
                flow = before[np.uintp(moves[move, 0])] * chances[0, move]
                arrival[np.uintp(moves[move, 1])] += flow
                total += flow
        else:
            row, route, rate, terms = _own_series(steps, step, n, chain, gaps[step])
            for state in range(states):
                series[row + state, 0] = before[state]
            expand(series, row, chain, route, rate, terms)
            set_weights(weights[n + 1], chain, rate * gaps[step], terms)
            for i in range(box[0], box[1] + 1):
                for state in range(i * width + box[2], i * width + box[3] + 1):
                    arrival[state] = dot(weights[n + 1], series[row + state], terms)
                    total += arrival[state]
        if first or second:
            total = 0.0
            for i in range(box[0], box[1] + 1):
                for s in range(box[2], box[3] + 1):
                    state = i * width + s
                    after[state] = arrival[state] * emission[first, i] * emission[second, s]
                    total += after[state]
        if not total > 1e-290:
            return -np.inf
        if steps[step, PROBE] >= 0:
            add(probes[steps[step, PROBE]], 1 / total, after, states)
        totals[n] = total
        if total < SMALL:
            _scale(after, 1 / total)
            logarithm, total = logarithm + math.log(total), 1.0
    totals[span[1] - span[0]] = total
    return logarithm + math.log(total)


@inlined
def _smooth(
    tables: Arrays,
    span: tuple[int, int],
    chain: Chain,
    slopes: Slopes,
    work: Arrays,
    vectors: np.ndarray,
    totals: np.ndarray,
    by_emission: np.ndarray,
) -> None:
    """`_filter` in reverse. `vectors[n, PULL]` is the derivative by `vectors[n, BEFORE]`."""
    steps, gaps, links, moves, chances, emission = tables
    series, back, weights = work
    width = chain[2]
    for n in range(span[1] - span[0] - 1, -1, -1):
        step = span[0] + n
        before, pull, by_arrival = vectors[n, BEFORE], vectors[n, PULL], vectors[n + 1, PULL]
        first, second, box = steps[step, CODES], steps[step, CODES + 1], _box(steps, step, BOX)
        if totals[n] < SMALL:
            _scale(by_arrival, 1 / totals[n])
        if first or second:
            for i in range(box[0], box[1] + 1):
                for s in range(box[2], box[3] + 1):
                    state = i * width + s
                    slope = by_arrival[state] * vectors[n, ARRIVAL, state]
                    by_emission[first, i] += slope * emission[second, s]
                    by_emission[second, s] += slope * emission[first, i]
                    by_arrival[state] *= emission[first, i] * emission[second, s]
        if steps[step, LINKS] >= 0:
            for link in range(steps[step, LINKS], steps[step, LINKS + 1]):
                move = np.uintp(links[np.uintp(link)])
                source, target = np.uintp(moves[move, 0]), np.uintp(moves[move, 1])
                chances[1, move] += before[source] * by_arrival[target]
                pull[source] += chances[0, move] * by_arrival[target]
            continue
        row, route, rate, terms = _own_series(steps, step, n, chain, gaps[step])
        for i in range(route[0], route[1] + 1):
            for s in range(route[2], route[3] + 1):
                slope = by_arrival[i * width + s] if i >= box[0] and s >= box[2] else 0.0
                seeds = back[row + i * width + s]
                for k in range(terms):
                    seeds[k] = slope * weights[n + 1, k]
        retract(series, back, row, chain, slopes, route, rate, terms)
        for i in range(route[0], route[1] + 1):
            for state in range(i * width + route[2], i * width + route[3] + 1):
                pull[state] = back[row + state, 0]


@inner
def _scale(vector: np.ndarray, factor: float) -> None:
    for state in range(len(vector)):
        vector[state] *= factor


@inner
def _own_series(
    steps: np.ndarray, step: int, n: int, chain: Chain, years: float
) -> tuple[int, Any, float, int]:
    """The row, box, rate and length of the series of a spell's step n, which shares no moves."""
    states, box = chain[0].shape[1], _box(steps, step, BOX)
    route = (np.intp(steps[step, FROM]), box[1], np.intp(steps[step, FROM + 1]), box[3])
    rate = fastest(chain, route)
    return states * (states + n), route, rate, count_terms(chain, route, rate, years)


@inner
def _box(table: np.ndarray, row: int, column: int) -> Any:
    return (
        np.intp(table[row, column]),
        np.intp(table[row, column + 1]),
        np.intp(table[row, column + 2]),
        np.intp(table[row, column + 3]),
    )

"""Histories arranged so that the forward algorithm does nothing twice.

Each step is confined to the box of ranks that earlier and later ratings leave possible. Where a box
is one state, the past says no more about the future, so the history is cut there into *spells*, and
equal spells of one *kind* of asset (equal covariates and group) are counted rather than repeated.
A *move* is one entry of a transition matrix; the steps of a kind link to the moves that they share.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from wearout.models.markov.histories import Steps

#: A kind with fewer steps than this gives each a series of its own, which is then cheaper.
SHARED_STEPS = 12
#: So does a step that would need more new moves than this.
SHARED_MOVES = 40

#: The arrays that the kernel takes, in order, with the type and dimensions of each.
ARRAYS = {
    "sizes": ("int32", 1),  # grades of each rating, whether yearly, longest spell, probes
    "kinds": ("int32", 2),  # each kind's first spell, move and source
    "longest": ("float64", 1),  # each kind's longest gap
    "spells": ("int32", 2),  # first step, and first state or −1
    "counts": ("float64", 1),  # by spell
    "steps": ("int32", 2),  # range of links, lowest ranks before, box after, codes, probe
    "gaps": ("float64", 1),  # by step
    "links": ("int32", 1),  # the move of each
    "moves": ("int32", 2),  # from and to
    "spans": ("float64", 1),  # by move, in years; 0 for one that is certain
    "sources": ("int32", 2),  # state, and the box that moves from it reach
    "reach": ("float64", 1),  # by source, its longest span
}


@dataclass(frozen=True)
class Layout:
    """The kernel's `arrays`, and how its answers map back.

    The kernel's kinds are `kinds` of the model. Spell `spell[n]` is part of the history of asset
    `owner[n]`. `probes` gives the kernel's row for each probe, in the order of the steps.
    """

    arrays: tuple[np.ndarray, ...]
    kinds: np.ndarray
    owner: np.ndarray
    spell: np.ndarray
    probes: np.ndarray


def arrange(
    steps: Steps, kind: np.ndarray, emission: np.ndarray, shape: tuple[int, int], yearly: bool
) -> Layout:
    """The layout of `steps`, where `kind` is by asset and `emission` shows what a code rules out.

    If there are probes, only the spells that hold one are kept.
    """
    width = shape[1]
    low, high = steps.bounds(emission, shape)
    restart = (steps.reset >= 0).all(axis=1)
    from_low, from_high = np.roll(low, 1, axis=0), np.roll(high, 1, axis=0)
    from_low[steps.first] = np.where(restart[:, None], steps.reset, 0)[steps.first]
    from_high[steps.first] = np.where(restart[:, None], steps.reset, np.add(shape, -1))[steps.first]
    known = (from_low == from_high).all(axis=1)
    opens = steps.first | known
    start = np.where(known, from_low @ [width, 1], -1)
    # An exact rating is wholly expressed by its box.
    exact = ((emission > 0).sum(axis=1) == 1) & (emission.max(axis=1) == 1)
    table = np.column_stack(
        [
            *(kind[steps.asset], steps.gap.view(np.int64), from_low, from_high, low, high),
            *(steps.reset, np.where(exact[steps.code], 0, steps.code), steps.probe),
        ]
    )

    heads = np.flatnonzero(opens)
    lengths = np.diff(heads, append=len(table))
    if steps.probe.any():
        wanted = np.add.reduceat(steps.probe, heads) > 0
        heads, lengths = heads[wanted], lengths[wanted]
    order = np.argsort(table[heads, 0], kind="stable")
    heads, lengths = heads[order], lengths[order]
    texts = [table[a : a + n].tobytes() for a, n in zip(heads, lengths, strict=True)]
    spell = pd.factorize(np.array(texts, dtype=object))[0]
    _, sample, counts = np.unique(spell, return_index=True, return_counts=True)
    kept = _ranges(heads[sample], lengths[sample])
    firsts = np.append(0, np.cumsum(lengths[sample]))

    slot = np.where(steps.probe[kept], np.cumsum(steps.probe[kept]) - 1, -1)
    probes = np.full(len(table), -1)
    probes[_ranges(heads, lengths)] = slot[_ranges(firsts[spell], lengths)]

    kinds, local = np.unique(table[kept, 0], return_inverse=True)
    table, gaps = table[kept], steps.gap[kept]
    bounds, links, moves, spans = _link(table, local, gaps, width)
    sources, reach = _sources(moves, spans, width)
    longest = np.zeros(len(kinds))
    np.maximum.at(longest, local, gaps)
    edges = np.arange(len(kinds) + 1)
    owners = (local[firsts[:-1]], moves[:, 0], sources[:, 0])
    arrays = {
        "sizes": np.array([*shape, yearly, lengths.max(), slot.max() + 1]),
        "kinds": np.column_stack([np.searchsorted(owner, edges) for owner in owners]),
        "longest": longest,
        "spells": np.column_stack([firsts, np.append(start[heads[sample]], -1)]),
        "counts": counts.astype(float),
        "steps": np.column_stack([bounds, table[:, [2, 3, 6, 8, 7, 9, 12, 13]], slot]),
        "gaps": gaps,
        "links": links,
        "moves": moves[:, 1:],
        "spans": spans,
        "sources": sources[:, 1:],
        "reach": reach,
    }
    packed = tuple(np.array(arrays[name], dtype, order="C") for name, (dtype, _) in ARRAYS.items())
    for array in packed:
        array.flags.writeable = False
    return Layout(packed, kinds, steps.asset[heads], spell, probes[steps.probe])


def _link(
    table: np.ndarray, kind: np.ndarray, gaps: np.ndarray, width: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each step's range of links; each link's move; each move's (kind, from, to) and years."""
    sample, block = distinct_rows(table[:, :12])
    kind_of, gap = kind[sample], gaps[sample]
    from_low, from_high, low, high, reset = np.split(table[sample, 2:12], 5, axis=1)
    sides = np.column_stack([from_high - from_low, np.where(gap[:, None] > 0, high - low, 0)]) + 1
    sizes = sides.prod(axis=1)
    busy = np.bincount(kind, gaps > 0)[kind_of] >= SHARED_STEPS
    matrix = distinct_rows(table[sample, :2])[1]
    users = np.bincount(matrix[block])[matrix]
    shared = (gap == 0) | (busy & (sizes <= SHARED_MOVES * users))

    sizes = sizes * shared
    owner, place = np.repeat(np.arange(len(sizes)), sizes), _ranges(0 * sizes, sizes)
    offsets = np.empty((len(owner), 4), dtype=int)
    for axis in (3, 2, 1, 0):
        place, offsets[:, axis] = np.divmod(place, sides[owner, axis])
    source = from_low[owner] + offsets[:, :2]
    instant = gap[owner] == 0
    renewed = np.where(reset[owner] >= 0, reset[owner], source)
    target = np.where(instant[:, None], renewed, low[owner] + offsets[:, 2:])
    possible = (instant[:, None] | (target >= source)) & (target >= low[owner])
    possible = (possible & (target <= high[owner])).all(axis=1)
    owner, source, target = owner[possible], source[possible], target[possible]

    moves = np.column_stack([kind_of[owner], source @ [width, 1], target @ [width, 1]])
    first, links = distinct_rows(np.column_stack([matrix[owner], moves[:, 1:]]))
    edges = np.searchsorted(owner, np.arange(len(sizes) + 1))
    bounds = np.where(shared[:, None], np.column_stack([edges[:-1], edges[1:]]), -1)
    return bounds[block], links, moves[first], gap[owner][first]


def _sources(moves: np.ndarray, spans: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
    """For each state that moves start from: (kind, state, box), and the longest move's years."""
    moves, spans = moves[spans > 0], spans[spans > 0]
    first, source = distinct_rows(moves[:, :2])
    most = np.zeros((len(first), 3))
    np.maximum.at(most, source, np.column_stack([*np.divmod(moves[:, 2], width), spans]))
    low, high = np.divmod(moves[first, 1], width), most[:, :2].T.astype(int)
    return np.column_stack([moves[first, :2], low[0], high[0], low[1], high[1]]), most[:, 2]


def distinct_rows(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One position of each distinct row, in sorted order, and each row's place among those."""
    order = np.lexsort(table.T[::-1])
    fresh = np.ones(len(table), dtype=bool)
    fresh[1:] = (table[order[1:]] != table[order[:-1]]).any(axis=1)
    place = np.empty(len(table), dtype=np.intp)
    place[order] = np.cumsum(fresh) - 1
    return order[fresh], place


def _ranges(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The ranges of these starts and lengths, end to end."""
    return np.arange(lengths.sum()) + np.repeat(starts - (np.cumsum(lengths) - lengths), lengths)

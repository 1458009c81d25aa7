"""Where the components lie: their circuits, and how far apart they are along the pipe."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components, laplacian

from wearout.data.columns import Columns
from wearout.data.errors import DataWarning, InputError, listing
from wearout.data.labels import find, label_index, positions
from wearout.data.read import read_table

MAX_EDGES = 5000


def parse_edges(edges: Any) -> pd.DataFrame:
    """A tidy table of `one`, `other` and `length`, from the first two or three columns given."""
    if isinstance(edges, str | Path):
        edges = read_table(edges)
    elif isinstance(edges, Sequence) and all(isinstance(row, list | tuple) for row in edges):
        edges = pd.DataFrame(list(edges)).rename(columns=dict(enumerate(["from", "to", "length"])))
    if not isinstance(edges, pd.DataFrame) or edges.shape[1] not in (2, 3) or edges.empty:
        raise InputError(
            "`edges` must be a table or a list, with a row for each pair of neighbours: the two "
            "components and, if they are not all 1 apart, their distance."
        )
    if len(edges) > MAX_EDGES:
        raise InputError(f"`edges` has {len(edges):,} rows, but the limit is {MAX_EDGES:,}.")
    columns, names = Columns(edges.rename(columns=str)), list(map(str, edges.columns))
    one, other = (pd.Series(columns.labels(name), dtype="str") for name in names[:2])
    length = columns.numbers(names[2], positive=True) if names[2:] else np.ones(len(edges))
    columns.raise_faults()
    tidy = pd.DataFrame({"one": one, "other": other, "length": length})
    ends = np.sort(_ends(tidy)[1], axis=0)
    columns.fault(ends[0] == ends[1], names[1], "joins a component to itself", "Remove the row.")
    repeated = pd.DataFrame(ends.T).duplicated().to_numpy()
    columns.fault(repeated, names[1], "repeats an earlier pair", "List each pair once, either way.")
    columns.raise_faults()
    return tidy


def _ends(edges: pd.DataFrame) -> tuple[pd.Index, np.ndarray]:
    names = pd.concat([edges["one"], edges["other"]])
    nodes = label_index(names.unique())
    return nodes, positions(nodes, names).reshape(2, -1)


def check_edges(edges: pd.DataFrame, assets: pd.Index) -> None:
    """A name with no readings may be a junction. At a dead end it is more likely a slip."""
    nodes, ends = _ends(edges)
    unread = find(assets, nodes) < 0
    if unread.all():
        raise InputError(f"`edges` names none of the assets: it has {listing(nodes)}.")
    if len(loose := nodes[unread & (np.bincount(ends.ravel()) == 1)]):
        warnings.warn(
            f"`edges` ends at {listing(loose)}, with no readings. Check the spelling.",
            DataWarning,
            stacklevel=3,
        )


def distances_by_edges(edges: pd.DataFrame, assets: pd.Index) -> np.ndarray:
    """The resistance distance between assets, which is infinite where no pipe joins them.

    It is the length of the path wherever there is only one. Round a loop it is shorter, and unlike
    the shortest path it always gives a valid correlation matrix.
    """
    nodes, (one, other) = _ends(edges)
    conductance = np.zeros((len(nodes), len(nodes)))
    conductance[one, other] = conductance[other, one] = 1 / edges["length"].to_numpy()
    _, run = connected_components(conductance > 0)
    joined = run[:, None] == run
    potential = np.linalg.inv(laplacian(conductance) + joined * conductance.max() / len(nodes))
    own = np.diag(potential)
    among_nodes = np.where(joined, np.maximum(own[:, None] + own - 2 * potential, 0), np.inf)
    place = find(nodes, assets)
    listed = (place[:, None] >= 0) & (place >= 0)
    distance = np.where(listed, among_nodes[np.ix_(place, place)], np.inf)
    np.fill_diagonal(distance, 0.0)
    return distance


def distances_by_order(order: pd.Series, together: np.ndarray) -> np.ndarray:
    """Differences of position, for assets that are `together` in one circuit."""
    if order.dtype.kind != "f":
        text = order[pd.to_numeric(order, errors="coerce").isna()]
        raise InputError(
            f"{order.name!r} must hold each component's position along its circuit as a number, "
            f"but it has {listing(text.unique())}."
        )
    position = order.to_numpy()
    return np.where(together, np.abs(position[:, None] - position), np.inf)

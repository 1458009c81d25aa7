"""The change over a simulated history, where looks can miss."""

from __future__ import annotations

import numpy as np

from wearout.models.corrosion.histories import Histories, Looks


def to_last_found(
    histories: Histories,
    looks: Looks,
    loss: np.ndarray,
    depth: np.ndarray,
    error: np.ndarray,
    found: np.ndarray,
) -> np.ndarray:
    """From each life's first size to its last: (draw, life).

    `loss` and a fresh `error` are by entry, and the true `depth` and `found` by look. A look takes
    the error of its life's last reading, or else of any reading.
    """
    last, read = histories.first + histories.count - 1, np.flatnonzero(histories.row >= 0)
    like = np.where(histories.row[last] >= 0, last, read[-1] if len(read) else last)
    sure = ~np.isin(histories.row, looks.row)
    sure[histories.first] = True
    later = looks.time > histories.time[histories.first][looks.life]

    life, time = np.r_[histories.life, looks.life], np.r_[histories.time, looks.time]
    order = np.lexsort([time, life])
    sizes = np.hstack([loss, depth + error[:, like[looks.life]]])[:, order]
    seen = np.hstack([np.broadcast_to(sure, loss.shape), found & later])[:, order]
    starts = np.flatnonzero(np.diff(life[order], prepend=-1))
    latest = np.maximum.reduceat(seen * np.arange(len(order)), starts, axis=1)
    return np.take_along_axis(sizes, latest, axis=1) - loss[:, histories.first]

"""What a policy knows as it goes: a normal belief about each asset's whole future.

Everything is in terms of *room*, the distance in mm from the limit. An asset fails at no room.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr


@dataclass(frozen=True)
class Outlook:
    """Some assets before any further reading. `times` are even steps, in years from the start.

    `mean` is (asset, time) and `covariance` is (asset, time, time). The rest are by asset: when it
    was `last_seen`, the variance of a reading's `noise`, and the costs.
    """

    times: np.ndarray
    discount: np.ndarray
    mean: np.ndarray
    covariance: np.ndarray
    last_seen: np.ndarray
    noise: np.ndarray
    price: np.ndarray
    repair: np.ndarray
    failure: np.ndarray
    unused: np.ndarray


class Watch:
    """Beliefs about `copies` futures of each asset, at the present `step`. Each future is a row.

    A row's covariance is its asset's, less one outer product for each reading. Only those vectors
    are kept, each with the place of the one before, so the memory needed is linear in the steps.
    """

    def __init__(self, outlook: Outlook, copies: int) -> None:
        self.outlook, self.step = outlook, 0
        self.asset = np.repeat(np.arange(len(outlook.mean)), copies)
        self.mean = outlook.mean[self.asset]
        self.variance = np.diagonal(outlook.covariance, axis1=1, axis2=2)[self.asset]
        self.last_seen = outlook.last_seen[self.asset]
        #: How many steps running it was inspected, up to the last time that it was.
        self.streak = np.zeros(len(self.asset), int)
        self._latest = np.full(len(self.asset), -1)
        self._vectors, self._before = np.empty((0, len(outlook.times))), np.empty(0, int)

    @property
    def now(self) -> float:
        return float(self.outlook.times[self.step])

    def risk(self, rows: np.ndarray) -> np.ndarray:
        """The chance of being past the limit at the next step, which is the next chance to act."""
        return chance_beyond(self.mean[rows, self.step + 1], self.variance[rows, self.step + 1])

    def loading(self, rows: np.ndarray, step: int) -> np.ndarray:
        """How far a reading at `step`, one sd above its mean, moves the mean from then on."""
        covariance = self.outlook.covariance[self.asset[rows], step, step:]
        place, among = self._latest[rows], np.arange(len(rows))
        while len(among := among[place[among] >= 0]):
            vectors = self._vectors[place[among], step:]
            covariance[among] -= vectors[:, :1] * vectors
            place[among] = self._before[place[among]]
        return covariance / self._reading_sd(rows, step)[:, None]

    def _reading_sd(self, rows: np.ndarray, step: int) -> np.ndarray:
        return np.sqrt(self.variance[rows, step] + self.outlook.noise[self.asset[rows]])

    def visit(self, rows: np.ndarray) -> None:
        running = self.last_seen[rows] == self.outlook.times[self.step - 1]
        self.streak[rows] = 1 + running * self.streak[rows]
        self.last_seen[rows] = self.now

    def learn(self, rows: np.ndarray, readings: np.ndarray) -> None:
        step, used = self.step, len(self._before)
        loading = self.loading(rows, step)
        scores = (readings - self.mean[rows, step]) / self._reading_sd(rows, step)
        self.mean[rows, step:] += scores[:, None] * loading
        self.variance[rows, step:] -= loading**2
        if used + len(rows) > len(self._vectors):
            spare = np.empty((used + 2 * len(rows), self._vectors.shape[1]))
            self._vectors = np.concatenate([self._vectors[:used], spare])
        self._vectors[used : used + len(rows), step:] = loading
        self._before = np.concatenate([self._before, self._latest[rows]])
        self._latest[rows] = used + np.arange(len(rows))


def chance_beyond(room: np.ndarray, variance: np.ndarray) -> np.ndarray:
    return ndtr(-room / np.sqrt(np.maximum(variance, 1e-24)))

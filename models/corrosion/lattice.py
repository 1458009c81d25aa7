"""One life's level and rate on a lattice, for the variants that have no closed form.

The lattice is the same under every draw, and only its weights change. It is fine where the
posterior lies and reaches far into the tails.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import gammaln, ndtr

from wearout.models.corrosion.failure import key_times, outcomes, p_beyond, times_needed
from wearout.models.corrosion.histories import Histories, Looks
from wearout.models.corrosion.inspection import log_detection
from wearout.models.corrosion.trials import CELLS, Gauge, Tabulated, stretched
from wearout.models.draws import Draws
from wearout.models.seam import CriticalSize, Question

LEVELS, RATES = 48, 64
REACH = 16
#: The likelihood is worked out at this spacing in the log of a learnt error, and interpolated.
NOISE_STEP = 0.03


@dataclass(frozen=True)
class Lattice:
    """Cell edges for the loss at time `centre` and for the rate, and what weighs the cells.

    Under a draw, a cell's weight is the `prior` of its rate, (rate cell, draw), times the
    `likelihood`, (node, cell), at the draw's `place` among the nodes. Each node's likelihood has
    been divided by exp(`log_peak`).
    """

    centre: float
    level_edges: np.ndarray
    rate_edges: np.ndarray
    prior: np.ndarray
    likelihood: np.ndarray
    log_peak: np.ndarray
    place: np.ndarray

    def _totals(self, table: Any) -> np.ndarray:
        """Weighted sums over the cells, for each row of a (row, cell) table: (row, draw)."""
        table, nodes = sparse.coo_array(table), len(self.likelihood)
        rows, shape = (
            table.row * RATES + table.col % RATES,
            (table.shape[0] * RATES, table.shape[1]),
        )
        by_rate = sparse.csr_array((table.data, (rows, table.col)), shape) @ self.likelihood.T
        by_rate = np.ascontiguousarray(by_rate.T).reshape(nodes, -1, RATES)
        totals, below = np.empty((table.shape[0], len(self.place))), self.place.astype(int)
        for node in np.unique(below):
            near = np.flatnonzero(below == node)
            prior, share = self.prior[:, near], self.place[near] - node
            totals[:, near] = by_rate[node] @ (prior * (1 - share))
            if share.any():
                totals[:, near] += by_rate[node + 1] @ (prior * share)
        return totals

    @cached_property
    def _mass(self) -> np.ndarray:
        return self._totals(np.ones((1, LEVELS * RATES)))[0]

    @property
    def log_evidence(self) -> np.ndarray:
        return np.interp(self.place, range(len(self.log_peak)), self.log_peak) + np.log(self._mass)

    def loss(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of the loss within each cell: (cell, time)."""
        lag = times - self.centre
        level, rate = _middles(self.level_edges), _middles(self.rate_edges)
        mean = level[:, None, None] + rate[:, None] * lag
        squares = np.diff(self.level_edges)[:, None, None] ** 2
        squares = squares + (np.diff(self.rate_edges)[:, None] * lag) ** 2
        return mean.reshape(-1, len(times)), squares.reshape(-1, len(times)) / 12

    def _beyond(self, question: Question, limit: CriticalSize) -> np.ndarray:
        """(time, cell)."""
        mean, variance = self.loss(key_times(question)[: times_needed(question)])
        return p_beyond(mean[:, None], variance[:, None], limit)[:, 0].T

    def outlook(self, question: Question, limit: CriticalSize) -> np.ndarray:
        """(draw, outcome)."""
        beyond = self._totals(self._beyond(question, limit)) / self._mass
        return outcomes(np.minimum(beyond.T, 1.0), question)

    def trial(self, asset: int, question: Question, limit: CriticalSize, gauge: Gauge) -> Tabulated:
        """Share each cell between the two nearest bins of the loss at the inspection."""
        loss = self.loss(key_times(question)[-1:])[0][:, 0]
        order = np.argsort(loss)
        typical = self.likelihood.mean(axis=0) * np.tile(self.prior.mean(axis=1), LEVELS)
        below = typical[order].cumsum() / typical.sum()
        low, middle, high = np.interp([0.16, 0.5, 0.84], below, loss[order])
        edges = stretched(middle, max((high - low) / 2, 1e-6), loss.min(), loss.max(), CELLS)
        place = np.interp(loss, _middles(edges), np.arange(CELLS))
        left = np.minimum(place.astype(int), CELLS - 2)
        share, cells = np.r_[left + 1 - place, place - left], np.tile(np.arange(len(loss)), 2)
        spread = sparse.csr_array((share, (np.r_[left, left + 1], cells)), (CELLS, len(loss)))
        hits = [self._totals(spread * one) / self._mass for one in self._beyond(question, limit)]
        mass = self._totals(spread) / self._mass
        return Tabulated(np.array([asset]), edges, mass, np.stack(hits, -1), gauge, question)


def cell_edges(values: np.ndarray, least: float, cells: int, lognormal: bool = False) -> np.ndarray:
    """Edges to suit some posterior `values`, taking their spread as no less than `least`."""
    lower, middle, upper = np.quantile(values, [0.16, 0.5, 0.84])
    scale = max((upper - lower) / 2, least, 1e-7)
    low = min(middle - REACH * scale, 2 * values.min() - middle)
    high = max(middle + REACH * scale, 2 * values.max() - middle)
    if lognormal:
        low, high = max(low, 0.0), max(high, middle * (upper / middle) ** 6)
    return stretched(middle, scale, low, high, cells)


def weigh(
    centre: float,
    level_edges: np.ndarray,
    rate_edges: np.ndarray,
    prior: np.ndarray,
    history: Histories,
    looks: Looks,
    life: int,
    draws: Draws,
    freedom: int | None,
) -> Lattice:
    """The posterior of one life, whose rate has the chances `prior`, as (rate cell, draw)."""
    level, rate = _middles(level_edges)[:, None], _middles(rate_edges)
    fixed = np.log(np.diff(level_edges))[:, None] + 0 * rate
    for k in range(len(looks.life))[looks.of_life(life)]:
        depth = level + rate * (looks.time[k] - centre)
        fixed += log_detection(depth, looks.intercept[k], looks.slope[k], looks.found[k])

    nodes, place = _nodes(history, draws)
    noise, shift = np.broadcast_arrays(history.noise(nodes), history.shift(nodes))
    log_likelihood = fixed - np.log(noise).sum(axis=1)[:, None, None]
    for j, row in enumerate(history.row):
        residual = history.loss[j] - level - rate * (history.time[j] - centre)
        square = ((residual - shift[:, j, None, None]) / noise[:, j, None, None]) ** 2
        if freedom and row >= 0:
            peak = gammaln((freedom + 1) / 2) - gammaln(freedom / 2) - np.log(freedom * np.pi) / 2
            log_likelihood += peak - (freedom + 1) / 2 * np.log(1 + square / freedom)
        else:
            log_likelihood -= (square + np.log(2 * np.pi)) / 2
    log_peak = log_likelihood.max(axis=(1, 2))
    # The floors keep products clear of zero, and of subnormal numbers, which are slow.
    likelihood = np.exp(np.maximum(log_likelihood - log_peak[:, None, None], -300))
    likelihood = likelihood.reshape(len(log_peak), -1)
    return Lattice(centre, level_edges, rate_edges, prior + 1e-130, likelihood, log_peak, place)


def _nodes(history: Histories, draws: Draws) -> tuple[Draws, np.ndarray]:
    """The few draws at which the likelihood is worked out, and each draw's place among them."""
    if (history.tool >= 0).any():
        return draws, np.arange(draws.size, dtype=float)
    if not np.isnan(history.sd).any() or not np.ptp(draws["noise_sd"]):
        return draws.take(slice(1)), np.zeros(draws.size)
    steps = np.log(draws["noise_sd"]) / NOISE_STEP
    grid = np.arange(np.floor(steps.min()), np.floor(steps.max()) + 2)
    return Draws({"noise_sd": np.exp(grid * NOISE_STEP)}), steps - grid[0]


def rate_chances(
    edges: np.ndarray, location: np.ndarray, scale: np.ndarray, lognormal: bool
) -> np.ndarray:
    """The prior chance of each rate cell, (cell, draw). The end cells take the tails."""
    inner = np.log(edges[1:-1]) if lognormal else edges[1:-1]
    score = (inner[:, None] - location) / np.maximum(scale, 1e-12)
    score = np.pad(score, ((1, 1), (0, 0)), constant_values=(-np.inf, np.inf))
    # Differences of the nearer tail keep their precision far from the middle.
    tail = ndtr(-np.abs(score))
    chances = np.abs(np.diff(tail, axis=0))
    return np.where((score[:-1] < 0) & (score[1:] >= 0), 1 - tail[:-1] - tail[1:], chances)


def _middles(edges: np.ndarray) -> np.ndarray:
    return (edges[1:] + edges[:-1]) / 2

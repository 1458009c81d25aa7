"""One life's level and rate on a lattice, for the variants that have no closed form.

The lattice is the same under every draw, and only its weights change. It is fine where the
posterior lies and reaches far into the tails.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse, stats
from scipy.special import ndtr

from wearout.models.corrosion.failure import key_times, outcomes, p_beyond, times_needed
from wearout.models.corrosion.histories import Histories, Looks
from wearout.models.corrosion.inspection import log_detection
from wearout.models.corrosion.trials import CELLS, Gauge, Tabulated, stretched
from wearout.models.draws import Draws
from wearout.models.seam import CriticalSize, Question

LEVELS, RATES = 48, 64
REACH = 16


@dataclass(frozen=True)
class Lattice:
    """Cell edges for the loss at time `centre` and for the rate, with weights as (cell, draw)."""

    centre: float
    level_edges: np.ndarray
    rate_edges: np.ndarray
    weights: np.ndarray
    log_evidence: np.ndarray

    def loss(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of the loss within each cell: (cell, time)."""
        lag = times - self.centre
        level, rate = _middles(self.level_edges), _middles(self.rate_edges)
        mean = level[:, None, None] + rate[:, None] * lag
        squares = np.diff(self.level_edges)[:, None, None] ** 2
        squares = squares + (np.diff(self.rate_edges)[:, None] * lag) ** 2
        return mean.reshape(-1, len(times)), squares.reshape(-1, len(times)) / 12

    def _beyond(self, question: Question, limit: CriticalSize) -> np.ndarray:
        mean, variance = self.loss(key_times(question)[: times_needed(question)])
        return p_beyond(mean[:, None], variance[:, None], limit)[:, 0].astype(np.float32)

    def outlook(self, question: Question, limit: CriticalSize) -> np.ndarray:
        """(draw, outcome)."""
        beyond = self.weights.T @ self._beyond(question, limit)
        return outcomes(np.minimum(beyond, 1.0, dtype=float), question)

    def trial(self, asset: int, question: Question, limit: CriticalSize, gauge: Gauge) -> Tabulated:
        """Share each cell between the two nearest bins of the loss at the inspection."""
        loss = self.loss(key_times(question)[-1:])[0][:, 0]
        order = np.argsort(loss)
        below = self.weights.mean(axis=1)[order].cumsum()
        low, middle, high = np.interp([0.16, 0.5, 0.84], below, loss[order])
        edges = stretched(middle, max((high - low) / 2, 1e-6), loss.min(), loss.max(), CELLS)
        place = np.interp(loss, _middles(edges), np.arange(CELLS))
        left = np.minimum(place.astype(int), CELLS - 2)
        share, cells = np.r_[left + 1 - place, place - left], np.tile(np.arange(len(loss)), 2)
        spread = sparse.csr_array(
            (share.astype(np.float32), (np.r_[left, left + 1], cells)), shape=(CELLS, len(loss))
        )
        hits = [(spread * beyond) @ self.weights for beyond in self._beyond(question, limit).T]
        mass = (spread @ self.weights).astype(float)
        return Tabulated(
            np.array([asset]), edges, mass, np.stack(hits, -1, dtype=float), gauge, question
        )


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

    noise, shift = history.noise(draws).T, history.shift(draws).T
    heavy = (history.row >= 0) & bool(freedom)
    stretch = np.where(heavy, freedom or 1, 2)[:, None]
    peak = np.where(heavy, stats.t.logpdf(0, freedom or 1), stats.norm.logpdf(0))
    # Single precision halves the time, and is safe because the residuals are formed first.
    residual = history.loss[:, None, None] - level - rate * (history.time - centre)[:, None, None]
    residual, precision, shift, fixed, log_prior = (
        array.astype(np.float32)
        for array in (residual, 1 / (stretch * noise**2), shift, fixed, np.log(prior + 1e-300))
    )
    weights = np.empty((*fixed.shape, draws.size), np.float32)
    top = np.empty(draws.size)
    for start in range(0, draws.size, 64):
        part = slice(start, start + 64)
        log_weight = fixed[..., None] + log_prior[:, part]
        for j in range(len(residual)):
            square = (residual[j, ..., None] - _columns(shift[j], part)) ** 2
            square = square * _columns(precision[j], part)
            if heavy[j]:
                square += 1
                np.log(square, out=square)
                square *= ((freedom or 1) + 1) / 2
            log_weight -= square
        top[part] = highest = log_weight.max(axis=0).max(axis=0)
        log_weight -= highest
        # Subnormal numbers are slow, and so small a weight never matters.
        np.exp(np.maximum(log_weight, -45, out=log_weight), out=weights[..., part])
    total = weights.sum(axis=0).sum(axis=0)
    weights /= total
    log_evidence = top + np.log(total) + peak.sum() - np.log(noise).sum(axis=0)
    return Lattice(centre, level_edges, rate_edges, weights.reshape(-1, draws.size), log_evidence)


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


def _columns(values: np.ndarray, part: slice) -> np.ndarray:
    return values if len(values) == 1 else values[part]

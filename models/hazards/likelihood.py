"""The log likelihood of each life, written plainly. `kernel` is its fast form."""

from __future__ import annotations

import numpy as np
from scipy.special import logsumexp

from wearout.models.hazards.lives import Hazards, Lives

# A tanh-sinh rule on (0, 1), which copes with a hazard that is infinite at age zero.
_STEPS = np.arange(-18, 15) / 5
_NODES = 1 / (1 + np.exp(-np.pi * np.sinh(_STEPS)))
_WEIGHTS = np.cosh(_STEPS) * _NODES * (1 - _NODES)


def log_likelihood(hazards: Hazards, lives: Lives) -> np.ndarray:
    """For one asset of each life, given that it reached its entry age: (draw, life)."""
    at_entry = hazards.cumulative(lives.entry)
    entering = hazards.given(at_entry @ lives.terminal)
    exposure = (entering.cumulative(lives.exit) - entering.cumulative(lives.entry)).sum(axis=-1)
    total = entering.log_none(exposure, lives.seen) + entering.log_rising(lives.seen)

    seen = lives.failures.take(~lives.pending)
    own, vague = entering.take(seen.life), ~np.isnan(seen.upper)
    age = np.where(vague, 1.0, seen.age)
    intensity = np.where(
        vague[:, None],
        own.cumulative(np.where(vague, seen.upper, 1.0)) - own.cumulative(seen.age),
        own.cumulative(age) * own.shape[:, None] / age[:, None],
    )
    with np.errstate(divide="ignore"):
        terms = np.log((intensity * seen.candidates(lives.terminal)).sum(axis=-1))
    np.add.at(total, (slice(None), seen.life), terms)  # type: ignore[arg-type]

    pending = lives.failures.take(lives.pending)
    if len(pending.life):
        at = pending.life
        own = entering.take(at).given(exposure[:, at], lives.seen[at])
        candidates = pending.candidates(lives.terminal)
        total[:, at] += _log_incidence(own, pending.age, pending.upper, candidates)
    return total


def interval_rule(lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ages in each interval, and log weights in proportion to d(log age): (interval, node)."""
    ages = lower[:, None] + (upper - lower)[:, None] * _NODES
    return ages, np.log(_WEIGHTS / ages)


def _log_incidence(
    hazards: Hazards, lower: np.ndarray, upper: np.ndarray, candidates: np.ndarray
) -> np.ndarray:
    """The log chance that the next failure is in (lower, upper], from one of the `candidates`.

    The chance of any failure is exact. Only the candidates' share of it needs quadrature.
    """
    so_far = hazards.cumulative(lower).sum(axis=-1)
    with np.errstate(divide="ignore"):
        spared = hazards.log_none(hazards.cumulative(upper).sum(axis=-1) - so_far)
        log_any = np.log(-np.expm1(spared))
    if candidates.all():
        return log_any
    some, every = [], []
    for age, log_weight in zip(*(a.T for a in interval_rule(lower, upper)), strict=True):
        cumulative = hazards.cumulative(age)
        weight = log_weight + hazards.log_none(cumulative.sum(axis=-1) - so_far, 1)
        slope = cumulative * hazards.shape[:, None] + 1e-300
        some.append(weight + np.log((slope * candidates).sum(axis=-1)))
        every.append(weight + np.log(slope.sum(axis=-1)))
    return log_any + logsumexp(some, axis=0) - logsumexp(every, axis=0)

"""From a belief about the loss to the chance of passing the limit."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr

from wearout.models.seam import CriticalSize, Question


def key_times(question: Question) -> np.ndarray:
    """The horizon, the start, and the inspection. The last two matter only if the action waits."""
    return question.start + np.array([question.years, 0.0, question.wait])


def times_needed(question: Question) -> int:
    return 3 if question.wait else 1


def one_asset(limit: CriticalSize, asset: int) -> CriticalSize:
    return CriticalSize(limit.size[[asset]], limit.spread[[asset]], limit.weight[[asset]])


def p_beyond(mean: np.ndarray, variance: np.ndarray, limit: CriticalSize) -> np.ndarray:
    """The chance that a normal loss, as (..., asset, time), is past the limit, given as a loss."""
    chance = 0.0
    for size, spread, weight in zip(limit.size.T, limit.spread.T, limit.weight.T, strict=True):
        score = mean - size[:, None]
        score /= np.sqrt(variance + spread[:, None] ** 2 + 1e-24)
        if limit.size.shape[1] == 1:
            return ndtr(score, out=score)
        chance = chance + weight[:, None] * ndtr(score, out=score)
    return np.asarray(chance)


def outcomes(beyond: np.ndarray, question: Question) -> np.ndarray:
    """The outlook, from the chances of being past the limit at the key times (the last axis).

    An asset fails early if it passes the limit before the inspection. One that is already past it
    has not failed yet, and is taken to fail at any moment of the horizon with equal chance.
    """
    if not question.wait:
        return beyond
    at_end, at_start, at_inspection = np.moveaxis(beyond, -1, 0)
    early = at_inspection - at_start * (1 - question.wait / question.years)
    return np.stack([at_end, np.clip(early, 0, at_end)], axis=-1)

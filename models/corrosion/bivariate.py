"""The bivariate normal distribution function, for arrays of bounds and correlations."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import ndtr, owens_t


def both_below(first: Any, second: Any, correlation: Any) -> np.ndarray:
    """P(X < `first`, Y < `second`) for standard normal X and Y, by Owen's (1956) formula."""
    # The formula divides by each bound, and is continuous through zero.
    first, second = (np.where(np.abs(x) < 1e-100, 1e-100, x) for x in (first, second))
    width = np.sqrt(np.maximum(1 - np.square(correlation), 1e-30))
    chance = (ndtr(first) + ndtr(second) - (first * second < 0)) / 2
    chance = chance - owens_t(first, (second / first - correlation) / width)
    return np.clip(chance - owens_t(second, (first / second - correlation) / width), 0.0, 1.0)

"""The one piece of linear algebra that the Gaussian likelihood kernels share."""

from __future__ import annotations

import numpy as np

from wearout.models.kernel import compiled


@compiled
def invert(matrix: np.ndarray) -> tuple[np.ndarray, float]:
    """The inverse and log determinant of a positive definite matrix, at a third of LU's cost."""
    lower = np.linalg.cholesky(matrix)
    size = len(lower)
    inverse, log_determinant = np.zeros((size, size)), 0.0
    for i in range(size):
        row = inverse[i]
        for k in range(i):
            factor, earlier = lower[i, k], inverse[k]
            for j in range(k + 1):
                row[j] -= factor * earlier[j]
        row[i] = 1.0
        for j in range(i + 1):
            row[j] /= lower[i, i]
        log_determinant += 2 * np.log(lower[i, i])
    return inverse.T @ inverse, log_determinant

"""Moments of the deepest of several locations, by quadrature.

The thinnest wall is the greatest loss, so Randell's minimum is a maximum here. Take independent
pairs of standard normals with one correlation. By Price's theorem, the covariance of the two maxima
grows with that correlation at a rate equal to the chance that the same pair holds both.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy import stats

from wearout.models.corrosion.bivariate import both_below

DEGREE = 13


@dataclass(frozen=True)
class Deepest:
    """The `mean` of the greatest of some standard normals, and how two such maxima covary.

    `series` holds two polynomials in √(1 − correlation), highest power first: the covariance, and
    its slope in the correlation. Both are smooth in that variable, but not in the correlation.
    """

    mean: float
    series: np.ndarray


@cache
def deepest(locations: int) -> Deepest:
    nodes, step = np.linspace(-7.5, 7.5, 121, retstep=True)
    weight = stats.norm.pdf(nodes) * step
    mean = locations * (weight * nodes) @ stats.norm.cdf(nodes) ** (locations - 1)

    def same_location(gap: np.ndarray) -> np.ndarray:
        correlation = 1 - gap[:, None, None] ** 2
        later = correlation * nodes[:, None] + np.sqrt(1 - correlation**2) * nodes
        others_below = both_below(nodes[:, None], later, correlation) ** (locations - 1)
        return locations * others_below @ weight @ weight

    fitted = Chebyshev.interpolate(same_location, DEGREE, domain=[0, 1])
    slope = Polynomial(fitted.convert(kind=Polynomial).coef)
    covariance = (slope * Polynomial([0, -2])).integ(lbnd=1)
    series = np.zeros((2, DEGREE + 3))
    for row, polynomial in zip(series, (covariance, slope), strict=True):
        row[-len(polynomial.coef) :] = polynomial.coef[::-1]
    return Deepest(float(mean), series)

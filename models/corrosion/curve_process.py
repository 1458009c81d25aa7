"""The shared part of the rate: a Gaussian process in age, constant within each cell."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular

from wearout.data.errors import InputError
from wearout.models.corrosion.curve_kernels import curve_equations, curve_precision
from wearout.models.draws import Draws
from wearout.models.priors import RAW

#: A number in each draw from which its curve is drawn, so that every use sees the same curve.
SEED = "curve_seed" + RAW
#: By default a cell is the shortest of these, in years, of which `CELLS` span the readings' ages.
STEPS = (1 / 12, 1 / 4, 1 / 2, 1.0, 2.0, 5.0, 10.0)
CELLS, MAX_CELLS, MAX_FORECAST_CELLS = 64, 600, 6000


@dataclass(frozen=True)
class Cells:
    """`count` cells of `step` years, from an age of zero."""

    step: float
    count: int

    @classmethod
    def covering(cls, oldest: float, step: float | None) -> Cells:
        step = step or next((one for one in STEPS if oldest <= CELLS * one), STEPS[-1])
        count = max(1, int(np.ceil(oldest / step - 1e-9)))
        if count > MAX_CELLS:
            raise InputError(
                f"Ages up to {oldest:.4g} years need {count:,} cells of {step:.3g} years, but the "
                f"limit is {MAX_CELLS}. Check the dates, or give a longer `step`."
            )
        return cls(step, count)

    def reaching(self, age: np.ndarray) -> Cells:
        """These cells, and as many more as `age` needs."""
        count = max(self.count, int(np.max(age, initial=0) / self.step + 1e-9) + 1)
        if count > MAX_FORECAST_CELLS:
            raise InputError(
                f"An age of {np.max(age):.4g} years is too far ahead for cells of {self.step:.3g} "
                "years. Check `start` and `years`, or give the model a longer `step`."
            )
        return Cells(self.step, count)

    def locate(self, age: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cell of each age, and how far through it. The end cells run on beyond the ends."""
        cell = np.clip(np.floor(age / self.step + 1e-9).astype(int), 0, self.count - 1)
        return cell, age / self.step - cell


@dataclass(frozen=True)
class Curves:
    """Each draw's departure from the long-run rate, in mm/year: (draw, cell)."""

    cells: Cells
    rates: np.ndarray

    def at(self, age: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What the curve adds to the loss and to the rate: each (draw, *age.shape)."""
        cell, share = self.cells.locate(age)
        rate, run_up = self.rates[:, cell], self.rates.cumsum(axis=1)[:, cell]
        return self.cells.step * (run_up - (1 - share) * rate), rate


def memory(draws: Draws, cells: Cells) -> np.ndarray:
    """The correlation of neighbouring cells' rates, in each draw."""
    return np.exp(-cells.step / draws["curve_years"])


def own_normals(draws: Draws, count: int) -> np.ndarray:
    """Standard normals that belong to each draw. Asking for more leaves the first unchanged."""
    seeds = np.ascontiguousarray(draws[SEED], dtype=float).view(np.uint64)
    return np.stack([np.random.default_rng(seed).standard_normal(count) for seed in seeds])


def continued(draws: Draws, cells: Cells, known: np.ndarray, normals: np.ndarray) -> Curves:
    """Curves that begin with the rates `known`, if any, and go on as the prior says."""
    rates, kept = draws["curve_sd"][:, None] * normals, memory(draws, cells)
    rates[:, : known.shape[1]] = known
    for cell in range(max(known.shape[1], 1), cells.count):
        rates[:, cell] = kept * rates[:, cell - 1] + np.sqrt(1 - kept**2) * rates[:, cell]
    return Curves(cells, rates)


def conditional_rates(
    own: tuple[np.ndarray, np.ndarray],
    scalars: np.ndarray,
    loss: np.ndarray,
    data: tuple[np.ndarray, ...],
    normals: np.ndarray,
) -> np.ndarray:
    """The curve given one draw and the readings: its mean where the (cell,) `normals` are zero.

    `own` is each life's mean and sd of rate. `scalars` is the error, the curve's sd and `memory`.
    """
    (noise, sd, kept), step = scalars, data[-1][0]
    _, curvature, slope, *_ = curve_equations(*map(np.array, own), noise, np.array(loss), data)
    upper = cholesky(curve_precision(curvature, sd, kept, step)[1:, 1:], check_finite=False)
    run_up = cho_solve((upper, False), sd * slope[1:], check_finite=False)
    run_up += solve_triangular(upper, normals, check_finite=False)
    run_up[1:] -= run_up[:-1].copy()
    return sd * run_up / step

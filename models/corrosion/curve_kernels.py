"""The likelihood of a shared rate curve, with it and each life's level and rate integrated out.

The unknowns are the losses that a curve of unit sd has run up at the edges of the cells of age. An
entry lies between two edges, so the work is linear in the number of lives. Gradients are posterior
expectations of the gradients of the complete likelihood.

The `data` are each life's first entry (and one past the end); each entry's time, known error sd
(or 0), cell, and share of that cell; and the cells' length and number.
"""

from __future__ import annotations

import numpy as np

from wearout.models.corrosion.dense import invert
from wearout.models.corrosion.kernels import LOG_TWO_PI, Arrays
from wearout.models.kernel import compiled


@compiled
def curve_equations(
    mean: np.ndarray, sd: np.ndarray, noise: float, loss: np.ndarray, data: Arrays
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """What the entries tell of the curve, where each life's own rate is Normal(`mean`, `sd`).

    Returns the log likelihood with no curve, its curvature and slope in the loss at each edge, and
    each entry's precision and its time from its life's weighted centre.
    """
    first, time, known, cell, share, grid = data
    edges = int(grid[1]) + 1
    curvature, slope = np.zeros((edges, edges)), np.zeros(edges)
    weight, lag = np.empty(len(time)), np.empty(len(time))
    value, log_noise = 0.0, np.log(noise)
    for life in range(len(first) - 1):
        start, end = first[life], first[life + 1]
        total = centre = spread = 0.0
        for i in range(start, end):
            weight[i] = 1 / (known[i] if known[i] else noise) ** 2
            value -= np.log(known[i]) if known[i] else log_noise
            total += weight[i]
            centre += weight[i] * (time[i] - time[start])
        for i in range(start, end):
            lag[i] = time[i] - time[start] - centre / total
            spread += weight[i] * lag[i] ** 2
        widening = 1 + spread * sd[life] ** 2
        variance = sd[life] ** 2 / widening
        value -= (np.log(total * widening) + (end - start - 1) * LOG_TWO_PI) / 2
        for i in range(start, end):
            pull, k = 0.0, cell[i]
            for j in range(start, end):
                link = -weight[i] * weight[j] * (1 / total + variance * lag[i] * lag[j])
                if i == j:
                    link += weight[i]
                pull += link * (loss[j] - loss[start] - mean[life] * lag[j])
                below, above = link * (1 - share[j]), link * share[j]
                curvature[k, cell[j]] += (1 - share[i]) * below
                curvature[k, cell[j] + 1] += (1 - share[i]) * above
                curvature[k + 1, cell[j]] += share[i] * below
                curvature[k + 1, cell[j] + 1] += share[i] * above
            value -= pull * (loss[i] - loss[start] - mean[life] * lag[i]) / 2
            slope[k] += (1 - share[i]) * pull
            slope[k + 1] += share[i] * pull
    return value, curvature, slope, weight, lag


@compiled
def curve_precision(curvature: np.ndarray, sd: float, memory: float, step: float) -> np.ndarray:
    """The unit curve's posterior precision, where neighbouring cells' rates correlate by `memory`.

    The loss at the first edge is zero, and stands apart with a precision of 1.
    """
    precision = np.zeros(curvature.shape)
    for i in range(1, len(precision)):
        for j in range(1, len(precision)):
            precision[i, j] = sd * sd * curvature[i, j]
    precision[0, 0] = 1.0
    precision[1, 1] += 1 / step**2
    change, variance = (memory, -1 - memory, 1.0), (1 - memory**2) * step**2
    for k in range(len(precision) - 2):
        for i in range(k == 0, 3):
            for j in range(k == 0, 3):
                precision[k + i, k + j] += change[i] * change[j] / variance
    return precision


@compiled
def _memory_slope(curve: np.ndarray, covariance: np.ndarray, memory: float, step: float) -> float:
    change, before = (memory, -1 - memory, 1.0), (-1.0, 1.0, 0.0)
    fresh, slope = 1 - memory**2, 0.0
    for k in range(len(curve) - 2):
        slope += memory / fresh
        for i in range(3):
            for j in range(3):
                moment = (covariance[k + i, k + j] + curve[k + i] * curve[k + j]) / step**2
                slope += moment * change[i] * (before[j] - memory * change[j] / fresh) / fresh
    return slope


@compiled
def curve_likelihood(parameters: Arrays, data: Arrays) -> tuple[float, Arrays]:
    """The parameters are each life's `mean` and `sd`; the error, curve sd and years; the losses."""
    mean, sd, scalars, loss = parameters
    first, _, known, cell, share, grid = data
    noise, curve_sd, years, step, cells = scalars[0], scalars[1], scalars[2], grid[0], int(grid[1])
    memory = np.exp(-step / years)
    value, curvature, slope, weight, lag = curve_equations(mean, sd, noise, loss, data)
    covariance, log_determinant = invert(curve_precision(curvature, curve_sd, memory, step))
    covariance[0, 0] = 0.0
    curve, d_scalars = np.zeros(cells + 1), np.zeros(3)
    for i in range(cells + 1):
        for j in range(cells + 1):
            curve[i] += curve_sd * covariance[i, j] * slope[j]
    for i in range(cells + 1):
        value += curve_sd * slope[i] * curve[i] / 2
        d_scalars[1] += slope[i] * curve[i]
        for j in range(cells + 1):
            d_scalars[1] -= curve_sd * curvature[i, j] * (covariance[i, j] + curve[i] * curve[j])
    value -= (log_determinant + (cells - 1) * np.log1p(-(memory**2))) / 2 + cells * np.log(step)
    d_scalars[2] = _memory_slope(curve, covariance, memory, step) * memory * step / years**2

    d_mean, d_sd, d_loss = np.empty(len(mean)), np.empty(len(mean)), np.empty(len(loss))
    # For each entry: its residual, and the curve's variance there and covariance with the weighted
    # level and slope of its life.
    work = np.zeros((len(loss), 4))
    for life in range(len(mean)):
        start, end = first[life], first[life + 1]
        total = spread = level = tilt = level_level = level_tilt = tilt_tilt = 0.0
        for i in range(start, end):
            total += weight[i]
            spread += weight[i] * lag[i] ** 2
        for i in range(start, end):
            k, part = cell[i], share[i]
            run_up = curve_sd * ((1 - part) * curve[k] + part * curve[k + 1])
            work[i, 0] = loss[i] - loss[start] - mean[life] * lag[i] - run_up
            for j in range(start, end):
                below = (1 - part) * covariance[k, cell[j]] + part * covariance[k + 1, cell[j]]
                above = (1 - part) * covariance[k, cell[j] + 1]
                above += part * covariance[k + 1, cell[j] + 1]
                both = curve_sd**2 * ((1 - share[j]) * below + share[j] * above)
                work[i, 1] += both * (i == j)
                work[i, 2] += both * weight[j] / total
                work[i, 3] += both * weight[j] * lag[j]
            level += weight[i] * work[i, 0] / total
            tilt += weight[i] * lag[i] * work[i, 0]
            level_level += weight[i] * work[i, 2] / total
            level_tilt += weight[i] * lag[i] * work[i, 2]
            tilt_tilt += weight[i] * lag[i] * work[i, 3]
        shrink = 1 / (1 + spread * sd[life] ** 2)
        d_mean[life] = shrink * tilt
        d_sd[life] = sd[life] * shrink * (shrink * (tilt**2 + tilt_tilt) - spread)
        for i in range(start, end):
            lever = sd[life] ** 2 * shrink * lag[i]
            error = work[i, 0] - level - lever * tilt
            d_loss[i] = -weight[i] * error
            if not known[i]:
                doubt = work[i, 1] - 2 * work[i, 2] + level_level + 1 / total
                doubt += lever * (lever * tilt_tilt + 2 * (level_tilt - work[i, 3]) + lag[i])
                d_scalars[0] += (weight[i] * (error**2 + doubt) - 1) / noise
    return value, (d_mean, d_sd, d_scalars, d_loss)

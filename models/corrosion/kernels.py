"""The likelihood of straight-line corrosion, with each life's level and rate integrated out.

The level has a flat prior. What is left is the readings' scatter about their own line, times

    ∫ exp(-precision (rate - fitted)² / 2) prior(rate) d rate.

Gradients are posterior expectations of the gradients of the complete likelihood.
"""

from __future__ import annotations

import numpy as np

from wearout.models.kernel import compiled
from wearout.models.vectors import add, dot, plain, reordered

type Arrays = tuple[np.ndarray, ...]
type Integral = tuple[float, float, float, float, float]

LOG_TWO_PI = float(np.log(2 * np.pi))
#: Quadrature leaves out where the integrand is below exp(-DEPTH) of its peak.
DEPTH = 20.0


@compiled
def normal_integral(fitted: float, precision: float, mean: float, sd: float) -> Integral:
    """The log integral, the rate's posterior mean and variance, and slopes in `mean` and `sd`."""
    shrink = 1 / (1 + precision * sd * sd)
    pull = precision * shrink * (fitted - mean)
    value = 0.5 * (np.log(shrink) - pull * (fitted - mean))
    return (
        value,
        mean + sd * sd * pull,
        sd * sd * shrink,
        pull,
        sd * (pull * pull - precision * shrink),
    )


@compiled
def _log_integrand(z: float, fitted: float, precision: float, mean: float, sd: float) -> float:
    return -0.5 * (z * z + precision * (np.exp(mean + sd * z) - fitted) ** 2)


@compiled
def _nodes(fitted: float, precision: float, mean: float, sd: float) -> tuple[float, float, int]:
    """The first node, step and count of a trapezoid rule in the standardised log rate.

    The prior and the readings each only lower the integrand, so each bounds where it can matter.
    That holds even when it has two peaks.
    """
    best = _log_integrand(0.0, fitted, precision, mean, sd)
    z = (np.log(fitted) - mean) / sd if fitted > 0 and precision > 0 else 0.0
    for _ in range(6):
        best = max(best, _log_integrand(z, fitted, precision, mean, sd))
        rate = np.exp(mean + sd * z)
        curvature = 1 + precision * sd * sd * rate * (rate + max(rate - fitted, 0.0))
        z -= (z + precision * sd * rate * (rate - fitted)) / curvature
    slack = 2 * (DEPTH - best)
    high = np.sqrt(slack - precision * min(fitted, 0.0) ** 2)
    low = -high
    if precision > 0:
        reach = np.sqrt(slack / precision)
        high = min(high, (np.log(fitted + reach) - mean) / sd)
        if fitted > reach:
            low = max(low, (np.log(fitted - reach) - mean) / sd)
    top = np.exp(mean + sd * high)
    step = min(0.9 / np.sqrt(1 + precision * sd * sd * top * max(top, top - fitted)), 0.4 / sd)
    count = int(min((high - low) / step, 500.0)) + 2 if high > low else 2
    return low, (high - low) / (count - 1), count


@compiled
def lognormal_integral(fitted: float, precision: float, mean: float, sd: float) -> Integral:
    """As `normal_integral`, where the log of the rate is Normal(`mean`, `sd`)."""
    sd = max(sd, 1e-6)
    low, step, count = _nodes(fitted, precision, mean, sd)
    peak, mass, first, second, by_mean, by_sd = -np.inf, 0.0, 0.0, 0.0, 0.0, 0.0
    rate, growth = np.exp(mean + sd * low), np.exp(sd * step)
    for k in range(count):
        z, gap = low + k * step, rate - fitted
        height = -0.5 * (z * z + precision * gap * gap)
        weight = 1.0
        if height > peak:
            fade, peak = np.exp(peak - height), height
            mass, first, second = mass * fade, first * fade, second * fade
            by_mean, by_sd = by_mean * fade, by_sd * fade
        else:
            weight = np.exp(height - peak)
        mass += weight
        first += weight * gap
        second += weight * gap * gap
        by_mean -= weight * precision * gap * rate
        by_sd -= weight * precision * gap * rate * z
        rate *= growth
    value, offset = peak + np.log(mass * step) - 0.5 * LOG_TWO_PI, first / mass
    return value, fitted + offset, second / mass - offset**2, by_mean / mass, by_sd / mass


@compiled
def lognormal_log_integrals(
    fitted: np.ndarray, precision: np.ndarray, mean: np.ndarray, sd: np.ndarray
) -> np.ndarray:
    values = np.empty(len(fitted))
    for i in range(len(fitted)):
        values[i] = lognormal_integral(fitted[i], precision[i], mean[i], sd[i])[0]
    return values


@compiled
def lognormal_quantiles(
    fitted: np.ndarray, precision: np.ndarray, mean: np.ndarray, sd: np.ndarray, chance: np.ndarray
) -> np.ndarray:
    """The posterior quantile of each lognormal rate at its `chance`."""
    rates = np.empty(len(fitted))
    for i in range(len(fitted)):
        scale = max(sd[i], 1e-6)
        low, step, count = _nodes(fitted[i], precision[i], mean[i], scale)
        # Finer cells, since the density is taken as flat within each.
        step, count = step / 6, count * 6
        below = np.empty(count)
        for k in range(count):
            below[k] = _log_integrand(low + k * step, fitted[i], precision[i], mean[i], scale)
        peak, total = below.max(), 0.0
        for k in range(count):
            below[k] = np.exp(below[k] - peak)
            total += below[k]
        rest, k = chance[i] * total, 0
        while k < count - 1 and rest >= below[k]:
            rest -= below[k]
            k += 1
        within = rest / below[k] if rest < below[k] else 1.0
        rates[i] = np.exp(mean[i] + scale * (low + (k - 0.5 + within) * step))
    return rates


@compiled
def by_reading(parameters: Arrays, data: Arrays) -> tuple[float, Arrays]:
    """The log likelihood and its gradient, for any errors, biases and rates.

    `weight` multiplies each entry's precision, which makes Student-t errors; it may be empty.
    """
    location, scale, coefficient, noise, bias, weight = parameters
    first, group, design, time, loss, sd, tool, lognormal = data
    d_location, d_scale = np.zeros(len(location)), np.zeros(len(scale))
    d_coefficient, d_noise = np.zeros(len(coefficient)), np.zeros(1)
    d_bias, d_weight = np.zeros(len(bias)), np.zeros(len(weight))
    precision, value, total = np.empty(len(time)), np.empty(len(time)), 0.0
    for i in range(len(group)):
        entries = range(first[i], first[i + 1])
        mass, centre, level, spread, rate = 0.0, 0.0, 0.0, 0.0, 0.0
        for j in entries:
            precision[j] = (weight[j] if len(weight) else 1.0) / (sd[j] or noise[0]) ** 2
            value[j] = loss[j] - (bias[tool[j]] if tool[j] >= 0 else 0.0)
            mass += precision[j]
            centre += precision[j] * time[j]
            level += precision[j] * value[j]
        centre, level = centre / mass, level / mass
        for j in entries:
            spread += precision[j] * (time[j] - centre) ** 2
            rate += precision[j] * (time[j] - centre) * (value[j] - level)
        fitted = rate / spread if spread > 0 else 0.0

        mean = location[group[i]]
        for k in range(len(coefficient)):
            mean += design[i, k] * coefficient[k]
        if lognormal[0]:
            integral = lognormal_integral(fitted, spread, mean, scale[group[i]])
        else:
            integral = normal_integral(fitted, spread, mean, scale[group[i]])
        log_integral, rate, rate_variance, by_mean, by_sd = integral
        total += log_integral - 0.5 * (np.log(mass) - LOG_TWO_PI)
        d_location[group[i]] += by_mean
        d_scale[group[i]] += by_sd
        for k in range(len(coefficient)):
            d_coefficient[k] += design[i, k] * by_mean

        for j in entries:
            lag, rise = time[j] - centre, value[j] - level
            misfit = precision[j] * (rise - fitted * lag) ** 2
            total += 0.5 * (np.log(precision[j]) - LOG_TWO_PI - misfit)
            error = rise - rate * lag
            excess = precision[j] * (error * error + 1 / mass + rate_variance * lag * lag) - 1
            if sd[j] == 0:
                d_noise[0] += excess / noise[0]
            if tool[j] >= 0:
                d_bias[tool[j]] += precision[j] * error
            if len(weight):
                d_weight[j] = -0.5 * excess / weight[j]
    return total, (d_location, d_scale, d_coefficient, d_noise, d_bias, d_weight)


@compiled
def by_summary(parameters: Arrays, data: Arrays) -> tuple[float, Arrays]:
    """`by_reading` for normal rates and errors, when each life's fitted line is known beforehand.

    Lives with the same group, covariates and visit dates are merged into one cell, which holds
    their count, and the mean and the sum of squared deviations of their fitted rates. `spread` and
    the misfit are those at a `noise` of 1. Cells are in order of group, along the last axis.
    """
    location, scale, coefficient, noise = parameters
    group, design, count, spread, fitted, scatter, totals = data
    constant, freedom, misfit = totals[0], totals[1], totals[2]
    d_location, d_scale = np.zeros(len(location)), np.zeros(len(scale))
    d_coefficient, unit = np.zeros(len(coefficient)), 1 / noise[0] ** 2
    total = constant - freedom * np.log(noise[0]) - 0.5 * misfit * unit
    excess, work = misfit * unit - freedom, np.empty((2, len(group)))
    gap, shrink = work[0], work[1]
    for i in range(len(gap)):
        gap[i] = fitted[i]
    for k in range(len(coefficient)):
        add(gap, -coefficient[k], design[k])
    b = 0
    for g in range(len(location)):
        a, b = b, _end_of(group, g, b)
        cells = (count[a:b], spread[a:b], scatter[a:b], gap[a:b], shrink[a:b])
        squares, d_location[g], d_scale[g], more = _cells(cells, location[g], scale[g], unit)
        total, excess = total - 0.5 * squares, excess + more
    for k in range(len(coefficient)):
        d_coefficient[k] = dot(design[k], gap)
    for a in range(0, len(group), 64):
        total += 0.5 * _log_product(shrink[a : a + 64], count[a : a + 64])
    return total, (d_location, d_scale, d_coefficient, np.full(1, excess / noise[0]))


@reordered
def _cells(cells: Arrays, mean: float, sd: float, unit: float) -> tuple[float, float, float, float]:
    """Sums over one group's cells. It fills `shrink`, and turns each `gap` into its pull."""
    count, spread, scatter, gap, shrink = cells
    total = by_mean = by_sd = excess = 0.0
    for i in range(len(count)):
        share, miss = 1 / (1 + spread[i] * unit * sd * sd), gap[i] - mean
        precision = spread[i] * unit * share
        squares = precision * (count[i] * miss * miss + scatter[i])
        pull = count[i] * precision * miss
        shrink[i], gap[i] = share, pull
        total += squares
        by_mean += pull
        by_sd += sd * precision * (squares - count[i])
        excess += squares * share + count[i] * (1 - share)
    return total, by_mean, by_sd, excess


@reordered
def _log_product(values: np.ndarray, powers: np.ndarray) -> float:
    """Σ power × log(value), for values up to 1. One logarithm serves if no power is above 1."""
    product, count = 1.0, 0.0
    for i in range(len(values)):
        product *= values[i]
        count += powers[i]
    if count == len(values) and product > 1e-280:
        return np.log(product)
    total = 0.0
    for i in range(len(values)):
        total += powers[i] * np.log(values[i])
    return total


@plain
def _end_of(group: np.ndarray, wanted: int, low: int) -> int:
    """`np.searchsorted`, which takes seconds to compile."""
    high = len(group)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if group[middle] <= wanted else (low, middle)
    return low

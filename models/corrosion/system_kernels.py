"""The likelihood of a corroding system, treated as normal with the exact mean and covariance.

It is that of each entry's change from the first of its life, which removes the flat starting level.
"""

from __future__ import annotations

import numpy as np

from wearout.models.corrosion.dense import invert
from wearout.models.corrosion.kernels import LOG_TWO_PI, Arrays
from wearout.models.kernel import compiled

#: The order of the scalar parameters.
SCALARS = (
    *("rate_sd", "general_sd", "drift_sd", "rate_mean", "local_sd", "probe_sd", "noise_sd"),
    *("plant_correlation", "circuit_correlation", "correlation_length"),
)
MEAN, LOCAL, PROBE, NOISE, PLANT, CIRCUIT, LENGTH = range(3, 10)
#: In mm². Keeps the correlation defined where there is no local variance at all.
FLOOR = 1e-18


@compiled
def _two_maxima(
    one: float, other: float, shared: float, series: np.ndarray
) -> tuple[float, float, float]:
    """From each location's two variances and their covariance: that of the maxima.

    Also returns its slope in the log of either sd, and in `shared`.
    """
    scale = np.sqrt(one * other)
    gap = np.sqrt(max(1 - shared / scale, 0.0))
    value = slope = 0.0
    for k in range(series.shape[1]):
        value, slope = value * gap + series[0, k], slope * gap + series[1, k]
    return scale * value, scale * value - shared * slope, slope


@compiled
def local_covariance(
    variances: np.ndarray, ages: np.ndarray, probes: np.ndarray, series: np.ndarray
) -> np.ndarray:
    """The covariance of the deepest local loss for pairs of looks at one life: (draw, pair).

    `variances` is (draw, 2): local and probe. `ages` and `probes` are (3, pair), and say how much
    of each is in the one look, the other, and both.
    """
    result = np.empty((len(variances), ages.shape[1]))
    for draw in range(len(variances)):
        local, probe = variances[draw, 0], variances[draw, 1]
        for k in range(ages.shape[1]):
            one = local * ages[0, k] + probe * probes[0, k] + FLOOR
            other = local * ages[1, k] + probe * probes[1, k] + FLOOR
            shared = local * ages[2, k] + probe * probes[2, k]
            result[draw, k] = _two_maxima(one, other, shared, series)[0]
    return result


@compiled
def _general(
    scalars: np.ndarray, data: Arrays, pull: np.ndarray, d_scalars: np.ndarray
) -> np.ndarray:
    """The changes' general covariance. Given the `pull` on it, add to `d_scalars` instead."""
    owner, shapes, together, distance = data
    plant, circuit, length = scalars[PLANT], scalars[CIRCUIT], scalars[LENGTH]
    rate, general, drift = scalars[0] ** 2, scalars[1] ** 2, scalars[2] ** 2
    near, link = np.zeros(distance.shape), np.empty(distance.shape)
    for a in range(len(link)):
        for b in range(len(link)):
            if distance[a, b] < 40 * length:
                near[a, b] = np.exp(-distance[a, b] / length)
            within = circuit * together[a, b] + (1 - circuit) * near[a, b]
            link[a, b] = plant + (1 - plant) * within
    if not pull.size:
        covariance = np.empty(shapes[0].shape)
        for i in range(len(owner)):
            for j in range(len(owner)):
                shape = rate * shapes[0, i, j] + general * shapes[1, i, j] + drift * shapes[2, i, j]
                covariance[i, j] = link[owner[i], owner[j]] * shape
        return covariance

    d_link, d_rate, d_general, d_drift = np.zeros(link.shape), 0.0, 0.0, 0.0
    for i in range(len(owner)):
        for j in range(len(owner)):
            shape = rate * shapes[0, i, j] + general * shapes[1, i, j] + drift * shapes[2, i, j]
            d_link[owner[i], owner[j]] += pull[i, j] * shape
            force = pull[i, j] * link[owner[i], owner[j]]
            d_rate += force * shapes[0, i, j]
            d_general += force * shapes[1, i, j]
            d_drift += force * shapes[2, i, j]
    for k, slope in enumerate((d_rate, d_general, d_drift)):
        d_scalars[k] += 2 * scalars[k] * slope
    for a in range(len(link)):
        for b in range(len(link)):
            force = d_link[a, b]
            d_scalars[PLANT] += force * (1 - circuit * together[a, b] - (1 - circuit) * near[a, b])
            force *= 1 - plant
            d_scalars[CIRCUIT] += force * (together[a, b] - near[a, b])
            if near[a, b]:
                d_scalars[LENGTH] += force * (1 - circuit) * near[a, b] * distance[a, b] / length**2
    return d_link


@compiled
def system_likelihood(parameters: Arrays, data: Arrays) -> tuple[float, Arrays]:
    """The parameters are the `SCALARS` and the entries' losses.

    The data are each change's asset and three covariance shapes; which assets share a circuit, and
    their distances; each life's first entry (and one past the end); each entry's age, known error
    sd (or 0), and whether a probe took it; and the deepest location's series and mean.
    """
    scalars, loss = parameters
    first, age, known, probed, series, deepest = data[4:]
    local, probe, noise = scalars[LOCAL], scalars[PROBE], scalars[NOISE]
    d_scalars, d_loss = np.zeros(len(scalars)), np.zeros(len(loss))
    covariance = _general(scalars, data[:4], np.empty((0, 0)), d_scalars)
    if not covariance.size:
        return 0.0, (d_scalars, d_loss)

    variance, excess = np.empty(len(loss)), np.empty(len(loss))
    for i in range(len(loss)):
        variance[i] = local**2 * age[i] + probe**2 * probed[i] + FLOOR
        excess[i] = loss[i] - scalars[MEAN] * age[i] - deepest[0] * np.sqrt(variance[i])
    # Among a life's entries: the covariance, and its slopes in the local, probe and error sds.
    most = 0
    for life in range(len(first) - 1):
        most = max(most, first[life + 1] - first[life])
    own = np.empty((4, most, most))
    change, slopes = np.empty(len(covariance)), np.empty((3, len(covariance), most))
    for life in range(len(first) - 1):
        start, count = first[life], first[life + 1] - first[life]
        for a in range(count):
            for b in range(count):
                i, j, same = start + a, start + b, a == b
                earlier, both = min(age[i], age[j]), same * probed[i]
                shared = local**2 * earlier + probe**2 * both
                value, by_sd, by_shared = _two_maxima(variance[i], variance[j], shared, series)
                one, other = by_sd / variance[i], by_sd / variance[j]
                own[0, a, b] = value + same * (known[i] if known[i] else noise) ** 2
                own[1, a, b] = local * (one * age[i] + other * age[j] + 2 * by_shared * earlier)
                own[2, a, b] = probe * (one * probed[i] + other * probed[j] + 2 * by_shared * both)
                own[3, a, b] = 2 * noise * (same and not known[i])
        row = start - life - 1
        for a in range(1, count):
            change[row + a] = excess[start + a] - excess[start]
            for b in range(1, count):
                for k in range(4):
                    value = own[k, a, b] - own[k, a, 0] - own[k, 0, b] + own[k, 0, 0]
                    if k:
                        slopes[k - 1, row + a, b] = value
                    else:
                        covariance[row + a, row + b] += value

    pull, log_determinant = invert(covariance)
    weighed, misfit = np.zeros(len(change)), 0.0
    for i in range(len(change)):
        for j in range(len(change)):
            weighed[j] += pull[i, j] * change[i]
    for i in range(len(change)):
        misfit += weighed[i] * change[i]
        for j in range(len(change)):
            pull[i, j] = (weighed[i] * weighed[j] - pull[i, j]) / 2
    _general(scalars, data[:4], pull, d_scalars)
    for life in range(len(first) - 1):
        start, count = first[life], first[life + 1] - first[life]
        row = start - life - 1
        for a in range(1, count):
            d_loss[start + a] = -weighed[row + a]
            d_loss[start] += weighed[row + a]
            for b in range(1, count):
                for k in range(3):
                    d_scalars[LOCAL + k] += pull[row + a, row + b] * slopes[k, row + a, b]
    for i in range(len(loss)):
        force = d_loss[i] * deepest[0] / np.sqrt(variance[i])
        d_scalars[MEAN] -= d_loss[i] * age[i]
        d_scalars[LOCAL] -= force * local * age[i]
        d_scalars[PROBE] -= force * probe * probed[i]
    return -(misfit + log_determinant + len(change) * LOG_TWO_PI) / 2, (d_scalars, d_loss)

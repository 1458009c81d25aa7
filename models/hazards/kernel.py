"""The total log likelihood with its gradient, compiled. Tests hold it to `likelihood`.

With frailty variance v, a life with n failures adds, besides the log hazards of those failures,

    Σ_{j<n} log(1 + j v)  +  G(exposure at exit, n)  −  G(terminal hazard at entry, 0),

where G(x, n) = −(1/v + n) log(1 + v x). Exposure counts terminal hazards from age zero, since the
asset is known to have survived them, and recurrent hazards from entry.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from wearout.models.hazards.likelihood import interval_rule
from wearout.models.hazards.lives import Lives
from wearout.models.kernel import compiled
from wearout.models.vectors import (
    add,
    any_above,
    dot,
    plain,
    power_law,
    total_of,
    vectorised,
)

#: Stands for the log of age zero.
LOG_ZERO = -1e6

_NODES = interval_rule(np.zeros(1), np.ones(1))[0].size
#: Lives are taken this many at a time where that is possible, to stay in the processor's cache.
_CHUNK = 512


def log_age(age: np.ndarray) -> np.ndarray:
    return np.log(age, out=np.full(age.shape, LOG_ZERO), where=age > 0)


def kernel_data(lives: Lives) -> dict[str, np.ndarray]:
    """The data of `total_log_likelihood`, in its order. Equal lives with no failure are merged.

    Those with a failure come first.
    """
    features, failures = lives.features, lives.failures
    story = np.full(len(lives), -1)
    story[failures.life] = failures.life
    columns = [
        story,
        lives.entry,
        lives.exit,
        features.group,
        features.log_offset,
        *features.terms.T,
    ]
    kind = pd.DataFrame(dict(enumerate(columns))).groupby(list(range(len(columns))), sort=False)
    which = kind.ngroup().to_numpy()
    which = np.unique(which + len(lives) * (story < 0), return_inverse=True)[1]
    first = np.unique(which, return_index=True)[1]
    seen, pending = failures.take(~lives.pending), failures.take(lives.pending)
    nodes, log_weights = interval_rule(pending.age, pending.upper)
    spells = [log_age(lives.entry), log_age(lives.exit), lives.seen, features.log_offset]
    seen_ages = log_age(np.column_stack([seen.age, np.fmax(seen.age, seen.upper)]))
    pending_ages = log_age(np.column_stack([pending.age, pending.upper, nodes]))
    # Few arrays, since each input of a graph adds to its compilation.
    data = {
        "lives": np.vstack(
            [np.bincount(which, lives.count), np.vstack([*spells, features.terms.T])[:, first]]
        ),
        "group_index": features.group[first].astype("int32"),
        "is_terminal": lives.terminal.astype(float),
        "seen": np.column_stack([which[seen.life], seen_ages, seen.candidates(lives.terminal)]),
        "pending": np.column_stack(
            [which[pending.life], pending.candidates(lives.terminal), log_weights, pending_ages]
        ),
    }
    return {name: np.ascontiguousarray(array) for name, array in data.items()}


@compiled
def total_log_likelihood(parameters: Any, data: Any) -> Any:
    """`level` is the intercept of each (group, cause), and `coefficient` is (cause, term)."""
    level, shape, coefficient, frailty = parameters
    lives, group, terminal, failures, pending = data
    causes, variance, terms = len(shape), frailty[0], lives[5:]
    # Without frailty, the lives after the last that has a failure take a shorter way.
    size = lives.shape[1] if variance else max(_reach(failures), _reach(pending))
    weight, log_entry, log_exit = lives[0, :size], lives[1, :size], lives[2, :size]
    seen, log_offset = lives[3, :size], lives[4, :size]
    # One allocation, which the allocator can hand straight back at the next call.
    work = np.empty((4 * causes + 3, size))
    log_rate, at_entry = work[:causes], work[causes : 2 * causes]
    at_exit, d_rate = work[2 * causes : 3 * causes], work[3 * causes : 4 * causes]
    by_exit, by_entry, scratch = work[4 * causes], work[4 * causes + 1], work[4 * causes + 2]
    truncated = any_above(log_entry, LOG_ZERO)

    for k in range(causes):
        rate = log_rate[k]
        for i in range(size):
            rate[i] = log_offset[i] + level[group[i], k]
        for j in range(len(terms)):
            add(rate, coefficient[k, j], terms[j])
        power_law(rate, shape[k], log_exit, at_exit[k], scratch)
        if truncated:
            power_law(rate, shape[k], log_entry, at_entry[k], scratch)
        else:
            at_entry[k, :] = 0.0

    # These two hold the exposures, and then the derivatives of the total with respect to them.
    by_exit[:] = 0.0
    by_entry[:] = 0.0
    for k in range(causes):
        add(by_exit, 1.0, at_exit[k])
        add(by_exit, terminal[k] - 1.0, at_entry[k])
        add(by_entry, terminal[k], at_entry[k])
    total, d_variance = _survival(variance, weight, seen, by_exit, by_entry)

    d_shape = np.zeros(causes)
    for k in range(causes):
        leaving, entering, slope = at_exit[k], at_entry[k], d_rate[k]
        source, sign = (by_entry, 1.0) if terminal[k] else (by_exit, -1.0)
        for i in range(size):
            leaving[i] *= by_exit[i]
            entering[i] *= sign * source[i]
            slope[i] = leaving[i] + entering[i]
        d_shape[k] = dot(leaving, log_exit) + dot(entering, log_entry)

    total += _failures(log_rate, shape, weight, failures, d_rate, d_shape)
    for p in range(len(pending)):
        row, ages = pending[p], 1 + causes + _NODES
        i, interval = int(row[0]), (row[ages:], row[1 + causes : ages], row[1 : 1 + causes])
        life = (log_entry[i], seen[i], weight[i], interval)
        value, slope_v = _pending(log_rate, i, shape, variance, terminal, life, d_rate, d_shape)
        total += value
        d_variance += slope_v

    d_level, d_coefficient = np.zeros(level.shape), np.zeros(coefficient.shape)
    for k in range(causes):
        if len(level) == 1:
            d_level[0, k] = total_of(d_rate[k])
        else:
            for i in range(size):
                d_level[group[i], k] += d_rate[k, i]
        for j in range(len(terms)):
            d_coefficient[k, j] = dot(d_rate[k], terms[j])
    for start in range(size, lives.shape[1], _CHUNK):
        total += _spared(parameters, lives, group, start, d_level, d_shape, d_coefficient)
    return total, (d_level, d_shape, d_coefficient, np.full(1, d_variance))


@plain
def _reach(rows: Any) -> int:
    size = 0
    for row in range(len(rows)):
        size = max(size, int(rows[row, 0]) + 1)
    return size


@vectorised
def _spared(
    parameters: Any, lives: Any, group: Any, start: int, d_level: Any, d_shape: Any, d_terms: Any
) -> float:
    """Minus the exposure of a chunk of lives with no failure and no frailty. It adds the slopes."""
    level, shape, coefficient, _ = parameters
    stop = min(start + _CHUNK, lives.shape[1])
    weight, log_offset, own = lives[0, start:stop], lives[4, start:stop], group[start:stop]
    work, total = np.empty((3, stop - start)), 0.0
    rate, rise, scratch = work[0], work[1], work[2]
    for k in range(len(shape)):
        if len(level) == 1:
            only = level[0, k]
            for i in range(len(rate)):
                rate[i] = log_offset[i] + only
        else:
            for i in range(len(rate)):
                rate[i] = log_offset[i] + level[own[i], k]
        for j in range(coefficient.shape[1]):
            add(rate, coefficient[k, j], lives[5 + j, start:stop])
        # The hazard up to the age at exit counts against a life, and that up to entry for it.
        for row, sign in ((2, -1.0), (1, 1.0)):
            log_ages = lives[row, start:stop]
            if not any_above(log_ages, LOG_ZERO):
                continue
            power_law(rate, shape[k], log_ages, rise, scratch)
            for i in range(len(rise)):
                rise[i] *= sign * weight[i]
            whole = total_of(rise)
            total += whole
            d_shape[k] += dot(rise, log_ages)
            for j in range(coefficient.shape[1]):
                d_terms[k, j] += dot(rise, lives[5 + j, start:stop])
            if len(level) == 1:
                d_level[0, k] += whole
            else:
                for i in range(len(rise)):
                    d_level[own[i], k] += rise[i]
    return total


@plain
def _log_none(variance: float, exposure: float, seen: float) -> tuple[float, float, float]:
    """G, and its derivatives with respect to the exposure and the variance."""
    x = variance * exposure
    if x < 1e-3:
        # Series for log(1 + x) / x and its slope, which otherwise lose every digit near zero.
        ratio = 1 - x * (1 / 2 - x * (1 / 3 - x * (1 / 4 - x / 5)))
        bend = 1 / 2 - x * (2 / 3 - x * (3 / 4 - x * 4 / 5))
    else:
        ratio = np.log1p(x) / x
        bend = (ratio - 1 / (1 + x)) / x
    gain, shrink = 1 + variance * seen, 1 / (1 + x)
    return -gain * exposure * ratio, -gain * shrink, exposure * (exposure * bend - seen * shrink)


@plain
def _survival(variance: float, weight: Any, seen: Any, by_exit: Any, by_entry: Any) -> Any:
    if variance == 0:
        total = dot(weight, by_entry) - dot(weight, by_exit)
        for i in range(len(weight)):
            by_exit[i], by_entry[i] = -weight[i], weight[i]
        return total, 0.0
    total = d_variance = 0.0
    for i in range(len(weight)):
        value, slope, slope_v = _log_none(variance, by_exit[i], seen[i])
        before, slope_before, before_v = 0.0, -1.0, 0.0
        if by_entry[i] > 0:
            before, slope_before, before_v = _log_none(variance, by_entry[i], 0.0)
        for j in range(1, int(seen[i])):
            value += np.log1p(j * variance)
            slope_v += j / (1 + j * variance)
        total += weight[i] * (value - before)
        d_variance += weight[i] * (slope_v - before_v)
        by_exit[i], by_entry[i] = weight[i] * slope, -weight[i] * slope_before
    return total, d_variance


@plain
def _failures(
    log_rate: Any,
    shape: Any,
    weight: Any,
    failures: Any,
    d_rate: Any,
    d_shape: Any,
) -> float:
    """The log hazard of each failure, or its log cumulative hazard over an interval."""
    causes, total = len(shape), 0.0
    terms, slopes = np.empty(causes), np.empty(causes)
    log_shape = np.empty(causes)
    for k in range(causes):
        log_shape[k] = np.log(shape[k])
    candidates = failures[:, 3:]
    for e in range(len(failures)):
        i, lower, upper = int(failures[e, 0]), failures[e, 1], failures[e, 2]
        top, best, count = -np.inf, 0, 0
        for k in range(causes):
            if not candidates[e, k]:
                continue
            if upper == lower:
                terms[k] = log_rate[k, i] + log_shape[k] + (shape[k] - 1) * lower
                slopes[k] = 1 / shape[k] + lower
            else:
                rest = -np.expm1(shape[k] * (lower - upper))
                terms[k] = log_rate[k, i] + shape[k] * upper + np.log(rest)
                slopes[k] = upper + (upper - lower) * (1 - rest) / rest
            count += 1
            if terms[k] > top:
                top, best = terms[k], k
        if count == 1:
            d_rate[best, i] += weight[i]
            d_shape[best] += weight[i] * slopes[best]
            total += weight[i] * top
            continue
        whole = 0.0
        for k in range(causes):
            terms[k] = np.exp(terms[k] - top) if candidates[e, k] else 0.0
            whole += terms[k]
        total += weight[i] * (top + np.log(whole))
        for k in range(causes):
            if candidates[e, k]:
                d_rate[k, i] += weight[i] * terms[k] / whole
                d_shape[k] += weight[i] * terms[k] / whole * slopes[k]
    return total


@plain
def _pending(
    log_rate: Any,
    i: int,
    shape: Any,
    variance: float,
    terminal: Any,
    life: Any,
    d_rate: Any,
    d_shape: Any,
) -> tuple[float, float]:
    """A terminal failure in an interval: log P(any failure) + log (its causes' share of that).

    The ages are the interval's two ends, and then the nodes for the share.
    """
    log_entry, seen, weight, (log_ages, log_weights, candidates) = life
    causes = len(shape)
    points = 2 if total_of(candidates) == causes else len(log_ages)
    work = np.zeros((causes + 7, points))
    value, by_exposure, by_variance, pull = work[0], work[1], work[2], work[3]
    some, every, mass, cumulative = work[4], work[5], work[6], work[7:]
    unseen = np.empty(causes)
    for k in range(causes):
        unseen[k] = (1 - terminal[k]) * np.exp(log_rate[k, i] + shape[k] * log_entry)
    for q in range(points):
        exposure = -total_of(unseen)
        for k in range(causes):
            cumulative[k, q] = np.exp(log_rate[k, i] + shape[k] * log_ages[q])
            exposure += cumulative[k, q]
            some[q] += candidates[k] * shape[k] * cumulative[k, q]
            every[q] += shape[k] * cumulative[k, q]
        value[q], by_exposure[q], by_variance[q] = _log_none(variance, exposure, seen + (q > 1))

    # `pull` is the derivative of the result with respect to each `value`.
    failing = -np.expm1(value[1] - value[0])
    total = np.log(failing)
    pull[0], pull[1] = (1 - failing) / failing, -(1 - failing) / failing
    sum_some = sum_every = 1.0
    if points > 2:
        for q in range(2, points):
            mass[q] = np.exp(log_weights[q - 2] + value[q] - value[2])
        sum_some, sum_every = dot(mass, some), dot(mass, every)
        total += np.log(sum_some / sum_every)
        for q in range(2, points):
            pull[q] = mass[q] * (some[q] / sum_some - every[q] / sum_every)
    for k in range(causes):
        for q in range(points):
            direct = mass[q] * (candidates[k] / sum_some - 1 / sum_every) * cumulative[k, q]
            through = weight * pull[q] * by_exposure[q]
            slope = through * cumulative[k, q] + weight * direct * shape[k]
            d_rate[k, i] += slope - through * unseen[k]
            d_shape[k] += slope * log_ages[q] + weight * direct - through * unseen[k] * log_entry
    return weight * total, weight * dot(pull, by_variance)

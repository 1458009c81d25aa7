"""The model beside the Aalen-Johansen and mean cumulative function estimates."""

from __future__ import annotations

import dataclasses

import numpy as np
import pandas as pd

from wearout.data.errors import InputError
from wearout.models.draws import Draws, blocks
from wearout.models.hazards.lives import UNKNOWN, Hazards, Lives

STEPS = 100


def compare_curves(draws: Draws, lives: Lives, causes: pd.Index, from_age: float) -> pd.DataFrame:
    lives = _at_midpoints(lives)
    youngest, oldest = max(from_age, lives.entry.min()), lives.exit.max()
    if youngest >= oldest:
        raise InputError(f"No asset was under watch beyond the age of {youngest:g}.")
    ages = np.linspace(youngest, oldest, STEPS + 1)
    modelled = _combine(_mean_hazard(draws, lives, ages), lives.terminal, continuous=True)
    times, jumps = _nelson_aalen(lives, youngest)
    steps = _combine(jumps, lives.terminal, continuous=False)
    low, high = np.quantile(modelled, [0.05, 0.95], axis=0)
    columns = {
        "kind": np.where(lives.terminal, "incidence", "mean_count"),
        "at_risk": _at_risk(lives, np.maximum(ages, youngest + 1e-9))[:, None],
        "observed": steps[np.append(0, np.searchsorted(times, ages[1:], side="right"))],
        "model": modelled.mean(axis=0),
        "model_q05": low,
        "model_q95": high,
    }
    index = pd.MultiIndex.from_product([causes, ages], names=["cause", "age"])
    flat = {name: np.broadcast_to(values, low.shape).T.ravel() for name, values in columns.items()}
    return pd.DataFrame(flat, index)


def _at_midpoints(lives: Lives) -> Lives:
    failures = lives.failures
    age = np.fmax(failures.age, (failures.age + failures.upper) / 2)
    exit_age = lives.exit.copy()
    np.maximum.at(exit_age, failures.life, age)
    dated = dataclasses.replace(failures, age=age, upper=np.full(len(age), np.nan))
    return dataclasses.replace(lives, exit=exit_age, failures=dated)


def _at_risk(lives: Lives, ages: np.ndarray) -> np.ndarray:
    """How many assets have entry < age ≤ exit."""

    def below(values: np.ndarray) -> np.ndarray:
        order = np.argsort(values)
        return np.append(0, np.cumsum(lives.count[order]))[np.searchsorted(values[order], ages)]

    return below(lives.entry) - below(lives.exit)


def _nelson_aalen(lives: Lives, youngest: float) -> tuple[np.ndarray, np.ndarray]:
    """The ages of failure, and each cause's jump in cumulative hazard there: (age, cause).

    A failure of unknown cause is shared out in proportion to those of known cause.
    """
    failures = lives.failures
    weight, candidates = lives.count[failures.life], failures.candidates(lives.terminal)
    share = candidates * ((weight * (failures.cause != UNKNOWN)) @ candidates + 1e-9)
    share *= (weight / share.sum(axis=1))[:, None]
    watched = failures.age > np.maximum(youngest, lives.entry[failures.life])
    times, which = np.unique(failures.age[watched], return_inverse=True)
    counts = np.zeros((len(times), len(lives.terminal)))
    np.add.at(counts, which, share[watched])
    return times, counts / _at_risk(lives, times)[:, None]


def _mean_hazard(draws: Draws, lives: Lives, ages: np.ndarray) -> np.ndarray:
    """Each step's rise in hazard, averaged over the time spent at risk in it: (draw, step, cause).

    Each asset's frailty is the one expected from its history at the start of the step.
    """
    rise = np.zeros((draws.size, len(ages) - 1, len(lives.terminal)))
    time = np.zeros(len(ages) - 1)
    for part in blocks(len(lives), draws.size * len(lives.terminal)):
        some = lives.take(np.arange(part.start, part.stop))
        hazards = Hazards.of(draws, some.features)
        unseen = hazards.cumulative(some.entry) @ ~some.terminal
        for j in range(len(time)):
            start, stop = np.maximum(some.entry, ages[j]), np.minimum(some.exit, ages[j + 1])
            at = np.flatnonzero(stop > start)
            own = hazards.take(at)
            before, after = own.cumulative(start[at]), own.cumulative(stop[at])
            earlier = some.failures.life[some.failures.age <= ages[j]]
            seen = np.bincount(earlier, minlength=len(some))[at]
            frailty = (1 + own.variance * seen) / (
                1 + own.variance * (before.sum(-1) - unseen[:, at])
            )
            rise[:, j] += np.einsum("sa,sak->sk", frailty * some.count[at], after - before)
            time[j] += some.count[at] @ (stop - start)[at]
    return rise * (np.diff(ages) / np.where(time > 0, time, np.inf))[:, None]


def _combine(rise: np.ndarray, terminal: np.ndarray, *, continuous: bool) -> np.ndarray:
    """From rises in hazard (..., step, cause) to incidence or mean count, starting from zero."""
    ending = (rise * terminal).sum(axis=-1, keepdims=True)
    lost = -np.expm1(-ending) if continuous else np.minimum(ending, 1)
    left = np.cumprod(1 - lost, axis=-2)
    before = np.concatenate([np.ones_like(left[..., :1, :]), left[..., :-1, :]], axis=-2)
    gain = np.where(terminal, rise * before * lost / np.maximum(ending, 1e-300), rise)
    start = np.zeros((*gain.shape[:-2], 1, len(terminal)))
    return np.concatenate([start, np.cumsum(gain, axis=-2)], axis=-2)

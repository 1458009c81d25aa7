"""The records as arrays, and the hazards that a block of draws gives them."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from wearout.data.labels import positions
from wearout.models.draws import Draws

#: The cause of a failure that could be any terminal cause, or any recurrent one.
UNKNOWN = -1


@dataclass(frozen=True)
class Features:
    """What sets the level of each asset's hazards. `group` is 0 where there are no groups."""

    terms: np.ndarray
    log_offset: np.ndarray
    group: np.ndarray

    def take(self, index: np.ndarray) -> Features:
        return Features(self.terms[index], self.log_offset[index], self.group[index])


@dataclass(frozen=True)
class Failures:
    """Failures in order of `life`. One with an `upper` age happened in (`age`, `upper`]."""

    life: np.ndarray
    age: np.ndarray
    upper: np.ndarray
    cause: np.ndarray
    terminal: np.ndarray

    def take(self, index: np.ndarray) -> Failures:
        return Failures(*(getattr(self, field.name)[index] for field in dataclasses.fields(self)))

    def candidates(self, terminal: np.ndarray) -> np.ndarray:
        """Which causes each could have had, given which are `terminal`: (failure, cause)."""
        known = self.cause[:, None] == np.arange(len(terminal))
        return np.where(self.cause[:, None] == UNKNOWN, terminal == self.terminal[:, None], known)


@dataclass(frozen=True)
class Lives:
    """Each asset's spell under watch, from age `entry` to age `exit`, and its failures.

    `terminal` is by cause. A terminal failure of unknown age comes after `exit`.
    """

    features: Features
    entry: np.ndarray
    exit: np.ndarray
    count: np.ndarray
    failures: Failures
    terminal: np.ndarray

    @classmethod
    def of(
        cls, records: pd.DataFrame, features: Features, causes: pd.Index, terminal: np.ndarray
    ) -> Lives:
        """From tidy records, and the features of their assets in order."""
        life = pd.factorize(records["asset"])[0]
        first = np.flatnonzero(np.diff(life, prepend=-1))
        entry, age, upper, count, ends = (
            records[name].to_numpy() for name in ("entry", "age", "upper", "count", "terminal")
        )
        exit_age = np.maximum.reduceat(np.where(ends, age, np.fmax(age, upper)), first)
        codes, names = pd.factorize(records["cause"])
        cause = np.append(positions(causes, names, what="cause"), UNKNOWN)[codes]
        for kind in (True, False):
            if (terminal == kind).sum() == 1:
                cause[(cause == UNKNOWN) & (ends == kind)] = np.argmax(terminal == kind)
        rows = Failures(life, np.where(ends, exit_age[life], age), upper, cause, ends)
        failures = rows.take(records["failed"].to_numpy())
        return cls(features, entry[first], exit_age, count[first], failures, terminal)

    def __len__(self) -> int:
        return len(self.entry)

    def take(self, index: np.ndarray) -> Lives:
        """The lives at some positions."""
        first, stop = (
            np.searchsorted(self.failures.life, index, side) for side in ("left", "right")
        )
        life = np.repeat(np.arange(len(index)), stop - first)
        rows = np.arange(len(life)) + (stop - np.cumsum(stop - first))[life]
        failures = dataclasses.replace(self.failures.take(rows), life=life)
        spells = (self.entry[index], self.exit[index], self.count[index])
        return Lives(self.features.take(index), *spells, failures, self.terminal)

    @cached_property
    def pending(self) -> np.ndarray:
        """Which failures are terminal and of unknown age, and so fall after their life's `exit`."""
        return self.failures.terminal & ~np.isnan(self.failures.upper)

    @cached_property
    def seen(self) -> np.ndarray:
        """The number of each life's failures up to its `exit`."""
        return np.bincount(self.failures.life[~self.pending], minlength=len(self))

    @cached_property
    def ended(self) -> np.ndarray:
        return np.bincount(self.failures.life[self.failures.terminal], minlength=len(self)) > 0


@dataclass(frozen=True)
class Hazards:
    """Cumulative hazards exp(`log_rate`) age^`shape`, times a gamma frailty of mean 1.

    `log_rate` is (draw, asset, cause), `shape` is (draw, cause), and the frailty's `variance` is
    (draw, asset) or (draw, 1).
    """

    log_rate: np.ndarray
    shape: np.ndarray
    variance: np.ndarray

    @classmethod
    def of(cls, draws: Draws, features: Features) -> Hazards:
        log_rate = draws["intercept"][:, None] + features.log_offset[:, None]
        if "coefficient" in draws:
            log_rate = log_rate + features.terms @ draws["coefficient"].transpose(0, 2, 1)
        if "group_effect" in draws:
            log_rate = log_rate + draws["group_effect"][:, features.group]
        variance = draws.get("frailty_variance", np.zeros(draws.size))
        return cls(log_rate, draws["shape"], variance[:, None])

    def take(self, assets: np.ndarray | slice) -> Hazards:
        variance = np.broadcast_to(self.variance, self.log_rate.shape[:2])
        return Hazards(self.log_rate[:, assets], self.shape, variance[:, assets])

    def cumulative(self, age: np.ndarray) -> np.ndarray:
        """By cause, at ages that are (asset,) or (draw, asset)."""
        with np.errstate(divide="ignore"):
            exponent = self.log_rate + self.shape[:, None] * np.log(age)[..., None]
        return np.exp(np.minimum(exponent, 600.0))

    def given(self, exposure: np.ndarray, failures: np.ndarray | int = 0) -> Hazards:
        """After a number of `failures` over a cumulative hazard of `exposure`: still gamma."""
        if not self.variance.any():
            return self
        gain = 1 + self.variance * failures
        mean = np.log(gain) - np.log1p(self.variance * exposure)
        return Hazards(self.log_rate + mean[..., None], self.shape, self.variance / gain)

    def log_none(self, exposure: np.ndarray, failures: np.ndarray | int = 0) -> np.ndarray:
        """The log chance of no failure over `exposure`: −(1/variance) log(1 + variance exposure).

        With `failures`, the power is 1/variance + failures, as in the density of that many.
        """
        if not self.variance.any():
            return -exposure
        variance = np.maximum(self.variance, 1e-100)
        return -(1 / variance + failures) * np.log1p(variance * exposure)

    def log_rising(self, failures: np.ndarray) -> np.ndarray:
        """The log of the frailty's moment of order `failures`: Σ log(1 + j variance), j < that."""
        total = np.zeros(np.broadcast_shapes(self.variance.shape, failures.shape))
        for j in range(1, int(failures.max(initial=0)) if self.variance.any() else 0):
            total += (failures > j) * np.log1p(j * self.variance)
        return total

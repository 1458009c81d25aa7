"""Rules that say, step by step, whether to inspect an asset and whether to repair it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, fields
from typing import ClassVar

import numpy as np

from wearout.data.amounts import check_count, check_number
from wearout.data.errors import InputError
from wearout.decision.policy_value import reading_value
from wearout.decision.policy_watch import Watch, chance_beyond


@dataclass(frozen=True)
class Policy:
    """At each step `inspects` is asked, then the readings are taken, then `repairs` is asked.

    Each is given the rows still in service, and returns true or false for each.
    """

    #: The settings that tuning may change, each with the first factor by which it tries.
    tunable: ClassVar[Mapping[str, float]] = {}

    def inspects(self, watch: Watch, rows: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def repairs(self, watch: Watch, rows: np.ndarray, readings: np.ndarray) -> np.ndarray:
        """`readings` are of room, and NaN where none was taken at this step."""
        raise NotImplementedError

    def __str__(self) -> str:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        settings = (f"{name}={value:.3g}" for name, value in values.items() if value is not None)
        return f"{type(self).__name__}({', '.join(settings)})"


def _within_margin(
    margin: float, watch: Watch, rows: np.ndarray, readings: np.ndarray
) -> np.ndarray:
    """By this step's reading; and at the start, where there is none, by the records so far."""
    if watch.step == 0:
        readings = np.where(np.isnan(readings), watch.mean[rows, 0], readings)
    return readings < margin


@dataclass(frozen=True)
class FixedInterval(Policy):
    """Inspect `years` after the last reading. Repair on one within `margin` mm of the limit."""

    years: float
    _: KW_ONLY
    margin: float

    tunable: ClassVar = {"years": 2.0, "margin": 2.0}

    def __post_init__(self) -> None:
        check_number("years", self.years, positive=True)
        check_number("margin", self.margin, minimum=0)

    def inspects(self, watch: Watch, rows: np.ndarray) -> np.ndarray:
        nearest_step = self.years - watch.outlook.times[1] / 2
        return watch.now - watch.last_seen[rows] >= nearest_step

    def repairs(self, watch: Watch, rows: np.ndarray, readings: np.ndarray) -> np.ndarray:
        return _within_margin(self.margin, watch, rows, readings)


@dataclass(frozen=True)
class _Threshold(Policy):
    threshold: float
    _: KW_ONLY
    margin: float
    stop_after: int | None = None

    def __post_init__(self) -> None:
        check_number("threshold", self.threshold, positive=True)
        check_number("margin", self.margin, minimum=0)
        if self.stop_after is not None:
            check_count("stop_after", self.stop_after)

    def _passed(self, watch: Watch, rows: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _stopped(self, watch: Watch, rows: np.ndarray) -> np.ndarray:
        return watch.streak[rows] >= (self.stop_after or np.inf)

    def inspects(self, watch: Watch, rows: np.ndarray) -> np.ndarray:
        return self._passed(watch, rows) & ~self._stopped(watch, rows)

    def repairs(self, watch: Watch, rows: np.ndarray, readings: np.ndarray) -> np.ndarray:
        booked = self._stopped(watch, rows) & (watch.mean[rows, watch.step + 1] < self.margin)
        return booked | _within_margin(self.margin, watch, rows, readings)


@dataclass(frozen=True)
class RiskThreshold(_Threshold):
    """Inspect when the chance of being past the limit at the next step is above `threshold`.

    Repair on a reading within `margin` mm of the limit. After `stop_after` inspections running,
    make no more, and repair just before the wall is expected to come within the margin.
    """

    tunable: ClassVar = {"threshold": 5.0, "margin": 2.0}

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.threshold >= 1:
            raise InputError(f"`threshold` is a probability below 1, not {self.threshold:g}.")

    def _passed(self, watch: Watch, rows: np.ndarray) -> np.ndarray:
        return watch.risk(rows) > self.threshold


@dataclass(frozen=True)
class ValueThreshold(_Threshold):
    """Inspect when `normal_evsi`, for the wall at the next step, is above `threshold`, a cost.

    `margin` and `stop_after` are as for `RiskThreshold`. A wall that is nearly sure to fail has
    little to reveal, so this policy can stop looking just when it matters.
    """

    tunable: ClassVar = {"threshold": 3.0, "margin": 2.0}

    def _passed(self, watch: Watch, rows: np.ndarray) -> np.ndarray:
        terms, ahead = watch.outlook, watch.step + 1
        passed = watch.risk(rows) * terms.failure[watch.asset[rows]] > self.threshold
        rows, asset = rows[passed], watch.asset[rows[passed]]
        belief = watch.mean[rows, ahead], watch.variance[rows, ahead], terms.noise[asset]
        value = reading_value(*belief, terms.repair[asset], terms.failure[asset])
        passed[passed] = value > self.threshold
        return passed


#: The results over which `LookAhead` averages, in standard deviations, and their weights.
_SCORES = np.linspace(-4, 4, 17)
_WEIGHTS = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()
#: Monitoring is reckoned to take this many readings, and to repair this many errors from the limit.
_SERIES, _BUFFER = 4, 2


@dataclass(frozen=True, kw_only=True)
class LookAhead(Policy):
    """Wait while that is safe; then inspect or repair, whichever the whole horizon favours.

    Waiting is safe while the next step's expected cost of failure is below `tolerance` times the
    price of an inspection. After that, the cost to beat is that of the best date for a repair, or
    of never repairing. Inspect if one reading, or monitoring from now on, would cut that cost by
    `hurdle` times its price. Repair when the best date is now, and reading at the next step would
    not do better. All of this rests on the belief and the costs, so there is no margin to choose.
    """

    tolerance: float = 0.1
    hurdle: float = 1.0

    tunable: ClassVar = {"tolerance": 3.0, "hurdle": 2.0}

    def __post_init__(self) -> None:
        check_number("tolerance", self.tolerance, positive=True)
        check_number("hurdle", self.hurdle, positive=True)

    def _unsafe(self, watch: Watch, rows: np.ndarray) -> np.ndarray:
        terms, asset = watch.outlook, watch.asset[rows]
        # Inspections that are nearly free should not be made at every step from the first.
        stake = np.clip(terms.price[asset], terms.repair[asset] / 1000, terms.repair[asset])
        return watch.risk(rows) * terms.failure[asset] > self.tolerance * stake

    def _pays(self, watch: Watch, rows: np.ndarray, step: int, cost: np.ndarray) -> np.ndarray:
        """Whether reading at `step`, once or from then on, is expected to improve on `cost`."""
        terms, dates = watch.outlook, _dates(watch, step)
        price = self.hurdle * terms.price[watch.asset[rows]] * terms.discount[step]
        pays = cost - _monitored(watch, rows, dates) > _SERIES * price
        open_ = ~pays & (cost > price)
        rows = rows[open_]
        loading = watch.loading(rows, step)[:, dates - step]
        mean = watch.mean[rows[:, None], dates] + _SCORES[:, None, None] * loading
        variance = watch.variance[rows[:, None], dates] - loading**2
        after = _WEIGHTS @ _repair_costs(watch, rows, dates, mean, variance).min(axis=-1)
        pays[open_] = cost[open_] - after > price[open_]
        return pays

    def inspects(self, watch: Watch, rows: np.ndarray) -> np.ndarray:
        chosen = self._unsafe(watch, rows)
        rows = rows[chosen]
        chosen[chosen] = self._pays(watch, rows, watch.step, _unaided(watch, rows).min(axis=-1))
        return chosen

    def repairs(self, watch: Watch, rows: np.ndarray, readings: np.ndarray) -> np.ndarray:
        chosen = self._unsafe(watch, rows)
        costs = _unaided(watch, rows[chosen])
        now = costs[:, 0] < costs[:, 1:].min(axis=-1)
        chosen[chosen] = now
        chosen[chosen] = ~self._pays(watch, rows[chosen], watch.step + 1, costs[now, 0])
        return chosen


def _dates(watch: Watch, step: int) -> np.ndarray:
    """Steps from `step` to the horizon, ever further apart."""
    left = len(watch.outlook.times) - 1 - step
    offsets = np.r_[0, 1, 2, np.round(left * np.linspace(0, 1, 10) ** 2)].astype(int)
    return step + np.unique(np.minimum(offsets, left))


def _unaided(watch: Watch, rows: np.ndarray) -> np.ndarray:
    dates = _dates(watch, watch.step)
    belief = watch.mean[rows[:, None], dates], watch.variance[rows[:, None], dates]
    return _repair_costs(watch, rows, dates, *belief)


def _monitored(watch: Watch, rows: np.ndarray, dates: np.ndarray) -> np.ndarray:
    """Roughly, the cost if readings from the first of `dates` on catch the wall in time."""
    terms, asset = watch.outlook, watch.asset[rows]
    mean, variance = watch.mean[rows[:, None], dates], watch.variance[rows[:, None], dates]
    buffer = _BUFFER * np.sqrt(terms.noise[asset, None])
    repaired, failed = (chance_beyond(room, variance) for room in (mean - buffer, mean))
    discount = terms.discount[dates]
    cost = terms.repair[asset] * (np.diff(repaired, prepend=0.0) @ discount)
    cost += terms.unused[asset] * np.trapezoid((repaired - failed) * discount, terms.times[dates])
    return cost + (dates[0] > watch.step) * terms.failure[asset] * failed[:, 0] * discount[0]


def _repair_costs(
    watch: Watch, rows: np.ndarray, dates: np.ndarray, mean: np.ndarray, variance: np.ndarray
) -> np.ndarray:
    """The expected cost of a repair on each date, and last of none: (..., row, date)."""
    terms, asset = watch.outlook, watch.asset[rows, None]
    failed = chance_beyond(mean, variance)
    failed[..., dates == watch.step] = 0.0
    failed = np.maximum.accumulate(failed, axis=-1)
    discount = terms.discount[dates]
    costs = terms.failure[asset] * (np.diff(failed, prepend=0.0) * discount).cumsum(axis=-1)
    sound = 1 - failed
    lived = (sound[..., 1:] + sound[..., :-1]) / 2 * np.diff(terms.times[dates])
    unused = lived[..., ::-1].cumsum(axis=-1)[..., ::-1]
    repair = terms.repair[asset] * sound[..., :-1] + terms.unused[asset] * unused
    costs[..., :-1] += discount[:-1] * repair
    return costs

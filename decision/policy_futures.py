"""Simulated futures of corroding assets, and one policy played through them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from wearout.data.amounts import Amount, by_asset, check_amount, check_number
from wearout.data.columns import Columns
from wearout.data.errors import InputError
from wearout.data.labels import find, positions
from wearout.decision.policies import Policy
from wearout.decision.policy_watch import Outlook, Watch
from wearout.decision.repair import RepairDecision
from wearout.inference.fit import Fit
from wearout.models.corrosion.base import Corrosion
from wearout.models.corrosion.inspection import Inspection
from wearout.models.draws import Draws

#: What is counted in each future.
MEASURES = ("inspections", "repairs", "failures", "unused_years", "cost")
#: How many forecast paths give each belief its mean and covariance.
BELIEF_PATHS = 2000
MAX_STEPS, MAX_HELD = 600, 12_000_000


@dataclass(frozen=True)
class Futures:
    """For some assets: the true room, and what a reading would say, as (time, asset × copy).

    A reading is NaN where the tool would miss the defect.
    """

    outlook: Outlook
    truth: np.ndarray
    readings: np.ndarray

    @cached_property
    def ends(self) -> np.ndarray:
        """When each would fail if left. One already past its limit has a step to go."""
        beyond = self.truth[1:] <= 0
        return 1 + np.where(beyond.any(axis=0), beyond.argmax(axis=0), len(beyond))

    def play(self, policy: Policy) -> np.ndarray:
        """The `MEASURES`, as (measure, asset, copy). A repair or a failure ends an asset's part."""
        terms, count = self.outlook, len(self.outlook.mean)
        watch, last = Watch(terms, len(self.ends) // count), len(terms.times) - 1
        inspections, repairs, failures, unused, cost = tally = np.zeros((5, len(self.ends)))
        rows, asset = np.arange(len(self.ends)), watch.asset
        for step in range(last):
            watch.step, readings = step, np.full(len(self.ends), np.nan)
            if len(seen := rows[policy.inspects(watch, rows)]):
                inspections[seen] += 1
                cost[seen] += terms.discount[step] * terms.price[asset[seen]]
                readings[seen] = self.readings[step, seen]
                watch.visit(seen)
                seen = seen[~np.isnan(readings[seen])]
                watch.learn(seen, readings[seen])
            mend = policy.repairs(watch, rows, readings[rows])
            mended, rows = rows[mend], rows[~mend]
            repairs[mended] = 1
            unused[mended] = terms.times[np.minimum(self.ends[mended], last)] - watch.now
            spent = terms.repair[asset[mended]] + terms.unused[asset[mended]] * unused[mended]
            cost[mended] += terms.discount[step] * spent
            fails = self.ends[rows] == step + 1
            failed, rows = rows[fails], rows[~fails]
            failures[failed] = 1
            cost[failed] += terms.discount[step + 1] * terms.failure[asset[failed]]
        return tally.reshape(len(MEASURES), count, -1)


@dataclass(frozen=True, eq=False)
class Setting:
    """All of a simulation but the policies. `new` is a table of assets outside the fit."""

    fit: Fit
    decision: RepairDecision
    inspection: Inspection
    step: float
    unused_life_cost: Amount
    new: pd.DataFrame | None
    seed: int

    def __post_init__(self) -> None:
        decision, inspection = self.decision, self.inspection
        if not isinstance(self.fit, Fit) or not isinstance(self.fit.model, Corrosion):
            raise InputError(
                "A policy needs a fit of CorrosionRates, RateCurve or CorrodingSystem."
            )
        if "probe_sd" in self.fit.draws and self.fit.draws["probe_sd"].any():
            raise InputError("A policy reads the true wall, so it needs `probe_sd` fixed at 0.")
        if not isinstance(decision, RepairDecision) or decision.limit is None:
            raise InputError("A policy needs a RepairDecision with a `limit`.")
        for name in ("alternatives", "max_repairs", "max_p_failure"):
            if getattr(decision, name) not in (None, {}):
                raise InputError(f"A policy cannot follow the decision's `{name}`. Leave it out.")
        if not isinstance(inspection, Inspection):
            raise InputError(f"A policy needs an Inspection, not {inspection!r}.")
        if inspection.delay or inspection.date is not None:
            raise InputError("A policy chooses its own dates. Give no `delay` or `date`.")
        if inspection.detection is not None and self.model.measure != "depth":
            raise InputError("A `detection` curve needs readings of `depth`.")
        if self.new is not None and not isinstance(self.new, pd.DataFrame):
            raise InputError("`new` is a table of new assets. List old ones in the Inspection.")
        self.__dict__["unused_life_cost"] = check_amount(
            "unused_life_cost", self.unused_life_cost, minimum=0
        )
        steps = decision.years / check_number("step", self.step, positive=True)
        if not 1 <= round(steps) <= MAX_STEPS:
            raise InputError(
                f"{decision.years:g} years are {steps:.4g} steps of {self.step:.3g}, but a policy "
                f"takes 1 to {MAX_STEPS}. Change `step`, which is in years."
            )

    @property
    def model(self) -> Any:
        return self.fit.model

    @property
    def start(self) -> float:
        return self.decision.start_year(self.model)

    @cached_property
    def times(self) -> np.ndarray:
        """Even steps, as near to `step` as ends them on the horizon."""
        return np.linspace(0, self.decision.years, round(self.decision.years / self.step) + 1)

    @cached_property
    def last_seen(self) -> pd.Series:
        """By asset in play, the year of its last reading, or else of its installation."""
        model = self.model if self.new is None else self.model._others(self.new)
        seen = pd.Series(model.last_seen(), model.assets)
        if self.inspection.assets is None:
            return seen
        if not self.inspection.assets:
            raise InputError("The inspection lists no assets.")
        return seen.iloc[np.unique(positions(seen.index, self.inspection.assets))]

    @property
    def assets(self) -> pd.Index:
        return self.last_seen.index

    def _limits(self, assets: pd.Index) -> np.ndarray:
        assert self.decision.limit is not None
        limit = self.decision.limit.critical_size(assets, self.model.measure)
        if limit.spread.any():
            raise InputError(
                "A policy needs a limit that is known. Give the pressure and strength as numbers."
            )
        return limit.size[np.arange(len(assets)), limit.weight.argmax(axis=1)]

    def _room(self, assets: pd.Index, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        """A path under each draw: (asset, draw, time)."""
        measure, chosen = self.model.measure, assets
        if self.new is not None:
            column = self.model.spec["layout"]["asset"]
            chosen = self.new[find(assets, Columns(self.new).labels(column)) >= 0]
        forecast = self.model.forecast(
            draws, rng, years=self.times, start=self.start, assets=chosen
        )
        size = forecast[measure].values[:, positions(forecast["asset"].values, assets)]
        room = size.swapaxes(0, 1) - self._limits(assets)[:, None, None]
        return room if measure == "thickness" else -room

    def parts(self, copies: int) -> list[slice]:
        """The assets, in blocks small enough for `copies` futures of each."""
        size = MAX_HELD // (max(copies, BELIEF_PATHS) * len(self.times))
        if not size:
            raise InputError(f"`samples` can be at most {MAX_HELD // len(self.times):,} here.")
        return [slice(first, first + size) for first in range(0, len(self.assets), size)]

    def outlook(self, part: slice) -> Outlook:
        fit, decision, inspection = self.fit, self.decision, self.inspection
        assets, freedom = self.assets[part], self.model._freedom
        draws = fit.draws.take(np.arange(BELIEF_PATHS) * fit.draws.size // BELIEF_PATHS)
        rng = np.random.default_rng([self.seed, 0, 1 + part.start])
        room = np.ascontiguousarray(self._room(assets, draws, rng))
        mean = room.mean(axis=1)
        room -= mean[:, None]
        noise = by_asset("noise_sd", inspection.noise_sd, assets) ** 2
        assert decision.repair_cost is not None
        return Outlook(
            times=self.times,
            discount=np.exp(-decision.discount_rate * self.times),
            mean=mean,
            covariance=room.mT @ room / (BELIEF_PATHS - 1),
            last_seen=self.last_seen.to_numpy()[part] - self.start,
            noise=noise * (freedom / (freedom - 2) if freedom else 1),
            price=by_asset("cost", inspection.cost, assets),
            repair=by_asset("repair_cost", decision.repair_cost, assets),
            failure=by_asset("failure_cost", decision.failure_cost, assets),
            unused=by_asset("unused_life_cost", self.unused_life_cost, assets),
        )

    def futures(self, part: slice, copies: int, stream: int) -> Futures:
        """Each `stream` has its own truths. A copy has one posterior draw for all the assets."""
        assets, freedom, posterior = self.assets[part], self.model._freedom, self.fit.draws
        chosen = np.random.default_rng([self.seed, stream]).integers(posterior.size, size=copies)
        rng = np.random.default_rng([self.seed, stream, 1 + part.start])
        room = self._room(assets, posterior.take(chosen), rng)
        error = rng.standard_t(freedom, room.shape) if freedom else rng.normal(size=room.shape)
        read = room + by_asset("noise_sd", self.inspection.noise_sd, assets)[:, None, None] * error
        if (detection := self.inspection.detection) is not None:
            depth = self._limits(assets)[:, None, None] - room
            read[rng.random(room.shape) > detection.probability(depth)] = np.nan
        return Futures(
            self.outlook(part), *(x.reshape(-1, len(self.times)).T for x in (room, read))
        )

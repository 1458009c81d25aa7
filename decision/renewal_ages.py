"""Discounted life-cycle cost against the age of renewal (after Shin, ch. 4).

For an asset renewed after t more years, let F(t) be the discounted cost of its failures until
then, a renewal included for a terminal one; B(t) its discounted chance of a terminal failure; and
L(t) its discounted chance of lasting. With renewal cost I, and V the cost of all that follows,

    cost(t) = F(t) + L(t) I + (B(t) + L(t)) V.

For a new asset whose successors are all renewed at the same age, cost is V itself, so that

    V(t) = (F(t) + L(t) I) / (1 − B(t) − L(t)).
"""

from __future__ import annotations

import html
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from wearout.data.amounts import check_number
from wearout.data.labels import positions
from wearout.models.draws import Draws, blocks
from wearout.models.hazards.accrual import accrue
from wearout.models.hazards.prospects import Prospects
from wearout.models.hazards.stock import Stock

#: Times of renewal, as multiples of 1 / discount rate. At the last, costs count for 2e-9.
_TIMES = np.append(0, np.geomspace(1e-3, 20, 96))
#: A renewal that saves less than this share of the cost of never renewing is not made.
_NEGLIGIBLE = 1e-6
_STENCIL = np.arange(-2, 3)
_TO_POLYNOMIAL = np.linalg.inv(np.vander(_STENCIL, increasing=True))


@dataclass(frozen=True)
class LifeCycle:
    """`renewal` is the cost by asset, and `failure` the whole cost of one by (asset, cause)."""

    draws: Draws
    stock: Stock
    successors: Stock
    renewal: np.ndarray
    failure: np.ndarray
    discount_rate: float

    @property
    def times(self) -> np.ndarray:
        return _TIMES / self.discount_rate

    def take(self, at: np.ndarray) -> LifeCycle:
        assets = (self.stock.take(at), self.successors.take(at), self.renewal[at], self.failure[at])
        return LifeCycle(self.draws, *assets, self.discount_rate)

    def parts(self) -> Iterator[tuple[np.ndarray, LifeCycle]]:
        """Blocks of assets of like age, which share some of the work."""
        order = np.argsort(self.stock.age, kind="stable")
        for part in blocks(len(order), 4 * self.draws.size * len(_TIMES)):
            yield order[part], self.take(order[part])

    def costs(self, times: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The cost of renewing at each time (draw, asset, time), and the best age of successors.

        `times`, which rise from 0, replace the usual ones; every asset is then a single renewal.
        """
        own, new = self.stock.prospects(self.draws), self.successors.prospects(self.draws)
        spent, carried = self._cycle(new, self.times)
        for_ever = spent / np.maximum(1 - carried, 1e-12)
        place = _lowest(for_ever.mean(axis=0), earliest=1)
        age = self.years(place)
        alike = (own.age == 0) & (own.hazards.log_rate == new.hazards.log_rate).all(axis=(0, 2))
        if times is None and alike.all():
            return for_ever, age
        spent, carried = self._cycle(own, self.times if times is None else times)
        spent += carried * _between(for_ever, place)[..., None]
        if times is None:
            spent[:, alike] = for_ever[:, alike]
        return spent, age

    def _cycle(self, assets: Prospects, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """F + L I, and B + L: each (draw, asset, time)."""
        terminal, marks = assets.terminal, np.arange(len(times))
        events = accrue(assets.hazards, assets.age, terminal, times, marks, self.discount_rate)
        lasting = np.exp(-self.discount_rate * times)
        carried = np.broadcast_to(lasting, (1, len(assets.age), len(times)))
        if terminal.any():
            lasting = lasting * assets.survival_by(times, terminal)
            carried = lasting + events[:, :, terminal].sum(axis=2)
        spent = np.einsum("sakt,ak->sat", events, self.failure)
        spent += lasting * self.renewal[:, None]
        return spent, carried

    def years(self, place: np.ndarray) -> np.ndarray:
        """The time at a fractional place among `times`. The last stands for never."""
        within = self.times[1] * (_TIMES[2] / _TIMES[1]) ** (place - 1)
        return np.select([place == 0, place == len(_TIMES) - 1], [0.0, np.inf], within)

    def table(self) -> pd.DataFrame:
        parts = [pd.DataFrame(some._best(), index=at) for at, some in self.parts()]
        return pd.concat(parts).sort_index().set_axis(self.stock.labels.rename("asset"))

    def _best(self) -> dict[str, np.ndarray]:
        costs, successor_age = self.costs()
        mean, age = costs.mean(axis=0), self.stock.age
        place = _lowest(mean)
        wait, own_best = self.years(place), self.years(_lowest(costs))
        at_best = _between(costs, place)
        low, high = np.quantile(own_best, [0.05, 0.95], axis=0, method="inverted_cdf")
        cheap, dear = np.quantile(at_best, [0.05, 0.95], axis=0)
        # For a new asset the curve renews every successor at once too, which has no finite cost.
        now = np.where(mean[:, 0] > 1e11 * self.renewal, np.inf, mean[:, 0])
        return {
            "age": age,
            "action": np.select([wait == 0, np.isinf(wait)], ["now", "never"], "later"),
            "renew_in": wait,
            "best_age": age + wait,
            "best_age_q05": age + low,
            "best_age_q95": age + high,
            "p_now": (own_best == 0).mean(axis=0),
            "p_never": np.isinf(own_best).mean(axis=0),
            "cost": at_best.mean(axis=0),
            "cost_q05": cheap,
            "cost_q95": dear,
            "cost_now": now,
            "cost_never": mean[:, -1],
            "successor_age": successor_age,
        }


@dataclass(frozen=True, repr=False, eq=False)
class Renewal:
    """The result of `optimal_renewal`. Costs are present values of everything from the start on.

    `table` has, by asset, the `action` ("now", "later" or "never"), `renew_in`, `best_age` and its
    `cost`. The 5% and 95% points, `p_now` and `p_never` describe the age that would be best if the
    parameters were known. `successor_age` is the best age for the assets that follow.
    """

    _table: pd.DataFrame
    warnings: tuple[str, ...]
    _cycle: LifeCycle = field(repr=False)

    @property
    def table(self) -> pd.DataFrame:
        return self._table.copy(deep=False)

    def curve(self, asset: Any) -> pd.DataFrame:
        """By age of renewal, one asset's expected `cost`, with its 5% and 95% points."""
        one = self._cycle.take(positions(self._table.index, [asset]))
        first = int(np.isinf(self._table["cost_now"].loc[one.stock.labels].iloc[0]))
        costs = one.costs()[0][:, 0, first:]
        low, high = np.quantile(costs, [0.05, 0.95], axis=0)
        ages = pd.Index(one.stock.age[0] + one.times[first:], name="age")
        return pd.DataFrame({"cost": costs.mean(axis=0), "q05": low, "q95": high}, ages)

    def compare(self) -> pd.DataFrame:
        """The assets as alternatives for one job, such as a pipe in each material, cheapest first.

        `total_cost` adds the first installation to `cost`. `p_cheapest` is the chance that it is
        the lowest.
        """
        totals = np.empty((self._cycle.draws.size, len(self._table)))
        for at, some in self._cycle.parts():
            costs = some.costs()[0]
            totals[:, at] = some.renewal + _between(costs, _lowest(costs.mean(axis=0)))
        wins = np.bincount(totals.argmin(axis=1), minlength=totals.shape[1]) / len(totals)
        table = self._table[["best_age", "cost"]].assign(
            total_cost=totals.mean(axis=0), p_cheapest=wins
        )
        return table.sort_values("total_cost", kind="stable")

    def programme(self, budget: float, *, years: float = 5.0) -> pd.DataFrame:
        """The assets that are due now, ranked, and those that the `budget` can renew.

        `saving` is what renewing now saves against the next budget, `years` from now, or against
        never if that is cheaper. Assets are `funded` in order of saving for each unit of cost,
        passing over any that does not fit. `spend` is the running total.
        """
        budget = check_number("budget", budget, minimum=0)
        times = check_number("years", years, positive=True) * np.linspace(0, 1, 17) ** 2
        due = np.flatnonzero(self._table["action"] == "now")
        cycle, table = self._cycle.take(due), self._table.iloc[due]
        later = np.empty(len(due))
        for at, some in cycle.parts():
            later[at] = some.costs(times)[0][..., -1].mean(axis=0)
        count = cycle.stock.lives.count
        saving = (np.minimum(later, table["cost_never"]) - table["cost_now"]) * count
        price = cycle.renewal * count
        table = table[["age", "p_now"]].assign(renewal_cost=price, saving=saving)
        table = table.assign(saving_per_cost=saving / price)
        table = table.sort_values("saving_per_cost", ascending=False, kind="stable")
        funded, spend = np.zeros(len(due), dtype=bool), 0.0
        for i, cost in enumerate(table["renewal_cost"]):
            funded[i] = spend + cost <= budget
            spend += cost * funded[i]
        return table.assign(funded=funded, spend=(table["renewal_cost"] * funded).cumsum())

    def _title(self) -> str:
        counts = self._table["action"].value_counts()
        parts = ", ".join(
            f"{counts.get(action, 0):,} {action}" for action in ("now", "later", "never")
        )
        return " ".join([f"Renewal: {parts}.", *self.warnings])

    def __repr__(self) -> str:
        return f"{self._title()}\n{self._table.to_string(max_rows=10, float_format='%.5g')}"

    def _repr_html_(self) -> str:
        table = self._table.to_html(max_rows=10, float_format="{:.5g}".format)
        return f"<p>{html.escape(self._title())}</p>{table}"


def _lowest(costs: np.ndarray, earliest: int = 0) -> np.ndarray:
    """The fractional place of the least cost along the last axis, from a quartic through five."""
    last = costs.shape[-1] - 1
    best = earliest + costs[..., earliest:].argmin(axis=-1)
    centre = np.clip(best, 3, last - 2)
    near = np.take_along_axis(costs, centre[..., None] + _STENCIL, axis=-1)
    _, a, b, c, d = np.moveaxis(near @ _TO_POLYNOMIAL.T, -1, 0)
    step = np.zeros(best.shape)
    for _ in range(3):
        slope = a + step * (2 * b + step * (3 * c + step * 4 * d))
        bend = 2 * b + step * (6 * c + step * 12 * d)
        step = np.clip(step - slope / np.where(bend > 0, bend, np.inf), -1, 1)
    least = np.take_along_axis(costs, best[..., None], axis=-1)[..., 0]
    never = least >= costs[..., -1] * (1 - _NEGLIGIBLE)
    return np.where(never, last, best + np.where(best == centre, step, 0.0))


def _between(costs: np.ndarray, place: np.ndarray) -> np.ndarray:
    """Costs (draw, asset, time) at a fractional place for each asset."""
    assets, nearest = np.arange(len(place)), np.rint(place).astype(int)
    centre = np.clip(nearest, 3, costs.shape[-1] - 3)
    weights = (place - centre)[:, None] ** np.arange(5) @ _TO_POLYNOMIAL
    smooth = (costs[:, assets[:, None], centre[:, None] + _STENCIL] * weights).sum(axis=-1)
    return np.where(place == nearest, costs[:, assets, nearest], smooth)

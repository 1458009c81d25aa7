"""Search among designs for the greatest value net of cost. `rehearsal` defines a design."""

from __future__ import annotations

import heapq
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from wearout.decision.rehearsal import Rehearsal

#: Swaps are tried among this many of the weakest assets in a design, and of the strongest outside.
SHORT_LIST = 6


@dataclass(frozen=True)
class Terms:
    """What a design costs and must obey. `prices` is (asset, technique), inf if not offered."""

    prices: np.ndarray
    setup_cost: float
    budget: float
    count: float
    required: np.ndarray

    def price(self, design: np.ndarray) -> np.ndarray:
        """By asset."""
        return np.where(design < 0, 0.0, self.prices[np.arange(len(design)), design])

    def cost(self, design: np.ndarray) -> float:
        return float(self.price(design).sum() + self.setup_cost * (design >= 0).any())

    def allow(self, design: np.ndarray) -> bool:
        cost, inspected = self.cost(design), design >= 0
        affordable = np.isfinite(cost) and cost <= self.budget * (1 + 1e-12)
        return bool(affordable and inspected.sum() <= self.count and inspected[self.required].all())

    def least(self) -> np.ndarray:
        """The cheapest design that holds the required assets."""
        return np.where(self.required, self.prices.argmin(axis=1), -1)

    def filled(self, order: np.ndarray, techniques: np.ndarray, count: float) -> np.ndarray:
        """`least`, with as many assets in `order` as the budget and `count` have room for."""
        design = self.least()
        room = self.budget * (1 + 1e-12) - self.setup_cost - self.price(design).sum()
        places = min(count, self.count) - self.required.sum()
        for asset in order:
            price = self.prices[asset, techniques[asset]]
            extra = price - (self.prices[asset, design[asset]] if design[asset] >= 0 else 0.0)
            if np.isfinite(price) and extra <= room and (places > 0 or design[asset] >= 0):
                room, places = room - extra, places - (design[asset] < 0)
                design[asset] = techniques[asset]
        return design


@dataclass(frozen=True)
class Found:
    """The best design; designs of growing spend; and what each asset adds, or would add, to it."""

    design: np.ndarray
    net_value: float
    path: list[np.ndarray]
    marginal: np.ndarray


def search(
    rehearsal: Rehearsal, terms: Terms, starts: list[np.ndarray], errors: np.ndarray
) -> Found:
    """Asset by asset where the options fit in memory, and otherwise many assets at a time.

    `errors` are the rehearsal's own, and are taken off the value of each design.
    """
    if rehearsal.separable and not rehearsal.in_memory:
        return _search_in_bulk(rehearsal, terms, starts)
    climber = _Climber(rehearsal, terms, errors)
    path = climber.grow(terms.least(), to_the_end=True)
    allowed = [design for design in path + starts if terms.allow(design)]
    # The best design that inspects something, since "nothing" is a peak whenever set-up costs.
    best = max((d for d in allowed if (d >= 0).any()), key=climber.net, default=terms.least())
    best = max([terms.least(), climber.climb(best)], key=climber.net)
    return Found(best, climber.net(best), path, climber.marginal(best))


def _changed(design: np.ndarray, asset: int, technique: int) -> np.ndarray:
    design = design.copy()
    design[asset] = technique
    return design


class _Climber:
    def __init__(self, rehearsal: Rehearsal, terms: Terms, errors: np.ndarray) -> None:
        self.rehearsal, self.terms, self.errors = rehearsal, terms, errors
        self.options = np.argwhere(np.isfinite(terms.prices)).tolist()
        self.values: dict[bytes, float] = {}

    def value(self, design: np.ndarray) -> float:
        key = design.astype(np.int16).tobytes()
        if key not in self.values:
            error = self.errors[design >= 0, design[design >= 0]].sum()
            self.values[key] = float(self.rehearsal.savings(design[None]).mean() - error)
        return self.values[key]

    def net(self, design: np.ndarray) -> float:
        return self.value(design) - self.terms.cost(design)

    def merit(self, design: np.ndarray, other: np.ndarray, asset: int) -> float:
        """What the change at `asset` adds: for each unit spent under a budget, and else net."""
        gain = self.value(other) - self.value(design)
        spend = self.terms.price(other)[asset] - self.terms.price(design)[asset]
        return gain / max(spend, 1e-12) if np.isfinite(self.terms.budget) else gain - spend

    def grow(
        self, design: np.ndarray, to_the_end: bool, options: list | None = None
    ) -> list[np.ndarray]:
        """Add the best option again and again. Merits mostly fall, so few need be looked at afresh.

        Going on past the point where an addition pays finds readings that pay only together.
        """
        path = [design]
        queue: list[Any] = [(-np.inf, -1, *option) for option in options or self.options]
        heapq.heapify(queue)
        while queue:
            _, step, asset, technique = heapq.heappop(queue)
            design, other = path[-1], _changed(path[-1], asset, technique)
            dearer = self.terms.prices[asset, technique] > self.terms.price(design)[asset]
            if not (dearer or design[asset] < 0) or not self.terms.allow(other):
                continue
            if step < len(path):
                heapq.heappush(
                    queue, (-self.merit(design, other, asset), len(path), asset, technique)
                )
            elif to_the_end or self.net(other) > self.net(design):
                path.append(other)
        return path

    def climb(self, design: np.ndarray) -> np.ndarray:
        """Take any move that gains, until none does."""
        while True:
            start = design
            for asset, technique in [*self.options, *([a, -1] for a in range(len(design)))]:
                other = _changed(design, asset, technique)
                if self.terms.allow(other) and self.net(other) > self.net(design) + 1e-9:
                    design = other
            if np.array_equal(design, start):
                better = (d for d in self._swaps(design) if self.net(d) > self.net(start) + 1e-9)
                design = next(better, start)
            if np.array_equal(design, start):
                return design

    def _swaps(self, design: np.ndarray) -> Iterator[np.ndarray]:
        """One for one; one for as many as then fit; and as many as must go for one."""
        terms = self.terms
        size = 2 * SHORT_LIST if len(design) <= 2 * SHORT_LIST else SHORT_LIST
        inside = np.flatnonzero((design >= 0) & ~terms.required).tolist()
        inside.sort(key=lambda a: self.merit(_changed(design, a, -1), design, a))
        outside = [option for option in self.options if design[option[0]] != option[1]]
        outside.sort(key=lambda option: -self.merit(design, _changed(design, *option), option[0]))
        inside, outside = inside[:size], outside[: size * terms.prices.shape[1]]
        for asset in inside:
            without = _changed(design, asset, -1)
            yield from filter(terms.allow, (_changed(without, *option) for option in outside))
            if others := [option for option in outside if option[0] != asset]:
                yield self.grow(without, to_the_end=False, options=others)[-1]
        for option in outside:
            other = _changed(design, *option)
            for asset in (a for a in inside if a != option[0]):
                if not terms.allow(other):
                    other = _changed(other, asset, -1)
            if terms.allow(other):
                yield self.grow(other, to_the_end=False, options=outside)[-1]

    def marginal(self, design: np.ndarray) -> np.ndarray:
        gains = np.full(self.terms.prices.shape, -np.inf)
        for asset, technique in self.options:
            if design[asset] in (-1, technique):
                with_it, without = _changed(design, asset, technique), _changed(design, asset, -1)
                gains[asset, technique] = self.value(with_it) - self.value(without)
        return _best_gain(gains, self.terms.prices)


def _best_gain(gains: np.ndarray, prices: np.ndarray) -> np.ndarray:
    gain = np.take_along_axis(gains, (gains - prices).argmax(axis=1)[:, None], axis=1)[:, 0]
    return np.where(np.isfinite(gain), gain, np.nan)


def _search_in_bulk(rehearsal: Rehearsal, terms: Terms, starts: list[np.ndarray]) -> Found:
    """Rank the options by their rough gains, value many lengths of that list, and repeat."""
    best, best_net, gains = terms.least(), -np.inf, np.zeros(())
    for turn in range(2):
        latest = rehearsal.rough_gains(best)
        gains = (gains + latest) / 2 if turn else latest
        path = _ranked_designs(gains, terms)
        designs = [design for design in path + starts * (turn == 0) if terms.allow(design)]
        net = rehearsal.savings(np.stack(designs)).mean(axis=1) - list(map(terms.cost, designs))
        if net.max() > best_net:
            best, best_net = designs[net.argmax()], float(net.max())
    chosen = (best[:, None] < 0) | (best[:, None] == np.arange(latest.shape[1]))
    return Found(best, best_net, path, _best_gain(np.where(chosen, latest, -np.inf), terms.prices))


def _ranked_designs(gains: np.ndarray, terms: Terms) -> list[np.ndarray]:
    """Designs of many sizes, thickest near the size at which the next asset stops paying."""
    prices = np.where(np.isfinite(terms.prices), terms.prices, 0.0)
    # Money that a budget makes scarce is worth more than its face, which favours cheap work.
    for scarcity in np.geomspace(1, 1e4, 200):
        surplus = gains - scarcity * prices
        techniques, merit = surplus.argmax(axis=1), surplus.max(axis=1)
        if terms.cost(np.where(merit > 0, techniques, -1)) <= terms.budget:
            break
    order = np.argsort(-merit, kind="stable")[: np.isfinite(merit).sum()]
    paying = max(1, min((merit > 0).sum(), terms.count))
    sizes = np.r_[0, paying * np.array([0.1, 0.25, 0.5, 0.7, 0.85, 1, 1.15, 1.4, 2, 4]), len(order)]
    designs = [terms.filled(order, techniques, size) for size in np.unique(np.ceil(sizes))]
    return list({design.tobytes(): design for design in designs}.values())

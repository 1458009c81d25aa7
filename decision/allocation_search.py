"""The cheapest counts of measurements that keep a sum of sampling variances within a limit.

With real counts the problem is convex. With whole ones it is a knapsack for each number of
excavations. A price on variance bounds each knapsack from below and settles most of the counts,
and dynamic programming settles the rest.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache

import numpy as np
from scipy.optimize import brentq

#: The variance allowed. The margin is for rounding, so that counts exactly at the limit meet it.
ALLOWED = 1 + 1e-14
#: Costs that differ by less than this fraction are equal.
SAME_COST = 1e-11
#: Partial solutions examined before the proof is given up. Not a time, so that answers repeat.
EFFORT = 30_000_000
#: The most partial solutions held at once, and the most counts tried either side of a first guess.
WIDTH, REACH = 2_000_000, 5_000


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise Σ costs × counts + excavation_cost × max(counts), over new measurements,

    subject to Σ coefficients / (taken + counts) ≤ 1, and to one measurement of each in all.
    """

    coefficients: np.ndarray
    costs: np.ndarray
    excavation_cost: float
    taken: np.ndarray

    @cached_property
    def merit(self) -> np.ndarray:
        """Coefficient over cost: infinite for a useful measurement that is free."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.coefficients > 0, self.coefficients / self.costs, 0.0)

    @cached_property
    def least(self) -> np.ndarray:
        return 1.0 * (self.taken == 0)

    def fewest(self, excavations: float) -> np.ndarray:
        """The least counts, with the free measurements made at every excavation."""
        return np.where(np.isinf(self.merit), excavations, self.least)

    def variance(self, counts: np.ndarray) -> float:
        return float(np.sum(self.coefficients / (self.taken + counts)))

    def cost(self, counts: np.ndarray) -> float:
        return float(np.sum(self.costs * counts) + self.excavation_cost * counts.max())


def real_counts(problem: Problem) -> tuple[np.ndarray, float]:
    """The optimum if counts need not be whole, and the marginal price of variance there."""
    coefficients, digging = problem.coefficients, problem.excavation_cost
    floor = problem.least.max()
    if problem.variance(problem.fewest(floor)) <= ALLOWED:
        return problem.fewest(floor), 0.0

    def surplus(excavations: float, price: float) -> float:
        worth = price * coefficients / (problem.taken + excavations) ** 2 - problem.costs
        return np.maximum(worth, 0).sum() - digging

    def counts(price: float) -> np.ndarray:
        wanted = np.maximum(np.sqrt(price * problem.merit) - problem.taken, problem.least)
        if not digging:
            return wanted
        if surplus(floor, price) <= 0:
            return np.minimum(wanted, floor)
        beyond = 1 + 2 * np.sqrt(price * coefficients.sum() / digging)
        return np.minimum(wanted, brentq(surplus, floor, beyond, (price,), 1e-14, maxiter=500))

    def excess(price: float) -> float:
        return problem.variance(counts(price)) - 1

    guess = np.sqrt(coefficients * problem.costs).sum() ** 2 + coefficients.sum() * digging
    low, high = _bracket(lambda price: excess(price) <= 0, guess)
    price = brentq(excess, low, high, xtol=low * 1e-15, maxiter=500)
    return counts(price), price


def whole_counts(problem: Problem, real: np.ndarray, price: float) -> tuple[np.ndarray, bool]:
    """Counts that meet the limit, from the real optimum, and whether they are proven cheapest."""
    if not price:
        return real, True
    search = _Search(problem, np.ceil(real) + (problem.variance(np.ceil(real)) > ALLOWED))

    @lru_cache(maxsize=8)
    def relax(cap: float) -> _Relaxation:
        search.effort -= 20_000 + 5 * len(real)
        return _relax(problem, cap, price)

    if not problem.excavation_cost:
        search.improve(relax(2.0**52))
        return search.best, search.proven
    start = _lowest(lambda cap: relax(cap).bound, search.best.max())
    for cap, step in ((start, 1), (start - 1, -1)):
        # The bound is convex in the cap, so once it passes the best cost it stays above it.
        while relax(cap).bound < problem.cost(search.best) * (1 - SAME_COST):
            cap_matters = search.improve(relax(cap))
            if search.effort < 0:
                return search.best, False
            if step > 0 and not cap_matters:
                break
            cap += step
    return search.best, search.proven


@dataclass(frozen=True)
class _Relaxation:
    """With `cap` excavations no counts cost less than `bound`, and `counts` meet the limit.

    Each of the counts minimises its own cost plus `price` times its variance.
    """

    cap: float
    bound: float
    price: float
    counts: np.ndarray


def _relax(problem: Problem, cap: float, guess: float) -> _Relaxation:
    fewest, digging = problem.fewest(cap), problem.excavation_cost * cap
    if cap < problem.least.max() or problem.variance(np.full_like(fewest, cap)) > ALLOWED:
        return _Relaxation(cap, np.inf, 0.0, fewest)
    if problem.variance(fewest) <= ALLOWED:
        return _Relaxation(cap, np.sum(problem.costs * fewest) + digging, 0.0, fewest)

    def counts(price: float) -> np.ndarray:
        # Going from n to n + 1 pays while n (n + 1) < price × merit.
        totals = np.ceil(np.sqrt(0.25 + price * problem.merit) - 0.5)
        return np.minimum(np.maximum(totals - problem.taken, problem.least), cap)

    low, high = _bracket(lambda price: problem.variance(counts(price)) <= ALLOWED, guess)
    short, enough = counts(low), counts(high)
    while (enough - short).sum() > 1 and high > low * (1 + 1e-14):
        middle = (low + high) / 2
        trial = counts(middle)
        if problem.variance(trial) <= ALLOWED:
            high, enough = middle, trial
        else:
            low, short = middle, trial
    # The steps between the two are equally good buys, so take only as many as are needed.
    steps = np.flatnonzero(enough > short)
    before = (problem.taken + short)[steps]
    gains = problem.coefficients[steps] / (before * (before + 1))
    price, lacking = problem.costs[steps[0]] / gains[0], problem.variance(short) - ALLOWED
    bound = np.sum(problem.costs * short) + digging + price * lacking
    for needed in range(np.searchsorted(np.cumsum(gains), lacking), len(steps)):
        short[steps[: needed + 1]] = enough[steps[: needed + 1]]
        if problem.variance(short) <= ALLOWED:
            return _Relaxation(cap, bound, price, short)
    return _Relaxation(cap, bound, price, enough)


class _Search:
    """The best counts so far, and whether everything that could beat them has been tried."""

    def __init__(self, problem: Problem, best: np.ndarray) -> None:
        self.problem, self.best = problem, best
        self.proven, self.effort, self.grain = True, EFFORT, _grain(problem.costs)

    def improve(self, relaxed: _Relaxation) -> bool:
        """Find the best counts within a cap. Returns whether a higher cap could do better."""
        problem, base, price = self.problem, relaxed.counts, relaxed.price
        self._offer(base)
        if not price:
            return False
        up, down = self._rates(relaxed)
        lowest, highest = self._range(relaxed, slice(None))
        cap_matters = bool((highest > relaxed.cap).any() or base.max() == relaxed.cap)
        order = np.flatnonzero((np.minimum(highest, relaxed.cap) > lowest) & (problem.costs > 0))
        order = order[np.argsort(-np.maximum(price / up, down / price)[order], kind="stable")]
        # The best rates at which the quantities after each one can buy and sell variance.
        buy = np.minimum.accumulate(np.append(up[order], np.inf)[::-1])[::-1][1:]
        sell = np.maximum.accumulate(np.append(down[order], 0.0)[::-1])[::-1][1:]

        spent = np.array([np.sum(problem.costs * base)])
        slack = np.array([ALLOWED - problem.variance(base)])
        trail: list[tuple[int, np.ndarray, np.ndarray]] = []
        target = self._target(relaxed.cap)
        for place, at in enumerate(order):
            changes = self._changes(relaxed, at, target)
            total = problem.taken[at] + base[at]
            freed = problem.coefficients[at] * changes / (total * (total + changes))
            spent = np.add.outer(spent, problem.costs[at] * changes).ravel()
            slack = np.add.outer(slack, freed).ravel()
            self.effort -= 1_000 + len(spent)
            winner = np.argmin(np.where(slack >= 0, spent, np.inf))
            if slack[winner] >= 0 and spent[winner] <= target:
                self._offer(_retrace(base, [*trail, (at, changes, np.array([winner]))]))
                target = self._target(relaxed.cap)
            hope = spent - slack * np.where(slack < 0, buy[place], sell[place])
            kept = _undominated(spent, slack, np.flatnonzero(hope <= target))
            if not len(kept):
                break
            if self.effort < 0:
                self.proven = False
                break
            if place + 1 < len(order):
                room = WIDTH // len(self._changes(relaxed, order[place + 1], target))
                if len(kept) > room:
                    kept, self.proven = kept[np.argsort(hope[kept])[:room]], False
            spent, slack = spent[kept], slack[kept]
            trail.append((at, changes, kept))
        return cap_matters

    def _offer(self, counts: np.ndarray) -> None:
        problem = self.problem
        self.effort -= len(counts) // 10
        if problem.variance(counts) <= ALLOWED and problem.cost(counts) < problem.cost(self.best):
            self.best = counts

    def _target(self, cap: float) -> float:
        """The most that the measurements alone can cost, if they are to beat the best."""
        best = self.problem.cost(self.best)
        target = best * (1 - SAME_COST) - self.problem.excavation_cost * cap
        if self.grain:
            return np.floor(target / self.grain) * self.grain + best * SAME_COST / 2
        return target

    def _rates(self, relaxed: _Relaxation) -> tuple[np.ndarray, np.ndarray]:
        """The cost per unit of variance of each quantity's next measurement, and of its last."""
        problem, base = self.problem, relaxed.counts
        totals = problem.taken + base
        with np.errstate(divide="ignore", invalid="ignore"):
            up = np.where(base < relaxed.cap, totals * (totals + 1) / problem.merit, np.inf)
            down = np.where(base > problem.least, totals * (totals - 1) / problem.merit, 0.0)
        return up, down

    def _range(
        self, relaxed: _Relaxation, at: slice | int, target: float | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The counts between which a quantity alone does not use up the room above the bound."""
        problem, base = self.problem, relaxed.counts[at]
        target = self._target(relaxed.cap) if target is None else target
        room = max(0.0, target + problem.excavation_cost * relaxed.cap - relaxed.bound)
        taken, worth = problem.taken[at], relaxed.price * problem.merit[at]
        with np.errstate(divide="ignore", invalid="ignore"):
            # The roots in n of n + worth / n = its value at the base + room / cost.
            half = (taken + base + worth / (taken + base) + room / problem.costs[at]) / 2
            upper = half + np.sqrt(np.maximum(half**2 - worth, 0))
            lowest = np.fmax(np.ceil(worth / upper - taken - 1e-6), problem.least[at])
        highest = np.where(worth > 0, np.floor(upper - taken + 1e-6), base)
        return np.fmin(lowest, base), np.fmax(highest, base)

    def _changes(self, relaxed: _Relaxation, at: int, target: float) -> np.ndarray:
        lowest, highest = self._range(relaxed, at, target)
        below, above = relaxed.counts[at] - lowest, min(highest, relaxed.cap) - relaxed.counts[at]
        if max(below, above) > REACH:
            self.proven = False
        return np.arange(-min(below, REACH), min(above, REACH) + 1)


def _undominated(spent: np.ndarray, slack: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Those that leave more slack than every cheaper one."""
    among = among[np.lexsort((-slack[among], spent[among]))]
    record = np.maximum.accumulate(np.append(-np.inf, slack[among]))
    return among[slack[among] > record[:-1]]


def _retrace(base: np.ndarray, trail: list[tuple[int, np.ndarray, np.ndarray]]) -> np.ndarray:
    counts, state = base.copy(), 0
    for at, changes, kept in reversed(trail):
        state, choice = divmod(kept[state], len(changes))
        counts[at] += changes[choice]
    return counts


def _grain(costs: np.ndarray) -> float:
    """The largest amount of which every cost is a multiple, or 0 if there is none worth having."""
    costs = np.unique(costs[costs > 0])
    parts = 1
    while len(costs) and parts <= 10**6:
        multiples = costs / costs[0] * parts
        odd = multiples[np.abs(multiples - multiples.round()) > 1e-14 * multiples]
        if not len(odd):
            return costs[0] / parts
        parts *= max(2, Fraction(odd[0]).limit_denominator(10**6).denominator)
    return 0.0


def _bracket(enough: Callable[[float], bool], guess: float) -> tuple[float, float]:
    """A price that buys too little, and one that buys enough."""
    low = high = guess
    while enough(low):
        low, high = low / 4, low
    while not enough(high):
        low, high = high, high * 4
    return low, high


def _lowest(convex: Callable[[float], float], at: float) -> float:
    """The whole number at which a convex function is least, starting where it is finite."""
    step = 1
    while step:
        better = min((at, at - step, at + step), key=convex)
        at, step = better, step // 2 if better == at else step * 2
    return at

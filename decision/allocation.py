"""How many measurements of each quantity to take, after Carrasco and Kreinovich."""

from __future__ import annotations

import html
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from wearout.data.amounts import check_choice, check_number
from wearout.data.errors import Fault, InputError, listing
from wearout.decision.allocation_pilot import Pilot, summarise
from wearout.decision.allocation_search import Problem, real_counts, whole_counts
from wearout.inference.diagnostics import warn

#: Beyond this many measurements of a quantity, one more is lost in rounding.
MOST = 1e9


@dataclass(frozen=True, repr=False, eq=False)
class Allocation:
    """How many new measurements to take, and what they cost.

    `continuous_cost` is the least cost if counts need not be whole. `optimal` says that no whole
    counts are cheaper. `variance` is that of the estimated failure probability, and `upper_bound`
    is the confidence bound that follows, if the estimate is known. `table` is by quantity.
    """

    table: pd.DataFrame
    cost: float
    continuous_cost: float
    optimal: bool
    variance: float
    variance_limit: float
    p_failure: float | None = None
    upper_bound: float | None = None
    warnings: tuple[str, ...] = ()

    @property
    def samples(self) -> pd.Series:
        """The number of new measurements of each quantity."""
        return self.table["samples"]

    @property
    def excavations(self) -> int:
        return int(self.samples.max())

    @property
    def gap(self) -> float:
        """The cost above the continuous bound, as a fraction of the cost."""
        return 1 - self.continuous_cost / self.cost if self.cost else 0.0

    def _lines(self) -> list[str]:
        standing = "the cheapest whole counts" if self.optimal else "not proven cheapest"
        lines = [
            f"Excavations: {self.excavations:,}. Cost: {self.cost:,.10g} ({standing})",
            f"Continuous bound: {self.continuous_cost:,.7g}, a gap of {100 * self.gap:.2g}%",
            f"Variance: {self.variance:.4g}, within {self.variance_limit:.4g}",
        ]
        if self.p_failure is not None:
            lines.append(f"Failure probability: {self.p_failure:.3g}, up to {self.upper_bound:.3g}")
        return lines + [f"Warning: {warning}" for warning in self.warnings]

    def __repr__(self) -> str:
        return "\n".join([*self._lines(), self.table.to_string(max_rows=20, float_format="%.4g")])

    def _repr_html_(self) -> str:
        table = self.table.to_html(max_rows=20, float_format="{:.4g}".format)
        return f"<p>{'<br>'.join(map(html.escape, self._lines()))}</p>{table}"


def allocate_samples(
    coefficients: Any,
    /,
    *,
    cost: Any,
    excavation_cost: float = 0.0,
    variance_limit: float | None = None,
    limit: float | None = None,
    p_failure: float | None = None,
    pilot: Any = None,
    confidence: float = 0.95,
    scale: str = "probability",
) -> Allocation:
    """The cheapest whole counts n that keep Σ coefficient / n within a limit.

    They cost Σ `cost` × n + `excavation_cost` × max(n), since one excavation serves every quantity.
    `cost` is a number, or one for each quantity. Give `variance_limit` itself, or the estimate
    `p_failure` and the `limit` that its one-sided `confidence` bound must not pass.

    In place of the coefficients, give a function `failure(mean, sd)` of two Series by quantity,
    with `pilot` readings and a `limit`. The pilot's readings count, so the answer is how many more.

    The bound is normal on the `scale` "probability", or on "probit", that of the reliability index,
    which suits small probabilities better. If no amount of sampling will do, InputError says so.
    """
    probit = check_choice("scale", scale, ("probability", "probit")) == "probit"
    if not 0.5 < check_number("confidence", confidence) < 1:
        raise InputError(f"`confidence` must lie between 0.5 and 1, not be {confidence:g}.")
    errors, study = float(ndtri(confidence)), None
    if callable(coefficients):
        if p_failure is not None:
            raise InputError("The failure function gives `p_failure`. Leave that argument out.")
        study = Pilot(coefficients, summarise(pilot))
        p_failure = study.p_failure
    elif pilot is not None:
        raise InputError("`pilot` goes with a failure function, not with coefficients.")
    if p_failure is not None:
        p_failure = _probability("p_failure", p_failure, probit)
    allowed = _variance_limit(variance_limit, limit, p_failure, errors, probit)

    weights = study.coefficients if study else _by_quantity("coefficients", coefficients)
    taken = study.summary["count"].to_numpy(float) if study else np.zeros(len(weights))
    problem = _problem(weights / allowed, cost, excavation_cost, taken)
    real, price = real_counts(problem)
    _check_size(real.max())
    counts, optimal = whole_counts(problem, real, price)

    variance = problem.variance(counts) * allowed
    table = pd.DataFrame(
        {"samples": counts.astype(int), "continuous": real, "cost": problem.costs},
        weights.index.rename("quantity"),
    ).assign(coefficient=weights.to_numpy())
    upper, doubts = None, ()
    if p_failure is not None:
        upper = _upper_bound(p_failure, errors * variance**0.5, probit)
    if study and upper is not None:
        table = table.join(study.summary.add_prefix("pilot_"))
        doubts = _curvature(study.bound(taken + counts, errors), limit or upper, probit)
    total = problem.cost(counts)
    bound = min(problem.cost(real), total)
    warn(doubts)
    return Allocation(table, total, bound, optimal, variance, allowed, p_failure, upper, doubts)


def _variance_limit(
    given: float | None, limit: float | None, p_failure: float | None, errors: float, probit: bool
) -> float:
    if given is not None and limit is None:
        return check_number("variance_limit", given, positive=True)
    if given is not None or limit is None or p_failure is None:
        raise InputError(
            "Give either `variance_limit`, or a `limit` on the failure probability. With "
            "coefficients, `limit` also needs the estimate `p_failure`."
        )
    if p_failure >= _probability("limit", limit, probit):
        raise InputError(
            f"No amount of sampling can do it: the failure probability is estimated at "
            f"{p_failure:.3g}, which is not below the limit of {limit:.3g}. Measurements narrow "
            "the bound only towards the estimate. Repair or derate, or take a larger pilot if "
            "the estimate is in doubt."
        )
    if probit:
        return float(((ndtri(limit) - ndtri(p_failure)) * _density(p_failure) / errors) ** 2)
    return ((limit - p_failure) / errors) ** 2


def _upper_bound(p_failure: float, margin: float, probit: bool) -> float:
    if probit:
        return float(ndtr(ndtri(p_failure) + margin / _density(p_failure)))
    return min(1.0, p_failure + margin)


def _density(p_failure: float) -> float:
    """The slope of a probability against its probit."""
    return np.exp(-(ndtri(p_failure) ** 2) / 2) / np.sqrt(2 * np.pi)


def _curvature(reached: float, limit: float, probit: bool) -> tuple[Any, ...]:
    if reached <= 1.1 * limit:
        return ()
    remedy = "Lower `limit` to allow for it." if probit else 'Use scale="probit".'
    return (
        f"The failure function bends within the sampling error: at the confidence bound it gives "
        f"{reached:.3g}, against {limit:.3g}, so these counts are too few. {remedy}",
    )


def _probability(name: str, value: Any, probit: bool) -> float:
    number = check_number(name, value, minimum=0, positive=probit)
    if number > 1 or (name == "limit" and number == 1):
        raise InputError(f"`{name}` is a probability below 1: write 1% as 0.01, not {number:g}.")
    return number


def _problem(weights: pd.Series, cost: Any, excavation_cost: float, taken: np.ndarray) -> Problem:
    digging = check_number("excavation_cost", excavation_cost, minimum=0)
    _check_size(weights.max())
    problem = Problem(weights.to_numpy(), _costs(cost, weights.index), digging, taken)
    if not digging and np.isinf(problem.merit).any():
        raise InputError(
            f"Measuring {listing(weights.index[np.isinf(problem.merit)])} costs nothing, so no "
            "count is the cheapest. Give a `cost` or an `excavation_cost` above 0."
        )
    return problem


def _check_size(count: float) -> None:
    if count > MOST:
        raise InputError(
            f"No practical amount of sampling can do it: the limit needs over {MOST:,.0f} "
            "measurements of one quantity. Check the units, or ease the limit."
        )


def _costs(cost: Any, quantities: pd.Index) -> np.ndarray:
    if cost is None or np.isscalar(cost):
        return np.full(len(quantities), check_number("cost", cost, minimum=0))
    costs = _by_quantity("cost", cost)
    if isinstance(cost, pd.Series | Mapping):
        missing = quantities.difference(costs.index, sort=False)
        if len(missing):
            raise InputError(
                f"`cost` has no value for {listing(missing)}. It names {listing(costs.index)}."
            )
        return costs.reindex(quantities).to_numpy()
    if len(costs) != len(quantities):
        raise InputError(f"`cost` has {len(costs):,} values for {len(quantities):,} quantities.")
    return costs.to_numpy()


def _by_quantity(name: str, given: Any) -> pd.Series:
    try:
        cells = pd.Series(given)
    except (TypeError, ValueError):
        cells = pd.Series()
    if cells.empty:
        raise InputError(f"`{name}` must be a list, Series or mapping with a number per quantity.")
    if cells.index.has_duplicates:
        twice = listing(cells.index[cells.index.duplicated()].unique())
        raise InputError(f"`{name}` has several values for {twice}.")
    numbers = pd.to_numeric(cells, errors="coerce").astype(float)
    bad = ~np.isfinite(numbers) | (numbers < 0)
    if bad.any():
        cause, found = "not a finite number of at least 0", tuple(map(str, cells[bad][:5]))
        raise InputError.of(Fault(name, None, tuple(cells.index[bad]), cause, "correct it", found))
    return numbers

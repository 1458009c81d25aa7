"""A register's back-test also counts the failures by year, and ranks the assets."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wearout.data.amounts import Amount, by_asset, check_amount, check_number
from wearout.data.errors import InputError, unknown_name
from wearout.data.lifetime_terms import tidy_name
from wearout.inference.backtest import Backtest
from wearout.models.hazards.stock import Stock
from wearout.models.hazards.summaries import totals, yearly_failures


@dataclass(frozen=True, repr=False, eq=False)
class FailureBacktest(Backtest):
    """The forecast of `fit`, which ends at the cut-off, against what was then recorded.

    `by_year` has the failures `observed` and `expected`, and a 90% interval for the count. `total`
    has the same for the whole period. `assets` is ranked by expected failures for each unit of
    `length`, riskiest first.
    """

    by_year: pd.DataFrame
    total: pd.Series
    assets: pd.DataFrame
    retired: int

    def captured(self, share: float = 0.1) -> float:
        """The share of the failures that fell in the riskiest `share` of the length."""
        if check_number("share", share, minimum=0) > 1:
            raise InputError(f"`share` is a fraction of the network, from 0 to 1, not {share:g}.")
        return float(np.interp(share, *self.gains()))

    def gains(self) -> tuple[np.ndarray, np.ndarray]:
        """Rising shares of the length and of the failures. Assets of equal risk count together."""
        risk = self.assets["expected"] / self.assets["length"]
        sums = self.assets.groupby(-np.log(risk + 1e-300).round(9))[["length", "observed"]].sum()
        length, failures = (np.append(0, sums[name].cumsum()) for name in sums)
        return length / length[-1], failures / (failures[-1] or np.nan)

    @property
    def verdict(self) -> str:
        """The result in words."""
        seen, expected, low, high = self.total[["observed", "expected", "q05", "q95"]]
        ranked = f" The riskiest tenth of the network held {self.captured():.1%} of them."
        if self.retired:
            rest = self.records["expected"][self.records["asset"].isin(self.assets.index)].sum()
            ranked += (
                f" The forecast did not foresee that {self.retired:,} assets would be retired: "
                f"over the time that they were really watched, {rest:,.0f} were expected."
            )
        return (
            f"From {self.fit.model.now:g} on, the earlier records gave {expected:,.0f} expected "
            f"failures (90% interval {low:,.0f} to {high:,.0f}), and {seen:,.0f} were recorded."
        ) + (ranked if seen else "")


def with_totals(scored: Backtest, whole: Any, length: str | Amount | None) -> FailureBacktest:
    """Only the assets in service at the cut-off count. A retirement after it is not foreseen."""
    fitted = scored.fit
    earlier: Any = fitted.model
    stock = earlier._stock()
    size = _lengths(stock, length)
    span = whole.now - earlier.now
    edges = np.append(np.arange(max(1, np.ceil(span - 0.01))), span)
    rng = np.random.default_rng(fitted.seed)
    expected, simulated, each = yearly_failures(fitted.draws.thin(500), stock, edges, rng)

    failures, before = (one.records.query("failed") for one in (whole, earlier))
    # Counting off the earlier failures spares comparing times that lie on the cut-off itself.
    held = failures["asset"].map(before["asset"].value_counts()).fillna(0)
    later = failures[failures.groupby("asset").cumcount() >= held]
    asset = pd.Index(stock.traits["asset"]).get_indexer(later["asset"])
    elapsed = (later["installed"] + later["age"] - earlier.now).to_numpy()[asset >= 0]
    observed = np.bincount(np.searchsorted(edges[1:-1], elapsed + 1e-9), minlength=len(edges) - 1)

    by_year = {"observed": observed, **totals(expected.sum(axis=1), simulated.sum(axis=1))}
    overall = {"observed": observed.sum(), **totals(expected.sum((1, 2)), simulated.sum((1, 2)))}
    seen = np.bincount(asset[asset >= 0], minlength=len(stock))
    assets = pd.DataFrame({"length": size, "expected": each, "observed": seen}, stock.labels)
    retired = whole.records.query("retired").drop_duplicates("asset", keep="last")
    return FailureBacktest(
        fitted,
        scored.records,
        pd.DataFrame(by_year, pd.Index(earlier.now + edges[:-1], name="year")),
        pd.Series(overall, dtype=float),
        assets.iloc[np.argsort(-each / size, kind="stable")],
        int((retired["asset"].isin(stock.traits["asset"]) & ~retired["terminal"]).sum()),
    )


def _lengths(stock: Stock, length: Any) -> np.ndarray:
    traits = stock.predictors.traits
    if length is None:
        length = traits.offset or 1.0
    if isinstance(length, str):
        columns = {name: tidy_name(name) for name in traits.covariates}
        columns |= {traits.offset: "offset"} if traits.offset else {}
        if length not in columns:
            raise unknown_name("covariate or offset for `length`", length, columns)
        length = stock.traits[columns[length]].set_axis(stock.labels)
    return by_asset("length", check_amount("length", length, positive=True), stock.labels)

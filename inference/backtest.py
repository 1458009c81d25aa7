"""Refit a model as of a cut-off date, and score its forecasts of what was recorded later."""

from __future__ import annotations

import dataclasses
import html
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wearout.data.errors import InputError
from wearout.inference.diagnostics import warn
from wearout.inference.fit import Fit, fit
from wearout.models.base import Model, check_model

_UNITS = {"corrosion": "mm", "markov": "grades"}


@dataclass(frozen=True, repr=False, eq=False)
class Backtest:
    """`records` has the later records, each scored by `fit`, which ends at the cut-off.

    They are readings in mm, counts of each asset's failures, or grades counted from 0 for the best.
    """

    fit: Fit
    records: pd.DataFrame

    @property
    def scores(self) -> pd.Series:
        """Means over the records. Lower `rmse` and `crps`, and a higher `log_score`, are better.

        `bias` is observed less expected. The coverages should be near 0.5 and 0.9. A count or a
        grade on an interval's edge counts in part, so that this holds for them too.
        """
        sized = self.records.dropna(subset="observed")
        miss = sized["observed"] - sized["expected"]
        scores = {"records": len(self.records), "bias": miss.mean()}
        scores |= {"rmse": np.sqrt((miss**2).mean()), "crps": sized["crps"].mean()}
        scores["log_score"] = self.records["log_score"].mean()
        low, high = sized["below"], np.maximum(sized["at_most"], sized["below"] + 1e-12)
        for share in (50, 90):
            edges = 0.5 - share / 200, 0.5 + share / 200
            inside = (high.clip(*edges) - low.clip(*edges)) / (high - low)
            scores[f"coverage_{share}"] = inside.mean()
        return pd.Series(scores, dtype=float)

    @property
    def verdict(self) -> str:
        """The result in words."""
        scores = self.scores
        return (
            f"Of {scores['records']:,.0f} later records, {scores['coverage_90']:.0%} fell within "
            f"their 90% intervals. On average they were {abs(scores['bias']):.2g} "
            f"{_UNITS.get(self.fit.model.family, 'units')} "
            f"{'above' if scores['bias'] > 0 else 'below'} the forecast."
        )

    @property
    def overconfident(self) -> bool:
        """Whether the 90% intervals held clearly and materially too few of the records."""
        scores = self.scores
        return bool(scores["coverage_90"] < min(0.85, 0.9 - 0.9 / np.sqrt(scores["records"])))

    def _lines(self) -> list[str]:
        return [self.verdict, *self.fit.check().warnings]

    def __repr__(self) -> str:
        return "\n".join([*self._lines(), self.scores.to_string(float_format="%.4g")])

    def _repr_html_(self) -> str:
        table = self.scores.to_frame().T.to_html(index=False, float_format="{:.4g}".format)
        return f"<p>{html.escape(' '.join(self._lines()))}</p>{table}"


def backtest(model: Model | Fit, cutoff: Any, *, length: Any = None, **settings: Any) -> Backtest:
    """Fit the records up to `cutoff`, a date or a year, and score the forecast of the rest.

    `settings` are those of `fit`, and default to the fit's own if one is given. For a register of
    failures the result also ranks the assets for each unit of `length`: a covariate or a Series by
    asset, by default the offset or else 1.
    """
    if isinstance(model, Fit):
        settings = dataclasses.asdict(model.settings) | settings
        model = model.model
    earlier = check_model(model).until(cutoff)
    if length is not None and model.family != "hazards":
        raise InputError("`length` is for ranking the assets of CompetingHazards. Leave it out.")
    fitted = fit(earlier, **settings)
    records = earlier.score(fitted.draws.thin(2000), model)
    if records.empty:
        raise InputError("No asset known by the cut-off has a later record. Give an earlier one.")
    warn(fitted.check().warnings)
    if model.family != "hazards":
        return Backtest(fitted, records)
    from wearout.inference.backtest_hazards import with_totals

    return with_totals(Backtest(fitted, records), model, length)

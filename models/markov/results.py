"""The results that a fit of graded assets offers as its own methods."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from wearout.data.amounts import check_number
from wearout.data.dates import to_year
from wearout.data.errors import InputError
from wearout.data.labels import positions
from wearout.data.ratings import Ratings
from wearout.models.base import Model
from wearout.models.draws import Draws
from wearout.models.markov import checks, forecast, lives
from wearout.models.markov.fleet import Fleet
from wearout.models.markov.scales import Scales

#: The most draws that a result by asset or by visit uses. `fit.thin` lowers it.
DRAWS = 1000

type Assets = Sequence[Any] | pd.DataFrame | None


class Results(Model):
    """The `outputs` of `CompoundMarkov`. Tables give a posterior `mean`, `sd`, `q05` and `q95`.

    `at` maps covariates, or the group's column, to values. Those left out are the reference's.
    """

    outputs = (
        *("condition", "coupling", "performance", "prevalence"),
        *("service_life", "time_in_grade", "time_to_limit"),
    )

    @cached_property
    def _fleet(self) -> Fleet:
        return Fleet(self._spec, Ratings(**self._tables, source=self._spec["source"]))

    @property
    def scales(self) -> Scales:
        """The ratings and their grades."""
        return self._fleet.scales

    def _chosen(
        self, draws: Draws, assets: Assets, start: float, rng: np.random.Generator
    ) -> tuple[Fleet, Draws, np.ndarray]:
        """The fleet that holds `assets`, draws that cover it, and the assets' positions in it."""
        fleet = self._fleet
        if assets is None:
            return fleet, draws, np.arange(len(fleet.labels))
        if isinstance(assets, str) or np.isscalar(assets):
            assets = [assets]
        if not len(assets):
            raise InputError("`assets` is empty.")
        if isinstance(assets, pd.DataFrame):
            fleet, assets = forecast.newcomers(fleet, draws, assets, start)
        return fleet, fleet.with_new_groups(draws, rng), positions(fleet.labels, assets)

    def condition(
        self, draws: Draws, years: float = 0, *, assets: Assets = None, start: Any = None
    ) -> pd.DataFrame:
        """By asset, the chance of each true grade, and of the service limit, in `years` from now.

        These are the means of `forecast`, in memory that does not grow with the draws.
        """
        start = self.now if start is None else to_year(start)
        chosen = self._chosen(draws.thin(DRAWS), assets, start, np.random.default_rng(0))
        return forecast.condition(*chosen, start + check_number("years", years, minimum=0))

    def time_to_limit(
        self, draws: Draws, *, assets: Assets = None, start: Any = None
    ) -> pd.DataFrame:
        """By asset, the expected years until the service limit, and `p_at_limit` already.

        `mean_q05` and `mean_q95` bound that expectation. One asset's actual life varies much more.
        """
        start = self.now if start is None else to_year(start)
        fleet, draws, at = self._chosen(draws.thin(DRAWS), assets, start, np.random.default_rng(0))
        distinct, order = np.unique(at, return_inverse=True)
        return lives.time_to_limit(fleet, draws, distinct, start).iloc[order]

    def time_in_grade(self, draws: Draws, *, at: Mapping[str, Any] | None = None) -> pd.DataFrame:
        """The mean years in each grade, 1 / hazard, while the other rating stays in each of its."""
        return lives.time_in_grade(self._fleet, draws, at)

    def service_life(self, draws: Draws, *, at: Mapping[str, Any] | None = None) -> pd.DataFrame:
        """The mean years from new until each rating reaches its service limit, or else its worst.

        The other rating is held in each of its grades, or under "any" deteriorates as it will.
        """
        return lives.service_life(self._fleet, draws, at)

    def performance(
        self,
        draws: Draws,
        ages: Sequence[float] = range(0, 101, 2),
        *,
        at: Mapping[str, Any] | None = None,
    ) -> xr.Dataset:
        """Curves for an asset left alone from new, over `statistic` and `age` in years.

        They are `p_<rating>` by grade, the expected `<rating>_grades_lost`, and `p_failure`.
        """
        checked = [check_number("ages", age, minimum=0) for age in np.ravel(np.array(ages, "O"))]
        if not checked:
            raise InputError("`ages` is empty.")
        return lives.performance(self._fleet, draws.thin(DRAWS), np.array(checked), at)

    def coupling(self, draws: Draws) -> pd.DataFrame:
        """The evidence that each rating's hazards depend on the other's grade.

        The summary is of the geometric mean of its multipliers. `log10_bayes_factor` weighs them
        against all being 1, by the Savage–Dickey ratio with a normal fit to their logarithms.
        """
        return lives.coupling(self._fleet, draws)

    def prevalence(self, draws: Draws, *, width: float = 5, seed: int = 0) -> pd.DataFrame:
        """The `observed` share of each grade against that `expected`, with a 90% interval.

        Ratings are put in bands of `width` `years` since their history began or they were renewed.
        The expectation comes from simulating every history at its own visits.
        """
        width, rng = check_number("width", width, positive=True), np.random.default_rng(seed)
        return checks.prevalence(self._fleet, draws.thin(DRAWS), width, rng)

"""What a model of competing hazards derives from its records, and its side of the seam."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from wearout.data.columns import Columns
from wearout.data.errors import InputError, listing
from wearout.data.labels import label_index, positions
from wearout.data.lifetime_terms import Causes, in_order
from wearout.data.lifetimes import PER_YEAR
from wearout.models.base import ALL, Model, Terms
from wearout.models.draws import Draws
from wearout.models.hazards import graph, summaries
from wearout.models.hazards.answers import Answers
from wearout.models.hazards.likelihood import log_likelihood
from wearout.models.hazards.lives import Hazards, Lives
from wearout.models.hazards.nested import Informed
from wearout.models.hazards.predictors import Predictors, cause_position
from wearout.models.hazards.simulation import replicate_counts
from wearout.models.hazards.sources import traits_of
from wearout.models.hazards.stock import Stock
from wearout.models.hazards.surveys import (
    ConditionTest,
    ConditionTrial,
    FailureRecords,
    RecordsTrial,
)
from wearout.models.seam import Question, Survey, Trial


class HazardModel(Model):
    """The part of `CompetingHazards` that does not depend on how the records came in."""

    family = "hazards"
    loo_leaves_out = "one asset, with its whole history; or all the assets of a row with a count"

    @cached_property
    def causes(self) -> pd.Index:
        """The causes of failure, in the order of the posterior's `cause`."""
        return label_index(self._spec["causes"], "cause")

    @cached_property
    def _terminal(self) -> np.ndarray:
        return ~Causes(**self._spec["cause_labels"]).recurs(self._spec["causes"])

    @cached_property
    def _rows(self) -> pd.DataFrame:
        """A row of the records for each life."""
        return self._tables["records"].drop_duplicates("asset", ignore_index=True)

    @cached_property
    def _labels(self) -> pd.Index:
        return label_index(self._rows["asset"], "asset")

    @cached_property
    def _predictors(self) -> Predictors:
        given, traits = self._spec["covariates"], traits_of(self._spec)
        formulas = [None if isinstance(given, dict) else given] * len(self.causes)
        for cause, formula in given.items() if isinstance(given, dict) else ():
            formulas[cause_position(self.causes, cause, "covariates")] = formula
        groups = label_index(self._rows["group"].unique() if traits.group else [])
        return Predictors(traits, tuple(formulas), self._spec["levels"], groups)

    @cached_property
    def _lives(self) -> Lives:
        features = self._predictors.features(self._rows)
        return Lives.of(self._tables["records"], features, self.causes, self._terminal)

    @cached_property
    def _in_service(self) -> Stock:
        gone = self._lives.ended | np.asarray(self._rows.get("retired", False))
        everyone = Stock(self._labels, self._rows, self._lives, self._predictors)
        return everyone.take(np.flatnonzero(~gone))

    @property
    def _window_end(self) -> np.ndarray | None:
        """The age of each life at the end of a register's window."""
        return self.now - self._rows["installed"].to_numpy() if "window" in self._spec else None

    @property
    def assets(self) -> pd.Index:
        """The assets still in service. Those that have failed for good, or retired, are not."""
        return self._in_service.labels

    @property
    def now(self) -> float:
        """The end of a register's window. For a table of lifetimes, 0: each asset's own age."""
        return self._spec["window"]["end"] if "window" in self._spec else 0.0

    def _stock(self, assets: Any = None, start: float | None = None) -> Stock:
        """All or some of the assets in service, or a table of others, as they are at `start`."""
        gap = 0.0 if start is None else start - self.now
        if gap < 0:
            raise InputError(f"`start` is {start:g}, before the records end at {self.now:g}.")
        if gap > 1000 and "window" not in self._spec and gap > self._lives.exit.max():
            raise InputError(
                f"A table of lifetimes has no calendar, so `start` cannot be {start:g}. Give it "
                "as years after each asset's last record."
            )
        stock = self._in_service
        if isinstance(assets, pd.DataFrame):
            return self._unseen(assets, gap)
        if assets is not None:
            labels = [assets] if np.isscalar(assets) else list(assets)
            found = self._labels[positions(self._labels, labels)]
            if found.has_duplicates:
                raise InputError("`assets` lists an asset more than once.")
            if len(gone := found.difference(stock.labels)):
                raise InputError(f"No longer in service, so with no future: asset {listing(gone)}.")
            stock = stock.take(stock.labels.get_indexer(found))
        return dataclasses.replace(stock, gap=gap)

    def _unseen(self, table: pd.DataFrame, gap: float) -> Stock:
        columns, names = Columns(table, **self._spec["reading"]), self._spec["columns"]
        traits = self._predictors.traits
        rows = traits.read(columns, self._rows)
        traits.require(columns, rows)
        age, dated = np.zeros(len(columns)), "window" in self._spec
        if dated and columns.has(names["installed"]):
            age = self.now + gap - columns.years(names["installed"])
            columns.fault(age < 0, names["installed"], "is after the start", "Move `start`.")
        elif not dated and columns.has(names["age"]):
            age = columns.numbers(names["age"], minimum=0) / PER_YEAR[names["units"]] + gap
        labels, column = table.index, names["asset"][0] if dated else names["asset"]
        if column and columns.has(column):
            text = columns.labels(column)
            columns.raise_faults()
            distinct = label_index(text)
            labels = distinct[positions(distinct, text)]
        columns.raise_faults()
        return Stock.unseen(labels, rows, age, self._predictors, self._terminal)

    def build(self) -> pm.Model:
        priors, typical = self._spec["priors"], self._spec["typical"]
        return graph.build_graph(self._lives, self._predictors, self.causes, priors, typical)

    def sampler_hints(self) -> dict[str, Any]:
        return {"jitter": graph.jitter(self._lives, self._predictors), "adaptation": "low_rank"}

    def observed(self) -> xr.Dataset:
        lives = self._lives
        return self._by_life(np.bincount(lives.failures.life, minlength=len(lives)) * lives.count)

    def log_likelihood(self, draws: Draws, terms: Terms = ALL) -> np.ndarray:
        lives = self._lives.take(np.arange(len(self._lives))[terms])
        return log_likelihood(Hazards.of(draws, lives.features), lives) * lives.count

    def evidence(self) -> pd.DataFrame:
        return self.records[
            ["asset", "entry", "age", "upper", "count", "failed", "cause", "terminal"]
        ]

    def without(self, terms: np.ndarray) -> Self:
        """Each of those lives is cut to no length, which keeps its group and its categories."""
        records, rows = self._tables["records"], self._rows.iloc[terms]
        rows = rows.assign(
            age=rows["entry"], upper=np.nan, failed=False, terminal=False, cause=None
        )
        kept = records[~records["asset"].isin(rows["asset"])]
        return self.restore(self._spec, {"records": in_order(pd.concat([kept, rows]))})

    def replicate(self, draws: Draws, rng: np.random.Generator) -> xr.Dataset:
        return self._by_life(replicate_counts(draws, self._lives, self._window_end, rng))

    def _by_life(self, values: np.ndarray) -> xr.Dataset:
        dims = ("sample", "asset")[-values.ndim :]
        return xr.Dataset({"failures": (dims, values)}, {"asset": self._labels})

    def forecast(
        self,
        draws: Draws,
        rng: np.random.Generator,
        *,
        years: np.ndarray,
        start: float,
        assets: Sequence[Any] | pd.DataFrame | None,
    ) -> xr.Dataset:
        stock = self._stock(assets, start)
        return summaries.forecast(stock.with_groups(draws, rng), stock, self.causes, years)

    def outlook(self, draws: Draws, question: Question, assets: np.ndarray) -> np.ndarray:
        return Answers.of(question, self._stock(None, question.start).take(assets), draws).outlook()

    def reveal(
        self, draws: Draws, question: Question, assets: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        stock = self._stock(None, question.start).take(assets)
        return Answers.of(question, stock, draws).revealed(rng)

    def trials(
        self, draws: Draws, question: Question, survey: Survey, assets: np.ndarray
    ) -> Iterator[Trial]:
        if not isinstance(survey, FailureRecords | ConditionTest):
            kind = type(survey).__name__
            raise InputError(
                f"CompetingHazards takes FailureRecords or a ConditionTest, not {kind}."
            )
        stock = self._stock(None, question.start).take(assets)
        if (several := stock.lives.count > 1).any():
            raise InputError(
                f"Row {listing(stock.labels[several])} stands for several assets, but a survey is "
                "valued asset by asset. Repeat such rows instead of giving a `count`."
            )
        for part, some in stock.parts(draws.size):
            answers = Answers.of(question, some, draws)
            each = [(assets[part][[i]], answers.take(np.array([i]))) for i in range(len(some))]
            if isinstance(survey, FailureRecords):
                yield from (RecordsTrial(*one) for one in each)
            else:
                for one, table in zip(each, survey.confusion(some), strict=True):
                    yield ConditionTrial(*one, survey.reach(question), table)

    def with_results(  # type: ignore[override]
        self, question: Question, survey: Survey, assets: np.ndarray, results: Sequence[np.ndarray]
    ) -> Model:
        return Informed(self, question, survey, assets, results)

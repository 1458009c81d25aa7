"""What every model offers to inference and to decisions."""

from __future__ import annotations

import copy
import html
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from wearout.data.errors import InputError
from wearout.data.merge import Tally
from wearout.models.draws import Draws, blocks
from wearout.models.scores import none_scored
from wearout.models.seam import Question, Survey, Trial

type Terms = np.ndarray | slice
ALL = slice(None)


class OutsizedError(InputError):
    """A simulation gave more records than can be held."""


class Model:
    """An immutable model: a specification of plain data, and tidy tables of records.

    A subclass's constructor checks the user's input and ends with `_hold`. Everything else is
    derived from those two things, with `cached_property`, so that a model restored from a file is
    the same model. Arrays and datasets that hold draws have them on the first axis, named "sample".

    Fitting needs only `build`. Decisions need `assets`, `outlook` and `trials`.
    """

    #: Which kind of record the model reads, and so which part of the report describes it.
    family: ClassVar[str] = "custom"
    #: Methods `(self, draws, ...)` that a fit offers as its own, with its draws filled in.
    outputs: ClassVar[tuple[str, ...]] = ()
    #: What one term of the pointwise log likelihood is.
    loo_leaves_out: ClassVar[str] = "one asset, with its whole history"

    _spec: dict[str, Any]
    _tables: dict[str, pd.DataFrame]

    def _hold(self, spec: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]) -> None:
        self.__dict__.update(_spec=copy.deepcopy(dict(spec)), _tables=dict(tables))

    @classmethod
    def restore(cls, spec: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]) -> Self:
        """The model whose `spec` and `tables` these are."""
        model = cls.__new__(cls)
        model._hold(spec, tables)
        return model

    def __setattr__(self, name: str, value: Any) -> None:
        if "_spec" in self.__dict__:
            raise AttributeError(f"A {type(self).__name__} cannot be changed. Make a new one.")
        super().__setattr__(name, value)

    def __getstate__(self) -> dict[str, Any]:
        """What is sent to another process leaves out what can be derived there."""
        derived = (n for n in vars(self) if isinstance(getattr(type(self), n, 0), cached_property))
        return {name: vars(self)[name] for name in vars(self).keys() - set(derived)}

    @property
    def spec(self) -> dict[str, Any]:
        """Every choice that defines the model, as data that JSON can hold."""
        return copy.deepcopy(self._spec)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The tidy tables. Columns hold floats, integers, booleans or text; indexes are ranges."""
        return {name: table.copy(deep=False) for name, table in self._tables.items()}

    @property
    def records(self) -> pd.DataFrame:
        """The tidy table that the model understood."""
        return self.tables["records"]

    @property
    def set_aside(self) -> pd.DataFrame:
        """Rows of the input that the model does not use, each with its `reason`."""
        return self.tables.get("set_aside", pd.DataFrame({"reason": pd.Series(dtype="str")}))

    @property
    def assets(self) -> pd.Index:
        """The labels of the assets that forecasts and decisions are about."""
        raise self._lacks("a list of assets")

    @property
    def now(self) -> float:
        """The time, in years, from which forecasts and decisions count."""
        return 0.0

    def describe(self) -> dict[str, str]:
        """What was understood, as a few labelled phrases."""
        return {"Assets": f"{len(self.assets):,}"}

    # Inference

    def build(self) -> pm.Model:
        """A new PyMC model. Records enter as `pm.Data`, so that a refit needs no compilation."""
        raise self._lacks("a PyMC graph")

    def sampler_hints(self) -> dict[str, Any]:
        """Options for `nutpie.sample`; and under "jitter", by variable, how far chains start apart.

        Jitter is on the unconstrained scale, and is 1 for variables that are not named.
        """
        return {}

    def observed(self) -> xr.Dataset:
        """The observations. The first variable has one value for each term of the likelihood."""
        raise self._lacks("observed data")

    def log_likelihood(self, draws: Draws, terms: Terms = ALL) -> np.ndarray:
        """The log likelihood of some terms, at increasing positions: (draw, term)."""
        raise self._lacks("a pointwise log likelihood")

    def total_log_likelihood(self, draws: Draws) -> np.ndarray:
        """That of all the records together, by draw."""
        count = next(iter(self.observed().values())).size
        parts = blocks(draws.size, count)
        return np.concatenate([self.log_likelihood(draws.take(p)).sum(axis=1) for p in parts])

    def evidence(self) -> pd.DataFrame:
        """What the likelihood is of, and what it takes as given. Rival models must agree on it."""
        return next(iter(self.observed().values())).to_series().reset_index()

    def replicate(self, draws: Draws, rng: np.random.Generator) -> xr.Dataset:
        """`observed` simulated afresh under each draw, with new unknowns for each asset."""
        raise self._lacks("a simulator")

    def simulated(self, draws: Draws, rng: np.random.Generator) -> Self:
        """The model of records simulated under the first of `draws`, on this model's design."""
        raise self._lacks("a simulator")

    def until(self, cutoff: Any) -> Self:
        """The model of the records as they stood at `cutoff`, a date or a year."""
        raise self._lacks("a cut-off date")

    def without(self, terms: np.ndarray) -> Self:
        """The model with the same parameters, but without the evidence of some terms."""
        raise self._lacks("cross-validation")

    def left_out(self, draws: Draws, whole: Self, terms: np.ndarray) -> np.ndarray:
        """The log likelihood of the `terms` of `whole` that this model is `without`."""
        return whole.log_likelihood(draws, terms)

    def forecast(
        self,
        draws: Draws,
        rng: np.random.Generator,
        *,
        years: np.ndarray,
        start: float,
        assets: Sequence[Any] | pd.DataFrame | None,
    ) -> xr.Dataset:
        """A dataset over (sample, asset, years), for labels or for a table of new assets."""
        raise self._lacks("a forecast")

    # Refitting

    def updated(
        self, new: Any, *, on_conflict: str = "error", **options: Any
    ) -> tuple[Self, Tally]:
        """The model of the old and `new` records together. `options` say how to read `new`."""
        raise self._lacks("refitting")

    def headline(self, draws: Draws) -> pd.DataFrame:
        """By asset, the one or two posterior figures to compare before and after a refit."""
        return pd.DataFrame(index=self.assets)

    def score(self, draws: Draws, updated: Self) -> pd.DataFrame:
        """What `updated` holds and this model lacks, each with its `scores.COLUMNS`."""
        return none_scored()

    # The seam. Here `assets` are positions in `self.assets`, in increasing order.

    def outlook(self, draws: Draws, question: Question, assets: np.ndarray) -> np.ndarray:
        """Expected outcomes, given each draw and the records: (draw, asset, outcome)."""
        raise self._lacks("an outlook for decisions")

    def trials(
        self, draws: Draws, question: Question, survey: Survey, assets: np.ndarray
    ) -> Iterator[Trial]:
        """The parts of an inspection of `assets`, made at `question.start + question.wait`."""
        raise self._lacks("imagined inspections")

    def reveal(
        self, draws: Draws, question: Question, assets: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """`outlook` with each asset's own unknowns drawn instead of integrated out."""
        raise self._lacks("perfect information")

    def with_results(
        self, question: Question, survey: Survey, assets: np.ndarray, results: Sequence[np.ndarray]
    ) -> Self:
        """The model with one result of each trial added to its records, for nested refitting."""
        raise self._lacks("nested refitting")

    def last_seen(self) -> np.ndarray | None:
        """When each asset was last inspected, or None if the records are not of inspections."""
        return None

    def islands(self) -> np.ndarray:
        """A number for each asset, such that assets with different numbers share no unknown."""
        return np.zeros(len(self.assets), dtype=int)

    def _lacks(self, what: str) -> InputError:
        return InputError(f"{type(self).__name__} does not offer {what}.")

    def __repr__(self) -> str:
        lines = (f"\n  {label}: {text}" for label, text in self.describe().items())
        return type(self).__name__ + "".join(lines)

    def _repr_html_(self) -> str:
        table = pd.Series(self.describe()).to_frame().to_html(header=False, border=0)
        return f"<b>{html.escape(type(self).__name__)}</b>{table}"


def check_model(model: Any) -> Model:
    if not isinstance(model, Model):
        raise InputError(f"Give a model, such as CorrosionRates, not {type(model).__name__}.")
    return model


def source_name(table: Any) -> str:
    """The name of the file that a table is, or came from, without its folders."""
    if isinstance(table, str | Path):
        return Path(table).name
    return str(getattr(table, "attrs", {}).get("source", "table"))

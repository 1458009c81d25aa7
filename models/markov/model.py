"""Two graded conditions of one asset, each of which can speed up the other."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from wearout.data.dates import to_date, to_year
from wearout.data.errors import InputError
from wearout.data.labels import canonical
from wearout.data.merge import Tally
from wearout.data.ratings import MOMENT, Ratings, covariates_of, join_ratings, read_ratings
from wearout.data.ratings_scale import check_scales
from wearout.models.base import ALL, Terms, source_name
from wearout.models.draws import Draws
from wearout.models.markov import arguments, checks, forecast, graph, outlook, simulation
from wearout.models.markov.fleet import Fleet
from wearout.models.markov.histories import count_repairs
from wearout.models.markov.results import Results
from wearout.models.markov.scales import Scales
from wearout.models.markov.surveys import check_technique, taken
from wearout.models.priors import check_priors
from wearout.models.seam import Question, Survey, Trial


class CompoundMarkov(Results):
    """One or two ratings that drop a grade at a time, seen now and then (Shin, ch. 5).

    A rating leaves a grade at the rate `hazard × exp(coefficient · terms + group_effect) ×
    multiplier`, where the multiplier depends on the other rating's grade. The true grades between
    visits are summed out.

    `visits` has a row for each visit. `grades` maps each rating's column to its grades, best
    first; a list in place of a grade merges several, and a blank is a rating not taken. `installed`
    is a column or a number (0 where time is age); where it is unknown, a history starts at its
    first visit. `lined` maps a rating to a column that marks its renewal, and `replaced` is a
    column that marks the renewal of both.

    A rating that improves is an error, unless `misclassification` ("learn", the chance of a wrong
    grade, a [true][recorded] matrix, or those by rating) or `rises="repair"` explains it.
    `service_limit` maps ratings to the grade that counts as failure, by default the worst of
    either. `reference` gives the covariates that `hazard` describes, by default the medians.
    `coupled=False` drops the multipliers, and `transitions="yearly"` is Shin's own product form.
    """

    family = "markov"

    def __init__(
        self,
        visits: Any,
        *,
        asset: str,
        time: str,
        grades: Mapping[str, Sequence[Any]],
        installed: str | float | None = None,
        covariates: str | None = None,
        group: str | None = None,
        lined: Mapping[str, str] | str | None = None,
        replaced: str | None = None,
        misclassification: Any = None,
        rises: str = "error",
        service_limit: Any = None,
        coupled: bool = True,
        transitions: str = "continuous",
        reference: Mapping[str, Any] | None = None,
        priors: Mapping[str, Any] | None = None,
        dayfirst: bool | None = None,
        decimal: str | None = None,
    ) -> None:
        scales = Scales(check_scales(grades))
        names: dict[str, Any] = {"asset": asset, "time": time, "installed": installed}
        names |= {"group": group}
        names |= {"lined": lined, "replaced": replaced, "dayfirst": dayfirst, "decimal": decimal}
        spec = arguments.check_options(
            scales,
            coupled=coupled,
            transitions=transitions,
            misclassification=misclassification,
            rises=rises,
            service_limit=service_limit,
        )
        spec |= {"grades": scales.grades, "columns": arguments.check_columns(scales, names)}
        spec |= {"covariates": covariates, "levels": {}, "groups": []}
        spec["priors"] = check_priors(priors, graph.parameters(spec))
        ratings = read_ratings(visits, spec["columns"], scales.grades, covariates).settled(
            covariates
        )
        spec = arguments.with_labels(spec, ratings)
        spec["reference"] = arguments.reference_asset(
            reference, covariates_of(ratings.assets), spec["levels"], "hazard" in (priors or {})
        )
        spec |= {"source": source_name(visits), "dated": ratings.dated}
        fleet = Fleet(spec, ratings)
        fleet.check(spec["columns"]["ratings"])
        fleet.terms(covariates_of(ratings.assets))
        self._hold(spec, ratings.tables())

    @property
    def assets(self) -> pd.Index:
        return self._fleet.labels

    @cached_property
    def now(self) -> float:
        return float(self._fleet.latest.max())

    def last_seen(self) -> np.ndarray:
        return self._fleet.latest

    def describe(self) -> dict[str, str]:
        fleet, spec, records = self._fleet, self._spec, self.records
        scales, rated = fleet.scales, records[records["event"] == "rated"]
        aged = self.tables["assets"]["installed"].count()
        lines = {"Assets": f"{len(self.assets):,}, of which {aged:,} have a known installation"}
        for name in scales.names:
            errors = spec["techniques"][0].get(name)
            quality = "learnt" if errors == "learn" else "given" if errors else "none"
            lines[f"Ratings of {name}"] = (
                f"{(rated['rating'] == name).sum():,}, from {scales.labels(name)[0]} (best) to "
                f"{scales.labels(name)[-1]}; misclassification: {quality}"
            )
        work = records[records["event"] != "rated"].drop_duplicates(["asset", "time", "event"])
        if len(work):
            lines["Work"] = ", ".join(f"{n:,} {e}" for e, n in work["event"].value_counts().items())
        if spec["rises"] == "repair":
            lines["Rises taken as repairs"] = f"{count_repairs(fleet.events):,}"
        lines["Transitions"] = spec["transitions"] + (", coupled" if spec["coupled"] else "")
        if spec["covariates"]:
            shown = {
                n: v if isinstance(v, str) else f"{v:.4g}" for n, v in spec["reference"].items()
            }
            reference = ", ".join(f"{name} = {value}" for name, value in shown.items())
            lines["Covariates"] = f"{spec['covariates']}; `hazard` is at {reference}"
        if spec["groups"]:
            lines["Groups"] = f"{len(spec['groups']):,}, partially pooled"
        limits = (f"{name} {scales.labels(name)[k]}" for name, k in spec["service_limit"].items())
        lines["Service limit"] = " or ".join(limits)
        now = f"{to_date(self.now):%Y-%m-%d}" if spec["dated"] else f"{self.now:.6g}"
        lines["Forecasts count from"] = f"{now}, the latest record of any asset"
        if len(self.set_aside):
            lines["Set aside"] = f"{len(self.set_aside):,} rows with no rating and no work"
        return lines

    # Inference

    def build(self) -> pm.Model:
        return graph.build(self._fleet)

    def sampler_hints(self) -> dict[str, Any]:
        return graph.sampler_hints(self._fleet)

    @cached_property
    def _informative(self) -> np.ndarray:
        """The assets whose records could have been otherwise. The rest would only trouble LOO."""
        fleet, size = self._fleet, len(self._fleet.scales.stages)
        plain = {"hazard": np.full((1, size), 0.1), "multiplier": np.ones((1, size))}
        plain["coefficient"] = np.zeros((1, len(fleet.design.names), size))
        plain["group_effect"] = np.zeros((1, len(self._spec["groups"]), 2))
        plain["misclassification"] = np.full((1, len(fleet.emission.learnt)), 0.1)
        found = np.flatnonzero(fleet.log_likelihood(Draws(plain))[0] < -1e-10)
        return found if len(found) else np.arange(len(self.assets))

    def _grades_lost(self, ranks: np.ndarray) -> xr.Dataset:
        """By asset, how far below the best its latest ratings are, added over the ratings."""
        events = self._fleet.events
        last = events[~events["work"]].drop_duplicates(["asset", "rating"], keep="last")
        lost = np.zeros((*ranks.shape[:-1], len(self.assets)), dtype=np.int16)
        for _, rated in last.groupby("rating"):
            lost[..., rated["asset"].to_numpy()] += ranks[..., rated.index]
        labelled = (("sample", "asset")[-lost.ndim :], lost[..., self._informative])
        return xr.Dataset({"grades_lost": labelled}, {"asset": self.assets[self._informative]})

    def observed(self) -> xr.Dataset:
        return self._grades_lost(self.records["rank"].to_numpy(np.int8))

    def log_likelihood(self, draws: Draws, terms: Terms = ALL) -> np.ndarray:
        return self._fleet.log_likelihood(draws, self._informative[terms])

    def evidence(self) -> pd.DataFrame:
        fleet, installed = self._fleet, self._tables["assets"].set_index("asset")["installed"]
        return self.records[["asset", "time", "rating", "event", "rank"]].assign(
            installed=self.records["asset"].map(installed),
            first_visits_count=len(fleet.steps.unknown_start) > 0,
            repairs=count_repairs(fleet.events) if self._spec["rises"] == "repair" else 0,
        )

    def replicate(self, draws: Draws, rng: np.random.Generator) -> xr.Dataset:
        return self._grades_lost(simulation.simulate(self._fleet, draws, rng))

    def simulated(self, draws: Draws, rng: np.random.Generator) -> Self:
        if self._spec["rises"] == "repair" and count_repairs(self._fleet.events):
            raise InputError(
                "The model does not say when unrecorded repairs happen, so it cannot simulate "
                "them. Record them with `lined`, or leave those assets out."
            )
        ranks = simulation.simulate(self._fleet, draws.take(slice(1)), rng)[0].astype(int)
        records = self.records.assign(rank=ranks)
        records["grade"] = self._grade_names(records)
        return self.restore(self._spec, self.tables | {"records": records})

    def until(self, cutoff: Any) -> Self:
        year, records, assets = to_year(cutoff), self.records, self._tables["assets"]
        if not records["time"].min() <= year < self.now:
            raise InputError(
                f"The cut-off must be between {records['time'].min():.6g} and {self.now:.6g}."
            )
        records = records[records["time"] <= year]
        known = assets["asset"].isin(records["asset"]) | (assets["installed"] <= year)
        return self._keeping(records, assets[known])

    def without(self, terms: np.ndarray) -> Self:
        records, assets = self.records, self._tables["assets"]
        gone = self.assets[self._informative[terms]]
        return self._keeping(*(table[~table["asset"].isin(gone)] for table in (records, assets)))

    def _keeping(self, records: pd.DataFrame, assets: pd.DataFrame) -> Self:
        kept = {"records": records.reset_index(drop=True), "assets": assets.reset_index(drop=True)}
        return self.restore(self._spec, self.tables | kept)

    def _grade_names(self, records: pd.DataFrame) -> Any:
        pairs = zip(records["rating"], records["rank"], strict=True)
        return pd.array([str(self._spec["grades"][name][k][0]) for name, k in pairs], dtype="str")

    def forecast(
        self,
        draws: Draws,
        rng: np.random.Generator,
        *,
        years: np.ndarray,
        start: float,
        assets: Sequence[Any] | pd.DataFrame | None,
    ) -> xr.Dataset:
        """`p_<rating>` by `<rating>_grade`, for the true grades, and `p_failure`."""
        return forecast.forecast(*self._chosen(draws, assets, start, rng), start, years)

    # Refitting

    def updated(
        self, new: Any, *, on_conflict: str = "error", **options: Any
    ) -> tuple[Self, Tally]:
        """`options` name the columns of `new`, with `ratings` mapping ratings to theirs.

        `misclassification` gives the quality of a technique other than the model's own.
        """
        scales = self._fleet.scales
        technique = check_technique(options.pop("misclassification", None), scales, scales.names)
        spec, number = arguments.with_technique(self._spec, technique)
        columns = arguments.check_columns(scales, spec["columns"] | options)
        if columns["group"] is not None and not spec["groups"]:
            raise InputError("The fit has no groups, so an update cannot bring a `group`.")
        read = read_ratings(new, columns, scales.grades, spec["covariates"], absent="warn")
        read = dataclasses.replace(read, records=read.records.assign(technique=number))
        ratings, tally = join_ratings(Ratings.held(self._tables), read, scales.grades, on_conflict)
        ratings = ratings.settled(spec["covariates"])
        spec = arguments.with_labels(spec, ratings)
        Fleet(spec, ratings).check(columns["ratings"])
        return self.restore(spec, ratings.tables()), tally

    def headline(self, draws: Draws) -> pd.DataFrame:
        table = self.time_to_limit(draws)[["mean", "p_at_limit"]]
        return table.rename(columns={"mean": "years_to_limit"})

    def score(self, draws: Draws, updated: Self) -> pd.DataFrame:
        """Each rating is forecast from all the asset's ratings before it, old or new.

        Those of assets of a category that the fit has not seen are left out.
        """
        tables, levels = updated.tables, self._spec["levels"]
        assets, records = tables["assets"], tables["records"]
        covariates = covariates_of(assets)
        for name, known in levels.items():
            assets = assets[covariates.loc[assets.index, name].map(canonical).isin(known)]
        records = records[records["asset"].isin(assets["asset"])].reset_index(drop=True)
        ratings = Ratings(records, assets.reset_index(drop=True), tables["set_aside"], "the fit")
        fleet = Fleet({**updated.spec, "levels": levels}, ratings)

        def keys(table: pd.DataFrame) -> pd.MultiIndex:
            table = table.assign(asset=table["asset"].map(str), time=table["time"].round(9))
            return pd.MultiIndex.from_frame(table[["asset", "time", "rating", "event", "rank"]])

        draws = fleet.with_new_groups(draws, np.random.default_rng(0))
        return checks.score(fleet, draws, ~keys(records).isin(keys(self.records)))

    # The seam

    def outlook(self, draws: Draws, question: Question, assets: np.ndarray) -> np.ndarray:
        return outlook.outlook(self._fleet, draws, question, assets)

    def trials(
        self, draws: Draws, question: Question, survey: Survey, assets: np.ndarray
    ) -> Iterator[Trial]:
        return outlook.trials(self._fleet, draws, question, survey, assets)

    def reveal(
        self, draws: Draws, question: Question, assets: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """The outlook if each asset's true grades were known when the action is taken."""
        return outlook.outlook(self._fleet, draws, question, assets, rng)

    def with_results(
        self, question: Question, survey: Survey, assets: np.ndarray, results: Sequence[np.ndarray]
    ) -> Self:
        ratings, technique = taken(survey, self._fleet.scales)
        spec, number = arguments.with_technique(self._spec, technique)
        # An instant late, so that the results follow whatever else is recorded on that date.
        time = question.start + question.wait + MOMENT / 100
        new = pd.DataFrame({"asset": self.assets[assets].repeat(len(ratings)), "time": time})
        new = new.assign(rating=ratings * len(assets), event="rated", technique=number)
        new["rank"] = np.ravel(results).astype(int)
        records = pd.concat([self.records, new.assign(grade=self._grade_names(new))])
        return self.restore(spec, self.tables | {"records": records.reset_index(drop=True)})

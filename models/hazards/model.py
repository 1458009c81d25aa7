"""Competing Weibull hazards, from a table of lifetimes or from a register and its event log."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from wearout.data import register
from wearout.data.amounts import check_count, check_number
from wearout.data.dates import to_year
from wearout.data.errors import InputError
from wearout.data.lifetime_terms import ANY_CAUSE, Causes, as_labels
from wearout.data.lifetimes import LifetimeColumns
from wearout.data.merge import Tally
from wearout.data.replacements import count_replaced, relabelled
from wearout.models.draws import Draws
from wearout.models.hazards import curves, graph, scoring, sources, summaries
from wearout.models.hazards.base import HazardModel
from wearout.models.hazards.predictors import cause_position, extended, learn_levels
from wearout.models.hazards.simulation import simulate_records
from wearout.models.hazards.stock import Stock

type Table = pd.DataFrame | str | Path
type Labels = str | int | Sequence[Any]


class CompetingHazards(HazardModel):
    """Each cause of failure has a Weibull hazard, and either ends an asset's life or recurs.

        cumulative hazard = frailty × offset × exp(intercept + terms · coefficient + group_effect)
                            × age ^ shape

    Parameters
    ----------
    lifetimes
        A table, or the path of one, with a row for each failure or sighting in service.
    age, entry, units
        The age at that time, the age at which the asset came under watch (by default 0), and
        their units: years, months, weeks, days or hours.
    cause, censored, unknown
        A cause that is blank, 0, False or among `censored` means still in service. One among
        `unknown` is a failure that could have had any cause.
    causes
        All the causes, if some have no failure yet; or a mapping from each to its labels.
    recurrent, exponential
        True, or the causes that are repaired, and those whose hazard is constant.
    upper, censoring
        A failure with an `upper` age happened between `age` (or entry, if that is blank) and then.
        `censoring` is a column that says "exact", "right", "left" or "interval".
    asset, count
        A label, which ties an asset's rows together, and the number of assets that a row is for.
    covariates
        A formula, such as "material + log(diameter)", or a mapping from cause to formula.
    offset
        A column, such as length, to which every hazard is proportional.
    group, frailty
        A column whose groups are partly pooled, and whether each asset has a gamma frailty.
    priors
        By name, a PreliZ distribution, a fixed number, or a mapping from cause or term to those.
    dayfirst, decimal
        For dates and numbers that could be read in two ways.
    """

    outputs = ("network", "remaining_life", "failure_curves")

    def __init__(
        self,
        lifetimes: Table,
        *,
        age: str,
        cause: str | None = None,
        entry: str | None = None,
        upper: str | None = None,
        censoring: str | None = None,
        asset: str | None = None,
        count: str | None = None,
        units: str = "years",
        censored: Labels = (),
        unknown: Labels = "unknown",
        causes: Labels | Mapping[str, Labels] | None = None,
        recurrent: bool | Labels = False,
        exponential: bool | Labels = False,
        covariates: str | Mapping[str, str | None] | None = None,
        offset: str | None = None,
        group: str | None = None,
        frailty: bool = False,
        priors: Mapping[str, Any] | None = None,
        dayfirst: bool | None = None,
        decimal: str | None = None,
    ) -> None:
        spec = sources.common_spec(locals())
        names = LifetimeColumns(age, cause, entry, upper, censoring, asset, count, units)
        self._settle(*sources.from_lifetimes(lifetimes, names, spec), priors, exponential, frailty)

    @classmethod
    def from_register(
        cls,
        assets: Table,
        events: Table,
        *,
        asset: str | Sequence[str],
        installed: str,
        time: str,
        start: Any,
        end: Any,
        cause: str | None = None,
        retired: str | None = None,
        keep_assets: Mapping[str, Labels] | None = None,
        keep_events: Mapping[str, Labels] | None = None,
        rules: Mapping[str, str] | None = None,
        unknown: Labels = "unknown",
        causes: Labels | Mapping[str, Labels] | None = None,
        recurrent: bool | Labels = False,
        exponential: bool | Labels = False,
        covariates: str | Mapping[str, str | None] | None = None,
        offset: str | None = None,
        group: str | None = None,
        frailty: bool = False,
        priors: Mapping[str, Any] | None = None,
        dayfirst: bool | None = None,
        decimal: str | None = None,
    ) -> Self:
        """The model of a register of `assets` and a log of the `events` from `start` to `end`.

        `asset` is the label's column, or a pair where the two tables differ. `installed` and
        `retired` are dates in the register; `time` and `cause` are in the log, where a blank cause
        is an unknown one. `keep_assets` and `keep_events` map columns to the values wanted.

        A label that is listed again with a later installation was replaced, and starts a new life.
        The life under way at `end` keeps the label, and others are named as "17 (installed 1962)".

        Rows that cannot be used are listed in `set_aside`. `rules` maps a reason there to "error";
        or `repeated` to "keep"; or `missing_installation` or `missing_covariate` to "typical",
        which fills blanks with the median or the commonest value. The rest is as for the class.
        """
        spec = sources.common_spec(locals())
        keep = map(
            register.check_filter, ("keep_assets", "keep_events"), (keep_assets, keep_events)
        )
        pair = register.asset_columns(asset)
        names = register.RegisterColumns(pair, installed, time, cause, retired, *keep)
        spec, tables = sources.from_register(assets, events, names, start, end, rules, spec)
        model = cls.__new__(cls)
        model._settle(spec, tables, priors, exponential, frailty)
        return model

    def _settle(
        self,
        spec: sources.Spec,
        tables: sources.Tables,
        priors: Any,
        exponential: Any,
        frailty: bool,
    ) -> None:
        draft = self._holding(spec | {"causes": [], "levels": {}}, tables)
        causes, predictors, features = draft.causes, draft._predictors, draft._lives.features
        recurrent = spec["cause_labels"]["recurrent"]
        for label in () if isinstance(recurrent, bool) else recurrent:
            cause_position(causes, label, "recurrent")
        if isinstance(exponential, bool):
            exponential = list(causes) if exponential else []
        means = draft._lives.count @ features.terms / draft._lives.count.sum()
        typical = {
            "terms": dict(zip(predictors.terms, means.tolist(), strict=True)),
            "log_offset": float(np.average(features.log_offset, weights=draft._lives.count)),
        }
        constant = as_labels("exponential", exponential)
        priors = graph.choose_priors(priors, predictors, causes, constant, frailty)
        self._hold(draft._spec | {"priors": priors, "typical": typical}, tables)
        self.__dict__.update(_lives=draft._lives, _rows=draft._rows)

    @classmethod
    def _holding(cls, spec: sources.Spec, tables: sources.Tables) -> Self:
        """The model of `tables`, with any causes and category levels that `spec` lacks."""
        records = tables["records"]
        found = Causes(**spec["cause_labels"]).names(records)
        named = [cause for cause in spec["causes"] if cause != ANY_CAUSE or cause in found]
        causes = extended([], extended(named, [] if named and found == [ANY_CAUSE] else found))
        levels = learn_levels(sources.traits_of(spec), records, spec["levels"])
        return cls.restore(spec | {"causes": causes, "levels": levels}, tables)

    def updated(
        self, new: Any, *, on_conflict: str = "error", **options: Any
    ) -> tuple[Self, Tally]:
        """With more lifetimes, or more of the log; then `end=` moves the window's end, and
        `assets=` brings more of the register.

        There, a known label with a date of installation after the records held, or after its own
        failure or retirement, is a replacement. Any other new date is a conflict, which "replace"
        takes as a correction and "keep_both" as a replacement.
        """
        more = sources.more_events if "window" in self._spec else sources.more_lifetimes
        spec, tables, tally = more(self.spec, self.tables, new, on_conflict, options)
        return self._holding(spec, tables), tally

    def until(self, cutoff: Any) -> Self:
        if "log" not in self._tables:
            raise InputError("A cut-off date needs a model made by `from_register`.")
        window, year = register.Window(**self._spec["window"]), to_year(cutoff)
        if not window.start < year < window.end:
            raise InputError(f"The cut-off must be between {window.start:g} and {window.end:g}.")
        if year % 1 and self._tables["log"]["whole_year"].any():
            raise InputError("The log has bare years, so the cut-off must be a whole year.")
        shorter = register.Window(window.start, year, year)
        # The rules have been met already: what the cut-off sets aside is no fault of the records.
        rules = {k: v.replace("error", "set_aside") for k, v in self._spec["rules"].items()}
        whole = (self._tables["register"], self._tables["log"])
        return self._holding(*sources.windowed(self.spec | {"rules": rules}, *whole, shorter))

    def simulated(self, draws: Draws, rng: np.random.Generator) -> Self:
        design = (self._lives, self._rows, self.causes, self._window_end)
        records = simulate_records(draws.take(slice(1)), *design, rng)
        return self.restore(self._spec, {"records": records})

    def describe(self) -> dict[str, str]:
        lives, spec, aside = self._lives, self._spec, self.set_aside
        failures, weight = lives.failures, lives.count[lives.failures.life]
        kinds = np.where(lives.terminal, "terminal", "recurrent")
        counts = [
            f"{weight[failures.cause == k].sum():,} {cause} ({kinds[k]})"
            for k, cause in enumerate(self.causes)
        ]
        if unknown := weight[failures.cause < 0].sum():
            counts.append(f"{unknown:,} of unknown cause")
        late, vague = lives.count[lives.entry > 0].sum(), weight[~np.isnan(failures.upper)].sum()
        standing = self._in_service.lives.count.sum()
        reasons = aside.groupby(["table", "reason"]).size().items() if len(aside) else ()
        filled = len(self._tables.get("filled", ()))
        replaced = "register" in self._tables and count_replaced(self._tables["register"])
        described = {
            "Assets": f"{lives.count.sum():,}, of which {standing:,} are in service",
            "Window": "window" in spec and f"{spec['window']['start']:g} to {self.now:g}",
            "Replacements": replaced and f"{replaced:,} in the register, each starting a new life",
            "Failures": ", ".join(counts) + (f"; {vague:,} within intervals" if vague else ""),
            "Ages": f"up to {lives.exit.max():.5g} years; {late:,} assets came under watch late",
            "Covariates": ", ".join(self._predictors.terms),
            "Offset": spec["offset"],
            "Groups": spec["group"] and f"{len(self._predictors.groups):,} by {spec['group']}",
            "Frailty": "frailty_variance" in spec["priors"] and "gamma, shared by the causes",
            "Set aside": ", ".join(f"{n:,} {table} ({reason})" for (table, reason), n in reasons),
            "Filled in": filled and f"{filled:,} assets, with typical values",
        }
        return {label: str(text) for label, text in described.items() if text}

    def headline(self, draws: Draws) -> pd.DataFrame:
        draws, chance = draws.thin(200), np.empty(len(self.assets))
        for part, some in self._in_service.parts(draws.size):
            chance[part] = some.prospects(draws).p_failure(5).mean(axis=0)
        return pd.DataFrame({"p_failure_in_5_years": chance}, self.assets)

    def score(self, draws: Draws, updated: Self) -> pd.DataFrame:
        if not self.causes.equals(updated.causes):
            return super().score(draws, updated)
        rows, lives, end = updated._rows, updated._lives, updated._window_end
        # Many assets make up for few draws, and would be slow with many.
        draws = draws.thin(max(200, 20_000_000 // len(lives)))
        # Of an asset of a new category, the earlier fit has nothing to say.
        terms = np.isin(updated._predictors.terms, self._predictors.terms)
        labels = pd.Index(rows["asset"])
        is_new = ~labels.isin(relabelled(self._rows, labels))
        new = np.flatnonzero(is_new & ~lives.features.terms[:, ~terms].any(axis=1))
        known = (updated._labels[new], rows.iloc[new], lives.entry[new])
        entering = Stock.unseen(*known, self._predictors, self._terminal)
        at = labels.get_indexer(relabelled(self._in_service.traits, labels))
        standing = self._in_service.take(np.flatnonzero(at >= 0))
        rng = np.random.default_rng(0)
        tables = [
            scoring.score_counts(
                stock.with_groups(draws, rng),
                stock,
                lives.take(index),
                None if end is None else end[index],
                rng,
            )
            for stock, index in ((standing, at[at >= 0]), (entering, new))
        ]
        return pd.concat([one for one in tables if len(one)] or tables, ignore_index=True)

    def network(
        self, draws: Draws, years: int = 10, *, assets: Any = None, start: Any = None, seed: int = 0
    ) -> pd.DataFrame:
        """Failures of the assets in service in each coming year, by cause and in "all".

        `expected` is the posterior mean, and `q05` and `q95` bound the count itself. An asset that
        fails for good is not replaced. `assets` is as in `forecast`.
        """
        edges = np.arange(check_count("years", years, maximum=1000) + 1.0)
        begin = self.now if start is None else to_year(start)
        stock, rng = self._stock(assets, begin), np.random.default_rng(seed)
        draws = stock.with_groups(draws.thin(500), rng)
        by_cause = summaries.yearly_failures(draws, stock, edges, rng)[:2]
        with_all = (np.concatenate([x, x.sum(axis=1, keepdims=True)], axis=1) for x in by_cause)
        labels = [[*self.causes, "all"], begin + edges[:-1]]
        columns = {name: values.ravel() for name, values in summaries.totals(*with_all).items()}
        return pd.DataFrame(columns, pd.MultiIndex.from_product(labels, names=["cause", "year"]))

    def remaining_life(
        self, draws: Draws, *, assets: Any = None, start: Any = None, seed: int = 0
    ) -> pd.DataFrame:
        """By asset, the years within which it fails with a chance of 5%, 50% and 95%.

        Failure is terminal failure, or the next failure if every cause is recurrent.
        """
        stock = self._stock(assets, None if start is None else to_year(start))
        draws = stock.with_groups(draws.thin(200), np.random.default_rng(seed))
        return summaries.remaining_life(draws, stock)

    def failure_curves(self, draws: Draws, *, from_age: float = 0.0) -> pd.DataFrame:
        """By cause and age, an estimate that assumes no model, beside the model's version of it.

        That is the Aalen-Johansen cumulative incidence of a terminal cause, and the mean cumulative
        count of a recurrent one, both among assets in service at `from_age`. The model's curve
        averages its hazards over the same assets at risk, so late entry affects both alike.
        """
        from_age = check_number("from_age", from_age, minimum=0)
        return curves.compare_curves(draws.thin(100), self._lives, self.causes, from_age)

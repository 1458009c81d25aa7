"""A set of graded assets in numbers: their histories, their hazards and their hidden states."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from wearout.data.errors import InputError, listing
from wearout.data.formula import Design
from wearout.data.labels import positions
from wearout.data.ratings import MAX_AGE, MOMENT, Ratings, covariates_of
from wearout.models.draws import Draws, blocks
from wearout.models.markov.forward import sweep
from wearout.models.markov.histories import Steps, check_histories, events, make_steps
from wearout.models.markov.layout import Layout, arrange, distinct_rows
from wearout.models.markov.scales import Emission, Scales
from wearout.models.markov.values import look_ahead


@dataclass(frozen=True, eq=False)
class Fleet:
    """Settled `ratings` under a model's `spec`. Assets are positions, in increasing order."""

    spec: Mapping[str, Any]
    ratings: Ratings

    @cached_property
    def scales(self) -> Scales:
        return Scales(self.spec["grades"])

    @cached_property
    def emission(self) -> Emission:
        return Emission.of(self.scales, self.spec["techniques"])

    @property
    def yearly(self) -> bool:
        return self.spec["transitions"] == "yearly"

    @cached_property
    def labels(self) -> pd.Index:
        return pd.Index(self.ratings.assets["asset"], name="asset")

    @cached_property
    def failed(self) -> np.ndarray:
        """Whether each state is at the service limit."""
        return self.scales.beyond(self.spec["service_limit"])

    # Histories

    @cached_property
    def events(self) -> pd.DataFrame:
        return events(self.ratings, self.scales, self.emission, self.spec["rises"] == "repair")

    def check(self, columns: Mapping[str, str]) -> None:
        """Raise an InputError if the model cannot explain the records, read from `columns`."""
        names = [columns[rating] for rating in self.scales.names]
        check_histories(self.ratings, self.events, names, self.yearly)

    @cached_property
    def steps(self) -> Steps:
        installed = self.ratings.assets["installed"].to_numpy()
        return make_steps(self.events, installed, len(self.scales.names) == 1)

    @cached_property
    def latest(self) -> np.ndarray:
        """The time of each asset's last record."""
        return np.maximum.reduceat(self.steps.time, np.flatnonzero(self.steps.first))

    @cached_property
    def layout(self) -> Layout:
        return self.arrange(self.steps)

    def arrange(self, steps: Steps) -> Layout:
        return arrange(steps, self.kind, self.emission.typical, self.scales.shape, self.yearly)

    # Hazards

    @cached_property
    def design(self) -> Design:
        levels = {name: tuple(found) for name, found in self.spec["levels"].items()}
        return Design(self.spec["covariates"], levels)

    def terms(self, covariates: pd.DataFrame) -> np.ndarray:
        """The formula's terms, less their values at the reference: (row, term)."""
        reference = pd.DataFrame(self.spec["reference"], index=[0])
        return self.design.matrix(covariates) - self.design.matrix(reference)

    @cached_property
    def _kinds(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        assets = self.ratings.assets
        terms, group = self.terms(covariates_of(assets)), np.zeros(len(assets), dtype=int)
        if self.spec["groups"]:
            group = positions(self.spec["groups"], assets["group"], what="group")
        sample, kind = distinct_rows(np.column_stack([terms, group]))
        return kind, terms[sample], group[sample]

    @property
    def kind(self) -> np.ndarray:
        """By asset, a number that it shares with those of the same covariates and group."""
        return self._kinds[0]

    @property
    def kind_terms(self) -> np.ndarray:
        return self._kinds[1]

    @property
    def kind_group(self) -> np.ndarray:
        return self._kinds[2]

    def hazards(self, draws: Draws, terms: np.ndarray, group: np.ndarray | None) -> np.ndarray:
        """Hazards while the other rating is at its best: (draw, row of `terms`, stage)."""
        shift = np.zeros((draws.size, len(terms), len(self.scales.stage_ratings)))
        if terms.shape[1]:
            shift += terms @ draws["coefficient"]
        if self.spec["groups"] and group is not None:
            shift += draws["group_effect"][:, group][..., self.scales.stage_ratings]
        return draws["hazard"][:, None] * np.exp(np.minimum(shift, 500))

    def kind_hazards(self, draws: Draws, kinds: np.ndarray) -> np.ndarray:
        return self.hazards(draws, self.kind_terms[kinds], self.kind_group[kinds])

    def multipliers(self, draws: Draws) -> np.ndarray:
        """The first rating's for each grade of the second, then the second's: (draw, grade)."""
        if not self.spec["coupled"]:
            return np.ones((draws.size, sum(self.scales.shape)))
        padded = np.insert(draws["multiplier"], [0, self.scales.shape[1] - 1], 1.0, axis=1)
        return np.ascontiguousarray(padded)

    def emissions(self, draws: Draws) -> np.ndarray:
        """(draw, code, rank)."""
        learnt = self.emission.learnt
        return self.emission.table(
            draws["misclassification"] if learnt else np.zeros((draws.size, 0))
        )

    def entries(self, draws: Draws) -> np.ndarray:
        """The distribution of a state that is unknown when its history starts: (draw, state)."""
        weight = draws.get("entry_weight", np.ones((draws.size, len(self.failed))))
        return weight / weight.sum(axis=1, keepdims=True)

    def with_new_groups(self, draws: Draws, rng: np.random.Generator) -> Draws:
        """`draws`, with effects drawn for the groups that this fleet has and their fit had not."""
        if not self.spec["groups"]:
            return draws
        known, spread = draws["group_effect"], draws["between_sd"][:, None]
        shape = (draws.size, len(self.spec["groups"]) - known.shape[1], known.shape[2])
        effects = np.concatenate([known, spread * rng.standard_normal(shape)], axis=1)
        return Draws({**draws, "group_effect": effects})

    # Hidden states

    def _sweeps(self, draws: Draws, layout: Layout) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for part in blocks(draws.size, 8 * len(layout.kinds) + self.emission.fixed.size):
            some = draws.take(part)
            values = [self.kind_hazards(some, layout.kinds), self.multipliers(some)]
            values += [self.emissions(some), self.entries(some)]
            arrays = [np.array(array, dtype=float, order="C") for array in values]
            for array in arrays:  # as `linked` compiles it, so that it is compiled only once
                array.flags.writeable = False
            for parameters in zip(*arrays, strict=True):
                yield sweep(parameters, layout.arrays, False)[:2]

    def log_likelihood(self, draws: Draws, assets: np.ndarray | None = None) -> np.ndarray:
        """(draw, asset)."""
        layout = self.layout if assets is None else self.arrange(self.steps.of(assets))
        owner = np.unique(layout.owner, return_inverse=True)[1]
        sweeps = self._sweeps(draws, layout)
        return np.array([np.bincount(owner, by_spell[layout.spell]) for by_spell, _ in sweeps])

    def filtered(self, draws: Draws, steps: Steps) -> Iterator[tuple[slice, np.ndarray]]:
        """Blocks of draws, with the state's distribution at each probe: (draw, probe, state)."""
        layout = self.arrange(steps)
        sweeps = self._sweeps(draws, layout)
        for part in blocks(draws.size, len(layout.probes) * len(self.failed)):
            by_spell, probes = zip(
                *(next(sweeps) for _ in range(part.start, part.stop)), strict=True
            )
            impossible = np.isinf(by_spell).any(axis=0)[layout.spell]
            if impossible.any():
                assets = listing(self.labels[layout.owner[impossible]].unique())
                raise InputError(
                    f"The records of asset {assets} cannot happen under these parameters. Check "
                    "the priors that are fixed, and any `misclassification` matrix."
                )
            yield part, np.array(probes)[:, layout.probes]

    def states(
        self, draws: Draws, assets: np.ndarray, times: np.ndarray
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """Blocks of draws, given the records up to each time: (draw, asset, time, state)."""
        self.check_span(times[:, None] - self.latest[assets])
        for part, chances in self.filtered(draws, self.steps.of(assets).probed_at(times)):
            yield part, chances.reshape(len(chances), len(assets), len(times), -1)

    def check_after_records(self, assets: np.ndarray, time: float) -> None:
        late = assets[self.latest[assets] > time + MOMENT]
        if len(late):
            raise InputError(
                f"Asset {listing(self.labels[late])} has records after {time:.6g}, up to "
                f"{self.latest[late].max():.6g}. Give a later `start`, or fit without them."
            )

    def check_span(self, years: Any) -> None:
        if np.max(years) > 10 * MAX_AGE:
            raise InputError(
                f"Cannot look {np.max(years):,.0f} years ahead: check the times given."
            )
        if self.yearly and (np.abs(years - np.round(years)) > MOMENT).any():
            raise InputError(
                'With transitions="yearly", every horizon, start and delay must be a whole number '
                'of years after the records. Round them, or use transitions="continuous".'
            )

    def ahead(
        self,
        draws: Draws,
        base: np.ndarray,
        values: np.ndarray,
        how: int,
        years: float = 0.0,
        discount_rate: float = 0.0,
    ) -> np.ndarray:
        """`look_ahead` for hazards `base` and (value, state): (draw, kind, state, value)."""
        self.check_span(years)
        base, values = np.ascontiguousarray(base), np.array(values, float, ndmin=2, order="C")
        form, when = (*self.scales.shape, self.yearly), (float(years), float(discount_rate))
        return look_ahead(base, self.multipliers(draws), form, values, how, *when)

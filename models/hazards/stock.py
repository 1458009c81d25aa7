"""Assets in service, from the records or from a table of others, and their successors."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wearout.data.columns import Columns
from wearout.data.errors import InputError, unknown_name
from wearout.data.lifetime_terms import Traits, tidy_name
from wearout.models.draws import Draws, blocks
from wearout.models.hazards.lives import Failures, Hazards, Lives
from wearout.models.hazards.predictors import Predictors, extended
from wearout.models.hazards.prospects import Prospects


@dataclass(frozen=True)
class Stock:
    """`traits` has a tidy row for each asset. They are seen `gap` years after their records."""

    labels: pd.Index
    traits: pd.DataFrame
    lives: Lives
    predictors: Predictors
    gap: float = 0.0

    @classmethod
    def unseen(
        cls,
        labels: pd.Index,
        traits: pd.DataFrame,
        age: np.ndarray,
        predictors: Predictors,
        terminal: np.ndarray,
    ) -> Stock:
        """Assets of which nothing is known but that they have reached an `age`."""
        if predictors.traits.group:
            groups = pd.Index(extended(predictors.groups, traits["group"].unique()))
            predictors = dataclasses.replace(predictors, groups=groups)
        none = Failures(*(np.empty(0, dtype) for dtype in (int, float, float, int, bool)))
        lives = Lives(predictors.features(traits), age, age, np.ones(len(age)), none, terminal)
        return cls(labels, traits, lives, predictors)

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def age(self) -> np.ndarray:
        return self.lives.exit + self.gap

    def take(self, assets: np.ndarray) -> Stock:
        """The assets at distinct positions."""
        rows = (self.labels[assets], self.traits.iloc[assets], self.lives.take(assets))
        return Stock(*rows, self.predictors, self.gap)

    def parts(self, width: int) -> Iterator[tuple[slice, Stock]]:
        """Blocks of assets, for work that takes `width` numbers for each asset and cause."""
        for part in blocks(len(self), width * len(self.lives.terminal)):
            yield part, self.take(np.arange(part.start, part.stop))

    def with_groups(self, draws: Draws, rng: np.random.Generator) -> Draws:
        """`draws`, with an effect drawn for each group that the fit has not seen."""
        if "group_effect" not in draws:
            return draws
        known = draws["group_effect"]
        size = (draws.size, len(self.predictors.groups) - known.shape[1], known.shape[2])
        fresh = draws["between_sd"][:, None] * rng.standard_normal(size)
        return Draws({**draws, "group_effect": np.concatenate([known, fresh], axis=1)})

    def prospects(self, draws: Draws) -> Prospects:
        """Given each asset's history, and that it is still in service after the `gap`."""
        lives, hazards = self.lives, Hazards.of(draws, self.lives.features)
        if hazards.variance.any():
            since = np.where(lives.terminal, 0.0, hazards.cumulative(lives.entry))
            until = hazards.cumulative(lives.exit)
            if self.gap:
                until = np.where(lives.terminal, hazards.cumulative(self.age), until)
            hazards = hazards.given((until - since).sum(axis=-1), lives.seen)
        return Prospects(hazards, self.age, lives.terminal)

    def successors(self, replacement: Mapping[str, Any]) -> Stock:
        """New assets like these, but for the values that `replacement` gives by column."""
        changed = self.traits.assign(**_changes(self.predictors.traits, self.traits, replacement))
        if any(mask.any() for mask in self.predictors.traits.lacking(changed).values()):
            raise InputError(f"`replacement` has a blank or unusable value: {dict(replacement)}.")
        # A misspelt group is refused, rather than taken for a new one.
        features = self.predictors.features(changed)
        none, age = self.lives.failures.take(np.empty(0, int)), np.zeros(len(self))
        lives = Lives(features, age, age, self.lives.count, none, self.lives.terminal)
        return Stock(self.labels, changed, lives, self.predictors)


def _changes(traits: Traits, like: pd.DataFrame, replacement: Mapping[str, Any]) -> dict[str, Any]:
    """The new value of each tidy column that `replacement` bears on."""
    known = [name for name in (traits.group, traits.offset, *traits.covariates) if name]
    given = {str(name).casefold() for name in replacement}
    for name in replacement:
        if str(name).casefold() not in map(str.casefold, known):
            raise unknown_name("column in `replacement`", name, known)
    if not given:
        return {}
    others = {name: np.nan for name in known if name.casefold() not in given}
    row = pd.DataFrame([{**others, **replacement}])
    row.attrs["source"] = "`replacement`"
    columns = Columns(row)
    values = traits.read(columns, like).iloc[0]
    columns.raise_faults()
    sources = {"group": traits.group, "offset": traits.offset}
    sources |= {tidy_name(name): name for name in traits.covariates}
    return {
        tidy: values[tidy] for tidy, name in sources.items() if name and name.casefold() in given
    }

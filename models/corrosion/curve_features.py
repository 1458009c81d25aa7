"""An effect on the rate for each kind of feature, such as elbow or tee."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from scipy.linalg import helmert

from wearout.data.labels import find, label_index, positions
from wearout.models.corrosion.population import Population
from wearout.models.draws import Draws
from wearout.models.pooling import pooled
from wearout.models.priors import add_prior


@dataclass(frozen=True)
class FeaturedPopulation(Population):
    """The effects sum to zero, which is what tells them apart from the common rate."""

    feature: str

    @cached_property
    def features(self) -> pd.Index:
        return label_index(self.covariates[self.feature].unique())

    @cached_property
    def kind(self) -> np.ndarray:
        """Each life's place among the `features`."""
        return positions(self.features, self.covariates[self.feature], what="feature")

    def build_effects(self, fitted: np.ndarray, precision: np.ndarray) -> Any:
        """Add the priors, and return each life's effect. The arguments are as for `build`."""
        count, graph = len(self.features), pm.modelcontext(None)
        graph.add_coords({"feature": self.features, "contrast": range(count - 1)})
        contrasts = helmert(count)
        # However well it is read, a life tells of its feature no better than rates vary.
        well_read = fitted[precision >= np.median(precision)]
        weight = precision / (1 + precision * well_read.var()) + 1e-9
        told = np.bincount(self.kind, weight)
        steps = pooled(
            "feature_contrast",
            0.0,
            add_prior("feature_sd", self.priors["feature_sd"]),
            information=pm.Data("contrast_information", 1 / (contrasts**2 @ (1 / told))),
            guess=pm.Data(
                "contrast_guess", contrasts @ (np.bincount(self.kind, weight * fitted) / told)
            ),
            dims="contrast",
        )
        effect = pt.sum(steps[:, None] * pm.Data("contrasts", contrasts), axis=0)
        effect = pm.Deterministic("feature_effect", effect, dims="feature")
        return effect[pm.Data("life_feature", self.kind)]

    def rate_prior(self, draws: Draws, lives: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean, sd = super().rate_prior(draws, lives)
        return mean + draws["feature_effect"][:, self.kind[lives]], sd

    def newcomers(
        self, draws: Draws, groups: pd.DataFrame, covariates: pd.DataFrame, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """An unseen feature is drawn like the others, and counted from their mean as they are."""
        mean, sd = super().newcomers(draws, groups, covariates, rng)
        theirs = label_index(covariates[self.feature].unique())
        fresh = rng.standard_normal((draws.size, len(theirs)))
        fresh += rng.standard_normal((draws.size, 1)) / np.sqrt(len(self.features))
        place = find(self.features, theirs)
        effect = np.where(
            place < 0, draws["feature_sd"][:, None] * fresh, draws["feature_effect"][:, place]
        )
        return mean + effect[:, positions(theirs, covariates[self.feature])], sd

"""From the traits of assets to the numbers that set their hazards."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from wearout.data.errors import unknown_name
from wearout.data.formula import Design
from wearout.data.labels import canonical, label_index, positions
from wearout.data.lifetime_terms import Traits
from wearout.models.hazards.lives import Features


@dataclass(frozen=True)
class Predictors:
    """`formulas` has one for each cause, or None. `levels` has the category levels of each."""

    traits: Traits
    formulas: tuple[str | None, ...]
    levels: Mapping[str, Mapping[str, list[str]]]
    groups: pd.Index

    @cached_property
    def _designs(self) -> dict[str, Design]:
        return {
            formula: Design(formula, {name: tuple(labels) for name, labels in levels.items()})
            for formula, levels in self.levels.items()
        }

    @cached_property
    def numeric(self) -> dict[str, bool]:
        """The terms of all causes in order, and whether each is a quantity rather than a level."""
        designs = self._designs.values()
        return {n: bool(x) for d in designs for n, x in zip(d.names, d.numeric, strict=True)}

    @property
    def terms(self) -> list[str]:
        return list(self.numeric)

    @cached_property
    def used(self) -> np.ndarray:
        """Which terms each cause has: (cause, term)."""
        names = [self._designs[formula].names if formula else () for formula in self.formulas]
        return np.array([[term in own for term in self.terms] for own in names], dtype=bool)

    def features(self, frame: pd.DataFrame) -> Features:
        """Of tidy rows, one for each asset."""
        terms = np.zeros((len(frame), len(self.terms)))
        for design in self._designs.values():
            columns = [self.terms.index(name) for name in design.names]
            terms[:, columns] = design.matrix(self.traits.for_formulas(frame))
        offset = frame["offset"].to_numpy(float) if self.traits.offset else np.ones(len(frame))
        group = np.zeros(len(frame), dtype=int)
        if self.traits.group:
            codes, labels = pd.factorize(frame["group"])
            group = positions(self.groups, labels, what="group")[codes]
        return Features(terms, np.log(offset), group)


def learn_levels(
    traits: Traits, frame: pd.DataFrame, known: Mapping[str, Mapping[str, list[str]]]
) -> dict[str, dict[str, list[str]]]:
    """The category levels of each formula. New ones go last, so that the reference stays."""
    levels: dict[str, dict[str, list[str]]] = {}
    for formula in traits.formulas:
        found = Design.learn(formula, traits.for_formulas(frame)).levels
        levels[formula] = {
            name: extended(known.get(formula, {}).get(name, []), labels)
            for name, labels in found.items()
        }
    return levels


def extended(known: Any, labels: Any) -> list[str]:
    """`known`, and then those of `labels` that are not among them."""
    keys = {str(label).casefold() for label in known}
    return [
        *map(str, known),
        *(str(x) for x in label_index(labels) if str(x).casefold() not in keys),
    ]


def cause_position(causes: pd.Index, label: Any, argument: str) -> int:
    """Where a cause named in an `argument` is among the model's."""
    keys = [str(cause).casefold() for cause in causes]
    key = (canonical(label) or "").casefold()
    if key not in keys:
        raise unknown_name(f"cause in `{argument}`", label, causes)
    return keys.index(key)

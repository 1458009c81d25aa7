"""The joint state of one or two ratings, and how a recorded grade relates to the true one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from wearout.data.errors import InputError, unknown_name
from wearout.data.ratings_scale import Scale, ranks, spelling

#: The most combinations of two ratings' grades.
MAX_STATES = 225
#: A wrong rating is this many times as likely to be off by one grade more.
FURTHER = 0.1


@dataclass(frozen=True)
class Scales:
    """The ratings' scales. A single rating is treated as if beside one with a single grade."""

    grades: Mapping[str, Scale]

    @property
    def names(self) -> list[str]:
        return list(self.grades)

    @cached_property
    def shape(self) -> tuple[int, int]:
        first, second, *_ = [*map(len, self.grades.values()), 1]
        return first, second

    @cached_property
    def state_ranks(self) -> np.ndarray:
        """The rank of each rating in each state: (2, state)."""
        return np.indices(self.shape).reshape(2, -1)

    def labels(self, rating: str) -> list[Any]:
        """The names of a rating's grades, best first: all numbers, or all text."""
        names = [grade[0] for grade in self.grades[rating]]
        return list(map(str, names)) if any(isinstance(n, str) for n in names) else names

    def other(self, rating: str) -> str | None:
        return next((name for name in self.names if name != rating), None)

    @property
    def stages(self) -> list[str]:
        """Each grade that can be left, such as "deck 8"."""
        return [f"{name} {grade}" for name in self.names for grade in self.labels(name)[:-1]]

    @property
    def stage_ratings(self) -> np.ndarray:
        return np.repeat([0, 1], np.add(self.shape, -1))

    @property
    def couplings(self) -> list[str]:
        """Each multiplier, such as "body given surface 3"."""
        pairs = zip(self.names, reversed(self.names), strict=True)
        return [f"{a} given {b} {grade}" for a, b in pairs for grade in self.labels(b)[1:]]

    @property
    def states(self) -> list[str]:
        parts = ([f"{name} {grade}" for grade in self.labels(name)] for name in self.names)
        return [" & ".join(state) for state in pd.MultiIndex.from_product(list(parts))]

    def rating(self, name: Any) -> str:
        """A rating's name as the model spells it."""
        found = [known for known in self.names if spelling(known) == spelling(str(name))]
        if not found:
            raise unknown_name("rating", name, self.names)
        return found[0]

    def by_rating(self, name: str, given: Any) -> dict[str, Any]:
        """A mapping from some of the ratings, under the model's names for them."""
        if not isinstance(given, Mapping):
            example = f"{{{self.names[0]!r}: ...}}"
            raise InputError(f"`{name}` must be given by rating, as {example}, not as {given!r}.")
        return {self.rating(rating): value for rating, value in given.items()}

    def rank(self, rating: str, grade: Any) -> int:
        rank = int(ranks(self.grades[rating], [str(grade)])[0])
        if rank < 0:
            raise unknown_name(f"grade of {rating}", grade, self.labels(rating))
        return rank

    def beyond(self, limit: Mapping[str, int]) -> np.ndarray:
        """Whether each state has any rating at or past its rank in `limit`."""
        reached = [self.state_ranks[self.names.index(name)] >= rank for name, rank in limit.items()]
        return np.any(reached, axis=0)

    def margins(self, chances: np.ndarray) -> dict[str, np.ndarray]:
        """From (..., state) to (..., grade) for each rating."""
        joint = chances.reshape(*chances.shape[:-1], *self.shape)
        return {name: joint.sum(axis=-1 - r) for r, name in enumerate(self.names)}


def check_misclassification(given: Any, scales: Scales, ratings: Sequence[str]) -> dict[str, Any]:
    """For each of `ratings` that `given` covers, "learn" or [true][recorded] chances."""
    if not isinstance(given, Mapping):
        given = dict.fromkeys(ratings, given)
    checked: dict[str, Any] = {}
    for rating, errors in scales.by_rating("misclassification", given).items():
        size = len(scales.grades[rating])
        if rating not in ratings:
            raise InputError(f"`misclassification` is given for {rating}, which is not taken.")
        if isinstance(errors, str) and errors == "learn":
            checked[rating] = errors
        elif isinstance(errors, Real) and not isinstance(errors, bool) and 0 <= float(errors) < 1:
            checked[rating] = error_matrix(size, float(errors)).tolist()
        elif errors is not None:
            checked[rating] = _check_matrix(rating, errors, size).tolist()
    return checked


def _check_matrix(rating: str, errors: Any, size: int) -> np.ndarray:
    try:
        matrix = np.array(errors, dtype=float)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.shape != (size, size) or (matrix < 0).any() or not np.allclose(matrix.sum(axis=1), 1):
        raise InputError(
            f'`misclassification` of {rating} must be "learn", the chance of a wrong grade (from 0 '
            f"to below 1), or a {size} by {size} matrix with a row for each true grade, in order, "
            f"that gives the chance of each recorded grade and adds up to 1. It is {errors!r}."
        )
    return matrix / matrix.sum(axis=1, keepdims=True)


def error_matrix(size: int, wrong: Any) -> np.ndarray:
    """(..., true, recorded) chances where a rating is `wrong` so often, mostly by one grade."""
    distance = np.abs(np.subtract.outer(np.arange(size), np.arange(size)))
    spread = np.where(distance > 0, FURTHER**distance, 0)
    spread /= spread.sum(axis=1, keepdims=True)
    return np.eye(size) + np.multiply.outer(wrong, spread - np.eye(size))


@dataclass(frozen=True)
class Emission:
    """The chance of each coded rating given the true rank, as (code, rank).

    Code 0 is no rating; a recorded rank's code is that rank plus `offset[technique, rating]`. The
    table is `fixed`, plus `slope[n]` times the chance that rating `learnt[n]` is wrong.
    """

    fixed: np.ndarray
    slope: np.ndarray
    offset: np.ndarray
    learnt: list[str]

    @classmethod
    def of(cls, scales: Scales, techniques: Sequence[Mapping[str, Any]]) -> Emission:
        """The first technique is the model's own, and stands in where a later one is silent."""
        learnt = [name for name in scales.names if techniques[0].get(name) == "learn"]
        sizes = np.tile(scales.shape[: len(scales.names)], len(techniques))
        offset = (1 + np.cumsum(sizes) - sizes).reshape(len(techniques), -1)
        fixed = np.zeros((1 + sizes.sum(), max(scales.shape)))
        fixed[0] = 1
        slope = np.zeros((len(learnt), *fixed.shape))
        for (technique, r), start in np.ndenumerate(offset):
            name, size = scales.names[r], scales.shape[r]
            errors = {**techniques[0], **techniques[technique]}.get(name)
            place = slice(start, start + size), slice(size)
            fixed[place] = np.transpose(errors) if isinstance(errors, list) else np.eye(size)
            if errors == "learn":
                slope[learnt.index(name)][place] = error_matrix(size, 1.0).T - np.eye(size)
        return cls(fixed, slope, offset, learnt)

    def table(self, wrong: np.ndarray) -> np.ndarray:
        """From (..., learnt rating) to (..., code, rank)."""
        return self.fixed + np.tensordot(wrong, self.slope, 1)

    @cached_property
    def typical(self) -> np.ndarray:
        """A table with zeros in just the places where every table has them."""
        return self.table(np.full(len(self.learnt), 0.1))

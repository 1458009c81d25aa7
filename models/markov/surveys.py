"""An inspection that takes ratings."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from wearout.data.errors import InputError
from wearout.models.markov.scales import Scales, check_misclassification
from wearout.models.seam import Survey


@dataclass(frozen=True, kw_only=True, eq=False)
class RatingSurvey(Survey):
    """A visit that takes `ratings`: the name of one, a list, or by default all of them.

    `misclassification` is the technique's chance of a wrong grade, 0 if it is exact; or a matrix of
    [true][recorded] chances; or either of those by rating. By default the technique is as good as
    the one behind the model's records.
    """

    family = "markov"

    ratings: str | Sequence[str] | None = None
    misclassification: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.ratings is not None:
            several = isinstance(self.ratings, list | tuple)
            object.__setattr__(self, "ratings", tuple(self.ratings) if several else (self.ratings,))
            if not self.ratings:
                raise InputError("`ratings` is empty. Name a rating, or leave it out to take all.")
        object.__setattr__(self, "misclassification", copy.deepcopy(self.misclassification))


def taken(survey: Survey, scales: Scales) -> tuple[list[str], dict[str, Any]]:
    """The ratings that a survey takes, in the model's order, and the technique that it uses."""
    if not isinstance(survey, RatingSurvey):
        raise InputError(
            f"Graded assets are inspected by a RatingSurvey, not by a {type(survey).__name__}."
        )
    asked = {scales.rating(name) for name in survey.ratings or scales.names}
    ratings = [name for name in scales.names if name in asked]
    return ratings, check_technique(survey.misclassification, scales, ratings)


def check_technique(errors: Any, scales: Scales, ratings: Sequence[str]) -> dict[str, Any]:
    """The error matrices of a technique other than the model's own, by rating."""
    technique = check_misclassification(errors, scales, ratings)
    if "learn" in technique.values():
        raise InputError(
            "Only the model's own `misclassification` can be learnt. Give a number or a matrix, "
            "or leave it out to use the model's."
        )
    return technique

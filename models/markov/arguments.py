"""From the user's arguments to a model's specification, and how that grows with its records."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from wearout.data.amounts import check_choice, check_number
from wearout.data.errors import InputError, unknown_name
from wearout.data.formula import Design
from wearout.data.labels import canonical, label_index
from wearout.data.limits import check_limit
from wearout.data.ratings import Ratings, covariates_of
from wearout.models.markov.lives import covariate_value
from wearout.models.markov.scales import MAX_STATES, Scales, check_misclassification

#: The arguments that say how a table is written, which a later campaign may give afresh.
COLUMNS = (
    *("asset", "time", "ratings", "installed", "lined", "replaced", "group"),
    *("dayfirst", "decimal"),
)


def check_columns(scales: Scales, given: Mapping[str, Any]) -> dict[str, Any]:
    """The names of the columns, as `read_ratings` takes them."""
    for name in given:
        if name not in COLUMNS:
            raise unknown_name("option", name, [*COLUMNS, "misclassification"])
    columns = {name: given.get(name) for name in COLUMNS}
    renamed = scales.by_rating("ratings", columns["ratings"] or {})
    columns["ratings"] = {name: renamed.get(name, name) for name in scales.names}
    if isinstance(columns["lined"], str) and len(scales.names) == 1:
        columns["lined"] = {scales.names[0]: columns["lined"]}
    columns["lined"] = scales.by_rating("lined", columns["lined"] or {})
    if not isinstance(columns["installed"], str | None):
        columns["installed"] = check_number("installed", columns["installed"])
    return columns


def check_options(
    scales: Scales,
    *,
    coupled: Any,
    transitions: Any,
    misclassification: Any,
    rises: Any,
    service_limit: Any,
) -> dict[str, Any]:
    """The part of a specification that says how grades change and are recorded."""
    remedy = "Merge neighbouring grades, as in [5, [4, 3]]."
    check_limit("combinations of grades", int(np.prod(scales.shape)), MAX_STATES, remedy)
    if "failure" in scales.names:
        raise InputError('A rating named "failure" would clash with `p_failure`. Rename it.')
    if not isinstance(coupled, bool | np.bool_):
        raise InputError(f"`coupled` must be True or False, not {coupled!r}.")
    errors = check_misclassification(misclassification, scales, scales.names)
    inexact = [m for m in errors.values() if m == "learn" or np.trace(m) < len(m)]
    if check_choice("rises", rises, ("error", "repair")) == "repair" and len(inexact) == len(
        scales.names
    ):
        raise InputError(
            'rises="repair" applies to ratings that are taken as exact, and `misclassification` '
            "leaves none. Choose one of the two, or give `misclassification` for one rating only."
        )
    limit = {name: len(scale) - 1 for name, scale in scales.grades.items()}
    if service_limit is not None:
        if len(scales.names) == 1 and not isinstance(service_limit, Mapping):
            service_limit = {scales.names[0]: service_limit}
        stated = scales.by_rating("service_limit", service_limit)
        limit = {name: scales.rank(name, grade) for name, grade in stated.items()}
        if not limit or 0 in limit.values():
            raise InputError("`service_limit` must give a rating and a grade below its best.")
    return {
        "coupled": bool(coupled) and len(scales.names) == 2,
        "transitions": check_choice("transitions", transitions, ("continuous", "yearly")),
        "techniques": [errors],
        "rises": rises,
        "service_limit": limit,
    }


def with_labels(spec: Mapping[str, Any], ratings: Ratings) -> dict[str, Any]:
    """`spec` with the groups and category levels of `ratings`, after any that it has already."""

    def extended(known: Any, found: Any) -> list[str]:
        return list(dict.fromkeys([*known, *map(str, found)]))

    design = Design.learn(spec["covariates"], covariates_of(ratings.assets))
    levels = {n: extended(spec["levels"].get(n, ()), found) for n, found in design.levels.items()}
    groups = label_index(ratings.assets["group"]) if "group" in ratings.assets else ()
    return {**spec, "levels": levels, "groups": extended(spec["groups"], groups)}


def reference_asset(
    given: Any, covariates: pd.DataFrame, levels: Mapping[str, list[str]], stated_hazard: bool
) -> dict[str, Any]:
    """The covariates that `hazard` refers to: as given, or else first levels and medians."""
    if not isinstance(given, Mapping | None):
        raise InputError(f"`reference` must map covariates to values, not be {given!r}.")
    reference: dict[str, Any] = {
        name: levels[name][0] if name in levels else float(values.median())
        for name, values in covariates.items()
    }
    for name, value in (given or {}).items():
        if name not in reference:
            raise unknown_name("covariate", name, list(reference))
        reference[name] = covariate_value(f"reference[{name!r}]", value, reference[name])
    unstated = [name for name in reference if name not in levels and name not in (given or {})]
    if stated_hazard and unstated:
        raise InputError(
            "A prior for `hazard` must say which asset it describes. Give `reference`, such as "
            f"{{{canonical(unstated[0])!r}: {reference[unstated[0]]:.3g}}}, with a value for each "
            f"of: {', '.join(unstated)}."
        )
    return reference


def with_technique(spec: Mapping[str, Any], technique: Mapping[str, Any]) -> tuple[dict, int]:
    """`spec` with a technique among its own, and that technique's number."""
    others = list(spec["techniques"][1:])
    if not technique:
        return dict(spec), 0
    if technique not in others:
        others.append(technique)
    return {**spec, "techniques": [spec["techniques"][0], *others]}, 1 + others.index(technique)

"""Rating scales: which grades there are, best first, and cutting a measure into them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from wearout.data.amounts import check_choice, check_number
from wearout.data.columns import Columns
from wearout.data.errors import InputError, listing
from wearout.data.labels import canonical
from wearout.data.limits import MAX_GRADES, check_limit

#: Each grade is the list of values that count as it. The first is its name.
type Scale = list[list[Any]]


def check_scales(grades: Any) -> dict[str, Scale]:
    """One or two rating columns with their scales, as plain data."""
    if not isinstance(grades, Mapping) or len(grades) not in (1, 2):
        raise InputError(
            "`grades` must map one or two rating columns to their grades, best first, such as "
            f'{{"deck": [8, 7, 6, 5, 4]}}, not be {grades!r}.'
        )
    if len({spelling(name) for name in grades}) < len(grades):
        raise InputError("`grades` names the same column twice.")
    return {str(name): _check_scale(f"grades[{name!r}]", scale) for name, scale in grades.items()}


def _check_scale(name: str, grades: Any) -> Scale:
    if _is_list(grades):
        # A range is counted before it is spelled out.
        grades = grades if isinstance(grades, Sequence) else list(grades)
        check_limit("grades", len(grades), MAX_GRADES, "Merge neighbouring grades.")
    if not _is_list(grades) or len(grades) < 2:
        raise InputError(f"`{name}` must list at least two grades, best first, not be {grades!r}.")
    scale = [[_plain(name, v) for v in (one if _is_list(one) else [one])] for one in grades]
    keys = pd.Index([spelling(value) for grade in scale for value in grade])
    if keys.has_duplicates or not all(scale):
        raise InputError(f"`{name}` must hold each grade once, not be {grades!r}.")
    names = np.array([grade[0] for grade in scale])
    if names.dtype.kind in "if" and len(set(np.sign(np.diff(names)))) > 1:
        raise InputError(f"`{name}` must run from best to worst, not {listing(names)}.")
    return scale


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping | set)


def _plain(name: str, value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if not isinstance(value, str | int | float) or canonical(value) is None:
        raise InputError(f"`{name}` holds {value!r}, but a grade is a number or a word, not blank.")
    return value


def spelling(value: Any) -> str:
    """What is compared of a grade or a rating's name: 7, "7.0" and "07" are one, as are cases."""
    text = (canonical(value) or "").casefold()
    try:
        return repr(float(text))
    except ValueError:
        return text


def ranks(scale: Scale, values: Sequence[Any] | np.ndarray) -> np.ndarray:
    """Each value's place on the scale, from 0 for the best; −1 if it is blank or not on it."""
    place = {spelling(value): rank for rank, grade in enumerate(scale) for value in grade}
    codes, distinct = pd.factorize(np.asarray(values, dtype=object))
    return np.array([*(place.get(spelling(value), -1) for value in distinct), -1])[codes]


def cut_grades(
    measure: Any,
    limits: Sequence[float],
    *,
    grades: Sequence[Any] | None = None,
    worse: str | None = None,
) -> pd.Series:
    """Grade a continuous measure. Blanks stay blank, and a Series keeps its index.

    `limits` gives the worst value of each grade but the last, best grade first, so a value on a
    limit takes the better grade. The grades are 1, 2, ... unless `grades` names them. With only one
    limit, `worse` must say whether "higher" or "lower" values are worse.

    Shin's tables 5.2 and 5.3 are `cut_grades(corroded_percent, [0, 5, 15, 30])` and
    `cut_grades(thickness_over_required, [1.0, 0.95, 0.8, 0.7])`.
    """
    if not _is_list(limits) or not len(limits := list(limits)):
        raise InputError(f"`limits` must list at least one number, not be {limits!r}.")
    edges = np.array([check_number("limits", limit) for limit in limits])
    signs = set(np.sign(np.diff(edges)))
    if worse is not None:
        signs.add(1 if check_choice("worse", worse, ("higher", "lower")) == "higher" else -1)
    if not signs:
        raise InputError('With one limit, say which way is worse: worse="higher" or "lower".')
    if len(signs) > 1 or 0 in signs:
        raise InputError(f"`limits` must run steadily from best to worst, not {listing(limits)}.")
    scale = _check_scale("grades", range(1, len(edges) + 2) if grades is None else grades)
    if len(scale) != len(edges) + 1:
        raise InputError(f"{len(edges)} limits make {len(edges) + 1} grades, not {len(scale)}.")

    series = pd.Series(measure)
    name = "measure" if series.name is None else str(series.name)
    columns = Columns(series.to_frame(name))
    values = columns.numbers(name, required=False)
    columns.raise_faults()
    # Rounding keeps a computed ratio, such as 5.7 / 6, on the limit that it equals.
    sign = signs.pop()
    rank = np.searchsorted(sign * edges.round(12), sign * values.round(12))
    names = pd.array([grade[0] for grade in scale])
    graded = names.take(np.where(np.isnan(values), -1, rank), allow_fill=True)
    return pd.Series(graded, index=series.index, name=series.name)

"""What lifetime tables and registers share: causes, the traits of assets, and the tidy records.

The tidy records have a row for each failure and for each time that an asset was seen in service:

    asset     its label
    entry     the age at which it came under watch
    age       the age at the failure or sighting; with `upper`, the last age before the failure
    upper     the age by which a failure of unknown age had happened, or NaN
    failed    whether the row is a failure
    cause     None for a sighting, and for a failure of unknown cause
    terminal  whether the failure ended the asset's life
    count     how many identical assets the row stands for

They go on with `installed`, `group` and `offset` where there are such, and with the covariates.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wearout.data.cells import VALUE_BLANKS
from wearout.data.columns import Columns
from wearout.data.errors import InputError, listing
from wearout.data.formula import formula_columns, usable_rows
from wearout.data.labels import canonical, label_index, respell

HISTORY = ("asset", "entry", "age", "upper", "failed", "cause", "terminal", "count")
#: The name of the cause when the records tell no causes apart.
ANY_CAUSE = "failure"

_OWN_COLUMNS = {*HISTORY, "installed", "group", "offset", "retired", "excluded", "source", "row"}


def as_labels(name: str, value: Any) -> list[str]:
    """One label or several, as canonical text."""
    if isinstance(value, Mapping):
        raise InputError(f"`{name}` must be a label or a list of labels, not {value!r}.")
    several = isinstance(value, Iterable) and not isinstance(value, str)
    return [text for one in (value if several else [value]) if (text := canonical(one))]


def among(labels: Any, wanted: Iterable[str]) -> np.ndarray:
    """Which of the canonical `labels` are `wanted`, whatever their case."""
    codes, distinct = pd.factorize(np.asarray(labels, dtype=object))
    keys = {label.casefold() for label in wanted}
    return np.array([label.casefold() in keys for label in distinct] + [False])[codes]


@dataclass(frozen=True)
class Causes:
    """How a column of causes is read. `declared` maps each cause to the labels that mean it."""

    declared: dict[str, list[str]] | None
    censored: list[str]
    unknown: list[str]
    recurrent: bool | list[str]

    @classmethod
    def check(cls, causes: Any, censored: Any, unknown: Any, recurrent: Any) -> Causes:
        declared = None
        if isinstance(causes, Mapping):
            declared = {
                name: [name, *as_labels("causes", labels)]
                for cause, labels in causes.items()
                for name in as_labels("causes", cause)
            }
        elif causes is not None:
            declared = {name: [name] for name in as_labels("causes", causes)}
        if declared is not None:
            keys = [key for labels in declared.values() for key in {x.casefold() for x in labels}]
            if not keys or len(set(keys)) < len(keys):
                raise InputError("`causes` must name a cause, and give no label to two causes.")
        if not isinstance(recurrent, bool):
            recurrent = as_labels("recurrent", recurrent)
        censored, unknown = as_labels("censored", censored), as_labels("unknown", unknown)
        return cls(declared, censored, unknown, recurrent)

    def read(
        self, columns: Columns, column: str, used: np.ndarray | bool = True
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each row's cause (or None), whether it is blank, and whether it means in service."""
        labels = columns.labels(column, required=False)
        blank = pd.isna(labels)
        in_service = among(labels, ["0", "False", *self.censored])
        named = ~blank & ~in_service & ~among(labels, self.unknown)
        if self.declared is None:
            columns.fault(
                named & among(labels, VALUE_BLANKS) & used,
                column,
                "could be a cause, or a mark for none",
                "Leave the cell blank, or list it in `unknown`, `censored` or `causes`.",
            )
            return np.where(named, labels, np.array(None)), blank, in_service
        cause = np.full(len(labels), None, dtype=object)
        for name, spellings in self.declared.items():
            cause[~in_service & among(labels, spellings)] = name
        stray = named & pd.isna(cause) & used
        columns.fault(
            stray,
            column,
            f"is not one of the causes ({listing(pd.unique(labels[stray]))})",
            "Add it to `causes`, or to `unknown`.",
        )
        return cause, blank, in_service

    def names(self, records: pd.DataFrame) -> list[str]:
        """The causes of a model of `records`."""
        seen = self.declared or records["cause"].dropna().unique()
        return [str(name) for name in label_index(seen)] or [ANY_CAUSE]

    def recurs(self, causes: Any) -> np.ndarray:
        """Which of `causes` are repaired. An unknown one is not, unless all causes are."""
        if isinstance(self.recurrent, bool):
            return np.full(len(causes), self.recurrent)
        return among(causes, self.recurrent)

    def ends_life(self, cause: np.ndarray, may_end: np.ndarray) -> np.ndarray:
        """Which failures are terminal. Among mixed causes, an unknown one is if it `may_end`."""
        recurs = self.recurs(self.names(pd.DataFrame({"cause": cause})))
        unknown_ends = may_end if recurs.any() and not recurs.all() else not recurs.any()
        return np.where(pd.isna(cause), unknown_ends, ~self.recurs(cause))


@dataclass(frozen=True)
class Traits:
    """The columns that describe an asset. A covariate named `installed` is read as a year."""

    formulas: Sequence[str]
    group: str | None
    offset: str | None
    installed: str | None

    @property
    def covariates(self) -> list[str]:
        return list(dict.fromkeys(name for f in self.formulas for name in formula_columns(f)))

    @property
    def names(self) -> list[str]:
        """The tidy columns."""
        own = [name for name in ("group", "offset") if getattr(self, name)]
        return own + [tidy_name(name) for name in self.covariates]

    @property
    def quantities(self) -> dict[str, str]:
        """The user's name for each tidy column that may have units."""
        offset = {"offset": self.offset} if self.offset else {}
        return offset | {tidy_name(name): name for name in self.covariates}

    def read(self, columns: Columns, like: pd.DataFrame | None = None) -> pd.DataFrame:
        """The tidy columns, with NaN for blanks, typed and spelled as in `like`."""
        frame = pd.DataFrame(index=pd.RangeIndex(len(columns)))
        if self.group:
            frame["group"] = columns.labels(self.group, required=False)
        if self.offset:
            frame["offset"] = columns.numbers(self.offset, required=False)
        for name in self.covariates:
            tidy = tidy_name(name)
            if self.installed and name.casefold() == self.installed.casefold():
                frame[tidy] = columns.years(name, required=False)
            elif like is None:
                frame[tidy] = columns.covariates([name])[name]
            elif pd.api.types.is_numeric_dtype(like[tidy]):
                frame[tidy] = columns.numbers(name, required=False)
            else:
                frame[tidy] = columns.labels(name, required=False)
        for name in frame.select_dtypes(exclude="number") if like is not None else ():
            assert like is not None
            frame[name] = respell(frame[name], like[name].dropna().unique())
        return frame

    def for_formulas(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The covariates of a tidy frame, under the names that the formulas use."""
        return frame[[tidy_name(name) for name in self.covariates]].set_axis(
            self.covariates, axis=1
        )

    def lacking(self, frame: pd.DataFrame) -> dict[str, np.ndarray]:
        """By the user's column or formula, the rows that give no usable value."""
        named = self.for_formulas(frame)
        masks = {formula: ~usable_rows(formula, named) for formula in self.formulas}
        if self.group:
            masks[self.group] = masks.get(self.group, False) | frame["group"].isna().to_numpy()
        if self.offset:
            masks[self.offset] = masks.get(self.offset, False) | ~(frame["offset"].to_numpy() > 0)
        return masks

    def require(self, columns: Columns, frame: pd.DataFrame) -> None:
        """Note a fault for each row that lacks a usable value."""
        for name, mask in self.lacking(frame).items():
            cause = "is blank or unusable (an offset, or what goes into a log, must be above zero)"
            columns.fault(mask, name, cause, "Correct it, or leave the row out.")


def tidy_name(covariate: str) -> str:
    """A covariate's column in the tidy records, which have names of their own to keep clear of."""
    return f"covariate {covariate}" if covariate in _OWN_COLUMNS else covariate


def in_order(records: pd.DataFrame) -> pd.DataFrame:
    """The records by asset, in natural order, and then by age. Text columns get one dtype."""
    codes, labels = pd.factorize(records["asset"])
    place = label_index(labels).astype(str).get_indexer(labels)[codes]
    reach = records["upper"].fillna(records["age"])
    order = np.lexsort((records["terminal"], ~records["failed"], reach, place))
    return as_text(records.iloc[order].reset_index(drop=True))


def as_text(table: pd.DataFrame) -> pd.DataFrame:
    """`table` with every column of labels as text, even one that is wholly blank."""
    return table.astype(dict.fromkeys(table.columns[table.dtypes == "object"], "str"))


def objects(column: pd.Series) -> np.ndarray:
    """Labels as an object array, with None for blanks."""
    return column.to_numpy(dtype=object, na_value=None)


def look_up(labels: pd.Series, values: pd.Series) -> pd.Series:
    """The number that `values` has for each label, or NaN: floats even if there are no labels."""
    return labels.map(values).astype(float)

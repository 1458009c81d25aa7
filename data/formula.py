"""The covariate formula, such as "material + log(diameter) + material:age"."""

import re
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from wearout.data.errors import InputError, listing
from wearout.data.labels import label_index, positions

_FUNCTIONS = {"log": np.log, "log10": np.log10, "sqrt": np.sqrt, "exp": np.exp}


def _terms(formula: str | None) -> list[list[tuple[str, str]]]:
    def factor(text: str) -> tuple[str, str]:
        if not (m := re.fullmatch(r"(?:(log|log10|sqrt|exp|C)\()?(\w+|`[^`]+`)\)?", text.strip())):
            raise InputError(f"The formula may not hold {text!r}.")
        return m[1] or "", m[2].strip("`")

    return [[factor(f) for f in t.split(":")] for t in formula.split("+")] if formula else []


def formula_columns(formula: str | None) -> list[str]:
    """The columns that a formula names, in order of first use."""
    return list(dict.fromkeys(name for term in _terms(formula) for _, name in term))


def usable_rows(formula: str | None, frame: pd.DataFrame) -> np.ndarray:
    """Which rows have no blank covariate and no non-finite value, such as log(0)."""
    usable = np.ones(len(frame), dtype=bool)
    for function, name in (factor for term in _terms(formula) for factor in term):
        usable &= frame[name].notna().to_numpy()
        if function in _FUNCTIONS:
            with np.errstate(all="ignore"):
                usable &= np.isfinite(_FUNCTIONS[function](frame[name].to_numpy(float)))
    return usable


@dataclass(frozen=True)
class Design:
    """A formula with its category levels fixed. No intercept; the first level is the reference.

    `names` (a tuple) labels the matrix's columns. `numeric` (a bool array) is true for those
    that are not 0/1 level indicators.
    """

    formula: str | None
    levels: dict[str, tuple[str, ...]]

    @classmethod
    def learn(cls, formula: str | None, frame: pd.DataFrame) -> "Design":
        """Fix the levels from `frame`, as `Columns.covariates` returns it."""
        levels = {
            name: tuple(map(str, label_index(frame[name])))
            for term in _terms(formula)
            for function, name in term
            if function == "C" or not pd.api.types.is_numeric_dtype(frame[name])
        }
        return cls(formula, levels)

    def _layout(self) -> list[tuple[tuple[str, str, int], ...]]:
        return [
            column
            for term in _terms(self.formula)
            for column in product(
                *(
                    [
                        (f, n, i)
                        for i in (range(1, len(self.levels[n])) if n in self.levels else [0])
                    ]
                    for f, n in term
                )
            )
        ]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(
            ":".join(f"{n}[{self.levels[n][i]}]" if i else f"{f}({n})" if f else n for f, n, i in c)
            for c in self._layout()
        )

    @property
    def numeric(self) -> np.ndarray:
        return np.array([any(not i for *_, i in c) for c in self._layout()], dtype=bool)

    def usable(self, frame: pd.DataFrame) -> np.ndarray:
        """Which rows `matrix` can turn into finite numbers."""
        return usable_rows(self.formula, frame)

    def matrix(self, frame: pd.DataFrame) -> np.ndarray:
        """Floats of shape (rows, len(names)). Blanks and unseen levels are an InputError."""
        if not (usable := self.usable(frame)).all():
            raise InputError(f"Covariates are blank or not finite: {listing(frame.index[~usable])}")
        matrix = np.ones((len(frame), len(self.names)))
        for j, column in enumerate(self._layout()):
            for f, n, i in column:
                if i:
                    matrix[:, j] *= positions(self.levels[n], frame[n], what=n) == i
                else:
                    matrix[:, j] *= _FUNCTIONS.get(f, np.asarray)(frame[n].to_numpy(float))
        return matrix

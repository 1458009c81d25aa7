"""The covariate formula, such as "material + log(diameter) + material:age", as a matrix.

Terms are joined by `+`; `a:b` is an interaction and `a*b` is `a + b + a:b`. The functions are
log, log10, sqrt, exp, I (arithmetic) and C (a category, with `ref=` for its reference level).
Backticks quote odd column names.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
import pandas as pd

from wearout.data import limits
from wearout.data.columns import Columns
from wearout.data.errors import InputError, listing, quoted
from wearout.data.formula_syntax import Factor, Formula, Term, parse
from wearout.data.labels import find, label_index, positions

# A bound, or a number with its unit.
_AMOUNT = re.compile(r'(?i)[<>≤≥]=? ?[-+]?[\d.,]+.*|[-+]?[\d.,]+ ?(mm|cm|k?m|in|inch(es)?|ft|%|")')
# A column of the matrix is a product of factors, each with its level if it is a category.
type _Column = tuple[tuple[Factor, int | None], ...]


def formula_columns(formula: str | None) -> list[str]:
    """The columns that a formula names, in order of first use."""
    return parse(formula).columns


def usable_rows(formula: str | None, frame: pd.DataFrame) -> np.ndarray:
    """Which rows have no blank covariate and no non-finite value, such as log(0).

    Text where a number is needed is an InputError, since it is a slip rather than a gap.
    """
    return Design(formula, _levels(parse(formula), Columns(frame))).usable(frame)


def _levels(formula: Formula, table: Columns) -> dict[str, tuple[str, ...]]:
    table.require(*formula.columns)
    levels = {
        name: tuple(map(str, label_index(table.cells(name))))
        for name in (factor.columns[0] for factor in formula.factors if factor.bare)
        if name in formula.categories or table.covariates([name])[name].dtype.kind != "f"
    }
    for name, labels in levels.items():
        if name not in formula.categories and (odd := list(filter(_AMOUNT.fullmatch, labels))):
            raise InputError(
                f"The covariate {quoted(name)} holds {listing(map(quoted, odd), 3)}, so it could "
                "be a quantity or a category. Write the numbers alone, or put the column in C()."
            )
    return levels


@dataclass(frozen=True)
class Design:
    """A formula with its category `levels` fixed, each with its reference level first.

    There is no intercept column. A category has a 0/1 column for each level but the reference.
    In an interaction it has one for every level if the rest of the term is not in the formula,
    so `material:age` without `age` gives each material its own slope.
    """

    formula: str | None
    levels: dict[str, tuple[str, ...]]

    @classmethod
    def learn(cls, formula: str | None, frame: pd.DataFrame) -> "Design":
        """Fix the levels from `frame`. The reference is the first in natural order, or `ref=`."""
        parsed = parse(formula)
        levels = _levels(parsed, Columns(frame))
        for name, reference in parsed.categories.items():
            if reference is not None and name in levels:
                found = list(levels[name])
                first = positions(found, [reference], what=f"reference level of {name}")[0]
                levels[name] = (found.pop(first), *found)
        design = cls(formula, levels)
        design._check_size(len(frame))
        return design

    @property
    def names(self) -> tuple[str, ...]:
        """The matrix's columns, such as "material[PVC]" and "log(diameter)"."""
        return tuple(
            ":".join(
                f.label if i is None else f"{f.label}[{self.levels[f.label][i]}]" for f, i in c
            )
            for c in self._columns
        )

    @property
    def numeric(self) -> np.ndarray:
        """For each column of the matrix, whether it is more than a 0/1 level indicator."""
        return np.array([any(i is None for _, i in c) for c in self._columns], dtype=bool)

    def usable(self, frame: pd.DataFrame) -> np.ndarray:
        """Which rows `matrix` accepts: those with no blank, unseen level or log(0)."""
        usable = np.ones(len(frame), dtype=bool)
        for mask, *_ in self._evaluate(Columns(frame))[1]:
            usable &= ~mask
        return usable

    def matrix(self, frame: pd.DataFrame) -> np.ndarray:
        """Floats of shape (rows, len(names)). A row that is not `usable` is an InputError."""
        self._check_size(len(frame))
        table = Columns(frame)
        values, gaps = self._evaluate(table)
        for gap in gaps:
            table.fault(*gap)
        table.raise_faults()
        matrix = np.ones((len(frame), len(self._columns)))
        for j, column in enumerate(self._columns):
            for factor, level in column:
                matrix[:, j] *= values[factor] if level is None else values[factor] == level
        return matrix

    @cached_property
    def _parsed(self) -> Formula:
        return parse(self.formula)

    def _is_category(self, factor: Factor) -> bool:
        return factor.bare and factor.label in self.levels

    def _coding(self, term: Term) -> list[Sequence[int | None]]:
        present = {frozenset(), *map(frozenset, self._parsed.terms)}
        return [
            range(int(frozenset(term) - {factor} in present), len(self.levels[factor.label]))
            if self._is_category(factor)
            else [None]
            for factor in term
        ]

    @cached_property
    def _columns(self) -> list[_Column]:
        codings = {term: self._coding(term) for term in self._parsed.terms}
        counts = listing(f"{quoted(name)} has {len(x):,}" for name, x in self.levels.items())
        limits.check_limit(
            "columns from the formula",
            sum(math.prod(map(len, coding)) for coding in codings.values()),
            limits.MAX_FORMULA_COLUMNS,
            f"Merge rare levels or drop interactions (of levels, {counts}).",
        )
        return [
            tuple(zip(term, chosen, strict=True))
            for term, coding in codings.items()
            for chosen in product(*coding)
            # The cell where every category is at its reference is the model's own intercept.
            if any(level != 0 for level in chosen)
        ]

    def _check_size(self, rows: int) -> None:
        cells = rows * len(self._columns)
        limits.check_limit(
            "covariate values", cells, limits.MAX_CELLS, "Use fewer terms or levels."
        )

    def _evaluate(
        self, table: Columns
    ) -> tuple[dict[Factor, np.ndarray], list[tuple[np.ndarray, str | None, str, str]]]:
        """Each factor's values or level numbers, and the faults of the rows that have none."""
        table.require(*self._parsed.columns)
        quantities = [f for f in self._parsed.factors if not self._is_category(f)]
        names = dict.fromkeys(name for factor in quantities for name in factor.columns)
        numbers = {name: _numbers(table, name) for name in names}
        table.raise_faults()

        fill = "Fill it in, or leave the row out."
        values = {}
        gaps: list[tuple[np.ndarray, str | None, str, str]] = [
            (np.isnan(found), name, "is blank", fill) for name, found in numbers.items()
        ]
        for factor in self._parsed.factors:
            name = factor.columns[0]
            if self._is_category(factor):
                values[factor] = find(self.levels[name], table.cells(name))
                blank = table.blanks(name) & (values[factor] < 0)
                remedy = f"Use one of: {listing(map(quoted, self.levels[name]), 20)}."
                unseen = (values[factor] < 0) & ~blank
                gaps.append((blank, name, "is blank", fill))
                gaps.append((unseen, name, "is a level that the model has not seen", remedy))
            else:
                values[factor] = factor.evaluate(numbers.__getitem__)
                given = np.all([~np.isnan(numbers[name]) for name in factor.columns], axis=0)
                cause = f"makes {factor.label} infinite or undefined"
                remedy = "Correct it, or leave the row out."
                gaps.append((given & ~np.isfinite(values[factor]), name, cause, remedy))
        for term in self._parsed.terms:
            parts = np.abs([values[factor] for factor in term if factor in quantities])
            if len(parts) > 1:
                with np.errstate(all="ignore"):
                    overflow = np.isfinite(parts).all(axis=0) & ~np.isfinite(parts.prod(axis=0))
                gaps.append((overflow, None, "has covariates too large to multiply", "Rescale."))
        return values, gaps


def _numbers(table: Columns, name: str) -> np.ndarray:
    # Infinity makes a row unusable here, where `Columns.numbers` would refuse the whole table.
    cells = table.cells(name)
    if cells.dtype.kind in "iufb":
        return cells.to_numpy(dtype=float, na_value=np.nan)
    return table.numbers(name, required=False)

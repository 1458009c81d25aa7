"""What a report is made of, and how a family of models adds to it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Chart:
    """A figure, with a caption that says how to read it."""

    figure: Figure
    caption: str


@dataclass(frozen=True, eq=False)
class Table:
    """The first `rows` of `frame`, with its index if that has a name.

    With a `file` name, the whole of it is also written as `<file>.csv`; `rows=0` does only that.
    The page shows a column such as `expected_cost` as "Expected cost", and `p_*` as percentages.
    """

    frame: pd.DataFrame
    caption: str = ""
    file: str | None = None
    rows: int = 10


@dataclass(frozen=True, eq=False)
class Section:
    """A heading over paragraphs of plain text, charts, tables, and mappings of labelled facts."""

    title: str
    parts: Sequence[str | Chart | Table | Mapping[str, str]]


def family_module(family: str) -> ModuleType | None:
    """The module that reports on a family of models, if there is one."""
    name = f"wearout.report.{family}"
    return import_module(name) if family.isidentifier() and find_spec(name) else None


def family_extras(family: str) -> Mapping[str, Callable[..., Section]]:
    """A family's optional analyses, by the name of the study table that asks for each."""
    from wearout.report.backtest import backtest  # which is made of these parts

    return {**getattr(family_module(family), "EXTRAS", {}), "backtest": backtest}

"""The error for bad input, the warning for doubtful input, and their wording."""

import difflib
import os
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Fault:
    """One thing wrong with a table: the rows it affects, and some of the values found there."""

    source: str
    column: str | None
    rows: tuple[Any, ...]
    cause: str
    remedy: str
    values: tuple[str, ...] = ()

    def __str__(self) -> str:
        place = [self.source]
        if self.column is not None:
            place.append(f"column {self.column!r}")
        if self.rows:
            place.append(name_rows(self.rows))
        found = f" ({', '.join(map(quoted, self.values))})" if self.values else ""
        remedy = f" {self.remedy[0].upper()}{self.remedy[1:].rstrip('.')}." if self.remedy else ""
        return f"{', '.join(place)}{found}: {self.cause.rstrip('.')}.{remedy}"


class InputError(ValueError):
    """Bad input. The message names the file, rows, column, cause and remedy where known.

    The message shows the first few rows of each fault; `faults` holds them all.
    """

    faults: tuple[Fault, ...] = ()

    @classmethod
    def of(cls, *faults: Fault) -> "InputError":
        """One error that lists all of `faults`."""
        lines = [f"{len(faults)} faults:", *(f"- {fault}" for fault in faults)]
        error = cls("\n".join(lines) if len(faults) > 1 else str(faults[0]))
        error.faults = faults
        return error


class DataWarning(UserWarning):
    """Input that was used, but that its owner should look at."""


class ScaleWarning(DataWarning):
    """New records look to be in other units than those held."""


def warn(message: object, kind: type[DataWarning] = DataWarning) -> None:
    """Issue a DataWarning that points at the caller of this sub-package."""
    warnings.warn(str(message), kind, skip_file_prefixes=(os.path.dirname(__file__),))


def listing(items: Iterable[Any], most: int = 8) -> str:
    """The first `most` items, separated by commas, and a count of the rest."""
    items = list(items)
    shown = ", ".join(str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def name_rows(rows: Iterable[Any]) -> str:
    """The words "row 3" or "rows 3, 5, 8"."""
    rows = list(rows)
    return f"{'row' if len(rows) == 1 else 'rows'} {listing(rows)}"


def quoted(value: object) -> str:
    """A user's value for a message: quoted, cut short, and with control characters escaped."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def unknown_name(kind: str, name: object, known: Iterable[object]) -> InputError:
    """The error (to raise) for a `kind` of name that is not among the `known` ones."""
    names = [str(item) for item in known]
    folded = {text.casefold(): text for text in names[:10_000]}
    close = difflib.get_close_matches(str(name).casefold()[:200], folded, n=1)
    hint = f" Did you mean {quoted(folded[close[0]])}?" if close else ""
    choice = f"Choose from: {listing(map(quoted, names), 40)}." if names else "There are none."
    return InputError(f"Unknown {kind} {quoted(name)}.{hint} {choice}")

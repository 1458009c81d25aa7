"""The error for bad input, the warning for doubtful input, and their wording."""

import difflib
from collections.abc import Iterable
from typing import Any


class InputError(ValueError):
    """Bad input. The message names the file, rows, column, cause and remedy where known."""


class DataWarning(UserWarning):
    """Input that was used, but that its owner should look at."""


def listing(items: Iterable[Any], most: int = 8) -> str:
    """The first `most` items, separated by commas, and a count of the rest."""
    items = list(items)
    shown = ", ".join(str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def unknown_name(kind: str, name: object, known: Iterable[object]) -> InputError:
    """The error (to raise) for a `kind` of name that is not among the `known` ones."""
    names = [str(item) for item in known]
    close = difflib.get_close_matches(str(name), names, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return InputError(f"Unknown {kind} {name!r}.{hint} Choose from: {listing(names, 40)}.")

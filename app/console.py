"""What the commands share: exit codes, warnings, and plain words for what went wrong."""

from __future__ import annotations

import json
import re
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import IntEnum

import typer

from wearout.data.errors import InputError

EXPECTED = (InputError, OSError, MemoryError)
_FOR_PROGRAMMERS = (DeprecationWarning, PendingDeprecationWarning, FutureWarning, ResourceWarning)


class Exit(IntEnum):
    """Why a command stopped. Python itself exits with 1 on a crash, and the parser with 2."""

    DONE = 0
    BAD_INPUT = 3
    FAILED_CHECK = 4
    SYSTEM = 5
    INTERRUPTED = 130


def say(text: str = "", *, err: bool = False) -> None:
    """Print text that may hold users' labels, without the codes that would drive a terminal."""
    typer.echo(re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "\ufffd", text), err=err)


def announce(step: str) -> None:
    """Tell someone who is watching what the wait is for."""
    if sys.stderr.isatty():
        say(f"{step}...", err=True)


@contextmanager
def recorded_warnings() -> Iterator[Callable[[], list[str]]]:
    """Hold warnings back. It yields a function that returns those so far that are for users."""

    def gathered() -> list[str]:
        texts = (str(w.message) for w in caught if not issubclass(w.category, _FOR_PROGRAMMERS))
        boxes = "The plots' font lacks some characters of the labels, and shows boxes for them."
        return list(dict.fromkeys(boxes if text.startswith("Glyph ") else text for text in texts))

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield gathered


def explain(error: BaseException) -> tuple[Exit, str]:
    """The exit code and the message for one of the `EXPECTED` errors."""
    if isinstance(error, InputError):
        return Exit.BAD_INPUT, str(error)
    return Exit.SYSTEM, str(error) or "There is not enough memory."


@contextmanager
def command(*, as_json: bool = False) -> Iterator[Callable[[], list[str]]]:
    """Turn expected failures into a message and an exit code, and print the warnings at the end."""
    with recorded_warnings() as gathered:
        try:
            yield gathered
        except EXPECTED as error:
            failure = explain(error)
        except KeyboardInterrupt:
            failure = Exit.INTERRUPTED, "Interrupted. No file is left half written."
        else:
            return
        finally:
            for text in gathered():
                say(f"Warning: {text}", err=True)
    code, message = failure
    say(f"Error: {message}", err=True)
    if as_json:
        result = {"status": code.name.lower(), "error": message, "warnings": gathered()}
        typer.echo(json.dumps(result, indent=2))
    raise typer.Exit(code)

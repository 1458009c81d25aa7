"""Hold the tables of a study file to the Python signatures that they mirror."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from datetime import date
from typing import Any

import wearout
from wearout.data.errors import InputError, listing, unknown_name

#: What TOML may supply for each annotation. Other annotations leave the checking to the callee.
_ACCEPTS: dict[str, tuple[type, ...]] = {
    "None": (),
    "bool": (bool,),
    "str": (str,),
    "int": (int,),
    "float": (int, float),
    "date": (date,),
    "Amount": (int, float, dict),
    "Detection": (dict,),
    "Limit": (dict,),
    "Mapping": (dict,),
    "Sequence": (list,),
}
_WORDS = {
    bool: "true or false",
    str: "text in quotes",
    int: "a whole number",
    float: "a number",
    date: "a date",
    dict: "a table",
    list: "a list",
}


class Faults:
    """Collects what is wrong with a study, so that its author hears of everything at once."""

    def __init__(self, source: str) -> None:
        self._source = source
        self._found: list[str] = []

    @contextmanager
    def within(self, place: str) -> Iterator[None]:
        """Note, instead of raising, whatever the block finds wrong with the values at `place`."""
        try:
            yield
        except InputError as error:
            self._found += [f"{place} {line}".strip() for line in str(error).splitlines()]
        except (TypeError, ValueError, OverflowError) as error:
            self._found.append(f"{place} has a value that cannot be used: {error}".strip())

    def raise_all(self) -> None:
        if self._found:
            raise InputError("\n".join(f"{self._source}: {fault}" for fault in self._found))


def as_table(value: Any) -> dict[str, Any]:
    """A copy of a TOML table."""
    if not isinstance(value, Mapping):
        raise InputError(f"must be a table of keys and values, not {value!r}.")
    return dict(value)


def as_tables(name: str, value: Any) -> list[dict[str, Any]]:
    """The tables of `[[name]]`, or the single table of `[name]`."""
    tables = value if isinstance(value, list) else [value]
    if not all(isinstance(table, Mapping) for table in tables):
        raise InputError(f"Write each `{name}` as a table that starts with [[{name}]].")
    return [dict(table) for table in tables]


def check_keys(
    table: Mapping[str, Any],
    target: Callable[..., Any],
    *,
    without: Collection[str] = (),
    besides: Collection[str] = (),
) -> None:
    """Refuse keys that `target` does not take, values of the wrong kind, and missing keys.

    `without` are arguments that a study may not give. `besides` are keys that the caller handles.
    """
    parameters = {
        name: parameter
        for name, parameter in inspect.signature(target).parameters.items()
        if name not in without and parameter.kind is not parameter.VAR_KEYWORD
    }
    known = list(dict.fromkeys([*besides, *parameters]))
    faults = [str(unknown_name("key", key, known)) for key in table if key not in known]
    needed = [n for n, p in parameters.items() if p.default is p.empty and n not in table]
    if needed:
        faults.append(f"needs {listing(f'`{name}`' for name in needed)}.")
    for key, value in table.items():
        kinds = _kinds(parameters[key].annotation) if key in parameters else ()
        if kinds and key not in besides and not _is_one_of(value, kinds):
            words = [_WORDS[kind] for kind in kinds if kind is not int or float not in kinds]
            faults.append(f"`{key}` must be {' or '.join(words)}, not {value!r}.")
    if faults:
        raise InputError("\n".join(faults))


def public_type(name: Any, is_wanted: Callable[[type], bool]) -> tuple[type, Callable[..., Any]]:
    """The public class that `name` stands for, and what makes one: itself, or a `from_` method.

    Nothing else can be named, which is why a study file can run no code.
    """
    if isinstance(name, str) and name in (makers := _makers(name.partition(".")[0], is_wanted)):
        return makers[name]
    known = [found for public in wearout.__all__ for found in _makers(public, is_wanted)]
    if name is None:
        raise InputError(f"needs a `type`. Choose from: {listing(known, 40)}.")
    raise unknown_name("type", name, known)


def _makers(name: str, is_wanted: Callable[[type], bool]) -> dict[str, tuple[type, Any]]:
    kind = getattr(wearout, name) if name in wearout.__all__ and name[0].isupper() else None
    if not isinstance(kind, type) or not is_wanted(kind):
        return {}
    others = {f"{name}.{n}": (kind, getattr(kind, n)) for n in dir(kind) if n.startswith("from_")}
    return {name: (kind, kind), **others}


def _kinds(annotation: Any) -> tuple[type, ...]:
    text, nested = str(annotation), 1
    while nested:
        text, nested = re.subn(r"\[[^][]*\]", "", text)
    names = [name.strip() for name in text.split("|")]
    if not all(name in _ACCEPTS for name in names):
        return ()
    return tuple(dict.fromkeys(kind for name in names for kind in _ACCEPTS[name]))


def _is_one_of(value: Any, kinds: tuple[type, ...]) -> bool:
    return bool in kinds if isinstance(value, bool) else isinstance(value, kinds)

"""Guess a study's [model] from the names and contents of a table's columns."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from wearout.data.columns import Columns
from wearout.data.errors import InputError
from wearout.data.limits import MAX_GRADES
from wearout.data.units import unit_in_header

#: For each role, patterns for a column's name, the most telling first. They match whole words.
_NAMES = {
    "asset": (r"\w*id|asset|tag|cml|tml|serial", "component|weld|anomaly|structure|pipe|engine|no"),
    "installed": (r"install\w*|built|laid|construct\w*|commission\w*",),
    "time": (r"\w*date|datum", "time|year|t|when|inspected|age"),
    "thickness": (r"thick\w*|wt", "wall|reading|observation|measure[dm]\\w*"),
    "depth": ("depth|loss|pit",),
    "nominal": ("nominal|nom|original",),
    "limit": ("min|minimum|limit|required|allowable",),
    "noise_sd": ("uncertainty|sd|error",),
    "missing": ("missing",),
    "group": ("circuit|group|loop|system|line|zone|plant|area|location",),
    "age": (r"age|life\w*|lower", "time|years|months|weeks|days|hours|miles|km|cycles"),
    "cause": ("cause|mode", r"event|fail\w*|status"),
    "entry": (r"entry|truncat\w*",),
    "upper": ("upper",),
    "count": ("count",),
}
_IN_SERVICE = r"cens\w*|right|suspen\w*|end|none|no|ok|alive|running|working|active|in service"
_CENSORING = {"exact", "right", "left", "interval"}


@dataclass
class Guess:
    """Keys of a [model] with the reason for each, and `doubts` that its author must settle."""

    type: str
    keys: dict[str, tuple[Any, str]] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)


class _Picker:
    """Gives each column of a table at most one role."""

    def __init__(self, table: pd.DataFrame) -> None:
        self.table, self.free = table, [name for name in table if table[name].notna().any()]

    def pick(self, role: str, suits: Callable[[str], bool] = lambda _: True) -> str | None:
        for pattern in _NAMES[role]:
            for name in self.free:
                spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", name).lower()
                if re.search(rf"\b(?:{pattern})\b", spaced) and suits(name):
                    self.free.remove(name)
                    return name
        return None

    def is_number(self, name: str) -> bool:
        columns = Columns(self.table[[name]].dropna().head(1000))
        return bool(np.isfinite(columns.numbers(name, required=False)).mean() > 0.8)

    def is_time(self, name: str) -> bool:
        return bool(
            self.table[name].dropna().head(200).astype(str).str.contains(r"\d").mean() > 0.8
        )

    def labels(self, name: str) -> list[str]:
        return list(pd.Series(Columns(self.table).labels(name, required=False)).dropna().unique())


def guess_model(tables: list[pd.DataFrame], kind: str | None) -> Guess:
    """The likeliest [model] for one table, or for a register and its log."""
    with warnings.catch_warnings(action="ignore"):
        if len(tables) == 2:
            if kind not in (None, "failures"):
                raise InputError("Two files are a register and a log of failures. Give one file.")
            return _register(*map(_Picker, tables))
        guessers = {"readings": _readings, "failures": _lifetimes, "ratings": _ratings}
        return guessers[kind or _kind(tables[0])](_Picker(tables[0]))


def _kind(table: pd.DataFrame) -> str:
    picker = _Picker(table)
    if picker.pick("thickness", picker.is_number) or picker.pick("depth", picker.is_number):
        return "readings"
    if picker.pick("cause") and picker.pick("age", picker.is_number):
        return "failures"
    if _ratings(_Picker(table)).keys["grades"][0]:
        return "ratings"
    raise InputError(
        f"Cannot tell what kind of record has the columns {', '.join(table.columns)}. Say so with "
        "--kind readings, failures or ratings. For a register, give its log of failures too."
    )


def _note(guess: Guess, key: str, column: str | None, why: str, *, needed: bool = False) -> None:
    if column is not None:
        guess.keys[key] = (column, why)
    elif needed:
        guess.keys[key] = ("?", why)
        guess.doubts.append(f"No column looks like `{key}`, {why}: name it.")


def _readings(picker: _Picker) -> Guess:
    guess = Guess("CorrosionRates")
    installed = picker.pick("installed", picker.is_time)
    nominal = picker.pick("nominal", picker.is_number)
    noise = picker.pick("noise_sd", picker.is_number)
    # "Min wall" is a limit beside another column of thickness, and the reading when it is alone.
    limit = picker.pick("limit", picker.is_number)
    depth = picker.pick("depth", picker.is_number)
    reading = depth or picker.pick("thickness", picker.is_number) or limit
    time = picker.pick("time", picker.is_time)
    _note(guess, "asset", picker.pick("asset"), "what was read", needed=True)
    _note(guess, "time", time, "when: dates, or years", needed=True)
    if depth:
        _note(guess, "depth", depth, "a defect's depth, which grows")
    else:
        _note(guess, "thickness", reading, "the wall that remains", needed=True)
    units = unit_in_header(reading)
    guess.keys["units"] = (units or "mm", "from the column's name" if units else "assumed")
    _note(guess, "group", picker.pick("group"), "assets that corrode alike")
    _note(guess, "noise_sd", noise, "the sd of each reading's error")
    _note(guess, "missing", picker.pick("missing"), "flags the readings that were not taken")
    if installed and nominal and not depth:
        _note(guess, "nominal", nominal, "the wall when new")
        _note(guess, "installed", installed, "when it was new")
    return guess


def _lifetimes(picker: _Picker) -> Guess:
    guess = Guess("CompetingHazards")
    entry, upper = picker.pick("entry", picker.is_number), picker.pick("upper", picker.is_number)
    age = picker.pick("age", picker.is_number)
    _note(guess, "age", age, "the age at failure, or when last seen in service", needed=True)
    unit = re.search("years|months|weeks|days|hours", str(age).lower())
    guess.keys["units"] = (unit[0], "from the column's name") if unit else ("years", "assumed")
    if re.search("miles|km|cycles", str(age).lower()):
        guess.doubts.append(f"{age!r} stands for age, so read it wherever a result says years.")
    _note(guess, "entry", entry, "the age at which the asset came under watch")
    _note(guess, "upper", upper, "the latest age at which the failure can have happened")
    censoring = picker.pick("cause", lambda n: {x.lower() for x in picker.labels(n)} <= _CENSORING)
    _note(guess, "censoring", censoring, "how well the age is known")
    cause = picker.pick("cause")
    _note(guess, "cause", cause, "blank or 0 if still in service", needed=not censoring)
    labels = picker.labels(cause) if cause else []
    if censored := [label for label in labels if re.fullmatch(_IN_SERVICE, label.lower())]:
        guess.keys["censored"] = (censored, "causes that mean still in service")
    _note(guess, "count", picker.pick("count", picker.is_number), "assets that a row stands for")
    _note(guess, "asset", asset := picker.pick("asset"), "ties an asset's rows together")
    if asset and picker.table[asset].duplicated().any():
        guess.keys["recurrent"] = (True, "assets have several rows, so failures are repaired")
    return guess


def _register(register: _Picker, log: _Picker) -> Guess:
    guess = Guess("CompetingHazards.from_register")
    installed = register.pick("installed", register.is_time)
    time = log.pick("time", log.is_time)
    asset = register.pick("asset")
    known = set(register.labels(asset)) if asset else set()
    shared = {name: len(known.intersection(log.labels(name))) for name in log.free}
    # A log's own serial numbers can match a register's too, so a telling name comes first.
    link = log.pick("asset", lambda name: shared[name] > 0 and name.lower() == str(asset).lower())
    link = link or (max(shared, key=shared.__getitem__) if any(shared.values()) else None)
    guess.keys["asset"] = ([asset or "?", link or "?"], "its label in the register, and in the log")
    if not (asset and link):
        guess.doubts.append("No pair of columns looks like `asset`: name them.")
    _note(guess, "installed", installed, "when the asset was installed", needed=True)
    _note(guess, "time", time, "when it failed", needed=True)
    years = Columns(log.table, dayfirst=True).years(time, required=False) if time else [np.nan]
    span = pd.Series(years).agg(["min", "max"]).fillna(0).astype(int)
    guess.keys["start"] = (int(span["min"]), "the start of the year of the first event")
    guess.keys["end"] = (int(span["max"]) + 1, "the end of the year of the last event")
    guess.keys["recurrent"] = (True, "assumed: a failed asset is repaired, and stays in service")
    guess.keys["frailty"] = (True, "an asset that has failed is likelier to fail again")
    guess.doubts.append(
        "Set `start` and `end` to the years in which EVERY failure was logged. A window that is "
        "too wide understates the hazard."
    )
    return guess


def _ratings(picker: _Picker) -> Guess:
    guess = Guess("CompoundMarkov")
    installed, time = picker.pick("installed", picker.is_time), picker.pick("time", picker.is_time)
    _note(guess, "asset", asset := picker.pick("asset"), "what was rated", needed=True)
    _note(guess, "time", time, "when: dates, or years", needed=True)
    if installed and time:
        columns = Columns(picker.table, dayfirst=True)
        early = columns.years(time, required=False) < columns.years(installed, required=False)
        if early.any():
            guess.doubts.append(
                f"{installed!r} is not used as `installed`, since {early.sum():,} ratings come "
                "before it. Each history starts at its first visit instead."
            )
            installed = None
    _note(guess, "installed", installed, "when the asset was new")
    grades: dict[str, list[Any]] = {}
    rises = 0
    if asset and time:
        order = Columns(picker.table, dayfirst=True).years(time, required=False).argsort()
        for name in picker.free:
            if len(grades) < 2 and 2 <= picker.table[name].nunique() <= min(12, MAX_GRADES):
                labels = Columns(picker.table).labels(name, required=False)
                if found := _scale(pd.Series(labels[order]), picker.table[asset].to_numpy()[order]):
                    grades[name], rises = found[0], rises + found[1]
    guess.keys["grades"] = (grades, "best first, judged by the way most changes go")
    guess.doubts.append("Check that `grades` lists every grade of each rating, best first.")
    if rises:
        guess.keys["rises"] = ("repair", f"{rises:,} ratings improve; or give `misclassification`")
    return guess


def _scale(labels: pd.Series, assets: np.ndarray) -> tuple[list[Any], int] | None:
    """The grades, best first, of ratings in order of time, and how many changes go against that."""
    seen = labels.dropna()
    moves = pd.DataFrame({"old": seen.groupby(assets[seen.index]).shift(), "new": seen}).dropna()
    moves = moves[moves["old"] != moves["new"]]
    if moves.empty:
        return None
    grades = list(seen.unique())
    if seen.str.fullmatch(r"0|[1-9]\d{0,8}").all():
        grades.sort(
            key=int, reverse=(moves["new"].astype(int) < moves["old"].astype(int)).mean() > 0.5
        )
    else:
        pairs = set(zip(moves["old"], moves["new"], strict=True))
        # A grade comes after all those that mostly lead to it, directly or through others.
        counts = moves.value_counts()
        ahead = {
            g: {a for a, b in pairs if b == g and counts[a, b] > counts.get((b, a), 0)}
            for g in grades
        }
        for _ in grades:
            ahead = {
                g: before.union(*(ahead[one] for one in before)) for g, before in ahead.items()
            }
        grades.sort(key=lambda grade: len(ahead[grade]))
    rank = {grade: i for i, grade in enumerate(grades)}
    rises = int((moves["new"].map(rank) < moves["old"].map(rank)).sum())
    return [int(g) if re.fullmatch(r"0|[1-9]\d{0,8}", g) else g for g in grades], rises

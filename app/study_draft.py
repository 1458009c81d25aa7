"""Draft a study file from a data file."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from wearout.data.atomic import write_atomically
from wearout.data.errors import InputError
from wearout.data.read import read_table
from wearout.study import FORMAT, read_study
from wearout.study_guess import Guess, guess_model

_FILE_KEYS = {
    "CorrosionRates": ["readings"],
    "CompetingHazards": ["lifetimes"],
    "CompetingHazards.from_register": ["assets", "events"],
    "CompoundMarkov": ["visits"],
}


def write_draft(
    files: Sequence[Path], path: Path, kind: str | None, options: Mapping[str, Any]
) -> list[str]:
    """Write a study of `files`, read with `options`, to a new `path`. Returns what to tell."""
    if path.exists():
        raise InputError(f"{path} already exists. Name another file with --output.")
    tables = [read_table(file, **options) for file in files]
    guess = guess_model(tables, kind)
    model = [f"type = {_toml(guess.type)}"]
    for key, file in zip(_FILE_KEYS[guess.type], files, strict=True):
        name = _relative(file, path)
        model.append(f"{key} = {_toml({'file': name, **options} if options else name)}")
    guesses = [f"{key} = {_toml(value)}  # {why}" for key, (value, why) in guess.keys.items()]
    lines = [
        "# Drafted by `wearout init`.",
        *(f"# Columns: {_toml(list(table.columns))}" for table in tables),
        *(f"# {doubt}" for doubt in guess.doubts),
        f"format = {FORMAT}",
        *("", "[model]", *model, *guesses),
        *("", "[fit]", "seed = 1", ""),
        "# No data file can say what things cost. For a recommendation, put your own figures in",
        '# place of these and remove the "# " from the lines below.',
        "",
        *(f"# {line}" if line else "" for line in _decision(guess)),
    ]
    write_atomically(path, "\n".join([*lines, ""]).encode())
    told = [f"Wrote {path}, a study with {guess.type}. These are guesses:"]
    told += [*(f"  {line}" for line in guesses), *guess.doubts]
    try:
        read_study(path)
    except InputError as error:
        told += ["", "It will not run until this is settled:", str(error)]
    return [*told, "", f"Next, fill in its [decision], then: wearout validate {path}"]


def _decision(guess: Guess) -> list[str]:
    if guess.type == "CorrosionRates":
        limit = "depth = 5.0" if "depth" in guess.keys else "thickness = 3.0"
        decision = ["repair_cost = 1", "failure_cost = 20"]
        decision.append(
            f'limit = {{ {limit} }}  # mm, or {{ column = "..." }} in place of the number'
        )
        inspection = ["noise_sd = 0.3  # mm"]
    elif guess.type == "CompoundMarkov":
        costs = {name: [0] * (len(g) - 1) + [2] for name, g in guess.keys["grades"][0].items()}
        decision = ["replace_cost = 10", f"grade_costs = {_toml(costs)}  # a year in each grade"]
        inspection = ["misclassification = 0.05"]
    else:
        decision = ["renewal_cost = 10", "failure_cost = 20"]
        inspection = ["sensitivity = 0.8", "specificity = 0.9"]
    return [
        *("[decision]", "years = 10", *decision, ""),
        *(
            "[[inspection]]",
            'name = "The 20 most in doubt"',
            'assets = { top = 20, by = "evpi" }',
            "cost = 0.05  # for each asset",
        ),
        *inspection,
        *("", "[plan]  # which of those are worth their price", "setup_cost = 0"),
    ]


def _relative(file: Path, study: Path) -> str:
    try:
        return Path(os.path.relpath(file.resolve(), study.resolve().parent)).as_posix()
    except ValueError:  # on another Windows drive
        return file.resolve().as_posix()


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        keys = (key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _toml(key) for key in value)
        pairs = (f"{key} = {_toml(one)}" for key, one in zip(keys, value.values(), strict=True))
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")

"""The demonstration: a study of the offshore readings, written out for its user to edit."""

from __future__ import annotations

import textwrap
import tomllib
from pathlib import Path

import pandas as pd

from wearout.data.atomic import write_atomically
from wearout.data.columns import Columns
from wearout.data.errors import InputError
from wearout.data.example import OFFSHORE_PATH, offshore_readings
from wearout.data.export import write_csv

STUDY = """\
# Edit this file, then:  wearout run study.toml
# Its keys are the arguments of the Python calls. Lengths are mm and times are years.
format = 1

[model]
type = "CorrosionRates"
readings = "offshore_platform.csv"
asset = "Component"
time = "Inspection Date"
thickness = "Observation"
group = "Corrosion Circuit"
dayfirst = true

[fit]
seed = 1

[decision]
years = 3
repair_cost = 10
failure_cost = 200

[decision.limit]
type = "MinimumWall"
thickness = { file = "walls.csv", column = "First reading", times = 0.5 }

[[inspection]]
name = "Spot check"
noise_sd = 0.9
cost = 0.5

[[inspection]]
name = "Scan"
noise_sd = 0.3
cost = 1.5

[plan]  # which welds get which technique
setup_cost = 10
budget = 60

[backtest]  # how well would the earlier readings have forecast the later ones?
cutoff = 2003-01-01

[output]
folder = "results"
title = "Wall loss at 64 welds of an offshore platform"
currency = "k£"
assumptions = [
    \"""The readings are real, from Randell (2012), Durham University, appendix A. They come \\
    with no limits or costs, so these are assumed, and the advice is an illustration.\""",
    \"""The walls run from 2 to 21 mm, so no one limit suits them all. A weld is taken to fail \\
    when it has lost half of its first reading. A real study would use design minima.\""",
    \"""A repair is taken to cost 10 k£ and a failure 200 k£. A spot check costs 0.5 k£ and errs \\
    by 0.9 mm, about as the past readings do. A scan costs 1.5 k£ and errs by 0.3 mm. \\
    A campaign costs 10 k£ to set up, and may cost 60 k£ in all.\""",
]
"""


def write_demo(folder: Path) -> tuple[Path, list[str]]:
    """Write the study and its data, keeping any edits. Returns its path and its assumptions."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a folder for the demonstration.")
    folder.mkdir(parents=True, exist_ok=True)
    study, readings, walls = (folder / n for n in ("study.toml", OFFSHORE_PATH.name, "walls.csv"))
    if study.exists() and study.read_bytes() != STUDY.encode():
        raise InputError(
            f"{study} has been edited, and is left as it is. Run it with `wearout run {study}`, or "
            "start afresh with `wearout demo ANOTHER_FOLDER`."
        )
    write_atomically(study, STUDY.encode())
    if not readings.exists():
        write_atomically(readings, OFFSHORE_PATH.read_bytes())
    if not walls.exists():
        write_csv(_first_readings(), walls)
    assumptions = tomllib.loads(STUDY)["output"]["assumptions"]
    return study, [textwrap.fill(text, 100) for text in assumptions]


def _first_readings() -> pd.DataFrame:
    table = offshore_readings()
    in_time = table.iloc[Columns(table, dayfirst=True).years("Inspection Date").argsort()]
    return in_time.groupby("Component")["Observation"].first().to_frame("First reading")

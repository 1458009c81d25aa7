import pytest
from typer.testing import CliRunner

from wearout.cli import app

READINGS = """\
Tag,Year,Wall,Circuit,Minimum,Repair
A,2010,10.0,north,6,1
A,2020,7.0,north,,1
B,2010,10.0,north,5,2
B,2020,9.5,north,5,2
C,2010,8.0,south,4,1
C,2020,6.0,south,4,1
"""

# Every parameter is fixed, so nothing is compiled.
STUDY = """\
format = 1

[model]
type = "CorrosionRates"
readings = "readings.csv"
asset = "Tag"
time = "Year"
thickness = "Wall"
noise_sd = 0.5

[model.priors]
rate_mean = 0.2
rate_sd = 0.1

[fit]
seed = 1
draws = 50

[decision]
years = 5
repair_cost = { column = "Repair" }
failure_cost = 20

[decision.limit]
thickness = { column = "Minimum" }

[[inspection]]
name = "Scan"
noise_sd = 0.1
cost = 0.01

[evsi]
samples = 400

[output]
folder = "out"
"""


@pytest.fixture(scope="session")
def write_study():
    """Writes the small study into a folder, after (old, new) replacements in its text."""

    def write(folder, *edits, readings=READINGS):
        text = STUDY
        for old, new in edits:
            assert old in text
            text = text.replace(old, new)
        (folder / "readings.csv").write_text(readings, encoding="utf-8")
        (folder / "study.toml").write_text(text, encoding="utf-8")
        return folder / "study.toml"

    return write


@pytest.fixture(scope="session")
def wearout():
    """Runs a command in this process. A crash is raised, and not turned into an exit code."""
    return lambda *words: CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)

import json
import re
import shutil
import subprocess
import sys
import tomllib

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import wearout as wo
from wearout.demo import write_demo
from wearout.inference import fit as fitting
from wearout.inference.refitting import locked
from wearout.study import read_study

NEW = "Tag,Year,Wall,Minimum,Repair\nB,2022,5.2,,\nD,2022,9.0,3,1\nE,2022,9.0,,\n"


@pytest.fixture(scope="module")
def finished(tmp_path_factory, write_study, wearout):
    folder = tmp_path_factory.mktemp("finished")
    result = wearout("run", write_study(folder))
    assert result.exit_code == 0
    (folder / "new.csv").write_text(NEW)
    return folder


@pytest.fixture
def here(finished, tmp_path, monkeypatch):
    """A private copy of a finished run, as the working folder."""
    shutil.copytree(finished, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setattr("wearout.report.page.gather_sections", lambda analysis: [])


@pytest.fixture
def diverging(monkeypatch):
    def sample(model, settings, *, progress, real=fitting.sample):
        posterior, _ = real(model, settings, progress=progress)
        energy = np.random.default_rng(0).normal(size=(settings.chains, settings.draws))
        dims = ("chain", "draw")
        return posterior, xr.Dataset({"diverging": (dims, energy > 0), "energy": (dims, energy)})

    monkeypatch.setattr(fitting, "sample", sample)


def test_help_imports_no_numerical_library():
    code = (
        "import sys, atexit; atexit.register(lambda: print(sorted(sys.modules)));"
        "from wearout.cli import main; main()"
    )
    done = subprocess.run([sys.executable, "-c", code, "--help"], capture_output=True, text=True)
    assert done.returncode == 0
    assert "refit" in done.stdout
    assert "'typer'" in done.stdout
    assert not re.search(r"'(pymc|pytensor|numpy|pandas|matplotlib)'", done.stdout)


def test_run_gives_the_closed_form(finished):
    # Two readings 10 years apart with sd 0.5, and a rate of Normal(0.2, 0.1), seen from 2025.
    first, second, limit = np.array([[10, 10, 8], [7, 9.5, 6], [6, 5, 4]])
    precision = 1 / 0.1**2 + 50 / 0.5**2
    rate = (0.2 / 0.1**2 + (first - second) / 10 * 50 / 0.5**2) / precision
    mean, sd = (first + second) / 2 - 10 * rate, np.sqrt(0.5**2 / 2 + 100 / precision)
    table = pd.read_csv(finished / "out/assessment.csv", index_col="asset").sort_index()
    np.testing.assert_allclose(table["p_failure"], stats.norm.cdf(limit, mean, sd), atol=1e-9)
    assert list(table["action"]) == ["repair", "leave", "repair"]
    forecast = pd.read_csv(finished / "out/forecast.csv", index_col="asset").sort_index()
    np.testing.assert_allclose(forecast["mean"], mean, atol=4 * sd / np.sqrt(200))
    scan = pd.read_csv(finished / "out/inspections.csv").iloc[0]
    assert scan["price"] == pytest.approx(0.03)
    assert scan["net_value"] == pytest.approx(scan["value"] - 0.03)


def test_validate_shows_what_was_left_out_and_writes_nothing(tmp_path, write_study, wearout):
    study = write_study(tmp_path)
    readings = tmp_path / "readings.csv"
    readings.write_text("Survey of the north side\n\n" + readings.read_text())
    result = wearout("validate", study)
    assert result.exit_code == 0
    assert "Assets: 3" in result.stdout
    assert "readings.csv: 6 rows; left out row 1" in result.stdout
    assert not (tmp_path / "out").exists()


def test_refit_reports_failure_probabilities_and_counts_a_campaign_once(here, wearout):
    result = wearout("refit", "out/fit.nc", "new.csv", "--json")
    report = json.loads(result.stdout)
    assert (result.exit_code, report["status"], report["records"]["added"]) == (0, "saved", 3)
    assets = {row["asset"]: row for row in report["assets"]}
    assert (assets["B"]["action_before"], assets["B"]["action_after"]) == ("leave", "repair")
    limit = wo.MinimumWall(pd.Series({"A": 6, "B": 5, "C": 4, "D": 3, "E": 1}))
    decision = wo.RepairDecision(years=5, limit=limit, repair_cost=1, failure_cost=20)
    expected = wo.assess(wo.load("out/fit.nc"), decision)["p_failure"]
    for asset in "ABCD":
        assert assets[asset]["p_failure_after"] == pytest.approx(expected[asset], abs=1e-12)
    assert assets["E"]["p_failure_after"] is None
    assert "no cost or limit for: E" in report["warnings"][-1]
    assert [row["asset"] for row in report["surprises"]] == ["B"]

    saved = (here / "out/fit.nc").read_bytes()
    assert "is unchanged" in wearout("refit", "out/fit.nc", "new.csv").stdout
    assert (here / "out/fit.nc").read_bytes() == saved


def test_refit_takes_read_options_and_corrections(here, wearout):
    (here / "inches.csv").write_text("Tag;Year;Reading\nA;2020;0,25\n")
    words = ["refit", "out/fit.nc", "inches.csv", "--set", "units=in", "--set", "thickness=Reading"]
    refused = wearout(*words, "--json")
    assert (refused.exit_code, json.loads(refused.stdout)["status"]) == (3, "bad_input")
    result = wearout(*words, "--on-conflict", "replace", "--decimal", ",")
    assert "1 corrected" in result.stdout
    assert wo.load("out/fit.nc").model.records["thickness"][1] == pytest.approx(6.35)


def test_exit_codes_are_distinct(here, wearout, diverging):
    saved = (here / "out/fit.nc").read_bytes()
    assert wearout("refit", "out/fit.nc").exit_code == 2
    assert wearout("refit", "out/fit.nc", "new.csv", "--set", "units").exit_code == 2
    assert wearout("refit", "new.csv", "new.csv").exit_code == 3
    assert wearout("refit", "out/fit.nc", "new.csv", "--set", "unit=in").exit_code == 3
    assert wearout("run", "absent.toml").exit_code == 3
    rejected = wearout("refit", "out/fit.nc", "new.csv", "--json")
    assert (rejected.exit_code, json.loads(rejected.stdout)["status"]) == (4, "rejected")
    with locked(here / "out/fit.nc"):
        assert wearout("refit", "out/fit.nc", "new.csv", "--wait", 0).exit_code == 5
    assert (here / "out/fit.nc").read_bytes() == saved


def test_a_failing_run_warns_and_keeps_the_good_fit(here, wearout, diverging):
    result = wearout("run", "study.toml")
    assert result.exit_code == 4
    assert wo.load("out/fit.nc").check().ok
    page = (here / "out/report.html").read_text()
    assert page.index("not to be relied on") < page.index('class="headline"')
    assert "draws diverged" in page.split('id="warnings"')[1].split("</section>")[0]


def test_run_does_not_lose_a_refitted_campaign(here, wearout, write_study, no_plots):
    (here / "new.csv").write_text(NEW.replace("E,2022,9.0,,\n", ""))
    wearout("refit", "out/fit.nc", "new.csv")
    refused = wearout("run", "study.toml")
    assert refused.exit_code == 3
    assert "lacks, from new.csv" in refused.stderr

    write_study(here, ("failure_cost = 20", "failure_cost = 0.5"))
    assert "Take no action on the 4 assets" in wearout("run", "study.toml", "--keep-fit").stdout
    assert not (here / "out/work_list.csv").exists()
    assert wearout("run", "study.toml").exit_code == 3
    write_study(here, ("rate_mean = 0.2", "rate_mean = 0.3"))
    assert "was not fitted with" in wearout("run", "study.toml", "--keep-fit").stderr

    write_study(here, ("[fit]", '[[update]]\nnew = "new.csv"\n[fit]'))
    assert wearout("run", "study.toml").exit_code == 0
    assert [one.source for one in wo.load("out/fit.nc").campaigns] == ["readings.csv", "new.csv"]
    write_study(here)
    assert wearout("run", "study.toml").exit_code == 3
    assert wearout("run", "study.toml", "--overwrite").exit_code == 0
    assert len(wo.load("out/fit.nc").model.records) == 6


DRAFTS = {
    "readings": (
        ["CML,Date,Min wall,Thickness (in)\n1,2010-03-01,.1,.30\n1,2015-03-01,.1,.28\n"],
        {"asset": "CML", "time": "Date", "thickness": "Thickness (in)", "units": "in"},
    ),
    "lifetimes": (
        ["days,mode\n100,leak\n200,Censored\n300,burst\n"],
        {"type": "CompetingHazards", "age": "days", "units": "days", "censored": ["Censored"]},
    ),
    "register": (
        ["PipeID,Laid\n7,1960\n8,1970\n", "JobID,Date,Main\n1,2001-05-01,8\n2,2004-06-01,7\n"],
        {"asset": ["PipeID", "Main"], "installed": "Laid", "start": 2001, "end": 2005},
    ),
    "ratings": (
        ["id,year,deck,paint\n1,2000,7,fair\n1,2005,6,poor\n2,2000,8,good\n2,2005,7,fair\n"],
        {"grades": {"deck": [8, 7, 6], "paint": ["good", "fair", "poor"]}},
    ),
}


@pytest.mark.parametrize(("contents", "expected"), DRAFTS.values(), ids=DRAFTS)
def test_init_drafts_a_valid_study(tmp_path, wearout, contents, expected):
    files, study = [tmp_path / f"{i}.csv" for i in range(len(contents))], tmp_path / "study.toml"
    for file, content in zip(files, contents, strict=True):
        file.write_text(content)
    assert "These are guesses" in wearout("init", *files, "-o", study).stdout
    assert expected.items() <= tomllib.loads(study.read_text())["model"].items()
    assert read_study(study).decision is None
    model, decision = study.read_text().split("# [decision]")
    study.write_text(f"{model}[decision]{re.sub('(?m)^# ', '', decision)}")
    assert wearout("validate", study).exit_code == 0
    assert wearout("init", *files, "-o", study).exit_code == 3


def test_the_demo_is_valid_and_keeps_its_user_s_edits(tmp_path, wearout):
    study, _ = write_demo(tmp_path)
    limits = read_study(study).decision.limit.thickness
    assert (limits[17], limits[34]) == (5.56 / 2, 21 / 2)
    study.write_text("# mine")
    assert wearout("demo", tmp_path).exit_code == 3
    assert study.read_text() == "# mine"


@pytest.mark.slow
def test_the_demo_passes_its_diagnostics(tmp_path, wearout):
    result = wearout("demo", tmp_path)
    print(result.output)
    assert result.exit_code == 0
    (warning,) = (line for line in result.output.splitlines() if "Warning" in line)
    assert "back-test" in warning

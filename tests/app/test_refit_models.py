"""`validate`, `run` and `refit` on a register and on ratings. Every parameter is fixed."""

import json

import numpy as np
import pandas as pd
import pytest

import wearout as wo

# A script, broken mathtext and a spreadsheet formula.
NAMES = ["<script>run()</script>", r"$\nosuch{$", "=1+1"]
A, B, C = NAMES

REGISTER = """
[model]
type = "CompetingHazards.from_register"
assets = "pipes.csv"
events = "breaks.csv"
asset = "id"
installed = "laid"
time = "when"
start = 2000
end = 2010
recurrent = true
priors = { shape = 2, scale = 20 }

[fit]
seed = 1
draws = 5

[decision]
years = 10
renewal_cost = { column = "cost" }
failure_cost = 5
"""

RATINGS = """
[model]
type = "CompoundMarkov"
visits = "visits.csv"
asset = "id"
time = "year"
installed = "laid"
grades = { deck = [8, 7, 6] }
priors = { hazard = [0.1, 0.05] }

[fit]
seed = 1
draws = 5

[decision]
years = 10
grade_costs = { deck = [0, 0, 9] }
replace_cost = { column = "cost" }
"""


def write(path, header, *rows):
    """As a paged listing: under a title, and with the header again after the first row."""
    path.write_text("\n".join(["Listing", "", header, *rows[:1], header, *rows[1:]]))
    return path


def run(wearout, folder, study, listed):
    """The fit file of a study, once it is seen that `validate` and the results say all plainly."""
    (folder / "study.toml").write_text(study)
    shown = wearout("validate", folder / "study.toml").stdout
    for name, rows in listed.items():
        aside = "left out row 1: above the header; left out row 5: a repeat of the header"
        assert f"{name}: {rows} rows; {aside}" in shown
    assert wearout("run", folder / "study.toml").exit_code == 0
    results = folder / "study-results"
    page = (results / "report.html").read_text()
    assert "<script" not in page
    assert "&lt;script&gt;" in page
    for file in results.glob("*.csv"):
        assert not pd.read_csv(file).isin([C]).any(axis=None)
    assert set(wo.read_table(results / "assessment.csv")["asset"]) == set(NAMES)
    return results / "fit.nc"


def refit(wearout, *words):
    result = wearout("refit", *words, "--json")
    report = json.loads(result.stdout)
    assert result.exit_code == (3 if report["status"] == "bad_input" else 0)
    return report


def test_a_register(tmp_path, wearout):
    write(tmp_path / "pipes.csv", "id,laid,cost", f"{A},1960,8", f"{B},1990,8", f"{C},1995,8")
    write(tmp_path / "breaks.csv", "id,when", f"{A},2003.5", f"{B},2006.5")
    fit = run(wearout, tmp_path, REGISTER, {"pipes.csv": 3, "breaks.csv": 2})

    breaks = write(
        tmp_path / "b.csv", "id,when", f"{B},2006.5", *(f"{C},2011.{i}" for i in range(1, 6))
    )
    pipes = write(tmp_path / "p.csv", "id,laid,cost", f"{A},2012.5,9", "new,2011,7")
    assert "Give `end`" in refit(wearout, fit, breaks)["error"]
    words = (fit, breaks, "--assets", pipes, "--set", "end=2015")
    report = refit(wearout, *words)
    assert (report["status"], report["records"]["repeated"], report["warnings"]) == ("saved", 1, [])
    moved = {row["asset"]: row for row in report["assets"]}
    assert set(moved) == {*NAMES, "new"}
    assert moved[A]["action_before"] != moved[A]["action_after"]
    # The replacement is 2.5 years old, and the cumulative hazard is (age / 20)².
    chance = 1 - np.exp((2.5 / 20) ** 2 - (7.5 / 20) ** 2)
    assert moved[A]["p_failure_in_5_years_after"] == pytest.approx(chance)
    assert [row["asset"] for row in report["surprises"]] == [C]
    assert [campaign["source"] for campaign in report["campaigns"]][1:] == ["b.csv"]

    assert refit(wearout, *words)["status"] == "unchanged"
    assert wo.load(fit).model.records["failed"].sum() == 7


def test_the_old_life_answers_for_its_own_failures():
    pipes = pd.DataFrame({"id": [1], "laid": 1990})
    breaks = pd.DataFrame({"id": 1, "when": [2003.5, 2010.5, 2011.5]})
    options = {"asset": "id", "installed": "laid", "time": "when", "start": 2000, "end": 2010}
    model = wo.CompetingHazards.from_register(
        pipes, breaks[:1], recurrent=True, priors={"shape": 1, "scale": 10}, **options
    )
    grown, _ = model.updated(breaks, assets=pipes.assign(laid=2012.25), end=2015)
    scored = model.score(wo.fit(model, draws=2, seed=1).draws, grown)
    np.testing.assert_allclose(scored[["years", "observed"]], [[2.25, 2], [2.75, 0]])
    np.testing.assert_allclose(scored["log_score"], [2 * np.log(0.1) - 0.225, -0.275])


def test_ratings(tmp_path, wearout):
    header = "id,laid,year,deck,cost"
    write(
        tmp_path / "visits.csv",
        header,
        f"{A},1980,2010,6,30",
        f"{B},1990,2010,7,30",
        f"{C},2000,2010,8,30",
    )
    fit = run(wearout, tmp_path, RATINGS, {"visits.csv": 3})

    new = write(
        tmp_path / "new.csv",
        header,
        f"{A},2012,2015,8,30",
        f"{B},1990,2010,7,30",
        "new,2001,2015,6,20",
    )
    report = refit(wearout, fit, new)
    assert report["records"] == {"added": 3, "repeated": 1, "corrected": 0}
    moved = {row["asset"]: row for row in report["assets"]}
    assert (moved[A]["years_to_limit_before"], moved[A]["years_to_limit_after"]) == pytest.approx(
        (0, 30)
    )
    assert (moved[A]["action_before"], moved["new"]["action_after"]) == ("replace", "replace")
    assert refit(wearout, fit, new)["status"] == "unchanged"

    correction = write(tmp_path / "fix.csv", header, f"{C},2000,2010,7,30")
    assert "fix.csv, row 4" in refit(wearout, fit, correction)["error"]
    assert refit(wearout, fit, correction, "--on-conflict", "replace")["records"]["corrected"] == 1
    held = wo.load(fit)
    assert [campaign.source for campaign in held.campaigns] == ["visits.csv", "new.csv", "fix.csv"]
    assert list(held.model.records.query("asset == @C")["grade"]) == ["7"]

"""Graded assets from a study file to a report."""

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import wearout as wo
from wearout import cli
from wearout.data import simulated as example

PIPES = """
format = 1

[model]
type = "CompoundMarkov"
visits = "pipes.csv"
asset = "pipe"
time = "year"
installed = "laid"
grades = { surface = [1, 2, [3, 4, 5]], body = [1, [2, 3, 4, 5]] }
priors = { hazard = [0.07, 0.06, 0.02], multiplier = [1.5, 1.2, 2] }

[fit]
seed = 1
draws = 10
chains = 2

[decision]
years = 20
grade_costs = { surface = [0, 0, 2], body = { 2 = 4 } }
line_cost = 12
lining = "surface"
replace_cost = 40

[[inspection]]
name = "Camera"
ratings = "surface"
misclassification = 0.1
cost = 0.1

[evsi]
samples = 50

[output]
folder = "results"
"""

BRIDGES = """
format = 1

[model]
type = "CompoundMarkov"
visits = "{folder}/maryland_bridges.csv"
asset = "structure_number"
time = "year"
grades = {{ deck = [8, 7, 6, 5, [4, 3]], superstructure = [8, 7, 6, 5, [4, 3]] }}
rises = "repair"

[fit]
seed = 1

[decision]
years = 20
discount_rate = 0.03
grade_costs = {{ deck = {{ 5 = 1, 4 = 6 }}, superstructure = {{ 5 = 1, 4 = 10 }} }}
line_cost = 35
lining = "deck"
replace_cost = 120

[output]
folder = "results"
"""


def run(folder, study):
    (folder / "study.toml").write_text(study)
    result = CliRunner().invoke(cli.app, ["run", str(folder / "study.toml")])
    assert result.exit_code == 0, (result.output, result.exception)
    (saved,) = (folder / "results").glob("*.nc")
    return wo.load(saved), (folder / "results" / "report.html").read_text()


def test_a_study_of_pipes_reports_its_forecasts_and_inspections(tmp_path):
    example.simulated_ratings(12, seed=1).to_csv(tmp_path / "pipes.csv", index=False)
    fit, page = run(tmp_path, PIPES)
    for text in ("How long grades last", "Observed against expected", "Camera", "not tested"):
        assert text in page
    written = pd.read_csv(tmp_path / "results" / "forecast.csv", index_col="asset").sort_index()
    np.testing.assert_allclose(written, fit.condition(20), rtol=1e-5)


def test_plots_of_one_rating_in_words_and_whole_years():
    visits = pd.DataFrame({"id": ["$a$", "b"], "age": [5, 9], "coat": ["sound", "$worn"]})
    model = wo.CompoundMarkov(
        visits,
        asset="id",
        time="age",
        installed=0,
        transitions="yearly",
        grades={"coat": ["sound", "$worn", "gone"]},
        priors={"hazard": [0.1, 0.25]},
    )
    fit = wo.fit(model, seed=1, draws=2, chains=1)
    curves = wo.plots.performance_curves(fit).axes[0]
    np.testing.assert_allclose(curves.lines[1].get_xdata(), [0, 10, 14])
    assert [label.get_text() for label in curves.get_yticklabels()] == ["sound", "$worn", "gone"]
    assert len(wo.plots.grade_probabilities(fit, 7, assets=["$a$", "b"]).axes) == 2
    with pytest.raises(wo.InputError, match="no coupling"):
        wo.plots.multipliers(fit)


@pytest.mark.slow
def test_bridge_decks_and_superstructures_fit_together(tmp_path, field_data):
    fit, page = run(tmp_path, BRIDGES.format(folder=field_data.as_posix()))
    print(f"\n{fit.check()}\n{fit.coupling().to_string()}")
    assert fit.check().ok
    assert "Does one rating speed up the other?" in page

"""From files and a study to a report, for competing hazards."""

import numpy as np
import pandas as pd
import pytest

import wearout as wo
from wearout.analysis import analyse
from wearout.report.page import write_report
from wearout.study import read_study

SIMULATED = """
[model]
type = "CompetingHazards.from_register"
assets = "pipes.csv"
events = "breaks.csv"
asset = "id"
installed = "laid"
time = "when"
cause = "cause"
start = 2000
end = 2020
recurrent = ["leak"]
offset = "km"
priors = {shape = 2, scale = {leak = 25, burst = 80}}

[fit]
draws = 50

[decision]
years = 20
renewal_cost = {column = "km", times = 3}
failure_cost = {leak = 1, burst = 5}
discount_rate = 0.04

[[inspection]]
type = "FailureRecords"
years = 2
assets = {top = 3}

[renewal]
budget = 10

[backtest]
cutoff = 2015
"""

KITCHENER = """
[model]
type = "CompetingHazards.from_register"
assets = '{folder}/kitchener_mains.csv'
events = '{folder}/kitchener_breaks.csv'
asset = ["WATMAINID", "ASSETID"]
installed = "INSTALLATION_DATE"
time = "INCIDENT_DATE"
start = 1997
end = 2023
keep_assets = {{MATERIAL = ["CI", "DI", "PVC"]}}
keep_events = {{BREAK_TYPE = "MAIN", STATUS = "REPAIR COMPLETED"}}
recurrent = true
frailty = true
covariates = '''MATERIAL + log(PIPE_SIZE) + log(Shape__Length)
    + MATERIAL:I((INSTALLATION_DATE - 1970) / 10)
    + MATERIAL:I(((INSTALLATION_DATE - 1970) / 10)**2)'''

[fit]
seed = 1

[backtest]
cutoff = 2018
length = "Shape__Length"
"""


def report(folder, text):
    (folder / "study.toml").write_text(text)
    study = read_study(folder / "study.toml")
    fit = wo.fit(study.model, **vars(study.settings))
    return fit, write_report(analyse(study, fit), folder)[0].read_text()


def test_a_register_runs_to_a_report(tmp_path):
    rng = np.random.default_rng(1)
    pipes = pd.DataFrame(
        {
            "id": [f"<b>${i}$" for i in range(40)],
            "laid": rng.integers(1940, 2000, 40),
            "km": rng.uniform(0.5, 2, 40),
        }
    )
    breaks = pd.DataFrame(
        {
            "id": rng.choice(pipes["id"][1:], 60),
            "when": rng.uniform(2000, 2020, 60),
            "cause": "leak",
        }
    )
    breaks.loc[60] = [pipes["id"][0], 2017.5, "burst"]
    pipes.to_csv(tmp_path / "pipes.csv", index=False)
    breaks.to_csv(tmp_path / "breaks.csv", index=False)
    fit, page = report(tmp_path, SIMULATED)
    for heading in ("Forecasts", "The model against the records", "When to renew", "Back-test"):
        assert heading in page
    assert "<b>$" not in page
    assert len(pd.read_csv(tmp_path / "renewal.csv")) == 39
    assert pd.read_csv(tmp_path / "programme.csv")["spend"].max() <= 10
    later = breaks.query("when > 2015")
    by_year = later["when"].astype(int).value_counts().sort_index()
    assert list(pd.read_csv(tmp_path / "backtest_by_year.csv")["observed"]) == list(by_year)

    # With no frailty, the oldest pipes are the riskiest for their length.
    scored = wo.backtest(fit, 2015)
    old = pipes.query("laid < 1970")
    assert scored.captured(old["km"].sum() / pipes["km"].sum()) == pytest.approx(
        later["id"].isin(old["id"]).mean()
    )
    assert scored.total["expected"] == pytest.approx(
        scored.fit.network(5).loc["all"]["expected"].sum()
    )


@pytest.mark.slow
def test_kitchener_runs_to_a_report_and_ranks_later_breaks(tmp_path, field_data, monkeypatch):
    results = []

    def keeping(*arguments, **options):
        results.append(wo.backtest(*arguments, **options))
        return results[0]

    monkeypatch.setattr("wearout.report.backtest.run_backtest", keeping)
    _, page = report(tmp_path, KITCHENER.format(folder=field_data))
    (scored,) = results
    print(scored, scored.fit.check(), sep="\n")
    assert scored.verdict in page
    assert scored.fit.check().ok
    assert scored.total["observed"] == 365
    assert scored.captured(0.1) >= 0.43

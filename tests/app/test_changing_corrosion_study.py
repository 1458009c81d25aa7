"""The rate curve, the corroding system and the policies, from a study file to a report."""

import pandas as pd
import pytest

MODELS = {
    "RateCurve": ("step = 1", "curve_sd = 0.05\ncurve_years = 5"),
    "CorrodingSystem": (
        'group = "Circuit"\nedges = [["A", "B"], ["B", "C"]]',
        "drift_sd = 0.01\ngeneral_sd = 0.1\nlocal_sd = 0.1\nplant_correlation = 0.2\n"
        "circuit_correlation = 0.1\ncorrelation_length = 2",
    ),
}
POLICIES = """
[policies]
noise_sd = 0.1
cost = 0.01
samples = 100
step = 0.25
compare = [{ type = "FixedInterval", years = 2, margin = 0.2 }, { type = "LookAhead" }]

[output]"""


@pytest.mark.parametrize("kind", MODELS)
def test_a_study_runs_to_a_report_with_next_dates(kind, write_study, wearout, tmp_path):
    arguments, priors = MODELS[kind]
    study = write_study(
        tmp_path,
        ('"CorrosionRates"', f'"{kind}"\n{arguments}'),
        ("[model.priors]", f"[model.priors]\n{priors}"),
        ("draws = 50", "draws = 1000"),
        ("[output]", POLICIES),
    )
    result = wearout("run", study)
    assert result.exit_code == 0, result.output
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert kind in page
    assert "The cheapest policy is LookAhead" in page
    dates = pd.read_csv(tmp_path / "out" / "next_inspections.csv", index_col=0)
    assert dates.index[0] == "A"
    assert dates.loc["B", "action"] == "none"

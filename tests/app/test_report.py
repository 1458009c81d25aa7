import os
import shutil
import subprocess
import warnings
from dataclasses import replace

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import wearout as wo
from wearout.analysis import Analysis, Appraisal
from wearout.plots.style import panels, styled
from wearout.report import corrosion
from wearout.report.parts import Section, Table
from wearout.report.recommendation import percent, recommend
from wearout.study import read_study

NAMES = ["<script>document.title='run'</script>", r"$\nosuch{$ & $x^$", "=1+1"]
READINGS = pd.DataFrame(
    {"Tag": NAMES * 2, "Year": [2010] * 3 + [2020] * 3, "Wall": [10, 10, 8, 7, 9.5, 6]}
).assign(Minimum=5, Repair=1)


@pytest.fixture(scope="module")
def results(tmp_path_factory, write_study, wearout):
    """A run on assets with awkward names, and with an extra analysis that warns."""

    def budget(analysis, *, share: float, cost=0.0):
        warnings.warn("The budget is tight.", wo.DataWarning, stacklevel=1)
        return Section("Budget", [Table((share * cost).to_frame("spend"), file="budget")])

    folder = tmp_path_factory.mktemp("report")
    edits = [
        ("[output]", '[budget]\nshare = 0.5\ncost = { column = "Minimum" }\n[output]'),
        ('folder = "out"', 'folder = "out"\ntitle = "<b>Mine</b>"\ncurrency = "$ or $^"'),
    ]
    study = write_study(folder, *edits, readings=READINGS.to_csv(index=False))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(corrosion, "EXTRAS", {"budget": budget}, raising=False)
        assert wearout("run", study).exit_code == 0
    return folder / "out"


def test_the_report_leads_with_the_recommendation_and_stands_alone(results):
    page = (results / "report.html").read_text()
    order = ["Inspect before acting: Scan", "The budget is tight.", "<h2>Risk", "<h2>Assumptions"]
    assert sorted(order, key=page.index) == order
    assert page.count("<img") == page.count('<img src="data:image/png') == 4
    assert "://" not in page


def test_a_family_s_extra_gets_its_table_from_the_study(results):
    assert list(pd.read_csv(results / "budget.csv")["spend"]) == [2.5] * 3


def test_names_stay_text(results):
    page = (results / "report.html").read_text()
    assert "<script" not in page
    assert "&lt;script&gt;" in page
    assert "&lt;b&gt;Mine" in page
    assert "'=1+1" in (results / "assessment.csv").read_text()
    assert set(wo.read_table(results / "assessment.csv")["asset"]) == set(NAMES)


def test_the_report_in_a_browser(results, tmp_path):
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not on PATH")
    # The page allows no script, so a frame around it takes the measurements.
    frame = tmp_path / "frame.html"
    frame.write_text(
        f'<iframe width="420" src="{(results / "report.html").as_uri()}" onload="'
        "const d = this.contentDocument, e = d.documentElement;"
        "document.body.textContent = [d.title, d.scripts.length, e.scrollWidth - e.clientWidth,"
        " [...d.images].filter(i => i.naturalWidth).length, d.querySelector('h2').innerText"
        "].join('|')\"></iframe>"
    )
    flags = [
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
        *("--disable-background-networking", "--disable-component-update"),
        *("--allow-file-access-from-files", f"--user-data-dir={tmp_path / 'profile'}"),
        *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
    ]
    command = [browser, *flags, "--dump-dom", frame.as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    assert "&lt;b&gt;Mine&lt;/b&gt;|0|0|4|RECOMMENDATION" in shown


@pytest.mark.parametrize(
    ("price", "headline"),
    [(0.5, "Inspect before"), (0.95, "Consider inspecting"), (1.01, "Repair 2 of the 3 assets.")],
)
def test_an_inspection_is_recommended_only_if_it_pays(tmp_path, write_study, price, headline):
    study = read_study(write_study(tmp_path))
    fit, value = wo.fit(study.model, draws=5), wo.Value(1.0, 0.1, 3.0, "given")
    scan = Appraisal("Scan", study.proposals[0].survey, study.model.assets, price, value)
    analysis = Analysis(study, fit, wo.assess(fit, study.decision), value, (scan,))
    assert recommend(analysis).headline.startswith(headline)


def test_a_chance_is_never_rounded_to_certainty():
    assert [percent(p) for p in (0, 1e-7, 0.5, 1 - 1e-7)] == ["0.00%", "<0.01%", "50.0%", ">99.9%"]


def test_plots_show_themselves_and_leave_matplotlib_alone():
    @styled
    def plot():
        figure, (axes,) = panels()
        axes.plot(NAMES, [1, 10, 1000])
        axes.set_yscale("log")
        return figure

    before, figure = dict(mpl.rcParams), plot()
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert "1,000" in [label.get_text() for label in figure.axes[0].get_yticklabels()]
    assert dict(mpl.rcParams) == before
    assert figure.canvas.manager is None
    assert "wall_forecast" in dir(wo.plots)
    assert not hasattr(wo.plots, "forecast_summary")


def test_the_wall_forecast_draws_the_readings_limit_and_forecast(results):
    fit = wo.load(results / "fit.nc")
    (axes,) = wo.plots.wall_forecast(fit, 5, assets=["=1+1"], limit=wo.MinimumWall(4)).axes
    lines = {line.get_label(): line.get_xydata() for line in axes.lines}
    assert lines["Reading"].tolist() == [[2010, 8], [2020, 6]]
    assert lines["Limit"][0, 1] == 4
    # The readings and the prior agree on 0.2 mm a year, and the sd at the end is 0.68 mm.
    assert lines["Median"][-1] == pytest.approx([2025, 5], abs=0.25)


def test_the_risk_ranking_stays_small_for_many_assets():
    chances = np.random.default_rng(0).random(100_000)
    table = pd.DataFrame({"p_failure": chances, "action": np.where(chances > 0.5, "a", "b")})
    top, _ = wo.plots.risk_ranking(table).axes
    assert [bar.get_width() for bar in top.patches] == sorted(chances, reverse=True)[:15]


def test_the_diagnostics_plot_picks_the_chains_that_disagree(results):
    rng, dims = np.random.default_rng(0), ("chain", "draw")
    draws = {f"p{i}": (dims, rng.normal(size=(4, 50))) for i in range(9)}
    draws["stuck"] = (dims, rng.normal(size=(4, 50)) + 5 * np.arange(4)[:, None])
    fit = replace(wo.load(results / "fit.nc"), posterior=xr.Dataset(draws))
    assert "stuck" in [axes.get_title("left") for axes in wo.plots.diagnostics(fit).axes]

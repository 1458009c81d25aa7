import dataclasses
import subprocess
import sys

import numpy as np
import pandas as pd
import preliz as pz
import pytest
import xarray as xr

import wearout as wo
from wearout.inference.compiling import compile_graph
from wearout.inference.diagnostics import diagnose

KNOWN = {"priors": {"rate_mean": 0.2, "rate_sd": 0.3}, "noise_sd": 0.5}


@pytest.fixture(scope="module")
def campaigns():
    readings = wo.offshore_readings()
    late = pd.to_datetime(readings["Inspection Date"], dayfirst=True) > "2003-06-01"
    return readings[~late], readings[late]


def test_a_seed_repeats_a_fit(offshore, offshore_fit):
    assert wo.fit(offshore(), seed=1).posterior.identical(offshore_fit.posterior)
    unseeded = wo.fit(offshore(), draws=20)
    assert wo.fit(offshore(), draws=20, seed=unseeded.seed).posterior.identical(unseeded.posterior)
    assert not wo.fit(offshore(), draws=20).posterior.equals(unseeded.posterior)


def test_nothing_prints_unasked(offshore, capfd):
    wo.fit(offshore(), seed=1, draws=20)
    assert capfd.readouterr() == ("", "")


def test_new_data_reuse_a_program_but_new_priors_do_not(offshore, campaigns):
    def program(*table, **options):
        return compile_graph(offshore(*table, group="Corrosion Circuit", **options).build()).program

    assert program(campaigns[0].head(90)) is program()
    assert program(priors={"rate_mean": pz.Normal(0, 1.001)}) is not program()


def test_a_loaded_fit_forecasts_the_same_in_a_new_process(circuits_fit, tmp_path):
    circuits_fit.save(tmp_path / "fit.nc")
    script = "import numpy, wearout; numpy.save('x', wearout.load('fit.nc').forecast(5).thickness)"
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    np.testing.assert_array_equal(
        np.load(tmp_path / "x.npy"), circuits_fit.forecast(5)["thickness"]
    )
    pd.testing.assert_frame_equal(
        wo.load(tmp_path / "fit.nc").model.records, circuits_fit.model.records
    )


def test_updating_equals_fitting_together(offshore, campaigns, circuits_fit, thin_wall):
    first = wo.fit(offshore(campaigns[0], group="Corrosion Circuit"), seed=1)
    updated = first.update(campaigns[1].sample(frac=1, random_state=0), decision=thin_wall)
    assert updated.posterior.identical(circuits_fit.posterior)
    assert len(first.model.records) == len(campaigns[0])
    assert [one.added for one in updated.campaigns] == [len(table) for table in campaigns]

    changes = updated.changes
    assert changes.surprises.loc[0, "asset"] == 38  # 13 mm in May, and 8 mm in September
    assert changes.assets.loc[38, "rate_after"] > changes.assets.loc[38, "rate_before"] + 0.2
    expected = wo.assess(circuits_fit, thin_wall)["p_failure"]
    np.testing.assert_allclose(changes.assets["p_failure_after"], expected)
    assert "p_failure moved most" in repr(changes)

    again = updated.update(campaigns[1])
    assert again.posterior.identical(updated.posterior)
    assert again.changes.tally.repeated == len(campaigns[1])
    assert again.campaigns == updated.campaigns


def test_a_differing_reading_of_the_same_visit_needs_a_rule(offshore):
    fit = wo.fit(offshore(**KNOWN), seed=1, draws=10)
    correction = wo.offshore_readings().head(1).assign(Observation=6.0)
    with pytest.raises(wo.InputError, match=r"row 2:.*on_conflict"):
        fit.update(correction)
    for rule, expected in {"replace": [6.0, 6.35], "keep_both": [6.0, 6.35, 6.35]}.items():
        records = fit.update(correction, on_conflict=rule).model.records
        assert list(records.loc[records["asset"] == 1, "thickness"]) == expected


def test_a_campaign_may_have_its_own_columns_units_and_assets(offshore):
    fit = wo.fit(offshore(group="Corrosion Circuit", pooling="complete", **KNOWN), draws=10)
    new = pd.DataFrame({"Weld": ["1.0", "W7"], "Inspection Date": "2005-01-01", "UT": [0.2, 0.3]})
    options = {"asset": "Weld", "thickness": "UT", "units": "in", "noise_sd": 0.01}
    with pytest.raises(wo.InputError, match="Corrosion Circuit"):
        fit.update(new, **options)
    updated = fit.update(new.assign(**{"corrosion circuit": [None, "E"]}), **options)
    latest = updated.model.records.query("time == 2005")[
        ["asset", "thickness", "noise_sd", "group"]
    ]
    assert latest.round(3).values.tolist() == [["1", 5.08, 0.254, "A"], ["W7", 7.62, 0.254, "E"]]
    assert updated.changes.assets["rate_before"].notna().sum() == 64


def test_a_campaign_in_other_units_draws_a_warning(offshore, campaigns):
    fit = wo.fit(offshore(campaigns[0], **KNOWN), draws=10)
    with pytest.warns(wo.DataWarning, match="units"):
        fit.update(campaigns[1].assign(Observation=campaigns[1]["Observation"] / 25.4))


def test_a_reading_fills_its_blank_and_the_blank_stays_filled(offshore):
    full = wo.offshore_readings().head(5)
    holed = full.assign(Observation=full["Observation"].where(full.index != 3))
    updated = wo.fit(offshore(holed, **KNOWN), draws=10).update(full)
    for fit in (updated, updated.update(holed)):
        pd.testing.assert_frame_equal(fit.model.records, offshore(full, **KNOWN).records)


@pytest.mark.parametrize("fault", ["r_hat", "ess", "divergences", "energy"])
def test_each_diagnostic_catches_its_own_fault(fault):
    rng, dims = np.random.default_rng(0), ("chain", "draw")
    values, energy, diverging = *rng.normal(size=(2, 4, 1000)), np.zeros((4, 1000), bool)

    def failures():
        statistics = xr.Dataset({"energy": (dims, energy), "diverging": (dims, diverging)})
        check = diagnose(xr.Dataset({"x": (dims, values)}), statistics)
        return [finding.name for finding in check.findings if not finding.ok]

    assert not failures()
    if fault == "r_hat":
        values[0] += 0.5
    elif fault == "ess":
        values = values[:, :50].repeat(20, axis=1)
    elif fault == "divergences":
        diverging[2, 7] = True
    else:
        energy = energy.cumsum(axis=1)
    assert fault in failures()


def test_decisions_from_a_failed_fit_carry_its_warning(offshore, thin_wall):
    fit = wo.fit(offshore(), seed=1, draws=30)
    assert "Raise `draws`" in " ".join(fit.check().problems)
    inspection = wo.Inspection(assets=[1], noise_sd=0.3)
    with pytest.warns(wo.ReliabilityWarning):
        carried = [
            wo.assess(fit, thin_wall).attrs["warnings"],
            wo.evpi(fit, thin_wall).warnings,
            wo.evsi(fit, thin_wall, inspection, seed=1).warnings,
        ]
    assert all("fails its check" in warnings[0] for warnings in carried)


def test_results_show_in_a_notebook_with_names_as_text(offshore):
    readings = wo.offshore_readings().assign(**{"Corrosion Circuit": "<b>A</b>"})
    fit = wo.fit(offshore(readings, group="Corrosion Circuit", pooling="complete", **KNOWN))
    assert "&lt;b&gt;A" in fit._repr_html_()
    assert "rate_mean" in repr(fit)
    assert "181 read" in fit.model._repr_html_()


def walls(rows, **options):
    table = pd.DataFrame(rows, columns=["id", "t", "wall", "since"][: len(rows[0])])
    return wo.CorrosionRates(table, asset="id", time="t", thickness="wall", **KNOWN, **options)


def test_inherited_lengths_keep_their_size_in_a_campaign_of_other_units():
    fit = wo.fit(walls([(1, 2015, 8.0)], bias=0.1, nominal=9, installed=2000), draws=10)
    new = pd.DataFrame({"id": [1, 2], "t": 2020, "wall": 0.3})
    records = fit.update(new, units="in").model.records
    np.testing.assert_allclose(records[["noise_sd", "bias", "nominal"]], [[0.5, 0.1, 9]] * 3)
    with pytest.raises(wo.InputError, match="Give it again"):
        fit.update(new, units="%", wall=9)


def test_a_reading_on_any_day_of_replacement_starts_the_new_life():
    days = pd.date_range("2018-01-01", periods=30)
    model = walls([(i, day, 8.1, day) for i, day in enumerate(days)], replaced="since", nominal=8)
    assert wo.fit(model, draws=10).rates()["apparent"].isna().all()


def test_a_date_of_replacement_can_be_corrected_but_not_in_silence():
    rows = [(1, 2010, 9.0, None), (1, 2015, 8.0, None), (1, 2020, 7.0, 2018)]
    fit = wo.fit(walls(rows, replaced="since"), draws=10)
    correction = pd.DataFrame({"id": [1], "t": 2020, "wall": 7.0, "since": 2012})
    with pytest.raises(wo.InputError, match="differs from that held"):
        fit.update(correction)
    expected = walls([*rows[:2], (1, 2020, 7.0, 2012)], replaced="since").records
    pd.testing.assert_frame_equal(
        fit.update(correction, on_conflict="replace").model.records, expected
    )


def test_naming_the_tool_does_not_make_a_reading_new():
    fit = wo.fit(walls([(1, 2015, 8.0), (1, 2020, None)]), draws=10)
    again = pd.DataFrame({"id": 1, "t": [2015, 2020], "wall": [8.0, 7.0], "by": "UT"})
    assert list(fit.update(again, tool="by", bias=0).model.records["thickness"]) == [8, 7]


def test_ages_and_calendar_years_cannot_be_mixed(thin_wall):
    fit = wo.fit(walls([(1, 2015, 8.0)]), draws=10)
    with pytest.raises(wo.InputError, match="from now"):
        fit.forecast(5, start=2)
    with pytest.raises(wo.InputError, match="from now"):
        wo.assess(fit, dataclasses.replace(thin_wall, start=2))
    with pytest.raises(wo.InputError, match="one origin"):
        walls([(1, 2015, 8.0)], nominal=9, installed=0)


def test_a_bounded_prior_is_compiled_once_for_each_pair_of_bounds(offshore):
    def program(upper):
        return compile_graph(offshore(priors={"rate_sd": pz.Uniform(0, upper)}).build()).program

    assert program(1) is program(1)
    assert program(1) is not program(2)

import arviz as az
import numpy as np
import pandas as pd
import preliz as pz
import pymc as pm
import pytest
from scipy import stats

import wearout as wo
from wearout.inference.compiling import PLAIN
from wearout.models.pooling import pooled

KNOWN = {"rate_mean": 0.2, "rate_sd": 0.1}


def walls(rows, **options):
    table = pd.DataFrame(rows, columns=["id", "t", "wall", "size", "new"][: len(rows[0])])
    options = {"noise_sd": 0.3, "priors": KNOWN, **options}
    model = wo.CorrosionRates(table, asset="id", time="t", thickness="wall", **options)
    return wo.fit(model, seed=1, draws=10_000)


def assert_normal(draws, mean, sd):
    assert stats.kstest(np.ravel(draws), stats.norm(mean, sd).cdf).statistic < 0.012


def test_offshore_fit_agrees_with_lme4(offshore_fit):
    summary = offshore_fit.summary()
    assert offshore_fit.check().ok
    assert summary.loc["rate_mean", "mean"] == pytest.approx(0.250, abs=0.01)
    assert summary.loc["rate_mean", "sd"] == pytest.approx(0.062, rel=0.1)
    assert summary.loc["rate_sd", "q50"] == pytest.approx(0.320, abs=0.015)
    assert summary.loc["noise_sd", "q50"] == pytest.approx(0.886, abs=0.015)


def test_walls_that_seem_to_grow_stay_in_the_data(offshore_fit):
    assert len(offshore_fit.model.records) == 181
    assert (offshore_fit.rates()["apparent"] < 0).sum() >= 5


def test_partial_pooling_shrinks_groups_and_passes_its_check(circuits_fit):
    assert circuits_fit.check().ok
    rates = circuits_fit.rates()
    pooled_means = circuits_fit.posterior["group_rate_mean"].mean(["chain", "draw"])
    assert list(pooled_means["group"]) == ["A", "B", "C", "D"]
    assert pooled_means.std() < rates.groupby("group")["apparent"].mean().std()


def test_arviz_takes_the_fit_as_it_is(circuits_fit):
    idata = circuits_fit.idata
    assert "group_rate_sd[C]" in az.summary(idata).index
    assert az.loo(idata).n_data_points == 52
    assert az.loo_pit(idata)["loss"].sizes == {"history": 52}
    az.plot_trace(idata, var_names=["rate_mean"], backend="none")
    az.plot_ppc_dist(idata, backend="none")
    replicated = idata["posterior_predictive"]["loss"].mean("history")
    assert abs(replicated.mean() - idata["observed_data"]["loss"].mean()) < 2 * replicated.std()


def test_ten_sites_fit_with_the_missed_reading_imputed(field_data):
    model = wo.CorrosionRates(
        field_data / "ten_corrosion_sites.csv",
        asset="anomaly_id",
        time="t",
        depth="depth_mm",
        noise_sd="sizing_uncertainty",
        missing="missing",
    )
    fit = wo.fit(model, seed=1)
    (site,) = fit.imputed().itertuples()
    assert fit.check().ok
    # The other nine sites grew by 2.88 mm on average, from which site 4 started at 6.10 mm.
    assert (site.asset, site.time) == (4, 3)
    assert site.mean == pytest.approx(6.10 + 2.88, abs=0.15)
    assert 0.5 < site.sd < 2


def test_an_asset_read_once_corrodes_like_the_population():
    fit = walls([(1, 0, 10.0), (1, 4, None)])
    assert_normal(fit.forecast(6)["thickness"], 10 - 0.2 * 10, np.hypot(0.3, 0.1 * 10))
    assert fit.imputed().loc[0, "mean"] == pytest.approx(10 - 0.2 * 4, abs=0.01)


def test_an_asset_never_read_starts_from_its_nominal_size():
    rows = [(1, 20, 7.0, None, None), (2, None, None, 12.0, 5)]
    forecast = walls(rows, nominal="size", installed="new").forecast(5).sel(asset=2)
    assert_normal(forecast["thickness"], 12 - 0.2 * 20, np.hypot(0.05 * 12, 0.1 * 20))


def test_two_readings_update_the_rate_by_the_conjugate_formula():
    forecast = walls([(1, 0, 10.0), (1, 5, 8.0)]).forecast([0, 3])
    precision = 1 / 0.1**2 + 25 / (2 * 0.3**2)
    mean = (0.2 / 0.1**2 + 0.4 * 25 / (2 * 0.3**2)) / precision
    assert_normal(forecast["rate"].sel(years=0), mean, precision**-0.5)
    lost = forecast["thickness"].sel(years=0) - forecast["thickness"].sel(years=3)
    np.testing.assert_allclose(lost, 3 * forecast["rate"].sel(years=0), atol=1e-9)


def test_bias_and_units_are_taken_out():
    plain = walls([(1, 0, 10.16), (1, 5, 7.62)], noise_sd=0.254).forecast(2)
    other = walls([(1, 0, 0.41), (1, 5, 0.31)], noise_sd=0.01, bias=0.01, units="in").forecast(2)
    np.testing.assert_allclose(other["thickness"], plain["thickness"], atol=1e-9)


def test_a_replaced_component_starts_a_new_life():
    fit = walls([(1, 0, 10.0, None), (1, 5, 4.0, None), (1, 8, 11.0, 7)], replaced="size")
    assert list(fit.model.assets) == [1]
    assert_normal(fit.forecast(5)["thickness"], 11 - 0.2 * 5, np.hypot(0.3, 0.5))


def test_new_groups_are_less_certain_than_known_ones(circuits_fit):
    new = pd.DataFrame({"Component": [101, 102, 103], "Corrosion Circuit": ["c", "New", "New"]})
    new = new.assign(**{"Inspection Date": "2004-07-07", "Observation": 8.0})
    rate = circuits_fit.forecast(5, assets=new)["rate"].stack(sample=["chain", "draw"])
    posterior = circuits_fit.posterior
    expected = posterior["rate_mean"].var() + (posterior["between_sd"] ** 2).mean()
    assert np.cov(rate.sel(asset=[102, 103]))[0, 1] == pytest.approx(float(expected), abs=0.012)
    known = posterior["group_rate_mean"].sel(group="C")
    assert float(rate.sel(asset=101).mean()) == pytest.approx(float(known.mean()), abs=0.02)
    assert rate.sel(asset=102).std() > rate.sel(asset=101).std()


def test_a_table_of_new_assets_may_not_smuggle_in_evidence(offshore_fit):
    with pytest.raises(wo.InputError, match=r"fit\.update"):
        offshore_fit.forecast(5, assets=wo.offshore_readings().head(2).assign(Component=99))


def test_pooled_coordinates_leave_the_prior_unchanged():
    with pm.Model(coords={"group": range(3)}):
        value = pooled("x", 2.0, 0.5, information=np.array([0, 4, 1e4]), guess=-3.0, dims="group")
    for column in pm.draw(value, 3000, random_seed=1, mode=PLAIN).T:
        assert stats.kstest(column, stats.norm(2, 0.5).cdf).pvalue > 0.001


def test_prior_predictive_follows_the_priors(offshore):
    model = offshore(priors={"rate_mean": pz.Normal(0.5, 0.01), "rate_sd": 0, "noise_sd": 0.001})
    prior = wo.prior_predictive(model, draws=200, seed=1)
    years = model.records.groupby("asset")["time"].agg(np.ptp)
    loss = prior["prior_predictive"]["loss"].mean(["chain", "draw"]).to_series()
    np.testing.assert_allclose(loss, 0.5 * years[loss.index], rtol=0.01, atol=0.001)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"rate": 1}}, "rate_mean"),
        ({"priors": {"between_sd": 1}}, "between_sd"),
        ({"priors": {"rate_sd": pz.Normal(0, 1)}}, "bounded family"),
        ({"priors": {"rate_sd": -1}}, "cannot be fixed"),
        ({"pooling": "some"}, "'partial'"),
        ({"noise_sd": 0}, "above 0"),
        ({"detection": wo.Detection(-3, 5)}, "depth"),
        ({"nominal": 10}, "installed"),
        ({"installed": 2000}, "before the asset was installed"),
        ({"group": "Observation"}, "differs within one asset"),
    ],
)
def test_bad_arguments_name_their_cause(offshore, options, message):
    with pytest.raises(wo.InputError, match=message):
        offshore(**options)


def test_a_model_cannot_be_changed(offshore):
    model = offshore()
    records = model.records
    records.loc[0, "thickness"] = 99
    assert model.records.loc[0, "thickness"] == 6.35
    with pytest.raises(AttributeError):
        model.now = 0


@pytest.mark.slow
@pytest.mark.parametrize("rates", ["normal", "lognormal"])
def test_nested_groups_covariates_and_tool_bias_are_recovered(rates):
    rng = np.random.default_rng(1)
    plant, line = np.repeat(range(6), 120), np.repeat(range(24), 30)
    heat = rng.normal(330, 15, 720)
    effect = rng.normal(0, 0.3, 6)[plant] + rng.normal(0, 0.15, 24)[line] + 0.01 * (heat - 330)
    own = effect + rng.normal(0, 0.3, 720)
    rate = 0.3 * np.exp(own) if rates == "lognormal" else 0.5 + 0.3 * own
    table = pd.DataFrame({"id": range(720), "plant": plant, "line": line % 4, "heat": heat})
    table = table.loc[table.index.repeat(3)].assign(t=rng.uniform(0, 12, 2160))
    table["tool"] = rng.choice(["caliper", "UT"], 2160)
    error = rng.normal(0.4 * (table["tool"] == "UT"), 0.25)
    table["wall"] = 25 - rate[table["id"]] * table["t"] + error
    model = wo.CorrosionRates(
        table,
        asset="id",
        time="t",
        thickness="wall",
        group=["plant", "line"],
        covariates="heat",
        tool="tool",
        bias={"caliper": 0},
        rate_distribution=rates,
    )
    fit = wo.fit(model, seed=1)
    summary = fit.summary()
    print(fit.check(), summary.head(8), sep="\n")
    slope = 0.01 if rates == "lognormal" else 0.003
    for name, truth in {"coefficient[heat]": slope, "tool_bias[UT]": 0.4, "noise_sd": 0.25}.items():
        assert abs(summary.loc[name, "mean"] - truth) < 3 * summary.loc[name, "sd"]
    found = fit.rates()
    assert ((found["q05"] < rate) & (rate < found["q95"])).mean() == pytest.approx(0.9, abs=0.035)
    assert fit.check().ok

"""Cross-validation, back-tests and sensitivity, against answers that can be had another way."""

import numpy as np
import pandas as pd
import preliz as pz
import pytest
import xarray as xr
from scipy import stats

import wearout as wo
from wearout.inference.diagnostics import geweke
from wearout.models import scores
from wearout.models.draws import Draws

WALLS = {"asset": "weld", "time": "year", "thickness": "wall"}
KNOWN = {"rate_sd": 0.1, "noise_sd": 0.4}


def slopes(table):
    """Each weld's fitted rate of loss, and its variance about the mean rate."""
    lag = table["year"] - table.groupby("weld")["year"].transform("mean")
    spread = (lag**2).groupby(table["weld"]).sum()
    return -(lag * table["wall"]).groupby(table["weld"]).sum() / spread, 0.1**2 + 0.4**2 / spread


@pytest.fixture(scope="module")
def lopsided():
    table = wo.simulated_readings(12, seed=1)
    # Weld 0 is watched for far longer than the rest, so it alone tells much of the mean rate.
    table["year"] = (table["year"] - 2010) * np.where(table["weld"] == 0, 5, 0.04)
    table["wall"] = np.random.default_rng(1).normal(20 - 0.25 * table["year"], 0.4)
    return table, wo.fit(wo.CorrosionRates(table, **WALLS, priors=KNOWN), seed=1, draws=8000)


def exact_loo(table, fit):
    """Only the mean rate is unknown, so each left-out slope is normal."""
    rate, variance = slopes(table)
    precision = 1 + (1 / variance).sum() - 1 / variance
    mean = ((rate / variance).sum() - rate / variance) / precision
    point = fit.draws.take(slice(1))
    given = stats.norm.logpdf(rate, point["rate_mean"], np.sqrt(variance))
    scatter = fit.model.log_likelihood(point)[0] - given
    return scatter + stats.norm.logpdf(rate, mean, np.sqrt(variance + 1 / precision))


def test_refitting_mends_a_high_pareto_k(lopsided):
    exact = exact_loo(*lopsided)
    with pytest.warns(wo.ReliabilityWarning, match="Pareto k"):
        rough = wo.loo(lopsided[1], refits=0)
    assert rough.warning
    assert rough.pareto_k[0] > 0.7
    mended = wo.loo(lopsided[1])
    assert not mended.warning
    np.testing.assert_allclose(mended.elpd_i, exact, atol=0.05)


def test_as_many_folds_as_assets_is_leaving_one_out(lopsided):
    result = wo.cross_validate(lopsided[1], folds=12)
    np.testing.assert_allclose(result.elpd_i, exact_loo(*lopsided), atol=0.05)


def test_loo_in_blocks_is_loo_at_once(offshore_fit, monkeypatch):
    with pytest.warns(wo.ReliabilityWarning):
        whole = wo.loo(offshore_fit, refits=0)
        monkeypatch.setattr("wearout.models.draws.BLOCK", 20_000)
        np.testing.assert_allclose(wo.loo(offshore_fit, refits=0).elpd_i, whole.elpd_i)


def test_a_left_out_curve_has_not_seen_the_asset():
    # With one asset left, and none of its own rate, the curve would otherwise match it closely.
    table = pd.DataFrame({"weld": [1, 1, 2, 2], "year": [0, 4, 0, 0.01], "wall": [9, 7, 9, 9]})
    priors = {"rate_mean": 0, "rate_sd": 0, "curve_sd": 0.3, "curve_years": 1e6, "noise_sd": 0.5}
    fit = wo.fit(wo.RateCurve(table, **WALLS, step=1, priors=priors), seed=1)
    exact = stats.norm.logpdf(2, 0, np.sqrt(2 * 0.5**2 + (4 * 0.3) ** 2))
    assert wo.cross_validate(fit, folds=2).elpd_i[0] == pytest.approx(exact, abs=0.1)


def test_heavy_tails_are_scored_the_same_in_the_fit_and_out_of_it():
    table = wo.simulated_readings(12, seed=1)
    table.loc[table["weld"] == 0, "wall"] += 1.2 * (2020 - table["year"])
    table.loc[4, "wall"] -= 4
    priors = KNOWN | {"rate_mean": 0.25}
    fit = wo.fit(wo.CorrosionRates(table, **WALLS, errors="student_t", priors=priors), seed=1)
    within = fit.model.log_likelihood(fit.draws.thin(400)).mean(axis=0)
    np.testing.assert_allclose(wo.cross_validate(fit, folds=2).elpd_i, within, atol=0.1)


def test_compare_prefers_the_truth_and_refuses_other_records():
    table = wo.simulated_readings(200, seed=1)

    def fitted(table, mean):
        model = wo.CorrosionRates(table, **WALLS, priors=KNOWN | {"rate_mean": mean})
        return wo.fit(model, seed=1, draws=50)

    fits = {"slow": fitted(table, 0.1), "true": fitted(table, 0.25)}
    result = wo.compare(fits)
    assert list(result.index) == ["true", "slow"]
    rate, variance = slopes(table)
    gap = (((rate - 0.25) ** 2 - (rate - 0.1) ** 2) / (2 * variance)).sum()
    assert result.loc["slow", "elpd_diff"] == pytest.approx(gap)
    for other in (table[3:], table.assign(wall=1.01 * table["wall"])):
        for form in (fitted(other, 0.25), wo.loo(fitted(other, 0.25))):
            with pytest.raises(wo.InputError, match="same observations"):
                wo.compare({**fits, "other": form})


def test_a_backtest_of_walls_has_the_normal_scores():
    table = wo.simulated_readings(300, seed=1)
    priors = {"rate_mean": 0.25, "rate_sd": 0.11, "noise_sd": 0.4}
    result = wo.backtest(wo.CorrosionRates(table, **WALLS, priors=priors), 2013, seed=1)
    first, later = table[table["year"] < 2013], table[table["year"] > 2013]
    first = first.set_index("weld").loc[later["weld"]]
    gap = later["year"].to_numpy() - first["year"].to_numpy()
    sd = np.sqrt(2 * 0.4**2 + (0.11 * gap) ** 2)
    z = (later["wall"].to_numpy() - first["wall"].to_numpy() + 0.25 * gap) / sd
    crps = sd * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
    exact = {"records": 600, "bias": (z * sd).mean(), "rmse": np.sqrt(((z * sd) ** 2).mean())}
    exact |= {"crps": crps.mean(), "log_score": (stats.norm.logpdf(z) - np.log(sd)).mean()}
    exact |= {"coverage_50": (abs(z) < 0.6745).mean(), "coverage_90": (abs(z) < 1.645).mean()}
    pd.testing.assert_series_equal(result.scores, pd.Series(exact), atol=0.01)
    with pytest.raises(wo.InputError, match="cut-off must be between"):
        wo.backtest(result.fit, 2030)


def test_a_backtest_of_counts_has_the_poisson_scores():
    rng = np.random.default_rng(1)
    pipes = pd.DataFrame({"id": range(3000), "laid": 1990})
    log = pd.DataFrame({"id": rng.integers(3000, size=6000), "when": rng.uniform(2000, 2020, 6000)})
    options = {"asset": "id", "installed": "laid", "time": "when", "start": 2000, "end": 2020}
    model = wo.CompetingHazards.from_register(
        pipes, log, **options, recurrent=True, priors={"shape": 1, "scale": 10}
    )
    result = wo.backtest(model, 2012, seed=1, draws=100)
    count = np.bincount(log["id"][log["when"] > 2012], minlength=3000)
    exact = scores.of_chances(np.tile(stats.poisson.pmf(range(30), 0.8), (3000, 1)), count)
    assert result.scores["crps"] == pytest.approx(exact["crps"].mean(), rel=0.01)
    assert result.scores["log_score"] == pytest.approx(count.mean() * np.log(0.1) - 0.8)
    assert result.scores[["coverage_50", "coverage_90"]].tolist() == pytest.approx(
        [0.5, 0.9], abs=0.025
    )


def test_weighted_crps_is_the_double_sum():
    rng = np.random.default_rng(1)
    values, weights, observed = rng.normal(size=(40, 3)), rng.random((40, 3)), rng.normal(size=3)
    share = weights / weights.sum(axis=0)
    apart = np.einsum("ir,jr,ijr->r", share, share, np.abs(values[:, None] - values))
    exact = (share * np.abs(values - observed)).sum(axis=0) - apart / 2
    np.testing.assert_allclose(scores.crps(values, observed, weights), exact)


@pytest.mark.parametrize(
    ("prior", "assets", "diagnosis"),
    [((0, 1), 50, "ok"), ((0.6, 0.03), 50, "conflict"), ((0.25, 0.002), 3, "prior decides")],
)
def test_prior_sensitivity(prior, assets, diagnosis):
    priors = KNOWN | {"rate_mean": pz.Normal(*prior)}
    model = wo.CorrosionRates(wo.simulated_readings(assets, seed=1), **WALLS, priors=priors)
    table = wo.prior_sensitivity(wo.fit(model, seed=1))
    assert table["diagnosis"].to_dict() == {"rate_mean": diagnosis}


def test_geweke_is_standard_normal_unless_the_chain_drifts():
    noise = np.random.default_rng(1).normal(size=(4, 1000, 100))
    draws = xr.Dataset({"x": (("chain", "draw", "i"), noise)})
    assert geweke(draws).to_numpy().std() == pytest.approx(1, abs=0.1)
    assert geweke(draws + xr.DataArray(np.linspace(1, 0, 1000), dims="draw")).median(axis=None) > 4


def test_compare_sees_readings_that_the_observed_loss_hides():
    table, priors = wo.simulated_readings(9, seed=1), KNOWN | {"rate_mean": 0.25}
    tables = {"all": table, "ends": table[table.index % 3 != 1]}
    fits = {
        k: wo.fit(wo.CorrosionRates(t, **WALLS, priors=priors), seed=1) for k, t in tables.items()
    }
    with pytest.raises(wo.InputError, match="same observations"):
        wo.compare(fits)


def test_a_systems_probe_is_in_its_backtest_and_its_total_is_the_joint_density():
    priors = {
        "rate_mean": 0.2,
        "rate_sd": 0.05,
        "drift_sd": 0,
        "general_sd": 0.05,
        "local_sd": 0.05,
    }
    priors |= {"probe_sd": 0.4, "plant_correlation": 0, "noise_sd": 0.05}
    known = {"nominal": 12, "installed": 2008, "nominal_sd": 0.1, "priors": priors}
    design = wo.fit(wo.CorrodingSystem(wo.simulated_readings(60, seed=1), **WALLS, **known), seed=1)
    model = design.model.simulated(design.draws, np.random.default_rng(1))
    scores = wo.backtest(model, 2013, seed=1, draws=100).scores
    assert abs(scores["bias"]) < 0.1
    assert scores["coverage_90"] > 0.8
    one = design.draws.thin(1)  # uncorrelated assets, so here the terms do add up
    assert model.total_log_likelihood(one) == pytest.approx(model.log_likelihood(one).sum())


def test_replicas_of_looks_that_can_miss_match_simulated_records():
    known = {"nominal": 0.2, "nominal_sd": 0.02, "installed": 2009, "noise_sd": 0.1}
    columns = {"asset": "weld", "time": "year", "depth": "wall", "detection": wo.Detection(-3, 5)}
    design = wo.CorrosionRates(
        wo.simulated_readings(4000, seed=1),
        **columns,
        **known,
        priors={"rate_mean": 0.12, "rate_sd": 0.06},
    )
    draws, rng = (
        Draws({"rate_mean": np.full(20, 0.12), "rate_sd": np.full(20, 0.06)}),
        np.random.default_rng(1),
    )
    model = design.simulated(draws, rng)
    means = model.replicate(draws, rng)["loss"].values.mean(axis=1)
    assert model.observed()["loss"].values.mean() == pytest.approx(
        means.mean(), abs=4 * means.std()
    )

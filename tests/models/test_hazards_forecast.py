"""Forecasts and simulation, with every parameter fixed so that the answers are known."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import wearout as wo
from wearout.models.draws import Draws

SHAPE, SCALE = np.array([3.0, 0.6, 1.5]), np.array([60.0, 300.0, 20.0])


def fixed(table, draws=2, **options):
    model = wo.CompetingHazards(pd.DataFrame(table), age="age", cause="cause", **options)
    return wo.fit(model, seed=1, draws=draws, chains=1)


def three_causes(table, variance, **options):
    priors = {"shape": list(SHAPE), "scale": list(SCALE), "frailty_variance": variance}
    usual = {"causes": [*"abr"], "recurrent": "r", "frailty": True, "priors": priors}
    return fixed(table, **usual | options)


@pytest.fixture(scope="module")
def weibull():
    return fixed({"age": [40, 55], "cause": [0, 1]}, priors={"shape": 2, "scale": 50})


def test_a_weibull_aged_40_survives_ten_more_years(weibull):
    survival = weibull.forecast(10)["survival"]
    assert list(survival["asset"]) == [0]
    np.testing.assert_allclose(survival, np.exp(0.64 - 1))
    assert round(float(survival.mean()), 3) == 0.698
    np.testing.assert_allclose(weibull.forecast(10, start=10)["survival"], np.exp(1 - 1.44))
    lives = 50 * np.sqrt(0.64 - np.log([0.95, 0.5, 0.05])) - 40
    np.testing.assert_allclose(weibull.remaining_life().iloc[0], [40, *lives], rtol=1e-4)


def test_what_has_no_future_is_refused(weibull):
    for options in ({"assets": [1]}, {"start": -1}, {"start": "2030-01-01"}, {"assets": [0, 0]}):
        with pytest.raises(wo.InputError):
            weibull.forecast(10, **options)


@pytest.mark.parametrize("variance", [0.0, 1.5])
@pytest.mark.parametrize("seed", range(4))
def test_incidences_and_survival_sum_to_one_on_any_grid(variance, seed):
    fit = three_causes({"age": [0, 0.01, 35, 140], "cause": 0}, variance)
    rng = np.random.default_rng(seed)
    grid = [0, *10 ** rng.uniform(-3, 3, rng.integers(1, 9)), 25]
    forecast = fit.forecast(grid)
    incidence = forecast["p_failure"].sel(cause=["a", "b"])
    np.testing.assert_allclose(incidence.sum("cause") + forecast["survival"], 1, atol=1e-9)
    assert incidence.sortby("years").diff("years").min() > -1e-9
    alone = fit.forecast(25)["p_failure"]
    np.testing.assert_allclose(forecast["p_failure"].isel(years=-1), alone, atol=2e-4)


def test_forecasts_given_a_history_against_integration():
    table = {"id": 1, "entry": 10, "age": [15, 22, 30], "cause": ["r", "r", 0]}
    forecast = (
        three_causes(table, 0.7, asset="id", entry="entry")
        .forecast(40)
        .isel(chain=0, draw=0, asset=0)
    )

    def total(age):
        return (age / SCALE) ** SHAPE

    z = np.exp(np.linspace(-20, 4, 300))
    weight = (
        stats.gamma.pdf(z, 1 / 0.7, scale=0.7)
        * z**3
        * np.exp(-z * (total(30).sum() - total(10)[2]))
    )

    def expected(cause, stopping):
        def rate(age):
            lasting = np.exp(-z * ((total(age) - total(30)) @ stopping))
            return (weight * z) @ lasting / weight.sum() * (SHAPE * total(age) / age)[cause]

        return integrate.quad(rate, 30, 70)[0]

    events = [expected(cause, [1, 1, 0]) for cause in range(3)]
    np.testing.assert_allclose(forecast["expected_events"], events, rtol=1e-4)
    np.testing.assert_allclose(
        forecast["p_failure"], [*events[:2], expected(2, [1, 1, 1])], rtol=1e-4
    )


def test_a_pipe_that_has_broken_is_expected_to_break_again():
    table = {"id": [1, 2, 2, 2], "age": [20, 5, 9, 20], "cause": [0, 1, 1, 0]}
    priors = {"scale": 10, "frailty_variance": 0.5}
    fit = fixed(table, asset="id", recurrent=True, exponential=True, frailty=True, priors=priors)
    forecast = fit.forecast(10).isel(chain=0, draw=0)
    np.testing.assert_allclose(forecast["expected_events"][:, 0], [2 / 4, 4 / 4])
    np.testing.assert_allclose(forecast["survival"], stats.nbinom.pmf(0, [2, 4], 4 / 5))
    np.testing.assert_allclose(forecast["p_failure"][:, 0], 1 - forecast["survival"])
    year = fit.network(3).loc["all"]
    np.testing.assert_allclose(year["expected"], 0.15)


def test_new_assets_and_new_groups():
    table = pd.DataFrame({"age": 5, "cause": 0, "zone": ["N", "S"], "x": [0, 1], "km": [1, 2]})
    priors = {"shape": 1, "scale": 10, "coefficient": 0.5, "between_sd": 0.4}
    options = {"covariates": "x", "offset": "km", "group": "zone", "recurrent": True}
    model = wo.CompetingHazards(table, age="age", cause="cause", priors=priors, **options)
    effect = np.tile([[0.0], [1.0]], (4000, 1, 1))
    values = {"shape": 1, "intercept": -np.log(10), "between_sd": 0.4}
    draws = {name: np.full((4000, 1), value) for name, value in values.items()}
    draws |= {"coefficient": np.full((4000, 1, 1), 0.5), "group_effect": effect}
    others = pd.DataFrame({"zone": ["s", "W", "W"], "x": [2, 0, 0], "km": [3, 1, 2]}, [*"pqr"])
    rng = np.random.default_rng(1)
    forecast = model.forecast(Draws(draws), rng, years=np.array([10]), start=0, assets=others)
    p, q, r = forecast["expected_events"].values[:, :, 0, 0].T
    np.testing.assert_allclose(p, 3 * np.exp(2))
    np.testing.assert_allclose(r, 2 * q)
    assert stats.kstest(np.log(q) / 0.4, "norm").pvalue > 0.001


@pytest.fixture(scope="module")
def simulated():
    """20,000 assets that come under watch late, and their simulated records."""
    entry = np.random.default_rng(1).uniform(0, 50, 20_000)
    design = three_causes({"entry": entry, "age": entry + 15, "cause": 0}, 0.7, entry="entry")
    return design, design.model.simulated(design.draws, np.random.default_rng(2))


def test_no_simulated_failure_precedes_its_entry_age(simulated):
    design, model = simulated
    failures = model.records.query("failed")
    assert len(failures) > 10_000
    assert (failures["age"] > failures["entry"]).all()
    assert (failures["age"] <= failures["entry"] + 15).all()
    # The counts of a separate simulation, and those that the forecast expects from entry.
    replicas = design.model.replicate(design.draws, np.random.default_rng(3))["failures"]
    entering = design.model.records[["entry"]].rename(columns={"entry": "age"})
    expected = float(design.forecast(15, assets=entering, draws=1)["expected_events"].sum())
    for total in (len(failures), *replicas.sum("asset").values):
        assert abs(total - expected) < 4 * np.sqrt(20_000 * replicas.var())


def test_the_curves_agree_under_late_entry_and_only_for_the_right_model(simulated):
    design, model = simulated
    curves = model.failure_curves(design.draws, from_age=5).query("5 < age < 55")
    # The variance of a Nelson-Aalen sum is that of each rise, over the number then at risk.
    rises = curves["model"].groupby("cause").diff().fillna(curves["model"])
    error = np.sqrt((rises / curves["at_risk"]).groupby("cause").cumsum())
    assert ((curves["observed"] - curves["model"]).abs() < 4 * error).all()
    # Marginal incidence, from a forecast of one asset aged 5.
    truth = design.forecast(
        list(curves.loc["a"].index - 5), assets=pd.DataFrame({"age": [5]}), draws=1
    )
    np.testing.assert_allclose(
        curves.loc["a"]["observed"], truth["p_failure"].sel(cause="a").squeeze(), atol=0.015
    )
    wrong = three_causes({"age": [1], "cause": 0}, 0.7, exponential="a")
    curves = model.failure_curves(wrong.draws, from_age=5).loc["a"]
    assert (curves["observed"] - curves["model"]).abs().max() > 0.1


def test_aalen_johansen_by_hand():
    table = {"entry": [0, 0, 0, 3], "age": [2, 4, 6, 5], "cause": ["a", "b", 0, "a"]}
    curves = fixed(table, entry="entry", priors={"shape": 1, "scale": 5}).failure_curves()
    assert curves.xs(6.0, level="age")["observed"].tolist() == pytest.approx([1 / 3 + 2 / 9, 2 / 9])


def test_network_totals_count_each_asset_of_a_row():
    fit = fixed(
        {"age": [40], "cause": 0, "n": 1000}, 500, count="n", priors={"shape": 2, "scale": 50}
    )
    year = fit.network(2).loc["all"].iloc[1]
    chance = np.exp(0.64 - (41 / 50) ** 2) - np.exp(0.64 - (42 / 50) ** 2)
    assert year["expected"] == pytest.approx(1000 * chance)
    np.testing.assert_allclose(
        year[["q05", "q95"]], stats.binom.ppf([0.05, 0.95], 1000, chance), atol=2
    )


def test_replicas_of_a_lifetime_table_watch_failed_assets_as_long_as_the_rest():
    life = 50 * np.random.default_rng(1).weibull(2, 3000)
    table = {"age": np.minimum(life, 45), "cause": life < 45}
    fit = fixed(table, 50, priors={"shape": 2, "scale": 50})
    replicas = fit.idata["posterior_predictive"]["failures"]
    assert float(replicas.mean()) == pytest.approx(1 - np.exp(-0.81), abs=0.005)


def test_an_update_reports_the_surprising_asset():
    table = pd.DataFrame({"id": [1, 2], "age": 20, "cause": 0})
    fit = fixed(table, asset="id", causes="leak", recurrent=True, priors={"shape": 1, "scale": 10})
    later = pd.DataFrame(
        {"id": [1, 2, 2, 2, 3], "age": [21, 20.2, 20.5, 21, 9], "cause": [0, *["leak"] * 4]}
    )
    surprises = fit.update(later).changes.surprises
    assert surprises["asset"].tolist() == [2]
    assert surprises["p_value"][0] == pytest.approx(2 * stats.poisson.sf(2, 0.1))

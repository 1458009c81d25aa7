"""The collapsed likelihoods against dense normal algebra, quadrature and finite differences."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import wearout as wo
from wearout.inference.compiling import PLAIN
from wearout.models.corrosion import kernels
from wearout.models.corrosion.probit import probit_table
from wearout.models.draws import Draws


def simulated(seed, assets=6):
    rng = np.random.default_rng(seed)
    asset = np.repeat(np.arange(assets), rng.integers(1, 5, assets) + (np.arange(assets) == 0))
    time = rng.integers(0, 12, len(asset)).astype(float)
    depth = 3 + asset + rng.normal(0.3, 0.1, assets)[asset] * time + rng.normal(0, 0.3, len(asset))
    return pd.DataFrame(
        {
            "id": asset,
            "t": time,
            "d": depth,
            "sd": rng.uniform(0.2, 0.6, len(asset)),
            "tool": np.resize(["a", "b"], len(asset)),
            "heat": rng.normal(50, 10, assets)[asset],
        }
    )


def model_of(table, **options):
    return wo.CorrosionRates(table, asset="id", time="t", depth="d", **options)


def differences_log_density(rows, mean, sd, noise):
    """With a flat level, the likelihood is the density of the changes from the first reading."""
    contrast = np.c_[-np.ones(len(rows) - 1), np.eye(len(rows) - 1)]
    lag = contrast @ rows["t"].to_numpy()
    covariance = sd**2 * np.outer(lag, lag) + contrast @ np.diag(noise**2) @ contrast.T
    return stats.multivariate_normal(mean * lag, covariance).logpdf(contrast @ rows["d"].to_numpy())


def graph_term(model):
    return float(model.build().potentials[0].eval(mode=PLAIN))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("errors", ["common", "by reading", "by tool"])
def test_normal_likelihood_is_the_density_of_the_differences(seed, errors):
    table = simulated(seed)
    priors = {"rate_mean": 0.25, "rate_sd": 0.2, "coefficient": 0.01}
    options, noise, bias = {"priors": priors | {"noise_sd": 0.4}}, 0 * table["sd"] + 0.4, 0
    if errors == "by reading":
        options, noise = {"priors": priors, "noise_sd": "sd"}, table["sd"]
    if errors == "by tool":
        options = {"priors": priors | {"noise_sd": 0.4, "tool_bias": [0.2, -0.3]}, "tool": "tool"}
        bias = np.where(table["tool"] == "a", 0.2, -0.3)
    typical = table.groupby("id")["heat"].first().mean()
    expected = [
        differences_log_density(
            rows, 0.25 + 0.01 * (rows["heat"].iloc[0] - typical), 0.2, noise[rows.index].to_numpy()
        )
        for _, rows in table.assign(d=table["d"] - bias).groupby("id")
        if len(rows) > 1
    ]
    model = model_of(table, covariates="heat", **options)
    pointwise = model.log_likelihood(wo.fit(model, draws=1, chains=1).draws)
    np.testing.assert_allclose(pointwise[0], expected, rtol=1e-8)
    assert graph_term(model) == pytest.approx(sum(expected))


def test_assets_with_the_same_visits_merge_without_changing_the_likelihood():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"id": np.repeat(range(30), 3), "t": [0.0, 2, 5] * 30})
    table["d"] = rng.normal(5 + 0.3 * table["t"], 0.5)
    model = model_of(table, priors={"rate_mean": 0.2, "rate_sd": 0.1, "noise_sd": 0.4})
    assert len(model.build()["cell_count"].get_value()) == 1
    terms = [differences_log_density(r, 0.2, 0.1, np.full(3, 0.4)) for _, r in table.groupby("id")]
    assert graph_term(model) == pytest.approx(sum(terms))


@settings(max_examples=150)
@given(
    fitted=st.floats(-1, 4),
    error=st.floats(0.01, 3),
    mean=st.floats(-4, 1),
    sd=st.floats(0.05, 2.5),
)
def test_lognormal_integral_matches_a_fine_grid(fitted, error, mean, sd):
    z = np.linspace(-160, 160, 2001)

    def height(z):
        return (
            stats.norm.logpdf(z)
            - 0.5 * ((np.exp(np.minimum(mean + sd * z, 9)) - fitted) / error) ** 2
        )

    coarse = z[np.argmax(height(z))]
    z = np.linspace(min(coarse, 0) - 9, max(coarse, 0) + 9, 100_001)
    peak = height(z).max()
    weights = np.exp(height(z) - peak)
    value, rate, *_ = kernels.lognormal_integral(fitted, error**-2, mean, sd)
    assert value == pytest.approx(peak + np.log(np.trapezoid(weights, z)), abs=1e-4)
    assert rate == pytest.approx(np.average(np.exp(mean + sd * z), weights=weights), rel=1e-3)


def assert_gradient(kernel, parameters, data):
    _, gradients = kernel(tuple(parameters), data)
    for array, gradient in zip(parameters, gradients, strict=True):
        for i in range(len(array)):
            array[i] += 1e-5
            above = kernel(tuple(parameters), data)[0]
            array[i] -= 2e-5
            below = kernel(tuple(parameters), data)[0]
            array[i] += 1e-5
            assert gradient[i] == pytest.approx((above - below) / 2e-5, rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("lognormal", [0, 1])
def test_gradient_by_reading_matches_finite_differences(seed, lognormal):
    rng, table = np.random.default_rng(seed), simulated(seed)
    count = len(table)
    data = (
        np.searchsorted(table["id"], range(7)),
        rng.integers(0, 2, 6),
        rng.normal(size=(6, 2)),
        table["t"].to_numpy(copy=True),
        table["d"].to_numpy(copy=True),
        table["sd"].to_numpy() * rng.integers(0, 2, count),
        rng.integers(-1, 2, count),
        np.array([lognormal]),
    )
    sizes = (2, 2, 2, 1, 2, count)
    assert_gradient(kernels.by_reading, [rng.uniform(0.2, 0.9, n) for n in sizes], data)


@pytest.mark.parametrize("seed", range(5))
def test_gradient_by_summary_matches_finite_differences(seed):
    rng = np.random.default_rng(seed)
    count = rng.choice([1.0, 1.0, 4.0], 8)
    cells = (np.sort(rng.integers(0, 2, 8)), rng.normal(size=(2, 8)), count, rng.uniform(0, 9, 8))
    data = (*cells, rng.normal(size=8), (count - 1) * rng.random(8), np.array([1.0, 20, 7]))
    assert_gradient(kernels.by_summary, [rng.uniform(0.2, 0.9, n) for n in (2, 2, 2, 1)], data)


HISTORY = pd.DataFrame(
    {"id": 1, "t": [0.0, 2, 4, 7], "d": [np.nan, 1.4, 3.6, 2.6], "none": [1, 0, 0, 0]}
)
CURVE = wo.Detection(-1.0, 3.0)
LIMIT = wo.RepairDecision(years=4, limit=wo.MaximumDepth(5.0), repair_cost=1, failure_cost=10)


def brute_force(errors, rates, detection):
    """The evidence, and the chance of passing 5 mm in year 11, on a plain fine grid."""
    level = np.linspace(-6, 9, 1501)[:, None]
    rate = np.linspace(1e-4, 2.5, 1501) if rates == "lognormal" else np.linspace(-1, 1.6, 1501)
    variance = np.log1p((0.15 / 0.25) ** 2)
    prior = stats.lognorm(np.sqrt(variance), scale=0.25 * np.exp(-variance / 2))
    density = (prior if rates == "lognormal" else stats.norm(0.25, 0.15)).pdf(rate)
    error = stats.t(4, scale=0.3) if errors == "student_t" else stats.norm(scale=0.3)
    for time, reading in zip(HISTORY["t"], HISTORY["d"], strict=True):
        depth = level + rate * time
        found = stats.logistic.cdf(-1 + 3 * np.log(np.maximum(depth, 1e-12))) if detection else 1
        if not np.isnan(reading):
            density = density * error.pdf(reading - depth) * found
        elif detection:
            density = density * (1 - found)
    evidence = integrate.trapezoid(integrate.trapezoid(density, rate), level[:, 0])
    return np.log(evidence), density[level + 11 * rate > 5].sum() / density.sum()


@pytest.mark.parametrize("errors", ["normal", "student_t"])
@pytest.mark.parametrize("rates", ["normal", "lognormal"])
@pytest.mark.parametrize("detection", [False, True])
def test_every_variant_matches_brute_force(errors, rates, detection):
    looks = {"detection": CURVE, "not_detected": "none"} if detection else {}
    model = model_of(HISTORY, noise_sd=0.3, errors=errors, rate_distribution=rates, **looks)
    draws = Draws({"rate_mean": np.full(3, 0.25), "rate_sd": np.full(3, 0.15)})
    evidence, p_failure = brute_force(errors, rates, detection)
    assert model.log_likelihood(draws)[0, 0] == pytest.approx(evidence, abs=0.02)
    outlook = model.outlook(draws, LIMIT.question(model), np.array([0]))
    assert outlook[0, 0, 0] == pytest.approx(p_failure, rel=0.04)


@pytest.mark.parametrize(
    ("errors", "rates", "detection"),
    [
        ("normal", "lognormal", False),
        ("student_t", "normal", False),
        ("student_t", "lognormal", True),
    ],
)
def test_recovered_unknowns_match_brute_force(errors, rates, detection):
    looks = {"detection": CURVE, "not_detected": "none"} if detection else {}
    priors = {"rate_mean": 0.25, "rate_sd": 0.15}
    model = model_of(
        HISTORY, noise_sd=0.3, errors=errors, rate_distribution=rates, priors=priors, **looks
    )
    forecast = wo.fit(model, seed=1, draws=10_000).forecast(4)
    _, p_failure = brute_force(errors, rates, detection)
    assert (forecast["depth"] > 5).mean() == pytest.approx(p_failure, abs=0.012)
    assert rates == "normal" or (forecast["rate"] > 0).all()


def test_detection_rises_with_depth_and_follows_its_formula():
    depth = np.array([0.5, 1.0, 1.82, 4.0])
    expected = stats.logistic.cdf(-3 + 5 * np.log(depth))
    np.testing.assert_allclose(wo.Detection(-3, 5).probability(depth), expected, rtol=1e-4)
    np.testing.assert_allclose(wo.Detection.from_depths(1, 2).probability([1, 2]), [0.5, 0.9])
    assert wo.Detection(-3, 5).probability(-2.0) < 1e-12


def test_the_lattice_reaches_far_into_a_lognormal_tail():
    table = pd.DataFrame({"id": [1], "t": [0], "d": [1.0]})
    model = model_of(table, noise_sd=0.001, rate_distribution="lognormal")
    draws = Draws({"rate_mean": np.full(3, 0.2), "rate_sd": np.full(3, 0.2)})
    rate = stats.lognorm(np.sqrt(np.log(2)), scale=0.2 / np.sqrt(2)).isf(1e-5)
    decision = wo.RepairDecision(
        years=1, limit=wo.MaximumDepth(1 + rate), repair_cost=1, failure_cost=10
    )
    outlook = model.outlook(draws, decision.question(model), np.array([0]))
    assert outlook[0, 0, 0] == pytest.approx(1e-5, rel=0.04)


@pytest.mark.parametrize("options", [{}, {"tool": "tool"}], ids=["interpolated", "by draw"])
def test_the_lattice_follows_a_learnt_error_as_the_closed_form_does(options):
    # With a million degrees of freedom the errors are normal, but the lattice is still used.
    table, rng = simulated(1).assign(t=lambda rows: rows["t"] / 3), np.random.default_rng(0)
    values = {"rate_mean": rng.normal(0.6, 0.1, 40), "rate_sd": rng.uniform(0.1, 0.4, 40)}
    values |= {"noise_sd": rng.uniform(0.3, 0.6, 40), "tool_bias": rng.normal(0, 0.2, (40, 2))}
    draws, assets = Draws(values), np.arange(6)
    exact = model_of(table, **options)
    lattice = model_of(table, errors="student_t", degrees_of_freedom=10**6, **options)
    decision = wo.RepairDecision(years=3, limit=wo.MaximumDepth(9), repair_cost=1, failure_cost=10)
    np.testing.assert_allclose(
        lattice.log_likelihood(draws), exact.log_likelihood(draws), atol=0.05
    )
    question, tool = decision.question(exact, wait=1), wo.Inspection(noise_sd=0.3)
    outlooks = [model.outlook(draws, question, assets) for model in (lattice, exact)]
    np.testing.assert_allclose(*outlooks, atol=0.01)
    trials = [next(model.trials(draws, question, tool, assets[3:])) for model in (lattice, exact)]
    results = np.quantile(trials[1].simulate(rng), [0.25, 0.5, 0.75])
    np.testing.assert_allclose(*(trial.log_density(results) for trial in trials), atol=0.05)
    np.testing.assert_allclose(*(trial.outlook(results) for trial in trials), atol=0.02)


def test_the_fast_normal_table_is_scipys_even_far_in_the_tail():
    rng = np.random.default_rng(1)
    start, slope, results = rng.normal(0, 8, 500), rng.normal(size=500), rng.normal(0, 3, 40)
    start[:3] = 0, 1e200, -1e200
    exact = stats.norm.cdf(start + np.outer(results, slope))
    np.testing.assert_allclose(probit_table(start, slope, results), exact, rtol=1e-11, atol=1e-250)

"""Posteriors, against other software and against the parameters of simulated networks."""

import arviz as az
import numpy as np
import pandas as pd
import preliz as pz
import pytest
from scipy import stats

import wearout as wo
from wearout.models.draws import Draws

# Shin's table 3.2, for bursts of the body and of connections: diameter in m, and length in km.
TRUTH = {
    "intercept": [-10.094, -9.594],
    "coefficient": [[-1.884, 3.106], [-0.994, 2.657]],
    "shape": [2.338, 2.256],
}


def shin_network(size, seed):
    rng = np.random.default_rng(seed)
    pipes = pd.DataFrame({"id": range(size), "age": np.minimum(rng.gamma(2.2, 6, size), 53)})
    pipes["diameter"] = rng.choice(
        [0.08, 0.1, 0.15, 0.2, 0.3, 0.6, 0.9], size, p=[0.2, 0.3, 0.2, 0.12, 0.1, 0.05, 0.03]
    )
    pipes["length"] = rng.exponential(0.032, size)
    rate = np.exp(
        TRUTH["intercept"]
        + pipes[["diameter", "length"]].values @ np.transpose(TRUTH["coefficient"])
    )
    lives = (rng.exponential(size=(size, 2)) / rate) ** (1 / np.array(TRUTH["shape"]))
    failed = lives.min(axis=1) < pipes["age"]
    cause = np.where(failed, np.array(["body", "connection"])[lives.argmin(axis=1)], None)
    return pipes.assign(
        laid=2010 - pipes["age"], age=np.minimum(pipes["age"], lives.min(axis=1)), cause=cause
    )


def from_lifetimes(pipes, covariates="diameter + length", **options):
    return wo.CompetingHazards(
        pipes, asset="id", age="age", cause="cause", covariates=covariates, **options
    )


def last_nine_years(pipes):
    """Nothing at all is known of the pipes that failed before 2001."""
    pipes = pipes.assign(time=pipes["laid"] + pipes["age"]).query("time > 2001")
    names = {"asset": "id", "installed": "laid", "time": "time", "cause": "cause"}
    events = pipes.dropna(subset="cause")
    return wo.CompetingHazards.from_register(
        pipes, events, **names, start=2001, end=2010, covariates="diameter + length"
    )


def errors_in_sds(fit):
    draws = fit.draws
    return np.concatenate(
        [((draws[k].mean(0) - v) / draws[k].std(0)).ravel() for k, v in TRUTH.items()]
    )


@pytest.mark.parametrize("size", [4000, pytest.param(26_577, marks=pytest.mark.slow)])
@pytest.mark.parametrize("make", [from_lifetimes, last_nine_years])
def test_shins_parameters_are_recovered(make, size):
    fit = wo.fit(make(shin_network(size, 1)), seed=1, tune=300, draws=500)
    print(fit.model, fit, errors_in_sds(fit).round(2), sep="\n")
    assert fit.check().ok
    assert np.abs(errors_in_sds(fit)).max() < 3


@pytest.mark.slow
def test_staged_updating_narrows_the_intervals():
    pipes = shin_network(26_577, 1)
    fits = [wo.fit(from_lifetimes(pipes[:2000]), seed=1)]
    for part in (slice(2000, 5000), slice(5000, 10_000)):
        fits.append(fits[-1].update(pipes[part]))
    widths = pd.concat([fit.summary().eval("q95 - q05") for fit in fits], axis=1)
    print(widths.round(3))
    assert (widths.diff(axis=1).iloc[:, 1:] < 0).all(axis=None)


def test_laying_years_and_days_do_not_upset_the_sampler(tmp_path):
    pipes = shin_network(3000, 2)
    raw = pipes.assign(age=pipes["age"] * 365.25, diameter=pipes["diameter"] * 1000)
    tidy = pipes.assign(laid=(pipes["laid"] - 2000) / 10)
    awkward, easy = (
        wo.fit(from_lifetimes(t, "diameter + laid"), seed=1, tune=400, draws=500)
        for t in (raw, tidy)
    )
    assert awkward.check().ok
    converted, reference = awkward.draws["coefficient"] * [1000, 10], easy.draws["coefficient"]
    assert (np.abs(converted.mean(0) - reference.mean(0)) < 0.2 * reference.std(0)).all()

    awkward.save(tmp_path / "fit.nc")
    loaded = wo.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.model.records, awkward.model.records)
    assert loaded.forecast(5, draws=2).equals(awkward.forecast(5, draws=2))
    assert loaded.update(raw[:50]).changes.tally.repeated == 50


def test_transformers_agree_with_lifelines(field_data):
    table = wo.read_table(field_data / "power_transformers.csv")
    fit, careless = (
        wo.fit(wo.CompetingHazards(table, age="time", cause="event", entry=entry), seed=1)
        for entry in ("entry", None)
    )
    assert fit.check().ok
    for name, (estimate, error) in {"shape": (3.466, 0.185), "scale": (81.44, 1.56)}.items():
        assert fit.draws[name].mean() == pytest.approx(estimate, abs=error / 4)
        assert fit.draws[name].std() == pytest.approx(error, rel=0.1)
    assert careless.draws["shape"].mean() == pytest.approx(4.12, abs=0.05)


def test_shock_absorbers_agree_with_survreg(field_data):
    model = wo.CompetingHazards(
        field_data / "shock_absorbers.csv", age="miles", cause="mode", censored="Censored"
    )
    fit = wo.fit(model, seed=1)
    assert fit.check().ok
    for name, estimates in {"shape": [3.38395, 2.82221], "scale": [31205.8, 40865.9]}.items():
        low, high = np.quantile(fit.draws[name], [0.1, 0.9], axis=0)
        assert ((low < estimates) & (estimates < high)).all()
    assert az.loo(fit.idata).elpd == pytest.approx(-131.13 - 4, abs=2)


def test_heat_exchanger_tubes_against_a_grid(field_data):
    path = field_data / "heat_exchanger_tubes.csv"
    fit = wo.fit(
        wo.CompetingHazards(path, age="lower", upper="upper", censoring="event", count="count"),
        seed=1,
    )
    assert fit.check().ok
    log_shape, log_scale = np.meshgrid(np.linspace(-2, 2, 200), np.linspace(0, 25, 800))
    one, two, three = (-((age / np.exp(log_scale)) ** np.exp(log_shape)) for age in (1, 2, 3))
    chances = np.clip(np.diff(-np.exp([0 * one, one, two, three]), axis=0), 1e-300, 1)
    log_density = np.tensordot([4, 5, 2], np.log(chances), 1) + 99 * one + 95 * two + 95 * three
    log_density -= (log_shape - np.log(2)) ** 2 / 2 + (log_scale - np.log(100)) ** 2 / 50
    weight = np.exp(log_density - log_density.max())
    for name, grid in {"shape": log_shape, "scale": log_scale}.items():
        values = np.log(fit.draws[name])
        assert values.mean() == pytest.approx(
            np.average(grid, weights=weight), abs=values.std() / 12
        )


@pytest.mark.slow
def test_valve_seats_fit(field_data):
    names = {"asset": "engine", "age": "days", "cause": "event", "censored": "end", "units": "days"}
    model = wo.CompetingHazards(
        field_data / "valve_seats.csv", **names, recurrent=True, frailty=True
    )
    fit = wo.fit(model, seed=1)
    print(fit)
    assert fit.check().ok
    curves = fit.curves().query("at_risk > 20 and age > 0.5")
    assert (curves["observed"] - curves["model"]).abs().max() < 0.15


@pytest.mark.slow
def test_ranks_of_the_truth_are_uniform():
    """Calibration by simulation: both kinds of cause, late entry, groups, a term and frailty."""
    rng = np.random.default_rng(1)
    entry = rng.uniform(0, 30, 120)
    table = pd.DataFrame(
        {
            "entry": entry,
            "age": entry + 20,
            "cause": 0,
            "x": rng.normal(size=120),
            "zone": np.arange(120) % 4,
        }
    )
    priors = {
        "shape": pz.LogNormal(0.4, 0.3),
        "typical_scale": pz.LogNormal(3.7, 0.3),
        "coefficient": pz.Normal(0, 0.5),
        "between_sd": pz.HalfNormal(0.5),
        "frailty_variance": pz.Gamma(2, 3),
    }
    options = {"causes": ["burst", "leak"], "recurrent": "leak", "covariates": "x", "group": "zone"}
    design = wo.CompetingHazards(
        table, age="age", cause="cause", entry="entry", frailty=True, priors=priors, **options
    )
    truths = Draws.from_posterior(
        wo.prior_predictive(design, draws=100, seed=1)["prior"].to_dataset()
    )
    ranks = []
    for i in range(truths.size):
        model = design.simulated(truths.take([i]), rng)
        draws = wo.fit(model, seed=i, chains=1, tune=300, draws=300).draws
        ranks.append(np.concatenate([(draws[k] < truths[k][i]).mean(0).ravel() for k in truths]))
    p_values = stats.kstest(np.array(ranks), "uniform").pvalue
    print(f"{len(p_values)} parameters; the smallest p-value is {p_values.min():.3f}")
    assert p_values.min() > 0.01 / len(p_values)

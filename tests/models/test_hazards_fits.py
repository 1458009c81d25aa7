"""Posteriors, against other software and against the parameters of simulated networks."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import wearout as wo
from wearout.data.simulated import BURSTS as TRUTH


def shin_network(size, seed):
    return wo.simulated_lifetimes(size, seed=seed).rename(columns={"pipe": "id"})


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
    # Without frailty, the power-law process has its maximum likelihood in nearly closed form.
    records = model.records
    ages, ends = records["age"][records["failed"]], records.groupby("asset")["age"].max()

    def score(shape):
        mean_log = np.average(np.log(ends), weights=ends**shape)
        return 1 / shape + np.log(ages).mean() - mean_log

    shape = optimize.brentq(score, 0.5, 5)
    peak = [shape, ((ends**shape).sum() / len(ages)) ** (1 / shape)]
    summary = fit.summary().iloc[:2]
    assert (np.abs(summary["mean"] - peak) < 0.2 * summary["sd"]).all()
    curves = fit.failure_curves().query("at_risk > 20 and age > 0.5")
    assert curves["observed"].between(curves["model_q05"], curves["model_q95"]).all()


def test_a_handful_of_failures_strands_no_chain():
    pipes = shin_network(500, 1)
    early = pipes.nsmallest(5, "age").index
    pipes["cause"] = pd.Series(["body", *["connection"] * 4], early)
    for seed in range(8):
        fit = wo.fit(from_lifetimes(pipes), seed=seed, chains=2, draws=200, tune=300)
        assert np.ptp(fit.statistics["logp"].mean("draw").values) < 5

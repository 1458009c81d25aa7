"""The calibration itself, and under the marker `calibration`, that of every model."""

import numpy as np
import pandas as pd
import preliz as pz
import pymc as pm
import pytest

import wearout as wo
from wearout.inference.calibration import judge

WALLS = {"asset": "weld", "time": "year", "thickness": "wall"}
OFFSHORE = {"asset": "Component", "time": "Inspection Date", "thickness": "Observation"}
OFFSHORE |= {"group": "Corrosion Circuit", "dayfirst": True}
PIPES = {"asset": "pipe", "time": "year", "installed": "laid"}
GRADES = {"surface": [1, 2, 3, 4, 5], "body": [1, 2, 3, 4, 5]}


class CountedTwice(wo.CorrosionRates):
    """Its likelihood is squared, as if each asset had been entered twice."""

    def build(self):
        with super().build() as graph:
            pm.Potential("again", graph["readings"] * 1.0)
        return graph


class Deaf(wo.CorrosionRates):
    """Its posterior is the prior. Every parameter's ranks are uniform all the same."""

    def build(self):
        with super().build() as graph:
            pm.Potential("undone", -graph["readings"])
        return graph


def small(kind):
    return kind(wo.simulated_readings(20, seed=1), **WALLS)


def test_a_right_model_passes_and_learns():
    result = wo.calibrate(small(wo.CorrosionRates), replications=60, seed=1, draws=200, tune=200)
    assert result.ok, result
    assert list(result.table.index) == ["rate_mean", "rate_sd", "noise_sd", "log likelihood"]
    assert result.ranks.shape == (60, 4)
    assert (result.table["contraction"].dropna() > 0.5).all()
    assert len(wo.plots.calibration(result).axes) == 4


def test_a_likelihood_that_ignores_the_records_fails_on_the_log_likelihood():
    result = wo.calibrate(small(Deaf), replications=30, seed=1, draws=200, tune=200)
    assert list(result.table.index[~result.table["ok"]]) == ["log likelihood"]
    assert "FAILS" in result.verdict


def test_the_verdict_is_rarely_wrong_on_uniform_ranks_and_sees_narrow_intervals():
    rng = np.random.default_rng(1)
    passes = [
        judge(pd.DataFrame(rng.integers(100, size=(200, 5))), rng)["ok"].all() for _ in range(300)
    ]
    assert np.mean(passes) > 0.96
    narrow = (rng.normal(size=(200, 1)) > rng.normal(0, 0.6, (200, 99))).sum(axis=1)
    assert not judge(pd.DataFrame(narrow), rng)["ok"].item()


def test_what_cannot_be_calibrated_is_refused():
    readings = wo.simulated_readings(5, seed=1)
    fixed = {"rate_mean": 0.2, "rate_sd": 0.1, "noise_sd": 0.4}
    with pytest.raises(wo.InputError, match="nothing to calibrate"):
        wo.calibrate(wo.CorrosionRates(readings, **WALLS, priors=fixed))
    curve = wo.Detection(intercept=0, slope=2)
    model = wo.CorrosionRates(readings, asset="weld", time="year", depth="wall", detection=curve)
    with pytest.raises(wo.InputError, match="`nominal`"):
        wo.calibrate(model)


def tools_and_covariates():
    table = wo.simulated_readings(60, seed=1)
    table = table.assign(plant=table["circuit"] % 3, heat=np.cos(table["weld"]))
    table["tool"] = np.random.default_rng(1).choice(["caliper", "UT"], len(table))
    options = {"group": ["plant", "circuit"], "covariates": "heat", "bias": {"caliper": 0}}
    return wo.CorrosionRates(table, **WALLS, tool="tool", **options)


def detection():
    table = wo.simulated_readings(20, seed=1)
    known = {"nominal": 0.5, "nominal_sd": 0.1, "installed": 2009, "noise_sd": 0.3}
    options = {"detection": wo.Detection(intercept=0, slope=2), "rate_distribution": "lognormal"}
    priors = {"rate_mean": pz.LogNormal(-2, 0.5), "rate_sd": pz.LogNormal(-2.5, 0.5)}
    return wo.CorrosionRates(
        table, asset="weld", time="year", depth="wall", priors=priors, **known, **options
    )


def rate_curve():
    table = wo.simulated_readings(40, seed=1)
    table = table.assign(laid=2000 + table["weld"] % 9, kind=table["weld"] % 4)
    return wo.RateCurve(table, **WALLS, installed="laid", nominal=14, feature="kind", step=1)


def corroding_system():
    table = wo.offshore_readings()
    table = table[table["Corrosion Circuit"].isin(["B", "D"])]
    return wo.CorrodingSystem(table, **OFFSHORE, order="Component")


def lifetimes(**options):
    columns = {"age": "age", "cause": "cause", "covariates": "diameter + length"}
    return wo.CompetingHazards(wo.simulated_lifetimes(500, seed=1), **columns, **options)


def register():
    rng = np.random.default_rng(1)
    pipes = pd.DataFrame({"id": range(120), "laid": rng.uniform(1970, 2005, 120)})
    pipes = pipes.assign(x=rng.normal(size=120), zone=pipes["id"] % 4)
    events = pd.DataFrame({"id": [0, 1], "when": 2010, "cause": ["burst", "leak"]})
    priors = {"shape": pz.LogNormal(0.4, 0.3), "typical_scale": pz.LogNormal(3.7, 0.3)}
    priors |= {"coefficient": pz.Normal(0, 0.5), "between_sd": pz.HalfNormal(0.5)}
    columns = {"asset": "id", "installed": "laid", "time": "when", "cause": "cause"}
    options = {"recurrent": "leak", "covariates": "x", "group": "zone", "frailty": True}
    return wo.CompetingHazards.from_register(
        pipes, events, **columns, start=2000, end=2020, priors=priors, **options
    )


def ratings(count=60, **options):
    table = wo.simulated_ratings(count, seed=1)
    table["zone"] = table["pipe"] % 4
    if options.get("misclassification"):
        table["laid"] = table["laid"].mask(table["pipe"] % 3 == 0)
    return wo.CompoundMarkov(table, **PIPES, grades=GRADES, **options)


def offshore(**options):
    return wo.CorrosionRates(wo.offshore_readings(), **OFFSHORE, **options)


DESIGNS = {
    "CorrosionRates: partial pooling": offshore,
    "CorrosionRates: no pooling": lambda: offshore(pooling="none"),
    "CorrosionRates: nested groups, covariate, tool": tools_and_covariates,
    "CorrosionRates: Student-t": lambda: offshore(errors="student_t"),
    "CorrosionRates: lognormal": lambda: offshore(rate_distribution="lognormal"),
    "CorrosionRates: detection": detection,
    "RateCurve": rate_curve,
    "CorrodingSystem": corroding_system,
    "CompetingHazards: lifetimes": lifetimes,
    "CompetingHazards: register, leaks, groups, frailty": register,
    "CompoundMarkov: coupled, covariate": lambda: ratings(150, covariates="diameter"),
    "CompoundMarkov: misclassified, groups, unknown ages": lambda: ratings(
        misclassification="learn", group="zone"
    ),
    "CompoundMarkov: yearly": lambda: ratings(transitions="yearly"),
}
SLOWEST = list(DESIGNS)[-2:]


def row(name, result):
    table = result.table
    worst, (low, high) = table["p_value"].idxmin(), table["coverage"].agg(["min", "max"])
    print(
        f"\n| {name} | {len(table)} | {table['p_value'].min():.2g} ({worst}) | {low:.0%} to "
        f"{high:.0%} | {result.troubled} | {'passes' if result.ok else 'fails'} |\n{result.verdict}"
    )


@pytest.mark.calibration
@pytest.mark.parametrize("name", DESIGNS)
def test_each_model_is_calibrated(name):
    result = wo.calibrate(DESIGNS[name](), seed=1, replications=100 if name in SLOWEST else 200)
    row(name, result)
    assert result.ok, result


@pytest.mark.calibration
@pytest.mark.parametrize("kind", [CountedTwice, Deaf])
def test_a_wrong_likelihood_fails(kind):
    result = wo.calibrate(small(kind), seed=1)
    row(kind.__name__, result)
    assert not result.ok

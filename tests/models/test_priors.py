import json

import numpy as np
import preliz as pz
import pymc as pm
import pytest

import wearout as wo
from wearout.inference.compiling import PLAIN
from wearout.models.priors import FAMILIES, Parameter, add_prior, check_priors

PARAMETERS = {"x": Parameter(1.0, "anything")}
EXAMPLES = [
    *(pz.Beta(2, 3), pz.Beta(mu=0.4, sigma=0.1), pz.Cauchy(1, 2), pz.Exponential(3)),
    *(pz.Exponential(scale=3), pz.Gamma(2, 3), pz.Gamma(mu=2, sigma=3), pz.Gumbel(1, 2)),
    *(pz.HalfCauchy(2), pz.HalfNormal(2), pz.HalfNormal(tau=2), pz.HalfStudentT(3, 2)),
    *(pz.InverseGamma(3, 2), pz.Laplace(1, 2), pz.Logistic(1, 2), pz.LogitNormal(1, 2)),
    *(pz.LogNormal(1, 2), pz.Normal(1, 2), pz.Normal(1, tau=2), pz.StudentT(3, 1, 2)),
    *(pz.Triangular(0, 1, 3), pz.TruncatedNormal(1, 2, 0, 5), pz.Uniform(0, 3), pz.Weibull(2, 3)),
]


@pytest.mark.slow
def test_each_family_has_the_same_density_in_pymc_after_a_trip_through_json():
    assert {type(example).__name__ for example in EXAMPLES} == set(FAMILIES)
    for example in EXAMPLES:
        prior = json.loads(json.dumps(check_priors({"x": example}, PARAMETERS)))["x"]
        with pm.Model():
            density = pm.logp(add_prior("x", prior), 0.6).eval(mode=PLAIN)
        assert density == pytest.approx(example.logpdf(0.6), abs=1e-6), example


def test_a_prior_can_be_set_for_one_label():
    prior = check_priors({"x": {"b": 5}}, PARAMETERS)["x"]
    with pm.Model(coords={"cause": ["a", "b"]}):
        np.testing.assert_array_equal(add_prior("x", prior, "cause").eval(mode=PLAIN), [1, 5])
    with pm.Model(coords={"cause": ["a", "c"]}), pytest.raises(wo.InputError, match="label"):
        add_prior("x", prior, "cause")


@pytest.mark.parametrize(
    "prior",
    [
        "wide",
        np.nan,
        pz.Normal(),
        pz.Poisson(3),
        {"distribution": "maxent"},
        {"distribution": "Normal", "mu": 0},
        {"distribution": "Normal", "mu": 0, "sigma": -1},
        {"distribution": "Normal", "mean": 0, "sd": 1},
        {"distribution": "Uniform", "lower": 2, "upper": 1},
    ],
)
def test_unusable_priors_are_refused(prior):
    with pytest.raises(wo.InputError):
        check_priors({"x": prior}, PARAMETERS)


def test_a_normal_may_be_truncated_on_one_side():
    positive = {"x": Parameter(1.0, "a spread", lower=0)}
    prior = check_priors({"x": pz.TruncatedNormal(1, 2, lower=0)}, positive)["x"]
    assert (prior["lower"], prior["upper"]) == (0, np.inf)

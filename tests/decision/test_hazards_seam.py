"""Outlooks and trials of competing hazards, against simulation, the likelihood and refitting."""

import numpy as np
import pandas as pd
import pytest

import wearout as wo
from wearout.models.draws import Draws

HISTORY = pd.DataFrame(
    {"id": [1, 1, 2, 3], "age": [20, 35, 10, 15], "cause": ["leak", 0, 0, "burst"], "entry": 5}
)
RENEW = wo.RenewalDecision(years=20, renewal_cost=3, failure_cost=2, discount_rate=0.05)
REPAIR = wo.RepairDecision(years=20, repair_cost=1, failure_cost=3)
SURVEYS = [
    wo.FailureRecords(years=6),
    wo.ConditionTest(sensitivity=0.9, specificity=0.7),
    wo.ConditionTest(sensitivity=0.9, specificity=0.7, delay=4, within=8),
]


def network(recurrent):
    names = {"asset": "id", "age": "age", "cause": "cause", "entry": "entry"}
    priors = {"shape": [2.5, 1.3], "scale": [50, 25], "frailty_variance": 0.8}
    model = wo.CompetingHazards(HISTORY, **names, recurrent=recurrent, frailty=True, priors=priors)
    return wo.fit(model, seed=1, draws=500, chains=1)


@pytest.fixture(scope="module", params=["leak", True])
def fit(request):
    return network(request.param)


def copies(fit, size):
    return fit.draws.take(np.zeros(size, int))


def within_error(samples, expected):
    error = samples.std(axis=0) / np.sqrt(len(samples))
    return (np.abs(samples.mean(axis=0) - expected) <= 4 * error + 1e-4).all()


@pytest.mark.parametrize("decision", [RENEW, REPAIR])
@pytest.mark.parametrize("wait", [0, 6])
def test_the_outlook_is_the_mean_of_simulated_futures(fit, decision, wait):
    model, both = fit.model, np.arange(2)
    question = decision.question(model, wait)
    futures = model.reveal(copies(fit, 20_000), question, both, np.random.default_rng(1))
    assert within_error(futures, model.outlook(copies(fit, 1), question, both)[0])


@pytest.mark.parametrize("decision", [RENEW, REPAIR])
@pytest.mark.parametrize("survey", SURVEYS)
def test_the_outlook_after_a_trial_averages_to_that_before(fit, decision, survey):
    model, first = fit.model, np.arange(1)
    question = decision.question(model, survey.wait(0))
    (many,), (one,) = (model.trials(copies(fit, n), question, survey, first) for n in (20_000, 1))
    results = many.simulate(np.random.default_rng(1))
    after = one.outlook(results)[:, 0]
    assert after[..., 0].std() > 0.01
    assert within_error(after, model.outlook(copies(fit, 1), question, first)[0])


def test_a_flagged_asset_fares_as_flagged_ones_do_in_simulation(fit):
    model, first, rng = fit.model, np.arange(1), np.random.default_rng(1)
    question = RENEW.question(model)
    futures = model.reveal(copies(fit, 40_000), question, first, rng)[:, 0]
    flagged = rng.random(len(futures)) < np.where(futures[:, 0], 0.9, 0.3)
    (trial,) = model.trials(copies(fit, 1), question, SURVEYS[1], first)
    for result, chosen in enumerate([~flagged, flagged]):
        assert within_error(futures[chosen], trial.outlook(np.array([result]))[0, 0, 0])
        assert within_error(chosen, np.exp(trial.log_density(np.array([result]))))


def test_further_records_weigh_as_they_do_in_the_likelihood():
    model = network("leak").model
    values = {
        "shape": [[2.5, 1.3], [1.1, 2]],
        "intercept": [[-10, -4], [-5, -7]],
        "frailty_variance": [0.8, 2],
    }
    draws = Draws({name: np.array(value, float) for name, value in values.items()})
    question = REPAIR.question(model, 6)
    (trial,) = model.trials(draws, question, SURVEYS[0], np.arange(1))

    def with_rows(ages, causes):
        rows = pd.DataFrame({"id": 1, "age": ages, "cause": causes, "entry": 35})
        return model.updated(rows)[0]

    burst = with_rows([36, 38, 40], ["leak", "leak", "burst"])
    result = np.array([[[1, 2], np.log([40, 36 * 38]), [1, 2], [40, 40]]])
    gain = (burst.log_likelihood(draws) - model.log_likelihood(draws)).sum(axis=1)
    np.testing.assert_allclose(trial.log_density(result)[0], gain)

    leaky = with_rows([36, 41], ["leak", 0])
    result = np.array([[[0, 1], [0, np.log(36)], [0, 1], [41, 41]]])
    later = wo.RepairDecision(years=14, repair_cost=1, failure_cost=3).question(leaky)
    np.testing.assert_allclose(
        trial.outlook(result)[0, ..., :1], leaky.outlook(draws, later, np.arange(1))
    )


def test_a_perfect_test_is_worth_the_evpi_and_a_coin_nothing():
    fit = network("leak")
    assert list(wo.assess(fit, REPAIR).index) == [1, 2]
    perfect = wo.evsi(fit, REPAIR, wo.ConditionTest(sensitivity=1, specificity=1), seed=1)
    assert perfect.value == pytest.approx(wo.evpi(fit, REPAIR).value, abs=4 * perfect.mcse)
    coin = wo.ConditionTest(sensitivity=0.4, specificity=0.6)
    assert wo.evsi(fit, REPAIR, coin, seed=1).value == pytest.approx(0, abs=1e-9)


def test_waiting_bears_the_failures_of_the_meantime():
    model, first = network("leak").model, np.arange(1)
    draws = network("leak").draws.thin(1)
    question = RENEW.question(model, 20)
    leave, renew = (
        RENEW.stakes(model, question).take(first).costs(model.outlook(draws, question, first))[0, 0]
    )
    standing = 1 - model.outlook(draws, question, first)[0, 0, 0]
    assert renew == pytest.approx(leave + 3 * np.exp(-1) * standing)


def test_what_the_seam_cannot_answer_is_refused(fit):
    with pytest.raises(wo.InputError, match="limit"):
        wo.assess(
            fit, wo.RepairDecision(years=5, repair_cost=1, failure_cost=2, limit=wo.MinimumWall(3))
        )
    with pytest.raises(wo.InputError, match="ConditionTest"):
        wo.evsi(fit, REPAIR, wo.Inspection(noise_sd=1))
    with pytest.raises(wo.InputError, match="beyond"):
        wo.evsi(fit, REPAIR, wo.ConditionTest(sensitivity=1, specificity=1, within=30))
    with pytest.raises(wo.InputError, match="from 0 to 1"):
        wo.ConditionTest(sensitivity=90, specificity=0.9)


@pytest.mark.slow
@pytest.mark.parametrize("survey", [SURVEYS[0], SURVEYS[2]])
def test_evsi_agrees_with_nested_refitting(survey):
    rng = np.random.default_rng(1)
    ages = pd.DataFrame({"id": range(15), "age": rng.uniform(15, 45, 15), "cause": 0})
    options = {"asset": "id", "age": "age", "cause": "cause", "causes": ["burst", "leak"]}
    design = wo.CompetingHazards(ages, **options, recurrent="leak", frailty=True)
    fit = wo.fit(design.simulated(network("leak").draws, rng), seed=1)
    decision = wo.RenewalDecision(years=20, renewal_cost=3, failure_cost=3, discount_rate=0.03)
    quick, nested = (
        wo.evsi(fit, decision, survey, seed=1, samples=200, method=method)
        for method in ("reweight", "nested")
    )
    gap = quick.savings - nested.savings
    error = gap.std() / np.sqrt(len(gap))
    print(
        type(survey).__name__,
        len(fit.model.assets),
        quick,
        nested,
        f"gap {gap.mean():.4f} ± {error:.4f}",
        sep="\n",
    )
    assert nested.value > 5 * nested.mcse
    assert abs(gap.mean()) < 3 * error + 0.03 * nested.value

"""Decisions on graded assets, against dense matrices and exact enumeration of results."""

import dataclasses
import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad_vec
from scipy.linalg import expm

import wearout as wo
from wearout.data import simulated as example

HAZARD, MULTIPLIER = [0.12, 0.1, 0.04, 0.08], [1.5, 2.0, 1.3, 2.5]
VISITS = pd.DataFrame(
    {"id": [1, 2, 3], "age": [12, 20, 25], "surface": [2, None, 3], "body": [None, 2, None]}
)
TARIFF = np.add.outer([0, 0.5, 3], [0, 1, 8]).ravel()
FAILED = np.tile([0.0, 0, 1], 3)
DECISION = wo.MaintenanceDecision(
    years=20,
    grade_costs={"surface": [0, 0.5, 3], "body": {2: 1, 3: 8}},
    line_cost=15,
    replace_cost=60,
    lining="surface",
    discount_rate=0.04,
)
CAMERA = np.array([[0.9, 0.1, 0], [0.1, 0.8, 0.1], [0, 0.2, 0.8]])


def fixed_fit(**options):
    model = wo.CompoundMarkov(
        VISITS,
        asset="id",
        time="age",
        grades={"surface": [1, 2, 3], "body": [1, 2, 3]},
        installed=0,
        service_limit={"body": 3},
        priors={"hazard": HAZARD, "multiplier": MULTIPLIER},
        **options,
    )
    return wo.fit(model, seed=1, draws=100, chains=2)


@pytest.fixture(scope="module")
def fit():
    return fixed_fit()


def rates():
    matrix = np.zeros((3, 3, 3, 3))
    for i, s in np.ndindex(2, 3):
        matrix[i, s, i + 1, s] = HAZARD[i] * [1, *MULTIPLIER[:2]][s]
        matrix[s, i, s, i + 1] = HAZARD[2 + i] * [1, *MULTIPLIER[2:]][s]
    matrix = matrix.reshape(9, 9)
    return matrix - np.diag(matrix.sum(axis=1))


def present():
    """Each asset's state at age 25: (asset, state)."""
    states = []
    for visit in VISITS.itertuples():
        seen = [np.isnan(g) | (np.arange(1, 4) == g) for g in (visit.surface, visit.body)]
        found = expm(rates() * visit.age)[0] * np.outer(*seen).ravel()
        states.append(found / found.sum() @ expm(rates() * (25 - visit.age)))
    return np.array(states)


def running(years):
    return quad_vec(lambda t: np.exp(-0.04 * t) * expm(rates() * t) @ TARIFF, 0, years)[0]


def action_costs(wait=0):
    """From the time of the action, discounted to the start: (state, action)."""
    ahead = running(20 - wait)
    costs = np.column_stack([ahead, 15 + np.tile(ahead[:3], 3), np.full(9, 60 + ahead[0])])
    return np.exp(-0.04 * wait) * costs


def test_assessment_equals_quadrature(fit):
    table = wo.assess(fit, DECISION)
    costs = present() @ action_costs()
    np.testing.assert_allclose(table[["cost_leave", "cost_line", "cost_replace"]], costs, rtol=1e-8)
    assert list(table["action"]) == [DECISION.actions[best] for best in costs.argmin(axis=1)]
    np.testing.assert_allclose(table["p_failure"], present() @ expm(rates() * 20) @ FAILED)


def test_waiting_bears_the_costs_of_the_meantime(fit):
    model, question = fit.model, DECISION.question(fit.model, wait=6)
    outlook = model.outlook(fit.draws.thin(1), question, np.arange(3))
    expected = present() @ (running(6)[:, None] + expm(rates() * 6) @ action_costs(6))
    np.testing.assert_allclose(DECISION.stakes(model, question).costs(outlook)[0], expected)
    np.testing.assert_allclose(expected[:, 0], wo.assess(fit, DECISION)["cost_leave"])


def test_costs_may_differ_by_asset(fit):
    length = pd.Series({3: 3.0, 1: 1.0, 2: 2.0})
    costs = {"surface": [0, 0.5 * length, 3 * length], "body": {2: length, 3: 8 * length}}
    scaled = {"grade_costs": costs, "line_cost": 15 * length, "replace_cost": 60 * length}
    table = wo.assess(fit, dataclasses.replace(DECISION, **scaled))
    expected = wo.assess(fit, DECISION).filter(like="cost").mul(length, axis=0)
    np.testing.assert_allclose(table.filter(like="cost"), expected)


def test_yearly_costs_follow_the_yearly_forecast():
    fit = fixed_fit(transitions="yearly").thin(1)
    forecast = fit.forecast(list(range(20))).isel(chain=0, draw=0)
    yearly = forecast["p_surface"].values @ [0, 0.5, 3] + forecast["p_body"].values @ [0, 1, 8]
    weights = -np.diff(np.exp(-0.04 * np.arange(21))) / 0.04
    np.testing.assert_allclose(wo.assess(fit, DECISION)["cost_leave"], yearly @ weights)
    with pytest.raises(wo.InputError, match="whole number"):
        fit.forecast(2.5)


def test_evpi_is_the_value_of_knowing_the_state(fit):
    prior = (present() @ action_costs()).min(axis=1)
    exact = (prior - present() @ action_costs().min(axis=1)).sum()
    value = wo.evpi(fit, DECISION, seed=1)
    assert value.value == pytest.approx(exact, abs=3 * value.mcse)


@pytest.mark.parametrize(
    ("ratings", "errors", "wait"),
    [("body", None, 0), ("surface", CAMERA, 0), (None, {"surface": CAMERA}, 0), ("body", None, 3)],
)
def test_evsi_equals_enumeration_of_results(fit, ratings, errors, wait):
    surface = np.ones((3, 1)) if ratings == "body" else CAMERA
    body = np.ones((3, 1)) if ratings == "surface" else np.eye(3)
    joint = (present() @ expm(rates() * wait))[:, None] * np.kron(surface, body).T
    after = present() @ running(wait) + (joint @ action_costs(wait)).min(axis=2).sum(axis=1)
    today = present() @ action_costs()
    blind = present() @ running(wait) + (joint.sum(axis=1) @ action_costs(wait)).min(axis=1)
    # Merely putting work off is no merit of the survey, and work that cannot wait is done today.
    exact = np.maximum(np.minimum(today.min(axis=1), blind) - after, 0).sum()
    survey = wo.RatingSurvey(ratings=ratings, misclassification=errors, delay=wait)
    value = wo.evsi(fit, DECISION, survey, seed=1, samples=4000, draws=50)
    assert exact > 8 * value.mcse
    assert value.value == pytest.approx(exact, abs=3 * value.mcse)


@pytest.mark.parametrize("wait", [0, 4])
@pytest.mark.parametrize(
    "decision", [DECISION, wo.RepairDecision(years=9, repair_cost=1, failure_cost=3)]
)
def test_a_trial_agrees_with_the_outlook_before_it_and_the_model_after_it(fit, decision, wait):
    model, draws, question = fit.model, fit.draws.thin(2), decision.question(fit.model, wait)
    survey, asset = wo.RatingSurvey(misclassification=0.2), np.array([1])
    (trial,) = model.trials(draws, question, survey, asset)
    results = np.array(list(itertools.product(range(3), repeat=2)), dtype=float)
    chances, outlooks = np.exp(trial.log_density(results)), trial.outlook(results)
    averaged = np.einsum("rd,rdao->dao", chances, outlooks)
    np.testing.assert_allclose(averaged, model.outlook(draws, question, asset))

    informed = model.with_results(question, survey, asset, [results[5]])
    np.testing.assert_allclose(informed.outlook(draws, question, asset), outlooks[5], rtol=1e-6)
    gain = (informed.log_likelihood(draws) - model.log_likelihood(draws)).sum(axis=1)
    np.testing.assert_allclose(gain, np.log(chances[5]), rtol=1e-6)


def test_a_repair_decision_uses_the_service_limit(fit):
    decision = wo.RepairDecision(years=10, repair_cost=1, failure_cost=3)
    by = [present() @ expm(rates() * years) @ FAILED for years in (0, 2, 10)]
    np.testing.assert_allclose(wo.assess(fit, decision)["p_failure"], by[2])
    outlook = fit.model.outlook(fit.draws.thin(1), decision.question(fit.model, 2), np.arange(3))
    np.testing.assert_allclose(outlook[0].T, [by[2], by[1] - 0.8 * by[0]])
    with pytest.raises(wo.InputError, match="service_limit"):
        wo.assess(fit, dataclasses.replace(decision, limit=wo.MinimumWall(3)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"lining": None}, "which rating"),
        ({"discount_rate": 4}, "0.04"),
        ({"grade_costs": {"body": [1, 2]}}, "3 grades"),
        ({"grade_costs": {"body": {7: 1}}}, "Unknown grade"),
        ({"grade_costs": {"wall": [1, 2, 3]}}, "Unknown rating"),
        ({"start": 21}, "records after"),
    ],
)
def test_a_decision_that_does_not_fit_the_model_is_refused(fit, change, message):
    with pytest.raises(wo.InputError, match=message):
        wo.assess(fit, dataclasses.replace(DECISION, **change))


@pytest.mark.slow
def test_evsi_agrees_with_nested_refitting():
    pipes = example.simulated_ratings(40, seed=3)
    grades = {name: [1, 2, [3, 4, 5]] for name in example.GRADES}
    fit = wo.fit(
        wo.CompoundMarkov(pipes, asset="pipe", time="year", installed="laid", grades=grades), seed=1
    )
    survey = wo.RatingSurvey(ratings="body", assets=range(1, 16), misclassification=0.1)
    # Every asset is put at its break-even price, so that what is learnt of the hazards matters.
    free = dataclasses.replace(DECISION, line_cost=None, lining=None, replace_cost=0)
    costs = wo.assess(fit, free)
    even = (costs["cost_leave"] - costs["cost_replace"]).clip(lower=0)
    decision = dataclasses.replace(free, replace_cost=even)
    quick, nested = (
        wo.evsi(fit, decision, survey, seed=1, samples=40, draws=4000, method=method)
        for method in ("reweight", "nested")
    )
    paired = (quick.savings - nested.savings).std() / np.sqrt(40)
    elsewhere = quick.by_asset["value"].iloc[15:].sum()
    print(
        f"\n{quick}\n{nested}\npaired error {paired:.3f}; from uninspected assets {elsewhere:.2f}"
    )
    assert elsewhere > 0.02 * quick.value
    assert quick.value == pytest.approx(nested.value, rel=0.03)

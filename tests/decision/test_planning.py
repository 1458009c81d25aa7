import dataclasses
import itertools

import numpy as np
import pandas as pd
import pytest

import wearout as wo
from wearout.data.simulated import GRADES, simulated_ratings
from wearout.decision import rehearsal
from wearout.decision.dilemma import Dilemma
from wearout.decision.preposterior import some_draws

PRICES = pd.Series(np.random.default_rng(0).uniform(0.5, 1.5, 12), index=range(1, 13))


def walls(known, count=12):
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"id": np.repeat(range(1, count + 1), 2), "t": [0, 4] * count})
    table["wall"] = rng.uniform(5, 8, count).repeat(2) - rng.normal(0.2 * table["t"], 0.5)
    priors = {"rate_mean": 0.2, "rate_sd": 0.15, "noise_sd": 0.5} if known else None
    model = wo.CorrosionRates(table, asset="id", time="t", thickness="wall", priors=priors)
    decision = wo.RepairDecision(years=5, limit=wo.MinimumWall(3), repair_cost=1, failure_cost=10)
    return wo.fit(model, seed=1), decision, wo.Inspection(noise_sd=0.3, cost=0.1)


def mains(known):
    table = pd.DataFrame({"id": range(1, 19), "age": np.r_[np.linspace(8, 45, 12), 30:60:5]})
    table["cause"] = ["" if pipe <= 12 else "burst" for pipe in table["id"]]
    priors = {"shape": 2.5, "scale": 55} if known else None
    model = wo.CompetingHazards(table, asset="id", age="age", cause="cause", priors=priors)
    decision = wo.RepairDecision(years=10, repair_cost=1, failure_cost=7)
    return (
        wo.fit(model, seed=1),
        decision,
        wo.ConditionTest(sensitivity=0.85, specificity=0.9, cost=0.3),
    )


def pipes(known):
    priors = {"hazard": 0.06, "multiplier": 1.5} if known else None
    table = simulated_ratings(12, seed=3)
    model = wo.CompoundMarkov(
        table, asset="pipe", time="year", grades=GRADES, installed="laid", priors=priors
    )
    decision = wo.MaintenanceDecision(
        years=20, start=2025, grade_costs={"body": [0, 0, 0, 0.1, 0.4]}, replace_cost=1.5
    )
    return wo.fit(model, seed=1), decision, wo.RatingSurvey(ratings="body", cost=0.1)


def subsets(count):
    return np.array(list(itertools.product([False, True], repeat=count)))


@pytest.mark.parametrize("problem", [walls, mains, pipes])
def test_the_plan_is_within_one_percent_of_exhaustive_search(problem):
    # With the shared parameters known, assets are independent and their values add up.
    fit, decision, tool = problem(known=True)
    alone = wo.evsi(fit, decision, tool, seed=2, samples=40_000, draws=100).by_asset["value"]
    prices, every = tool.cost * PRICES, subsets(12)
    costs = every @ prices.to_numpy() + 0.1 * every.any(axis=1)
    for budget in (0.1 + 3.3 * tool.cost, 100):
        best = (every @ alone.to_numpy() - costs)[costs <= budget].max()
        priced = dataclasses.replace(tool, cost=prices)
        plan = wo.plan(fit, decision, priced, setup_cost=0.1, budget=budget, seed=1)
        assert 0 < plan.cost <= budget
        assert alone[plan.assets].sum() - plan.cost >= 0.99 * best


def simulated(fit, decision, tool, designs):
    """Each design's value, from 24,000 imagined results."""
    total = 0.0
    for seed in range(2, 10):
        draws = some_draws(fit.draws, 300, seed)
        dilemma = Dilemma.of(fit.model, draws, decision, 0.0)
        offered = np.ones((12, 1), bool)
        judge = rehearsal.Rehearsal(fit.model, draws, dilemma, [tool], offered, 3000, seed)
        total = total + judge.savings(designs).mean(axis=1) / 8
    return total


def enumerated(fit, decision, tool, designs):
    """Each design's value, summed over every result that it could have."""
    model, draws, everyone = fit.model, fit.draws, np.arange(12)
    dilemma, rng = Dilemma.of(model, draws, decision, 0.0), np.random.default_rng(0)
    before, chances, after = model.outlook(draws, dilemma.question, everyone), [], []
    for trial in model.trials(draws, dilemma.question, tool, everyone):
        results = np.unique(trial.simulate(rng), axis=0)
        chances.append(np.exp(trial.log_density(results)))
        after.append(trial.outlook(results)[:, :, 0])
    values = np.zeros(len(designs))
    for i, assets in enumerate(np.flatnonzero(design >= 0) for design in designs):
        cases = np.array(list(itertools.product(*(range(len(chances[a])) for a in assets))), int)
        joint = np.ones((len(cases), draws.size))
        for asset, case in zip(assets, cases.T, strict=True):
            joint *= chances[asset][case]
        weights = joint / joint.sum(axis=1, keepdims=True)
        believed = np.tensordot(weights, before, 1)
        for asset, case in zip(assets, cases.T, strict=True):
            believed[:, asset] = np.einsum("rs,rso->ro", weights, after[asset][case])
        values[i] = joint.mean(axis=1) @ dilemma.choose(believed).expected.sum(axis=1)
    return values


@pytest.mark.slow
@pytest.mark.parametrize("problem", [walls, mains, pipes])
def test_with_unknown_parameters_the_plan_is_within_one_percent_too(problem):
    fit, decision, tool = problem(known=False)
    prices, every = tool.cost * PRICES, subsets(12)
    budget, costs = 0.1 + 3.3 * tool.cost, every @ prices.to_numpy() + 0.1 * every.any(axis=1)
    priced = dataclasses.replace(tool, cost=prices)
    plan = wo.plan(fit, decision, priced, setup_cost=0.1, budget=budget, seed=1)

    designs, net = every[costs <= budget] - 1, -costs[costs <= budget]
    net = net + (simulated if problem is walls else enumerated)(fit, decision, tool, designs)
    (own,) = net[((designs >= 0) == plan.by_asset["inspect"].to_numpy()).all(axis=1)]
    print(f"\n{problem.__name__}: {own / net.max():.2%} of the best of {len(designs)} campaigns")
    assert own >= 0.99 * net.max()


@pytest.fixture(scope="module")
def known():
    return walls(known=True, count=6)


def test_inspecting_nothing_is_an_answer(known):
    plan = wo.plan(*known, setup_cost=50, seed=1)
    assert (plan.assets, plan.cost, plan.net_value) == ([], 0, 0)
    assert plan.work_list.empty
    assert "Inspect nothing" in plan._repr_html_()
    assert plan.rules.loc["everything", "gain"] > 45


def test_required_excluded_and_a_count_are_obeyed(known):
    worth = wo.evsi(*known, seed=1, samples=20_000).by_asset["value"].sort_values()
    least, second, best = worth.index[[0, -2, -1]]
    plan = wo.plan(*known, required=[least], excluded=[best], max_assets=2, seed=1)
    assert set(plan.assets) == {least, second}
    assert plan.by_asset.loc[second, "marginal_value"] == pytest.approx(worth[second], rel=0.05)
    assert plan.work_list.index[0] == second
    assert not plan.rules.loc["everything", "allowed"]
    with pytest.raises(wo.InputError, match="required"):
        wo.plan(*known, required=[1, 2, 3], budget=0.2)
    with pytest.raises(wo.InputError, match="Both"):
        wo.plan(*known, required=[1], excluded=[1])


def test_each_asset_gets_the_technique_that_suits_it(known):
    fit, decision, _ = known
    fine = wo.Inspection(
        noise_sd=0.05, cost=pd.Series([0.01] * 3 + [5.0] * 3, range(1, 7)), name="fine"
    )
    rough = wo.Inspection(noise_sd=0.8, cost=0.01, name="rough")
    net = pd.DataFrame(
        {
            t.name: wo.evsi(fit, decision, t, seed=2, samples=20_000).by_asset["value"] - t.cost
            for t in (fine, rough)
        }
    )
    expected = net.idxmax(axis=1)[net.max(axis=1) > 0]
    plan = wo.plan(fit, decision, [fine, rough], seed=1)
    assert set(expected) == {"fine", "rough"}
    assert plan.work_list["technique"].to_dict() == expected.to_dict()
    assert abs(plan.net_value - net.max(axis=1).clip(lower=0).sum()) < 3.5 * plan.value.mcse


def test_the_date_is_neither_too_soon_nor_too_late():
    table = pd.DataFrame({"id": [1, 2], "t": 2020, "d": 2.0})
    priors = {"rate_mean": 0.3, "rate_sd": 0.2}
    model = wo.CorrosionRates(table, asset="id", time="t", depth="d", noise_sd=0.1, priors=priors)
    decision = wo.RepairDecision(years=10, limit=wo.MaximumDepth(8), repair_cost=1, failure_cost=20)
    tool = wo.Inspection(noise_sd=0.3, cost=0.1)
    plan = wo.plan(wo.fit(model), decision, tool, delays=[0, 9.5], dates=["2025-01-01"], seed=1)
    assert list(plan.work_list["when"]) == ["2025-01-01"] * 2


def test_an_asset_is_inspected_for_what_it_teaches_about_the_others():
    # The gauge is far too thick to fail, but it alone has an old reading that can show a rate.
    rows = [("gauge", 0, 40.0), *((f"pipe {i}", 10, 7.0) for i in range(5))]
    table = pd.DataFrame(rows, columns=["id", "t", "wall"])
    model = wo.CorrosionRates(table, asset="id", time="t", thickness="wall", noise_sd=0.3)
    decision = wo.RepairDecision(years=5, limit=wo.MinimumWall(3), repair_cost=1, failure_cost=5)
    tool = wo.Inspection(noise_sd=0.3, cost=0.2)
    plan = wo.plan(wo.fit(model, seed=1), decision, tool, seed=1)
    assert plan.assets == ["gauge"]
    assert plan.rules.loc["highest risk first", "gain"] > 1
    assert plan.rules.loc["longest unseen first", "gain"] == 0


def test_the_search_in_bulk_comes_close_to_the_careful_one(offshore_fit, thin_wall, monkeypatch):
    tool = wo.Inspection(noise_sd=0.3, cost=0.2)
    careful = wo.plan(offshore_fit, thin_wall, tool, setup_cost=0.5, budget=4.5, seed=1)
    assert (careful.rules["gain"][careful.rules["allowed"]] >= 0).all()
    assert careful.curve["value"].is_monotonic_increasing
    assert abs(careful.rules.loc["plan", "value"] - careful.value.value) < 3.5 * np.hypot(
        careful.rules.loc["plan", "mcse"], careful.value.mcse
    )
    monkeypatch.setattr(rehearsal.Rehearsal, "in_memory", False)
    bulk = wo.plan(offshore_fit, thin_wall, tool, setup_cost=0.5, budget=4.5, seed=1)
    assert bulk.cost <= 4.5
    assert bulk.net_value == pytest.approx(careful.net_value, rel=0.03)


def test_sensitivity_finds_the_price_at_which_an_inspection_stops_paying(known):
    fit, decision, tool = known
    table = wo.sensitivity(fit, decision, tool, setup_cost=0.2, seed=1).set_index(
        ["argument", "setting"]
    )
    assert table.loc["noise_sd", "value"].is_monotonic_decreasing
    assert table.loc["failure_cost", "acted_on"].is_monotonic_increasing
    direct = wo.evsi(fit, dataclasses.replace(decision, failure_cost=40), tool, seed=1, samples=400)
    assert table.loc[("failure_cost", 40), "break_even"] == pytest.approx((direct.value - 0.2) / 6)
    with pytest.raises(wo.InputError, match="noise_sd"):
        wo.sensitivity(fit, decision, tool, {"noise": [1]})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("failure_cost", "price"), [(100, 0.01), (100, 0.02), (5, 0.01), (5, 0.003)]
)
def test_the_plan_beats_the_rules_under_randells_costs(circuits_fit, failure_cost, price):
    first = circuits_fit.model.records.groupby("asset")["thickness"].first()
    limit = wo.MinimumWall(first / 2)
    decision = wo.RepairDecision(years=5, limit=limit, repair_cost=1, failure_cost=failure_cost)
    plan = wo.plan(circuits_fit, decision, wo.Inspection(noise_sd=0.89, cost=price), seed=1)
    print(
        f"\nfailure {failure_cost}, price {price}, prior cost {plan.value.prior_cost:.2f}\n{plan!r}"
    )
    assert (plan.rules["gain"] >= -2 * plan.rules["gain_mcse"]).all()


def test_several_techniques_keep_their_own_quality(known):
    fit, decision, _ = known
    fine = wo.Inspection(assets=[3, 4], noise_sd=pd.Series({3: 0.05, 4: 0.15}))
    tools = [fine, wo.Inspection(assets=[1, 2], noise_sd=1.0)]
    (row,) = wo.sensitivity(fit, decision, tools, {"noise_sd": [0.1]}, seed=1).itertuples()
    assert row.value == pytest.approx(wo.evsi(fit, decision, tools, seed=1, samples=400).value)
    assert set(wo.plan(fit, decision, fine, seed=1).assets) <= {3, 4}


def test_value_that_lies_in_rare_results_is_found():
    table = pd.DataFrame({"id": range(6), "t": 2020.0, "wall": 7.5})
    priors = {"rate_mean": 0, "rate_sd": 1e-6}
    model = wo.CorrosionRates(
        table, asset="id", time="t", thickness="wall", noise_sd=1, priors=priors
    )
    fit, costs = wo.fit(model, seed=1), {"repair_cost": 1, "failure_cost": 1000}
    decision = wo.RepairDecision(years=5, limit=wo.MinimumWall(4), **costs)
    exact = wo.normal_evsi(mean=7.5, sd=1, limit=4, noise_sd=0.3, **costs)
    assert len(wo.plan(fit, decision, wo.Inspection(noise_sd=0.3, cost=exact / 2)).assets) == 6

    one = wo.Inspection(assets=[0], noise_sd=0.3)
    with pytest.warns(wo.ReliabilityWarning, match="too rare"):
        assert wo.evsi(fit, decision, one, samples=100, method="reweight").value < exact / 10
    value = wo.evsi(fit, decision, one, samples=100)
    assert "rare" in value.method
    assert value.value == pytest.approx(exact, abs=3 * value.mcse)

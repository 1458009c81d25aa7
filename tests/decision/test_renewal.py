import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import wearout as wo
from wearout.models.draws import Draws

COSTS = {"renewal_cost": 344, "failure_cost": 1720, "repair_cost": 103.2, "discount_rate": 0.04}


def pipes(ages=(0,), leak=(0.0145, 1.0), burst=(1.2e-5, 2.524), **options):
    """Fixed hazards, each a (rate, shape) pair."""
    priors = {"intercept": list(np.log([burst[0], leak[0]])), "shape": [burst[1], leak[1]]}
    table = pd.DataFrame({"age": ages, "cause": 0, "lined": 0.0})
    causes = {"causes": ["burst", "leak"], "recurrent": "leak"}
    priors |= options.pop("priors", {})
    model = wo.CompetingHazards(table, age="age", cause="cause", priors=priors, **causes, **options)
    return wo.fit(model, seed=1, draws=2, chains=1)


@pytest.fixture(scope="module")
def shin():
    return pipes([0, 40, 70, 90, 60])


def test_the_corrected_example_of_shin(shin):
    table = wo.optimal_renewal(shin, **COSTS).table
    new = table.loc[0]
    assert (round(new["best_age"], 2), round(new["cost"], 2)) == (51.38, 844.10)
    assert new["cost_never"] == pytest.approx(864.62, abs=0.02)
    assert list(table["action"]) == ["later", "later", "now", "now", "now"]
    assert table.loc[1, "renew_in"] == pytest.approx(11.38, abs=0.01)
    assert table.loc[2, "cost"] == pytest.approx(344 + new["cost"])


def test_a_constant_leak_rate_adds_cost_but_does_not_move_the_age():
    leaky = wo.optimal_renewal(pipes(leak=(0.1145, 1)), **COSTS).table.iloc[0]
    assert leaky["best_age"] == pytest.approx(51.38, abs=0.02)
    assert leaky["cost"] == pytest.approx(844.10 + 0.1 * 1823.2 / 0.04, rel=2e-5)


@pytest.mark.parametrize("shape", [0.7, 1.0])
def test_never_is_an_answer(shape):
    row = wo.optimal_renewal(pipes([30], burst=(0.02, shape)), **COSTS).table.iloc[0]
    assert (row["action"], row["best_age"], row["p_never"]) == ("never", np.inf, 1)
    if shape == 1:
        assert row["cost"] == pytest.approx((0.02 * 2064 + 0.0145 * 1823.2) / 0.04, rel=1e-4)


def histories(age, first, then, variance, size, rng):
    """Discounted costs of whole chains of pipes, with leaks that rise with age, one by one."""
    total, clock, start, planned = np.zeros(size), np.zeros(size), age, first
    frailty = rng.gamma(1 / variance, variance / (1 + variance * 1.2e-5 * age**2.524), size)
    while clock.min() < 350:
        burst = (start**2.524 + rng.exponential(size=size) / (1.2e-5 * frailty)) ** (1 / 2.524)
        end = np.minimum(burst, planned)
        pipe = np.repeat(np.arange(size), rng.poisson(frailty * 4e-4 * (end**2 - start**2)))
        leaks = np.sqrt(rng.uniform(start**2, end[pipe] ** 2)) - start + clock[pipe]
        total += 1823.2 * np.bincount(pipe, np.exp(-0.04 * leaks), size)
        clock += end - start
        total += (344 + 1720 * (burst < planned)) * np.exp(-0.04 * clock)
        start, planned, frailty = 0, then, rng.gamma(1 / variance, variance, size)
    return total.mean(), total.std() / np.sqrt(size)


@pytest.mark.parametrize("size", [40_000, pytest.param(400_000, marks=pytest.mark.slow)])
def test_against_simulated_histories_when_leaks_rise_with_age(size):
    fit = pipes(leak=(4e-4, 2), frailty=True, priors={"frailty_variance": 0.5})
    result = wo.optimal_renewal(fit, **COSTS, assets=pd.DataFrame({"age": [0, 12]}))
    rng = np.random.default_rng(1)
    for _, row in result.table.iterrows():
        mean, error = histories(row["age"], row["best_age"], row["successor_age"], 0.5, size, rng)
        print(
            f"age {row['age']}: renew at {row['best_age']:.2f} for {row['cost']:.2f}; "
            f"simulated {mean:.2f} ± {error:.2f}"
        )
        assert abs(mean - row["cost"]) < 3.5 * error
    best = result.table.iloc[0]
    assert best["best_age"] < 40
    assert result.curve(0)["cost"].min() == pytest.approx(best["cost"], rel=2e-3)


def test_the_best_age_is_that_of_the_whole_posterior():
    """With repairs alone the cost has a closed form, which is linear in the rate."""
    table = pd.DataFrame({"age": [0], "cause": 0})
    fit = wo.fit(
        wo.CompetingHazards(
            table, age="age", cause="cause", recurrent=True, priors={"shape": 2, "scale": 1}
        ),
        draws=100,
        chains=1,
    )
    rates = np.geomspace(1e-4, 1e-2, 100)
    fit.__dict__["draws"] = Draws(
        {"shape": fit.draws["shape"], "intercept": np.log(rates)[:, None]}
    )

    def best(rate):
        def cost(age):
            kept = np.exp(-0.04 * age)
            return (1823.2 * 2 * rate * (1 - kept * (1 + 0.04 * age)) / 0.04**2 + 344 * kept) / (
                1 - kept
            )

        return optimize.minimize_scalar(cost, bounds=(1, 300))

    row = wo.optimal_renewal(fit, **COSTS).table.iloc[0]
    assert [row["best_age"], row["cost"]] == pytest.approx(
        [best(rates.mean()).x, best(rates.mean()).fun], rel=2e-4
    )
    assert [row["best_age_q05"], row["best_age_q95"]] == pytest.approx(
        [best(rates[95]).x, best(rates[5]).x], rel=1e-3
    )


def test_materials_are_compared_and_can_replace_each_other():
    fit = pipes([70], covariates="lined", priors={"coefficient": -1.0})
    options = pd.DataFrame({"lined": [0, 1, 1]}, ["plain", "lined", "gilded"])
    price = pd.Series([344, 400, 900], options.index)
    compared = wo.optimal_renewal(fit, **COSTS | {"renewal_cost": price}, assets=options).compare()
    assert list(compared.index) == ["lined", "plain", "gilded"]
    assert list(compared["p_cheapest"]) == [1, 0, 0]
    assert compared.loc["plain", "total_cost"] == pytest.approx(344 + 844.10, abs=0.01)
    swap = wo.optimal_renewal(fit, **COSTS | {"renewal_cost": 400}, replacement={"lined": 1})
    assert swap.table["cost"].item() == pytest.approx(compared.loc["lined", "total_cost"])
    with pytest.raises(wo.InputError, match="lined"):
        wo.optimal_renewal(fit, **COSTS, replacement={"lining": 1})


def test_a_programme_funds_the_best_value_within_its_budget(shin):
    result = wo.optimal_renewal(shin, **COSTS)
    programme = result.programme(700, years=5)
    assert list(programme.index) == [3, 2, 4]
    assert list(programme["funded"]) == [True, True, False]
    assert programme["spend"].iloc[-1] == 688
    curve = result.curve(2)["cost"]
    assert programme.loc[2, "saving"] == pytest.approx(
        np.interp(75, curve.index, curve) - curve.iloc[0], rel=1e-3
    )
    assert wo.optimal_renewal(shin, **COSTS, assets=[0]).programme(700).empty


def test_renew_or_leave_against_the_closed_form():
    fit = pipes([30], burst=(0.02, 1), covariates="lined", priors={"coefficient": -np.log(4)})
    costs = COSTS | {"failure_cost": {"burst": 5000, "leak": 100}}
    row = wo.assess(fit, wo.RenewalDecision(years=20, replacement={"lined": 1}, **costs)).iloc[0]

    def failures(ratio):
        burst, leak = 0.02 * ratio, 0.0145 * ratio
        return (burst * 5344 + leak * 203.2) * -np.expm1(-(burst + 0.04) * 20) / (burst + 0.04)

    assert row["action"] == "renew"
    expected = [-np.expm1(-0.4), failures(1), 344 + failures(0.25)]
    assert list(row[["p_failure", "cost_leave", "cost_renew"]]) == pytest.approx(expected, rel=2e-5)


@pytest.mark.parametrize(
    "costs",
    [
        {"failure_cost": {"burst": 1}},
        {"failure_cost": {"burst": 1, "leek": 1}},
        {"repair_cost": {"burst": 1, "leak": 1}},
        {"discount_rate": 4},
        {"discount_rate": 0},
        {"renewal_cost": 0},
    ],
)
def test_mistaken_costs_are_refused(shin, costs):
    with pytest.raises(wo.InputError):
        wo.optimal_renewal(shin, **COSTS | costs)

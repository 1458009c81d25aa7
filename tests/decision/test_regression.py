import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import signal, stats
from scipy.special import expit, logit

import wearout as wo
from wearout.decision.regression import draws_evpi, draws_evsi, regression_on


def chain(rng, size, memory=0.0):
    """Standard normal draws, each correlated with the last."""
    noise = rng.normal(size=size + 200)
    return signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise)[200:]


def normal(rng, size=4000, memory=0.0):
    """The normal reference problem: costs, and each thing to be learnt with its exact value."""
    p1, p2 = 1 + chain(rng, size, memory), 2 * chain(rng, size, memory)
    cases = {"everything": (None, 0.47981), "p1": (p1, 0.08332), "p2": (p2, 0.39559)}
    for count, exact in ((1, 0.02513), (10, 0.07233), (100, 0.08212)):
        cases[f"{count} readings"] = (rng.normal(p1, count**-0.5), exact)
    return {"wait": 0, "act": p2 - p1}, cases


def ades(rng, size=4000):
    """After Ades, Lu and Claxton (2004)."""
    control, side = rng.beta(15, 85, size), rng.beta(3, 9, size)
    odds, quality = rng.lognormal(-1.5, 3**-0.5, size), expit(rng.normal(0.6, 6**-0.5, size))
    treated = expit(logit(control) + np.log(odds))
    benefit = (control - treated) * (200e3 + 1125e3 * (1 - quality)) - 15e3 - 175e3 * side
    return {"wait": 0, "act": -benefit}, {
        "everything": (None, 10187),
        "side effects": (side, 6298),
        "quality": (quality, 2097),
        "odds ratio": (odds, 3942),
        "60 patients": (rng.binomial(60, side), 5584),
    }


def sticky(rng):
    return normal(rng, memory=0.9)


def estimate(costs, learnt):
    return draws_evpi(costs) if learnt is None else draws_evsi(costs, learnt)


def assert_close(value, exact):
    assert not value.warnings
    assert abs(value.value - exact) < 3.5 * value.mcse
    if value.method != "perfect information":
        assert abs(value.scored - exact) < 3.5 * value.scored_mcse


def normal_value(sd, mean=1.0):
    """Of learning a normal net benefit's expectation, whose preposterior sd is given."""
    return sd * stats.norm.pdf(mean / sd) - mean * stats.norm.cdf(-mean / sd)


@pytest.mark.parametrize("problem", [normal, ades])
def test_the_reference_problems(problem):
    costs, cases = problem(np.random.default_rng(1), 20_000)
    for learnt, exact in cases.values():
        value = estimate(costs, learnt)
        assert_close(value, exact)
        assert value.mcse < 0.15 * exact


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::wearout.decision.base.ReliabilityWarning")
@pytest.mark.parametrize("problem", [normal, ades, sticky])
def test_over_many_seeds_the_estimates_are_centred_and_their_errors_match_the_spread(problem):
    found = {}
    for seed in range(100):
        costs, cases = problem(np.random.default_rng(seed))
        for name, (learnt, exact) in cases.items():
            value = estimate(costs, learnt)
            found.setdefault((name, exact), []).append((value.value, value.scored, value.mcse))
    for (name, exact), rows in found.items():
        values, scored, errors = np.transpose(rows)
        spread, error = values.std(ddof=1), np.sqrt(np.mean(errors**2))
        print(
            f"{problem.__name__}, {name}: exact {exact}, value {values.mean():.5g}, scored "
            f"{scored.mean():.5g}, spread {spread:.3g}, mcse {error:.3g}"
        )
        assert abs(values.mean() - exact) < 0.5 * spread
        assert 0.75 < error / spread < 1.33


@pytest.mark.filterwarnings("ignore:The draws count as only")
def test_the_error_allows_for_autocorrelation():
    values = []
    for seed in range(30):
        costs, cases = sticky(np.random.default_rng(seed))
        values.append(draws_evsi(costs, cases["p2"][0]))
    spread = np.std([value.value for value in values], ddof=1)
    # Independent draws would give an error of a quarter of this.
    assert np.mean([value.mcse for value in values]) == pytest.approx(spread, rel=0.35)


def test_fifty_readings_do_not_drift_up_to_perfect_information():
    rng = np.random.default_rng(2)
    costs, cases = normal(rng, 10_000)
    value = draws_evsi(costs, rng.normal(cases["p1"][0], 1, (50, 10_000)).T)
    print(f"50 readings: {value!r}")
    assert_close(value, normal_value(np.sqrt(50 / 51)))
    assert value.value + 10 * value.mcse < draws_evpi(costs).value / 2


def test_repeated_draws_and_useless_results_are_worth_nothing():
    rng = np.random.default_rng(3)
    benefit, noise = rng.normal(1, 2, 400).repeat(10), rng.normal(size=(400, 3)).repeat(10, axis=0)
    value = draws_evsi({"wait": 0, "act": -benefit}, noise)
    assert max(value.value, value.scored) < 0.005
    assert draws_evsi({"wait": 0, "act": -benefit}, np.ones(4000)).value == 0


@pytest.mark.parametrize("width", [2, 5])
def test_a_held_out_fold_has_no_say_in_its_own_fit(width):
    rng = np.random.default_rng(4)
    predictors = rng.normal(size=(500, width))
    responses = np.c_[predictors[:, 0] > 0, predictors.sum(axis=1) + rng.normal(size=500)]
    regression = regression_on(predictors)
    spoilt, rows = responses.copy(), regression.folds[2]
    spoilt[rows] = rng.normal(0, 50, (100, 2))
    fits = [regression.tune(one, 2)(one)[rows] for one in (responses, spoilt)]
    np.testing.assert_allclose(*fits, atol=1e-9)


@pytest.mark.parametrize("width", [2, 6])
def test_an_interaction_is_found(width):
    rng = np.random.default_rng(5)
    x = rng.normal(size=(4000, width))
    value = draws_evsi({"wait": 0, "act": 0.5 + x[:, 0] * x[:, 1] + rng.normal(size=4000)}, x)
    assert_close(value, stats.halfnorm.expect(lambda sd: normal_value(sd, 0.5), lb=1e-3))


def test_a_failure_limit_is_followed_without_ripples():
    rng = np.random.default_rng(6)
    wall = rng.normal(6, 1, 20_000)
    costs = {"leave": 100.0 * (wall < 4), "repair": 1}
    assert_close(draws_evsi(costs, rng.normal(wall, 0.5)), 0.814089)
    assert draws_evsi(costs, wall).value == pytest.approx(draws_evpi(costs).value, abs=0.002)


def test_each_asset_finds_its_own_reading_among_three_actions():
    rng = np.random.default_rng(7)
    state = rng.normal(size=(4000, 5))
    costs = xr.DataArray(
        np.stack([0 * state, 0.5 - state, 0.5 + state]).reshape(3, 4, 1000, 5),
        dims=("action", "chain", "draw", "asset"),
        coords={"asset": list("abcde")},
    )
    value = draws_evsi(costs, rng.normal(state[:, :4], 1).reshape(4, 1000, 4))
    each = 2 * normal_value(0.5**0.5, 0.5)
    assert_close(value, 4 * each)
    assert value.by_asset.index.tolist() == list("abcde")
    np.testing.assert_allclose(value.by_asset["value"], [each] * 4 + [0], atol=0.04)
    assert value.by_asset["value"].sum() == pytest.approx(value.value)


def test_doubtful_estimates_warn_and_a_negative_score_stands():
    rng = np.random.default_rng(8)
    with pytest.warns(wo.ReliabilityWarning, match="disagree"):
        tied = draws_evsi(rng.normal(size=(200, 150, 2)), rng.normal(size=200))
    assert tied.scored < 0 < tied.value
    costs = np.c_[np.zeros(300), rng.normal(size=300)]
    with pytest.warns(wo.ReliabilityWarning, match="count as only"):
        draws_evpi(np.sort(costs, axis=0))
    with pytest.warns(wo.ReliabilityWarning, match="30 predictors"):
        draws_evsi(costs, rng.normal(size=(300, 30)))


def test_every_layout_gives_the_same_answer():
    rng = np.random.default_rng(9)
    act, found = rng.normal(0.3, 1, 1000), rng.random(1000) < 0.5
    reading, costs = rng.normal(act * found, 1), np.c_[np.zeros(1000), act]

    def labelled(values):
        return xr.DataArray(values.reshape(4, 250), dims=("chain", "draw"))

    results = xr.Dataset({"reading": labelled(reading).T, "found": labelled(found)})
    expected = draws_evsi(costs, np.c_[reading, found]).value
    assert expected > 0.05
    for one, other in [
        (pd.DataFrame(costs), pd.DataFrame({"reading": reading, "found": found})),
        (costs[:, None], {"reading": reading, "found": np.where(found, "yes", "no")}),
        ({"wait": 0, "act": labelled(act)}, results),
        (xr.Dataset({"wait": 0, "act": labelled(act)}), xr.DataTree(results)),
        (costs, [results["reading"], results["found"]]),
        (1e9 + costs, results.stack(sample=("chain", "draw"))),
    ]:
        assert draws_evsi(one, other).value == pytest.approx(expected, rel=1e-5)
    moved = draws_evsi(costs, results, seed=1)
    assert 0 < abs(moved.value - expected) < moved.mcse
    assert wo.evsi(costs, results).value == pytest.approx(expected)
    assert wo.evpi(costs).value == pytest.approx(np.maximum(-act, 0).mean())


COSTS = np.arange(200.0).reshape(100, 2)
BY_ASSET = xr.DataArray(COSTS[None], dims=("chain", "draw", "asset"))


@pytest.mark.parametrize(
    ("costs", "results", "message"),
    [
        (COSTS[:, 0], COSTS, "net benefit"),
        (np.ones((4, 100, 2)), COSTS, "counts chains"),
        (BY_ASSET, COSTS, "no dimension for the actions"),
        (xr.DataArray(COSTS), COSTS, "chain and draw"),
        (np.where(COSTS == 7, np.nan, COSTS), COSTS, "costs, row 3"),
        ({"a": COSTS[:, 0], "b": COSTS[:, :1]}, COSTS, "do not line up"),
        ("costs.csv", COSTS, "must be numbers"),
        (COSTS, COSTS[1:], "100 draws"),
        (COSTS, {"depth": np.r_[np.nan, COSTS[1:, 0]]}, "column 'depth', row 0"),
        (pd.DataFrame(COSTS), pd.DataFrame(COSTS)[::-1], "label their draws differently"),
        (COSTS, wo.Inspection(noise_sd=1), "values for each draw"),
        (COSTS, {}, "no variables"),
        (COSTS, np.ones((100, 1001)), "summaries"),
    ],
)
def test_bad_input_is_refused(costs, results, message):
    with pytest.raises(wo.InputError, match=message):
        draws_evsi(costs, results)

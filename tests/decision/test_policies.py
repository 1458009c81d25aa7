import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import wearout as wo
from wearout.decision.policy_futures import Futures
from wearout.decision.policy_watch import Outlook, Watch
from wearout.models.corrosion.bivariate import both_below

COLUMNS = {"asset": "pipe", "time": "year", "thickness": "wall"}
HJORT = {"mean": 6, "sd": 1, "limit": 4, "noise_sd": 0.5, "repair_cost": 1, "failure_cost": 100}
PIPES = pd.DataFrame(
    {"pipe": list("aabbcc"), "year": [2015, 2020] * 3, "wall": [7.0, 6.0, 6.5, 5.2, 12.0, 11.5]}
)
DECISION = wo.RepairDecision(years=10, limit=wo.MinimumWall(4.0), repair_cost=1, failure_cost=100)
SCAN = wo.Inspection(noise_sd=0.1, cost=0.02)
ALL = [
    wo.FixedInterval(2.0, margin=0.2),
    wo.RiskThreshold(0.001, margin=0.2),
    wo.ValueThreshold(0.1, margin=0.2),
    wo.LookAhead(),
]


@pytest.fixture(scope="module")
def fit():
    model = wo.CorrosionRates(
        PIPES, **COLUMNS, noise_sd=0.3, priors={"rate_mean": 0.2, "rate_sd": 0.1}
    )
    return wo.fit(model, seed=1)


def test_both_below_matches_scipy():
    rng = np.random.default_rng(1)
    cases = [*zip(*rng.normal(0, 2, (2, 20)), rng.uniform(-1, 1, 20), strict=True)]
    for first, second, rho in [*cases, (0, 0, 0.5), (0, -1, -0.3), (1, 0, 0.9)]:
        expected = stats.multivariate_normal(cov=[[1, rho], [rho, 1]]).cdf([first, second])
        assert both_below(first, second, rho) == pytest.approx(expected, abs=1e-5)


def test_the_closed_form_gives_hjorts_value_and_matches_quadrature():
    assert wo.normal_evsi(**HJORT) == pytest.approx(0.814089, abs=5e-7)
    for room, sd, noise, repair in np.random.default_rng(1).uniform(0.1, 3, (10, 4)):
        left = (sd**-2 + noise**-2) ** -0.5

        def cost(z, room=room, sd=sd, left=left, repair=repair):
            chance = stats.norm.cdf(-(room + z * np.sqrt(sd**2 - left**2)) / left)
            return np.minimum(repair, 10 * chance) * stats.norm.pdf(z)

        z = np.linspace(-9, 9, 200_001)
        expected = min(repair, 10 * stats.norm.cdf(-room / sd)) - integrate.trapezoid(cost(z), z)
        value = wo.normal_evsi(
            mean=room, sd=sd, limit=0, noise_sd=noise, repair_cost=repair, failure_cost=10
        )
        assert value == pytest.approx(expected, abs=1e-6)


def test_the_closed_form_at_its_edges():
    assert wo.normal_evsi(**HJORT | {"noise_sd": 0}) == pytest.approx(stats.norm.cdf(2))
    for useless in ({"sd": 0}, {"repair_cost": 0}, {"repair_cost": 100}, {"noise_sd": 1e9}):
        assert wo.normal_evsi(**HJORT | useless) == pytest.approx(0, abs=1e-9)
    with pytest.raises(wo.InputError, match="`sd` must be at least 0"):
        wo.normal_evsi(**HJORT | {"sd": [1, -1]})


def test_the_closed_form_agrees_with_evsi():
    one = pd.DataFrame({"pipe": ["a"], "year": 0.0, "wall": 6.0})
    model = wo.CorrosionRates(one, **COLUMNS, noise_sd=1, priors={"rate_mean": 0, "rate_sd": 0})
    decision, scan = dataclasses.replace(DECISION, years=1), wo.Inspection(noise_sd=0.5)
    value = wo.evsi(wo.fit(model, seed=1), decision, scan, seed=1, samples=20_000, draws=100)
    print(value)
    assert value.value == pytest.approx(0.814089, abs=3 * value.mcse)
    assert value.mcse < 0.003


def outlook_of(mean, covariance, **changes):
    times = np.arange(len(mean), dtype=float)
    terms = {"last_seen": 0.0, "noise": 0.04, "price": 0.1, "repair": 1.0, "failure": 50.0}
    terms = {name: np.array([x]) for name, x in (terms | {"unused": 0.0} | changes).items()}
    return Outlook(times, np.exp(-0.1 * times), np.array([mean]), np.array([covariance]), **terms)


def test_beliefs_are_those_of_conditioning_on_all_the_readings_at_once():
    rng = np.random.default_rng(1)
    root = rng.normal(size=(8, 8))
    mean, covariance, readings = rng.normal(size=8), root @ root.T, rng.normal(size=(3, 8))
    watch, read = Watch(outlook_of(mean, covariance), 3), rng.random((3, 6)) < 0.6
    for watch.step in range(6):
        rows = np.flatnonzero(read[:, watch.step])
        watch.learn(rows, readings[rows, watch.step])
    for row, steps in enumerate(map(np.flatnonzero, read)):
        among = covariance[np.ix_(steps, steps)] + 0.04 * np.eye(len(steps))
        gain = covariance[5:, steps] @ np.linalg.inv(among)
        np.testing.assert_allclose(
            watch.mean[row, 5:], mean[5:] + gain @ (readings[row] - mean)[steps]
        )
        left = covariance[5:, 5:] - gain @ covariance[steps, 5:]
        np.testing.assert_allclose(watch.variance[row, 5:], np.diag(left))


def test_the_books_of_one_future_worked_by_hand():
    room = 3.25 - 0.5 * np.arange(11)  # gone at step 7
    outlook = outlook_of(room, 0.25 * np.eye(11), unused=0.2)

    def play(policy):
        return Futures(outlook, room[:, None], room[:, None]).play(policy)[:, 0, 0]

    weight = outlook.discount
    visits = 0.1 * weight[[2, 4, 6]].cumsum()
    np.testing.assert_allclose(
        play(wo.FixedInterval(2, margin=1.5)), [2, 1, 0, 3, visits[1] + weight[4] * (1 + 0.2 * 3)]
    )
    np.testing.assert_allclose(
        play(wo.FixedInterval(2, margin=0.2)), [3, 0, 1, 0, visits[2] + 50 * weight[7]]
    )
    # The risk at the next step passes 0.001 at step 3, and the room is below 0.3 from step 6.
    assert list(play(wo.RiskThreshold(0.001, margin=0.3))[:4]) == [4, 1, 0, 1]
    assert list(play(wo.RiskThreshold(0.001, margin=0.3, stop_after=2))[:4]) == [2, 1, 0, 2]


@pytest.mark.parametrize("kind", ["CorrosionRates", "RateCurve", "CorrodingSystem"])
def test_every_model_can_be_played_and_doing_nothing_fails_as_assessed(kind):
    priors = {"rate_mean": 0.2, "rate_sd": 0.1}
    if kind == "CorrodingSystem":
        priors |= {"drift_sd": 0.01, "general_sd": 0.02, "local_sd": 0.02, "plant_correlation": 0.3}
    if kind == "RateCurve":
        priors |= {"curve_sd": 0.04, "curve_years": 3.0}
    model = getattr(wo, kind)(PIPES, **COLUMNS, noise_sd=0.3, priors=priors)
    fit, idle = wo.fit(model, seed=1, draws=500), wo.FixedInterval(99, margin=0)
    result = wo.simulate_policy(fit, DECISION, SCAN, [idle, *ALL], samples=1500, step=0.25, seed=1)
    nothing, error = result.table.iloc[0], result.mcse.iloc[0]
    chance = wo.assess(fit, DECISION)["p_failure"]
    assert nothing["failures"] == pytest.approx(chance.mean(), abs=4 * error["failures"])
    np.testing.assert_allclose(result.by_asset.loc[str(idle), "failures"], chance, atol=0.05)
    table = result.table
    np.testing.assert_allclose(table["cost"], table.iloc[:, :3] @ [0.02, 1, 100])
    assert table["failures"].iloc[2] < table["failures"].iloc[1] / 10
    assert result.best == wo.LookAhead()


def test_the_error_is_the_spread_between_seeds_and_futures_are_common(fit):
    twice = {"one": ALL[0], "same": ALL[0]}
    runs = [
        wo.simulate_policy(fit, DECISION, SCAN, twice, samples=100, step=1, seed=seed)
        for seed in range(120)
    ]
    assert (runs[0].table["extra_cost"] == 0).all()
    spread = np.std([run.table.loc["one", "cost"] for run in runs], ddof=1)
    assert spread == pytest.approx(np.mean([run.mcse.loc["one", "cost"] for run in runs]), rel=0.25)


def test_tuning_helps_and_is_scored_on_other_futures(fit):
    options = {"samples": 1000, "step": 0.5, "seed": 1, "unused_life_cost": 0.01}
    before = wo.simulate_policy(fit, DECISION, SCAN, ALL[:1], **options)
    tuned = wo.simulate_policy(fit, DECISION, SCAN, ALL[:1], tune=True, **options)
    assert tuned.table["cost"].item() < before.table["cost"].item() / 2
    assert tuned.tuned_cost.item() != tuned.table["cost"].item()
    assert wo.simulate_policy(fit, DECISION, SCAN, tuned.best, **options).table.equals(tuned.table)
    assert wo.plots.policy_costs(tuned).axes[2].patches[0].get_width() == tuned.table["cost"].item()


def test_new_assets_depths_and_detection():
    table = PIPES.assign(wall=12 - PIPES["wall"])
    options = {"asset": "pipe", "time": "year", "depth": "wall", "noise_sd": 0.3}
    model = wo.CorrosionRates(table, **options, priors={"rate_mean": 0.2, "rate_sd": 0.02})
    decision = dataclasses.replace(DECISION, limit=wo.MaximumDepth(3.0))
    new = pd.DataFrame({"pipe": ["x", "y"], "year": 2020, "wall": [0.0, 2.2]})

    def failures(**tool):
        scan, policy = wo.Inspection(noise_sd=0.05, **tool), wo.FixedInterval(0.5, margin=0.4)
        result = wo.simulate_policy(
            wo.fit(model), decision, scan, policy, step=0.5, new=new, seed=1
        )
        return result.by_asset["failures"].droplevel(0)

    blind = failures(detection=wo.Detection.from_depths(50, 60), assets="y")
    assert list(blind.index) == ["y"]
    assert blind["y"] > 0.95
    with pytest.warns(wo.ReliabilityWarning, match="Raise `samples`"):
        wo.simulate_policy(
            wo.fit(model), dataclasses.replace(decision, failure_cost=1e6), SCAN, ALL[3], new=new
        )


def test_next_dates(fit):
    dates = wo.next_inspections(fit, DECISION, SCAN, wo.RiskThreshold(0.01, margin=0.2))
    assert list(dates.index) == ["b", "a", "c"]
    assert list(dates["action"]) == ["inspect", "inspect", "none"]
    assert dates.loc["c", ["date", "years"]].isna().all()
    for asset in "ab":
        # The date rests on 2,000 paths, which leaves it within about two steps.
        before, after = (
            wo.assess(fit, dataclasses.replace(DECISION, years=dates.loc[asset, "years"] + shift))
            for shift in (-2 / 12, 3 / 12)
        )
        assert before.loc[asset, "p_failure"] < 0.01 < after.loc[asset, "p_failure"]
    later = dataclasses.replace(DECISION, start=2021.0)
    fixed = wo.next_inspections(fit, later, SCAN, wo.FixedInterval(3, margin=1.3))
    assert (fixed["date"].drop("b") == pd.Timestamp("2023-01-01")).all()
    assert tuple(fixed.loc["b", ["action", "years"]]) == ("repair", 0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"policies": []}, "Give a policy"),
        ({"step": 30}, "steps"),
        ({"samples": 100_000, "step": 0.02}, "at most"),
        ({"inspection": wo.Inspection(noise_sd=0.1, delay=1)}, "its own dates"),
        ({"decision": dataclasses.replace(DECISION, max_repairs=1)}, "max_repairs"),
        ({"decision": dataclasses.replace(DECISION, limit=None)}, "`limit`"),
        ({"unused_life_cost": -1}, "at least 0"),
    ],
)
def test_bad_input(fit, change, message):
    arguments = {"fit": fit, "decision": DECISION, "inspection": SCAN, "policies": ALL}
    with pytest.raises(wo.InputError, match=message):
        wo.simulate_policy(**arguments | change)


@pytest.mark.slow
@pytest.mark.parametrize(("failure_cost", "unused_life_cost"), [(1000, 0.0), (100, 0.1)])
def test_hjorts_comparison(failure_cost, unused_life_cost):
    """2,000 simulated new pipes over 150 months, which fail on losing a tenth of their wall."""
    walls = pd.Series([8.5, 11.0, 12.5, 15.0], index=list("abcd"))
    pipes = pd.DataFrame({"pipe": walls.index, "year": 0.0, "wall": np.nan, "new": walls.values})
    priors = {"rate_mean": 0.11, "rate_sd": 0.02, "curve_sd": 0.03, "curve_years": 5.0}
    known = {"nominal": "new", "nominal_sd": 0, "installed": 0, "noise_sd": 0.1}
    fit = wo.fit(wo.RateCurve(pipes, **COLUMNS, **known, priors=priors), seed=1)
    decision = wo.RepairDecision(
        years=12.5, limit=wo.MinimumWall(0.9 * walls), repair_cost=1, failure_cost=failure_cost
    )
    policies = {
        "every 10 months": wo.FixedInterval(10 / 12, margin=0.13),
        "every 20 months": wo.FixedInterval(20 / 12, margin=0.13),
        "risk": wo.RiskThreshold(0.001, margin=0.13),
        "risk, stopping": wo.RiskThreshold(0.001, margin=0.13, stop_after=3),
        "value": wo.ValueThreshold(0.5, margin=0.13),
        "look ahead": wo.LookAhead(),
    }
    options = {"samples": 500, "unused_life_cost": unused_life_cost, "seed": 1}
    given = wo.simulate_policy(fit, decision, SCAN, policies, **options)
    # Among 2,000 pipes, a single failure at the higher cost would decide the ranking.
    more = {"samples": 10_000 if failure_cost == 1000 else 500}
    policies["fixed interval"] = policies.pop("every 10 months")
    del policies["every 20 months"], policies["risk, stopping"]
    tuned = wo.simulate_policy(fit, decision, SCAN, policies, tune=True, **options | more)
    print(f"\n{given}\n{tuned}\n{tuned.tuned_cost}")
    failures = given.table["failures"]
    assert failures["risk"] < failures["every 20 months"] / 3
    # The value policy gives up on walls that are nearly sure to fail, so it gains much less.
    assert failures["value"] < failures["every 20 months"] - 3 * given.mcse["failures"].max()
    assert given.best == wo.LookAhead()
    assert tuned.table["cost"].idxmin() == "look ahead"

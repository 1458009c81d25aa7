import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import wearout as wo


def one_defect(depth, sd, rate_mean=0.0, rate_sd=0.0, **options):
    table = pd.DataFrame({"id": [1], "t": [0], "d": [depth]})
    priors = {"rate_mean": rate_mean, "rate_sd": rate_sd}
    model = wo.CorrosionRates(
        table, asset="id", time="t", depth="d", noise_sd=sd, priors=priors, **options
    )
    return wo.fit(model, seed=1)


def deeper_than(limit, failure_cost, years=1):
    return wo.RepairDecision(
        years=years, limit=wo.MaximumDepth(limit), repair_cost=1, failure_cost=failure_cost
    )


def assert_close(value, expected):
    assert abs(value.value - expected) < 3.5 * value.mcse
    assert abs(value.scored - expected) < 3.5 * value.scored_mcse
    assert not value.warnings


MANY = {"seed": 1, "samples": 40_000, "draws": 40}


def test_evsi_matches_the_closed_form_for_one_normal_wall():
    # Hjort's example, mirrored: a depth of N(4, 1) against a limit of 6.
    fit, decision = one_defect(4.0, 1.0), deeper_than(6, 100)
    value = wo.evsi(fit, decision, wo.Inspection(noise_sd=0.5), **MANY)
    assert value.prior_cost == 1
    assert value.mcse < 0.002
    assert_close(value, 0.814089)
    assert wo.evpi(fit, decision).value == pytest.approx(1 - stats.norm.cdf(-2))


def test_an_inspection_that_can_miss_matches_quadrature():
    depth, reading = np.linspace(-3, 8, 2201), np.linspace(-6, 11, 1701)[:, None]
    prior, fails = stats.norm.pdf(depth, 2, 0.8), stats.norm.sf(3.5, depth + 0.4, 0.3)
    found = stats.logistic.cdf(-3 + 3 * np.log(np.maximum(depth, 1e-9)))

    def best(joint):
        return np.minimum(*(integrate.trapezoid(joint * c, depth) for c in (1, 8 * fails)))

    sized = best(prior * found * stats.norm.pdf(reading, depth, 0.4))
    expected = best(prior) - integrate.trapezoid(sized, reading[:, 0]) - best(prior * (1 - found))
    inspection = wo.Inspection(noise_sd=0.4, bias=0.7, detection=wo.Detection(-3, 3))
    fit = one_defect(2.0, 0.8, rate_mean=0.4, rate_sd=0.3)
    assert_close(wo.evsi(fit, deeper_than(3.5, 8), inspection, **MANY), expected)


def test_a_lognormal_rate_matches_quadrature():
    rate, reading = np.linspace(1e-4, 6, 3000), np.linspace(-3, 30, 3301)[:, None]
    prior = stats.lognorm(np.sqrt(np.log(2)), scale=0.3 / np.sqrt(2)).pdf(rate)
    # Read as 2 ± 0.4 in year 0, inspected with error 0.3 in year 4, judged in year 9.
    surprise = reading - 2 - 4 * rate
    joint = prior * stats.norm.pdf(surprise, 0, 0.5)
    fails = stats.norm.sf(7, 2 + 9 * rate + 0.64 * surprise, 0.24)
    repair, leave = (integrate.trapezoid(joint * cost, rate) for cost in (1, 10 * fails))
    costs = integrate.trapezoid([repair, leave, np.minimum(repair, leave)], reading[:, 0])
    fit = one_defect(2.0, 0.4, 0.3, 0.3, rate_distribution="lognormal")
    decision = wo.RepairDecision(
        years=5, start=4, limit=wo.MaximumDepth(7), repair_cost=1, failure_cost=10
    )
    assert_close(
        wo.evsi(fit, decision, wo.Inspection(noise_sd=0.3), **MANY), min(costs[:2]) - costs[2]
    )


def test_waiting_sharpens_an_inspection_until_failures_come_first():
    fit, decision = one_defect(2.0, 0.1, 0.3, 0.2), deeper_than(8, 20, years=10)
    delays = (0, 3, 10)
    now, later, too_late = (
        wo.evsi(fit, decision, wo.Inspection(noise_sd=0.3, delay=delay), **MANY) for delay in delays
    )
    assert now.value < 0.01
    assert too_late.value == pytest.approx(0, abs=1e-9)

    rng = np.random.default_rng(0)
    level, rate = rng.normal(2, 0.1, 1_000_000), rng.normal(0.3, 0.2, 1_000_000)
    reading = rng.normal(level + 3 * rate, 0.3)
    fails, early = level + 10 * rate > 8, level + 3 * rate > 8
    costs = pd.DataFrame({"leave": 20.0 * fails, "repair": np.where(early, 20.0, 1.0)})
    after = costs.groupby(pd.qcut(reading, 100, labels=False)).mean().min(axis=1).mean()
    assert later.value == pytest.approx(1 - after, abs=0.01)
    with pytest.raises(wo.InputError, match="too late"):
        wo.evsi(fit, decision, wo.Inspection(noise_sd=0.3, date=11))


def test_value_falls_with_reading_error_and_stays_under_evpi(offshore_fit, thin_wall):
    values = [
        wo.evsi(offshore_fit, thin_wall, wo.Inspection(noise_sd=sd), seed=1, samples=300, draws=600)
        for sd in (0.05, 0.5, 2.0, 500.0)
    ]
    ceiling = wo.evpi(offshore_fit, thin_wall)
    assert np.all(np.diff([ceiling.value, *(one.value for one in values)]) < 0)
    assert values[-1].value < 0.01
    assert values[0].prior_cost == pytest.approx(
        wo.assess(offshore_fit, thin_wall)["expected_cost"].sum()
    )
    assert not any(one.warnings for one in values)


def test_mcse_matches_the_spread_over_seeds(offshore, thin_wall):
    fit = wo.fit(offshore(wo.offshore_readings().head(30)), seed=1, draws=5000)
    inspection = wo.Inspection(assets=[1, 5, 9], noise_sd=0.3)
    values = [
        wo.evsi(fit, thin_wall, inspection, seed=s, samples=200, draws=200) for s in range(60)
    ]
    spread = np.std([value.value for value in values], ddof=1)
    assert spread / np.mean([value.mcse for value in values]) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("pooling", ["partial", "none"])
def test_an_inspection_speaks_for_other_groups_only_if_they_are_pooled(pooling):
    # Only the asset in group A has an old reading, so only it can show a rate.
    rows = [("seen", "A", 0, 10.0), ("mate", "A", 10, 8.0), ("stranger", "B", 10, 8.0)]
    model = wo.CorrosionRates(
        pd.DataFrame(rows, columns=["id", "group", "t", "wall"]),
        asset="id",
        time="t",
        thickness="wall",
        group="group",
        pooling=pooling,
        noise_sd=0.3,
    )
    decision = wo.RepairDecision(years=5, limit=wo.MinimumWall(4), repair_cost=1, failure_cost=5)
    inspection = wo.Inspection(assets=["seen"], noise_sd=0.3)
    fit = wo.fit(model, seed=1, target_accept=0.99)
    changed = wo.evsi(fit, decision, inspection, seed=1).by_asset["p_change"]
    assert changed["mate"] > 0.1
    assert changed["stranger"] > 0.1 if pooling == "partial" else changed["stranger"] == 0


def test_inspecting_nothing_is_worth_nothing(offshore_fit, thin_wall):
    value = wo.evsi(offshore_fit, thin_wall, wo.Inspection(assets=[], noise_sd=0.3), seed=1)
    assert (value.value, value.mcse) == (0, 0)
    with pytest.raises(wo.InputError, match="99"):
        wo.evsi(offshore_fit, thin_wall, wo.Inspection(assets=[3, 99], noise_sd=0.3))


def against_nested(fit, decision, inspection, samples):
    """Both methods meet the same results, so their savings are compared in pairs."""
    quick, nested = (
        wo.evsi(fit, decision, inspection, seed=1, samples=samples, method=method)
        for method in ("reweight", "nested")
    )
    paired = np.std(quick.savings - nested.savings) / np.sqrt(samples)
    print(f"\nreweighted {quick.value:.3f} ± {quick.mcse:.3f}, nested {nested.value:.3f} ", end="")
    print(f"± {nested.mcse:.3f}, paired error {paired:.3f}, ess {quick.ess:.0f}")
    assert abs(quick.value - nested.value) < 2 * np.hypot(quick.mcse, nested.mcse)
    assert np.corrcoef(quick.savings, nested.savings)[0, 1] > 0.9


def test_evsi_matches_nested_refitting(offshore_fit, thin_wall):
    against_nested(offshore_fit, thin_wall, wo.Inspection(noise_sd=0.3, bias=0.5), samples=15)


@pytest.mark.slow
@pytest.mark.parametrize("assets", [[22], None])
@pytest.mark.parametrize(
    "variant",
    [{"group": "Corrosion Circuit"}, {"errors": "student_t"}, {"rate_distribution": "lognormal"}],
    ids=["circuits", "student_t", "lognormal"],
)
def test_each_variant_matches_nested_refitting(offshore, thin_wall, variant, assets):
    fit = wo.fit(offshore(**variant), seed=1)
    assert fit.check().ok, fit.check()
    against_nested(fit, thin_wall, wo.Inspection(assets=assets, noise_sd=0.3), samples=40)

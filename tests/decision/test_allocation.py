import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import wearout as wo
from wearout.decision import allocation_search
from wearout.decision.allocation_search import Problem, real_counts, whole_counts


def brute_force(problem, most):
    """The least cost over every combination of counts up to `most`."""
    counts = np.indices([most + 1] * len(problem.costs)).reshape(len(problem.costs), -1).T
    counts = counts[(counts + problem.taken > 0).all(axis=1)]
    fits = (problem.coefficients / (counts + problem.taken)).sum(axis=1) <= 1 + 1e-14
    return (counts @ problem.costs + problem.excavation_cost * counts.max(axis=1))[fits].min()


def random_problem(rng):
    size = rng.integers(1, 5)
    costs = rng.uniform(0.5, 4, size)
    coefficients = rng.uniform(0, 10 / size, size) * (rng.random(size) > 0.1)
    if rng.random() < 0.5:  # ties, and counts that fall exactly on the limit
        costs, coefficients = costs.round(), coefficients.round()
    digging = rng.choice([0, 0.01, 1, 3.7, 25])
    costs[0] *= digging < 1 or rng.random() > 0.2
    return Problem(coefficients, costs, digging, rng.integers(0, 6, size) * rng.integers(2) * 1.0)


@pytest.mark.parametrize("cases", [80, pytest.param(1500, marks=pytest.mark.slow)])
def test_small_problems_match_brute_force(cases):
    rng = np.random.default_rng(1)
    for _ in range(cases):
        problem = random_problem(rng)
        real, price = real_counts(problem)
        counts, proven = whole_counts(problem, real, price)
        assert proven
        assert problem.variance(counts) <= 1 + 1e-14
        best = brute_force(problem, max(18, int(counts.max()) + 3))
        assert problem.cost(counts) == pytest.approx(best, rel=1e-11)
        assert problem.cost(real) <= best * (1 + 1e-11)


def cheapest_by_table(coefficients, costs, digging, caps, budget):
    """For whole costs: the least variance at each spend, one quantity at a time."""
    best = np.inf
    for cap in caps:
        variance = np.r_[0.0, np.full(budget, np.inf)]
        for coefficient, cost in zip(coefficients, costs, strict=True):
            before, variance = variance, np.full(budget + 1, np.inf)
            for count in range(1, cap + 1):
                after = variance[cost * count :]
                np.minimum(after, before[: len(after)] + coefficient / count, out=after)
        if (variance <= 1).any():
            best = min(best, np.argmax(variance <= 1) + digging * cap)
    return best


@pytest.mark.parametrize("seed", range(3))
def test_thirty_quantities_match_an_exhaustive_table(seed):
    rng = np.random.default_rng(seed)
    coefficients, costs = rng.exponential(0.3, 30), rng.integers(3, 40, 30)
    found = wo.allocate_samples(coefficients, cost=costs, excavation_cost=7.3, variance_limit=1)
    assert found.optimal
    best = cheapest_by_table(coefficients, costs, 7.3, range(5, 36), int(found.cost))
    assert found.cost == pytest.approx(best, rel=1e-11)


def test_the_example_that_the_slides_get_wrong():
    found = wo.allocate_samples([4, 9, 10, 11], cost=1, excavation_cost=20, variance_limit=0.5)
    assert found.samples.tolist() == [68] * 4
    assert (found.cost, found.excavations, found.optimal) == (1632, 68, True)
    assert found.gap == pytest.approx(0, abs=1e-12)


def test_the_continuous_bound_matches_a_general_optimiser():
    coefficients, costs = np.array([0.001, 2, 9, 30]), np.array([3, 1, 2, 0.5])
    found = wo.allocate_samples(coefficients, cost=costs, excavation_cost=4, variance_limit=0.7)
    limits = [lambda x: 100 * (0.7 - (coefficients / x[:4]).sum()), lambda x: x[4] - x[:4]]
    peer = optimize.minimize(
        lambda x: x @ np.r_[costs, 4],
        np.full(5, 70.0),
        bounds=[(1, None)] * 5,
        constraints=[{"type": "ineq", "fun": limit} for limit in limits],
        options={"ftol": 1e-10, "maxiter": 500},
    )
    assert found.continuous_cost == pytest.approx(peer.fun, rel=1e-7)
    assert found.gap == pytest.approx(1 - peer.fun / found.cost, abs=1e-7)


@pytest.mark.parametrize("kind", ["varied", "identical"])
def test_a_hundred_thousand_quantities(kind):
    rng = np.random.default_rng(2)
    coefficients, costs = rng.lognormal(0, 1, (2, 100_000)) ** (kind == "varied")
    found = wo.allocate_samples(coefficients, cost=costs, excavation_cost=5e3, variance_limit=2345)
    assert (coefficients / found.samples).sum() <= 2345
    assert found.optimal
    assert 0 < found.gap < 1e-3


def test_a_search_cut_short_meets_the_limit_and_claims_no_proof(monkeypatch):
    coefficients, costs = np.random.default_rng(3).lognormal(0, 1, (2, 200))
    options = {"cost": costs, "excavation_cost": 10, "variance_limit": 3}
    full = wo.allocate_samples(coefficients, **options)
    monkeypatch.setattr(allocation_search, "EFFORT", 0)
    short = wo.allocate_samples(coefficients, **options)
    assert full.optimal and not short.optimal
    assert full.cost < short.cost < full.cost + costs.max()
    assert (coefficients / short.samples).sum() <= 3
    assert "not proven" in repr(short)


def test_costs_follow_names_and_names_stay_text():
    options = {"limit": 0.3, "p_failure": 0.1, "confidence": stats.norm.cdf(2)}
    found = wo.allocate_samples({"<b>": 1, "pit": 1}, cost={"pit": 1, "<b>": 4}, **options)
    assert found.samples.to_dict() == {"<b>": 150, "pit": 300}
    assert found.upper_bound == pytest.approx(0.3)
    assert "<b>" not in found._repr_html_()


def leak(mean, sd):
    return stats.norm.cdf((mean["pit"] - mean["wall"]) / np.hypot(sd["wall"], sd["pit"]))


def readings(count, mean, sd):
    return mean + sd * stats.zscore(np.arange(count), ddof=1)


PILOT = {"wall": readings(12, 8, 0.6), "pit": readings(8, 5, 0.8)}


def test_a_pilot_gives_the_analytic_coefficients_and_counts_towards_the_total():
    table = pd.DataFrame({name: pd.Series(values) for name, values in PILOT.items()})
    found = wo.allocate_samples(leak, pilot=table, cost=1, limit=0.0016)
    sd = np.array([0.6, 0.8])
    expected = stats.norm.pdf(3) ** 2 * (sd**2 + (3 * sd**2) ** 2 / 2)
    np.testing.assert_allclose(found.table["coefficient"], expected, rtol=1e-6)
    upper = stats.norm.cdf(-3) + 1.6448536 * np.sqrt(
        (expected / (found.samples.add([12, 8]))).sum()
    )
    assert found.upper_bound == pytest.approx(upper)
    assert 0.001599 < upper <= 0.0016
    enough = wo.allocate_samples(leak, pilot=PILOT, cost=1, limit=0.2, scale="probit")
    assert (enough.excavations, enough.cost, enough.gap) == (0, 0, 0)


def test_curvature_is_reported_and_the_probit_scale_holds_its_confidence():
    options = {"pilot": PILOT, "cost": 1, "excavation_cost": 10, "limit": 0.004}
    with pytest.warns(wo.ReliabilityWarning, match="probit"):
        plain = wo.allocate_samples(leak, **options)
    probit = wo.allocate_samples(leak, scale="probit", **options)
    assert not probit.warnings
    assert probit.upper_bound <= 0.004
    rng, within = np.random.default_rng(4), []
    for found in (plain, probit):
        mean, sd = {}, {}
        for name, row in found.table.iterrows():
            total = row.samples + row.pilot_count
            mean[name] = rng.normal(row.pilot_mean, row.pilot_sd / total**0.5, 200_000)
            sd[name] = row.pilot_sd * np.sqrt(rng.chisquare(total - 1, 200_000) / (total - 1))
        within.append((leak(mean, sd) <= 0.004).mean())
    print(f"Estimates within the limit: {within[0]:.3f} plain, {within[1]:.3f} probit")
    assert within[0] < 0.92
    assert within[1] == pytest.approx(0.95, abs=0.015)


def counted(mean, sd):
    wall, pit = np.random.default_rng(0).normal(mean, sd, (5000, 2)).T
    return np.mean(pit > wall)


@pytest.mark.parametrize(
    ("first", "options", "message"),
    [
        (leak, {"pilot": PILOT, "limit": 0.001}, "No amount of sampling"),
        ([1], {"limit": 0.01, "p_failure": 0.01}, "No amount of sampling"),
        ([1], {"variance_limit": 1e-12}, "No practical amount"),
        ([1], {"limit": 0.01}, "needs the estimate"),
        ([1], {"limit": 5, "p_failure": 0.01}, "write 1% as 0.01"),
        ([1, -1, np.nan], {"variance_limit": 1}, "rows 1, 2"),
        ([], {"variance_limit": 1}, "a number per quantity"),
        ([1, 2], {"variance_limit": 1, "cost": [1]}, "1 values for 2"),
        ({"a": 1}, {"variance_limit": 1, "cost": {"b": 1}}, "no value for a"),
        ([1, 2], {"variance_limit": 1, "cost": 0}, "costs nothing"),
        (leak, {"limit": 0.01}, "needs `pilot`"),
        (leak, {"pilot": {"wall": [1, "x"], "pit": [2, 2]}, "limit": 0.01}, "2 faults"),
        (counted, {"pilot": PILOT, "limit": 0.01}, "flat or rough"),
        (lambda mean, sd: mean, {"pilot": PILOT, "limit": 0.01}, "one probability"),
    ],
)
def test_what_cannot_be_answered_is_refused(first, options, message):
    with pytest.raises(wo.InputError, match=message):
        wo.allocate_samples(first, **{"cost": 1, **options})

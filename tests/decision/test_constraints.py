"""Several actions, discounting, a ceiling and a cap, against enumeration and simulation."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import wearout as wo

DEPTHS = np.array([2.0, 3.6, 4.3, 4.8, 5.5])
P_FAILURE = stats.norm.sf(6, DEPTHS)
FAILURE_COST = pd.Series([30.0, 10, 40, 6, 12])


@pytest.fixture(scope="module")
def fit():
    """Five defects, each N(depth, 1), that do not grow."""
    table = pd.DataFrame({"id": range(5), "t": 0, "d": DEPTHS})
    priors = {"rate_mean": 0, "rate_sd": 0}
    return wo.fit(
        wo.CorrosionRates(table, asset="id", time="t", depth="d", noise_sd=1, priors=priors)
    )


def decision(**options):
    costs = {"repair_cost": 1, "failure_cost": FAILURE_COST, **options}
    return wo.RepairDecision(years=10, limit=wo.MaximumDepth(6), **costs)


@pytest.mark.parametrize("ceiling", [None, 0.02, 0.1])
@pytest.mark.parametrize("cap", [None, 3, 4])
@pytest.mark.parametrize("rate", [0, 0.05])
def test_the_actions_are_the_best_allowed_combination(fit, ceiling, cap, rate):
    price, risk = np.array([0, 1, 0.3]), P_FAILURE[:, None] * [1, 0, 0.4]
    costs = price + risk * FAILURE_COST.to_numpy()[:, None] * np.exp(-rate * 5)
    each = np.arange(5)
    allowed = [
        choice
        for choice in itertools.product(range(3), repeat=5)
        if np.count_nonzero(choice) <= (cap or 5) and risk[each, choice].max() <= (ceiling or 1)
    ]
    best = min(allowed, key=lambda choice: costs[each, choice].sum())
    limits = {"max_p_failure": ceiling, "max_repairs": cap, "discount_rate": rate}
    table = wo.assess(fit, decision(alternatives={"coat": wo.Action(0.3, 0.4)}, **limits))
    assert list(table["action"]) == [("leave", "repair", "coat")[k] for k in best]
    np.testing.assert_allclose(table["expected_cost"], costs[each, best])


def test_the_ceiling_outranks_the_cap_and_says_so(fit):
    with pytest.warns(wo.ReliabilityWarning, match="takes 3 repairs"):
        table = wo.assess(fit, decision(max_p_failure=0.02, max_repairs=1))
    assert list(table["action"] == "repair") == list(P_FAILURE > 0.02)


@pytest.mark.parametrize("limits", [{"max_repairs": 1}, {"max_p_failure": 0.02}])
def test_value_under_a_constraint_matches_simulation(fit, limits):
    rng = np.random.default_rng(0)
    depth = rng.normal(DEPTHS, 1, (400_000, 5))
    believed = DEPTHS + 0.8 * (rng.normal(depth, 0.5) - DEPTHS)

    def cost(p_failure):
        benefit = p_failure * FAILURE_COST.to_numpy() - 1
        if "max_repairs" in limits:
            repair = (benefit > 0) & (benefit == benefit.max(axis=-1, keepdims=True))
        else:
            repair = (benefit > 0) | (p_failure > 0.02)
        return np.where(repair, 1, (depth > 6) * FAILURE_COST.to_numpy()).sum(axis=1)

    inspected = wo.evsi(
        fit, decision(**limits), wo.Inspection(noise_sd=0.5), seed=1, samples=20_000
    )
    perfect = wo.evpi(fit, decision(**limits), seed=1)
    after = stats.norm.sf(6, believed, np.sqrt(0.2))
    for value, known in ((inspected, after), (perfect, 1.0 * (depth > 6))):
        saving = cost(P_FAILURE) - cost(known)
        error = np.hypot(value.mcse, saving.std() / np.sqrt(len(saving)))
        assert abs(value.value - saving.mean()) < 3.5 * error


def test_putting_off_a_repair_is_not_credited_to_a_useless_inspection(fit):
    useless = wo.Inspection(noise_sd=1e4, delay=0.5)
    value = wo.evsi(fit, decision(discount_rate=0.5, failure_cost=300), useless, seed=1)
    assert value.value == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"discount_rate": 4}, "0.04"),
        ({"max_p_failure": 5}, "probability"),
        ({"repair_cost": None}, "alternatives"),
        ({"alternatives": {"leave": wo.Action(1)}}, "another name"),
        ({"alternatives": {"coat": 0.3}}, "Action"),
    ],
)
def test_bad_terms_are_refused(options, message):
    with pytest.raises(wo.InputError, match=message):
        decision(**options)


def test_a_cap_that_cannot_bind_leaves_a_delayed_inspection_as_it_is(fit):
    later = wo.Inspection(assets=[1, 2], noise_sd=0.5, delay=3)
    free, loose, tight = (
        wo.evsi(fit, decision(max_repairs=cap), later, seed=1).value for cap in (None, 5, 1)
    )
    assert free > 0
    assert loose == pytest.approx(free)
    assert tight >= 0


def test_a_column_of_a_table_is_not_matched_to_assets_by_row_number():
    with pytest.raises(wo.InputError, match="row number"):
        decision(repair_cost=pd.DataFrame({"id": [2, 1], "cost": [5, 9]})["cost"])

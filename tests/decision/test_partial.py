import dataclasses

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import wearout as wo
from wearout.models import draws as draws_module
from wearout.models.draws import Draws

LAWS = {"rate_mean": stats.norm(0.2, 0.05), "rate_sd": stats.uniform(0.02, 0.1)}


@pytest.fixture(scope="module")
def fixed_fit():
    table = pd.DataFrame({"id": list("abcd"), "t": 0, "d": [3.9, 4.2, 4.4, 4.7]})
    priors = {"rate_mean": 0.2, "rate_sd": 0.1}
    model = wo.CorrosionRates(table, asset="id", time="t", depth="d", noise_sd=0.2, priors=priors)
    return wo.fit(model, seed=1)


def with_known_posterior(fit, seed):
    """Independent draws from `LAWS`, under which partial information has a value by quadrature."""
    rng = np.random.default_rng(seed)
    drawn = {name: (("chain", "draw"), law.rvs((4, 1000), rng)) for name, law in LAWS.items()}
    return dataclasses.replace(fit, posterior=fit.posterior.assign(drawn))


def repair(**rules):
    return wo.RepairDecision(
        years=5, limit=wo.MaximumDepth(6), repair_cost=1, failure_cost=10, **rules
    )


def by_quadrature(fit, decision, name):
    (other,) = set(LAWS) - {name}
    outer, inner = ((np.arange(count) + 0.5) / count for count in (1000, 100))
    grid = {name: LAWS[name].ppf(outer).repeat(100), other: np.tile(LAWS[other].ppf(inner), 1000)}
    draws = Draws({**fit.draws.take(np.zeros(100_000, int)), **grid})
    question = decision.question(fit.model)
    stakes = decision.stakes(fit.model, question)
    known = fit.model.outlook(draws, question, np.arange(4)).reshape(1000, 100, 4, 1).mean(axis=1)

    def cost(outlook):
        actions = decision.choose(stakes, outlook)
        return np.where(actions, 1, 10 * outlook[..., 0]).sum(axis=-1).mean()

    return cost(known.mean(axis=0)) - cost(known)


RULES = [{}, {"max_repairs": 1}, {"max_p_failure": 0.05}]


@pytest.mark.parametrize("rules", RULES)
def test_a_fit_matches_quadrature(fixed_fit, rules):
    fit, decision = with_known_posterior(fixed_fit, 1), repair(**rules)
    table = wo.evppi(fit, decision)
    assert set(table.index) == set(LAWS)
    assert table["value"].is_monotonic_decreasing
    for name, row in table.iterrows():
        exact = by_quadrature(fit, decision, name)
        assert abs(row.value - exact) <= 3.5 * row.mcse + 1e-9
        assert abs(row.scored - exact) <= 3.5 * max(row.scored_mcse, row.mcse) + 1e-9
    value = wo.evppi(fit, decision, "rate_mean")
    assert value.value == table.loc["rate_mean", "value"] > 5 * value.mcse
    assert value.prior_cost == pytest.approx(wo.assess(fit, decision)["expected_cost"].sum())


@pytest.mark.slow
@pytest.mark.parametrize("rules", RULES)
def test_errors_on_a_fit_match_the_spread_over_seeds(fixed_fit, rules):
    fits = [with_known_posterior(fixed_fit, seed) for seed in range(40)]
    found = [wo.evppi(fit, repair(**rules), "rate_mean") for fit in fits]
    values, errors = np.array([(value.value, value.mcse) for value in found]).T
    exact, spread = by_quadrature(fixed_fit, repair(**rules), "rate_mean"), values.std(ddof=1)
    print(f"{rules}: {exact=:.4f}, {values.mean()=:.4f}, {spread=:.4f}, {errors.mean()=:.4f}")
    assert abs(values.mean() - exact) < 0.6 * spread
    assert errors.mean() == pytest.approx(spread, rel=0.35)


def test_blocks_of_assets_change_nothing(fixed_fit, monkeypatch):
    fit = with_known_posterior(fixed_fit, 2)
    whole = wo.evppi(fit, repair(), list(LAWS))
    monkeypatch.setattr(draws_module, "BLOCK", 1)
    parts = wo.evppi(fit, repair(), list(LAWS))
    pd.testing.assert_frame_equal(parts.by_asset, whole.by_asset)
    assert parts.mcse == pytest.approx(whole.mcse)


def test_a_fixed_parameter_is_worth_nothing(fixed_fit):
    assert wo.evppi(with_known_posterior(fixed_fit, 3), repair(), "noise_sd").value == 0
    assert wo.evppi(fixed_fit, repair(max_repairs=1), "noise_sd").value == 0
    assert wo.evppi(fixed_fit, repair()).empty


def test_all_the_shared_parameters_match_knowing_the_draw(offshore_fit, thin_wall):
    value = wo.evppi(offshore_fit, thin_wall, ["rate_mean", "rate_sd", "noise_sd"])
    model = offshore_fit.model
    outlook = model.outlook(offshore_fit.draws, thin_wall.question(model), np.arange(64))
    known = wo.evpi({"leave": 20 * outlook[..., 0], "repair": 1})
    assert value.value == pytest.approx(known.value, rel=0.02)
    assert value.scored <= known.value < wo.evpi(offshore_fit, thin_wall).value
    assert value.by_asset.index.equals(model.assets)


def test_names_elements_and_the_warnings_of_the_fit(circuits_fit, thin_wall):
    fit = circuits_fit.thin(40)
    elements = [name for name in fit.summary().index if name.startswith("group_rate_mean[")]
    with pytest.warns(wo.ReliabilityWarning):
        table = wo.evppi(fit, thin_wall, "group_rate_mean", each=True)
        value = wo.evppi(fit, thin_wall, elements[0])
    assert sorted(table.index) == sorted(elements)
    assert value.value == table.loc[elements[0], "value"]
    assert fit.check().warnings
    assert set(fit.check().warnings) <= set(value.warnings) & set(table.attrs["warnings"])


def test_plain_draws_together_and_one_by_one():
    rng = np.random.default_rng(4)
    p = xr.DataArray(
        rng.normal([1, 0], [1, 2], (4, 2500, 2)),
        dims=("chain", "draw", "part"),
        coords={"part": ["one", "two"]},
        name="p",
    )
    costs = {"wait": 0, "act": p.sel(part="two") - p.sel(part="one")}
    together, table = wo.evppi(costs, p), wo.evppi(costs, parameters=p, each=True)
    assert together.value == pytest.approx(wo.evpi(costs).value, rel=1e-6)
    assert table.index.tolist() == ["p[two]", "p[one]"]
    assert (abs(table["value"] - [0.39559, 0.08332]) < 3.5 * table["mcse"]).all()


def test_bad_calls_are_refused(fixed_fit):
    for arguments, message in [
        ((fixed_fit, repair(), "rate_men"), "Did you mean 'rate_mean'"),
        ((fixed_fit, repair(), []), "a list of them"),
        ((fixed_fit, "rate_mean"), "must be a RepairDecision"),
        ((fixed_fit.thin(2), repair()), "8 draws"),
        ((np.ones((100, 2)),), r"evppi\(costs, parameters\)"),
        ((np.ones((100, 2)), "rate_mean"), "values for each draw"),
    ]:
        with pytest.raises(wo.InputError, match=message):
            wo.evppi(*arguments)

"""What every model must do, from records to a plan. A new model needs an entry in `CASES`."""

import dataclasses
import inspect
import pickle
from typing import Any

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import wearout as wo
from wearout.models.registry import MODULES
from wearout.models.scores import COLUMNS

# The fits are short, so their checks may fail.
pytestmark = pytest.mark.filterwarnings("ignore::wearout.ReliabilityWarning")
SETTINGS = {"seed": 1, "draws": 250, "tune": 250, "chains": 2}
#: Members of `Model` whose default serves, or is at least safe, for any model.
OPTIONAL = {"restore", "spec", "tables", "records", "set_aside", "sampler_hints", "left_out"}
OPTIONAL |= {"islands", "last_seen", "reveal", "total_log_likelihood"}


@dataclasses.dataclass
class Case:
    """`make` gives the model of the records up to a year, and `later` what `update` takes after."""

    make: Any
    later: Any
    cutoff: float
    decision: Any
    survey: Any


def walls(kind, **options):
    table = wo.simulated_readings(14, seed=1)
    columns = {"asset": "weld", "time": "year", "thickness": "wall"}
    return Case(
        lambda year: kind(table[table["year"] <= year], **columns, **options),
        lambda year: {"new": table[table["year"] > year]},
        2017,
        wo.RepairDecision(years=8, limit=wo.MinimumWall(6), repair_cost=1, failure_cost=5),
        wo.Inspection(noise_sd=0.2, cost=0.01),
    )


def mains():
    rng = np.random.default_rng(1)
    pipes = pd.DataFrame({"id": range(30), "laid": rng.uniform(1960, 1995, 30)})
    log = pd.DataFrame({"id": rng.integers(20, size=25), "when": rng.uniform(2000, 2020, 25)})
    columns = {"asset": "id", "installed": "laid", "time": "when", "start": 2000}
    return Case(
        lambda year: wo.CompetingHazards.from_register(
            pipes,
            log[log["when"] <= year],
            **columns,
            end=min(year, 2020),
            recurrent=True,
            frailty=True,
        ),
        lambda year: {"new": log[log["when"] > year], "end": 2020},
        2014,
        wo.RepairDecision(years=5, repair_cost=1, failure_cost=5),
        wo.ConditionTest(sensitivity=0.9, specificity=0.9, cost=0.05),
    )


def graded():
    table = wo.simulated_ratings(40, seed=1).query("laid < 2000")
    table = table[table["pipe"].isin(table["pipe"][table["year"] < 2010])]
    grades = dict.fromkeys(("surface", "body"), (1, 2, 3, 4, 5))
    columns = {"asset": "pipe", "time": "year", "installed": "laid", "grades": grades}
    return Case(
        lambda year: wo.CompoundMarkov(table[table["year"] <= year], **columns),
        lambda year: {"new": table[table["year"] > year]},
        2010,
        wo.MaintenanceDecision(
            years=20, grade_costs={"body": [0, 0, 0, 0.1, 0.4]}, replace_cost=1.5
        ),
        wo.RatingSurvey(ratings="body", cost=0.02),
    )


CASES = {
    "CorrosionRates": lambda: walls(wo.CorrosionRates),
    "RateCurve": lambda: walls(wo.RateCurve, step=1),
    "CorrodingSystem": lambda: walls(wo.CorrodingSystem),
    "CompetingHazards": mains,
    "CompoundMarkov": graded,
}


def test_every_public_model_is_here_and_can_be_loaded():
    public = (getattr(wo, name) for name in wo.__all__)
    models = {one.__name__ for one in public if inspect.isclass(one) and issubclass(one, wo.Model)}
    assert models - {"Model"} == set(MODULES) == set(CASES)


@pytest.fixture(scope="module", params=MODULES)
def case(request):
    return CASES[request.param]()


@pytest.fixture(scope="module")
def fit(case):
    return wo.fit(case.make(np.inf), **SETTINGS)


def test_nothing_is_left_to_the_base_class(fit):
    members = {n for n, one in vars(wo.Model).items() if callable(one) or isinstance(one, property)}
    kind = type(fit.model)
    inherited = {name for name in members if getattr(kind, name) is getattr(wo.Model, name)}
    assert not {name for name in inherited if not name.startswith("_")} - OPTIONAL
    with pytest.raises(AttributeError):
        fit.model.now = 0


def test_check_and_summaries(fit):
    assert [one.name for one in fit.check().findings] == ["r_hat", "ess", "divergences", "energy"]
    assert np.isfinite(fit.summary()).all(axis=None)
    assert fit.geweke().abs().median(axis=None) < 1.5
    assert wo.prior_sensitivity(fit).index.isin(fit.summary().index).all()
    assert type(fit.model).__name__ in fit._repr_html_()
    assert type(fit.model).__name__ in fit.model._repr_html_()


def test_predictive_checks(fit):
    prior, idata = wo.prior_predictive(fit.model, draws=50, seed=1), fit.idata
    ((name, observed),) = idata["observed_data"].to_dataset().items()
    assert prior["prior_predictive"][name].shape == (1, 50, observed.size)
    means = idata["posterior_predictive"][name].mean(observed.dims)
    assert means.quantile(0.01) < observed.mean() < means.quantile(0.99)
    for source in (prior, fit):
        assert wo.plots.predictive_check(source).axes[0].get_xlabel() != name


@pytest.mark.filterwarnings("ignore:Estimated shape", "ignore::FutureWarning")
def test_loo_is_arvizs_and_is_close_to_refitting(fit):
    ours, theirs = wo.loo(fit, refits=0), az.loo(fit.idata, pointwise=True)
    sound = (theirs.pareto_k < 0.5).values
    np.testing.assert_allclose(ours.elpd_i[sound], theirs.elpd_i[sound], atol=0.05)
    folds = wo.cross_validate(fit, folds=4)
    assert np.median(np.abs(folds.elpd_i - ours.elpd_i)) < 0.3
    assert folds.p > 0


def test_forecast(fit):
    whole = fit.forecast(years=5)
    assert all(one.dims[:3] == ("chain", "draw", "asset") for one in whole.values())
    assert all(np.isfinite(one).all() for one in whole.values())
    assert list(whole["asset"].values) == list(fit.model.assets)
    some = fit.forecast(years=[1, 5], assets=fit.model.assets[[2, 0]], draws=10)
    assert (some.sizes["draw"], some.sizes["years"]) == (10, 2)
    assert list(some["asset"].values) == list(fit.model.assets[[2, 0]])


def test_an_update_is_a_fit_of_everything_and_counts_records_once(case, fit):
    later = case.later(case.cutoff)
    earlier = wo.fit(case.make(case.cutoff), **SETTINGS)
    updated = earlier.update(**later)
    pd.testing.assert_frame_equal(updated.model.records, fit.model.records)
    xr.testing.assert_allclose(updated.posterior, fit.posterior)
    assert updated.update(**later).changes.tally.added == 0

    tested = wo.backtest(fit, case.cutoff)
    assert set(COLUMNS) <= set(tested.records)
    pd.testing.assert_frame_equal(tested.records, earlier.score(**later))
    assert np.isfinite(tested.scores).all()
    assert tested.scores["coverage_90"] > 0.7


def test_save_load_and_send_to_another_process(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    for copy in (wo.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        xr.testing.assert_identical(copy.forecast(years=5), fit.forecast(years=5))


def test_simulated_records_can_be_fitted(fit):
    model = fit.model.simulated(fit.draws, np.random.default_rng(1))
    assert not model.records.equals(fit.model.records)
    assert wo.fit(model, **SETTINGS).summary().index.equals(fit.summary().index)


def test_assess_evsi_and_plan(case, fit):
    table = wo.assess(fit, case.decision)
    assert table.index.equals(fit.model.assets)
    assert table["p_failure"].between(0, 1).all()
    perfect = wo.evpi(fit, case.decision)
    value = wo.evsi(fit, case.decision, case.survey, seed=1, samples=300, method="reweight")
    assert 0 < value.value < perfect.value
    assert value.prior_cost == pytest.approx(table["expected_cost"].sum())
    some = dataclasses.replace(case.survey, assets=list(fit.model.assets[:6]))
    pair = [
        wo.evsi(fit, case.decision, some, seed=1, samples=8, draws=500, method=method).value
        for method in ("reweight", "nested")
    ]
    assert pair[0] == pytest.approx(pair[1], abs=0.1 * perfect.value)
    plan = wo.plan(fit, case.decision, case.survey, max_assets=3, seed=1)
    assert 0 < len(plan.assets) <= 3
    assert plan.net_value > 0

"""The corrosion models side by side, on the offshore readings."""

import time

import pandas as pd
import pytest

import wearout as wo

COLUMNS = {"asset": "Component", "time": "Inspection Date", "thickness": "Observation"}
COLUMNS |= {"group": "Corrosion Circuit", "dayfirst": True}
MODELS = {
    "CorrosionRates": (wo.CorrosionRates, {}),
    "Student-t": (wo.CorrosionRates, {"errors": "student_t"}),
    "lognormal": (wo.CorrosionRates, {"rate_distribution": "lognormal"}),
    "RateCurve": (wo.RateCurve, {}),
    "CorrodingSystem": (wo.CorrodingSystem, {"order": "Component"}),
}

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def fits():
    found = {}
    for name, (kind, options) in MODELS.items():
        model, began = kind(wo.offshore_readings(), **COLUMNS, **options), time.perf_counter()
        found[name] = wo.fit(model, seed=1, draws=2000)
        print(f"\n{name}: {time.perf_counter() - began:.0f} s. {found[name].check().verdict}")
    return found


def test_leaving_out_each_weld(fits):
    assert all(fit.check().ok for fit in fits.values())
    scores = {name: wo.loo(fit) for name, fit in fits.items()}
    print(wo.compare(scores).to_string())
    assert all((score.pareto_k <= score.good_k).all() for score in scores.values())


@pytest.mark.parametrize("name", ["RateCurve", "CorrodingSystem"])
def test_planning(fits, thin_wall, name):
    scan = wo.Inspection(noise_sd=0.3, cost=0.05)
    plan = wo.plan(fits[name], thin_wall, scan, setup_cost=0.5, budget=2, seed=1)
    print(f"\n{name}: {plan}")
    assert plan.cost <= 2 + 1e-9
    assert plan.value.value < wo.evpi(fits[name], thin_wall).value
    assert plan.net_value > -3 * plan.value.mcse


@pytest.mark.parametrize("cutoff", ["2003-01-01", "2003-08-01"])
def test_forecasting_later_readings(fits, cutoff):
    results = {name: wo.backtest(fit, cutoff) for name, fit in fits.items()}
    table = pd.DataFrame({name: result.scores for name, result in results.items()}).T
    table["ok"] = [result.fit.check().ok for result in results.values()]
    print(f"\nFrom {cutoff}\n{table.round(2).to_string()}")
    assert table["records"].nunique() == 1
    assert (table["coverage_90"].drop(["Student-t", "lognormal"]) > 0.5).all()
    # The manual warns that every model expected thicker walls than were then read.
    assert (table["bias"] < -1).all()

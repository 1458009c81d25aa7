"""The corrosion models side by side, on the offshore readings."""

import time

import arviz as az
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import wearout as wo

COLUMNS = {"asset": "Component", "time": "Inspection Date", "thickness": "Observation"}
COLUMNS |= {"group": "Corrosion Circuit", "dayfirst": True}
MODELS = {
    "CorrosionRates": (wo.CorrosionRates, {}),
    "RateCurve": (wo.RateCurve, {}),
    "CorrodingSystem": (wo.CorrodingSystem, {"order": "Component"}),
}

pytestmark = pytest.mark.slow


def fitted(name, readings, **settings):
    kind, options = MODELS[name]
    return wo.fit(kind(readings, **COLUMNS, **options), seed=1, **settings)


@pytest.fixture(scope="module")
def fits():
    found = {}
    for name in MODELS:
        began = time.process_time()
        found[name] = fitted(name, wo.offshore_readings(), chains=2, draws=1500, tune=400)
        print(f"\n{name}: {time.process_time() - began:.0f} CPU-seconds\n{found[name].check()}")
        print(found[name].summary().head(12).round(2))
    return found


def test_leaving_out_each_weld(fits):
    scores = {name: az.loo(fit.thin(1000).idata, pointwise=True) for name, fit in fits.items()}
    for name, score in scores.items():
        gain = (score.elpd_i - scores["CorrosionRates"].elpd_i).values
        print(
            f"{name}: elpd {score.elpd:.1f} ± {score.se:.1f}, gain {gain.sum():.1f} ± "
            f"{gain.std() * np.sqrt(gain.size):.1f}, largest k {float(score.pareto_k.max()):.2f}"
        )
        assert np.isfinite(score.elpd)
    assert all(fit.check().ok for fit in fits.values())


@pytest.mark.parametrize("name", ["RateCurve", "CorrodingSystem"])
def test_planning(fits, thin_wall, name):
    scan, began = wo.Inspection(noise_sd=0.3, cost=0.05), time.process_time()
    plan = wo.plan(fits[name], thin_wall, scan, setup_cost=0.5, budget=2, seed=1)
    print(f"\n{name}, {time.process_time() - began:.0f} CPU-seconds: {plan}")
    assert plan.cost <= 2 + 1e-9
    assert plan.value.value < wo.evpi(fits[name], thin_wall).value
    assert plan.net_value > -3 * plan.value.mcse


@pytest.mark.parametrize("cutoff", ["2003-01-01", "2003-08-01"])
def test_forecasting_later_readings(cutoff):
    readings, rng, rows = wo.offshore_readings(), np.random.default_rng(1), {}
    early = pd.to_datetime(readings["Inspection Date"], dayfirst=True) < cutoff
    later = readings[~early & readings["Component"].isin(readings["Component"][early])]
    later = wo.CorrosionRates(later, **COLUMNS).records
    dates, which = np.unique(later["time"], return_inverse=True)
    for name in MODELS:
        fit = fitted(name, readings[early], chains=2, draws=500, tune=400)
        walls = fit.forecast(dates - dates[0], start=dates[0])["thickness"].values
        walls = walls.reshape(1000, -1, len(dates))
        walls = walls[:, fit.model.assets.get_indexer(later["asset"]), which]
        miss, noise = later["thickness"].to_numpy() - walls, fit.draws["noise_sd"][:, None]
        below, read = stats.norm.cdf(miss / noise).mean(axis=0), rng.normal(miss, noise)
        rows[name] = {
            "RMSE": np.sqrt(np.mean(miss.mean(axis=0) ** 2)),
            "CRPS": np.abs(read).mean() - np.abs(read - np.roll(read, 500, axis=0)).mean() / 2,
            "log score": special.logsumexp(stats.norm.logpdf(miss, 0, noise), 0, 1e-3).mean(),
            "in 50%": np.mean(np.abs(below - 0.5) < 0.25),
            "in 90%": np.mean(np.abs(below - 0.5) < 0.45),
            "thinner": np.mean(below < 0.05),
            "diverged": fit.statistics["diverging"].sum().item(),
        }
    table = pd.DataFrame(rows).T
    print(
        f"\n{len(later)} readings from {cutoff}, given {early.sum()}\n{table.round(2).to_string()}"
    )
    assert (table["in 90%"] > 0.5).all()

"""The models as a competent PyMC user would write them, for nutpie to sample.

    python benchmarks/baselines.py OLD.csv NEW.csv OUT.nc

refits the offshore readings as such a user's script would.
"""

import sys

import arviz as az
import numpy as np
import nutpie
import pandas as pd
import pymc as pm
import pytensor.tensor as pt


def two_weibull_causes(pipes: pd.DataFrame) -> pm.Model:
    """One potential, on covariates that are centred and scaled, and log ages that are centred."""
    terms = pipes[["diameter", "length"]].to_numpy()
    scaled = (terms - terms.mean(axis=0)) / terms.std(axis=0)
    burst = np.column_stack([pipes["cause"] == name for name in ("body", "connection")])
    log_age = np.log(pipes["age"].to_numpy())
    pivot = log_age[burst.any(axis=1)].mean()
    with pm.Model() as model:
        shape = pm.LogNormal("shape", np.log(2), 1, shape=2)
        level = pm.Normal("level", -2, 10, shape=2)
        slope = pm.Normal("slope", 0, 10 * terms.std(axis=0), shape=(2, 2))
        pm.Deterministic("coefficient", slope / terms.std(axis=0))
        log_cumulative = level[:, None] + slope @ scaled.T + shape[:, None] * (log_age - pivot)
        failures = (burst.T * log_cumulative).sum() + burst.sum(axis=0) @ pt.log(shape)
        pm.Potential("records", failures - pt.exp(log_cumulative).sum())
    return model


def levels_and_rates(asset: pd.Series, year: pd.Series, wall: pd.Series) -> pm.Model:
    """A non-centred rate for each asset, and its level at the middle of its own readings."""
    number = pd.factorize(asset)[0]
    lag = (year - year.groupby(number).transform("mean")).to_numpy()
    typical = wall.groupby(number).mean().to_numpy()
    with pm.Model() as model:
        rate_mean = pm.Normal("rate_mean", 0, 1)
        rate_sd = pm.HalfNormal("rate_sd", 0.5)
        noise_sd = pm.LogNormal("noise_sd", -0.7, 1)
        rate = rate_mean + rate_sd * pm.Normal("step", shape=len(typical))
        level = typical + pm.Flat("offset", shape=len(typical))
        pm.Normal("wall", level[number] - rate[number] * lag, noise_sd, observed=wall.to_numpy())
    return model


def refit_script(old: str, new: str, out: str) -> None:
    table = pd.concat([pd.read_csv(old), pd.read_csv(new)], ignore_index=True)
    date = pd.to_datetime(table["Inspection Date"], dayfirst=True)
    year = (date - date.min()).dt.days / 365.25
    model = levels_and_rates(table["Component"], year, table["Observation"])
    trace = nutpie.sample(
        nutpie.compile_pymc_model(model), chains=4, tune=1000, seed=1, progress_bar=False
    )
    print(az.summary(trace, var_names=["rate_mean", "rate_sd", "noise_sd"]))
    trace["posterior"].to_dataset().drop_attrs().to_netcdf(out, engine="h5netcdf")


if __name__ == "__main__":
    refit_script(*sys.argv[1:])

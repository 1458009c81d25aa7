"""Effective draws a second against plain PyMC, on simulated pipes and walls.

Both sides run 4 chains of 1,000 draws after 1,000 of tuning. A side's speed is the smallest bulk
effective sample size, among the parameters that both have, over the time to sample: a median of
three seeds. For wearout that time is all of `wo.fit`. The baseline gets the better of nutpie's two
adaptations where it has few enough parameters for both.
"""

import sys
import time
from collections.abc import Callable
from functools import partial

import arviz as az
import baselines
import numpy as np
import nutpie
import pandas as pd
import xarray as xr
from harness import apart, empty_caches, timed

import wearout as wo

SHARED = {"pipes": ["shape", "coefficient"], "walls": ["rate_mean", "rate_sd", "noise_sd"]}
SEEDS = (1, 2, 3)


def ours(work: str, table: pd.DataFrame) -> Callable[[int], xr.Dataset]:
    if work == "pipes":
        model = wo.CompetingHazards(table, age="age", cause="cause", covariates="diameter + length")
    else:
        model = wo.CorrosionRates(table, asset="weld", time="year", thickness="wall")
    return lambda seed: wo.fit(model, seed=seed).posterior


def plain(work: str, table: pd.DataFrame, adaptation: str) -> Callable[[int], xr.Dataset]:
    if work == "pipes":
        model = baselines.two_weibull_causes(table)
    else:
        model = baselines.levels_and_rates(table["weld"], table["year"], table["wall"])
    compiled = nutpie.compile_pymc_model(model, var_names=SHARED[work])
    options = {"chains": 4, "tune": 1000, "adaptation": adaptation, "save_warmup": False}

    def posterior(seed: int) -> xr.Dataset:
        trace = nutpie.sample(compiled, seed=seed, progress_bar=False, **options)
        return trace["posterior"].to_dataset()

    return posterior


def measure(work: str, side: str, seeds: tuple[int, ...]) -> tuple[float, list]:
    """The wait from table to posterior; then for each seed, the time and a summary."""
    walls = work == "walls"
    table = wo.simulated_readings(5000, seed=1) if walls else wo.simulated_lifetimes(seed=1)
    wo.fit, wo.CompetingHazards, wo.CorrosionRates  # noqa: B018 (imports count for neither side)
    began = time.perf_counter()
    sample = ours(work, table) if side == "wearout" else plain(work, table, side)
    sample(0)
    wait, runs = time.perf_counter() - began, []
    for seed in seeds:
        posterior, seconds = timed(partial(sample, seed))
        runs.append((seconds, az.summary(posterior[SHARED[work]], round_to="none")))
    return wait, runs


def compare(work: str) -> None:
    speeds, summaries = {}, {}
    for side in ("wearout", "diag", "low_rank")[: 3 if work == "pipes" else 2]:
        with empty_caches():
            first, _ = apart(measure, work, side, ())
            later, runs = apart(measure, work, side, SEEDS)
        seconds = np.median([taken for taken, _ in runs])
        speeds[side] = np.median([table["ess_bulk"].min() / taken for taken, table in runs])
        summaries[side] = runs[0][1]
        print(
            f"{work}, {side}: {speeds[side]:,.0f} effective draws a second. Sampling "
            f"{seconds:.2f} s, compiling {first - seconds:.1f} s; the whole wait {first:.1f} s "
            f"with empty caches, and {later:.1f} s in a later process."
        )
    best = max(speeds.keys() - {"wearout"}, key=speeds.__getitem__)
    mean, error = (
        np.array([summaries[s][x] for s in ("wearout", best)]) for x in ("mean", "mcse_mean")
    )
    apart_by = np.abs(mean[0] - mean[1]) / np.hypot(*error)
    print(
        f"{work}: {speeds['wearout'] / speeds[best]:.1f} times the baseline. The posterior means "
        f"differ by at most {apart_by.max():.1f} Monte Carlo errors."
    )


if __name__ == "__main__":
    for name in sys.argv[1:] or SHARED:
        compare(name)

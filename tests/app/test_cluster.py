"""Work on a real Dask cluster on loopback, and on the standard library's executors."""

import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from typer.testing import CliRunner

import wearout as wo
from wearout.cli import app

pytestmark = pytest.mark.filterwarnings("ignore::wearout.ReliabilityWarning")

DECISION = wo.RepairDecision(years=8, limit=wo.MinimumWall(6), repair_cost=1, failure_cost=5)
SCAN = wo.Inspection(noise_sd=0.2, cost=0.01)
QUICK = {"seed": 1, "draws": 100, "tune": 100}
STUDY = """
[model]
type = "CorrosionRates"
readings = "walls.csv"
asset = "weld"
time = "year"
thickness = "{column}"

[fit]
seed = {seed}
"""


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        yield client


@pytest.fixture(scope="module")
def fit():
    readings = wo.simulated_readings(90, seed=1)
    return wo.fit(wo.CorrosionRates(readings, asset="weld", time="year", thickness="wall"), **QUICK)


def everything(fit, executor):
    nested = wo.evsi(fit, DECISION, SCAN, seed=1, samples=4, method="nested", executor=executor)
    policy = wo.simulate_policy(
        fit, DECISION, SCAN, wo.LookAhead(), samples=5, seed=1, executor=executor
    )
    folds = wo.cross_validate(fit, folds=3, executor=executor)
    return np.concatenate([nested.savings, policy.by_asset["cost"], folds.elpd_i])


def test_the_same_seed_gives_the_same_results_anywhere(fit, client):
    alone = everything(fit, None)
    np.testing.assert_allclose(everything(fit, client.get_executor()), alone, rtol=1e-9)
    with ThreadPoolExecutor(2) as threads:
        np.testing.assert_allclose(everything(fit, threads), alone, rtol=1e-9)
    with pytest.raises(wo.InputError, match="get_executor"):
        wo.cross_validate(fit, executor=client)


def test_killing_a_worker_loses_nothing(fit, client):
    (victim, process), *_ = client.run(os.getpid).items()
    killed_at = []

    def kill_when_busy():
        for _ in range(6000):
            if waiting := client.processing().get(victim):
                os.kill(process, signal.SIGKILL)
                return killed_at.append(len(waiting))
            time.sleep(0.01)
        return None

    killer = threading.Thread(target=kill_when_busy)
    killer.start()
    spread = wo.calibrate(fit.model, replications=24, executor=client.get_executor(), **QUICK)
    killer.join()
    assert killed_at
    assert victim not in client.scheduler_info()["workers"]
    pd.testing.assert_frame_equal(
        spread.ranks, wo.calibrate(fit.model, replications=24, **QUICK).ranks
    )


def test_many_studies_through_the_scheduler_option(client, tmp_path):
    wo.simulated_readings(20, seed=1).to_csv(tmp_path / "walls.csv", index=False)
    studies = [tmp_path / f"{name}.toml" for name in ("one", "broken", "two")]
    for seed, (path, column) in enumerate(zip(studies, ("wall", "absent", "wall"), strict=True)):
        path.write_text(STUDY.format(seed=seed, column=column))
    arguments = ["run", *map(str, studies), "--scheduler", client.scheduler.address]
    result = CliRunner().invoke(app, arguments)
    assert result.exit_code == 3
    assert "broken.toml: bad input" in result.output
    there = wo.load(tmp_path / "two-results" / "fit.nc")

    table = wo.run_studies(studies)
    assert list(table["status"]) == ["done", "bad_input", "done"]
    assert wo.load(tmp_path / "two-results" / "fit.nc").posterior.equals(there.posterior)

import os
import signal
import time
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import wearout as wo
from wearout.inference import fit as fitting
from wearout.inference.refitting import holds_records_of, locked, refit

needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
pytestmark = pytest.mark.filterwarnings("ignore:.*multi-threaded.*:DeprecationWarning")


def campaign(year):
    return pd.DataFrame({"id": [1, 2], "t": year, "wall": np.array([9, 8]) - 0.2 * year})


def model(*years):
    table, priors = pd.concat(map(campaign, years)), {"rate_mean": 0.2, "rate_sd": 0.1}
    columns = {"asset": "id", "time": "t", "thickness": "wall"}
    return wo.CorrosionRates(table.reset_index(), **columns, noise_sd=0.3, priors=priors)


def years_in(path):
    return sorted(set(wo.load(path).model.records["time"]))


@pytest.fixture
def path(tmp_path):
    wo.fit(model(0, 1), seed=1, draws=20).save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


@needs_fork
def test_two_refits_at_once_keep_both_campaigns(path, monkeypatch):
    def slow(model, settings, *, progress, real=fitting.sample):
        time.sleep(2)  # long enough for the other to load the same file, were there no lock
        return real(model, settings, progress=progress)

    def work(name, year):
        start.wait()
        refit(name, [campaign(year)], {})

    monkeypatch.setattr(fitting, "sample", slow)
    fork, link = get_context("fork"), path.with_name("link.nc")
    link.symlink_to(path)
    start = fork.Barrier(2)
    racers = [fork.Process(target=work, args=args) for args in [(path, 2), (link, 3)]]
    for racer in racers:
        racer.start()
    for racer in racers:
        racer.join(120)
    assert years_in(path) == [0, 1, 2, 3]
    assert len(wo.load(path).campaigns) == 3


@needs_fork
def test_a_killed_refit_frees_its_lock(path):
    def die():
        with locked(path):
            signal.raise_signal(signal.SIGKILL)

    child = get_context("fork").Process(target=die)
    child.start()
    child.join(120)
    assert child.exitcode == -signal.SIGKILL
    assert refit(path, [campaign(2)], {}, wait=0).status == "saved"


def test_a_failing_refit_is_kept_beside_the_good_fit(path, monkeypatch):
    def diverging(model, settings, *, progress, real=fitting.sample):
        posterior, _ = real(model, settings, progress=progress)
        dims, energy = ("chain", "draw"), np.random.default_rng(0).normal(size=(4, 20))
        return posterior, xr.Dataset({"diverging": (dims, energy > 0), "energy": (dims, energy)})

    monkeypatch.setattr(fitting, "sample", diverging)
    good = path.read_bytes()
    first, second = (refit(path, [campaign(year)], {}) for year in (2, 3))
    assert first.status == second.status == "rejected"
    assert path.read_bytes() == good
    assert (years_in(first.path), years_in(second.path)) == ([0, 1, 2], [0, 1, 3])
    # A fit that already fails has nothing to protect, and its records must not fall behind.
    assert refit(first.path, [campaign(3)], {}).status == "saved"


def test_several_campaigns_go_in_together_or_not_at_all(path):
    with pytest.raises(wo.InputError):
        refit(path, [campaign(2), campaign(3).assign(wall="thin")], {})
    assert years_in(path) == [0, 1]
    outcome = refit(path, [campaign(1), campaign(2), campaign(3)], {})
    assert (outcome.fit.changes.tally.added, outcome.fit.changes.tally.repeated) == (4, 2)
    pd.testing.assert_frame_equal(wo.load(path).model.records, model(0, 1, 2, 3).records)


def test_records_are_compared_by_content():
    assert holds_records_of(model(0, 1, 2), model(2, 0))
    assert not holds_records_of(model(0, 1, 2), model(0, 3))
    assert not holds_records_of(model(0, 1), model(0, 1, 1))

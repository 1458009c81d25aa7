import json
import os
import signal
from dataclasses import replace
from multiprocessing import get_context

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import wearout as wo
from wearout.data import atomic
from wearout.inference import storage

resource = pytest.importorskip("resource", reason="needs fork and resource limits")
pytestmark = pytest.mark.filterwarnings("ignore:.*multi-threaded.*:DeprecationWarning")


@pytest.fixture(scope="module")
def fit():
    table = pd.DataFrame({"id": ["007", "é/1"] * 2, "t": [0, 0, 5, 5], "wall": [9, 8, 8.5, 7.0]})
    priors = {"rate_mean": 0.2, "rate_sd": 0.1}
    columns = {"asset": "id", "time": "t", "thickness": "wall"}
    return wo.fit(
        wo.CorrosionRates(table, **columns, noise_sd=0.3, priors=priors), seed=1, draws=20
    )


@pytest.fixture(scope="module")
def whole(fit, tmp_path_factory):
    path = tmp_path_factory.mktemp("storage") / "fit.nc"
    fit.save(path)
    return path.read_bytes()


@pytest.fixture
def path(whole, tmp_path):
    (tmp_path / "fit.nc").write_bytes(whole)
    return tmp_path / "fit.nc"


def rewrite(path, change):
    """Edit a fit file and seal it again, so that only its content can give it away."""
    path.write_bytes(path.read_bytes()[: -len(storage.seal(b""))])
    with h5py.File(path, "r+") as root:
        change(root)
    image = path.read_bytes()
    path.write_bytes(image + storage.seal(image))


def rewrite_header(path, change):
    def edit(root):
        header = json.loads(root.attrs["header"])
        change(header)
        root.attrs["header"] = json.dumps(header)

    rewrite(path, edit)


def in_child(work):
    child = get_context("fork").Process(target=work)
    child.start()
    child.join(120)
    return child.exitcode


def test_a_fit_comes_back_the_same_and_is_plain_netcdf(fit, path):
    rewrite(path, lambda root: None)
    loaded = wo.load(path)
    pd.testing.assert_frame_equal(loaded.model.records, fit.model.records)
    xr.testing.assert_identical(loaded.forecast(5), fit.forecast(5))
    assert loaded.campaigns == fit.campaigns
    with xr.open_datatree(path, engine="h5netcdf") as tree:
        assert tree["posterior"]["rate_mean"].shape == (4, 20)


def test_any_cut_or_changed_bit_is_refused(path, whole):
    rng = np.random.default_rng(0)
    for at in [0, *rng.integers(len(whole), size=100), *range(len(whole) - 100, len(whole))]:
        changed = bytearray(whole)
        changed[at] ^= 1 << rng.integers(8)
        for content in (whole[:at], changed):
            path.write_bytes(content)
            with pytest.raises(wo.InputError, match=r"fit\.nc"):
                wo.load(path)


def test_foreign_and_newer_files_are_named_as_such(path, whole):
    path.write_text("asset,wall\n1,2\n")
    with pytest.raises(wo.InputError, match="is not a wearout fit file"):
        wo.load(path)
    xr.Dataset({"x": 1.0}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(wo.InputError, match="another program wrote"):
        wo.load(path)
    path.write_bytes(whole.replace(b"fit format 0001", b"fit format 0002"))
    with pytest.raises(wo.InputError, match=r"has format 2.*upgrade"):
        wo.load(path)


@pytest.mark.parametrize(
    "change",
    [
        lambda header: header.clear(),
        lambda header: header.update(model="os.system"),
        lambda header: header.update(spec={}),
        lambda header: header.update(context=[]),
        lambda header: header["settings"].update(draws=10**12),
        lambda header: header["settings"].update(speed=1),
        lambda header: header["campaigns"][0].update(added="many"),
        lambda header: header["campaigns"][0].update(colour="red"),
    ],
)
def test_a_header_with_bad_content_is_refused(path, change):
    rewrite_header(path, change)
    with pytest.raises(wo.InputError, match=r"fit\.nc"):
        wo.load(path)


@pytest.mark.parametrize("formula", ["open('ran', 'w')", "__import__('os').mkdir('ran')", "abs(t)"])
def test_a_formula_cannot_call_a_function_outside_the_list(path, monkeypatch, formula):
    monkeypatch.chdir(path.parent)
    rewrite_header(path, lambda header: header["spec"].update(covariates=formula))
    with pytest.raises(wo.InputError, match="formula"):
        wo.load(path)
    assert os.listdir() == ["fit.nc"]


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (lambda r: r.create_dataset("x", (10**12,), "f8", chunks=(99,)), "once unpacked"),
        (lambda r: r.create_dataset("x", (10**8,), "f8", chunks=(99,)), "once unpacked"),
        (lambda r: r.create_dataset("x", (4,), "u1", external=[("raw", 0, 4)]), "another file"),
        (lambda r: r.create_dataset("x", (4,), "f8", compression="lzf"), "plug-in"),
        (lambda r: r.update(x=h5py.ExternalLink("other.nc", "/")), "links"),
        (lambda r: r["tables"].update(x=r["tables"]), "twice"),
        (lambda r: r.pop("posterior"), "does not hold"),
    ],
)
def test_a_layout_that_reaches_out_or_would_fill_memory_is_refused(path, change, expected):
    rewrite(path, change)
    with pytest.raises(wo.InputError, match=expected):
        wo.load(path)


def test_a_kill_in_the_middle_of_a_save_leaves_the_earlier_fit(fit, path, whole, monkeypatch):
    def save():
        # The system kills a process at the very write that passes this limit.
        signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_FSIZE, (len(whole) // 2,) * 2)
        replace(fit, context={"new": 1}).save(path)

    assert in_child(save) == -signal.SIGXFSZ
    assert path.read_bytes() == whole
    (partial,) = path.parent.glob(".*.partial")
    assert partial.stat().st_size == len(whole) // 2
    monkeypatch.setattr(atomic, "ABANDONED", -1)
    fit.save(path)
    assert not partial.exists()


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_a_signal_just_before_the_rename_leaves_the_earlier_fit(fit, path, whole, stop):
    def save():
        signal.signal(signal.SIGINT, signal.default_int_handler)
        os.fsync = lambda _: signal.raise_signal(stop)
        replace(fit, context={"new": 1}).save(path)

    assert in_child(save) == (-stop if stop == signal.SIGKILL else 1)
    assert path.read_bytes() == whole
    assert len(list(path.parent.glob(".*.partial"))) == (stop == signal.SIGKILL)


def test_a_full_disk_leaves_the_earlier_fit_and_no_litter(fit, path, whole):
    def save():
        resource.setrlimit(resource.RLIMIT_FSIZE, (len(whole) // 2,) * 2)
        with pytest.raises(OSError, match=r"nothing was changed.*fit\.nc"):
            replace(fit, context={"new": 1}).save(path)

    assert in_child(save) == 0
    assert path.read_bytes() == whole
    assert os.listdir(path.parent) == ["fit.nc"]


def test_a_save_keeps_links_and_permissions(fit, path):
    path.chmod(0o640)
    link = path.with_name("link.nc")
    link.symlink_to(path)
    replace(fit, context={"new": 1}).save(link)
    assert link.is_symlink()
    assert path.stat().st_mode & 0o777 == 0o640
    assert wo.load(path).context == {"new": 1}

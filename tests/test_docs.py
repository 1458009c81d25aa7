"""The manual's links; and under the marker `docs`, its code blocks and the notebooks."""

import contextlib
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import wearout as wo
from wearout.data.example import OFFSHORE_PATH

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
ENVIRONMENT = os.environ | {
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
}


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", one).lower().replace(" ", "-") for one in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere_and_every_block_is_of_a_kind_that_is_run(page):
    assert {kind for kind, _ in blocks(page)} <= {"python", "sh", "toml"}
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        assert not anchor or anchor in anchors(path), anchor


def test_the_manual_lists_every_public_name():
    listed = set(re.findall(r"`(\w+)`", (ROOT / "docs" / "names.md").read_text()))
    assert listed == {*wo.__all__, *dir(wo.plots)}


def run(folder, *command):
    """Run a command, and then stop whatever it left running."""
    with (folder / "log").open("w+") as log:
        options = {"stdout": log, "stderr": log, "start_new_session": True}
        process = subprocess.Popen(command, cwd=folder, env=ENVIRONMENT, **options)
        try:
            code = process.wait(timeout=900)
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
        log.seek(0)
        assert code == 0, log.read()[-3000:]


@pytest.mark.docs
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: page.stem
)
def test_the_code_of_a_page_runs(page, tmp_path):
    shutil.copy(OFFSHORE_PATH, tmp_path / "readings.csv")
    study = next(code for kind, code in blocks(ROOT / "docs" / "command-line.md") if kind == "toml")
    (tmp_path / "study.toml").write_text(study)
    if python := [code for kind, code in blocks(page) if kind == "python"]:
        strict = ["import warnings, wearout", "warnings.simplefilter('error', wearout.DataWarning)"]
        (tmp_path / "page.py").write_text("\n".join([*strict, *python]))
        run(tmp_path, sys.executable, "page.py")
    for kind, code in blocks(page):
        if kind == "toml":
            (tmp_path / "study.toml").write_text(code if "[model]" in code else f"{study}\n{code}")
            run(tmp_path, "wearout", "run", "study.toml")
        elif kind == "sh":
            # `make test` cannot run within a test. It is `.ci/run` that runs these targets.
            run(tmp_path, "sh", "-ec", re.sub(r"(?m)^make ", f"make -n -C '{ROOT}' ", code))


@pytest.mark.docs
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs(path, tmp_path, monkeypatch):
    import nbclient
    import nbformat

    monkeypatch.setenv("PATH", ENVIRONMENT["PATH"])
    notebook = nbformat.read(path, as_version=4)
    kept = dict(notebook.metadata)
    nbclient.execute(notebook, cwd=tmp_path, timeout=900, record_timing=False)
    if os.environ.get("WEAROUT_KEEP_OUTPUTS"):
        notebook.metadata = kept
        nbformat.write(notebook, path)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_is_small_and_has_its_outputs(path):
    text = path.read_text()
    assert len(text) < 500_000
    assert '"image/png"' in text
    assert '"execution_count": null' not in text
    # Draws differ between processors, so it is the saved run that must be free of warnings.
    assert '"stderr"' not in text

"""Run many studies, each by itself, so that one fault does not stop the rest."""

from __future__ import annotations

import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import pandas as pd

from wearout.console import EXPECTED, Exit, explain, recorded_warnings
from wearout.data.errors import InputError
from wearout.inference.parallel import each
from wearout.running import run_study
from wearout.summaries import describe_run

_TURN = threading.Lock()


def run_studies(
    studies: Iterable[str | Path],
    *,
    keep_fit: bool = False,
    overwrite: bool = False,
    executor: Executor | None = None,
) -> pd.DataFrame:
    """`wearout run` for each study file. By study: its `status`, `summary` and `warnings`.

    The status is "done", "bad_input", "failed_check" or "system". The workers of an `executor` must
    see the files under the same paths. Running a study twice does no harm.
    """
    if isinstance(studies, str | Path):
        studies = [studies]
    rows = list(outcomes(studies, keep_fit, overwrite, executor))
    return pd.DataFrame(rows, columns=["study", "status", "summary", "warnings"]).set_index("study")


def outcomes(
    studies: Iterable[str | Path], keep_fit: bool, overwrite: bool, executor: Executor | None
) -> Iterator[dict[str, Any]]:
    if keep_fit and overwrite:
        raise InputError("Give `keep_fit` or `overwrite`, but not both.")
    jobs = ((str(path), Path(path).absolute(), keep_fit, overwrite) for path in studies)
    return each(_run, jobs, executor)


def _run(name: str, path: Path, keep_fit: bool, overwrite: bool) -> dict[str, Any]:
    # Warnings and plot styles belong to a whole process, so its threads take turns.
    with _TURN, recorded_warnings() as warnings:
        try:
            done = run_study(path, keep_fit=keep_fit, overwrite=overwrite, warnings=warnings)
            code = Exit.DONE if done.outcome.fit.check().ok else Exit.FAILED_CHECK
            summary = "\n".join(describe_run(done))
        except EXPECTED as error:
            code, summary = explain(error)
    return {"study": name, "status": code.name.lower(), "summary": summary, "warnings": warnings()}

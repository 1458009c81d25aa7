"""Clocks and fresh processes for the benchmarks. Needs Linux or macOS."""

import multiprocessing
import os
import resource
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any
from unittest.mock import patch


def timed[R](work: Callable[[], R]) -> tuple[R, float]:
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def peak_megabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def apart[R](function: Callable[..., R], *arguments: Any) -> R:
    """Call `function` in a new process, since a process's peak memory never falls."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


@contextmanager
def empty_caches() -> Iterator[None]:
    """Processes started in here begin with nothing compiled, and share what they compile."""
    with tempfile.TemporaryDirectory() as folder:
        caches = {"NUMBA_CACHE_DIR": f"{folder}/numba"}
        caches["PYTENSOR_FLAGS"] = f"base_compiledir={folder}/pytensor"
        with patch.dict(os.environ, caches):
            yield

"""Run independent pieces of work, here or on any `concurrent.futures` executor."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from typing import Any

from wearout.data.errors import InputError

#: The most jobs that are handed over at once, which bounds the memory that their inputs take.
IN_FLIGHT = 256


def each[R](
    work: Callable[..., R], jobs: Iterable[tuple[Any, ...]], executor: Executor | None
) -> Iterator[R]:
    """`work(*job)` for each job, in order.

    A job carries its own seed, so its result does not depend on where it runs, or how often.
    """
    if check_executor(executor) is None:
        yield from (work(*job) for job in jobs)
        return
    assert executor is not None
    running: deque[Future[R]] = deque()
    try:
        for job in jobs:
            running.append(executor.submit(work, *job))
            if len(running) >= IN_FLIGHT:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        for future in running:
            future.cancel()


def check_executor(executor: Any) -> Executor | None:
    if not isinstance(executor, Executor | None):
        raise InputError(
            f"`executor` must be a concurrent.futures executor, not {type(executor).__name__}. "
            "For a Dask client, give `client.get_executor()`."
        )
    return executor


@contextmanager
def cluster(address: str | None) -> Iterator[Executor | None]:
    """The executor of the Dask scheduler at `address`, or None if there is no address."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "A scheduler needs Dask. Install wearout with its `dask` extra: pip install '.[dask]'"
        ) from None
    try:
        client = Client(address, set_as_default=False)
    except ValueError as error:
        raise InputError(f"{address!r} is not the address of a scheduler: {error}") from None
    with client:
        # Dask would take two calls with the same arguments for one, but a study's files can change.
        yield client.get_executor(pure=False)

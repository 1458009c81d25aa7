"""Change a fit file safely: one writer at a time, and never a bad fit over a good one."""

from __future__ import annotations

import dataclasses
import secrets
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import pandas as pd
from filelock import FileLock, Timeout

from wearout.data.errors import DataWarning, InputError, ScaleWarning
from wearout.data.merge import Tally
from wearout.inference.changes import Assessor, Changes
from wearout.inference.fit import Fit, load
from wearout.inference.sampling import Settings
from wearout.models.base import Model

#: How many seconds a writer waits for another to finish, unless told otherwise.
WAIT = 3600.0

#: From a held fit's context: the context to keep, and the decision to report changes through.
type Decide = Callable[[Mapping[str, Any]], tuple[Mapping[str, Any], Assessor | None]]


@dataclass(frozen=True)
class Outcome:
    """A new fit, and the file that holds it.

    The `status` is "saved"; "unchanged" if nothing was new; or "rejected" if the fit failed its
    check, and was put beside the good one instead of over it.
    """

    fit: Fit
    path: Path
    status: str


@contextmanager
def locked(path: Path, wait: float = WAIT) -> Iterator[None]:
    """Be the only writer of `path`. The system frees the lock if this process dies."""
    target = path.resolve()
    lock = FileLock(target.with_name(f".{target.name}.lock"))
    try:
        lock.acquire(timeout=wait)
    except Timeout:
        raise TimeoutError(f"Another process is still changing {path} after {wait:g} s.") from None
    try:
        yield
    finally:
        lock.release()


def refit(
    path: Path,
    campaigns: Sequence[Any],
    options: Mapping[str, Any],
    *,
    decide: Decide = lambda context: (context, None),
    wait: float = WAIT,
    progress: bool = False,
    accept_scale: bool = False,
) -> Outcome:
    """Add tables of new records to the fit in `path`: all of them, or none.

    `options` are those of `Fit.update`. The outcome's `fit.changes` covers all the campaigns.
    Nobody may be watching, so records that look to be in other units are refused unless accepted.
    """
    if not path.is_file():
        raise InputError(f"{path}: there is no such file. Name the fit, such as results/fit.nc.")
    with locked(path, wait):
        old = load(path)
        context, decision = decide(old.context)
        _try_reading(old.model, campaigns, options, accept_scale)
        new, tally = old, Tally()
        for table in campaigns:
            only = decision if len(campaigns) == 1 else None
            new = new.update(table, decision=only, progress=progress, **options)
            assert new.changes is not None
            tally += new.changes.tally
        if len(campaigns) > 1:
            new = dataclasses.replace(new, changes=Changes.between(old, new, tally, decision))
        if new.posterior is old.posterior:
            return Outcome(new, path, "unchanged")
        return save_unless_worse(dataclasses.replace(new, context=context), path, old)


def save_unless_worse(fit: Fit, path: Path, held: Fit | None) -> Outcome:
    """Save `fit` over the one `held` in `path`, or beside it if only that one passes its check."""
    if fit.check().ok or held is None or not held.check().ok:
        fit.save(path)
        return Outcome(fit, path, "saved")
    stamp = f"{datetime.now(UTC):%Y%m%dT%H%M%S}-{secrets.token_hex(2)}"
    beside = path.with_name(f"{path.stem}.rejected-{stamp}{path.suffix}")
    fit.save(beside)
    return Outcome(fit, beside, "rejected")


def holds_records_of(model: Model, other: Model) -> bool:
    """Whether each of `other`'s records is among `model`'s, in the columns that they share."""
    shared = [name for name in other.records if name in model.records]
    if model.family != other.family or not shared:
        return False
    ours, theirs = (
        pd.util.hash_pandas_object(one.records[shared].round(9).astype(str), index=False)
        for one in (model, other)
    )
    return bool(theirs.value_counts().sub(ours.value_counts(), fill_value=0).le(0).all())


def _try_reading(
    model: Model, campaigns: Sequence[Any], options: Mapping[str, Any], accept_scale: bool
) -> None:
    """Find a fault in the last file before the sampling for the first."""
    sampler = {setting.name for setting in dataclasses.fields(Settings)}
    reading = {name: value for name, value in options.items() if name not in sampler}
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        warnings.simplefilter("ignore" if accept_scale else "error", ScaleWarning)
        try:
            for table in campaigns:
                model, _ = model.updated(table, **reading)
        except ScaleWarning as doubt:
            raise InputError(f"{doubt} If they are right, add --accept-scale.") from None

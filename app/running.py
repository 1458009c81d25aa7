"""Run a study: fit, save, analyse and report."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path

from wearout.analysis import Analysis, analyse
from wearout.data.errors import InputError, listing
from wearout.inference.fit import Campaign, Fit, fit, load
from wearout.inference.refitting import Outcome, holds_records_of, locked, save_unless_worse
from wearout.report.page import write_report
from wearout.study import Study, read_study, results_folder
from wearout.study_saved import context_of, saved_study

FIT = "fit.nc"


@dataclass(frozen=True)
class Run:
    """The results of a study, where its fit went, and the report and tables that were written."""

    analysis: Analysis
    outcome: Outcome
    files: Sequence[Path]


def run_study(
    path: Path,
    *,
    keep_fit: bool = False,
    overwrite: bool = False,
    progress: bool = False,
    announce: Callable[[str], None] = lambda _: None,
    warnings: Callable[[], Sequence[str]] = tuple,
    executor: Executor | None = None,
) -> Run:
    """Do all that a study file asks. The fit is saved as soon as it exists.

    `keep_fit` uses the saved fit instead of sampling. `overwrite` replaces whatever is there.
    `warnings` returns those issued so far, for the report.
    """
    if keep_fit:
        study, outcome = _kept(path)
    else:
        study = read_study(path)
        outcome = _fitted(study, overwrite, progress, announce)
    analysis = analyse(study, outcome.fit, announce, executor)
    announce("Writing the report")
    return Run(analysis, outcome, write_report(analysis, study.folder, warnings))


def check_replaceable(study: Study) -> Fit | None:
    """The fit in the study's folder, if any, provided that a new one would lose no records."""
    path = study.folder / FIT
    if not path.exists():
        return None
    try:
        held = load(path)
    except InputError as error:
        raise InputError(f"{error} To replace it, run with --overwrite.") from None
    own, sources = _campaigns_from_study(held), {source for source, _ in study.campaigns}
    others = [c.source for i, c in enumerate(held.campaigns) if i >= own or c.source not in sources]
    if others and not holds_records_of(study.model, held.model):
        raise InputError(
            f"{path} holds records that {study.path.name} lacks, from {listing(others)}. Add each "
            'file to the study as [[update]] with new = "FILE", or report on the saved fit with '
            "--keep-fit, or discard those records with --overwrite."
        )
    return held


def _fitted(
    study: Study, overwrite: bool, progress: bool, announce: Callable[[str], None]
) -> Outcome:
    if not overwrite:
        check_replaceable(study)
    study.folder.mkdir(parents=True, exist_ok=True)
    announce(f"Fitting {type(study.model).__name__} to {len(study.model.records):,} records")
    fitted = fit(study.model, progress=progress, **dataclasses.asdict(study.settings))
    received = fitted.campaigns[0].received
    campaigns = tuple(
        Campaign(source, received, tally.added, tally.repeated, tally.corrected)
        for source, tally in study.campaigns
    )
    context = context_of(study, len(campaigns))
    fitted = dataclasses.replace(fitted, campaigns=campaigns, context=context)
    with locked(study.folder / FIT):
        # Checked again, since a refit may have come in during the sampling.
        held = None if overwrite else check_replaceable(study)
        return save_unless_worse(fitted, study.folder / FIT, held)


def _kept(path: Path) -> tuple[Study, Outcome]:
    saved = results_folder(path) / FIT
    if not saved.is_file():
        raise InputError(f"There is no fit to keep at {saved}. Run without --keep-fit first.")
    with locked(saved):
        held = load(saved)
        study = read_study(path, held)
        context = {**held.context, **context_of(study, _campaigns_from_study(held))}
        sources = {campaign.source for campaign in held.campaigns}
        if saved_study(held.context).get("model") != context["study"]["model"] or not (
            all(source in sources for source, tally in study.campaigns if tally.added)
        ):
            raise InputError(
                f"{saved} was not fitted with the [model] and [[update]] that {path.name} has now. "
                "Run without --keep-fit."
            )
        if context == held.context:
            return study, Outcome(held, saved, "unchanged")
        held = dataclasses.replace(held, context=context)
        held.save(saved)
    return study, Outcome(held, saved, "saved")


def _campaigns_from_study(held: Fit) -> int:
    own = saved_study(held.context).get("campaigns")
    return own if isinstance(own, int) else 0

"""The `wearout` command. Each command imports what it needs, so that `--help` is quick."""

import json
import sys
import tomllib
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import wearout
from wearout.console import Exit, announce, command, say
from wearout.data.errors import InputError
from wearout.inference.parallel import cluster

app = typer.Typer(
    help="From inspection and failure records to what to repair, and which inspection pays.",
    epilog="Exit codes: 0 done, 1 crash, 2 wrong usage, 3 bad input, 4 the fit fails its "
    "diagnostics, 5 the system refused (disk, permission or lock), 130 interrupted.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

StudyFile = Annotated[Path, Argument(metavar="STUDY", help="The study, a TOML file.")]
Scheduler = Annotated[
    str | None,
    Option(metavar="ADDRESS", help="A Dask scheduler to share the work with."),
]
Sheet = Annotated[str | None, Option(help="The name of an Excel sheet.")]
Encoding = Annotated[str | None, Option(help="Such as cp1251.")]
Delimiter = Annotated[str | None, Option(help="The character between columns.")]
Decimal = Annotated[str | None, Option(help="The decimal mark, . or ,")]
HeaderRow = Annotated[int | None, Option(help="The row of column names, counting from 1.")]


class Kind(StrEnum):
    READINGS = "readings"
    FAILURES = "failures"
    RATINGS = "ratings"


class Conflict(StrEnum):
    ERROR = "error"
    REPLACE = "replace"
    KEEP_BOTH = "keep_both"


def _show_version(asked: bool) -> None:
    if asked:
        say(f"wearout {wearout.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, Option("--version", help="Show the version.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    pass


@app.command()
def demo(
    folder: Annotated[Path, Argument(help="Where to write it.")] = Path("wearout-demo"),
) -> None:
    """Run a study of real offshore wall readings, and leave it for you to edit."""
    with command():
        from wearout.demo import write_demo

        study, notes = write_demo(folder)
        say("\n".join([*notes, ""]))
    run([study])
    say(f"\nTo try other limits or costs, edit {study}, then: wearout run {study}")


@app.command()
def init(
    file: Annotated[Path, Argument(help="Wall readings, lifetimes, ratings or a register.")],
    events: Annotated[Path | None, Argument(help="The log of failures, for a register.")] = None,
    output: Annotated[Path, Option("--output", "-o", help="The study.")] = Path("study.toml"),
    kind: Annotated[Kind | None, Option(help="The kind of record, if misjudged.")] = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    delimiter: Delimiter = None,
    decimal: Decimal = None,
    header_row: HeaderRow = None,
) -> None:
    """Draft a study from a data file's columns, and say what was guessed."""
    with command():
        from wearout.study_draft import write_draft

        options = _given(
            sheet=sheet,
            encoding=encoding,
            delimiter=delimiter,
            decimal=decimal,
            header_row=header_row,
        )
        files = [file] if events is None else [file, events]
        say("\n".join(write_draft(files, output, kind and kind.value, options)))


@app.command()
def validate(study: StudyFile) -> None:
    """Show what a study's files were understood to hold, without sampling."""
    with command():
        from wearout.study import read_study
        from wearout.summaries import describe_study

        say("\n".join(describe_study(read_study(study))))


@app.command()
def run(
    studies: Annotated[list[Path], Argument(metavar="STUDY...", help="One or more TOML files.")],
    keep_fit: Annotated[
        bool, Option("--keep-fit", help="Use the saved fit, with its refits. Do not sample.")
    ] = False,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace the saved fit, whatever it holds.")
    ] = False,
    scheduler: Scheduler = None,
) -> None:
    """Fit, check, decide and value inspections. Write the fit, tables and a report."""
    if keep_fit and overwrite:
        raise typer.BadParameter("Give --keep-fit or --overwrite, but not both.")
    if len(studies) > 1:
        raise typer.Exit(_run_many(studies, keep_fit, overwrite, scheduler))
    with command() as warnings, cluster(scheduler) as executor:
        announce(f"Reading {studies[0]}")
        from wearout.running import run_study
        from wearout.summaries import describe_run

        done = run_study(
            studies[0],
            keep_fit=keep_fit,
            overwrite=overwrite,
            progress=sys.stderr.isatty(),
            announce=announce,
            warnings=warnings,
            executor=executor,
        )
        say("\n".join(describe_run(done)))
    if not done.outcome.fit.check().ok:
        raise typer.Exit(Exit.FAILED_CHECK)


def _run_many(studies: list[Path], keep_fit: bool, overwrite: bool, scheduler: str | None) -> Exit:
    """The highest of the studies' exit codes."""
    worst = Exit.DONE
    with command(), cluster(scheduler) as executor:
        from wearout.batch import outcomes

        for one in outcomes(studies, keep_fit, overwrite, executor):
            say(f"{one['study']}: {one['status'].replace('_', ' ')}\n{one['summary']}\n")
            for text in one["warnings"]:
                say(f"Warning: {one['study']}: {text}", err=True)
            worst = max(worst, Exit[one["status"].upper()])
    return worst


@app.command()
def calibrate(
    study: StudyFile,
    replications: Annotated[int, Option(help="How many sets of records to simulate.")] = 200,
    scheduler: Scheduler = None,
) -> None:
    """Test by simulation that the study's model is fitted rightly, on its own design."""
    with command(), cluster(scheduler) as executor:
        from wearout.study import read_study

        read = read_study(study)
        result = wearout.calibrate(
            read.model,
            replications=replications,
            seed=read.settings.seed,
            tune=read.settings.tune,
            target_accept=read.settings.target_accept,
            executor=executor,
            progress=sys.stderr.isatty(),
        )
        say(f"{result.verdict}\n{result.table.to_string(float_format='%.3g')}")
    if not result.ok:
        raise typer.Exit(Exit.FAILED_CHECK)


@app.command()
def refit(
    fit: Annotated[Path, Argument(help="The fit file, which is updated in place.")],
    new_files: Annotated[list[Path], Argument(metavar="NEW_FILE...", help="The new records.")],
    as_json: Annotated[bool, Option("--json", help="Print one JSON object.")] = False,
    on_conflict: Annotated[
        Conflict, Option(help="For a record that differs from one held for the same visit.")
    ] = Conflict.ERROR,
    settings: Annotated[
        list[str] | None,
        Option(
            "--set",
            metavar="KEY=VALUE",
            help="An option of Fit.update, such as units=in, time=Date, end=2024-12-31 or "
            "draws=4000. May be repeated.",
        ),
    ] = None,
    assets: Annotated[Path | None, Option(help="More rows for a register of assets.")] = None,
    accept_scale: Annotated[
        bool, Option("--accept-scale", help="Take records that look to be in other units.")
    ] = False,
    wait: Annotated[float, Option(min=0, help="Seconds to wait for another refit.")] = 3600,
    sheet: Sheet = None,
    encoding: Encoding = None,
    delimiter: Delimiter = None,
    decimal: Decimal = None,
    header_row: HeaderRow = None,
) -> None:
    """Add new records to a saved fit, and say what moved."""
    options = dict(map(_setting, settings or []))
    with command(as_json=as_json) as warnings:
        from wearout.inference import refitting
        from wearout.study_saved import decide
        from wearout.summaries import describe_refit, refit_record

        reading = _given(
            sheet=sheet,
            encoding=encoding,
            delimiter=delimiter,
            decimal=decimal,
            header_row=header_row,
        )
        if any(file.suffix == ".nc" for file in new_files):
            raise InputError("The fit comes first: wearout refit FIT NEW_FILE.")
        tables = [wearout.read_table(file, **reading) for file in new_files]
        more = {} if assets is None else {"assets": wearout.read_table(assets, **reading)}
        if taken := {"new", "decision", "progress", "on_conflict", "assets"} & set(options):
            raise InputError(f"--set cannot give `{taken.pop()}`. See `wearout refit --help`.")
        outcome = refitting.refit(
            fit,
            tables,
            options | more | {"on_conflict": on_conflict.value},
            decide=lambda context: decide(context, [*tables, *more.values()], options),
            wait=wait,
            accept_scale=accept_scale,
            progress=sys.stderr.isatty() and not as_json,
        )
        if as_json:
            typer.echo(json.dumps(refit_record(outcome, warnings()), indent=2, allow_nan=False))
        else:
            say("\n".join(describe_refit(outcome)))
    if not outcome.fit.check().ok:
        raise typer.Exit(Exit.FAILED_CHECK)


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _setting(text: str) -> tuple[str, Any]:
    """KEY=VALUE, where the value is written as in a study file, but text needs no quotes."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip().isidentifier():
        raise typer.BadParameter(f"--set takes KEY=VALUE, not {text!r}.")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key.strip(), value


def main() -> None:
    app(prog_name="wearout")

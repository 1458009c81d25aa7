"""The study file: TOML whose tables mirror the Python calls. See docs/command-line.md."""

from __future__ import annotations

import dataclasses
import tomllib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from wearout.data.amounts import by_asset, check_choice, check_count, check_number
from wearout.data.errors import InputError, unknown_name
from wearout.data.labels import positions
from wearout.data.merge import Tally
from wearout.decision.base import Decision
from wearout.decision.information import METHODS, covered, evsi
from wearout.inference.fit import Fit
from wearout.inference.sampling import Settings, choose_seed
from wearout.models.base import Model
from wearout.models.seam import Survey
from wearout.report.parts import family_extras
from wearout.study_inputs import Sources, as_arguments, named_files
from wearout.study_keys import Faults, as_table, as_tables, check_keys, public_type
from wearout.study_model import read_model
from wearout.study_plan import read_plan, read_sensitivity

FORMAT = 1
MAX_STUDY_BYTES = 10_000_000
#: By family of models, the `type` of a [decision] and of an [[inspection]] that name none.
DEFAULT_TYPES = {
    "corrosion": ("RepairDecision", "Inspection"),
    "hazards": ("RenewalDecision", "ConditionTest"),
    "markov": ("MaintenanceDecision", "RatingSurvey"),
}
_KEYS = (
    "format",
    "model",
    "update",
    "fit",
    "decision",
    "inspection",
    "evsi",
    "plan",
    "sensitivity",
    "output",
)


@dataclass(frozen=True, kw_only=True)
class Output:
    """Where the results go, and the words that only the study's author can supply."""

    folder: str
    title: str
    currency: str = ""
    assumptions: Sequence[str] = ()


@dataclass(frozen=True)
class Top:
    """The `top` assets `by` a column of the assessment, or by "evpi"."""

    top: int
    by: str = "evpi"


@dataclass(frozen=True)
class Proposal:
    """An inspection to be valued. With `among`, its assets are chosen once the fit is known."""

    name: str
    survey: Survey
    among: Top | None = None


@dataclass(frozen=True, eq=False)
class Study:
    """A study file with its records read and everything checked that needs no sampling.

    `document` is the file as written. `decision_table` is its [decision] as plain data, with the
    values of the columns that it names. `extras` holds the arguments of the family's analyses.
    """

    path: Path
    document: Mapping[str, Any]
    model: Model
    files: Mapping[str, str]
    campaigns: tuple[tuple[str, Tally], ...]
    settings: Settings
    decision: Decision | None
    decision_table: Mapping[str, Any] | None
    proposals: tuple[Proposal, ...]
    evsi: Mapping[str, Any]
    plan: Mapping[str, Any] | None
    sensitivity: Mapping[str, Any] | None
    extras: Mapping[str, Mapping[str, Any]]
    output: Output

    @property
    def folder(self) -> Path:
        """Where the fit, the tables and the report are written."""
        return self.path.parent / self.output.folder


def read_study(path: str | Path, held: Fit | None = None) -> Study:
    """Read a study file and its records. One InputError lists every fault that can be seen.

    `held` is a saved fit, whose assets are to be decided on in place of the study's own.
    """
    path = Path(path)
    document, faults = _parse(path), Faults(path.name)
    records = read_model(document, path.parent, faults)
    family, model, sources = records.family, records.model, records.sources
    if sources is not None and held is not None:
        model, sources = held.model, sources.remembering(held.context)
    with faults.within("[fit]"):
        options = as_table(document.get("fit", {}))
        check_keys({"seed": 0} | options, Settings)
        settings = Settings(**options | {"seed": choose_seed(options.get("seed"))})
    with faults.within("[evsi]"):
        valuing = _read_evsi(as_table(document.get("evsi", {})))
    with faults.within("[output]"):
        output = _read_output(document, path)

    decision, decision_table, extras = None, None, {}
    proposals: list[Proposal] = []
    decision_type, survey_type = DEFAULT_TYPES.get(family or "", (None, None))
    if "decision" in document:
        with faults.within("[decision]"):
            decision_table = _typed(as_table(document["decision"]), decision_type, family)
            if decision_table is not None:
                _check_decision(decision_table)
                if model is not None and sources is not None:
                    decision_table = sources.look_up(decision_table)
                    decision = _fitted_decision(decision_table, model)
    tables = []
    with faults.within(""):
        tables = as_tables("inspection", document.get("inspection", []))
        if tables and "decision" not in document:
            raise InputError(
                "An [[inspection]] is valued by what it does for a [decision]: add one."
            )
    for number, table in enumerate(tables, 1):
        with faults.within(f"[[inspection]] {number}:"):
            if typed := _typed({"name": f"Inspection {number}"} | table, survey_type, family):
                proposals += _read_inspection(typed, model, sources, decision, proposals)

    planning = varying = None
    if "plan" in document:
        with faults.within("[plan]"):
            planning = read_plan(
                as_table(document["plan"]),
                model,
                [t.get("name", f"Inspection {n}") for n, t in enumerate(tables, 1)],
            )
    if "sensitivity" in document:
        with faults.within("[sensitivity]"):
            varying = read_sensitivity(as_table(document["sensitivity"]), bool(tables))

    offered = family_extras(family) if family else {}
    for name in (key for key in document if key not in _KEYS and family):
        with faults.within(f"[{name}]" if name in offered else ""):
            if name not in offered:
                raise unknown_name("table", name, [*_KEYS, *offered])
            check_keys(as_table(document[name]), offered[name], without=["analysis"])
            if model is not None and sources is not None:
                extras[name] = as_arguments(sources.look_up(document[name]), model.assets)
    faults.raise_all()
    assert model is not None
    return Study(
        path=path,
        document=document,
        model=model,
        files=records.files,
        campaigns=tuple(records.campaigns),
        settings=settings,
        decision=decision,
        decision_table=decision_table,
        proposals=tuple(proposals),
        evsi=valuing,
        plan=planning,
        sensitivity=varying,
        extras=extras,
        output=output,
    )


def results_folder(path: Path) -> Path:
    """Where the study in `path` keeps its results, without reading its records."""
    document, faults = _parse(path), Faults(path.name)
    with faults.within("[output]"):
        output = _read_output(document, path)
    faults.raise_all()
    return path.parent / output.folder


def make_decision(arguments: Mapping[str, Any]) -> Decision:
    """The decision of a [decision] table that names its `type`, and whose columns are Series."""
    _check_decision(arguments, values=False)
    maker, options = _maker(arguments, _is_decision)
    if "limit" in options:
        make_limit, limit = _maker(_typed_limit(options["limit"]), _is_limit)
        options["limit"] = make_limit(**limit)
    return maker(**options)


def _parse(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise InputError(f"There is no study file {path}. `wearout init DATA_FILE` drafts one.")
    if path.stat().st_size > MAX_STUDY_BYTES:
        raise InputError(f"{path.name} is too large to be a study file.")
    try:
        content = path.read_bytes()
        wide = content.startswith((b"\xff\xfe", b"\xfe\xff"))
        document = tomllib.loads(content.decode("utf-16" if wide else "utf-8-sig"))
    except UnicodeDecodeError:
        raise InputError(
            f"{path.name} is not UTF-8 text. Save a study as UTF-8. To draft one from a data file, "
            "use `wearout init`."
        ) from None
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path.name} is not a TOML study file: {error}. Text needs quotes, and a Windows path "
            "single quotes. To draft a study from a data file, use `wearout init`."
        ) from None
    written = check_count("format", document.get("format", 1))
    if written > FORMAT:
        raise InputError(
            f"{path.name} has format {written}, and this release reads up to format {FORMAT}: "
            "upgrade wearout."
        )
    return document


def _read_evsi(options: dict[str, Any]) -> dict[str, Any]:
    check_keys(options, evsi, without=["fit", "decision", "inspection", "executor"])
    check_choice("method", options.get("method", "auto"), tuple(METHODS))
    check_number("mcse", options.get("mcse", 1), positive=True)
    for name, least in {"samples": 2, "draws": 2, "seed": 0}.items():
        check_count(name, options.get(name, least), minimum=least)
    return options


def _read_output(document: Mapping[str, Any], path: Path) -> Output:
    options = {"folder": f"{path.stem}-results", "title": path.stem}
    options |= as_table(document.get("output", {}))
    check_keys(options, Output)
    if not all(isinstance(line, str) for line in options.get("assumptions", [])):
        raise InputError("`assumptions` must be a list of sentences in quotes.")
    folder = (path.parent / options["folder"]).resolve()
    if any(one.is_file() for one in (folder, *folder.parents)):
        raise InputError(f"`folder` must name a folder, but {options['folder']!r} is a file.")
    if any(file.resolve().parent == folder for file in named_files(document, path.parent)):
        raise InputError("`folder` holds the study's data, which a table could overwrite.")
    return Output(**options)


def _typed(table: dict[str, Any], default: str | None, family: str | None) -> dict[str, Any] | None:
    """`table` with its type, or None if that hangs on a model whose own type is at fault."""
    return None if family is None and "type" not in table else {"type": default} | table


def _typed_limit(limit: Any) -> dict[str, Any]:
    if not isinstance(limit, Mapping):
        raise InputError("`limit` must be a table, such as {thickness = 3.0}.")
    by_key = {"pressure": "FailurePressure", "depth": "MaximumDepth"}
    return {"type": next((by_key[key] for key in by_key if key in limit), "MinimumWall"), **limit}


def _maker(
    table: Mapping[str, Any], is_wanted: Callable[[type], bool]
) -> tuple[Callable[..., Any], dict[str, Any]]:
    options = dict(table)
    return public_type(options.pop("type", None), is_wanted)[1], options


def _check_decision(table: Mapping[str, Any], *, values: bool = True) -> None:
    parts = [("", table, _is_decision)]
    if "limit" in table:
        parts.append(("`limit`: ", _typed_limit(table["limit"]), _is_limit))
    found = []
    for place, part, is_wanted in parts:
        try:
            check_keys(
                part, _maker(part, is_wanted)[0], besides=["type", *(() if values else part)]
            )
        except InputError as error:
            found += [place + line for line in str(error).splitlines()]
    if found:
        raise InputError("\n".join(found))


def _fitted_decision(table: Mapping[str, Any], model: Model) -> Decision:
    """The decision, once it has shown that it can price this model's assets."""
    decision = make_decision(as_arguments(table, model.assets))
    decision.stakes(model, decision.question(model))
    if (measure := getattr(model, "measure", None)) and hasattr(decision, "limit"):
        if decision.limit is None:
            raise InputError(
                "needs a `limit` that says what failure is, such as {thickness = 3.0}."
            )
        decision.limit.critical_size(model.assets, measure)
    return decision


def _read_inspection(
    table: dict[str, Any],
    model: Model | None,
    sources: Sources | None,
    decision: Decision | None,
    earlier: Sequence[Proposal],
) -> list[Proposal]:
    among = None
    if isinstance(table.get("assets"), Mapping):
        check_keys(table["assets"], Top)
        among = Top(**table.pop("assets"))
        check_count("top", among.top)
    maker, options = _maker(table, _is_survey)
    check_keys(table, maker, besides=["type"])
    if any(proposal.name == options["name"] for proposal in earlier):
        raise InputError(f"Another inspection is already called {options['name']!r}.")
    if model is None or sources is None:
        return []
    assets: pd.Index = model.assets
    if "assets" in options:
        assets = assets[positions(assets, options["assets"])]
        if assets.has_duplicates or assets.empty:
            raise InputError("`assets` must list at least one asset, and each only once.")
    survey = maker(**as_arguments(sources.look_up(options), assets))
    by_asset("cost", survey.cost, assets)
    covered(model, survey)
    if decision is not None and survey.wait(decision.start_year(model)) > decision.years:
        raise InputError("Its results would come after the decision's `years` are over.")
    return [Proposal(options["name"], survey, among)]


def _is_decision(kind: type) -> bool:
    return issubclass(kind, Decision)


def _is_survey(kind: type) -> bool:
    return issubclass(kind, Survey)


def _is_limit(kind: type) -> bool:
    return dataclasses.is_dataclass(kind) and hasattr(kind, "critical_size")

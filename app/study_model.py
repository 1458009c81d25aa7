"""A study's [model] and its [[update]] tables."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from wearout.data.errors import InputError
from wearout.data.merge import Tally
from wearout.models.base import Model, source_name
from wearout.study_inputs import Sources, read_file
from wearout.study_keys import Faults, as_table, as_tables, check_keys, public_type


@dataclass
class Records:
    """As much of the model as could be read: its `family` at least, unless its type is at fault.

    `files` says, by name, what each file held.
    """

    family: str | None = None
    model: Model | None = None
    sources: Sources | None = None
    campaigns: list[tuple[str, Tally]] = field(default_factory=list)
    files: dict[str, str] = field(default_factory=dict)


def read_model(document: Mapping[str, Any], folder: Path, faults: Faults) -> Records:
    """The model of the study's records. Its files are the arguments that come before the `*`."""
    records = Records()

    def read(entry: Any) -> pd.DataFrame:
        table = read_file(entry, folder)
        notes = (f"left out {note}" for note in table.attrs.get("set_aside", []))
        sheet = f", sheet {table.attrs['sheet']}" if table.attrs.get("sheet") else ""
        records.files[source_name(table) + sheet] = "; ".join([f"{len(table):,} rows", *notes])
        return table

    with faults.within("[model]"):
        options = as_table(document.get("model", {}))
        kind, maker = public_type(options.get("type"), _is_model)
        records.family, parameters = (
            getattr(kind, "family", None),
            inspect.signature(maker).parameters,
        )
        files = [name for name, one in parameters.items() if one.kind is one.POSITIONAL_OR_KEYWORD]
        tables = {}
        for name in (name for name in files if name in options):
            with faults.within(f"[model] `{name}`:"):
                tables[name] = read(options[name])
        check_keys(options, maker, besides=["type", *files])
        del options["type"]
        if all(name in tables for name in files if name in options):
            records.model = maker(**options | tables)
    if records.model is None:
        return records

    first = tables[files[0]]
    records.campaigns.append((source_name(tables[files[-1]]), Tally(len(records.model.records))))
    by_asset = [(first, asset_column(options), options.get("decimal"))]
    with faults.within("[[update]]"):
        for update in as_tables("update", document.get("update", [])):
            if "new" not in update:
                raise InputError("needs `new`, the file of later records.")
            more = {name: read(update[name]) for name in update if name in files}
            new, written = read(update.pop("new")), options | update
            records.model, tally = records.model.updated(new, **update | more)
            records.campaigns.append((source_name(new), tally))
            if asset := asset_column(written):
                by_asset.append((more.get(files[0], new), asset, written.get("decimal")))
    records.sources = Sources(folder, tuple(by_asset))
    return records


def asset_column(model_table: Mapping[str, Any]) -> str | None:
    """The column of labels in a [model]'s first file."""
    asset = model_table.get("asset")
    return asset[0] if isinstance(asset, list) else asset


def _is_model(kind: type) -> bool:
    return issubclass(kind, Model) and kind is not Model

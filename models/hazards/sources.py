"""The two ways in, as the specification and tables of a model: lifetimes, or a register and log."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from wearout.data import lifetimes, register
from wearout.data.amounts import check_choice
from wearout.data.columns import Columns
from wearout.data.dates import day_number
from wearout.data.errors import DataWarning, InputError, listing, unknown_name
from wearout.data.labels import canonical, respell
from wearout.data.lifetime_terms import Causes, Traits, as_labels, as_text
from wearout.data.lifetimes import LifetimeColumns
from wearout.data.merge import CONFLICT_RULES, Tally, merge_records, warn_of_other_units
from wearout.data.register import RegisterColumns, Window
from wearout.data.replacements import match_lives

type Spec = dict[str, Any]
type Tables = dict[str, pd.DataFrame]


def common_spec(given: Mapping[str, Any]) -> Spec:
    """The choices that both ways in have, checked, from the arguments of either."""
    covariates = given["covariates"]
    if isinstance(covariates, Mapping):
        covariates = {canonical(cause) or "": formula for cause, formula in covariates.items()}
    formulas = covariates.values() if isinstance(covariates, Mapping) else [covariates]
    texts = {"covariates": formulas, "group": [given["group"]], "offset": [given["offset"]]}
    for name, values in texts.items():
        if not all(isinstance(value, str | None) for value in values):
            raise InputError(f"`{name}` must be text that names columns, not {given[name]!r}.")
    if not isinstance(given["frailty"], bool):
        raise InputError(f"`frailty` must be True or False, not {given['frailty']!r}.")
    causes = Causes.check(*(given.get(k) for k in ("causes", "censored", "unknown", "recurrent")))
    return {
        "cause_labels": dataclasses.asdict(causes),
        "covariates": covariates,
        "group": given["group"],
        "offset": given["offset"],
        "reading": {"dayfirst": given["dayfirst"], "decimal": given["decimal"]},
    }


def traits_of(spec: Spec) -> Traits:
    covariates = spec["covariates"]
    formulas = covariates.values() if isinstance(covariates, Mapping) else [covariates]
    distinct = [formula for formula in dict.fromkeys(formulas) if formula]
    return Traits(distinct, spec["group"], spec["offset"], spec["columns"].get("installed"))


def from_lifetimes(table: Any, names: LifetimeColumns, spec: Spec) -> tuple[Spec, Tables]:
    spec = spec | {"columns": dataclasses.asdict(names)}
    columns = Columns(table, **spec["reading"])
    records = lifetimes.read_lifetimes(columns, names, _causes(spec), traits_of(spec))
    spec |= {"source": columns.source, "batches": [lifetimes.digest(records)]}
    return spec, {"records": lifetimes.tidy(records)}


def from_register(
    assets: Any, events: Any, names: RegisterColumns, start: Any, end: Any, rules: Any, spec: Spec
) -> tuple[Spec, Tables]:
    spec = spec | {"columns": dataclasses.asdict(names), "rules": register.check_rules(rules)}
    asset_columns, event_columns = (Columns(table, **spec["reading"]) for table in (assets, events))
    listed = register.read_register(asset_columns, names, traits_of(spec))
    log = register.read_log(event_columns, names, _causes(spec))
    asset_columns.raise_faults(event_columns)
    spec["source"] = f"{asset_columns.source}, {event_columns.source}"
    spec, tables = windowed(
        spec, listed, log, Window.read(start, end, log, spec["reading"]["dayfirst"])
    )
    _warn_of_losses(spec, tables)
    return spec, tables


def windowed(
    spec: Spec, listed: pd.DataFrame, log: pd.DataFrame, window: Window
) -> tuple[Spec, Tables]:
    # A window that is cut short keeps the labels of the whole, so that the two can be compared.
    present = max(window.end, spec.get("window", {}).get("end", window.end))
    tables = register.apply_window(
        listed, log, window, _causes(spec), traits_of(spec), spec["rules"], present
    )
    return spec | {"window": dataclasses.asdict(window)}, tables | {"register": listed, "log": log}


def more_lifetimes(
    spec: Spec, tables: Tables, new: Any, on_conflict: str, options: Mapping[str, Any]
) -> tuple[Spec, Tables, Tally]:
    names, reading, causes = _overridden(spec, options, ())
    if (names["asset"] is None) != (spec["columns"]["asset"] is None):
        raise InputError("The earlier and the new records must both name `asset`, or neither.")
    check_choice("on_conflict", on_conflict, CONFLICT_RULES)
    if on_conflict == "replace" and not names["asset"]:
        raise InputError(
            "Without `asset`, nothing says which record a row corrects. Correct the first table "
            "and fit it afresh."
        )
    columns, old, traits = Columns(new, **reading), tables["records"], traits_of(spec)
    sent = lifetimes.read_lifetimes(columns, LifetimeColumns(**names), causes, traits, old)
    warn_of_other_units(old, sent, traits.quantities, columns.source)
    lifetimes.warn_of_other_ages(old, sent, names["units"], columns.source)
    if names["asset"]:
        records, tally = lifetimes.join_by_asset(
            old, sent, causes, traits, on_conflict, columns.source
        )
    else:
        records, tally = lifetimes.join_unlabelled(old, sent, spec["batches"])
    batches = [*spec["batches"], lifetimes.digest(sent)]
    return spec | {"batches": batches}, {"records": records}, tally


def more_events(
    spec: Spec, tables: Tables, new: Any, on_conflict: str, options: Mapping[str, Any]
) -> tuple[Spec, Tables, Tally]:
    """`new` is more of the log. `options` may bring more `assets`, and a later `end`."""
    if "log" not in tables:
        raise InputError("These records are simulated, and have no log to add to.")
    given, reading, causes = _overridden(spec, options, ("assets", "end"))
    given["asset"] = register.asset_columns(given["asset"])
    given |= {key: register.check_filter(key, given[key]) for key in ("keep_assets", "keep_events")}
    names, traits = RegisterColumns(**given), traits_of(spec)
    listed, log, window = tables["register"], tables["log"], Window(**spec["window"])

    columns = Columns(new, **reading)
    sent = register.read_log(columns, names, causes)
    columns.raise_faults()
    for name in ("asset", "cause"):
        sent[name] = respell(sent[name], log[name].dropna().unique())
    log, tally = _merge(log, as_text(sent), ["asset", "time"], ["cause", "excluded"], on_conflict)
    if options.get("assets") is not None:
        columns = Columns(options["assets"], **reading)
        rows = register.read_register(columns, names, traits, listed)
        columns.raise_faults()
        warn_of_other_units(
            listed[~listed["excluded"]], rows[~rows["excluded"]], traits.quantities, columns.source
        )
        listed, asset_tally = _more_assets(
            tables, window, rows, columns, names, traits, on_conflict
        )
        tally += asset_tally

    if options.get("end") is not None:
        window = Window.read(window.start, options["end"], log, reading["dayfirst"])
        if window.end < spec["window"]["end"]:
            raise InputError(f"`end` is {options['end']}, before the end of the records held.")
    else:
        fresh = log.merge(
            tables["log"][["asset", "time"]].drop_duplicates(), how="left", indicator=True
        )
        late = fresh[
            (fresh["_merge"] == "left_only") & (log["time"] >= window.closes) & ~log["excluded"]
        ]
        if len(late):
            raise InputError(
                f"{late['source'].iloc[0]}, rows {listing(late['row'])}: these events come after "
                f"the window, which ends at {window.end:g}. Give `end`, the date up to which the "
                "log is now complete: the years without a failure are evidence too."
            )
    spec, updated = windowed(spec, listed, log, window)
    fresh_rows = (~_row_marks(updated["records"]).isin(_row_marks(tables["records"]))).sum()
    added = max(tally.added, int(fresh_rows) - tally.corrected)
    return spec, updated, dataclasses.replace(tally, added=added)


def _more_assets(
    tables: Tables,
    window: Window,
    rows: pd.DataFrame,
    columns: Columns,
    names: RegisterColumns,
    traits: Traits,
    on_conflict: str,
) -> tuple[pd.DataFrame, Tally]:
    """The register with `rows`, each a new asset, a replacement, or news of a life held."""
    listed, fatal = tables["register"], tables["records"].query("terminal").set_index("asset")
    match = match_lives(listed, rows, fatal["installed"] + fatal["age"], window.end)
    columns.fault(
        match["in_doubt"].to_numpy() & (on_conflict == "error"),
        names.installed,
        "differs from the date held, and is before the end of the records held",
        'Use on_conflict="replace" if it is a correction, or "keep_both" if it is a replacement.',
    )
    columns.raise_faults()
    renews = match["in_doubt"] & (on_conflict == "keep_both")
    rows = rows.assign(life=match["life"].mask(renews, day_number(rows["installed"])))
    listed, key = listed.assign(life=day_number(listed["installed"])), ["asset", "life"]
    # News of a retirement corrects nothing.
    news = rows.dropna(subset=["asset", "retired"]).drop_duplicates(key)[[*key, "retired"]]
    listed["retired"] = listed["retired"].fillna(listed[key].merge(news, "left", key)["retired"])
    values = ["installed", "retired", "excluded", *traits.names]
    rule = "replace" if on_conflict == "replace" else "error"
    listed, tally = _merge(listed, rows, key, values, rule)
    return listed.drop(columns="life"), tally


def _row_marks(records: pd.DataFrame) -> pd.Series:
    return pd.util.hash_pandas_object(records, index=False)


def _merge(
    old: pd.DataFrame, new: pd.DataFrame, key: list[str], values: list[str], on_conflict: str
) -> tuple[pd.DataFrame, Tally]:
    source = new["source"].iloc[0] if len(new) else "the new records"
    new = new.set_axis(new["row"].to_numpy())
    merged, tally = merge_records(
        old, new, key=key, values=values, on_conflict=on_conflict, source=source
    )
    return as_text(merged), tally


def _causes(spec: Spec) -> Causes:
    return Causes(**spec["cause_labels"])


def _overridden(
    spec: Spec, options: Mapping[str, Any], others: tuple[str, ...]
) -> tuple[dict[str, Any], dict[str, Any], Causes]:
    """The columns, the reading options and the labels of causes, for a later table."""
    known = [*spec["columns"], *spec["reading"], "censored", "unknown", *others]
    for name in options:
        if name not in known:
            raise unknown_name("option", name, known)
    columns, reading = (
        {name: options.get(name, value) for name, value in spec[part].items()}
        for part in ("columns", "reading")
    )
    labels = {
        name: as_labels(name, options[name]) for name in ("censored", "unknown") if name in options
    }
    return columns, reading, Causes(**(spec["cause_labels"] | labels))


def _warn_of_losses(spec: Spec, tables: Tables) -> None:
    """Warn where so many events are set aside that an argument is probably wrong."""
    aside = tables["set_aside"]
    counts = aside[aside["table"] == "events"]["reason"].value_counts()
    used, message = int(np.sum(tables["records"]["failed"])), None
    if counts.get("no_asset", 0) > used:
        message = (
            f"{counts['no_asset']:,} events name an asset that is not in the register, and only "
            f"{used:,} are used. Check that the `asset` columns hold the same labels."
        )
    elif counts.get("after_end_of_life", 0) > 0.05 * used and not spec["cause_labels"]["recurrent"]:
        message = (
            f"{counts['after_end_of_life']:,} events follow an asset's first failure or its "
            "retirement, and are set aside. If failures are repaired, use `recurrent=True`."
        )
    if message:
        warnings.warn(message, DataWarning, stacklevel=4)

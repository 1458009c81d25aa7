"""Read a table of lifetimes into tidy records (see `lifetime_terms`)."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from wearout.data.amounts import check_choice
from wearout.data.columns import Columns
from wearout.data.errors import InputError, ScaleWarning, listing, warn
from wearout.data.labels import canonical, label_index, respell
from wearout.data.lifetime_terms import HISTORY, Causes, Traits, among, as_text, in_order, objects
from wearout.data.merge import OTHER_SCALE, Tally, merge_records, scale_ratio
from wearout.data.units import PER_YEAR

#: Words that are hardly the name of a cause, and so must be declared as one thing or the other.
NO_FAILURE = (
    *("no", "none", "nein", "non", "falsch", "faux"),
    *("censored", "suspended", "suspension", "running", "in service", "survived"),
)
CENSORING = {
    "exact": ("exact", "none", "failure", "failed"),
    "right": ("right", "censored"),
    "left": ("left",),
    "interval": ("interval",),
}


@dataclass(frozen=True)
class LifetimeColumns:
    """Where a table of lifetimes keeps each thing, and the units of its ages."""

    age: str
    cause: str | None = None
    entry: str | None = None
    upper: str | None = None
    censoring: str | None = None
    asset: str | None = None
    count: str | None = None
    units: str = "years"

    def __post_init__(self) -> None:
        check_choice("units", self.units, tuple(PER_YEAR))


def read_lifetimes(
    columns: Columns,
    names: LifetimeColumns,
    causes: Causes,
    traits: Traits,
    like: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """Tidy records in the table's order, indexed by its row numbers, and spelled as in `like`."""
    if not len(columns):
        raise InputError(f"{columns.source} has no rows.")
    records = _history(columns, names, causes)
    described = traits.read(columns, like)
    traits.require(columns, described)
    columns.raise_faults()
    records = pd.concat([records, described], axis=1)
    if like is not None:
        for name in ("asset", "cause"):
            records[name] = respell(records[name], like[name].dropna().unique())
    records = _with_terminal(records, causes)
    for mask, cause, remedy in _contradictions(records, traits):
        columns.fault(mask, names.asset, cause, remedy)
    columns.raise_faults()
    return as_text(records).set_axis(columns.rows)


def tidy(records: pd.DataFrame) -> pd.DataFrame:
    """The records in order, each with the age at which its asset first came under watch."""
    return in_order(records.assign(entry=records.groupby("asset")["entry"].transform("min")))


def join_by_asset(
    old: pd.DataFrame,
    new: pd.DataFrame,
    causes: Causes,
    traits: Traits,
    on_conflict: str,
    source: str,
) -> tuple[pd.DataFrame, Tally]:
    """Old and new records of labelled assets. Later rows carry an asset's history on."""
    first = old.groupby("asset")["age"].min()

    def marked(records: pd.DataFrame) -> pd.DataFrame:
        # Only an asset's first row tells of its entry: a later one may begin where the last ended.
        opens = (records["age"] - records["asset"].map(first)).abs() < 1e-9
        return records.assign(opened=records.groupby("asset")["entry"].transform("min")[opens])

    sent, withdrawn = marked(new), np.zeros(len(old), dtype=bool)
    if on_conflict == "replace":
        withdrawn = _overruled(old, new)
    merged, tally = merge_records(
        marked(old)[~withdrawn],
        sent,
        key=["asset", "age"],
        values=["opened", "upper", "failed", "cause", "count", *traits.names],
        on_conflict=on_conflict,
        source=source,
    )
    if on_conflict == "replace":
        latest = sent.groupby("asset").first().assign(entry=lambda rows: rows["opened"])
        for name in ("entry", "count", *traits.names):
            merged[name] = merged["asset"].map(latest[name]).fillna(merged[name])
        moved = old["asset"][withdrawn].nunique()
        tally = Tally(max(tally.added - moved, 0), tally.repeated, tally.corrected + moved)
    merged = merged[old.columns].astype(old.dtypes)
    merged = _with_terminal(merged, causes)
    faults = [
        f"{source}, asset {listing(merged['asset'][mask].unique())}: with the records already "
        f"held, {cause}. {remedy} If the new rows are corrections, use on_conflict='replace'."
        for mask, cause, remedy in _contradictions(merged, traits)
        if mask.any()
    ]
    if faults:
        raise InputError("\n".join(faults))
    return tidy(merged), tally


def _overruled(old: pd.DataFrame, new: pd.DataFrame) -> np.ndarray:
    """The old rows that cannot stand if `new` is right about when each asset's life ended."""
    end = old["asset"].map(new[new["terminal"]].groupby("asset")["age"].min())
    reach = old["asset"].map(new["upper"].fillna(new["age"]).groupby(new["asset"]).max())
    outlived = old["terminal"] & (reach > old["upper"].fillna(old["age"]) + 1e-9)
    resent = pd.MultiIndex.from_frame(old[["asset", "age"]].round(9)).isin(
        pd.MultiIndex.from_frame(new[["asset", "age"]].round(9))
    )
    return ((old["age"] > end) | outlived | (old["terminal"] & end.notna())).to_numpy() & ~resent


def warn_of_other_ages(old: pd.DataFrame, new: pd.DataFrame, units: str, source: str) -> None:
    """Warn if the `new` ages, read as `units`, are out of scale with the `old`."""
    ratio = scale_ratio(*(table["upper"].fillna(table["age"]) for table in (old, new)))
    # No unit is longer than a year, so small numbers of years are just young assets.
    if ratio > 2 * OTHER_SCALE or (ratio < 1 / (2 * OTHER_SCALE) and units != "years"):
        warn(
            f"The ages in {source}, read as {units}, are typically {ratio:.3g} times the earlier "
            "ones. If they are in other units, say so with `units=`.",
            ScaleWarning,
        )


def join_unlabelled(
    old: pd.DataFrame, new: pd.DataFrame, batches: Sequence[str]
) -> tuple[pd.DataFrame, Tally]:
    """Old and new records of assets without labels. `batches` are the digests of those held.

    Two assets can have equal rows, so rows are repeats only if the table has been sent before, or
    holds every earlier row.
    """
    if digest(new) in batches:
        return old, Tally(repeated=len(new))
    held, sent = _fingerprints(old), _fingerprints(new)
    repeated = sent.isin(held) if held.isin(sent).all() else np.zeros(len(new), dtype=bool)
    fresh = new[~repeated]
    if fresh["asset"].isin(old["asset"]).any():
        known = label_index(old["asset"])
        first = known.max() + 1 if known.dtype.kind == "i" else len(known)
        fresh = fresh.assign(asset=[str(first + i) for i in range(len(fresh))])
    return tidy(pd.concat([old, fresh])), Tally(len(fresh), int(repeated.sum()))


def digest(records: pd.DataFrame) -> str:
    """A mark of the rows that does not depend on their order or labels."""
    return hashlib.sha256(np.sort(_fingerprints(records).get_level_values(0)).tobytes()).hexdigest()


def _fingerprints(records: pd.DataFrame) -> pd.MultiIndex:
    rows = pd.util.hash_pandas_object(records.drop(columns="asset").round(9), index=False)
    return pd.MultiIndex.from_arrays([rows, rows.groupby(rows.to_numpy()).cumcount()])


def _history(columns: Columns, names: LifetimeColumns, causes: Causes) -> pd.DataFrame:
    def optional(column: str | None, default: float) -> np.ndarray:
        if column is None:
            return np.full(len(columns), default)
        values = columns.ages(column, units=names.units, required=False)
        return np.where(np.isnan(values), default, values)

    age = columns.ages(names.age, units=names.units, required=names.upper is None)
    entry, upper = optional(names.entry, 0.0), optional(names.upper, np.nan)
    upper[np.isinf(upper)] = np.nan
    count = columns.numbers(names.count, positive=True) if names.count else np.ones(len(columns))
    columns.fault(count % 1 > 0, names.count, "is not a whole number", "Give a count of assets.")

    cause = np.full(len(columns), None, dtype=object)
    failed = ~np.isnan(upper) if names.upper else np.ones(len(columns), dtype=bool)
    if names.cause:
        cause, blank, in_service = causes.read(columns, names.cause)
        failed = ~blank & ~in_service
        columns.fault(
            among(cause, NO_FAILURE if causes.declared is None else ()),
            names.cause,
            "would count as a cause of failure",
            "List it in `censored` if it means still in service, or else in `causes`.",
        )
    left = np.isnan(age)
    if names.censoring:
        kind = _censoring(columns, names.censoring)
        if names.cause:
            clash = np.where(kind["right"], failed, in_service)
            columns.fault(clash, names.censoring, "contradicts the cause", "Correct one of them.")
        failed, left = ~kind["right"], left | kind["left"]
        upper = np.where(kind["left"] & np.isnan(upper), age, upper)
        lacks = kind["interval"] & ~(upper > age) & ~left
        cause_text = "says interval, but there is no upper age above the lower"
        columns.fault(lacks, names.censoring, cause_text, "Name that column with `upper`.")
        clash = kind["exact"] & (upper > age)
        columns.fault(clash, names.censoring, "says exact, but the ages differ", "Correct one.")
    if names.upper:
        blank_age = left & (np.isnan(upper) | ~failed)
        columns.fault(blank_age, names.age, "is blank", "Fill it in.")
        columns.fault(failed & (upper < age), names.upper, "is below the age", "Correct it.")
    age = np.where(left, entry, age)
    early = np.where(left, upper <= entry, age < entry)
    columns.fault(early, names.age, "is before the entry age", "Both count from installation.")
    upper = np.where(failed & (upper > age), upper, np.nan)

    # No Weibull fails at exactly zero. Such an age is a rounded one.
    step = 1.0 if (np.nan_to_num(age) % 1 == 0).all() else min(1.0, age[age > 0].min(initial=1.0))
    newborn = failed & (age == 0) & np.isnan(upper)
    asset = _assets(columns, names.asset)
    if newborn.any():
        age = np.where((age == 0) & np.isnan(upper) & among(asset, asset[newborn]), step / 2, age)

    entry, age, upper = (ages / PER_YEAR[names.units] for ages in (entry, age, upper))
    values = (asset, entry, age, upper, failed, cause, failed, np.nan_to_num(count).astype(int))
    return pd.DataFrame(dict(zip(HISTORY, values, strict=True)))


def _assets(columns: Columns, column: str | None) -> np.ndarray:
    if column:
        return columns.labels(column)
    rows = pd.Index(columns.rows)
    labels = [canonical(row) for row in rows] if rows.dtype.kind != "i" else rows.astype(str)
    usable = len({label.casefold() for label in labels if label}) == len(rows)
    return np.array(labels if usable else pd.RangeIndex(len(rows)).astype(str), dtype=object)


def _censoring(columns: Columns, column: str) -> dict[str, np.ndarray]:
    labels = columns.labels(column)
    kinds = {kind: among(labels, words) for kind, words in CENSORING.items()}
    other = ~np.any(list(kinds.values()), axis=0) & ~pd.isna(labels)
    columns.fault(other, column, "is not a kind of censoring", f"Use {', '.join(CENSORING)}.")
    return kinds


def _with_terminal(records: pd.DataFrame, causes: Causes) -> pd.DataFrame:
    reach = records["upper"].fillna(records["age"])
    by_asset = records["asset"]
    seen_later = reach.where(~records["failed"]).groupby(by_asset).transform("max") >= reach
    last = (reach == reach.groupby(by_asset).transform("max")) & ~seen_later
    ends = causes.ends_life(objects(records["cause"]), last.to_numpy())
    return records.assign(terminal=records["failed"] & ends)


def _contradictions(records: pd.DataFrame, traits: Traits) -> Iterator[tuple[np.ndarray, str, str]]:
    """Rows that do not fit with others of the same asset: a mask, the cause and the remedy."""
    asset = pd.factorize(records["asset"])[0]
    if asset.max() + 1 == len(records):
        return
    reach = records["upper"].fillna(records["age"])
    terminal, vague = records["terminal"], records["upper"].notna()
    end = reach.where(terminal).groupby(asset).transform("min")
    vague_end = (terminal & vague).groupby(asset).transform("any")
    second = terminal & (terminal.groupby(asset).cumsum() > 1)
    yield (
        ((reach > end) | second | (vague_end & ~terminal & (reach == end))).to_numpy(),
        "the asset has a record after its terminal failure",
        "List the cause in `recurrent` if it is repaired, or give the replacement a new label.",
    )
    spells = pd.DataFrame({"asset": asset, "entry": records["entry"], "reach": reach})
    spells = spells.sort_values(["entry", "reach"])
    covered = spells.groupby("asset")["reach"].cummax().groupby(spells["asset"]).shift()
    yield (
        (spells["entry"] > covered + 1e-9).sort_index().to_numpy(),
        "the asset was out of watch between two of its rows",
        "Give the later spell a label of its own.",
    )
    for name in ("count", *traits.names):
        yield (
            (records[name].groupby(asset).transform("nunique") > 1).to_numpy(),
            f"{name!r} differs between the rows of one asset",
            "Give each asset one value.",
        )

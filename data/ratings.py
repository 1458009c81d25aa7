"""Records of graded inspections, and of the work that renewed what was graded."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from wearout.data.columns import Columns
from wearout.data.errors import DataWarning, InputError, ScaleWarning, listing, warn
from wearout.data.formula import Design, formula_columns, usable_rows
from wearout.data.labels import label_index, respell
from wearout.data.merge import OTHER_SCALE, Tally, merge_records, scale_ratio, warn_of_other_units
from wearout.data.ratings_scale import Scale, cut_grades, ranks

__all__ = ["Ratings", "conformed", "cut_grades", "join_ratings", "read_ratings"]

#: No records span more years than this, unless they mix ages with dates.
MAX_AGE = 500
#: Times closer than this, in years, are the same.
MOMENT = 1e-6
#: The start of the names of the covariates' columns in the table of assets.
COVARIATE = "covariate "


@dataclass(frozen=True)
class Ratings:
    """Tidy tables, each with the `row` of `source` that it came from, if that was just read.

    `records` has one row for each rating taken or renewed: `asset`, `time`, `rating`, `event`
    ("rated", "lined" or "replaced"), `grade`, its `rank` from 0 for the best, and the number of the
    `technique` that took it. `assets` has `asset`, `installed`, any `group`, and the covariates.
    """

    records: pd.DataFrame
    assets: pd.DataFrame
    set_aside: pd.DataFrame
    source: str
    dated: bool = False

    @classmethod
    def held(cls, tables: Mapping[str, pd.DataFrame]) -> Ratings:
        """The ratings whose `tables` these are."""
        records, assets = (
            tables[name].assign(asset=tables[name]["asset"].map(str).astype(object), row=None)
            for name in ("records", "assets")
        )
        return cls(records, assets, tables["set_aside"], "the fit")

    def settled(self, formula: str | None) -> Ratings:
        """The same in a fixed order, once it is checked that each asset is fully described."""
        assets, records = self.assets, self.records
        assets = assets[assets["installed"].notna() | assets["asset"].isin(records["asset"])]
        if assets.empty:
            raise InputError(f"{self.source} holds no ratings.")
        undescribed = {"covariates": ~usable_rows(formula, covariates_of(assets))}
        if "group" in assets:
            undescribed["group"] = assets["group"].isna().to_numpy()
        faults = [
            f"{self.source}, rows {listing(assets['row'][bad].dropna())}: no usable {what} for "
            f"asset {listing(assets['asset'][bad])}. Fill in the value, or leave the asset out."
            for what, bad in undescribed.items()
            if bad.any()
        ]
        if faults:
            raise InputError("\n".join(faults))
        assets = _with_quantities(assets, formula)
        labels = label_index(assets["asset"])
        texts = labels.map(str)
        assets = assets.set_index("asset").loc[texts].set_axis(labels.rename("asset")).reset_index()
        records = records.assign(asset=texts.get_indexer(records["asset"]))
        records = records.sort_values(["asset", "time", "rating", "event", "technique", "rank"])
        records = records.assign(asset=labels[records["asset"]]).reset_index(drop=True)
        return Ratings(records, assets, self.set_aside, self.source, self.dated)

    def tables(self) -> dict[str, pd.DataFrame]:
        """What a model keeps: the same whichever rows of a file held it."""
        tables = {"records": self.records, "assets": self.assets, "set_aside": self.set_aside}
        return {name: _typed(t.drop(columns="row", errors="ignore")) for name, t in tables.items()}


def covariates_of(assets: pd.DataFrame) -> pd.DataFrame:
    """The covariates in a table of assets, under their own names."""
    held = assets[[name for name in assets if name.startswith(COVARIATE)]]
    return held.rename(columns=lambda name: name.removeprefix(COVARIATE))


def _with_quantities(assets: pd.DataFrame, formula: str | None) -> pd.DataFrame:
    """With numbers for the covariates that the formula takes as such, even if read as text."""
    covariates = covariates_of(assets)
    text = covariates.select_dtypes(exclude="number").columns
    names = text.difference(list(Design.learn(formula, covariates).levels)) if len(text) else ()
    return assets.assign(**{COVARIATE + name: Columns(covariates).numbers(name) for name in names})


def _typed(table: pd.DataFrame) -> pd.DataFrame:
    return table.astype({name: "str" for name in table if table[name].dtype.kind == "O"})


def read_ratings(
    table: Any,
    names: Mapping[str, Any],
    scales: Mapping[str, Scale],
    formula: str | None,
    *,
    absent: str = "error",
) -> Ratings:
    """Read one row for each visit. `names` says which column holds what, as the model was told.

    With `absent="warn"`, for a later campaign, only the asset, the time and one rating must be
    there. With `absent="allow"`, for assets to forecast, nothing must.
    """
    columns = Columns(table, dayfirst=names["dayfirst"], decimal=names["decimal"])

    def there(name: Any) -> bool:
        return name is not None and (absent == "error" or columns.has(name))

    rated = {rating: column for rating, column in names["ratings"].items() if there(column)}
    worked = {(rating, "lined"): name for rating, name in names["lined"].items() if there(name)}
    worked |= {(r, "replaced"): names["replaced"] for r in scales if there(names["replaced"])}
    if absent == "warn" and len(rated) < len(scales):
        lacking = listing(repr(name) for name in names["ratings"].values() if not there(name))
        message = f"{columns.source} has no column {lacking}, so it gives no such rating. "
        message += "If the column has another name, give it in `ratings`."
        if not rated and not worked:
            raise InputError(message)
        warnings.warn(message, DataWarning, stacklevel=4)

    named = absent != "allow" or there(names["asset"])
    asset = columns.labels(names["asset"]) if named else columns.rows.astype(str).astype(object)
    found = {(r, "rated"): _read_ranks(columns, name, scales[r]) for r, name in rated.items()}
    flags = {name: columns.flags(name) for name in dict.fromkeys(worked.values())}
    found |= {key: np.where(flags[name], 0, -1) for key, name in worked.items()}
    active = np.any([np.zeros(len(columns), bool), *(rank >= 0 for rank in found.values())], axis=0)
    timed = absent != "allow" or active.any()
    time = columns.years(names["time"], required=False) if timed else np.full(len(asset), np.nan)
    if timed:
        undated = active & columns.blanks(names["time"])
        columns.fault(undated, names["time"], "is blank", "Give the date of the visit.")

    installed = np.full(len(columns), np.nan)
    if isinstance(names["installed"], float):
        installed[:] = names["installed"]
    elif there(names["installed"]):
        installed = columns.years(names["installed"], required=False)
    later = _later_installations(columns, names["time"], asset, time, installed, active)

    described = {
        COVARIATE + name: values.to_numpy()
        for name, values in columns.covariates(filter(there, formula_columns(formula))).items()
    }
    if there(names["group"]):
        described["group"] = columns.labels(names["group"], required=False)
    rows = pd.DataFrame({"row": columns.rows.astype(object), **described})
    by_asset = rows.groupby(asset, sort=False)
    for name in described:
        columns.fault(
            by_asset[name].transform("nunique").to_numpy() > 1,
            names["group"] if name == "group" else name.removeprefix(COVARIATE),
            "differs between the rows of one asset",
            "Give each asset one value, and a replacement of another kind its own id.",
        )
    columns.raise_faults()

    assets = by_asset.first()
    assets.insert(0, "installed", pd.Series(installed).groupby(asset, sort=False).min())
    visits = pd.DataFrame({"asset": asset, "time": time, "row": rows["row"]})
    parts = [_events(visits, *key, scales[key[0]], rank) for key, rank in found.items()]
    renewals = visits.assign(time=installed)
    parts += [
        _events(renewals, r, "replaced", s, np.where(later, 0, -1)) for r, s in scales.items()
    ]
    idle = visits[~active].drop(columns="row").assign(reason="it holds no rating and no work")
    return Ratings(
        _once(pd.concat(parts, ignore_index=True)),
        assets.rename_axis("asset").reset_index(),
        idle.reset_index(drop=True),
        columns.source,
        bool(timed and columns.is_dated(names["time"])),
    )


def _read_ranks(columns: Columns, name: str, scale: Scale) -> np.ndarray:
    labels = columns.labels(name, required=False)
    rank = ranks(scale, labels)
    unknown = (rank < 0) & pd.notna(labels)
    known = listing((value for grade in scale for value in grade), 40)
    columns.fault(
        unknown,
        name,
        f"holds {listing(dict.fromkeys(labels[unknown]))}, which is not among the grades {known}",
        "Correct it, add it to `grades`, or merge it with a neighbour there, as in [5, [4, 3]]. "
        "Other `grades` make another model, to be fitted afresh to all the records.",
    )
    return rank


def _later_installations(
    columns: Columns,
    name: str,
    asset: np.ndarray,
    time: np.ndarray,
    installed: np.ndarray,
    active: np.ndarray,
) -> np.ndarray:
    """Which rows give a second date of installation. That is a replacement, if the dates agree."""
    rows = pd.DataFrame({"asset": asset, "installed": installed})
    lives = rows.dropna().drop_duplicates().sort_values("installed")
    lives["next"] = lives.groupby("asset")["installed"].shift(-1)
    following = rows.merge(lives, how="left", on=["asset", "installed"])["next"].to_numpy()
    first = rows.groupby("asset")["installed"].transform("min").to_numpy()
    early = active & (time < np.fmax(installed, first) - MOMENT)
    columns.fault(early, name, "is before the installation", "Correct one of the two dates.")
    columns.fault(
        np.isfinite(following) & ~(time <= following),
        name,
        "is not before a later date of installation that another row gives the same asset",
        "Give each life of an asset one date of installation.",
    )
    return installed > first


def _events(
    visits: pd.DataFrame, rating: str, event: str, scale: Scale, rank: np.ndarray
) -> pd.DataFrame:
    grades = np.array([str(grade[0]) for grade in scale], dtype=object)
    happened, rank = visits[rank >= 0], rank[rank >= 0]
    return happened.assign(rating=rating, event=event, grade=grades[rank], rank=rank, technique=0)


def _once(records: pd.DataFrame) -> pd.DataFrame:
    """Work that several rows tell of was done once."""
    repeated = records.duplicated(["asset", "time", "rating", "event"])
    return records[~repeated | (records["event"] == "rated")].reset_index(drop=True)


def conformed(new: Ratings, known: pd.DataFrame) -> Ratings:
    """`new` with the columns, types and spellings of an earlier table of assets."""
    assets = new.assets.reindex(columns=[*known.columns.drop("row", errors="ignore"), "row"])
    for name in assets.columns.drop(["asset", "row"]):
        if known[name].dtype.kind != "f":
            assets[name] = respell(assets[name], known[name].dropna().unique())
            continue
        numbers = pd.to_numeric(assets[name], errors="coerce").astype(float)
        if (text := numbers.isna() & assets[name].notna()).any():
            raise InputError(
                f"{new.source}, column {name.removeprefix(COVARIATE)!r}, rows "
                f"{listing(assets['row'][text])}: is text, but was a number before. Correct it."
            )
        assets[name] = numbers
    return replace(new, assets=assets)


def _warn_of_other_units(old: Ratings, new: Ratings) -> None:
    names = {COVARIATE + name: name for name in covariates_of(old.assets)}
    warn_of_other_units(old.assets, new.assets, names, new.source)
    # Calendar years are always in scale, so this finds only ages given in months or days.
    ratio = scale_ratio(old.records["time"], new.records["time"])
    if ratio > 2 * OTHER_SCALE:
        warn(
            f"The times in {new.source} are typically {ratio:.3g} times the earlier ones. If they "
            "are in other units, convert them to years.",
            ScaleWarning,
        )


def join_ratings(
    old: Ratings, new: Ratings, scales: Mapping[str, Scale], on_conflict: str
) -> tuple[Ratings, Tally]:
    """Both campaigns together. The tally counts records, and assets that are new or corrected."""
    known, fresh = old.assets.set_index("asset"), conformed(new, old.assets).assets
    fresh = fresh.assign(asset=respell(fresh["asset"], known.index)).set_index("asset")
    records = new.records.assign(asset=respell(new.records["asset"], known.index))
    _warn_of_other_units(old, Ratings(records, fresh.reset_index(), new.set_aside, new.source))

    both = fresh.index.intersection(known.index)
    before, after = known.loc[both].drop(columns="row"), fresh.loc[both].drop(columns="row")
    times = old.records.groupby("asset")["time"].max().reindex(both)
    latest = np.fmax(times, before["installed"])
    replacements = old.records[old.records["event"] == "replaced"].round(9)
    held = pd.MultiIndex.from_arrays([both, after["installed"].round(9)]).isin(
        pd.MultiIndex.from_frame(replacements[["asset", "time"]])
    )
    # A later date of installation is a replacement, if the earlier life was seen and had ended.
    renewed = times.notna() & (after["installed"] >= latest) & ~held
    renewed &= after["installed"].round(9) != before["installed"].round(9)
    lives = fresh.loc[both].rename(columns={"installed": "time"}).reset_index()
    rank = np.where(renewed, 0, -1)
    parts = [
        _events(lives[["asset", "time", "row"]], r, "replaced", s, rank) for r, s in scales.items()
    ]
    after.loc[renewed | held, "installed"] = np.nan

    changed = after.notna() & (after.round(9) != before.round(9))
    conflict = (changed & before.notna()).any(axis=1)
    if conflict.any() and on_conflict != "replace":
        what = (name.removeprefix(COVARIATE) for name in changed.columns[changed.any()])
        raise InputError(
            f"{new.source}, rows {listing(fresh.loc[both[conflict], 'row'])}: the fit holds "
            f"another value of {listing(what)} for asset {listing(both[conflict])}. "
            'Use on_conflict="replace" if these are corrections.'
        )
    for name in changed.columns[changed.any()]:
        known.loc[both[changed[name]], name] = after.loc[changed[name], name]
    newcomers = fresh.drop(both)
    unrated = newcomers["installed"].notna() & ~newcomers.index.isin(records["asset"])

    records = _once(pd.concat([records, *parts], ignore_index=True))
    records, tally = merge_records(
        old.records,
        records.set_axis(records["row"].to_numpy()),
        key=["asset", "time", "rating", "event"],
        values=["rank"],
        on_conflict=on_conflict,
        source=new.source,
    )
    tally += Tally(added=int(unrated.sum()), corrected=int(changed.any(axis=1).sum()))
    assets = pd.concat([known, newcomers]).reset_index()
    set_aside = pd.concat([old.set_aside, new.set_aside]).drop_duplicates(ignore_index=True)
    return Ratings(records, assets, set_aside, new.source, old.dated), tally

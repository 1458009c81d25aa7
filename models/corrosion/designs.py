"""A table of readings with some of them hidden, or with all of them simulated afresh."""

from __future__ import annotations

import numpy as np
import pandas as pd

from wearout.data.errors import InputError
from wearout.data.readings import life_numbers

_DETECTION = ["detection_intercept", "detection_slope"]


def until(records: pd.DataFrame, measure: str, year: float) -> pd.DataFrame:
    """The records as they stood at `year`, of the lives that had a size by then."""
    life, later = life_numbers(records), (records["time"] > year).to_numpy()
    sized = ((records["status"] == "read") & ~later) | (
        records["nominal"].notna() & (records["installed"] <= year)
    )
    known = np.bincount(life, sized)[life] > 0
    if not known.any() or not (later & (records["status"] != "blank")).any():
        times = records["time"][records["status"] != "blank"]
        raise InputError(f"The cut-off must be between {times.min():.6g} and {times.max():.6g}.")
    # A life that has only its nominal size keeps one row, with no date, to say so.
    records = blanked(records, measure, later).assign(time=records["time"].mask(later))
    first = np.diff(life, prepend=-1) > 0
    return records[known & (first | ~later)].reset_index(drop=True)


def first_sizes_only(
    records: pd.DataFrame, measure: str, lives: np.ndarray, first_rows: np.ndarray
) -> pd.DataFrame:
    """The records with `lives` cut down to their `first_rows`, which tell nothing of the rates."""
    hidden = np.isin(life_numbers(records), lives)
    records = blanked(records, measure, hidden & ~records.index.isin(first_rows))
    records.loc[hidden, _DETECTION] = np.nan
    return records


def blanked(records: pd.DataFrame, measure: str, rows: np.ndarray) -> pd.DataFrame:
    records = records.copy()
    records.loc[rows, [measure, "noise_sd", "bias", *_DETECTION]] = np.nan
    records.loc[rows, "status"] = "blank"
    return records


def all_found(records: pd.DataFrame, measure: str, learnt: list) -> pd.DataFrame:
    """The records as if every look had found its defect, with the usual error of its tool."""
    if records["nominal"][records["detection_slope"].notna()].isna().any():
        raise InputError(
            "To simulate looks that can miss, every defect needs a prior for its size. Give "
            "`nominal`, `nominal_sd` and `installed`."
        )
    missed, records = records["status"] == "not detected", records.copy()
    usual = records.groupby("tool", dropna=False)[["noise_sd", "bias"]].transform("median")
    # A tool that has found nothing is taken to be like the rest, and any known bias cancels.
    usual["noise_sd"] = usual["noise_sd"].fillna(records["noise_sd"].median())
    usual["bias"] = usual["bias"].fillna(0).mask(records["tool"].isin(list(map(str, learnt))))
    records.loc[missed, ["noise_sd", "bias"]] = usual[missed]
    records.loc[missed, [measure, "status"]] = 0.0, "read"
    return records


def with_outcomes(
    records: pd.DataFrame, measure: str, sizes: pd.Series, missed: np.ndarray
) -> pd.DataFrame:
    """The records with new `sizes`, by row, and with nothing found in the rows `missed`."""
    records = records.copy()
    records.loc[sizes.index, measure] = sizes
    records.loc[missed, [measure, "noise_sd", "bias"]] = np.nan
    records.loc[missed, "status"] = "not detected"
    return records

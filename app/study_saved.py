"""What `run` keeps in a fit's context, so that `refit` needs no study file."""

from __future__ import annotations

import json
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wearout.data.columns import Columns
from wearout.data.errors import DataWarning, listing
from wearout.inference.fit import Fit
from wearout.study import Study, make_decision
from wearout.study_inputs import amounts, column_values, map_references
from wearout.study_model import asset_column

# A context can come from anyone, and a fault in it must not cost the refit.
_UNUSABLE = (ValueError, TypeError, KeyError, AttributeError)


def context_of(study: Study, campaigns: int) -> dict[str, Any]:
    """The study's [model] and [decision], and how many of the fit's `campaigns` came from it."""
    saved = {
        "model": study.document["model"],
        "decision": study.decision_table,
        "campaigns": campaigns,
    }
    return {"study": json.loads(json.dumps(saved, default=str))}


def saved_study(context: Mapping[str, Any]) -> dict[str, Any]:
    """What `context_of` kept, or nothing for a fit that did not come from a study."""
    saved = context.get("study")
    return saved if isinstance(saved, dict) else {}


@dataclass(frozen=True)
class SavedDecision:
    """A saved [decision], which assesses the assets for which it has costs and limits."""

    table: Mapping[str, Any]

    def assess(self, fit: Fit) -> pd.DataFrame:
        assets = fit.model.assets
        lacking = np.zeros(len(assets), dtype=bool)

        def filled(reference: dict[str, Any]) -> pd.Series:
            # Each asset is assessed by itself, so a stand-in value affects only a row left out.
            series = amounts(reference, assets)
            lacking[series.isna().to_numpy()] = True
            return series.fillna(series.median())

        try:
            table = make_decision(map_references(self.table, filled)).assess(fit)
        except _UNUSABLE as error:
            _warn(f"The saved decision could not be assessed: {error}")
            return pd.DataFrame(index=assets)
        if lacking.any():
            _warn(f"The saved decision has no cost or limit for: {listing(assets[lacking])}.")
        return table[~lacking]


def decide(
    context: Mapping[str, Any], tables: Sequence[pd.DataFrame], options: Mapping[str, Any]
) -> tuple[Mapping[str, Any], SavedDecision | None]:
    """The context and its decision, with what the new `tables` hold of its costs and limits.

    `options` say how the tables are written, where that differs from the study's [model].
    """
    saved = saved_study(context)
    if not saved.get("decision"):
        return context, None

    def extended(reference: dict[str, Any]) -> dict[str, Any]:
        written, values = {**saved["model"], **options}, dict(reference["values"])
        asset = reference.get("asset") or asset_column(written) or ""
        for table in tables if asset and "file" not in reference else ():
            if Columns(table).has(reference["column"]) and Columns(table).has(asset):
                values |= column_values(table, reference["column"], asset, written.get("decimal"))
        return reference | {"values": values}

    try:
        decision = map_references(saved["decision"], extended)
    except _UNUSABLE as error:
        _warn(f"The saved decision keeps its earlier costs and limits: {error}")
        decision = saved["decision"]
    return {**context, "study": saved | {"decision": decision}}, SavedDecision(decision)


def _warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=3)

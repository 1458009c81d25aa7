"""Score a campaign's readings by what the earlier fit expected."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import stats

from wearout.models.corrosion.inspection import log_detection
from wearout.models.draws import Draws, blocks

if TYPE_CHECKING:
    from wearout.models.corrosion.base import Corrosion


def score_new_looks(model: Corrosion, draws: Draws, updated: Corrosion) -> pd.DataFrame:
    """New looks at lives already known, against what `model` expected of them."""
    measure, key = model.measure, ["asset", "replaced"]
    old, new, lives = (
        table.astype({"asset": "str"}) for table in (model._records, updated._records, model._lives)
    )
    seen = old[["asset", "time", measure, "status"]].drop_duplicates().assign(_seen=True)
    new = new.merge(seen, how="left").merge(lives[key].reset_index(names="_life"), on=key)
    new = new[new["_seen"].isna() & (new["status"] != "blank")].reset_index(drop=True)
    rng, sign = np.random.default_rng(0), model._histories.sign
    error = stats.t(model._freedom) if model._freedom else stats.norm()
    expected, p_value = np.empty(len(new)), np.empty(len(new))
    for part in blocks(len(new), 4 * draws.size):
        looks = new.iloc[part]
        loss, _ = model._paths(draws, looks["_life"].to_numpy(), looks[["time"]].to_numpy(), rng)
        size = sign * loss[..., 0] + looks["bias"].fillna(0).to_numpy()
        tool = model._tools.astype("str").get_indexer(looks["tool"].where(looks["bias"].isna()))
        if (tool >= 0).any():
            size += np.where(tool < 0, 0.0, draws["tool_bias"][:, tool])
        typical = draws["noise_sd"][:, None] if "noise_sd" in draws else old["noise_sd"].median()
        sd = np.where(looks["noise_sd"].isna(), typical, looks["noise_sd"])
        below = error.cdf((looks[measure].to_numpy() - size) / sd).mean(axis=0)
        curve = looks[["detection_intercept", "detection_slope"]].to_numpy().T
        with np.errstate(invalid="ignore"):
            missed = np.exp(log_detection(size, curve[0], curve[1], False)).mean(axis=0)
        p_value[part] = np.where(np.isnan(below), missed, 2 * np.minimum(below, 1 - below))
        expected[part] = size.mean(axis=0)
    scored = new[["asset", "time", measure, "status"]].assign(expected=expected, p_value=p_value)
    return scored.astype({"asset": updated.assets.dtype})

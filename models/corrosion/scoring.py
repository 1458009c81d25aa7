"""Score later readings by what the earlier fit expected."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import stats

from wearout.models import scores
from wearout.models.corrosion.inspection import log_detection
from wearout.models.draws import Draws, blocks

if TYPE_CHECKING:
    from wearout.models.corrosion.base import Corrosion

#: Each draw gives paths until there are this many, since a precise reading is near few of them.
PATHS = 2000


def score_new_looks(model: Corrosion, draws: Draws, updated: Corrosion) -> pd.DataFrame:
    """New looks at lives already known. The bias of a tool that `model` has not met counts as 0."""
    measure, key = model.measure, ["asset", "replaced"]
    old, new, lives = (
        table.astype({"asset": "str"}) for table in (model._records, updated._records, model._lives)
    )
    seen = old[["asset", "time", measure, "status"]].drop_duplicates().assign(_seen=True)
    new = new.merge(seen, how="left").merge(lives[key].reset_index(names="_life"), on=key)
    new = new[new["_seen"].isna() & (new["status"] != "blank")].reset_index(drop=True)
    if new.empty:
        return scores.none_scored()
    draws = draws.take(np.tile(np.arange(draws.size), -(-PATHS // draws.size)))
    rng = np.random.default_rng(0)
    parts = [_score(model, draws, new.iloc[p], rng) for p in blocks(len(new), 4 * draws.size)]
    labels = new[["asset", "time", "status"]].astype({"asset": updated.assets.dtype})
    return labels.join(pd.concat(parts))


def _score(
    model: Corrosion, draws: Draws, looks: pd.DataFrame, rng: np.random.Generator
) -> pd.DataFrame:
    loss = model._as_probed(draws, looks["_life"].to_numpy(), looks[["time"]].to_numpy(), rng)
    true, observed = model._histories.sign * loss[..., 0], looks[model.measure].to_numpy()
    size = true + looks["bias"].fillna(0).to_numpy()
    tool = model._tools.astype("str").get_indexer(looks["tool"].where(looks["bias"].isna()))
    if (tool >= 0).any():
        size += np.where(tool < 0, 0.0, draws["tool_bias"][:, tool])
    usual = model._records["noise_sd"].median()
    usual = draws["noise_sd"][:, None] if "noise_sd" in draws else usual
    sd = np.where(looks["noise_sd"].isna(), usual, looks["noise_sd"])
    error = stats.t(model._freedom) if model._freedom else stats.norm()

    # What a look found, or missed, is evidence too. A size is judged given that it was found.
    found, curve = ~np.isnan(observed), looks[["detection_intercept", "detection_slope"]].values.T
    with np.errstate(invalid="ignore"):
        log_chance = np.where(
            np.isnan(curve[1]), 0.0, log_detection(true, curve[0], curve[1], found)
        )
    log_chance = np.maximum(log_chance, -700)
    weights = np.exp(log_chance - log_chance.max(axis=0))
    gap = (observed - size) / sd
    below, above = (np.average(error.cdf(x), 0, weights) for x in (gap, -gap))
    log_score = scores.log_mean(log_chance + np.where(found, error.logpdf(gap) - np.log(sd), 0))
    table = {
        "observed": observed,
        "expected": np.average(size, 0, np.where(found, weights, 1)),
        "crps": scores.crps(size + sd * error.rvs(size.shape, rng), observed, weights),
        "log_score": log_score,
        "below": below,
        "at_most": below,
        "p_value": np.where(found, 2 * np.minimum(below, above), np.exp(np.minimum(log_score, 0))),
    }
    return pd.DataFrame(table, looks.index)

"""Readings as arrays, grouped by life.

Inside the corrosion models every size is a *loss*, which grows with corrosion: a depth as it is,
and a thickness with its sign changed. A nominal size counts as a reading at installation.
"""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
import pandas as pd

from wearout.data.labels import positions
from wearout.data.readings import life_numbers
from wearout.models.draws import Draws

#: The sd of a starting size about its nominal value, as a share of it, unless one is given.
MILL_TOLERANCE = 0.05
#: In mm. An exactly known start is given this sd, so that it can be treated as a reading.
SMALLEST_SD = 1e-3


@dataclass(frozen=True)
class Histories:
    """One entry for each sizing, sorted by life and then by time. Every life has at least one.

    `loss` is net of any known bias. `sd` is NaN where it is learnt, and `tool` is -1 unless the
    bias is learnt. `row` is the place in the records, or -1 for a nominal size.
    """

    life: np.ndarray
    time: np.ndarray
    loss: np.ndarray
    sd: np.ndarray
    tool: np.ndarray
    row: np.ndarray
    sign: int

    @classmethod
    def of(
        cls, records: pd.DataFrame, measure: str, tools: pd.Index, nominal_sd: float | None
    ) -> Histories:
        sign = 1 if measure == "depth" else -1
        records = records.assign(life=life_numbers(records))
        read = records[records["status"] == "read"]
        start = records.drop_duplicates("life").dropna(subset="nominal")
        spread = MILL_TOLERANCE * start["nominal"] if nominal_sd is None else nominal_sd
        tool, learnt = np.full(len(read), -1), read["bias"].isna().to_numpy()
        tool[learnt] = positions(tools, read["tool"][learnt], what="tool")
        none = np.full(len(start), -1)
        arrays = (
            np.r_[start["life"], read["life"]],
            np.r_[start["installed"], read["time"]],
            sign * np.r_[start["nominal"], read[measure] - read["bias"].fillna(0)],
            np.r_[np.maximum(np.broadcast_to(spread, len(start)), SMALLEST_SD), read["noise_sd"]],
            np.r_[none, tool],
            np.r_[none, read.index],
        )
        order = np.argsort(arrays[0], kind="stable")
        life, time, loss, sd, tool, row = (array[order] for array in arrays)
        return cls(life, time, loss, sd, tool, row, sign)

    @cached_property
    def first(self) -> np.ndarray:
        """Where each life's entries begin."""
        return np.flatnonzero(np.diff(self.life, prepend=-1))

    @cached_property
    def count(self) -> np.ndarray:
        return np.diff(self.first, append=len(self.life))

    def entries(self, lives: np.ndarray) -> np.ndarray:
        """The places of all the entries of `lives`, in that order."""
        count = self.count[lives]
        return np.repeat(self.first[lives] - np.cumsum(count) + count, count) + np.arange(
            count.sum()
        )

    def take(self, lives: np.ndarray) -> Histories:
        """Only `lives`, numbered afresh from 0."""
        entries = self.entries(lives)
        arrays = {f.name: getattr(self, f.name)[entries] for f in fields(self)[1:-1]}
        life = np.repeat(np.arange(len(lives)), self.count[lives])
        return Histories(life=life, sign=self.sign, **arrays)

    def total(self, values: np.ndarray) -> np.ndarray:
        """Sums by life, along the last axis."""
        return np.add.reduceat(values, self.first, axis=-1)

    def noise(self, draws: Draws) -> np.ndarray:
        """Each entry's error scale: (draw, entry), or (1, entry) if none is learnt."""
        learnt = np.isnan(self.sd)
        return (
            np.where(learnt, draws["noise_sd"][:, None], self.sd) if learnt.any() else self.sd[None]
        )

    def shift(self, draws: Draws) -> np.ndarray:
        """What the learnt biases add to each entry's loss: (draw, entry), or (1, entry)."""
        if (self.tool < 0).all():
            return np.zeros((1, len(self.tool)))
        return np.where(self.tool < 0, 0.0, self.sign * draws["tool_bias"][:, self.tool])


@dataclass(frozen=True)
class Looks:
    """The looks that could have missed a defect, sorted by life, and whether each found it."""

    life: np.ndarray
    time: np.ndarray
    intercept: np.ndarray
    slope: np.ndarray
    found: np.ndarray
    row: np.ndarray

    @classmethod
    def of(cls, records: pd.DataFrame) -> Looks:
        row = np.flatnonzero(records["detection_slope"].notna())
        looks = records.iloc[row]
        time, intercept, slope = looks[["time", "detection_intercept", "detection_slope"]].values.T
        found = (looks["status"] == "read").to_numpy()
        return cls(life_numbers(records)[row], time, intercept, slope, found, row)

    def of_life(self, life: int) -> slice:
        return slice(*np.searchsorted(self.life, [life, life + 1]))


@dataclass(frozen=True)
class Lines:
    """The weighted least-squares line through each life's entries, as (..., life) arrays.

    It passes through `level` at the time `centre`, with slope `rate`. Given the true rate, the true
    level is independent of it. `level_precision` and `rate_precision` are what the readings alone
    tell of each, and `misfit` is the weighted sum of squared residuals.
    """

    centre: np.ndarray
    level: np.ndarray
    level_precision: np.ndarray
    rate: np.ndarray
    rate_precision: np.ndarray
    misfit: np.ndarray

    @classmethod
    def through(cls, histories: Histories, loss: np.ndarray, precision: np.ndarray) -> Lines:
        life, total = histories.life, histories.total
        origin = histories.time[histories.first]
        time = histories.time - origin[life]
        weight = total(precision)
        centre, level = total(precision * time) / weight, total(precision * loss) / weight
        time, loss = time - centre[..., life], loss - level[..., life]
        spread = total(precision * time**2)
        rate = total(precision * time * loss) / np.where(spread > 0, spread, 1.0)
        misfit = total(precision * (loss - rate[..., life] * time) ** 2)
        return cls(origin + centre, level, weight, rate, spread, misfit)

    def scaled(self, factor: np.ndarray) -> Lines:
        """The lines if every precision were `factor` times as great."""
        names = ("level_precision", "rate_precision", "misfit")
        return replace(self, **{name: getattr(self, name) * factor for name in names})

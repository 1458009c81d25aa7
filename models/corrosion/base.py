"""What the corrosion models share: their simulations, summaries and imagined readings."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from wearout.data.amounts import by_asset
from wearout.data.errors import InputError
from wearout.data.labels import canonical, positions
from wearout.data.readings import (
    MAX_SPAN,
    parse_readings,
)
from wearout.models.corrosion import designs, replicas
from wearout.models.corrosion.failure import (
    key_times,
    one_asset,
    outcomes,
    p_beyond,
    times_needed,
)
from wearout.models.corrosion.histories import Histories, Lines
from wearout.models.corrosion.inspection import Inspection, log_detection
from wearout.models.corrosion.records import WallRecords
from wearout.models.corrosion.scoring import score_new_looks
from wearout.models.corrosion.trials import NOT_DETECTED, Gauge, NormalLoss, normal_trial
from wearout.models.draws import Draws, blocks
from wearout.models.priors import Parameter
from wearout.models.seam import CriticalSize, FailureQuestion, Question, Survey, Trial

READING_PARAMETERS = {
    "noise_sd": Parameter(
        {"distribution": "LogNormal", "mu": -0.7, "sigma": 1.0}, "reading error, mm", lower=0
    ),
    "tool_bias": Parameter({"distribution": "Normal", "mu": 0.0, "sigma": 0.5}, "tool's bias, mm"),
}


class Corrosion(WallRecords):
    """A model of wall readings.

    A subclass says how the loss moves: `_paths` draws it given the readings, `_fresh_loss` draws it
    afresh, and `_normal_loss` gives its moments. They speak of lives rather than assets, since an
    asset that has been replaced has more than one.
    """

    family = "corrosion"
    outputs: ClassVar[tuple[str, ...]] = ("rates", "imputed")
    loo_leaves_out = "one asset's whole history, but for its first size, which sets its level"

    def _paths(
        self, draws: Draws, lives: np.ndarray, times: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """A draw of the true loss and rate at (life, time) `times`: each (draw, life, time)."""
        raise NotImplementedError

    def _fresh_loss(
        self, draws: Draws, life: np.ndarray, time: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Loss since each `life`'s first entry, at `time`, with new unknowns: (draw, len(time))."""
        raise NotImplementedError

    def _normal_loss(self, draws: Draws, lives: np.ndarray, times: np.ndarray) -> NormalLoss:
        raise NotImplementedError

    def _as_probed(
        self, draws: Draws, lives: np.ndarray, times: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """The loss of `_paths` as a reading would find it, before the reading's own error."""
        return self._paths(draws, lives, times, rng)[0]

    def _newcomers(
        self, draws: Draws, others: Self, times: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """`_paths` for the assets of `others`, each of which has a single entry."""
        raise self._lacks("forecasts for assets outside its records")

    # Checking

    def _labelled(self, loss: np.ndarray, found: np.ndarray) -> xr.Dataset:
        histories, lead = self._histories, ["sample"] * (loss.ndim - 1)
        first = histories.first[self._informative]
        last = first + histories.count[self._informative] - 1
        row = histories.row[histories.row >= 0]
        bias = self._records["bias"].fillna(0).to_numpy()[row]
        lives = self._lives.iloc[self._informative]
        names = lives["asset"]
        if len(self._lives) > len(self.assets):
            since = lives["replaced"].map(" from {:.2f}".format, na_action="ignore").fillna("")
            names = names.astype("str") + since.astype("str")
        variables = {
            "loss": ([*lead, "history"], loss[..., last] - loss[..., first]),
            self.measure: (
                [*lead, "record"],
                histories.sign * loss[..., histories.row >= 0] + bias,
            ),
        }
        coords = {"history": names.to_numpy(), "record": row}
        if found.size:
            variables["detected"] = ([*lead, "look"], found.astype(int))
            coords["look"] = self._looks.row
        return xr.Dataset(variables, coords)

    def observed(self) -> xr.Dataset:
        """The readings, and by history the `loss` in mm from its first size to its last."""
        return self._labelled(self._histories.loss, self._looks.found)

    def replicate(self, draws: Draws, rng: np.random.Generator) -> xr.Dataset:
        loss, depth, found = self._simulate(draws, rng)
        replica = self._labelled(loss, found)
        if found.size:
            # A real history ends with the last look that found its defect, and so must a replica.
            error = self._errors(self._histories, draws, rng)
            change = replicas.to_last_found(self._histories, self._looks, loss, depth, error, found)
            replica["loss"].values = change[:, self._informative]
        return replica

    def _errors(self, histories: Histories, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        size = (draws.size, len(histories.life))
        errors = rng.standard_normal(size)
        if self._freedom:
            errors = np.where(histories.row < 0, errors, rng.standard_t(self._freedom, size))
        return histories.noise(draws) * errors + histories.shift(draws)

    def _simulate(
        self, draws: Draws, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """New entries that start from each life's first; each look's depth, and its success."""
        histories, looks = self._histories, self._looks
        life, time = np.r_[histories.life, looks.life], np.r_[histories.time, looks.time]
        errors = self._errors(histories, draws, rng)
        level = (histories.loss - errors)[:, histories.first]
        true = level[:, life] + self._fresh_loss(draws, life, time, rng)
        loss, depth = np.split(true, [len(histories.life)], axis=1)
        chance = np.exp(log_detection(depth, looks.intercept, looks.slope, True))
        return loss + errors, depth, rng.random(depth.shape) < chance

    def simulated(self, draws: Draws, rng: np.random.Generator) -> Self:
        tools = list(self._tools)
        records = designs.all_found(self._records, self.measure, tools)
        design = self._holding(records, tools=tools)
        loss, _, found = design._simulate(draws.take(slice(1)), rng)
        sizes = design._labelled(loss[0], found[0])[self.measure].to_series()
        missed = design._looks.row[~found[0]]
        return design._holding(designs.with_outcomes(design._records, self.measure, sizes, missed))

    # Outputs

    def forecast(
        self,
        draws: Draws,
        rng: np.random.Generator,
        *,
        years: np.ndarray,
        start: float,
        assets: Sequence[Any] | pd.DataFrame | None,
    ) -> xr.Dataset:
        self._check_start(start)
        times = (start + years)[None]
        if isinstance(assets, pd.DataFrame):
            others = self._others(assets)
            labels, (loss, rate) = others.assets, self._newcomers(draws, others, times, rng)
        else:
            chosen = slice(None) if assets is None else positions(self.assets, assets)
            labels, lives = self.assets[chosen], self._current[chosen]
            loss, rate = self._paths(draws, lives, times.repeat(len(lives), axis=0), rng)
        dims = ("sample", "asset", "years")
        return xr.Dataset(
            {
                self.measure: (dims, self._histories.sign * loss, {"units": "mm"}),
                "rate": (dims, rate, {"units": "mm/year"}),
            },
            {"asset": labels, "years": years},
        )

    def _others(self, table: pd.DataFrame) -> Self:
        others = self.restore(self._spec, {"records": parse_readings(table, self._spec["layout"])})
        known = set(map(canonical, self.assets)) & set(map(canonical, others.assets))
        if known or (others._histories.count > 1).any() or len(others._looks.life):
            raise InputError(
                "A table of new assets gives each one size, nominal or read, and no asset that the "
                "fit holds. More than that is evidence about all of them: use `fit.update`."
            )
        return others

    def _summarise(self, draws: Draws, lives: np.ndarray, times: np.ndarray, rate: bool) -> Any:
        rng, parts = np.random.default_rng(0), [np.empty((0, 4))]
        for part in blocks(len(lives), 4 * draws.size):
            loss, rates = self._paths(draws, lives[part], times[part, None], rng)
            values = (rates if rate else self._histories.sign * loss)[..., 0]
            points = np.quantile(values, [0.05, 0.95], axis=0)
            parts.append(np.column_stack([values.mean(axis=0), values.std(axis=0), *points]))
        return pd.DataFrame(np.concatenate(parts), columns=["mean", "sd", "q05", "q95"])

    def rates(self, draws: Draws) -> pd.DataFrame:
        """Each asset's present rate in mm/year, beside the `apparent` slope of its own readings."""
        histories, current = self._histories, self._current
        table = self._summarise(draws, current, np.full(len(current), self.now), rate=True)
        lines = Lines.through(histories, histories.loss, np.ones(len(histories.life)))
        table["apparent"] = np.where(lines.rate_precision > 0, lines.rate, np.nan)[current]
        table["readings"] = histories.total((histories.row >= 0).astype(int))[current]
        if "group" in self._lives:
            table["group"] = self._lives["group"].to_numpy()[current]
        return table.set_axis(self.assets)

    def imputed(self, draws: Draws) -> pd.DataFrame:
        """The true size in mm on the date of each blank reading."""
        rows = np.flatnonzero((self._records["status"] == "blank") & self._records["time"].notna())
        blanks = self._records.iloc[rows][["asset", "time"]].reset_index(drop=True)
        return blanks.join(self._summarise(draws, self._life[rows], blanks["time"].values, False))

    # Refitting

    def headline(self, draws: Draws) -> pd.DataFrame:
        return self.rates(draws)[["mean"]].rename(columns={"mean": "rate"})

    def score(self, draws: Draws, updated: Self) -> pd.DataFrame:
        return score_new_looks(self, draws, updated)

    # The seam

    def _limit(self, question: Question, assets: np.ndarray) -> CriticalSize:
        """The limit of each asset, as a loss."""
        if not isinstance(question, FailureQuestion) or question.limit is None:
            raise InputError(
                f"{type(self).__name__} needs a RepairDecision whose `limit` says what failure "
                "is, such as limit=MinimumWall(3.0)."
            )
        self._check_start(question.start)
        if not -1e-6 < question.start + question.years - self.now <= MAX_SPAN:
            raise InputError(
                f"The decision ends at {question.start + question.years:g}, but the latest record "
                f"is at {self.now:g}. `years` counts on from `start`, which is by default then."
            )
        limit = question.limit.critical_size(self.assets[assets], self.measure)
        return CriticalSize(self._histories.sign * limit.size, limit.spread, limit.weight)

    def _gauges(self, survey: Survey, assets: np.ndarray) -> list[Gauge]:
        if not isinstance(survey, Inspection):
            raise InputError(f"{type(self).__name__} takes an Inspection, not {survey!r}.")
        if survey.detection is not None and self.measure != "depth":
            raise InputError(
                "A `detection` curve is about a defect's depth, not a wall's thickness."
            )
        noise = by_asset("noise_sd", survey.noise_sd, self.assets[assets])
        return [Gauge(sd, self._freedom, survey.detection) for sd in noise]

    def outlook(self, draws: Draws, question: Question, assets: np.ndarray) -> np.ndarray:
        limit, times = self._limit(question, assets), key_times(question)[: times_needed(question)]
        loss = self._normal_loss(draws, self._current[assets], times)
        return outcomes(p_beyond(loss.mean, loss.variance, limit), question)

    def trials(
        self, draws: Draws, question: Question, survey: Survey, assets: np.ndarray
    ) -> Iterator[Trial]:
        for part in blocks(len(assets), 10 * draws.size):
            some = assets[part]
            limit, gauges = self._limit(question, some), self._gauges(survey, some)
            loss = self._normal_loss(draws, self._current[some], key_times(question))
            for i, asset in enumerate(some):
                yield normal_trial(
                    asset, loss.one_asset(i), one_asset(limit, i), gauges[i], question
                )

    def with_results(
        self, question: Question, survey: Survey, assets: np.ndarray, results: Sequence[np.ndarray]
    ) -> Self:
        assert isinstance(survey, Inspection)
        loss, curve = np.hstack(results), survey.detection
        read = np.where(loss == NOT_DETECTED, np.nan, 1.0)
        bias = read * by_asset("bias", survey.bias, self.assets[assets])
        new = self._lives.iloc[self._current[assets]].assign(
            time=question.start + question.wait,
            status=np.where(np.isnan(read), "not detected", "read"),
            noise_sd=read * by_asset("noise_sd", survey.noise_sd, self.assets[assets]),
            bias=bias,
            tool=pd.Series(dtype="str"),
            detection_intercept=curve.intercept if curve else np.nan,
            detection_slope=curve.slope if curve else np.nan,
            **{self.measure: self._histories.sign * loss + bias},
        )
        records = pd.concat([self._records, new])
        order = np.lexsort([records["time"], np.r_[self._life, self._current[assets]]])
        return self._holding(records.iloc[order].reset_index(drop=True))

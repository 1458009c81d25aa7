"""Correlated components, each read at its thinnest point (Randell, 2012)."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from wearout.data.amounts import check_count
from wearout.data.errors import InputError
from wearout.data.labels import label_index, positions
from wearout.data.merge import Tally
from wearout.data.readings import group_columns
from wearout.models.base import ALL, Terms
from wearout.models.corrosion import gaussian, system_layout
from wearout.models.corrosion import system_beliefs as beliefs
from wearout.models.corrosion.base import READING_PARAMETERS, Corrosion
from wearout.models.corrosion.extremes import deepest
from wearout.models.corrosion.failure import key_times, times_needed
from wearout.models.corrosion.layout import DEFAULTS
from wearout.models.corrosion.memo import Memo
from wearout.models.corrosion.population import rate_parameters
from wearout.models.corrosion.system_kernels import SCALARS, system_likelihood
from wearout.models.corrosion.system_moments import TRUE, Plant, Points
from wearout.models.corrosion.system_simulation import simulate
from wearout.models.corrosion.system_trial import JointTrial
from wearout.models.corrosion.trials import NormalLoss
from wearout.models.draws import Draws
from wearout.models.kernel import kernel_log_density
from wearout.models.priors import Parameter
from wearout.models.seam import Question, Survey, Trial

_SHARE = {"distribution": "Beta", "alpha": 1.0, "beta": 3.0}
PARAMETERS = {
    "rate_mean": rate_parameters(lognormal=False)["rate_mean"],
    "rate_sd": gaussian.scale(0.5, "sd of the components' starting rates, mm/year"),
    "drift_sd": gaussian.scale(0.5, "sd of a year's change in a component's rate, mm/year"),
    "general_sd": gaussian.scale(1.0, "sd of a year's general loss about its rate, mm"),
    "local_sd": gaussian.scale(1.0, "sd of a year's loss at one location about the general, mm"),
    "probe_sd": Parameter(0.0, "error at each location, before the least is taken, mm", lower=0),
    "plant_correlation": Parameter(_SHARE, "share of general variance common to all", 0, 1),
    "circuit_correlation": Parameter(_SHARE, "share of the rest common to a circuit", 0, 1),
    "correlation_length": gaussian.reach(3.0, "distance over which the remainder falls by e"),
    **READING_PARAMETERS,
}
#: What stands in for a parameter that the model has no use for.
_ABSENT = {"circuit_correlation": 0.0, "correlation_length": 1.0, "noise_sd": 1.0}
#: Without installation dates, the walls start to drift this many years before the first reading.
LEAD = 1.0
MAX_SIZES, MAX_TRIAL = 2000, 200_000_000


class CorrodingSystem(Corrosion):
    """Each component's wall and rate drift at random, in step with those of its neighbours.

        general loss:  d loss = rate dt + general_sd dW,   d rate = drift_sd dW′
        true wall = start − general loss − the deepest of `locations` walks of sd local_sd √age
        reading = true wall + error

    The starting rates, W and W′ are correlated across the plant, within a circuit and along the
    pipe. The likelihood is normal, with the exact mean and covariance of the deepest location.

    Parameters
    ----------
    group
        A column of corrosion circuits.
    order, edges
        A column of positions along each circuit; or a table or list of neighbouring pairs, each
        with its distance if that is not 1. With neither, distance plays no part.
    locations
        How many places a reading is the least of.
    installed
        When the drifting began. Without it, that is a year before the first reading.

    The other arguments are those of `CorrosionRates`.
    """

    def __init__(
        self,
        readings: pd.DataFrame | str | Path,
        *,
        asset: str,
        time: str,
        thickness: str | None = None,
        depth: str | None = None,
        group: str | None = None,
        order: str | None = None,
        edges: Any = None,
        locations: int = 20,
        noise_sd: float | str | None = None,
        tool: str | None = None,
        bias: float | str | Mapping[str, float] | None = None,
        missing: str | None = None,
        nominal: float | str | None = None,
        installed: Any = None,
        nominal_sd: float | None = None,
        replaced: str | None = None,
        units: str = "mm",
        wall: float | str | None = None,
        dayfirst: bool | None = None,
        decimal: str | None = None,
        priors: Mapping[str, Any] | None = None,
    ) -> None:
        layout = {name: value for name, value in locals().items() if name in DEFAULTS}
        if order is not None and edges is not None:
            raise InputError("Give the components' `order` or their `edges`, but not both.")
        unused = {
            "circuit_correlation": not group,
            "correlation_length": order is None and edges is None,
            "noise_sd": noise_sd is not None,
            "tool_bias": tool is None,
        }
        self._read(
            readings,
            layout,
            gaussian.column_names(order=order),
            order=order,
            edges=None if edges is None else system_layout.parse_edges(edges).to_dict("list"),
            locations=check_count("locations", locations, maximum=1000),
            unused=[name for name, idle in unused.items() if idle],
            nominal_sd=nominal_sd,
            priors=gaussian.priors_in_use(priors, PARAMETERS, unused, "correlation_length"),
        )
        if edges is not None:
            system_layout.check_edges(pd.DataFrame(self._spec["edges"]), self.assets)
        self._plant  # noqa: B018 (refuse unusable records now, not at the fit)

    def updated(
        self, new: Any, *, on_conflict: str = "error", **options: Any
    ) -> tuple[Self, Tally]:
        model, tally = super().updated(new, on_conflict=on_conflict, **options)
        model._plant  # noqa: B018
        return model, tally

    @cached_property
    def _plant(self) -> Plant:
        spec, lives, histories = self._spec, self._lives, self._histories
        gaussian.refuse_detection(self._records, "CorrodingSystem")
        if len(histories.life) > MAX_SIZES:
            raise InputError(
                f"CorrodingSystem takes up to {MAX_SIZES:,} readings and nominal sizes, not "
                f"{len(histories.life):,}, since its work grows with their cube. Fit each part of "
                "the plant by itself, or use CorrosionRates or RateCurve."
            )
        if spec["layout"]["installed"] is not None:
            birth = gaussian.installation_dates(lives, spec["layout"]["installed"])
        else:
            began = spec.get("began", histories.time.min() - LEAD)
            birth = lives["installed"].fillna(began).to_numpy()
        circuit = np.zeros(len(self.assets))
        if columns := group_columns(spec["layout"]):
            circuit = lives.iloc[self._current].groupby(columns).ngroup().to_numpy()
        together = circuit[:, None] == circuit
        if spec["edges"]:
            distance = system_layout.distances_by_edges(pd.DataFrame(spec["edges"]), self.assets)
        elif spec["order"]:
            order = self._attributes[spec["order"]].iloc[self._current]
            distance = system_layout.distances_by_order(order, together)
        else:
            distance = np.where(np.eye(len(circuit)), 0.0, np.inf)
        asset = self.assets.get_indexer(lives["asset"])
        return Plant(histories, birth, asset, together * 1.0, distance, spec["locations"])

    @property
    def _priors(self) -> dict[str, Any]:
        unused = set(self._spec["unused"]) - set(READING_PARAMETERS)
        return {name: prior for name, prior in super()._priors.items() if name not in unused}

    def _complete(self, draws: Draws) -> Draws:
        """`draws` with a value for everything that `Plant` reads."""
        absent = {name: np.full(draws.size, value) for name, value in _ABSENT.items()}
        return Draws({**absent, **draws})

    def describe(self) -> dict[str, str]:
        spec, described = self._spec, super().describe()
        if spec["edges"]:
            alone = int((np.isfinite(self._plant.distance).sum(axis=1) == 1).sum())
            count = len(spec["edges"]["length"])
            described["Distances"] = f"by {count:,} edges; {alone:,} assets are joined to no other"
        else:
            described["Distances"] = f"by {spec['order']}" if spec["order"] else "none given"
        since = f"{LEAD:g} year before the first reading"
        since = since if spec["layout"]["installed"] is None else "installation"
        model = f"walls that drift from {since}, read at the worst of {spec['locations']} locations"
        return described | {"Model": model}

    @cached_property
    def _kernel_data(self) -> dict[str, np.ndarray]:
        plant, extreme = self._plant, deepest(self._spec["locations"])
        return {
            "change_asset": plant.asset[plant.changes.life],
            "change_shapes": plant.among_changes.shapes,
            "same_circuit": plant.together,
            "distance": plant.distance,
            "life_first": np.append(plant.histories.first, len(plant.histories.life)),
            "entry_age": plant.age(plant.entries),
            "entry_sd": np.nan_to_num(plant.histories.sd),
            "entry_probed": 1.0 * (plant.entries.look != TRUE),
            "deepest_series": extreme.series,
            "deepest_mean": np.array([extreme.mean]),
        }

    def build(self) -> pm.Model:
        priors = self._priors
        with pm.Model(check_bounds=False) as graph:
            names = [name for name in PARAMETERS if name in SCALARS and name != "noise_sd"]
            values = {x: gaussian.add_scalar(x, priors[x]) for x in names if x in priors}
            values["noise_sd"], loss = gaussian.reading_terms(self._histories, priors, self._tools)
            scalars = pt.stack([(_ABSENT | values)[name] for name in SCALARS])
            data = [pm.Data(name, array) for name, array in self._kernel_data.items()]
            term = kernel_log_density(system_likelihood, [scalars, loss], data)
            pm.Potential("readings", term)
        return graph

    def log_likelihood(self, draws: Draws, terms: Terms = ALL) -> np.ndarray:
        return beliefs.left_out(self._plant, self._complete(draws))[:, terms]

    def total_log_likelihood(self, draws: Draws) -> np.ndarray:
        """The terms are each given all the others, so they do not add up to this."""
        return beliefs.log_density(self._plant, self._complete(draws))

    def _as_probed(
        self, draws: Draws, lives: np.ndarray, times: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        return beliefs.paths(self._plant, self._complete(draws), lives, times, rng, probed=True)[0]

    def _paths(
        self, draws: Draws, lives: np.ndarray, times: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        plant = self._plant
        loss, rate = beliefs.paths(plant, self._complete(draws), lives, times, rng)
        # A random walk has no slope, so the local part of the rate is its mean over the next year.
        age = plant.age(Points.of(lives[:, None], times))
        deepening = deepest(plant.locations).mean * (np.sqrt(age + 1) - np.sqrt(age))
        return loss, rate + np.multiply.outer(draws["local_sd"], deepening)

    def _fresh_loss(
        self, draws: Draws, life: np.ndarray, time: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        # With no detection, the only looks that are ever replicated are the entries.
        loss, _ = simulate(self._plant, self._complete(draws), self._plant.entries, rng)
        return loss - loss[:, self._histories.first[life]]

    def _newcomers(
        self, draws: Draws, others: Self, times: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        positions(self._tools, others._tools, what="tool")
        records = pd.concat([self._records, others._records], ignore_index=True)
        records["asset"] = records["asset"].astype("str")
        if "group" in records:
            circuits = label_index(records["group"].unique())
            records["group"] = positions(circuits, records["group"])
        spec = self._spec | {"began": self._histories.time.min() - LEAD}
        both = self.restore(spec, {"records": records})
        lives = both._current[len(self.assets) :]
        return both._paths(draws, lives, times.repeat(len(lives), axis=0), rng)

    # The seam. Answers are for all assets at once, and kept, since they cost little more than one.

    @cached_property
    def _memos(self) -> tuple[Memo, Memo]:
        return Memo(6), Memo(2)

    def _normal_loss(self, draws: Draws, lives: np.ndarray, times: np.ndarray) -> NormalLoss:
        everyone = self._memos[0].get(
            draws,
            tuple(times),
            lambda: beliefs.marginals(self._plant, self._complete(draws), self._current, times),
        )
        return NormalLoss(*(x[:, self._plant.asset[lives]] for x in vars(everyone).values()))

    def trials(
        self, draws: Draws, question: Question, survey: Survey, assets: np.ndarray
    ) -> Iterator[Trial]:
        limit = self._limit(question, np.arange(len(self.assets)))
        gauges = self._gauges(survey, assets)
        if not gauges:
            return
        if gauges[0].detection is not None:
            raise InputError("CorrodingSystem cannot use a `detection` curve. CorrosionRates can.")
        date, times = key_times(question)[-1], key_times(question)[: times_needed(question)]
        most = MAX_TRIAL // (len(self.assets) ** 2 * (3 + 2 * len(times)))
        if draws.size > most:
            raise InputError(
                f"An inspection of {len(self.assets):,} correlated assets needs too much memory "
                f"with {draws.size:,} draws. Give draws={most} or fewer."
            )
        campaign = self._memos[1].get(
            draws,
            (date, *times),
            lambda: beliefs.campaign(
                self._plant, self._complete(draws), self._current, date, times
            ),
        )
        noise = np.array([gauge.sd for gauge in gauges])
        loss = self._normal_loss(draws, self._current, times)
        yield JointTrial(campaign, assets, noise, loss, limit, question)

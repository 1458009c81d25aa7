"""What counts as failure for a corroding asset."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from wearout.data.amounts import Amount, by_asset, check_amount, check_number
from wearout.data.errors import InputError
from wearout.data.units import megapascals, millimetres
from wearout.decision.pressure import capacity, flow_weights
from wearout.models.priors import as_distribution
from wearout.models.seam import CriticalSize

#: Stands in, in mm, for the depth at which a pipe fails if it would fail with no defect at all.
_ALREADY = -1e6
_COMPONENTS = 40


@dataclass(frozen=True, eq=False)
class MinimumWall:
    """Failure is a wall thinner than `thickness`. Depth readings need the original `wall` too."""

    thickness: Amount
    _: KW_ONLY
    wall: Amount | None = None
    units: str = "mm"

    def __post_init__(self) -> None:
        _check_lengths(self, thickness=False, wall=True)

    def critical_size(self, assets: pd.Index, measure: str) -> CriticalSize:
        return _exact(self, "thickness", assets, measure)


@dataclass(frozen=True, eq=False)
class MaximumDepth:
    """Failure is a defect deeper than `depth`. Thickness readings need the original `wall`."""

    depth: Amount
    _: KW_ONLY
    wall: Amount | None = None
    units: str = "mm"

    def __post_init__(self) -> None:
        _check_lengths(self, depth=True, wall=True)

    def critical_size(self, assets: pd.Index, measure: str) -> CriticalSize:
        return _exact(self, "depth", assets, measure)


@dataclass(frozen=True, kw_only=True, eq=False)
class FailurePressure:
    """Failure is a burst pressure (see `failure_pressure`) below the `pressure` in the pipe.

    Give the defect's `length`, or its `aspect_ratio`, length over depth. `pressure` and the
    strengths may be PreliZ distributions, taken as independent of each other and between assets;
    inspection does not resolve them. The methods hold only to a depth of 80% of the wall, so a
    defect deeper than `max_depth_share` of it counts as failed whatever the pressure.
    """

    pressure: Any
    diameter: Amount
    wall: Amount
    yield_strength: Any = None
    tensile_strength: Any = None
    length: Amount | None = None
    aspect_ratio: Amount | None = None
    method: str = "modified_b31g"
    flow_stress: str | None = None
    max_depth_share: float = 0.8
    units: str = "mm"
    pressure_units: str = "MPa"

    def __post_init__(self) -> None:
        if (self.length is None) == (self.aspect_ratio is None):
            raise InputError("Give one of the defect's `length` and its `aspect_ratio`.")
        _check_lengths(self, diameter=True, wall=True, length=True, aspect_ratio=True)
        flow_weights(self.method, self.flow_stress, self.yield_strength, self.tensile_strength)
        megapascals(self.pressure_units)
        if check_number("max_depth_share", self.max_depth_share, positive=True) > 1:
            raise InputError("`max_depth_share` is a share of the wall, so it is at most 1.")
        for name in ("pressure", "yield_strength", "tensile_strength"):
            value = getattr(self, name)
            if hasattr(value, "ppf") or (isinstance(value, dict) and "distribution" in value):
                object.__setattr__(self, name, as_distribution(name, value))
                if any(map(np.ndim, getattr(self, name).params)):
                    raise InputError(f"`{name}` takes one distribution, for all the assets.")
            elif value is not None or name == "pressure":
                object.__setattr__(self, name, check_amount(name, value, positive=True))

    def critical_size(self, assets: pd.Index, measure: str) -> CriticalSize:
        diameter, wall = (_length(self, name, assets)[:, None] for name in ("diameter", "wall"))
        if (diameter <= 2 * wall).any():
            raise InputError("`diameter` must be more than twice `wall`. Are both in one unit?")
        length, aspect = np.zeros_like(wall), np.zeros_like(wall)
        if self.aspect_ratio is None:
            length = _length(self, "length", assets)[:, None]
        else:
            aspect = by_asset("aspect_ratio", self.aspect_ratio, assets)[:, None]

        def depth_at(load: np.ndarray) -> np.ndarray:
            low, high = (
                np.zeros_like(load),
                np.broadcast_to(self.max_depth_share * wall, load.shape),
            )
            for _ in range(40):
                depth = (low + high) / 2
                holds = capacity(self.method, diameter, wall, depth, length + aspect * depth) > load
                low, high = np.where(holds, depth, low), np.where(holds, high, depth)
            return high

        intact = capacity(self.method, diameter, wall, 0.0, length)
        load, spread, weight = self._loads(assets)
        depth = depth_at(load)
        blur = (depth_at(load - spread) - depth_at(load + spread)) / 2 if spread.any() else spread
        # Each component's share of loads that would burst even sound pipe goes to one of its own.
        bursts = ndtr((load - intact) / (spread + 1e-300))
        if bursts.max() > 1e-12:
            depth = np.column_stack([depth, np.full(len(depth), _ALREADY)])
            blur = np.column_stack([blur, np.zeros(len(depth))])
            weight = np.column_stack([weight * (1 - bursts), (weight * bursts).sum(axis=1)])
        return CriticalSize(depth if measure == "depth" else wall - depth, blur, weight)

    def _loads(self, assets: pd.Index) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Pressure over flow stress, as the means, sds and weights of (asset, component)."""
        weights = flow_weights(
            self.method, self.flow_stress, self.yield_strength, self.tensile_strength
        )
        names = ("pressure", "yield_strength", "tensile_strength")
        used = [name for name, weight in zip(names, (1, *weights), strict=False) if weight]
        uncertain = [name for name in used if hasattr(getattr(self, name), "ppf")]
        known = np.ones((len(assets), 3))
        for name in set(used) - set(uncertain):
            known[:, names.index(name)] = by_asset(name, getattr(self, name), assets)
        constant = weights[2] / megapascals(self.pressure_units)

        def load(pressure: Any, yielding: Any, tensile: Any) -> np.ndarray:
            flow = weights[0] * yielding + weights[1] * tensile + constant
            return pressure / np.maximum(flow, 1e-9)

        if not uncertain:
            loads = load(*known.T)[:, None]
            return loads, np.zeros_like(loads), np.ones_like(loads)
        # A product rule on normal scores reaches tails that random draws would not.
        scores = np.linspace(-6, 6, (4001, 301, 61)[len(uncertain) - 1])
        grids = np.meshgrid(*[np.arange(len(scores))] * len(uncertain))
        chance = np.prod([np.exp(-(scores[grid.ravel()] ** 2) / 2) for grid in grids], axis=0)
        values = {
            name: getattr(self, name).ppf(ndtr(scores))[grid.ravel()]
            for name, grid in zip(uncertain, grids, strict=True)
        }
        distinct, which = np.unique(known, axis=0, return_inverse=True)
        mixtures = [
            _mixture(load(*map(values.get, names, row)), chance / chance.sum()) for row in distinct
        ]
        mean, sd, weight = np.stack(mixtures, axis=1)[:, which.ravel()]
        return mean, sd, weight


def _mixture(values: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """Weighted values in slices of equal normal score: each slice's mean, sd and weight."""
    order = np.argsort(values)
    values, chances = values[order], chances[order]
    score = ndtri(np.clip(chances.cumsum() - chances / 2, 1e-12, 1 - 1e-12))
    slot = np.clip((score + 5) / 10 * _COMPONENTS, 0, _COMPONENTS - 1).astype(int)
    weight = np.bincount(slot, chances, _COMPONENTS)
    mean = np.bincount(slot, chances * values, _COMPONENTS) / (weight + 1e-300)
    variance = np.bincount(slot, chances * (values - mean[slot]) ** 2, _COMPONENTS)
    return np.stack([mean, np.sqrt(variance / (weight + 1e-300)), weight])


def _check_lengths(limit: Any, **positive: bool) -> None:
    millimetres(limit.units)
    for name, strict in positive.items():
        value = getattr(limit, name)
        if value is not None or limit.__dataclass_fields__[name].default is not None:
            object.__setattr__(limit, name, check_amount(name, value, minimum=0, positive=strict))


def _length(limit: Any, name: str, assets: pd.Index) -> np.ndarray:
    return by_asset(name, getattr(limit, name), assets) * millimetres(limit.units)


def _exact(limit: Any, own: str, assets: pd.Index, measure: str) -> CriticalSize:
    size = _length(limit, own, assets)
    if measure != own:
        if limit.wall is None:
            raise InputError(
                f"The readings are of {measure}, so {type(limit).__name__} needs the original "
                "thickness too: give `wall=`."
            )
        size = _length(limit, "wall", assets) - size
    return CriticalSize(size[:, None], np.zeros((len(size), 1)), np.ones((len(size), 1)))

"""The pressure at which a pipe with one axial corrosion defect bursts."""

from __future__ import annotations

from typing import Any

import numpy as np

from wearout.data.amounts import check_choice
from wearout.data.errors import InputError
from wearout.data.units import megapascals

#: Each flow stress as weights on yield strength and tensile strength, plus a constant in MPa.
FLOW_STRESSES = {
    "1.1_yield": (1.1, 0.0, 0.0),
    "yield_plus_69": (1.0, 0.0, 69.0),
    "mean": (0.5, 0.5, 0.0),
    "tensile": (0.0, 1.0, 0.0),
}
#: Each method, with the flow stress that it uses unless told otherwise.
METHODS = {"b31g": "1.1_yield", "modified_b31g": "yield_plus_69", "dnv_rp_f101": "tensile"}


def failure_pressure(
    *,
    diameter: Any,
    wall: Any,
    depth: Any,
    length: Any,
    yield_strength: Any = None,
    tensile_strength: Any = None,
    method: str = "modified_b31g",
    flow_stress: str | None = None,
    pressure_units: str = "MPa",
) -> Any:
    """The burst pressure by "b31g", "modified_b31g" or "dnv_rp_f101", with no safety factor.

    Lengths are in any one unit, and `diameter` is the outside one.
    `flow_stress` is "1.1_yield", "yield_plus_69" (MPa), "mean" (of
    yield and tensile) or "tensile". Strengths and the result are in `pressure_units`.
    """
    by_yield, by_tensile, constant = flow_weights(
        method, flow_stress, yield_strength, tensile_strength
    )
    diameter, wall, depth, length = (np.asarray(x, float) for x in (diameter, wall, depth, length))
    if not np.all(
        (wall > 0) & (diameter > 2 * wall) & (depth >= 0) & (depth <= wall) & (length >= 0)
    ):
        raise InputError(
            "A defect needs 0 ≤ depth ≤ wall < diameter / 2, and a length of 0 or more."
        )
    flow: Any = constant / megapascals(pressure_units)
    for weight, strength in ((by_yield, yield_strength), (by_tensile, tensile_strength)):
        flow = flow + (weight * np.asarray(strength, float) if weight else 0.0)
    return flow * capacity(method, diameter, wall, depth, length)


def flow_weights(
    method: str, flow_stress: str | None, yield_strength: Any, tensile_strength: Any
) -> tuple[float, float, float]:
    """The entry of `FLOW_STRESSES` to use, having checked that its strengths are given."""
    check_choice("method", method, tuple(METHODS))
    name = check_choice("flow_stress", flow_stress or METHODS[method], tuple(FLOW_STRESSES))
    weights = FLOW_STRESSES[name]
    strengths = {"yield_strength": yield_strength, "tensile_strength": tensile_strength}
    for weight, (needed, strength) in zip(weights, strengths.items(), strict=False):
        if weight and strength is None:
            raise InputError(f"The flow stress {name!r} needs `{needed}`.")
    return weights


def capacity(method: str, diameter: Any, wall: Any, depth: Any, length: Any) -> np.ndarray:
    """Burst pressure over flow stress: hoop × (1 − lost) / (1 − lost / bulging).

    `lost` is the share of the wall's area that the defect takes, and `bulging` is Folias's factor.
    """
    reach, share, hoop = length**2 / (diameter * wall), depth / wall, 2 * wall / diameter
    if method == "b31g":
        # A long defect is taken as a rectangle of endless length, and a short one as a parabola.
        lost = np.where(reach <= 20, 2 / 3 * share, share)
        bulging = np.where(reach <= 20, np.sqrt(1 + 0.8 * reach), np.inf)
    elif method == "modified_b31g":
        lost, short = 0.85 * share, np.minimum(reach, 50)
        bulging = np.sqrt(1 + 0.6275 * short - 0.003375 * short**2)
        bulging = np.where(reach <= 50, bulging, 0.032 * reach + 3.3)
    else:
        lost, bulging, hoop = share, np.sqrt(1 + 0.31 * reach), 2 * wall / (diameter - wall)
    return hoop * (1 - lost) / np.maximum(1 - lost / bulging, 1e-12)

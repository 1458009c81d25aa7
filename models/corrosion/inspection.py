"""How well a tool finds and sizes corrosion."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from wearout.data.amounts import Amount, check_amount, check_number
from wearout.data.errors import InputError
from wearout.models.seam import Survey


@dataclass(frozen=True)
class Detection:
    """The chance of finding a defect of depth d mm: logistic(`intercept` + `slope` ln d)."""

    intercept: float
    slope: float

    def __post_init__(self) -> None:
        check_number("intercept", self.intercept)
        check_number("slope", self.slope, positive=True)

    @classmethod
    def from_depths(cls, half: float, ninety: float) -> Detection:
        """The curve that finds half of the defects `half` mm deep, and 90% of those `ninety`."""
        if check_number("ninety", ninety) <= check_number("half", half, positive=True):
            raise InputError(
                "The depth found nine times in ten must exceed that found half the time."
            )
        slope = float(np.log(9) / np.log(ninety / half))
        return cls(-slope * float(np.log(half)), slope)

    def probability(self, depth: Any) -> np.ndarray:
        return np.exp(log_detection(np.asarray(depth), self.intercept, self.slope, True))


def as_detection(value: Any) -> Detection:
    """A curve from itself, or from a mapping of its arguments, as a study file gives it."""
    if isinstance(value, Mapping) and set(value) == {"intercept", "slope"}:
        return Detection(**value)
    if isinstance(value, Mapping) and set(value) == {"half", "ninety"}:
        return Detection.from_depths(**value)
    if not isinstance(value, Detection):
        raise InputError(f"`detection` must be a Detection(intercept, slope), not {value!r}.")
    return value


def log_detection(depth: Any, intercept: Any, slope: Any, found: Any, xp: Any = np) -> Any:
    """The log chance of finding, or of missing, a defect. `xp` is NumPy or PyTensor.

    A straight line of depth can pass below zero, where ln d has no value. So the corner at zero is
    rounded, over 2% of the depth that is found half the time.
    """
    width = 0.02 * xp.exp(-intercept / slope)
    scaled = depth / width
    log_softplus = xp.log(xp.logaddexp(0.0, xp.maximum(scaled, -30.0)))
    log_odds = intercept + slope * (xp.log(width) + log_softplus + xp.minimum(scaled + 30, 0.0))
    return -xp.logaddexp(0.0, xp.where(found, -log_odds, log_odds))


@dataclass(frozen=True, kw_only=True, eq=False)
class Inspection(Survey):
    """One reading of each of `assets`, by a tool with error `noise_sd` and `bias`, in mm.

    `bias` is what the tool adds to the true size. With a `detection` curve it can miss a defect.
    Its errors have the same shape, normal or Student-t, as those of the model.
    """

    family = "corrosion"

    noise_sd: Amount
    bias: Amount = 0.0
    detection: Detection | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "noise_sd", check_amount("noise_sd", self.noise_sd, positive=True))
        object.__setattr__(self, "bias", check_amount("bias", self.bias))
        if self.detection is not None:
            object.__setattr__(self, "detection", as_detection(self.detection))

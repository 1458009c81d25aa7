"""The seam between models and decisions.

Given one draw of the shared parameters, a model can integrate each asset's own unknowns out.
A decision asks a `Question`; the model answers with an *outlook*, the expected value of each of the
question's outcomes; and the decision's costs are linear in that outlook. A `Trial` gives the same
outlook after an imagined inspection result. Neither side knows which kind the other is.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np
import pandas as pd

from wearout.data.amounts import Amount, check_amount, check_number
from wearout.data.dates import to_year
from wearout.data.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Question:
    """What a decision needs to know of each asset, over `years` counted from `start`.

    `wait` is how long after `start` the action is taken. It is above zero when the decision is put
    off for an inspection, and the outcomes must then tell what can happen in the meantime.
    """

    start: float
    years: float
    wait: float = 0.0

    @property
    def outcomes(self) -> tuple[str, ...]:
        """Names along the last axis of an outlook."""
        raise NotImplementedError


@dataclass(frozen=True)
class CriticalSize:
    """The thickness or depth at which each asset fails, in mm, as a mixture of normals.

    Each array is (asset, component). A limit known exactly has one component with no spread.
    """

    size: np.ndarray
    spread: np.ndarray
    weight: np.ndarray


class Limit(Protocol):
    def critical_size(self, assets: pd.Index, measure: str) -> CriticalSize:
        """The limit for `assets`, as a "thickness" or a "depth"."""


@dataclass(frozen=True, kw_only=True)
class FailureQuestion(Question):
    """Will the asset fail by the horizon? And, if the action waits, will it fail before then?"""

    limit: Limit | None = None

    @property
    def outcomes(self) -> tuple[str, ...]:
        return ("p_failure", "p_early_failure") if self.wait else ("p_failure",)


@dataclass(frozen=True, kw_only=True, eq=False)
class Survey:
    """What every way of gathering information has: where, when, and at what price per asset.

    `assets=None` means all of them. The work is done `delay` years after the decision's start, or
    on `date`. Each family of models has subclasses that add the quality of the technique.
    """

    #: The family of models that it suits, if only one.
    family: ClassVar[str | None] = None

    assets: Sequence[Any] | None = None
    cost: Amount = 0.0
    delay: float = 0.0
    date: Any = None
    name: str | None = None

    def __post_init__(self) -> None:
        if self.assets is not None:
            one = isinstance(self.assets, str) or np.isscalar(self.assets)
            object.__setattr__(self, "assets", (self.assets,) if one else tuple(self.assets))
        object.__setattr__(self, "cost", check_amount("cost", self.cost, minimum=0))
        check_number("delay", self.delay, minimum=0)
        if self.date is not None and self.delay:
            raise InputError("An inspection takes a `delay` or a `date`, but not both.")

    def wait(self, start: float) -> float:
        """Years from `start` until the results are in hand."""
        if self.date is None:
            return self.delay
        wait = to_year(self.date) - start
        if wait < 0:
            raise InputError(
                f"The inspection's date, {self.date}, is {-wait:.3g} years before the decision "
                "starts. Give a later date, or move the decision's `start`."
            )
        return wait


class Trial(Protocol):
    """One part of an imagined inspection, under a block of draws.

    Given a draw, trials are independent of each other, and a trial changes the outlook of its own
    assets only. So there is usually one trial for each inspected asset. A model whose assets stay
    correlated given a draw gives a single trial that holds them all.
    """

    @property
    def assets(self) -> np.ndarray:
        """Positions in `model.assets` whose outlook the result changes."""

    def simulate(self, rng: np.random.Generator) -> np.ndarray:
        """One result under each draw, as floats without NaN: (draw, ...)."""

    def log_density(self, results: np.ndarray) -> np.ndarray:
        """Log density or probability of each result under each draw: (result, draw).

        Where that is a product of thin matrices, `log_density_factors` may give them too.
        """

    def outlook(self, results: np.ndarray) -> np.ndarray:
        """The outlook once a result is known: (result, draw, asset, outcome). Always finite."""

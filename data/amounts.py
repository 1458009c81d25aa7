"""Checks on arguments that are a number, or a Series of numbers by asset."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from wearout.data.errors import InputError
from wearout.data.labels import canonical

type Amount = float | pd.Series


def check_number(
    name: str, value: Any, *, minimum: float | None = None, positive: bool = False
) -> float:
    """`value` as a finite float."""
    if isinstance(value, bool) or not isinstance(value, Real) or not np.isfinite(float(value)):
        raise InputError(f"`{name}` must be a finite number, not {value!r}.")
    number = float(value)
    if positive and number <= 0:
        raise InputError(f"`{name}` must be above 0, not {number:g}.")
    if minimum is not None and number < minimum:
        raise InputError(f"`{name}` must be at least {minimum:g}, not {number:g}.")
    return number


def check_count(name: str, value: Any, *, minimum: int = 1, maximum: int | None = None) -> int:
    """`value` as a whole number within its bounds."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < minimum:
        raise InputError(f"`{name}` must be a whole number of at least {minimum}, not {value!r}.")
    if maximum is not None and value > maximum:
        raise InputError(f"`{name}` is {value:,}, but the limit is {maximum:,}.")
    return int(value)


def check_choice(name: str, value: Any, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"`{name}` must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value


def check_amount(
    name: str, value: Any, *, minimum: float | None = None, positive: bool = False
) -> Amount:
    """A checked number, or a checked private copy of a Series or mapping by asset."""
    if not isinstance(value, pd.Series | Mapping):
        return check_number(name, value, minimum=minimum, positive=positive)
    series = pd.Series(value)
    numbered = series.index.name is None and series.index.dtype.kind == "i"
    if series.name is not None and (numbered or series.index.name == "row"):
        raise InputError(
            f"`{name}` is indexed by row number, not by asset. Index it by asset, as in "
            f"table.groupby(ASSET_COLUMN)[{series.name!r}].first()."
        )
    numbers = pd.to_numeric(series, errors="coerce").astype(float)
    bad = ~np.isfinite(numbers) | (positive & (numbers <= 0))
    if minimum is not None:
        bad |= numbers < minimum
    if bad.any():
        first = int(np.argmax(bad))
        label = f"{name}[{series.index[first]}]"
        check_number(label, series.iloc[first], minimum=minimum, positive=positive)
    clash = numbers.groupby(_keys(numbers.index)).transform("nunique").to_numpy() > 1
    if clash.any():
        raise InputError(f"`{name}` has several values for {_some(series.index[clash].unique())}.")
    return numbers[~_keys(numbers.index).duplicated()]


def by_asset(name: str, amount: Amount, assets: pd.Index) -> np.ndarray:
    """One value for each of `assets`. A Series may hold other assets too, but must hold these."""
    if not isinstance(amount, pd.Series):
        return np.full(len(assets), float(amount))
    found = amount.index.get_indexer(assets)
    if (found < 0).any():
        found = _keys(amount.index).get_indexer(_keys(assets))
    if (found < 0).any():
        raise InputError(
            f"`{name}` has no value for {_some(assets[found < 0])}. "
            "Give one number for all, or a Series indexed by asset that covers them."
        )
    return amount.to_numpy(dtype=float)[found]


def _keys(labels: pd.Index) -> pd.Index:
    return pd.Index([(canonical(label) or "").casefold() for label in labels])


def _some(assets: pd.Index) -> str:
    more = f" and {len(assets) - 5:,} more" if len(assets) > 5 else ""
    return f"asset{'s' * (len(assets) > 1)} {', '.join(map(str, assets[:5]))}{more}"

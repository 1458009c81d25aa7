"""How a recommendation moves with its costs, and with the quality of the inspection."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from wearout.data.amounts import by_asset, check_number
from wearout.data.errors import InputError, unknown_name
from wearout.decision.base import Decision, check_decision
from wearout.decision.information import check_surveys, covered, value_campaign
from wearout.inference.diagnostics import warn
from wearout.inference.fit import Fit, check_fit
from wearout.models.seam import Survey

_CHANCES = ("sensitivity", "specificity")
FACTORS = np.array([0.25, 0.5, 1.0, 2.0, 4.0])


def sensitivity(
    fit: Fit,
    decision: Decision,
    inspection: Survey | Sequence[Survey],
    vary: Mapping[str, Sequence[float]] | None = None,
    *,
    setup_cost: float = 0.0,
    seed: int | None = None,
    samples: int = 400,
) -> pd.DataFrame:
    """The inspection's value as one argument at a time is changed, on common random numbers.

    `vary` maps arguments of the decision or the inspection to the settings to try. By default each
    cost, and the inspection's error, runs from a quarter to four times what it is. A setting is
    that of the first technique, or the mean of a Series, and the rest move in proportion.
    `break_even` is the price per asset at which
    the inspection stops paying, and `acted_on` counts the assets acted on without it.
    """
    surveys, seed, model = check_surveys(inspection), check_fit(fit).seed_or(seed), fit.model
    check_decision(decision)
    check_number("setup_cost", setup_cost, minimum=0)
    present = {
        name: x for holder in (*surveys[::-1], decision) for name, x in _numbers(holder).items()
    }
    count = sum(len(covered(model, survey)) for survey in surveys)
    if not count:
        raise InputError("The inspection has no assets, so its value cannot vary.")
    rows = []
    cautions: dict[str, None] = {}
    for name, settings in (_usual_settings(present) if vary is None else vary).items():
        if name not in present:
            raise unknown_name("argument to vary", name, list(present))
        for setting in settings:
            own = name in _numbers(decision)
            altered = _set(decision, name, present[name], setting) if own else decision
            tools = (
                surveys
                if own
                else [_set(survey, name, present[name], setting) for survey in surveys]
            )
            value = value_campaign(fit, altered, tools, seed, samples)
            prices = [
                by_asset("cost", one.cost, model.assets[covered(model, one)]) for one in tools
            ]
            acted_on = (altered.assess(fit)["action"] != altered.actions[0]).sum()
            price = setup_cost + np.concatenate(prices).sum()
            rows.append((name, setting, value.value, value.mcse, price, acted_on))
            cautions |= dict.fromkeys(value.warnings)
    table = pd.DataFrame(rows, columns=["argument", "setting", "value", "mcse", "cost", "acted_on"])
    table.insert(5, "net_value", table["value"] - table["cost"])
    table.insert(6, "break_even", (table["value"] - setup_cost) / count)
    table.attrs = {"warnings": tuple(cautions), "present": present, "assets": count}
    warn(table.attrs["warnings"])
    return table


def _numbers(holder: Any) -> dict[str, float]:
    values = {field.name: getattr(holder, field.name) for field in dataclasses.fields(holder)}
    usable = int | float | pd.Series
    return {name: float(np.mean(x)) for name, x in values.items() if isinstance(x, usable)}


def _usual_settings(present: Mapping[str, float]) -> dict[str, np.ndarray]:
    settings = {}
    for name, value in present.items():
        if (name.endswith("_cost") or name == "noise_sd") and value > 0:
            settings[name] = value * FACTORS
        elif name in _CHANCES and value < 1:
            settings[name] = np.unique(np.maximum(1 - (1 - value) * FACTORS, min(value, 0.5)))
    return settings


def _set(holder: Any, name: str, present: float, setting: float) -> Any:
    if name not in _numbers(holder):
        return holder
    value = getattr(holder, name)
    if np.all(value == present):
        value = setting
    elif name in _CHANCES:
        value = 1 - (1 - value) * (1 - setting) / (1 - present) if present < 1 else value * setting
    else:
        value = value * setting / present if present else value + setting
    return dataclasses.replace(holder, **{name: value})

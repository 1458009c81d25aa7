"""The [plan] and [sensitivity] tables of a study file."""

from __future__ import annotations

from typing import Any

from wearout.data.amounts import check_count, check_number
from wearout.data.dates import to_year
from wearout.data.errors import InputError, unknown_name
from wearout.data.labels import positions
from wearout.decision.planning import plan
from wearout.decision.sensitivity import sensitivity
from wearout.models.base import Model
from wearout.study_keys import check_keys

_FROM_THE_STUDY = ["fit", "decision", "inspection"]


def read_plan(options: dict[str, Any], model: Model | None, names: list[str]) -> dict[str, Any]:
    """The arguments of `plan`, with `techniques` naming some of the inspections `names`."""
    if not names:
        raise InputError("chooses among techniques: add an [[inspection]] for each.")
    check_keys(options, plan, without=_FROM_THE_STUDY, besides=["techniques"])
    techniques = options.setdefault("techniques", names)
    if not isinstance(techniques, list) or not techniques:
        raise InputError("`techniques` must be a list of the names of inspections.")
    for name in techniques:
        if name not in names:
            raise unknown_name("inspection", name, names)
    for name in ("setup_cost", "budget"):
        check_number(name, options.get(name, 0), minimum=0)
    for name in ("max_assets", "seed"):
        check_count(name, options.get(name, 0), minimum=0)
    for delay in options.get("delays", ()):
        check_number("delays", delay, minimum=0)
    for date in options.get("dates", ()):
        to_year(date)
    if model is not None:
        positions(model.assets, [*options.get("required", ()), *options.get("excluded", ())])
    return options


def read_sensitivity(options: dict[str, Any], has_inspection: bool) -> dict[str, Any]:
    if not has_inspection:
        raise InputError("is about the value of an inspection: add an [[inspection]].")
    check_keys(options, sensitivity, without=_FROM_THE_STUDY)
    for name, settings in options.get("vary", {}).items():
        if not isinstance(settings, list) or not settings:
            raise InputError(f"`vary.{name}` must be a list of the numbers to try.")
    return options

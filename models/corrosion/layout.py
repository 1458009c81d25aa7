"""Check the arguments that say how a table of readings is written."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from wearout.data.amounts import check_number
from wearout.data.dates import to_year
from wearout.data.errors import InputError, unknown_name
from wearout.data.labels import canonical
from wearout.data.units import millimetres
from wearout.models.corrosion.inspection import Detection, as_detection

DEFAULTS: dict[str, Any] = {
    **dict.fromkeys(("asset", "time", "thickness", "depth", "group", "noise_sd", "tool", "bias")),
    **dict.fromkeys(("detection", "not_detected", "missing", "nominal", "installed", "replaced")),
    **dict.fromkeys(("wall", "dayfirst", "decimal")),
    "units": "mm",
}
_COLUMNS = ("asset", "time", "tool", "not_detected", "missing", "replaced", "thickness", "depth")


def check_layout(
    arguments: Mapping[str, Any], attributes: list[str], earlier: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """The arguments as plain data, laid over those of an `earlier` campaign if there was one."""
    layout = {**(earlier or DEFAULTS), "attributes": attributes}
    for name, value in arguments.items():
        if name not in DEFAULTS:
            raise unknown_name("argument", name, list(DEFAULTS))
        layout[name] = _plain(name, value)
    layout["group"] = layout["group"] or []
    if earlier and layout["units"] != earlier["units"]:
        layout |= _converted(earlier, layout["units"], given=arguments)

    measures = [name for name in ("thickness", "depth") if layout[name] is not None]
    if len(measures) != 1:
        raise InputError(
            "Name one column of readings, the same way each time: `thickness` or `depth`."
        )
    layout |= {"measure": measures[0], "reading": layout[measures[0]]}
    if layout["asset"] is None or layout["time"] is None:
        raise InputError("Name the `asset` column and the `time` column.")
    if earlier and len(layout["group"]) != len(earlier["group"]):
        raise InputError("A later campaign must have as many grouping columns as the first.")
    if layout["detection"] and measures != ["depth"]:
        raise InputError("A `detection` curve is about a defect's depth: give `depth` readings.")
    for name in ("bias", "detection"):
        if isinstance(layout[name], Mapping) and layout["tool"] is None:
            raise InputError(f"`{name}` is given by tool, so name the `tool` column too.")
    return layout


def _converted(earlier: Mapping[str, Any], units: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """The lengths that a later campaign inherits as numbers, put into its own units."""
    converted: dict[str, Any] = {} if "wall" in given else {"wall": None}
    for name in ("noise_sd", "bias", "nominal"):
        value = earlier[name]
        if name in given or value is None or isinstance(value, str):
            continue
        if "%" in (units, earlier["units"]):
            raise InputError(
                f"`{name}` was given in {earlier['units']}. Give it again, in {units}."
            )
        factor = millimetres(earlier["units"]) / millimetres(units)
        by_tool = isinstance(value, Mapping)
        converted[name] = {k: x * factor for k, x in value.items()} if by_tool else value * factor
    return converted


def _plain(name: str, value: Any) -> Any:
    if value is None:
        return None
    if name == "group":
        names = list(value) if isinstance(value, list | tuple) else [value]
        return [_column(name, one) for one in names]
    if name in _COLUMNS:
        return _column(name, value)
    if name == "detection":
        curves = value.values() if isinstance(value, Mapping) else [None]
        if all(isinstance(curve, Detection | Mapping) for curve in curves):
            return {canonical(tool): _pair(curve) for tool, curve in value.items()}
        return _pair(value)
    if name == "bias" and isinstance(value, Mapping):
        return {canonical(tool): check_number(f"bias[{tool}]", x) for tool, x in value.items()}
    if name == "dayfirst":
        if not isinstance(value, bool):
            raise InputError(f"`dayfirst` must be true or false, not {value!r}.")
        return value
    if isinstance(value, str):
        return value
    if name in ("units", "decimal"):
        raise InputError(f"`{name}` must be text, not {value!r}.")
    if name == "installed":
        return to_year(value)
    minimum = 0 if name == "nominal" else None
    return check_number(name, value, minimum=minimum, positive=name in ("noise_sd", "wall"))


def _column(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise InputError(f"`{name}` must be the name of a column, not {value!r}.")
    return value


def _pair(curve: Any) -> list[float]:
    detection = as_detection(curve)
    return [float(detection.intercept), float(detection.slope)]

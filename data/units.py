"""Factors from the user's units to the millimetres and megapascals used inside."""

import re

from wearout.data.errors import unknown_name

PERCENT = "%"
MILLIMETRES = {"mm": 1.0, "cm": 10.0, "m": 1000.0, "in": 25.4, "mil": 0.0254}
PER_YEAR = {"years": 1.0, "months": 12.0, "weeks": 365.25 / 7, "days": 365.25, "hours": 8766.0}
MEGAPASCALS = {"MPa": 1.0, "bar": 0.1, "psi": 0.006894757293168361, "ksi": 6.894757293168361}

_SPELLINGS = {
    "mm": "mm millimetre millimetres millimeter millimeters",
    "cm": "cm centimetre centimetres centimeter centimeters",
    "m": "m metre metres meter meters",
    "in": 'in in. inch inches " ″ ”',
    "mil": "mil mils thou",
    PERCENT: "% %wt %t percent pct",
}
_LENGTH_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
_TIME_UNITS = {word: unit for unit in PER_YEAR for word in (unit, unit[:-1])}
_TIME_UNITS |= {"yr": "years", "yrs": "years", "h": "hours", "hr": "hours", "hrs": "hours"}


def time_unit(text: object) -> str | None:
    """The usual name of a unit of time ("hours" for "Hrs"), or None for anything else."""
    return _TIME_UNITS.get(str(text).strip().lower())


def time_unit_in_header(header: object) -> str | None:
    """The unit of time that a column's name states, as in "Age (days)" or "age_days", if any."""
    text = str(header).strip().lower()
    words = re.findall(r"[(\[]([^()\[\]]*)[)\]]", text) + re.findall(r"[\s_,/]([a-z]+s)$", text)
    return next(filter(None, map(time_unit, words)), None)


def length_unit(text: object) -> str | None:
    """The usual symbol of a length unit ("in" for "Inches"), "%", or None for anything else."""
    return _LENGTH_UNITS.get("".join(str(text).lower().split()))


def unit_in_header(header: object) -> str | None:
    """The length unit that a column's name states, as in "Wall (in)" or "depth_mm", if any."""
    text = str(header).strip().lower()
    words = re.findall(r"[(\[]([^()\[\]]*)[)\]]", text)
    # "in" and "m" are also ordinary words and suffixes, so they need an underscore or a comma.
    words += re.findall(r"(?:_|, ?)(in|m)$", text)
    words += re.findall(r"[ _,/](mm|cm|inch|inches|mils?|pct|percent)$", text)
    return next(filter(None, map(length_unit, words)), PERCENT if PERCENT in text else None)


def millimetres(units: str) -> float:
    """Millimetres in one of `units`: mm, cm, m, in or mil (a thousandth of an inch)."""
    unit = length_unit(units)
    if unit is None or unit == PERCENT:
        raise unknown_name("length unit", units, MILLIMETRES)
    return MILLIMETRES[unit]


def megapascals(units: str) -> float:
    """Megapascals in one of `units`: MPa, bar, psi or ksi."""
    for unit, factor in MEGAPASCALS.items():
        if unit.lower() == str(units).strip().lower():
            return factor
    raise unknown_name("pressure unit", units, MEGAPASCALS)

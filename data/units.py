"""Factors from the user's units to the millimetres and megapascals used inside."""

from wearout.data.errors import unknown_name

_LENGTHS = {"mm": 1.0, "cm": 10.0, "m": 1000.0, "in": 25.4, "mil": 0.0254}
_PRESSURES = {"MPa": 1.0, "bar": 0.1, "psi": 0.006894757293168361, "ksi": 6.894757293168361}


def millimetres(units: str) -> float:
    """Millimetres in one of `units`: mm, cm, m, in or mil."""
    if units not in _LENGTHS:
        raise unknown_name("length unit", units, _LENGTHS)
    return _LENGTHS[units]


def megapascals(units: str) -> float:
    """Megapascals in one of `units`: MPa, bar, psi or ksi."""
    if units not in _PRESSURES:
        raise unknown_name("pressure unit", units, _PRESSURES)
    return _PRESSURES[units]

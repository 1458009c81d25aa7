"""The models that a fit file may name."""

from __future__ import annotations

from importlib import import_module

from wearout.data.errors import unknown_name
from wearout.models.base import Model

MODULES = {
    "CorrosionRates": "wearout.models.corrosion.rates",
    "RateCurve": "wearout.models.corrosion.curve",
    "CorrodingSystem": "wearout.models.corrosion.system",
    "CompetingHazards": "wearout.models.hazards.model",
    "CompoundMarkov": "wearout.models.markov.model",
}


def model_class(name: str) -> type[Model]:
    """One of the package's models, or a subclass of `Model` that the user has already defined."""
    if name in MODULES:
        return getattr(import_module(MODULES[name]), name)
    defined = {kind.__name__: kind for kind in _descendants(Model)}
    if name not in defined:
        raise unknown_name("model", name, list(MODULES))
    return defined[name]


def _descendants(kind: type[Model]) -> list[type[Model]]:
    return [one for child in kind.__subclasses__() for one in (child, *_descendants(child))]

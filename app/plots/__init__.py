"""Plots. Each returns a matplotlib Figure, which shows in a notebook and has `savefig`.

Every name in the `__all__` of a module of this package is found here on first use. So a family of
models adds its plots by adding a module, built on `style.py`, as `corrosion.py` is.
"""

from collections.abc import Iterator
from importlib import import_module
from pkgutil import iter_modules
from types import ModuleType
from typing import Any


def _modules() -> Iterator[ModuleType]:
    return (import_module(f"{__name__}.{found.name}") for found in iter_modules(__path__))


def __getattr__(name: str) -> Any:
    # `from wearout.plots import style` asks here first, and must not import every other module.
    if not name.startswith("_") and name not in {found.name for found in iter_modules(__path__)}:
        for module in _modules():
            if name in getattr(module, "__all__", ()):
                return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(name for module in _modules() for name in getattr(module, "__all__", ()))

"""A block of posterior draws, as plain arrays."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr

#: The most numbers that one working array of draws by assets should hold.
BLOCK = 2_000_000


class Draws(Mapping[str, np.ndarray]):
    """Parameter values by name. The first axis of each array counts the draws."""

    def __init__(self, arrays: Mapping[str, np.ndarray]) -> None:
        self._arrays = dict(arrays)
        self.size = len(next(iter(self._arrays.values())))

    @classmethod
    def from_posterior(cls, posterior: xr.Dataset) -> Draws:
        """The chains of a posterior, one after another."""
        size = posterior.sizes["chain"] * posterior.sizes["draw"]
        arrays = {str(n): v.transpose("chain", "draw", ...).values for n, v in posterior.items()}
        return cls({name: a.reshape(size, *a.shape[2:]) for name, a in arrays.items()})

    def take(self, index: np.ndarray | slice) -> Draws:
        return Draws({name: array[index] for name, array in self._arrays.items()})

    def thin(self, size: int | None) -> Draws:
        """At most `size` draws, evenly spaced."""
        return self if size is None else self.take(evenly_spaced(self.size, size))

    def __getitem__(self, name: str) -> np.ndarray:
        return self._arrays[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __len__(self) -> int:
        return len(self._arrays)


def evenly_spaced(total: int, size: int) -> np.ndarray:
    """At most `size` positions spread over `range(total)`."""
    size = min(size, total)
    return np.arange(size) * total // size


def blocks(count: int, width: int) -> Iterator[slice]:
    """Slices of `range(count)`, short enough that length times `width` fits in a block."""
    step = max(1, BLOCK // max(1, width))
    return (slice(start, min(start + step, count)) for start in range(0, count, step))

"""Keep the last few results that were costly to work out from a block of draws."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from wearout.models.draws import Draws


class Memo:
    """A decision asks about the same draws many times, a few assets at a time."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._kept: dict[Hashable, Any] = {}

    def get[T](self, draws: Draws, question: Hashable, compute: Callable[[], T]) -> T:
        digest = hashlib.sha256()
        for values in draws.values():
            digest.update(np.ascontiguousarray(values).data)
        key = (digest.digest(), question)
        result = self._kept.pop(key, None)
        result = compute() if result is None else result
        self._kept = dict([*self._kept.items(), (key, result)][-self._size :])
        return result

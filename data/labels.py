"""Ids and category labels: one spelling for each, in natural order."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from wearout.data.errors import InputError, listing


def canonical(value: Any) -> str | None:
    """The text of a label, or None for a blank. 17, 17.0 and " 17 " give "17"; "017" stays."""
    if pd.isna(value):
        return None
    text = re.sub(r"^(-?\d+)\.0$", r"\1", " ".join(str(value).split()))
    return None if text.lower() in ("", "n/a", "-") else text


def _key(value: Any) -> str:
    return (canonical(value) or "").casefold()


def label_index(labels: Iterable[Any], name: str | None = None) -> pd.Index:
    """The unique labels in natural order: int64 if all are plain integers, else text."""
    found = list({_key(x): canonical(x) or "" for x in reversed(list(labels)) if _key(x)}.values())
    found.sort(key=lambda t: [int(p) if i % 2 else p for i, p in enumerate(re.split(r"(\d+)", t))])
    if all(re.fullmatch(r"0|-?[1-9]\d{0,17}", text) for text in found):
        return pd.Index(sorted(map(int, found)), dtype="int64", name=name)
    return pd.Index(found, name=name)


def positions(index: Iterable[Any], labels: Iterable[Any], *, what: str = "asset") -> np.ndarray:
    """Where each label is in `index`, whatever its case or type. Unknown ones are an InputError."""
    place = {_key(label): i for i, label in enumerate(index)}
    labels = list(labels)
    if unknown := [label for label in labels if _key(label) not in place]:
        raise InputError(f"Unknown {what}: {listing(unknown)}.")
    return np.array([place[_key(label)] for label in labels], dtype=np.intp)


def respell(labels: Iterable[Any], known: Iterable[Any]) -> np.ndarray:
    """Canonical `labels` (an object array), spelled as in `known` where they occur there."""
    spelling = {_key(label): canonical(label) for label in reversed(list(known))}
    return np.array([spelling.get(_key(x), canonical(x)) for x in labels], dtype=object)

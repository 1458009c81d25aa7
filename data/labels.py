"""Ids and category labels: one spelling for each, in natural order."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from wearout.data.cells import BLANKS, as_series, cell_text, distinct
from wearout.data.errors import InputError, listing, quoted, unknown_name

_WHOLE = re.compile(r"(0|-?[1-9][0-9]*)\.0+")
_SPACED = re.compile(r"[1-9][0-9]{0,2}( [0-9]{3})+")
_INT64 = re.compile(r"0|-?[1-9][0-9]{0,17}")
_DIGITS = re.compile(r"[0-9]+")


def canonical(value: Any) -> str | None:
    """The text of a label, or None for a blank such as "", "-" or "n/a".

    17, 17.0, "17.0" and " 17 " give "17", and "10 080" gives "10080". "017" and "1.10" stay as
    they are, and so does case.
    """
    text = cell_text(value)
    if text.endswith("0") and (whole := _WHOLE.fullmatch(text)):
        return whole[1]
    if " " in text and _SPACED.fullmatch(text):
        return text.replace(" ", "")
    return None if text.lower() in BLANKS else text


def _canonical(labels: Iterable[Any]) -> tuple[np.ndarray, list[str | None]]:
    codes, cells = distinct(labels)
    return codes, [canonical(cell) for cell in cells]


def _spellings(texts: list[str | None]) -> dict[str, str]:
    """The first spelling of each label, by its case-folded form."""
    return {text.casefold(): text for text in reversed(texts) if text is not None}


def _natural(text: str) -> str:
    # A run of digits led by its length sorts as the number does, and strings compare quickly.
    def sortable(run: re.Match[str]) -> str:
        digits = run[0].lstrip("0")
        return f"{len(digits):04}{digits}"

    return f"{_DIGITS.sub(sortable, text.casefold())}\0{text}"


def label_index(labels: Iterable[Any], name: str | None = None) -> pd.Index:
    """The unique labels in natural order (W2 before W10), without blanks.

    The index is int64 if every label is a plain integer, and text otherwise.
    """
    found = list(_spellings(_canonical(labels)[1]).values())
    if all(map(_INT64.fullmatch, found)):
        return pd.Index(sorted(map(int, found)), dtype="int64", name=name)
    return pd.Index(sorted(found, key=_natural), dtype="str", name=name)


def find(index: Iterable[Any], labels: Iterable[Any]) -> np.ndarray:
    """Where each label is in `index`, whatever its case or type; -1 if it is blank or absent."""
    if isinstance(index, pd.Index) and index.is_unique and not index.hasnans:
        # A model's own labels, asked for a block at a time, should not cost a pass over them all.
        labels = asked = as_series(labels)
        if asked.dtype == index.dtype and (exact := index.get_indexer(asked)).min(initial=0) >= 0:
            return exact
    codes, texts = _canonical(index)
    first = np.unique(codes, return_index=True)[1].tolist()
    place = {t.casefold(): i for t, i in zip(texts[::-1], first[::-1], strict=True) if t}
    codes, texts = _canonical(labels)
    return np.array([place.get((t or "").casefold(), -1) for t in texts], dtype=np.intp)[codes]


def positions(index: Iterable[Any], labels: Iterable[Any], *, what: str = "asset") -> np.ndarray:
    """Where each label is in `index`, whatever its case or type. Unknown ones are an InputError."""
    known, asked = index if isinstance(index, pd.Index) else as_series(index), as_series(labels)
    found = find(known, asked)
    if (found >= 0).all():
        return found
    unknown = list(dict.fromkeys(map(cell_text, distinct(asked[found < 0])[1])))
    if len(unknown) == 1:
        raise unknown_name(what, unknown[0], known)
    raise InputError(
        f"Unknown {what} labels: {listing(map(quoted, unknown))}. "
        f"Choose from: {listing(map(quoted, known), 20)}."
    )


def respell(labels: Iterable[Any], known: Iterable[Any]) -> np.ndarray:
    """Canonical `labels` (an object array, None for blanks), spelled as they are in `known`.

    A label that is not in `known` takes the spelling of its own first occurrence.
    """
    codes, texts = _canonical(labels)
    spelling = _spellings(texts) | _spellings(_canonical(known)[1])
    return np.array([text and spelling[text.casefold()] for text in texts], dtype=object)[codes]

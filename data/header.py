"""Tell a table's header, and its row of units, from the titles and records around them."""

import re
from collections import Counter

import numpy as np
import pandas as pd

from wearout.data.cells import VALUE_BLANKS, cell_text, name_key
from wearout.data.errors import Fault, InputError, name_rows, warn
from wearout.data.units import length_unit, time_unit

SAMPLE_ROWS, HEADER_ROWS = 200, 60

_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_KINDS = {
    "time": re.compile(
        rf"(1[89]|2[01])\d\d(\.0)?|\d+[-/.]\d+[-/.]\d+.*|(\d\d?[-. ]*)?{_MONTH}[-., ]+\d.*"
    ),
    "number": re.compile(r"[-+−<>~]? ?[.,]?\d[-+\d.,e' ]*(mm|in|mils?|%|\")?"),
}
_OTHER_UNITS = re.compile(
    r"[(\[]\D*[)\]]|units?|date|text|id|ft|km|mpa|bar|psi|ksi|°[cf]"
    r"|\w+/(yr?|year|a)|[dmy]{1,4}([-/.][dmy]{1,4}){2}"
)


def kind(cell: object) -> str:
    """Roughly what a cell holds: "time", "number", "word", or "" for a blank."""
    text = cell_text(cell).lower()[:100]
    if text in VALUE_BLANKS:
        return ""
    return next((name for name, form in _KINDS.items() if form.fullmatch(text)), "word")


def find_header(cells: pd.DataFrame, source: str) -> int:
    """The number of the row that names the most columns, in a grid with no empty rows."""
    sample = cells.head(SAMPLE_ROWS)
    rows, text = sample.index, sample.to_numpy(dtype=object)
    kinds = np.array([[kind(cell) for cell in row] for row in text])
    # Titles are at the top, so the lower rows show what each column holds.
    lower = kinds[max(len(kinds) // 2, min(len(kinds) - 20, HEADER_ROWS)) :]
    usual = np.array([_commonest(column[::-1]) for column in lower.T])
    valued, half = np.isin(usual, list(_KINDS)), (usual != "").sum() / 2

    # A year or a date can be a name too, in a table with a column per campaign.
    naming = (kinds == "word") | ((kinds == "time") & (usual != "time"))
    over_values = naming[:, valued].sum(axis=1)
    record = ((kinds == usual)[:, valued].sum(axis=1) > over_values) & (
        (kinds != "").sum(axis=1) > half
    )
    names = [set(map(name_key, row[mask])) for row, mask in zip(text, naming, strict=True)]
    score = np.array(list(map(len, names))) * (over_values > 0 if valued.any() else 1)

    best = 0
    for i in range(1, min(len(rows) - 1, HEADER_ROWS)):
        if record[i] and not record[best] and score[best] > half:
            break
        after_title = rows[i] > rows[i - 1] + 1 or cell_text(text[best][0]).endswith(":")
        rival = score[i] == score[best] and names[i] != names[best]
        if score[i] > score[best] or (rival and after_title and over_values[i] == valued.sum() > 0):
            best = i

    # One line of export details can look like a record; two suggest a table without its header.
    if len(rows) > 1 and (score[best] == 0 or record[best] or record[:best].sum() > 1):
        cause = "looks like a record, but has no column names above it"
        remedy = "Add a row of column names, or pass header_row= with the number of that row."
        raise InputError.of(Fault(source, None, (int(rows[record.argmax()]),), cause, remedy))
    if record[:best].any():
        warn(
            f"{source}: row {rows[best]} was taken as the header, and "
            f"{name_rows(rows[:best])} set aside. Pass header_row= to confirm or change that."
        )
    return int(rows[best])


def _commonest(kinds: np.ndarray) -> str:
    counts = Counter(kinds[kinds != ""].tolist())
    return max(counts, key=counts.__getitem__, default="")


def is_units(row: pd.Series, below: pd.DataFrame) -> bool:
    """Whether `row` holds only dashes, or only units with one of them above numbers or dates."""
    if not "".join(map(cell_text, row)).strip("-–—=_"):
        return True
    words = {j: cell_text(cell).lower() for j, cell in row.items() if kind(cell)}
    known = all(
        length_unit(word) or time_unit(word) or _OTHER_UNITS.fullmatch(word)
        for word in words.values()
    )
    return known and any(_KINDS.keys() & set(map(kind, below[j])) for j in words)

"""Write tables as CSV that is safe to open in a spreadsheet."""

import csv
import re
from pathlib import Path
from typing import Any

import pandas as pd

from wearout.data.atomic import write_atomically

# Text that a spreadsheet would run or rewrite. Leading apostrophes are part of the pattern so
# that adding one can always be undone.
UNSAFE = (
    r"(?is:'*(?:"
    r"[ \t\r\n]*[-=+@＝＋－＠].*|[\t\r].*"  # a formula
    r"|0[0-9]+(?:\.[0-9]*)?|[0-9]{12,}|[0-9]+\.[0-9]*0|[0-9.]+e[-+]?[0-9]+"  # digits it would lose
    r"|[0-9]{1,2}[-/:][0-9]{1,4}"  # taken for a date or a time
    r"|(?:jan|feb|mar|apr|may|jun|jul|aug|sept?|oct|nov|dec)[- ]?[0-9]{1,2}"
    r"))"
)
_UNSAFE = re.compile(UNSAFE)


def _guard(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _UNSAFE.fullmatch(cell) else cell


def unguard(text: str) -> str:
    """`text` without the apostrophe that `write_csv` put before it, if it has one."""
    return text[1:] if text.startswith("'") and _UNSAFE.fullmatch(text[1:]) else text


def write_csv(frame: pd.DataFrame, path: str | Path, *, index: bool | None = None) -> None:
    """Write `frame` so that its text stays text in a spreadsheet, and replace `path` in one step.

    CSV has no types, so text that would be run or rewritten ("=1+1", "007", "1-2") gets a leading
    apostrophe, which `read_table` removes. By default the index is written if it has a name,
    unless it is just the row numbers from `read_table`.
    """
    if index is None:
        row_numbers = frame.index.names == ["row"] and "source" in frame.attrs
        index = any(name is not None for name in frame.index.names) and not row_numbers
    table = frame.reset_index(allow_duplicates=True) if index else frame.copy(deep=False)
    for j, dtype in enumerate(table.dtypes):
        if dtype.kind in "OSU":
            cells = [_guard(cell) for cell in table.iloc[:, j].tolist()]
            table.isetitem(j, pd.Series(cells, index=table.index, dtype=object))
    table.columns = [
        _guard(" ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name))
        for name in table.columns
    ]
    text = table.to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    # Excel needs the byte-order mark to see UTF-8, and scripts are better off without it.
    write_atomically(Path(path), text.encode("ascii" if text.isascii() else "utf-8-sig"))

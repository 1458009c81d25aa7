"""Split delimited text into a grid of cells, numbered as a spreadsheet numbers its rows."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice, zip_longest

import numpy as np
import pandas as pd
import pyarrow as pa

from wearout.data import limits
from wearout.data.cells import matches
from wearout.data.errors import Fault, InputError, name_rows, warn
from wearout.data.layout import Grid

_DELIMITERS = ("\t", ";", "|", ",")  # rarest in ordinary text first, which settles ties
_SAMPLE_CHARACTERS, _SAMPLE_ROWS = 200_000, 100
_CHUNK_CELLS = 200_000


def split_text(text: str, source: str, delimiter: str | None) -> Grid:
    """The cells of `text`, with spaces trimmed. The delimiter is detected unless it is given."""
    if re.match(r"\s*(<(\?xml|!doctype|html|table)|\[?\s*\{\s*\"|%PDF)", text[:200], re.IGNORECASE):
        raise InputError(
            f"{source} holds HTML, XML, JSON or PDF rather than a table. Save the records as CSV "
            "or Excel (.xlsx)."
        )
    if hint := re.match(r'"?sep=([^\r\n"])"?[,;\t]*(?=[\r\n])', text, re.IGNORECASE):
        delimiter, text = delimiter or hint[1], text[hint.end() :]
    if delimiter in ("tab", r"\t"):
        delimiter = "\t"
    if delimiter is None:
        delimiter = max(_DELIMITERS, key=lambda mark: _merit(text[:_SAMPLE_CHARACTERS], mark))
        if delimiter not in text:
            delimiter = ","
    if not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\r\n':
        raise InputError(f'delimiter must be one character, such as ";", not {delimiter!r}.')

    lines = max(text.count("\n"), text.count("\r"))
    limits.check_shape(source, lines, 1)
    limits.check_limit(f"cells in {source}", text.count(delimiter), limits.MAX_CELLS)
    columns: list[list[pa.Array]] = []
    fields: list[int] = []
    for chunk in _chunks(text, source, delimiter):
        widths = list(map(len, chunk))
        width = max(len(columns), *widths)
        limits.check_shape(source, len(fields) + len(chunk), width)
        columns += [[_strings([""] * len(fields))] for _ in range(width - len(columns))]
        cells = zip_longest(*chunk, fillvalue="")
        for column, found in zip_longest(columns, cells):
            column.append(_strings(found or [""] * len(chunk)))
        fields += widths
    frame = pd.DataFrame(
        {
            j: pd.Series(pd.array(pa.chunked_array(parts), dtype="str")).str.strip()
            for j, parts in enumerate(columns)
        }
    )
    frame.index = pd.RangeIndex(1, len(frame) + 1)
    _warn_of_swallowed_rows(frame, source, delimiter)
    return Grid(frame, source, delimiter, pd.Series(fields[: len(frame)], index=frame.index))


def _strings(cells: list[str] | tuple[str, ...]) -> pa.Array:
    return pa.array(cells, type=pa.large_string())


def _merit(sample: str, delimiter: str) -> float:
    """The rows that `delimiter` splits, discounted by the cells that another would split too."""
    reader = csv.reader(io.StringIO(sample, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [row for row in islice(filter(None, reader), _SAMPLE_ROWS) if len(row) > 1]
    except csv.Error:
        return 0.0
    cells = [cell for row in rows for cell in row if cell]
    # Commas are at home in numbers and prose, so only a tight one beside a letter counts.
    unsplit = re.compile(r'[\t;|]|"$|[^\d\s],\S|,[^\d\s]|,\d+,').search
    return len(rows) * (1 - 0.9 * float(np.mean([bool(unsplit(c)) for c in cells or [""]])))


def _chunks(text: str, source: str, delimiter: str) -> Iterator[list[list[str]]]:
    """Rows in batches, so that only a batch at a time is held as Python objects."""
    # A StringIO would hold four bytes for every character.
    lines = io.TextIOWrapper(io.BytesIO(text.encode(errors="replace")), "utf-8", newline="")
    chunk: list[list[str]] = []
    done = cells = 0
    try:
        for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True):
            chunk.append(row)
            cells += len(row) + 1
            if cells > _CHUNK_CELLS:
                yield chunk
                done, chunk, cells = done + len(chunk), [], 0
    except csv.Error:
        cause = "has a quotation mark that is not closed where its cell ends, or too long a cell"
        remedy = "Close or remove the quotation mark, and check that the file is not cut short."
        raise InputError.of(Fault(source, None, (done + len(chunk) + 1,), cause, remedy)) from None
    if chunk:
        yield chunk


def _warn_of_swallowed_rows(frame: pd.DataFrame, source: str, delimiter: str) -> None:
    """Two stray quotation marks in one column, as ditto marks are, make several rows one cell."""
    width = frame.shape[1]
    for j in frame.columns if width > 1 else ():
        broken = frame[j][matches(frame[j], r"(?s:.*[\r\n].*)")]
        rows = [row for row, cell in broken.items() if cell.count(delimiter) >= width - 1]
        if rows:
            warn(
                f"{source}, {name_rows(rows)}: a quoted cell runs over several lines and seems to "
                "hold other rows. If it does, remove the stray quotation marks."
            )

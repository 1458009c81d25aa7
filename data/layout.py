"""Find the table in a grid of cells: its header, its records, and what is neither."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from wearout.data.cells import cell_text, matches, name_key
from wearout.data.errors import Fault, InputError, name_rows, quoted, warn
from wearout.data.header import HEADER_ROWS, SAMPLE_ROWS, find_header, is_units, kind
from wearout.data.units import length_unit, time_unit

_SUMMARY = re.compile(r"((grand |sub-?)?totals?|sum|summe|gesamt|average|mean|count)\b.{0,12}")


@dataclass(frozen=True)
class Grid:
    """Every cell of a file or sheet, "" where empty, indexed by row number from 1.

    For delimited text, `fields` counts the cells that each row was written with.
    """

    cells: pd.DataFrame
    source: str
    delimiter: str | None = None
    fields: pd.Series | None = None


def find_table(grid: Grid, header_row: int | None) -> pd.DataFrame:
    """The records under the header, as they were written.

    `attrs["set_aside"]` says which other rows held something, and `attrs["units"]` holds the
    units of length or time from a row of units.
    """
    filled = grid.cells.ne("")
    occupied = filled.any(axis=1)
    cells = grid.cells[occupied]
    if cells.empty:
        raise InputError(f"{grid.source} is empty. Check that the export finished.")
    if header_row is None:
        header_row = find_header(cells, grid.source)
    elif not isinstance(header_row, int | np.integer) or header_row not in cells.index:
        raise InputError(
            f"{grid.source}: header_row={header_row!r} is not a row with anything in it. Give the "
            "number of the row that holds the column names, counting from 1."
        )
    header = [cell_text(cell) for cell in cells.loc[header_row]]
    above, body = cells[cells.index < header_row], cells[cells.index > header_row]
    aside = {"above the header": above.index}

    units: dict[int, str | None] = {}
    furniture = [cells.loc[header_row], *(row for _, row in above.tail(HEADER_ROWS).iterrows())]
    if len(body) > 1 and is_units(body.iloc[0], body.iloc[1:SAMPLE_ROWS]):
        words = {j: cell_text(cell).strip("()[]") for j, cell in body.iloc[0].items()}
        units = {j: length_unit(word) or time_unit(word) for j, word in words.items()}
        furniture.append(body.iloc[0])
        aside["units"], body = body.index[:1], body.iloc[1:]
    repeated = _repeats(body, furniture)
    aside["a repeat of the header"], body = body.index[repeated], body[~repeated]
    _refuse_reordered_header(body, header, grid.source)
    records = _count_records(body, grid.source)
    aside["totals or notes below the table"], body = body.index[records:], body.iloc[:records]

    if grid.fields is not None:
        _check_fields(grid, grid.fields, header, header_row, body)
    used = [j for j in body.columns if header[j] or filled[j].loc[body.index].any()]
    names = _unique_names([header[j] or f"column {j + 1}" for j in used])
    table = body[used].set_axis(names, axis=1)
    table.attrs["set_aside"] = [f"{name_rows(r)}: {why}" for why, r in aside.items() if len(r)]
    table.attrs["units"] = {n: units[j] for j, n in zip(used, names, strict=True) if units.get(j)}
    return table


def _repeats(body: pd.DataFrame, furniture: list[pd.Series]) -> np.ndarray:
    """Rows that repeat the header or a title, as joined files and paged listings have."""
    repeated = np.zeros(len(body), dtype=bool)
    keys: dict[int, tuple[np.ndarray, np.ndarray]] = {}
    for row in furniture:
        words = [j for j, cell in row.items() if kind(cell) == "word"]
        if not words:
            continue
        if (j := words[0]) not in keys:
            codes, found = pd.factorize(body[j])
            keys[j] = codes, np.array([name_key(cell) for cell in found.tolist()], dtype=object)
        codes, found = keys[j]
        suspects = np.flatnonzero((found == name_key(row[j]))[codes])
        for k, cell in row.items():
            same = [name_key(c) == name_key(cell) for c in body[k].iloc[suspects].tolist()]
            suspects = suspects[np.array(same, dtype=bool)]
        repeated[suspects] = True
    return repeated


def _refuse_reordered_header(body: pd.DataFrame, header: list[str], source: str) -> None:
    """Deleting such a row, as its faulty cells would suggest, would leave columns swapped."""
    keys = sorted(map(name_key, header))
    words = [j for j, name in enumerate(header) if kind(name) == "word"]
    if len(words) < 2:
        return
    suspects = body
    for j in sorted(words, key=lambda j: body[j].head(SAMPLE_ROWS).nunique())[:2]:
        named = [cell for cell in suspects[j].unique().tolist() if name_key(cell) in keys]
        suspects = suspects[suspects[j].isin(named)]
    for row, cells in suspects.head(SAMPLE_ROWS).iterrows():
        if sorted(map(name_key, cells)) == keys:
            cause = "repeats the header with the columns in another order"
            remedy = "Put the columns from there on in the same order as those above."
            raise InputError.of(Fault(source, None, (row,), cause, remedy))


def _count_records(body: pd.DataFrame, source: str) -> int:
    """How many rows come before the totals and notes, if there are any."""
    count = len(body)
    while count > max(1, len(body) - 20):
        row, earlier = body.iloc[count - 1], body.iloc[max(0, count - SAMPLE_ROWS) : count - 1]
        filled = row[row.ne("")]
        first = cell_text(filled.iloc[0])
        lacking = (row.eq("") & (earlier.ne("").mean() > 0.5)).any()
        # A record's first cell would be like the others in its column.
        peers = [cell_text(cell) for cell in earlier[filled.index[0]].iloc[:10]]
        summary = _SUMMARY.fullmatch(first.lower()) and not any(
            peer.lower()[:3] == first.lower()[:3] for peer in peers
        )
        prose = first.count(" ") > 1 + min(peer.count(" ") for peer in peers)
        apart = bool((np.diff(body.index[:count][-6:]) > 1).any())
        note = len(filled) == 1 and ((prose and apart) or first.startswith(("```", "# ")))
        place = f"{source}, row {body.index[count - 1]} ({quoted(first)})"
        if not (lacking and (summary or note)):
            if summary and not re.search(r"\d", first):
                warn(f"{place}: was read as a record. Delete the row if it is a total.")
            break
        warn(f"{place}: was set aside as a total or a note.")
        count -= 1
    return count


def _check_fields(
    grid: Grid, fields: pd.Series, header: list[str], header_row: int, body: pd.DataFrame
) -> None:
    """A row with too many or too few cells may have its values under the wrong names."""
    counts = fields.loc[body.index].to_numpy()
    named = max((j + 1 for j, name in enumerate(header) if name), default=0)
    long = counts > fields.loc[header_row]
    shifted = long & body.iloc[:, named:].ne("").any(axis=1).to_numpy()
    if grid.delimiter == "," and long.any() and counts.min() < counts.max():
        # An unquoted 6,35 pushes an empty last cell off the end, and so leaves no other trace.
        digits = np.column_stack([matches(body[j], r"-?\d+(\.\d+)?") for j in body.columns])
        shifted |= long & (digits[:, :-1] & digits[:, 1:]).any(axis=1)
    if shifted.any():
        cause = f"has more cells than the header in row {header_row}"
        remedy = (
            f"Put quotation marks round values that hold {grid.delimiter!r}, or pass delimiter= "
            "or header_row= if either was mistaken."
        )
        raise InputError.of(Fault(grid.source, None, tuple(body.index[shifted]), cause, remedy))
    if (short := counts < named).any():
        cause = "has fewer cells than the header, and the last columns were taken as blank"
        remedy = "Check that no cell is missing, and that the file is not cut short."
        warn(Fault(grid.source, None, tuple(body.index[short]), cause, remedy))


def _unique_names(names: list[str]) -> list[str]:
    """Number every use of a repeated name, so that asking for the bare name picks none of them."""
    while len(set(names)) < len(names):
        counts = Counter(names)
        names = [
            name if counts[name] == 1 else f"{name} [{names[: j + 1].count(name)}]"
            for j, name in enumerate(names)
        ]
    return names

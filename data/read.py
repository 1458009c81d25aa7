"""Read a CSV, TSV, Excel or Parquet file as its owner sees it."""

import os
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from wearout.data import limits
from wearout.data.cells import name_key
from wearout.data.column_types import assign_types
from wearout.data.decode import decode
from wearout.data.delimited import split_text
from wearout.data.errors import InputError, unknown_name
from wearout.data.export import unguard
from wearout.data.layout import find_table
from wearout.data.numerals import Convention
from wearout.data.parquet import load_parquet
from wearout.data.workbook import load_sheet

_ZIP, _OLD_EXCEL, _PARQUET = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1\x15"


def read_table(
    path: str | Path,
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    text: Iterable[str] = (),
) -> pd.DataFrame:
    """The table in a file, indexed by the row numbers that a spreadsheet shows (named "row").

    The format is told from the content. Columns that are plainly numeric come back numeric; ids
    with leading zeros, written dates and anything doubtful stay text. `attrs["source"]` is the
    file's name, and `attrs["set_aside"]` lists the titles, totals and other rows left out.

    Each option is detected where the file allows it, and asked for by an InputError where not.

    sheet: the name of an Excel sheet, or its position from 0.
    encoding: such as "cp1251".
    delimiter: one character, such as ";".
    decimal: "." or ",". The other mark then separates thousands.
    header_row: the row that holds the column names, counting from 1.
    text: columns to leave as they were written.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file, not a {type(path).__name__}.")
    path = Path(os.path.expanduser(path))
    convention = Convention(decimal)
    try:
        start = _first_bytes(path)
        if start.startswith((_ZIP, _OLD_EXCEL)):
            grid, sheet = load_sheet(path, sheet, zipped=start.startswith(_ZIP))
        elif sheet is not None:
            raise InputError(f"{path.name} is not an Excel workbook, so leave out sheet=.")
        elif start == _PARQUET or path.suffix.lower() == ".parquet":
            return _stamp(load_parquet(path), path, None, convention)
        else:
            grid = split_text(decode(path.read_bytes(), path.name, encoding), path.name, delimiter)
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror}. Check the path, and close the file if another "
            "program has it open."
        ) from None

    table = find_table(grid, header_row)
    names = [unguard(name) for name in table.columns]
    if len(set(names)) == len(names):
        table.columns = names
    convention = Convention(decimal, grid.delimiter)
    table = assign_types(table, convention, _named(table, text))
    return _stamp(table, path, sheet, convention)


def _first_bytes(path: Path) -> bytes:
    if "\0" in str(path) or not path.exists():
        raise InputError(f"There is no file {str(path)!r}. Check its name and its folder.")
    if not path.is_file():  # a pipe or a device has no size to check
        raise InputError(f"{path} is not a file. Give the path of a CSV, Excel or Parquet file.")
    limits.check_bytes(path.name, path.stat().st_size)
    with path.open("rb") as file:
        return file.read(len(_PARQUET))


def _named(table: pd.DataFrame, asked: Iterable[str]) -> set[str]:
    found = set()
    for name in [asked] if isinstance(asked, str) else asked:
        if not (same := {c for c in table.columns if name_key(c) == name_key(name)}):
            raise unknown_name("column", name, table.columns)
        found |= same
    return found


def _stamp(
    table: pd.DataFrame, path: Path, sheet: str | int | None, convention: Convention
) -> pd.DataFrame:
    """Note on the table what `Columns` needs in order to read it and to say where faults are."""
    table.index.name = "row"
    notes = {"sheet": sheet, "decimal": convention.stated, "delimiter": convention.delimiter}
    notes = {key: note for key, note in (table.attrs | notes).items() if note}
    table.attrs = {"source": path.name, "set_aside": [], **notes}
    return table

"""Read a CSV, TSV, Excel or Parquet file as its owner sees it."""

from pathlib import Path

import pandas as pd

from wearout.data.errors import InputError


def read_table(
    path: str | Path,
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
) -> pd.DataFrame:
    """The table in a file, indexed by the row numbers the user sees (index name "row").

    `attrs["source"]` is the file's name. Plainly numeric columns are numeric; the rest is text.
    """
    path, header = Path(path), header_row or 1
    try:
        if path.suffix == ".parquet":
            table, header = pd.read_parquet(path), 0
        elif path.suffix == ".xlsx":
            table = pd.read_excel(path, sheet or 0, header=header - 1, engine="calamine")
        else:
            table = pd.read_csv(
                path,
                sep=delimiter or ",",
                encoding=encoding,
                decimal=decimal or ".",
                header=header - 1,
            )
    except (OSError, ValueError) as error:
        raise InputError(f"{path.name}: {error}") from None
    table.index = pd.RangeIndex(header + 1, header + 1 + len(table), name="row")
    table.attrs["source"] = path.name
    return table

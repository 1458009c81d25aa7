"""Load a Parquet file, whose columns already have types."""

from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from wearout.data import limits
from wearout.data.errors import InputError, quoted


def load_parquet(path: Path) -> pd.DataFrame:
    """The file's columns, and any named index as further columns, with rows numbered from 1."""
    try:
        table = _load(path).to_pandas(integer_object_nulls=True)
        named = [name for name in table.index.names if name not in (None, "row", *table.columns)]
        table = table.reset_index(named) if named else table
    except (InputError, MemoryError):
        raise
    except Exception as error:  # damaged metadata fails in pandas, in any number of ways
        raise InputError(
            f"{path.name} is damaged, cut short or not a Parquet file ({quoted(error)}). "
            "Export it again."
        ) from None
    table.attrs = {}
    return table.set_axis(pd.RangeIndex(1, len(table) + 1))


def _load(path: Path) -> pa.Table:
    with path.open("rb") as file:
        metadata = pq.read_metadata(file)
        limits.check_shape(path.name, metadata.num_rows, metadata.num_columns)
        groups = [metadata.row_group(i) for i in range(metadata.num_row_groups)]
        limits.check_bytes(path.name, sum(g.total_byte_size for g in groups), unpacked=True)
        values = sum(g.column(j).num_values for g in groups for j in range(g.num_columns))
        limits.check_limit(f"cells in {path.name}", values, limits.MAX_CELLS)

        # Text is stored once however often it repeats, so it is measured before it is expanded.
        schema = metadata.schema.to_arrow_schema()
        kinds = (pa.string(), pa.large_string(), pa.binary(), pa.large_binary())
        text = [field.name for field in schema if field.type in kinds]
        table = pq.ParquetFile(file, read_dictionary=text, page_checksum_verification=True).read()
    table.validate(full=True)
    size = sum(
        pc.sum(pc.binary_length(chunk.dictionary).take(chunk.indices)).as_py() or 0
        for name in text
        for chunk in table[name].chunks
    )
    limits.check_bytes(path.name, size, unpacked=True)
    return table.cast(schema)

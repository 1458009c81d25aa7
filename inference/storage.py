"""The fit file: one versioned NetCDF file of arrays and JSON, with no pickle."""

from __future__ import annotations

import json
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from wearout.data.atomic import write_atomically
from wearout.data.errors import InputError

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Contents:
    header: dict[str, Any]
    posterior: xr.Dataset
    statistics: xr.Dataset
    tables: dict[str, pd.DataFrame]


def write(path: Path, contents: Contents) -> None:
    attrs = {
        "wearout_format": FORMAT_VERSION,
        "wearout_version": version("wearout"),
        "header": json.dumps(contents.header),
    }
    groups = {
        "/": xr.Dataset(attrs=attrs),
        "posterior": _plain_labels(contents.posterior),
        "sample_stats": contents.statistics,
    }
    groups |= {f"tables/{name}": _encode(table) for name, table in contents.tables.items()}
    # Checksums make a damaged file fail to open, instead of giving other numbers.
    encoding = {
        f"/{name}": {
            key: {"fletcher32": True, "zlib": True, "complevel": 1}
            for key, variable in group.items()
            if variable.size and variable.dtype.kind in "fiub"
        }
        for name, group in groups.items()
        if name != "/"
    }
    # HDF5 copes badly with a full disk, so it writes to memory.
    image = xr.DataTree.from_dict(groups).to_netcdf(engine="h5netcdf", encoding=encoding)
    write_atomically(path, image)


def read(path: Path) -> Contents:
    if not path.is_file():
        raise InputError(f"{path}: there is no such file.")
    try:
        with xr.open_datatree(path, engine="h5netcdf", decode_times=False) as tree:
            _check_format(path, tree.attrs)
            tree.load()
        return Contents(
            json.loads(tree.attrs["header"]),
            _plain_labels(tree["posterior"].to_dataset().drop_encoding()),
            tree["sample_stats"].to_dataset().drop_encoding(),
            {name: _decode(node.to_dataset()) for name, node in tree["tables"].children.items()},
        )
    except InputError:
        raise
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        raise InputError(
            f"{path} is not a whole wearout fit file: it is cut short, damaged, or of another "
            "kind. Restore it from a copy, or fit again."
        ) from error


def _check_format(path: Path, attrs: dict[Any, Any]) -> None:
    if "wearout_format" not in attrs:
        raise InputError(f"{path} is a NetCDF file, but not one written by `Fit.save`.")
    if attrs["wearout_format"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has format {attrs['wearout_format']}, written by wearout "
            f"{attrs.get('wearout_version')}. This release reads up to format {FORMAT_VERSION}: "
            "upgrade wearout."
        )


def _plain_labels(dataset: xr.Dataset) -> xr.Dataset:
    text = [name for name, index in dataset.indexes.items() if index.dtype.kind not in "fiub"]
    return dataset.assign_coords({name: dataset[name].values.astype(object) for name in text})


def _encode(table: pd.DataFrame) -> xr.Dataset:
    """Columns by position, since users' names need not be valid in NetCDF. Text is coded."""
    dataset = xr.Dataset(attrs={"columns": json.dumps(list(table.columns))})
    for i, (_, column) in enumerate(table.items()):
        if column.dtype.kind in "fiub":
            dataset[f"column_{i}"] = ("row", column.to_numpy())
        else:
            codes, texts = pd.factorize(column)
            dataset[f"column_{i}"] = ("row", codes, {"dtype_name": str(column.dtype)})
            encoded = json.dumps(texts.tolist()).encode()
            dataset[f"texts_{i}"] = (f"byte_{i}", np.frombuffer(encoded, dtype=np.uint8))
    return dataset


def _decode(dataset: xr.Dataset) -> pd.DataFrame:
    columns = {}
    for i, name in enumerate(json.loads(dataset.attrs["columns"])):
        column = dataset[f"column_{i}"]
        if f"texts_{i}" in dataset:
            texts = np.array([*json.loads(dataset[f"texts_{i}"].values.tobytes()), None], object)
            dtype = "object" if column.attrs["dtype_name"] == "object" else "str"
            columns[name] = pd.Series(texts[column.values], dtype=dtype)
        else:
            columns[name] = pd.Series(column.values)
    return pd.DataFrame(columns)

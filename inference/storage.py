"""The fit file: one versioned NetCDF file of arrays and JSON, with no pickle.

The file ends with a seal, a line that gives its format and the SHA-256 of all that goes before.
NetCDF readers ignore it. Here it is checked first, because HDF5 can hang, crash or give other
numbers on a damaged file.
"""

from __future__ import annotations

import hashlib
import io
import json
import math
import re
import threading
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any, BinaryIO

import h5netcdf
import h5py
import numpy as np
import pandas as pd
import xarray as xr

from wearout.data.atomic import write_atomically
from wearout.data.errors import InputError
from wearout.data.limits import MAX_DRAWS, check_limit
from wearout.inference.sampling import Settings
from wearout.models.base import Model
from wearout.models.registry import MODULES, model_class

FORMAT_VERSION = 1
MAX_FIT_BYTES = 4_000_000_000
MAX_ARRAYS = 20_000

_SEAL = re.compile(rb"\nwearout fit format (\d{4}) sha256 ([0-9a-f]{64})\n")
_HDF5 = b"\x89HDF\r\n\x1a\n"
#: Any other filter would make HDF5 look for a plug-in to run.
_FILTERS = {h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_FLETCHER32}
_HEADER = {"model": str, "spec": dict, "settings": dict, "campaigns": list, "context": dict}
_CAMPAIGN = {"source": str, "received": str, "added": int, "repeated": int, "corrected": int}
_REMEDY = "Restore it from a copy, or fit again."


@dataclass(frozen=True)
class Contents:
    """What a fit file holds. `read` adds the `model` that the header and tables describe."""

    header: dict[str, Any]
    posterior: xr.Dataset
    statistics: xr.Dataset
    tables: dict[str, pd.DataFrame]
    model: Model | None = None


def write(path: Path, contents: Contents) -> None:
    try:
        header = json.dumps(contents.header)
    except (TypeError, ValueError) as error:
        raise InputError(f"A fit's context and spec must be plain data: {error}.") from None
    attrs = {"wearout_format": FORMAT_VERSION, "wearout_version": version("wearout")}
    groups = {
        "/": xr.Dataset(attrs=attrs | {"header": header}),
        "posterior": _plain_labels(contents.posterior),
        "sample_stats": contents.statistics,
        "tables": xr.Dataset(),
    }
    groups |= {f"tables/{name}": _encode(table) for name, table in contents.tables.items()}
    size = sum(group.nbytes for group in groups.values())
    check_limit("bytes in a fit", size, MAX_FIT_BYTES // 2, "Save `fit.thin(draws)` instead.")
    image = _image(groups)
    write_atomically(path, image, seal(image))


def _image(groups: dict[str, xr.Dataset]) -> memoryview:
    """The NetCDF file in memory, since HDF5 copes badly with a full disk."""
    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w") as file:
        for name, group in groups.items():
            numbers = [key for key, one in group.items() if one.size and one.dtype.kind in "fiub"]
            # Where Dask is running, xarray's own choice of lock fails on a file that has no name.
            store = xr.backends.H5NetCDFStore(file, name, "w", lock=threading.Lock())
            group.dump_to_store(
                store, encoding={n: {"zlib": True, "complevel": 1} for n in numbers}
            )
    return buffer.getbuffer()


def seal(image: bytes | memoryview) -> bytes:
    """The line that ends a fit file whose NetCDF part is `image`."""
    digest = hashlib.sha256(image).hexdigest()
    return f"\nwearout fit format {FORMAT_VERSION:04} sha256 {digest}\n".encode()


def read(path: Path) -> Contents:
    if not path.is_file():
        raise InputError(f"{path}: there is no such file.")
    # One handle throughout, so that a refit which replaces the file meanwhile changes nothing.
    with path.open("rb") as file:
        size = _check_seal(path, file)
        try:
            _check_layout(file, size)
            return _contents(file)
        except InputError as error:
            raise InputError(f"{path} cannot be opened as a fit. {error}") from None
        except MemoryError:
            raise
        except Exception as error:
            # A seal proves that the file is whole, not that wearout wrote what is in it.
            raise InputError(
                f"{path} does not hold what a wearout fit holds ({error!r:.200}). {_REMEDY}"
            ) from error


def _check_seal(path: Path, file: BinaryIO) -> int:
    """The size of the file's NetCDF part, once that is known to be as it was written."""
    size = max(0, file.seek(0, 2) - len(seal(b"")))
    file.seek(size)
    found = _SEAL.fullmatch(file.read())
    file.seek(0)
    if found is None:
        if not _HDF5.startswith(file.read(len(_HDF5))):
            raise InputError(f"{path} is not a wearout fit file, such as `wearout run` writes.")
        raise InputError(
            f"{path} is not a whole wearout fit file: it is cut short, or another program wrote "
            f"or changed it. {_REMEDY}"
        )
    if int(found[1]) > FORMAT_VERSION:
        raise InputError(
            f"{path} has format {int(found[1])}, and this release reads up to format "
            f"{FORMAT_VERSION}: upgrade wearout."
        )
    check_limit(f"bytes in {path}", size, MAX_FIT_BYTES)
    digest = hashlib.sha256()
    for start in range(0, size, 2**20):
        digest.update(file.read(min(2**20, size - start)))
    if digest.hexdigest().encode() != found[2] or not int(found[1]):
        raise InputError(f"{path} is damaged: it does not match its checksum. {_REMEDY}")
    return size


def _check_layout(file: BinaryIO, size: int) -> None:
    """Refuse, from the metadata alone, whatever would reach outside the file or fill the memory."""
    with h5py.File(file, "r") as root:
        links: dict[str, Any] = {}
        root.visititems_links(links.__setitem__)
        check_limit("arrays", len(links), MAX_ARRAYS)
        if not all(isinstance(link, h5py.HardLink) for link in links.values()):
            raise InputError("It has links to other places, which a fit never has.")
        unpacked, groups = 0, {root.id}
        for name in links:
            node = root[name]
            if isinstance(node, h5py.Group):
                if node.id in groups:
                    raise InputError(f"Its group {name!r} appears twice.")
                groups.add(node.id)
            elif isinstance(node, h5py.Dataset):
                settings = node.id.get_create_plist()
                filters = {settings.get_filter(i)[0] for i in range(settings.get_nfilters())}
                if node.external or node.is_virtual or filters - _FILTERS:
                    raise InputError(f"Its array {name!r} needs another file or a plug-in.")
                count = max(math.prod(node.shape), math.prod(node.chunks or ()))
                unpacked += count * node.dtype.itemsize
        # Deflate packs at most 1,032 bytes into one, so a claim of far more is hollow.
        check_limit("bytes once unpacked", unpacked, min(MAX_FIT_BYTES, 2000 * size))
    file.seek(0)


def _contents(file: BinaryIO) -> Contents:
    with xr.open_datatree(file, engine="h5netcdf", decode_times=False) as tree:
        header = json.loads(tree.attrs["header"])
        _check_header(header)
        sizes = tree["posterior"].sizes
        check_limit("draws", sizes["chain"] * sizes["draw"], MAX_DRAWS)
        tree.load()
    posterior = _plain_labels(tree["posterior"].to_dataset().drop_encoding())
    statistics = tree["sample_stats"].to_dataset().drop_encoding()
    _check_draws(posterior, statistics)
    tables = {name: _decode(node.to_dataset()) for name, node in tree["tables"].children.items()}
    model = model_class(header["model"]).restore(header["spec"], tables)
    if header["model"] in MODULES:
        # A restored model is lazy. This makes it parse its formula and read its records now.
        model.describe()
    return Contents(header, posterior, statistics, tables, model)


def _check_header(header: Any) -> None:
    def check(what: str, record: Any, fields: dict[str, Any]) -> None:
        for name, kind in fields.items():
            if not isinstance(record, dict) or not isinstance(record.get(name), kind):
                raise InputError(f"Its {what} has no usable {name!r}. {_REMEDY}")

    check("header", header, _HEADER)
    for campaign in header["campaigns"]:
        check("list of campaigns", campaign, _CAMPAIGN)
        if len(campaign) > len(_CAMPAIGN):
            raise InputError(f"Its list of campaigns has unknown entries. {_REMEDY}")
    Settings(**header["settings"])


def _check_draws(posterior: xr.Dataset, statistics: xr.Dataset) -> None:
    shape = (posterior.sizes["chain"], posterior.sizes["draw"])
    sound = bool(posterior) and 0 not in shape
    for variable in (*posterior.values(), *statistics.values()):
        sound &= variable.dims[:2] == ("chain", "draw") and variable.shape[:2] == shape
        sound &= variable.dtype.kind in "fiub"
    if not sound or (statistics and not {"diverging", "energy"} <= set(statistics)):
        raise InputError(f"Its draws are not numbers by chain and draw. {_REMEDY}")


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

"""FITS, Parquet and HDF5 tables, read a chunk at a time."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from massmap.errors import MassmapError
from massmap.io.files import PathLike, open_bytes
from massmap.io.table import CHUNK_ROWS, Chunks, Table, astropy_units
from massmap.support.arrays import Array

_CHUNK_BYTES = 2**25


def _floats(values: Array, name: str) -> Array:
    try:
        return np.asarray(values).astype(float).ravel()
    except (TypeError, ValueError):
        raise MassmapError(
            f"The column {name} holds text, such as {np.ravel(values)[0]!r}. "
            "Give plain numbers, with angles in degrees."
        ) from None


def _fits_chunks(path: PathLike, start: int, rows: int, columns: Any, names: list[str]) -> Chunks:
    # Plain reads, because the pages of a memory map would count against the process.
    layout = columns.dtype.newbyteorder(">")
    step = max(1, min(CHUNK_ROWS, _CHUNK_BYTES // layout.itemsize))
    for name in names:
        if columns[name].format.format in "PQXLCM":
            raise MassmapError(f"The column {name} does not hold plain real numbers. Name another.")
    with open_bytes(path) as stream:
        stream.seek(start)
        for first in range(0, rows, step):
            count = min(step, rows - first)
            records, chunk = np.frombuffer(stream.read(count * layout.itemsize), layout, count), {}
            for name in names:
                column, values = columns[name], _floats(records[name], name)
                if column.null is not None:
                    values[values == column.null] = np.nan
                if column.bscale or column.bzero:
                    values = values * (column.bscale or 1) + (column.bzero or 0)
                chunk[name] = values
            yield chunk


def _ascii_fits_chunks(path: PathLike, index: int, names: list[str]) -> Chunks:
    from astropy.table import Table as AstropyTable

    table = AstropyTable.read(path, format="fits", hdu=index)
    yield {name: np.ma.filled(np.ma.asarray(table[name], float), np.nan) for name in names}


def fits_tables(path: PathLike) -> Iterator[Table]:
    from astropy.io import fits

    with fits.open(path) as hdus:
        for index, hdu in enumerate(hdus):
            if isinstance(hdu, fits.TableHDU):
                read = partial(_ascii_fits_chunks, path, index)
            elif isinstance(hdu, fits.BinTableHDU):
                start, rows = hdu.fileinfo()["datLoc"], hdu.header["NAXIS2"]
                read = partial(_fits_chunks, path, start, rows, hdu.columns)
            else:
                continue
            units = {column.name: column.unit for column in hdu.columns if column.unit}
            header = {"HDU": index} | {key: hdu.header[key] for key in hdu.header if key}
            yield Table(hdu.name or str(index), hdu.columns.names, read, units, header)


def parquet_tables(path: PathLike) -> Iterator[Table]:
    import pyarrow.parquet as parquet

    def read(names: list[str]) -> Chunks:
        with parquet.ParquetFile(path, buffer_size=2**20, pre_buffer=False) as file:
            for batch in file.iter_batches(CHUNK_ROWS, columns=names, use_threads=False):
                yield {n: _floats(batch[n].to_numpy(zero_copy_only=False), n) for n in names}

    schema = parquet.read_schema(path)
    units = {f.name: f.metadata[b"unit"].decode() for f in schema if b"unit" in (f.metadata or {})}
    if described := (schema.metadata or {}).get(b"table_meta_yaml"):
        units |= astropy_units(described.decode().splitlines())
    yield Table("", schema.names, read, units)


def _hdf5_chunks(path: PathLike, key: str, names: list[str]) -> Chunks:
    import h5py

    with h5py.File(path) as file:
        node = file[key]
        columns = {n: node[n] if isinstance(node, h5py.Group) else node.fields(n) for n in names}
        for first in range(0, max(map(len, columns.values())), CHUNK_ROWS):
            yield {n: _floats(v[first : first + CHUNK_ROWS], n) for n, v in columns.items()}


def _text(value: Any) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)


def hdf5_tables(path: PathLike) -> Iterator[Table]:
    """Each dataset of records, and each group of 1-D datasets."""
    import h5py

    with h5py.File(path) as file:
        keys = ["/"]
        file.visit(keys.append)
        for key in keys:
            node = file[key]
            if isinstance(node, h5py.Group):
                members = {n: v for n, v in node.items() if getattr(v, "ndim", 0) == 1}
                names = [n for n, values in members.items() if values.dtype.kind in "fiub"]
                units = {
                    n: _text(members[n].attrs[label])
                    for n in names
                    for label in ("unit", "units")
                    if label in members[n].attrs
                }
            else:
                names = list(getattr(node.dtype, "names", None) or [])
                described = file.get(f"{key}.__table_column_meta__")
                units = {} if described is None else astropy_units([_text(n) for n in described])
            if names:
                yield Table(key, names, partial(_hdf5_chunks, path, key), units)

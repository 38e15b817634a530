"""FITS tables, binary and ASCII, read a chunk at a time."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from astropy.io import fits

from massmap.core.errors import MassmapError
from massmap.io import table
from massmap.io.files import PathLike, is_compressed, open_bytes
from massmap.io.table import (
    CONVENTION_CARD,
    WHOLE,
    Chunks,
    Share,
    Table,
    components,
    element,
    parsed,
    rows_in,
)
from massmap.support.arrays import Array

_CHUNK_BYTES = 2**24
Places = dict[str, tuple[str, int | None]]


def _decoded(column: Any, values: Array, as_text: bool) -> Array:
    kind = column.format.format
    if as_text and kind != "A":
        values, bad = parsed(np.where(values == str(column.null).strip(), "", values))
        if bad.any():
            raise ValueError(f"the column {column.name} has a cell that is not a number")
    elif kind == "L":
        return values == ord("T")
    elif kind in "PQXCM":
        raise MassmapError(f"The column {column.name} does not hold plain numbers. Name another.")
    elif column.null is not None and values.dtype.kind in "iu" and np.any(values == column.null):
        values = np.where(values == column.null, np.nan, values)
    if values.dtype.kind == "i" and column.bzero == 2 ** (8 * values.itemsize - 1):
        unsigned = values.view(f"u{values.itemsize}")
        return unsigned ^ unsigned.dtype.type(column.bzero)
    if column.bscale not in (None, 1) or column.bzero:
        return values.astype(float) * (column.bscale or 1) + (column.bzero or 0)
    return values


def _chunks(
    path: PathLike,
    start: int,
    hdu: Any,
    layout: np.dtype,
    places: Places,
    names: list[str],
    share: Share = WHOLE,
) -> Chunks:
    # Plain reads, because the pages of a memory map would count against the process.
    rows, as_text = rows_in(share, hdu.header["NAXIS2"]), isinstance(hdu, fits.TableHDU)
    step = max(1, min(table.CHUNK_ROWS, _CHUNK_BYTES // layout.itemsize))
    with open_bytes(path) as stream:
        stream.seek(start + rows.start * layout.itemsize)
        for first in rows[::step]:
            count = min(step, rows.stop - first)
            records = np.frombuffer(stream.read(count * layout.itemsize), layout, count)
            yield {
                name: _decoded(hdu.columns[column], element(records[column], index), as_text)
                for name in names
                for column, index in [places[name]]
            }


def _layout(hdu: Any) -> np.dtype:
    if isinstance(hdu, fits.BinTableHDU):
        return hdu.columns.dtype.newbyteorder(">")
    return np.dtype(
        {
            "names": hdu.columns.names,
            "formats": [f"S{column.format.width}" for column in hdu.columns],
            "offsets": [column.start - 1 for column in hdu.columns],
            "itemsize": hdu.header["NAXIS1"],
        }
    )


def tables(path: PathLike) -> Iterator[Table]:
    """Yield each table of a FITS file."""
    with fits.open(path) as hdus:
        for index, hdu in enumerate(hdus):
            if isinstance(hdu, fits.TableHDU | fits.BinTableHDU):
                layout, places = _layout(hdu), Places()
                for name in hdu.columns.names:
                    places |= components(name, layout[name].shape)
                read = partial(_chunks, path, hdu.fileinfo()["datLoc"], hdu, layout, places)
                yield Table(
                    hdu.name or str(index),
                    list(places),
                    read,
                    {n: unit for n, (c, _) in places.items() if (unit := hdu.columns[c].unit)},
                    {"HDU": index}
                    | {key: hdu.header.get(key) for key in (CONVENTION_CARD, "NZDATA")},
                    [n for n, (c, _) in places.items() if hdu.columns[c].format.format == "A"],
                    read_share=None if is_compressed(path) else read,
                    rows=hdu.header["NAXIS2"],
                )


def whole_cells(path: PathLike, hdu: Any, names: list[str]) -> Chunks:
    """Some columns of one table in chunks, with a vector column as a 2-D array."""
    places: Places = {name: (name, None) for name in names}
    return _chunks(path, hdu.fileinfo()["datLoc"], hdu, _layout(hdu), places, list(places))

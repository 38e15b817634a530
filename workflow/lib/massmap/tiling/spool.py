"""Calibrated galaxies set aside on disk, so that the user's files are read only twice."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from massmap.catalogue import Catalogue
from massmap.errors import MassmapError
from massmap.io.table import CHUNK_ROWS
from massmap.support.arrays import Array

_ROW = np.dtype(
    [
        ("ra", "<f8"),
        ("dec", "<f8"),
        *((n, "<f4") for n in ("e1", "e2", "weight", "redshift")),
        ("group", "u1"),
    ]
)


def as_rows(chunk: Catalogue, group: Array) -> Array:
    """A chunk as the records that are stored."""
    rows = np.empty(len(chunk), _ROW)
    columns = {"weight": 1, "redshift": np.nan, "group": group} | chunk.columns
    for name in _ROW.names or ():
        rows[name] = columns[name]
    return rows


def append(path: Path, rows: Array) -> None:
    """Add records to a tile's file."""
    try:
        with path.open("ab") as stream:
            stream.write(rows.tobytes())
    except OSError as error:
        raise MassmapError(
            f"{path} cannot be written ({error.strerror}). Free {_ROW.itemsize * 2} bytes a "
            "galaxy, or write elsewhere."
        ) from None


def spooled(path: Path, convention: str) -> Iterator[tuple[Catalogue, Array]]:
    """The galaxies in chunks, with the group of each."""
    with path.open("rb") as stream:
        while (rows := np.fromfile(stream, _ROW, CHUNK_ROWS)).size:
            redshift = None if np.isnan(rows["redshift"][0]) else rows["redshift"]
            ra, dec, e1, e2 = (rows[name] for name in ("ra", "dec", "e1", "e2"))
            yield (
                Catalogue(
                    ra, dec, e1, e2, weight=rows["weight"], redshift=redshift, convention=convention
                ),
                rows["group"],
            )

"""The tables in a file of any supported format."""

import os
from importlib import import_module

import numpy as np

from massmap.core.errors import MassmapError
from massmap.io.files import PathLike, file_format, open_bytes, reading
from massmap.io.table import Table
from massmap.support.arrays import Array

READERS = {
    "fits": "massmap.io.fits_table",
    "parquet": "massmap.io.parquet_table",
    "hdf5": "massmap.io.hdf5_table",
    "votable": "massmap.io.votable",
    "text": "massmap.io.text_table",
}
"""Loaded by name, since each needs a library that is slow to import."""


def tables_in(path: PathLike) -> list[Table]:
    """The tables in a file, whatever its format."""
    kind = file_format(path)
    if kind == "npy":
        raise MassmapError(f"{path} is a NumPy array, which can hold only a map. Give a table.")
    reader = import_module(READERS[kind])
    with reading(path):
        tables = list(reader.tables(path))
        if not tables:  # astropy takes a compressed stream that is cut short for a file's end
            with open_bytes(path) as stream:
                stream.seek(0, os.SEEK_END)
        return tables


def cells_in(path: PathLike) -> dict[str, Array]:
    """Read the whole of a file's first table, with the cells of a text file as they are written."""
    tables = tables_in(path)
    if not tables:
        raise MassmapError(f"{path} holds no table. Save it as CSV.")
    table, names = tables[0], tables[0].columns
    if len(set(names)) < len(names):
        raise MassmapError(f"{path} has two columns of one name. Rename one.")
    with reading(path):
        chunks = list((table.read_verbatim or table.read)(names))
    nothing = [np.array([], str)]
    return {name: np.concatenate([chunk[name] for chunk in chunks] or nothing) for name in names}

"""Tables that are whole in memory: a user's own, and the journals' tables that astropy reads."""

import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from massmap.core.errors import MassmapError
from massmap.io import table as tables
from massmap.io.files import PathLike
from massmap.io.table import Chunks, Table, components, element
from massmap.support.arrays import Array
from massmap.support.units import equatorial, has_unit, is_sky_coordinate

_MOST_CHARACTERS = 500_000_000
_DESCRIPTION = re.compile(r"\s*Byte-by-byte Description", re.I)


def _column_names(table: Any) -> list[Any]:
    if names := getattr(getattr(table, "dtype", None), "names", None):
        return list(names)
    if isinstance(table, Mapping) or hasattr(table, "columns"):
        return list(table.keys())
    raise MassmapError(
        f"A {type(table).__name__} is not a table. Give an astropy Table, a pandas DataFrame or a "
        "dictionary of columns; read_catalogue reads a file."
    )


def _values(column: Any) -> Array:
    """A column's plain array, with its blanks masked."""
    if hasattr(column, "isna"):  # pandas has blanks, and nullable types, of its own
        if column.dtype.kind in "iufb":
            return column.to_numpy(float, na_value=np.nan) if column.hasnans else column.to_numpy()
        return np.ma.array(column.to_numpy(object), mask=column.isna().to_numpy())
    plain = getattr(column, "value", column)
    if hasattr(plain, "unmasked"):  # a masked Quantity
        return np.ma.array(plain.unmasked, mask=plain.mask)
    return np.ma.asarray(plain)


def table_in_memory(table: Any) -> Table:
    """Offer a table's columns as a file's are. A `SkyCoord` column becomes `ra` and `dec`."""
    arrays: dict[str, Array] = {}
    units: dict[str, str] = {}
    names = _column_names(table)
    if len(set(names)) < len(names):
        raise MassmapError("The table has two columns of one name. Rename or drop one of them.")
    for name in names:
        column = table[name]
        if is_sky_coordinate(column):
            ra, dec = equatorial(f"The column {name}", column)
            arrays = {"ra": ra, "dec": dec} | arrays
            units = {"ra": "deg", "dec": "deg"} | units
            continue
        arrays[str(name)] = _values(column)
        units[str(name)] = str(column.unit) if has_unit(column) else ""
    lengths = {len(values) if values.ndim else -1 for values in arrays.values()}
    if len(lengths) > 1 or -1 in lengths:
        raise MassmapError("The table's columns differ in length. Give one value a galaxy.")

    places: dict[str, tuple[str, int | None]] = {}
    for name, values in arrays.items():
        places |= components(name, values.shape[1:])

    def read(wanted: list[str]) -> Chunks:
        for start in range(0, max(lengths, default=0), tables.CHUNK_ROWS):
            rows = slice(start, start + tables.CHUNK_ROWS)
            yield {name: element(arrays[places[name][0]][rows], places[name][1]) for name in wanted}

    return Table(
        name="",
        columns=list(places),
        read=read,
        units={name: units[column] for name, (column, _) in places.items() if units[column]},
        texts=[name for name, (column, _) in places.items() if arrays[column].dtype.kind in "USO"],
    )


def _readme_of(path: PathLike) -> Path | None:
    """CDS describes a bare table in the ReadMe beside it."""
    readme = Path(path).with_name("ReadMe")
    if not readme.is_file():
        return None
    lines = filter(_DESCRIPTION.match, readme.read_text("utf-8", "replace").splitlines())
    return readme if any(Path(path).name in re.split(r"[\s:,]+", line) for line in lines) else None


def published_format(path: PathLike, lines: list[str]) -> str | None:
    """astropy's name for the format of a file that begins with these lines, if it is one."""
    if any(map(_DESCRIPTION.match, lines)) or _readme_of(path):
        return "cds"
    first = next((i for i, line in enumerate(lines) if line.strip() and line[0] not in "\\|"), 0)
    header = [line for line in lines[:first] if line.startswith("|")]
    is_ipac = header and header[0].count("|") >= 3 and "|" not in lines[first]
    return "ipac" if is_ipac else None


def published_table(path: PathLike, stream: TextIO, kind: str) -> Table:
    """Read a table of one of those formats."""
    from astropy.io import ascii

    text = stream.read(_MOST_CHARACTERS + 1)
    if len(text) > _MOST_CHARACTERS:
        raise MassmapError(f"{path} is a table of over 500 MB. Save it as FITS or Parquet.")
    lines = [line.rstrip() for line in text.replace("\0", "").rstrip("\x1a\r\n ").splitlines()]
    if kind == "ipac":
        _check_aligned(path, lines)
    readme = None if any(map(_DESCRIPTION.match, lines)) else _readme_of(path)
    with warnings.catch_warnings(action="ignore"):  # of units that it does not know
        try:
            if readme:
                table = ascii.read(str(path), format="cds", guess=False, readme=str(readme))
            else:
                table = ascii.read(lines, format=kind, guess=False)
        except IndexError as error:
            raise ValueError("its header is not complete") from error
    return table_in_memory(table)


def _check_aligned(path: PathLike, lines: list[str]) -> None:
    """astropy would drop a figure that lies under a bar of the header."""
    header = next(line for line in lines if line.startswith("|"))
    bars = [index for index, mark in enumerate(header) if mark == "|"]
    for line in lines:
        if line[:1] not in "\\|" and any(line[index : index + 1].strip() for index in bars):
            raise MassmapError(
                f"{path}: the row {line.strip()[:60]!r} runs under a bar of the header. Align it."
            )

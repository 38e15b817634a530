"""Tables that are already in memory: astropy's, pandas's, record arrays and dictionaries."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from massmap.core.errors import MassmapError
from massmap.io import table as tables
from massmap.io.table import Chunks, Table, components, element
from massmap.support.arrays import Array
from massmap.support.units import equatorial, has_unit, is_sky_coordinate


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

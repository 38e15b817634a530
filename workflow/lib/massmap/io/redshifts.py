"""The sources' redshift distributions, from the files that surveys publish."""

import re

import numpy as np

from massmap.errors import MassmapError
from massmap.io.files import files_in, reading
from massmap.io.table import Table, parsed, whole_columns
from massmap.io.tables import tables_in
from massmap.redshifts import distribution
from massmap.support.arrays import Array


def _source_table(path: str, tables: list[Table]) -> Table:
    """DES and KiDS keep n(z) in an HDU named NZ_SOURCE, among their data vectors."""
    named = [table for table in tables if re.fullmatch(r"nz_sources?|nofz", table.name, re.I)]
    if len(found := named or tables) != 1:
        raise MassmapError(
            f"{path} has no one table of n(z). Give one with z, then a column a bin."
        )
    return found[0]


def _numeric_columns(path: str) -> dict[str, Array]:
    """By lower-case name, less remarks and a spreadsheet's unnamed index or empty margin."""
    table = _source_table(path, tables_in(path))
    named = [name for name in table.columns if not re.fullmatch(r"col\d+", name)]
    with reading(path):
        cells = next(iter(table.read(table.columns)), {})
        names = [
            name
            for name, column in cells.items()
            if (name in named or not named)
            and (column.dtype.kind not in "UO" or np.isfinite(parsed(column)[0]).any())
        ]
        try:
            columns = dict(zip(map(str.lower, names), whole_columns(table, names), strict=True))
        except MassmapError as error:
            raise MassmapError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None
    # A row of dashes, for no units, holds nothing.
    filled = ~np.isnan(list(columns.values())).all(axis=0)
    return {name: column[filled] for name, column in columns.items()}


def _take_redshifts(columns: dict[str, Array]) -> Array | None:
    """The rows' redshifts. Their columns are removed, which leaves the bins."""
    edges = [columns.pop(name) for name in ("z_low", "z_high", "z_min", "z_max") if name in columns]
    if "z_mid" not in columns and len(edges) >= 2:
        return np.mean(edges, axis=0)
    first = next(iter(columns), "")
    return columns.pop(next((n for n in ("z_mid", "z", "redshift") if n in columns), first), None)


def _in_order(names: list[str]) -> list[str]:
    """Bins that are numbered, as bin1 and bin2, go by their numbers; others by their places."""
    parts = [found for name in names if (found := re.fullmatch(r"(\D*)(\d{1,3})", name))]
    if len(parts) < len(names) or len({part[1] for part in parts}) > 1:
        return names
    return [part[0] for part in sorted(parts, key=lambda part: int(part[2]))]


def read_distributions(paths: tuple[str, ...]) -> list[Array]:
    """Each bin's n(z) on `REDSHIFTS`: a file a bin, a column a bin, or both."""
    found = []
    for path in files_in(paths):
        columns = _numeric_columns(path)
        z = _take_redshifts(columns)
        if z is None or not columns:
            raise MassmapError(f"{path} has no n(z). Give z, then a column a bin.")
        found += [
            distribution(z, columns[name], f"The n(z) in {path}, column {name},")
            for name in _in_order(list(columns))
        ]
    return found

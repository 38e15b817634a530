"""The sources' redshift distributions, from the files that surveys publish."""

import re

import numpy as np

from massmap.errors import MassmapError
from massmap.io.files import files_in, reading
from massmap.io.table import Table, whole_columns
from massmap.io.tables import tables_in
from massmap.support.arrays import Array
from massmap.support.cosmology import distribution


def _source_table(path: str, tables: list[Table]) -> Table:
    """DES and KiDS keep n(z) in an HDU named NZ_SOURCE, among their data vectors."""
    named = [table for table in tables if re.fullmatch(r"nz_sources?|nofz", table.name, re.I)]
    if len(found := named or tables) != 1:
        raise MassmapError(
            f"{path} has no one table of n(z). Give one with z, then a column a bin."
        )
    return found[0]


def read_distributions(paths: tuple[str, ...]) -> list[Array]:
    """Each bin's n(z) on `REDSHIFTS`: a file a bin, a column a bin, or both."""
    found = []
    for path in files_in(paths):
        table = _source_table(path, tables_in(path))
        with reading(path):
            columns = dict(
                zip(map(str.lower, table.columns), whole_columns(table, table.columns), strict=True)
            )
        edges = [
            columns.pop(name) for name in ("z_low", "z_high", "z_min", "z_max") if name in columns
        ]
        if "z_mid" in columns or len(edges) < 2:
            z = columns.pop(
                next(
                    (n for n in ("z_mid", "z", "redshift") if n in columns), next(iter(columns), "")
                ),
                None,
            )
        else:
            z = np.mean(edges, axis=0)
        if z is None or not columns:
            raise MassmapError(f"{path} has no n(z). Give z, then a column a bin.")
        found += [
            distribution(z, n, f"The n(z) in {path}, column {name},") for name, n in columns.items()
        ]
    return found

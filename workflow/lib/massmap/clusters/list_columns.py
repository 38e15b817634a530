"""The columns of a list of clusters: which holds what, and the positions that they give."""

import numpy as np

from massmap.errors import MassmapError
from massmap.io.table import Table, parsed
from massmap.reading.columns import USUAL_NAMES
from massmap.reading.positions import in_units, sexagesimal
from massmap.support.arrays import Array

_COLUMNS = {
    "RA": f"{USUAL_NAMES['ra']} _raj2000 _ra ra_cl ra_bcg ra_x ra_xfit",
    "Dec": f"{USUAL_NAMES['dec']} _dej2000 _de de dec_cl dec_bcg dec_x dec_xfit",
    "redshift": "z redshift z_cl z_cluster zcl z_lens best_z z_best z_lambda zlambda z_spec zspec "
    "z_phot zphot photoz",
    "name": "name cluster cluster_name clustername mcxc designation id cluster_id object",
}
"""The names that each column may have, the preferred first."""


def column_of(table: Table, role: str) -> str | None:
    keys = [name.strip().lower().replace(" ", "_").replace(".", "") for name in table.columns]
    return next((table.columns[keys.index(n)] for n in _COLUMNS[role].split() if n in keys), None)


def numbers_in(cells: Array) -> Array:
    return parsed(cells)[0] if cells.dtype.kind in "UO" else cells.astype(float)


def degrees_in(cells: Array, name: str, unit: str | None, hours: bool) -> Array:
    """NaN where a cell is not an angle."""
    values = numbers_in(cells)
    if unit and np.isfinite(values).any():
        values = values * in_units(unit, "deg", name)
    for row in np.flatnonzero(np.isnan(values)) if cells.dtype.kind in "UO" else ():
        try:
            angle = sexagesimal(cells[row : row + 1], name, 15 if hours else 1, int(row))
        except MassmapError:
            continue
        values[row] = np.nan if angle is None else angle[0]
    return values

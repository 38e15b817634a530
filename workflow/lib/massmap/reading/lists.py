"""The columns of a list of clusters: which holds what, and the positions that they give."""

import re

import numpy as np

from massmap.errors import MassmapError
from massmap.io.table import Table, numbers_in
from massmap.reading.columns import USUAL_NAMES
from massmap.reading.positions import sexagesimal
from massmap.support.arrays import Array
from massmap.support.units import conversion

_COLUMNS = {
    "RA": f"{USUAL_NAMES['ra']} _raj2000 _ra ra_cl ra_bcg ra_x ra_xfit",
    "Dec": f"{USUAL_NAMES['dec']} decl _dej2000 _de de dec_cl dec_bcg dec_x dec_xfit",
    "GLON": "glon _glon gal_lon",
    "GLAT": "glat _glat gal_lat",
    "RA h": "rah",
    "RA m": "ram",
    "RA s": "ras",
    "Dec sign": "de-",
    "Dec d": "ded",
    "Dec m": "dem",
    "Dec s": "des",
    "redshift": "z redshift z_cl z_cluster zcl z_lens best_z z_best z_clus zclus z_lambda "
    "zlambda z_spec zspec z_phot zphot photoz",
    "name": "name cluster cluster_name clustername mcxc designation spt_id spt_name spt-cl spt "
    "act-cl act_name psz2 camira id cluster_id mem_match_id object",
}
"""The names that each column may have, the preferred first."""
_LIKE_A_NAME = re.compile(r"name|(^|_)id($|_)")
_EQUATORIAL, _GALACTIC = ("RA", "Dec"), ("GLON", "GLAT")
_IN_PARTS = ("RA h", "RA m", "RA s", "Dec sign", "Dec d", "Dec m", "Dec s")
"""As the journals' machine-readable tables give a position."""


def column_of(table: Table, role: str) -> str | None:
    """The column that plays a role, if any does."""
    keys = [name.strip().lower().replace(" ", "_").replace(".", "") for name in table.columns]
    wanted = _COLUMNS[role].split()
    if role == "name":  # each survey has a word of its own for that
        wanted += [key for key in keys if _LIKE_A_NAME.search(key)]
    return next((table.columns[keys.index(name)] for name in wanted if name in keys), None)


def position_columns(table: Table) -> dict[str, str]:
    """By role, the columns of the first form of position that the table has whole."""
    for roles in (_EQUATORIAL, _IN_PARTS, _GALACTIC):
        names = {role: name for role in roles if (name := column_of(table, role))}
        if len(names) == len(roles):
            return names
    return {}


def _degrees(cells: Array, name: str, unit: str | None, hours: bool) -> Array:
    """NaN where a cell is not an angle."""
    values = numbers_in(cells)
    if unit and (np.isfinite(values).any() or "1950" in unit):
        if (factor := conversion(unit, "deg")) is None:
            raise MassmapError(
                f"The list's column {name} is in {unit!r}. Give J2000 positions, in degrees."
            )
        values = values * factor
    for row in np.flatnonzero(np.isnan(values)) if cells.dtype.kind in "UO" else ():
        try:
            angle = sexagesimal(cells[row : row + 1], name, 15 if hours else 1, int(row))
        except MassmapError:
            continue
        values[row] = np.nan if angle is None else angle[0]
    return values


def _from_parts(parts: dict[str, Array]) -> tuple[Array, Array]:
    def joined(*roles: str) -> Array:
        whole, minutes, seconds = (numbers_in(parts[role]) for role in roles)
        is_sound = (np.minimum(minutes, seconds) >= 0) & (minutes < 60) & (seconds <= 60)
        return np.where(is_sound & (whole >= 0), whole + minutes / 60 + seconds / 3600, np.nan)

    south = np.array([str(cell).strip() in ("-", "−") for cell in parts["Dec sign"]])
    dec = joined("Dec d", "Dec m", "Dec s")
    return 15 * joined("RA h", "RA m", "RA s"), np.where(south, -dec, dec)


def _from_galactic(longitude: Array, latitude: Array) -> tuple[Array, Array]:
    from astropy.coordinates import SkyCoord

    latitude = np.where(np.abs(latitude) <= 90, latitude, np.nan)
    place = SkyCoord(longitude, latitude, unit="deg", frame="galactic").icrs
    return place.ra.deg, place.dec.deg


def positions_in(table: Table, cells: dict[str, Array]) -> tuple[Array, Array]:
    """Each row's RA and Dec in degrees, or NaN. `cells` are by the columns' names."""
    names = position_columns(table)
    if tuple(names) == _IN_PARTS:
        return _from_parts({role: cells[name] for role, name in names.items()})
    first, second = (
        _degrees(cells[name], name, table.units.get(name), hours=role == "RA")
        for role, name in names.items()
    )
    return _from_galactic(first, second) if tuple(names) == _GALACTIC else (first, second)

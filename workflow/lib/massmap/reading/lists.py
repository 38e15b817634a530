"""Tables as people publish lists: positions in other forms, rows of totals, and cells in words."""

import re
from dataclasses import replace

import numpy as np

from massmap.core.errors import MassmapError
from massmap.io.table import TOTALS, Chunks, Table, numbers_in
from massmap.reading.columns import USUAL_NAMES, described_as
from massmap.reading.options import ReadingOptions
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
    "name": "name cluster cluster_name clustername mcxc designation spt_id spt_name spt-cl spt "
    "act-cl act_name psz2 camira id cluster_id mem_match_id object",
}
"""The names that each column may have, the preferred first."""
_LIKE_A_NAME = re.compile(r"name|(^|_)id($|_)")
MOST_ROWS = 200_000
"""The most rows that a list of clusters may have."""
_UNITS = re.compile(r"deg|h:m|°|[\[(]", re.I)
_EQUATORIAL, _GALACTIC = ("RA", "Dec"), ("GLON", "GLAT")
_IN_PARTS = ("RA h", "RA m", "RA s", "Dec sign", "Dec d", "Dec m", "Dec s")
"""The columns in which the journals' machine-readable tables give a position."""


def column_of(table: Table, role: str) -> str | None:
    """The column that plays a role, if any does."""
    # The first word of "cluster redshift" does not make it the column of names.
    fitting = (None, role.lower())
    columns = [name for name in table.columns if described_as(table, name) in fitting]
    keys = [name.strip().lower().replace(" ", "_").replace(".", "") for name in columns]
    wanted = _COLUMNS[role].split()
    if role == "name":  # each survey has a word of its own for that
        wanted += [key for key in keys if _LIKE_A_NAME.search(key)]
    found = [columns[keys.index(name)] for name in wanted if name in keys]
    return next(iter(found + [name for name in columns if described_as(table, name)]), None)


def position_columns(table: Table) -> dict[str, str]:
    """By role, the columns of the first form of position that the table has whole."""
    for roles in (_EQUATORIAL, _IN_PARTS, _GALACTIC):
        names = {role: name for role in roles if (name := column_of(table, role))}
        if len(names) == len(roles):
            return names
    return {}


def degrees_in(cells: Array, name: str, unit: str | None, hours: bool) -> Array:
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


def with_equatorial(table: Table) -> Table:
    """A table whose positions are Galactic or in parts gains the columns ra and dec."""
    names = position_columns(table)
    if tuple(names) not in (_IN_PARTS, _GALACTIC):
        return table

    def read(wanted: list[str]) -> Chunks:
        stored = [name for name in wanted if name not in ("ra", "dec")]
        for cells in table.read(list(dict.fromkeys([*stored, *names.values()]))):
            if tuple(names) == _IN_PARTS:
                ra, dec = _from_parts({role: cells[name] for role, name in names.items()})
            else:
                angles = (
                    degrees_in(cells[n], n, table.units.get(n), False) for n in names.values()
                )
                ra, dec = _from_galactic(*angles)
            yield cells | {"ra": ra, "dec": dec}

    units = table.units | {"ra": "deg", "dec": "deg"}
    return replace(
        table, columns=["ra", "dec", *table.columns], read=read, read_share=None, units=units
    )


def _without_totals(cells: dict[str, Array], positions: dict[str, str]) -> dict[str, Array]:
    """A row of totals is labelled so, or is the last and holds the sums of the positions.

    A first row of units is no cluster either.
    """
    is_total = np.zeros(len(next(iter(cells.values()))), bool)
    for column in cells.values():
        if column.dtype.kind == "U":
            is_total |= [bool(TOTALS.fullmatch(cell)) for cell in column]
    places = np.array([numbers_in(cells[name]) for name in positions.values()])
    if (
        positions
        and is_total.size > 2
        and np.allclose(places[:, :-1].sum(axis=1), places[:, -1], atol=1e-3)
    ):
        is_total[-1] = True
    first_row = "".join(str(column[0]) for column in cells.values())
    is_total[0] |= bool(_UNITS.search(first_row)) and not any(map(str.isdigit, first_row))
    return cells if is_total.all() else {name: column[~is_total] for name, column in cells.items()}


def as_a_list(table: Table) -> Table:
    """A short table in one chunk, with each cell as it is written and without any row of totals."""

    def read(wanted: list[str]) -> Chunks:
        positions = position_columns(table)
        names = [*wanted, *positions.values(), table.columns[0], column_of(table, "name")]
        stored, chunks = list(dict.fromkeys(filter(None, names))), []
        for chunk in (table.read_verbatim or table.read)(stored):
            chunks.append(chunk)
            if sum(len(each[stored[0]]) for each in chunks) > MOST_ROWS:
                raise MassmapError(
                    f"The list has over {MOST_ROWS:,} clusters, the limit. Split it."
                )
        if chunks and len(chunks[0][stored[0]]):
            cells = {name: np.concatenate([chunk[name] for chunk in chunks]) for name in stored}
            yield _without_totals(cells, positions)

    return replace(table, read=read, read_share=None)


def preferred_columns(table: Table, options: ReadingOptions) -> ReadingOptions:
    """A list may give several positions of a cluster. The options, with the usual one named."""
    ra, dec = (column_of(table, role) for role in _EQUATORIAL)
    return replace(options, ra=options.ra or ra, dec=options.dec or dec)

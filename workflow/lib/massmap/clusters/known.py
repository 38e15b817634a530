"""A list of known clusters, as X-ray, SZ and optical surveys publish them."""

import re
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from massmap.clusters.list_columns import column_of, position_columns, positions_in
from massmap.clusters.sources import Place
from massmap.errors import MassmapError, warn
from massmap.geometry.projection import unit_vectors
from massmap.io.files import reading
from massmap.io.table import TOTALS, Table, numbers_in
from massmap.io.tables import tables_in
from massmap.messages import Message
from massmap.reading.columns import listed
from massmap.support.arrays import ARCMIN, Array

MOST_ROWS = 200_000
REDSHIFTS = (0.01, 5)
"""A lens outside this range is a slip, or a mark for an unknown redshift."""
_SAME_PLACE = 0.25
"""In arcmin. Lensing cannot share a mass between two clusters that are closer."""
_NAMED_IN_A_WARNING = 5
_UNITS = re.compile(r"deg|h:m|°|[\[(]", re.I)


@dataclass(frozen=True)
class KnownCluster:
    """A row of the list. `fault` says why it cannot be fitted, if it cannot."""

    row: int
    name: str
    place: Place
    redshift: float | None
    fault: str = ""
    scale: float = 0

    @property
    def label(self) -> str:
        """What stands for it in a message."""
        return f"row {self.row + 1} ({self.name[:60]!r})" if self.name else f"row {self.row + 1}"


def _cells(path: str, table: Table, names: list[str]) -> dict[str, Array]:
    chunks, rows = [], 0
    with reading(path):
        for chunk in (table.read_verbatim or table.read)(names):
            chunks.append(chunk)
            rows += len(chunk[names[0]])
            if rows > MOST_ROWS:
                raise MassmapError(f"{path} has over {MOST_ROWS:,} clusters, the limit. Split it.")
    if not rows:
        raise MassmapError(f"{path} lists no cluster. Give a row for each.")
    return {name: np.concatenate([chunk[name] for chunk in chunks]) for name in names}


def _without_totals(cells: dict[str, Array], positions: dict[str, str]) -> dict[str, Array]:
    """A row of totals is labelled so, or is the last and holds the sums of the positions.

    A first row of units is no cluster either.
    """
    is_total = np.zeros(len(next(iter(cells.values()))), bool)
    for column in cells.values():
        if column.dtype.kind == "U":
            is_total |= [bool(TOTALS.fullmatch(cell)) for cell in column]
    places = np.array([numbers_in(cells[name]) for name in positions.values()])
    if is_total.size > 2 and np.allclose(places[:, :-1].sum(axis=1), places[:, -1], atol=1e-3):
        is_total[-1] = True
    first_row = "".join(str(column[0]) for column in cells.values())
    is_total[0] |= bool(_UNITS.search(first_row)) and not any(map(str.isdigit, first_row))
    return cells if is_total.all() else {name: column[~is_total] for name, column in cells.items()}


def _names(cells: Array | None, rows: int) -> list[str]:
    if cells is None:
        return ["" for _ in range(rows)]
    if cells.dtype.kind == "f":
        return ["" if np.isnan(cell) else f"{cell:.15g}" for cell in cells]
    return [str(cell) for cell in cells]


def _fault(ra: float, dec: float, redshift: float) -> str:
    if not (-180 <= ra <= 360 and abs(dec) <= 90):
        return "its position is not an RA and Dec"
    if np.isnan(redshift):
        return "it has no redshift"
    if not REDSHIFTS[0] <= redshift <= REDSHIFTS[1]:
        return f"its redshift, {redshift:g}, is outside {REDSHIFTS[0]} to {REDSHIFTS[1]}"
    return ""


def _without_repeats(clusters: list[KnownCluster]) -> list[KnownCluster]:
    sound = [cluster for cluster in clusters if not cluster.fault]
    vectors = unit_vectors(*np.reshape([cluster.place for cluster in sound], (-1, 2)).T)
    marked = list(clusters)
    for first, second in sorted(KDTree(vectors).query_pairs(_SAME_PLACE * ARCMIN), reverse=True):
        fault = f"it is at the same place as row {sound[first].row + 1}"
        marked[sound[second].row] = replace(sound[second], fault=fault)
    return marked


def read_known(path: str, usual_redshift: float | None) -> list[KnownCluster]:
    """Read every row, and warn of those that are bad. `usual_redshift` serves a row with none."""
    tables = tables_in(path)
    table = next((each for each in tables if position_columns(each)), None)
    if table is None:
        found = listed([name for each in tables for name in each.columns])
        raise MassmapError(
            f"{path} has no positions (found: {found}). Name two columns ra and dec."
        )
    names = {role: name for role in ("redshift", "name") if (name := column_of(table, role))}
    if "redshift" not in names and usual_redshift is None:
        raise MassmapError(
            Message(
                "{path} has no redshifts (found: {names}). Name their column z, or give one for "
                "all with {--lens-redshift}.",
                path=path,
                names=listed(table.columns),
            )
        )
    wanted = [*position_columns(table).values(), *names.values(), table.columns[0]]
    cells = _without_totals(
        _cells(path, table, list(dict.fromkeys(wanted))), position_columns(table)
    )
    ra, dec = positions_in(table, cells)
    redshift = (
        numbers_in(cells[names["redshift"]]) if "redshift" in names else np.full(ra.size, np.nan)
    )
    redshift[np.isnan(redshift)] = usual_redshift or np.nan
    rows = zip(_names(cells.get(names.get("name", "")), ra.size), ra, dec, redshift, strict=True)
    clusters = _without_repeats(
        [
            KnownCluster(row, name, (float(x), float(y)), float(z), _fault(x, y, z))
            for row, (name, x, y, z) in enumerate(rows)
        ]
    )

    bad = [f"{cluster.label}: {cluster.fault}" for cluster in clusters if cluster.fault]
    named = "; ".join(bad[:_NAMED_IN_A_WARNING])
    if len(bad) > _NAMED_IN_A_WARNING:
        named += f"; and {len(bad) - _NAMED_IN_A_WARNING} more"
    if len(bad) == len(clusters):
        raise MassmapError(f"No row of {path} can be fitted. See {named}. Mend the list.")
    if bad:
        warn(
            Message(
                "These rows of {path} get no mass until they are mended: {named}.",
                path=path,
                named=named,
            ),
            about="known",
        )
    return clusters

"""A list of known clusters, as X-ray, SZ and optical surveys publish them."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
from scipy.spatial import KDTree

from massmap.clusters.options import ClusterOptions
from massmap.clusters.sources import Place
from massmap.core.errors import MassmapError, naming_options, quietly, warn
from massmap.core.messages import Message
from massmap.geometry.projection import unit_vectors
from massmap.reading.columns import find, listed
from massmap.reading.cuts import parse
from massmap.reading.lists import column_of, position_columns
from massmap.reading.options import ReadingOptions
from massmap.reading.selection import passing
from massmap.reading.source import Source, open_sources
from massmap.support.arrays import ARCMIN, Array

REDSHIFTS = (0.01, 5)
"""A lens outside this range is a slip, or a mark for an unknown redshift."""
_SAME_PLACE = 0.25
"""Two clusters that are closer than this, in arcmin, are at one place. Lensing cannot share a mass
between them."""
_NAMED_IN_A_WARNING = 5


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
    marked, tree = list(clusters), KDTree(vectors)
    for first, vector in zip(sound, vectors, strict=True):
        if marked[first.row].fault:  # so that a pile of rows is searched once
            continue
        fault = f"it is at the same place as row {first.row + 1}"
        for other in (sound[i] for i in tree.query_ball_point(vector, _SAME_PLACE * ARCMIN)):
            if other.row > first.row and not marked[other.row].fault:
                marked[other.row] = replace(other, fault=fault)
    return marked


def _sources(options: ClusterOptions) -> list[Source]:
    names = ("ra", "dec", "redshift", "where", "unit", "table")
    given = {name: getattr(options, f"known_{name}") for name in names}
    reading = ReadingOptions(input=options.known, weight="none", **given)
    sources = open_sources(reading, True, "clusters")
    for source in sources:
        if not (options.known_ra or position_columns(source.table)):
            raise MassmapError(
                Message(
                    "{path} has no positions on the sky (found: {names}). Name their columns with "
                    "{--ra} and {--dec}.",
                    path=source.path,
                    names=listed(source.table.columns),
                )
            )
        if "redshift" not in source.names and options.lens_redshift is None:
            raise MassmapError(
                Message(
                    "{path} has no redshifts (found: {names}). Name their column with "
                    "{--redshift}, or give one for all with {--lens-redshift}.",
                    path=source.path,
                    names=listed(source.table.columns),
                )
            )
    return sources


def known_in_words(options: ClusterOptions) -> str:
    """Which of the list's columns are read."""
    with quietly(), naming_options("known"):
        return _sources(options)[0].columns_in_words


def _listed_rows(options: ClusterOptions) -> Iterator[tuple[str, float, float, float]]:
    """The name, RA, Dec and redshift of each row that passes the cut, sound or not."""
    cuts = parse(options.known_where).terms() if options.known_where else []
    for source in _sources(options):
        name = column_of(source.table, "name")
        if options.known_name:
            name = find(source.path, source.table, "known_name", options.known_name)
        source.read_too.update(filter(None, [name]))
        for cut in cuts:
            source.want(cut)
        for rows, columns in source.chunks():
            ra, dec = (rows[role] * source.scales.get(role, 1) for role in ("ra", "dec"))
            redshift = rows.get("redshift", np.full(ra.size, np.nan))
            redshift = np.where(np.isnan(redshift), options.lens_redshift or np.nan, redshift)
            keep = passing(((cut.text, cut.holds(columns)) for cut in cuts), ra.size, Counter())
            names = _names(columns.get(name or ""), ra.size)
            yield from compress(zip(names, ra, dec, redshift, strict=True), keep)


def read_known(options: ClusterOptions) -> list[KnownCluster]:
    """Read every row of the list, and warn of those that are bad."""
    with naming_options("known"):
        path, rows = options.known, list(_listed_rows(options))
    if not rows:
        raise MassmapError(f"{path} lists no cluster. Give a row for each, and check any cut.")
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

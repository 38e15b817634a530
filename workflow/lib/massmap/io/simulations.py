"""A folder of the user's simulated κ maps, and its table of their parameters."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from massmap.errors import MassmapError
from massmap.geometry.base import Geometry
from massmap.geometry.choose import geometry_for
from massmap.geometry.plane import Plane
from massmap.io.files import file_format, files_in, reading
from massmap.io.layers import read_layers
from massmap.io.table import NUMBER, parsed
from massmap.io.text_table import open_text
from massmap.io.wcs import plane_of
from massmap.maps import blanks_as_nan
from massmap.support.arrays import Array

_MAP_ENDINGS = (".npy", ".fits", ".fit", ".fts")
_PACKINGS = (".gz", ".bz2", ".xz", ".fz")
_BYSTANDERS = (".txt", ".csv", ".py", ".sh", ".ini", ".ipynb", ".html", ".jpg", ".toml", ".cfg")
_FILE_COLUMNS = ("file", "filename", "file_name", "path", "name", "map")
_COUNTERS = ("seed", "realisation", "realization", "index", "id", "run", "los", "number", "sim")
"""Columns that tell simulations of one cosmology apart."""
_KAPPA_NAMES = ("KAPPA_E", "KAPPA", "CONVERGENCE")
_PLACING = re.compile("CTYPE|CUNIT|CR|CD|PC|PV|RADE|EQUINOX|LONPOLE|LATPOLE|PIXEL|OWNWCS|MMFORMAT")
"""The keywords that give an image's place on the sky."""
_LARGEST_SCATTER = 0.5
"""Of κ over a map. No sky has more, so such a map holds something else."""


@dataclass(frozen=True)
class Simulations:
    """The maps in a folder, in the order of a count.

    Parameters
    ----------
    files
        Their names within it.
    parameters
        A row for each, if there is a table.
    names
        The table's numeric columns.
    """

    files: list[str]
    parameters: Array | None
    names: list[str]

    @property
    def reference(self) -> Array:
        """True for the maps of the cosmology that has the most, or of the first such."""
        columns = [i for i, name in enumerate(self.names) if name.lower() not in _COUNTERS]
        if self.parameters is None or not columns:
            return np.ones(len(self.files), bool)
        rows = list(map(tuple, self.parameters[:, columns]))
        commonest = Counter(rows).most_common(1)[0][0]
        return np.array([row == commonest for row in rows])


def _bare(name: str) -> str:
    """A map's name without the endings of its format."""
    for endings in (_PACKINGS, _MAP_ENDINGS):
        name = next((name[: -len(end)] for end in endings if name.lower().endswith(end)), name)
    return name


def _rows_of(table: Path, cells: Array, files: list[str]) -> list[int]:
    """Each file's row. A cell may give its path, its name, or that without the ending."""
    given = [_bare(str(cell).strip().replace("\\", "/")) for cell in cells]
    by_ending: dict[str, list[int]] = {}
    for row, name in enumerate(given):
        parts = name.split("/")
        for start in range(len(parts)):
            by_ending.setdefault("/".join(parts[start:]), []).append(row)
    rows = []
    for file in files:
        found = by_ending.get(_bare(file)) or by_ending.get(_bare(Path(file).name), [])
        if len(found) != 1:
            raise MassmapError(f"{table} has {len(found)} rows for {file}. Give each map one row.")
        rows += found
    if unused := set(range(len(given))) - set(rows):
        raise MassmapError(
            f"{table} lists {str(cells[min(unused)])[:80]!r}, which is not in the folder. Add that "
            "map, or remove its row."
        )
    if len(set(rows)) < len(rows):
        raise MassmapError(f"{table} has one row for maps in several folders. Give their paths.")
    return rows


def _columns(path: Path) -> dict[str, Array]:
    """The cells under each heading. A title above them, comments and empty rows are passed over."""
    with reading(path), open_text(path) as stream:
        lines = [line for line in stream.read().splitlines() if line.strip(" \t,;")]
    above = [*takewhile(lambda line: line.startswith("#"), lines)]
    # The last comment above the rows may be their header.
    header = [line.lstrip("# ") for line in above[-1:]]
    lines = header + [line for line in lines if not line.startswith("#")] or [""]
    delimiter = next((mark for mark in ";\t," if mark in lines[-1]), ",")
    rows = [[cell.strip() for cell in row] for row in csv.reader(lines, delimiter=delimiter)]
    has_number = (any(map(NUMBER.fullmatch, row)) for row in rows)
    first = next((index for index, found in enumerate(has_number) if found), 0)
    if first == 0:
        raise MassmapError(f"{path} needs a header, and under it a row of numbers for each map.")
    names = [name for name in rows[first - 1] if name]
    if len(set(names)) < len(names):
        raise MassmapError(f"{path} has two columns of one name. Rename one.")
    for number, row in enumerate(rows[first:], 1):
        if any(row[len(rows[first - 1]) :]):
            raise MassmapError(f"Data row {number} of {path} has more cells than the header.")
    return {
        name: np.array([row[index] if index < len(row) else "" for row in rows[first:]])
        for index, name in enumerate(rows[first - 1])
        if name
    }


def _parameters(path: Path, files: list[str]) -> tuple[Array, list[str]]:
    cells = _columns(path)
    named = next((n for wanted in _FILE_COLUMNS for n in cells if n.lower() == wanted), None)
    named = named or next((n for n, v in cells.items() if _bare(str(v[0])) != str(v[0])), None)
    count = len(next(iter(cells.values())))
    if named:
        rows = _rows_of(path, cells.pop(named), files)
    elif count == len(files):
        rows = list(range(count))
    else:
        raise MassmapError(
            f"{path} has {count} rows for {len(files)} maps. Give each map a row, with its name in "
            "a column `file`."
        )
    columns = {}
    for name, column in cells.items():
        values = parsed(column)[0]
        if np.isfinite(values).all():
            columns[name] = values[rows]
        elif np.isfinite(values).any():
            row = int(np.argmin(np.isfinite(values)))
            raise MassmapError(
                f"Data row {row + 1} of {path} has {str(column[row])[:40]!r} for {name}, which is "
                "not a number. Mend it."
            )
    if not columns:
        raise MassmapError(f"{path} has no column of numbers. Give one for each parameter.")
    return np.column_stack(list(columns.values())), list(columns)


def list_simulations(folder: str) -> Simulations:
    """Find the maps in a folder and those under it. Notes and scripts are passed over."""
    if not Path(folder).is_dir():
        raise MassmapError(f"There is no folder {folder}. Give --simulations that of the maps.")
    paths = [Path(path).relative_to(folder) for path in files_in([folder])]
    files = [path.as_posix() for path in paths if path.suffix.lower() not in _BYSTANDERS]
    if not files:
        raise MassmapError(f"{folder} holds no maps. Give FITS, .npy or HEALPix files of κ.")
    table = next((path for path in paths if str(path).lower() == "parameters.csv"), None)
    if table is None:
        return Simulations(files, None, [])
    return Simulations(files, *_parameters(folder / table, files))


@lru_cache(16)
def _plane_of(shape: tuple[int, int], cards: str) -> Plane:
    return plane_of("Its header", shape, fits.Header.fromstring(cards))


def _lone_image(path: Path) -> tuple[Array, Geometry, Any] | None:
    """The usual file. Parsing a WCS takes half as long as a map's solve, so it is done once."""
    if file_format(path) != "fits":
        return None
    with reading(path), fits.open(path, memmap=False) as hdus:
        header = hdus[0].header
        if len(hdus) > 1 or header["NAXIS"] != 2 or "BAD_DATA" in header:
            return None
        values = blanks_as_nan(hdus[0].data.astype(np.float32))
        cards = "".join(card.image for card in header.cards if _PLACING.match(card.keyword))
        return values, _plane_of((values.shape[0], values.shape[1]), cards), header


def _named_layer(path: Path) -> tuple[Array, Geometry, Any]:
    layers = read_layers(path)
    name = next((name for name in _KAPPA_NAMES if name in layers.maps), None)
    if name is None and len(layers.maps) > 1:
        raise MassmapError(
            f"{path} holds {len(layers.maps)} maps. Give one a file, or name the right one KAPPA."
        )
    name = name or next(iter(layers.maps))
    return layers.maps[name], layers.geometry_of(name), layers.header


def _stored(path: Path) -> tuple[Array, Geometry]:
    if path.suffix.lower() == ".npy":
        with reading(path):
            values = blanks_as_nan(np.squeeze(np.load(path)))
        if values.ndim not in (1, 2) or np.iscomplexobj(values):
            raise MassmapError(
                f"{path} holds {values.dtype} of shape {values.shape}. Give one real map a file."
            )
        return values, geometry_for(values.shape, None)
    values, geometry, header = _lone_image(path) or _named_layer(path)
    # LensTools and others give the side in degrees, and no WCS.
    side = header.get("ANGLE")
    unsized = isinstance(geometry, Plane) and geometry.pixel_arcmin is None
    if unsized and isinstance(side, int | float) and side > 0:
        ny, nx = geometry.map_shape
        geometry = Plane((ny, nx), 60 * side / nx)
    return values, geometry


def read_simulation(path: Path) -> tuple[Array, Geometry]:
    """A simulated κ map, and its pixels. Those of a flat one may have no size."""
    try:
        kappa, geometry = _stored(path)
    except MassmapError as error:
        if path.name in str(error):
            raise
        raise MassmapError(f"{path}: {error}") from None
    if blank := np.count_nonzero(~np.isfinite(kappa)):
        raise MassmapError(f"{path} has {blank:,} blank or infinite pixels. Give a map with none.")
    if (scatter := float(kappa.std())) > _LARGEST_SCATTER:
        raise MassmapError(f"{path} scatters by {scatter:.2g}, so it is not κ. Check its units.")
    return kappa.astype(np.float32), geometry

"""A folder of the user's simulated κ maps, and its table of their parameters."""

import csv
import math
import re
from collections import Counter
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

import numpy as np
from astropy.io import fits

from massmap.errors import MassmapError
from massmap.geometry.base import Geometry
from massmap.io import stacks
from massmap.io.files import file_format, files_in, reading
from massmap.io.layers import kappa_in
from massmap.io.table import NUMBER, parsed
from massmap.io.text_table import open_text
from massmap.messages import Message
from massmap.support.arrays import Array

_MAP_ENDINGS = (".npy", ".fits", ".fit", ".fts")
_PACKINGS = (".gz", ".bz2", ".xz", ".fz")
_BYSTANDERS = (".txt", ".csv", ".py", ".sh", ".ini", ".ipynb", ".html", ".jpg", ".toml", ".cfg")
_FILE_COLUMNS = ("file", "filename", "file_name", "path", "name", "map")
_COUNTERS = ("seed", "realisation", "realization", "index", "id", "run", "los", "number", "sim")
"""Columns that tell simulations of one cosmology apart."""
_OTHER_FIELDS = re.compile("WL(omega|shear)_")
"""LensTools writes the rotation and the shear beside each convergence map."""
_REDSHIFT_CARDS = ("Z", "ZS", "Z_S", "ZSOURCE", "Z_SOURCE", "REDSHIFT")
_COSMOLOGY_CARDS = (
    *("OMEGA_M", "OMEGAM", "OM0", "OMEGA_L", "OMEGA_B", "H0", "H", "W0", "WA"),
    *("SIGMA8", "SIGMA_8", "S8", "A_S", "AS", "N_S", "NS", "M_NU", "MNU"),
)
_SAME_VALUE = 1e-4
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


def _is_a_map(path: Path) -> bool:
    return path.suffix.lower() not in _BYSTANDERS and not _OTHER_FIELDS.match(path.name)


def _check_alike(folder: Path, files: list[str], has_table: bool) -> None:
    """Refuse maps whose headers give other source redshifts or, with no table, cosmologies."""
    first: dict[str, tuple[str, float]] = {}
    for file in (file for file in files if _bare(file) != file and ".npy" not in file):
        if file_format(folder / file) != "fits":
            continue
        with reading(folder / file):
            header = fits.getheader(folder / file)
        for card in (*_REDSHIFT_CARDS, *(() if has_table else _COSMOLOGY_CARDS)):
            if not isinstance(value := header.get(card), int | float):
                continue
            other, expected = first.setdefault(card, (file, value))
            if not math.isclose(value, expected, rel_tol=_SAME_VALUE):
                cure = "Give a folder of one cosmology, or list each map's in parameters.csv."
                if card in _REDSHIFT_CARDS:
                    cure = "Give the folder of the one source redshift that matches the survey."
                raise MassmapError(
                    Message(
                        "In {folder}, {file} has {card} = {value:g}, but {other} has "
                        "{expected:g}. {cure}",
                        folder=folder,
                        file=file,
                        card=card,
                        value=value,
                        other=other,
                        expected=expected,
                        cure=cure,
                    )
                )


def list_simulations(folder: str, dataset: str | None = None) -> Simulations:
    """Find the maps in a folder and those under it, or in one stack.

    Notes and scripts are passed over. A stack's maps are named as `stacks.members` names them.
    """
    root, paths = root_of(folder), [Path(Path(folder).name)]
    if not Path(folder).exists():
        raise MassmapError(
            Message(
                "There is no folder {folder}. Give {--simulations} that of the maps.", folder=folder
            )
        )
    if Path(folder).is_dir():
        paths = [Path(path).relative_to(folder) for path in files_in([folder])]
    files = [path.as_posix() for path in paths if _is_a_map(path)]
    if not files:
        raise MassmapError(f"{folder} holds no maps. Give FITS, .npy, .npz or HDF5 files of κ.")
    table = next((path for path in paths if str(path).lower() == "parameters.csv"), None)
    _check_alike(root, files, table is not None)
    held = [[file + member for member in stacks.members(root / file, dataset)] for file in files]
    maps = [name for names in held for name in names]
    if table is None:
        return Simulations(maps, None, [])
    if len(next(iter(_columns(root / table).values()))) == len(maps):
        return Simulations(maps, *_parameters(root / table, maps))
    parameters, names = _parameters(root / table, files)
    return Simulations(maps, np.repeat(parameters, list(map(len, held)), axis=0), names)


def root_of(simulations: str) -> Path:
    """The folder that the maps' names start from."""
    return Path(simulations) if Path(simulations).is_dir() else Path(simulations).parent


def read_simulation(path: Path) -> tuple[Array, Geometry]:
    """A simulated κ map, and its pixels. Those of a flat one may have no size."""
    kappa, geometry = kappa_in(path, stacks.read_member(path))
    if blank := np.count_nonzero(~np.isfinite(kappa)):
        raise MassmapError(f"{path} has {blank:,} blank or infinite pixels. Give a map with none.")
    is_counted = kappa.any() and not np.any(kappa % 1)
    if kappa.min() >= 0 and (is_counted or kappa.mean() > _LARGEST_SCATTER):
        raise MassmapError(
            f"{path} is never negative and has a mean of {kappa.mean():.3g}, like a map of "
            "particle counts or of density. Turn the shells into κ first."
        )
    if (scatter := float(kappa.std())) > _LARGEST_SCATTER:
        raise MassmapError(f"{path} scatters by {scatter:.2g}, so it is not κ. Check its units.")
    return kappa.astype(np.float32), geometry

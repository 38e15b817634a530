"""A folder of the user's simulated κ maps, and its table of their parameters."""

import csv
import json
import math
import re
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import takewhile
from pathlib import Path
from typing import Self

import numpy as np
from astropy.io import fits

from massmap.errors import MassmapError
from massmap.geometry.base import Geometry
from massmap.io import stacks, suites
from massmap.io.files import file_format, files_in, reading
from massmap.io.layers import kappa_in
from massmap.io.table import NUMBER, parsed
from massmap.io.text_table import open_text
from massmap.messages import Message
from massmap.support.arrays import Array

SUITE_FILE = "suite.json"
"""Describes a suite of `massmap simulate`."""
_MAP_ENDINGS = (".npy", ".fits", ".fit", ".fts")
_PACKINGS = (".gz", ".bz2", ".xz", ".fz")
_BYSTANDERS = (".txt", ".csv", ".py", ".sh", ".ini", ".ipynb", ".html", ".jpg", ".toml", ".cfg")
_UNIT_OR_NONE = re.compile(r"[-–—]*|\[.*\]|\(.*\)|none|dimensionless", re.I)
_FILE_COLUMNS = ("file", "filename", "file_name", "path", "name", "map")
COUNTERS = ("seed", "realisation", "realization", "index", "id", "run", "los", "number", "sim")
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
    """The mocks in a folder, in the order of a count.

    Parameters
    ----------
    root
        The folder that the names start from.
    maps
        By each mock's name, that of its map in each redshift bin.
    parameters, names
        A row for each mock, if the suite gives them, and the names of the columns.
    alignments
        For each mock, its maps of intrinsic alignments, if they are wanted.
    drawn
        The nuisance parameters that were added to the suite's own.
    skies, pixel
        Of a suite of `massmap simulate`: "lognormal" or "Gaussian", and a pixel's side in arcmin.
    redshifts
        For each bin, the mean of its sources' redshifts and their width or None, if the suite says.
    """

    root: Path
    maps: dict[str, list[str]]
    parameters: Array | None
    names: list[str]
    alignments: list[list[str]] = field(default_factory=list)
    drawn: dict[str, Array] = field(default_factory=dict)
    skies: str = ""
    pixel: float | None = None
    redshifts: list[tuple[float, float | None]] = field(default_factory=list)

    @cached_property
    def files(self) -> list[str]:
        """The mocks' names."""
        return list(self.maps)

    @property
    def bins(self) -> int:
        """The maps in a mock."""
        return len(self.maps[self.files[0]])

    def paths(self, number: int) -> list[Path]:
        """A mock's maps, as `read_simulation` takes them."""
        return [self.root / name for name in self.maps[self.files[number]]]

    def alignment_paths(self, number: int) -> list[Path]:
        """Likewise, its maps of alignments."""
        return [self.root / name for name in self.alignments[number]] if self.alignments else []

    def with_parameters(self, drawn: dict[str, Array]) -> Self:
        """With nuisance parameters as further columns."""
        columns = [*([] if self.parameters is None else self.parameters.T), *drawn.values()]
        names = [*self.names, *drawn]
        return replace(self, parameters=np.column_stack(columns), names=names, drawn=drawn)

    @property
    def cosmologies(self) -> Array:
        """For each mock, the number of the first that has its parameters."""
        ignored = [name.lower() in COUNTERS or name in self.drawn for name in self.names]
        if self.parameters is None or all(ignored):
            return np.zeros(len(self.files), int)
        first: dict[tuple[float, ...], int] = {}
        rows = self.parameters[:, ~np.array(ignored)]
        return np.array([first.setdefault(tuple(row), n) for n, row in enumerate(rows)])

    @property
    def reference(self) -> Array:
        """True for the mocks of the cosmology that has the most, or of the first such."""
        return self.cosmologies == np.bincount(self.cosmologies).argmax()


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


def _is_a_row_of_units(row: list[str], above: list[str]) -> bool:
    """Under a whole header, units show by their brackets, or by a column that has none."""
    return len(row) == len(above) and all(above) and any(map(_UNIT_OR_NONE.fullmatch, row))


def _has_a_unit(cell: str) -> bool:
    """Whether it is a number and one word, as in "0.1 eV"."""
    words = cell.replace("%", " %").split()
    return len(words) == 2 and bool(NUMBER.fullmatch(words[0]))


def _columns(path: Path) -> dict[str, Array]:
    """The cells under each heading. A title above them, comments and empty rows are passed over."""
    with reading(path), open_text(path) as stream:
        lines = [line for line in stream.read().splitlines() if line.strip(" \t,;")]
    above = [*takewhile(lambda line: line.startswith("#"), lines)]
    # The last comment above the rows may be their header.
    commented = [line.lstrip("# ") for line in above[-1:]]
    lines = commented + [line for line in lines if not line.startswith("#")] or [""]
    delimiter = next((mark for mark in ";\t," if mark in lines[-1]), ",")
    rows = [[cell.strip() for cell in row] for row in csv.reader(lines, delimiter=delimiter)]
    has_number = (any(map(NUMBER.fullmatch, row)) for row in rows)
    first = next((index for index, found in enumerate(has_number) if found), 0)
    if first == 0:
        raise MassmapError(f"{path} needs a header, and under it a row of numbers for each map.")
    header = rows[first - 1]
    if first > 1 and _is_a_row_of_units(header, rows[first - 2]):
        header = rows[first - 2]
    names = [name for name in header if name]
    if len(set(names)) < len(names):
        raise MassmapError(f"{path} has two columns of one name. Rename one.")
    for number, row in enumerate(rows[first:], 1):
        if any(row[len(header) :]):
            raise MassmapError(f"Data row {number} of {path} has more cells than the header.")
    return {
        name: np.array([row[index] if index < len(row) else "" for row in rows[first:]])
        for index, name in enumerate(header)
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
        elif all(map(_has_a_unit, column)):
            raise MassmapError(
                f"{path} has {str(column[0])[:40]!r} for {name}. Give the numbers without a unit."
            )
    if not columns:
        raise MassmapError(f"{path} has no column of numbers. Give one for each parameter.")
    return np.column_stack(list(columns.values())), list(columns)


def _is_a_map(path: Path) -> bool:
    is_other = _OTHER_FIELDS.match(path.name) or path.name == suites.COSMOGRID_TABLE
    return path.suffix.lower() not in _BYSTANDERS and not is_other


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


def _source_plane(root: Path, name: str) -> float | None:
    """The redshift of a map's sources, if its name or its header gives one."""
    file = name.partition(stacks.MARK)[0]
    if named := suites.LENSTOOLS_REDSHIFT.search(file):
        return float(named[0])
    if _bare(file) == file or ".npy" in file or file_format(root / file) != "fits":
        return None
    with reading(root / file):
        values = map(fits.getheader(root / file).get, _REDSHIFT_CARDS)
    return next((float(z) for z in values if isinstance(z, int | float)), None)


def _maps_in(root: Path, files: list[str], pattern: str | None) -> dict[str, list[str]]:
    """Each mock's maps. The pattern is DATASET, FILE::DATASET, or a part of a path with {bin}."""
    of_file, _, dataset = (pattern or "").rpartition(stacks.MARK)
    files = [file for file in files if suites.matcher(of_file).search(file)]
    if not files:
        raise MassmapError(
            Message("No file matches {name!r}. Change {--simulation-dataset}.", name=of_file)
        )
    in_bins, wanted = suites.BIN in (pattern or ""), dataset.replace(suites.BIN, "[0-9]*")
    if suites.BIN in dataset and not stacks.has_dataset(root / files[0], wanted):
        wanted = ""  # the bins are in the paths, or in a stack
    maps = [file + each for file in files for each in stacks.members(root / file, wanted or None)]
    if not in_bins:
        return {name: [name] for name in maps}
    if suites.BIN in of_file:
        return suites.by_bin(maps, of_file)
    return suites.by_bin(maps, stacks.MARK + dataset.strip("/") if wanted else dataset)


def _listed_parameters(table: Path, mocks: dict[str, list[str]]) -> tuple[Array, list[str]]:
    """The table may have a row for each mock, for each map, for each file or for each folder."""
    count = len(next(iter(_columns(table).values())))
    every = [name for maps in mocks.values() for name in maps]
    files = [name.partition(stacks.MARK)[0] for name in every]
    levels = [every, files]
    for depth in range(max(file.count("/") for file in files), 0, -1):
        levels.append(["/".join(file.split("/")[:depth]) for file in files])
    places = np.arange(0, len(every), len(every) // len(mocks))
    choices = [(level, list(dict.fromkeys(level))) for level in levels]
    choices += [(level, list(dict.fromkeys(level[i] for i in places))) for level in levels]
    level, listed = next((each for each in choices if len(each[1]) == count), choices[1])
    parameters, names = _parameters(table, listed)
    rows = {name: row for row, name in enumerate(listed)}
    return parameters[[rows[level[place]] for place in places]], names


def list_simulations(
    folder: str, dataset: str | None = None, alignment_dataset: str | None = None
) -> Simulations:
    """Find the maps in a folder and those under it, or in one stack.

    Notes and scripts are passed over. A stack's maps are named as `stacks.members` names them.
    """
    if not Path(folder).exists():
        raise MassmapError(
            Message(
                "There is no folder {folder}. Give {--simulations} that of the maps.", folder=folder
            )
        )
    root = root_of(folder)
    is_folder = Path(folder).is_dir() or Path(folder).name == SUITE_FILE
    if is_folder and (root / SUITE_FILE).exists():
        return _own_suite(root, dataset, alignment_dataset)
    if (root / ".massmap-simulate").exists():
        raise MassmapError(f"The suite in {root} is not finished. Run `massmap simulate` again.")
    paths = [Path(p).relative_to(root) for p in files_in([folder])]
    files = [path.as_posix() for path in paths if _is_a_map(path)]
    if not files:
        raise MassmapError(f"{folder} holds no maps. Give FITS, .npy, .npz or HDF5 files of κ.")
    table = next((path for path in paths if str(path).lower() == "parameters.csv"), None)
    mocks = _maps_in(root, files, dataset)
    firsts = [maps[0] for maps in mocks.values()]
    if table:
        found: tuple[Array | None, list[str]] = _listed_parameters(root / table, mocks)
    else:
        published = suites.massivenus_parameters(root, firsts)
        found = published or suites.cosmogrid_parameters(root, firsts) or (None, [])
    for in_bin in zip(*mocks.values(), strict=True):
        held = dict.fromkeys(name.partition(stacks.MARK)[0] for name in in_bin)
        _check_alike(root, list(held), found[0] is not None)
    alignments = _alignments(root, files, mocks, dataset, alignment_dataset)
    planes = [_source_plane(root, name) for name in next(iter(mocks.values()))]
    redshifts: list[tuple[float, float | None]] = [(z, None) for z in planes if z and all(planes)]
    return Simulations(root, mocks, *found, alignments, redshifts=redshifts)


def _alignments(
    root: Path, files: list[str], mocks: dict[str, list[str]], dataset: str | None, own: str | None
) -> list[list[str]]:
    if not own:
        return []
    if stacks.MARK not in own:  # in the same files
        own = "".join((dataset or "").rpartition(stacks.MARK)[:2]) + own
    found = list(_maps_in(root, files, own).values())
    if list(map(len, found)) != list(map(len, mocks.values())):
        raise MassmapError(
            Message("{--alignment-dataset} must find one map for each of κ. Check its pattern.")
        )
    return found


def _own_suite(root: Path, dataset: str | None, alignment_dataset: str | None) -> Simulations:
    """One of `massmap simulate`, whose table lists its files."""
    if alignment_dataset:
        raise MassmapError(
            Message("This suite's alignments are in its κ. Leave out {--alignment-dataset}.")
        )
    with reading(root / SUITE_FILE):
        about = json.loads((root / SUITE_FILE).read_bytes())
    files = _columns(root / "parameters.csv")["file"].tolist()
    if dataset and dataset != "bin" + suites.BIN:
        mocks = _maps_in(root, files, dataset)
    else:
        bins = [f"::bin{number + 1}::" for number in range(len(about["mean_redshifts"]))]
        mocks = {file: [file + each for each in bins] for file in files}
    parameters, names = _parameters(root / "parameters.csv", files)
    pixel = about["pixel"] if len(about["shape"]) == 2 else None
    means = about["mean_redshifts"]
    of_bins = list(zip(means, about.get("redshift_widths", [None] * len(means)), strict=True))
    used = (name.split(stacks.MARK)[1].removeprefix("bin") for name in next(iter(mocks.values())))
    redshifts = [of_bins[int(number) - 1] for number in used]
    return Simulations(
        root, mocks, parameters, names, skies=about["skies"], pixel=pixel, redshifts=redshifts
    )


def root_of(simulations: str) -> Path:
    """The folder that the maps' names start from."""
    return Path(simulations) if Path(simulations).is_dir() else Path(simulations).parent


def _holds_counts(values: Array) -> bool:
    return bool(values.any() and not np.any(values % 1))


def read_simulation(path: Path) -> tuple[Array, Geometry]:
    """A simulated κ map, and its pixels. Those of a flat one may have no size."""
    kappa, geometry = kappa_in(path, stacks.read_member(path))
    if blank := np.count_nonzero(~np.isfinite(kappa)):
        raise MassmapError(f"{path} has {blank:,} blank or infinite pixels. Give a map with none.")
    if kappa.min() >= 0 and (_holds_counts(kappa) or kappa.mean() > _LARGEST_SCATTER):
        raise MassmapError(
            f"{path} is never negative and has a mean of {kappa.mean():.3g}, like a map of "
            "particle counts or of density. Turn the shells into κ first."
        )
    if (scatter := float(kappa.std())) > _LARGEST_SCATTER:
        raise MassmapError(f"{path} scatters by {scatter:.2g}, so it is not κ. Check its units.")
    return kappa.astype(np.float32), geometry

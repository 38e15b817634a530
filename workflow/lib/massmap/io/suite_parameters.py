"""The parameters of a suite's mocks: from its table, or from the names of its folders."""

import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from massmap.core.errors import MassmapError
from massmap.io.files import reading
from massmap.io.stacks import MARK
from massmap.io.table import NUMBER, TOTALS, numbers_in
from massmap.io.tables import cells_in
from massmap.support.arrays import Array

Parameters = tuple[Array, list[str]]
"""A row for each mock, and the names of the columns."""
TABLE_NAME = re.compile(r"(cosmo\w*)?param(eter)?s?\.\w+|cosmo(log(y|ies))?_?table\.\w+", re.I)
"""A file of this name is the table of parameters, whatever its format."""
_TEXT_ENDINGS = (".txt", ".csv", ".tsv", ".dat", ".ecsv")
_ENDINGS = re.compile(r"(\.(np[yz]|fits?|fts|h5|hdf5?))?(\.(gz|bz2|xz|fz))?$", re.I)
_COSMOLOGICAL = re.compile(
    r"om(ega)?_?[mb0]?0?|s(ig(ma)?)?_?8|h0?|w[0a]?|n_?s|a_?s|m_?nu|ob0?", re.I
)
_BOOK_KEEPING = re.compile(
    r"(.*[_ ])?(seed|reali[sz]ation|index|idx|id|run|los|num(ber)?|no|sim(ulation)?|serial|job|"
    r"perm|node|date|version|batch|row|map|model|file)s?([_ ]?(id|no|num(ber)?))?"
    r"|.*(time|hours|cpu|cores|memory|unnamed).*|#|col\d+",
    re.I,
)
_NAMES_MAPS = re.compile(r"file_?(name)?|path|folder|dir(ectory)?", re.I)
_NO_UNIT = re.compile(r"[-–—]*|\[.*\]|\(.*\)|none|dimensionless", re.I)
_ASSIGNMENT = re.compile(r"([A-Za-z]\w*?)=([-+]?\d*\.?\d+(?:[eE][-+]?\d+)?)_?")


def is_book_keeping(name: str) -> bool:
    """Whether a column tells how a simulation was run, and is no parameter of its universe."""
    return bool(_BOOK_KEEPING.fullmatch(name.strip()))


def without_ending(name: str) -> str:
    """A map's name without the endings of its format."""
    return _ENDINGS.sub("", name)


def _parts(name: str) -> tuple[str, ...]:
    """A name's folders, file, data set and place in a stack, without the file's ending."""
    pieces = re.split(rf"[/\\]|{MARK}", name.strip())
    return tuple(without_ending(piece) for piece in pieces if piece not in ("", "."))


def _cells(path: Path) -> dict[str, Array]:
    """The cells under each heading, without any row of units or of totals."""
    if path.suffix.lower() == ".npz":
        with reading(path), np.load(path) as archive:
            return {name: np.ravel(archive[name]) for name in archive}
    cells = cells_in(path)
    if all(re.fullmatch(r"col\d+", name) for name in cells):
        raise MassmapError(f"{path} needs a header, and under it a row of numbers for each map.")
    rows = np.transpose([column.astype(str) for column in cells.values()])
    kept = np.array([not any(map(TOTALS.fullmatch, row)) for row in rows], bool)
    if len(rows) and not any(map(NUMBER.fullmatch, rows[0])):
        kept[0] = not any(map(_NO_UNIT.fullmatch, rows[0]))
    if not kept.any():
        raise MassmapError(f"{path} has no rows. Give one for each map.")
    return {name: column[kept] for name, column in cells.items()}


def table_among(root: Path, files: Sequence[Path]) -> Path | None:
    """The table of parameters among a suite's files: by its name, or else by its headings."""
    on_top = [root / path for path in files if len(path.parts) == 1]
    found = [path for path in on_top if path.name.lower() == "parameters.csv"]
    found = found or [path for path in on_top if TABLE_NAME.fullmatch(path.name)]
    for path in () if found else (p for p in on_top if p.suffix.lower() in _TEXT_ENDINGS):
        with suppress(MassmapError):  # it is a note, and no table
            if sum(bool(_COSMOLOGICAL.fullmatch(name)) for name in _cells(path)):
                found.append(path)
    if len(found) > 1:
        raise MassmapError(
            f"{found[0]} and {found[1].name} both look like the suite's parameters. Name the right "
            "one parameters.csv."
        )
    return found[0] if found else None


def _rows_naming(cells: Array, mocks: Sequence[Sequence[str]]) -> list[set[int]]:
    """For each mock, the rows whose cell is the longest stretch of the name of one of its maps.

    A cell may also begin with folders that lie above the suite's own.
    """
    whole, by_ending = defaultdict(set), defaultdict(set)
    for row, cell in enumerate(cells):
        parts = _parts(str(cell))
        whole[parts].add(row)
        for start in range(1, len(parts)):
            by_ending[parts[start:]].add(row)

    def rows_of(name: str) -> set[int]:
        parts = _parts(name)
        for length in range(len(parts), 0, -1):
            stretches = (parts[start : start + length] for start in range(len(parts) - length + 1))
            rows = set().union(*(whole.get(each, ()) for each in stretches))
            if rows := rows or by_ending.get(parts[:length], set()):
                return rows
        return set()

    return [set().union(*map(rows_of, maps)) for maps in mocks]


def _rows_by_name(path: Path, name: str, cells: Array, mocks: Sequence[list[str]]) -> Array | None:
    """Each mock's row by a column of text; None if that column names no map."""
    found = _rows_naming(cells, mocks)
    if not any(found) and not _NAMES_MAPS.fullmatch(name):
        return None
    for rows, maps in zip(found, mocks, strict=True):
        if not 1 <= len(rows) <= len(maps):
            raise MassmapError(
                f"{path} has {len(rows)} rows for {maps[0]} in its column {name}. Give each map "
                "one row."
            )
    if unused := set(range(len(cells))).difference(*found):
        raise MassmapError(
            f"{path} lists {str(cells[min(unused)])[:80]!r}, which is not in the folder. Add that "
            "map, or remove its row."
        )
    return np.array([min(rows) for rows in found])


def _rows_by_number(numbers: Array, mocks: Sequence[list[str]]) -> Array | None:
    """Each mock's row by a column of whole numbers that stand at one place in the maps' names."""
    row_of = {int(number): row for row, number in enumerate(numbers)}
    in_names = [list(map(int, re.findall(r"\d+", "/".join(_parts(maps[0]))))) for maps in mocks]
    for place in range(-min(map(len, in_names)), 0):
        if {found[place] for found in in_names} == row_of.keys():
            return np.array([row_of[found[place]] for found in in_names])
    return None


def _rows_in_order(path: Path, count: int, mocks: Sequence[list[str]]) -> Array:
    """Each mock's row, if the table has one for each mock, map, file or folder."""
    every = [name for maps in mocks for name in maps]
    files = [name.partition(MARK)[0] for name in every]
    levels = [every, files]
    for depth in range(max(file.count("/") for file in files), 0, -1):
        levels.append(["/".join(file.split("/")[:depth]) for file in files])
    bins = len(mocks[0])
    for step in (1, bins):
        for level in levels:
            rows = {name: row for row, name in enumerate(dict.fromkeys(level[::step]))}
            if len(rows) == count:
                return np.array([rows[name] for name in level[::bins]])
    raise MassmapError(
        f"{path} has {count} rows for {len(mocks)} maps. Give each map a row, with its name in a "
        "column `file`."
    )


def _is_a_serial_number(name: str, numbers: Array) -> bool:
    """Whether a column has a whole number of its own for each row, as no parameter has."""
    is_distinct = len(np.unique(numbers)) == len(numbers) > 1
    is_whole = np.isfinite(numbers).all() and not np.any(numbers % 1)
    is_count = is_book_keeping(name) or np.ptp(numbers) == len(numbers) - 1
    return bool(is_distinct and is_whole and is_count and not _COSMOLOGICAL.fullmatch(name))


def _rows(
    path: Path, cells: dict[str, Array], numbers: dict[str, Array], mocks: Sequence[list[str]]
) -> Array:
    """Each mock's row: by a column that names the maps, or else by their order."""
    texts = [name for name in cells if np.isnan(numbers[name]).mean() > 0]
    texts = [name for name in texts if not _COSMOLOGICAL.fullmatch(name)]
    # The column with the most different cells tells the maps apart best.
    for name in sorted(texts, key=lambda name: -len(set(cells[name]))):
        if (rows := _rows_by_name(path, name, cells[name], mocks)) is not None:
            return rows
    serials = {name: each for name, each in numbers.items() if _is_a_serial_number(name, each)}
    serials = {name: each for name, each in serials.items() if "seed" not in name.lower()}
    for serial in serials.values():
        if (rows := _rows_by_number(serial, mocks)) is not None:
            return rows
    rows = _rows_in_order(path, len(next(iter(cells.values()))), mocks)
    # A count from one gives the maps' order too, even after the table was sorted otherwise.
    counts = (each for each in serials.values() if np.ptp(each) == each.size - 1)
    return next((np.argsort(each)[rows] for each in counts), rows)


def _has_a_unit(cell: str) -> bool:
    """Whether a cell is a number and one word, as in "0.1 eV"."""
    words = cell.replace("%", " %").split()
    return len(words) == 2 and bool(NUMBER.fullmatch(words[0]))


def _parameter_columns(path: Path, cells: dict[str, Array], numbers: dict[str, Array]) -> list[str]:
    """The columns of numbers. One that is numbers only in part is refused."""
    names = []
    for name, values in numbers.items():
        finite = np.isfinite(values)
        if finite.all():
            if is_book_keeping(name) or not _is_a_serial_number(name, values):
                names.append(name)
        elif is_book_keeping(name) or _NAMES_MAPS.fullmatch(name) or name.lower() == "name":
            continue
        elif finite.any():
            row = int(np.argmin(finite))
            raise MassmapError(
                f"Data row {row + 1} of {path} has {str(cells[name][row])[:40]!r} for {name}, "
                "which is not a number. Mend it."
            )
        elif all(_has_a_unit(str(cell)) for cell in cells[name]):
            raise MassmapError(
                f"{path} has {str(cells[name][0])[:40]!r} for {name}. Give the numbers without a "
                "unit."
            )
    if not names:
        raise MassmapError(f"{path} has no column of numbers. Give one for each parameter.")
    return names


def listed_parameters(path: Path, mocks: Sequence[list[str]]) -> Parameters:
    """Read the parameters of mocks from a table. Each mock is given by the names of its maps."""
    cells = _cells(path)
    numbers = {name: numbers_in(column) for name, column in cells.items()}
    names, rows = _parameter_columns(path, cells, numbers), _rows(path, cells, numbers, mocks)
    return np.column_stack([numbers[name][rows] for name in names]), names


def listed_files(path: Path) -> list[str]:
    """The files that the table of a suite of `massmap simulate` lists."""
    cells = {name.lower(): column for name, column in _cells(path).items()}
    if "file" not in cells:
        raise MassmapError(f"{path} has lost its column `file`. Put it back, or simulate again.")
    return cells["file"].tolist()


def parameters_in_names(names: Sequence[str]) -> Parameters | None:
    """Read the parameters that every map's path gives, as DarkGrid's do:
    cosmo_Om=0.26_num=0_s8=0.84.
    """
    found = [
        {key.removeprefix("cosmo_"): float(value) for key, value in _ASSIGNMENT.findall(name)}
        for name in names
    ]
    keys = list(found[0])
    if not any(map(_COSMOLOGICAL.fullmatch, keys)) or any(list(each) != keys for each in found):
        return None
    return np.array([list(each.values()) for each in found]), keys

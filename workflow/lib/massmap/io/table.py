"""What every table format offers: column names, units, and values in chunks."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from massmap.core.errors import MassmapError
from massmap.support.arrays import Array

CHUNK_ROWS = 500_000
CONVENTION_CARD = "MMSIGNS"
"""The FITS keyword in which `Catalogue.write` states the sign convention."""
LONGEST_VECTOR = 16
"""A longer vector column, such as a redshift distribution, is not offered."""
Share = tuple[float, float]
"""A range of a table's rows, by the shares of them that lie before its start and its end."""
WHOLE: Share = (0, 1)
Chunks = Iterator[dict[str, Array]]
SPREADSHEET_ERRORS = ["#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#null!", "#name?"]
BLANKS = ["", "nan", "na", "n/a", "null", "none", "-", "--", *SPREADSHEET_ERRORS]
TOTALS = re.compile(r"(grand |sub)?(totals?|sum|summe|mean|average|median)\W*", re.I)
"""The label of a row that a spreadsheet adds under a table."""
NUMBER = re.compile(r"[-+−]?(\d+([.,]\d*)?|[.,]\d+)([eEdD][-+−]?\d+)?|[-+]?(?i:nan|inf)", re.ASCII)


@dataclass(frozen=True)
class Table:
    """`read(names)` yields those columns as they are stored: numbers, with NaN for blanks, or text.

    A vector column `g` appears as `g[0]`, `g[1]`, …. `texts` are the columns known to hold text,
    and `linked` those that can be read but belong to other tables of the file.
    """

    name: str
    columns: list[str]
    read: Callable[[list[str]], Chunks]
    units: dict[str, str] = field(default_factory=dict)
    header: dict[str, Any] = field(default_factory=dict)
    texts: list[str] = field(default_factory=list)
    linked: list[str] = field(default_factory=list)
    read_verbatim: Callable[[list[str]], Chunks] | None = None
    """For a text file, a reader like `read` that keeps every cell as it is written. 007 is then a
    name."""
    read_share: Callable[[list[str], Share], Chunks] | None = None
    """A reader like `read` for a range of the `rows`, where the format can start anywhere."""
    rows: int = 0

    def chunks(self, names: list[str], share: Share = WHOLE) -> Chunks:
        """Read a range of rows. A table that cannot be split is read whole, by its first range."""
        if self.read_share and share != WHOLE:
            return self.read_share(names, share)
        return self.read(names) if share[0] == 0 else iter(())


def rows_in(share: Share, rows: int) -> range:
    """The numbers of the rows in a range."""
    return range(round(share[0] * rows), round(share[1] * rows))


def stacked_table(tables: list[Table], pattern: str) -> Table | None:
    """The tables whose names fit a pattern, one after another. Its named groups become columns."""
    parts = [
        (table, m.groupdict()) for table in tables if (m := re.fullmatch(pattern, table.name, re.I))
    ]
    if not parts:
        return None
    first = parts[0][0]
    shared = [name for name in first.columns if all(name in table.columns for table, _ in parts)]
    labels = [key for key in parts[0][1] if all(found[key] for _, found in parts)]

    def read(names: list[str], share: Share = WHOLE) -> Chunks:
        for table, found in parts:
            words = {key: found[key].lower() for key in labels if key in names}
            values = {key: int(word) if word.isdecimal() else word for key, word in words.items()}
            for chunk in table.chunks([name for name in names if name not in values], share):
                size = len(next(iter(chunk.values())))
                yield chunk | {key: np.full(size, value) for key, value in values.items()}

    rows = sum(table.rows for table, _ in parts)
    columns = [*shared, *labels]
    return Table(first.name, columns, read, first.units, first.header, read_share=read, rows=rows)


def components(name: str, shape: tuple[int, ...]) -> dict[str, tuple[str, int | None]]:
    """The names that a column of this cell shape goes by, each with its column and element."""
    size = int(np.prod(shape))
    if size == 1:
        return {name: (name, 0 if shape else None)}
    return {f"{name}[{i}]": (name, i) for i in range(size * (size <= LONGEST_VECTOR))}


def element(values: Array, index: int | None) -> Array:
    """One component of a column, in native byte order, with masked cells as NaN or empty text."""
    if index is not None:
        values = values.reshape(len(values), -1)[:, index]
    mask, values = np.ma.getmask(values), np.asarray(values)
    if values.dtype.kind == "O":
        values = np.array([text_of(v) if v is not None else "" for v in values], str)
    elif values.dtype.kind == "S":
        values = np.char.decode(values, "latin-1")
    if values.dtype.kind == "U":
        return np.where(mask, "", np.char.strip(values))
    values = values.astype(values.dtype.newbyteorder("="), copy=False)
    return np.where(mask, np.nan, values) if np.any(mask) else values


def text_of(value: Any) -> str:
    """A cell as text."""
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def parsed(cells: Array) -> tuple[Array, Array]:
    """Text as numbers, however people write them, and the cells that are none."""
    try:
        if "_" not in "".join(cells):  # Python would read 1_0 as 10
            return cells.astype(object).astype(float), np.zeros(cells.size, bool)
    except ValueError:
        pass
    values, bad = np.full(cells.size, np.nan), np.zeros(cells.size, bool)
    for i, cell in enumerate(cells):
        word = (
            unicodedata.normalize("NFKC", cell)
            .strip(" \t\xa0\u200b\x1a'")
            .lower()
            .replace("−", "-")
        )
        if NUMBER.fullmatch(word):
            values[i] = float(word.replace(",", ".").replace("d", "e"))
        elif word in ("true", "false"):
            values[i] = word == "true"
        else:
            bad[i] = word not in BLANKS
    return values, bad


def numbers_in(cells: Array) -> Array:
    """A column of any type as numbers, with NaN where a cell is none."""
    return parsed(cells)[0] if cells.dtype.kind in "UO" else cells.astype(float)


def numbers(values: Array, name: str, first_row: int = 0) -> Array:
    """A column as numbers. Refuses any other text, naming its row."""
    if values.dtype.kind in "fiub":
        return values
    if values.dtype.kind not in "UO":
        raise MassmapError(f"The column {name} does not hold plain real numbers. Name another.")
    result, bad = parsed(values)
    if bad.any():
        raise MassmapError(
            f"Data row {first_row + bad.argmax() + 1} has {str(values[bad][0])[:40]!r} in the "
            f"column {name}, which is not a number. Mend or remove that row."
        )
    return result


def whole_columns(table: Table, names: list[str]) -> list[Array]:
    """Numeric columns of a table small enough to hold."""
    chunks = list(table.read(names))
    return [np.concatenate([[], *(numbers(c[name], name) for c in chunks)]) for name in names]


def astropy_units(yaml_lines: list[str]) -> dict[str, str]:
    """The units in the YAML header that astropy puts in ECSV, Parquet and HDF5 files."""
    from astropy.table.meta import YamlParseError, get_header_from_yaml

    try:
        described = get_header_from_yaml(yaml_lines)["datatype"]
    except YamlParseError as error:
        raise ValueError("its YAML header is malformed") from error
    return {column["name"]: column["unit"] for column in described if "unit" in column}

"""Text tables as people save them: find the encoding, delimiter and header, then read."""

import codecs
import csv
import io
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice

import pandas as pd

from massmap.errors import MassmapError
from massmap.io.files import PathLike, open_bytes
from massmap.io.table import Chunks, Table, astropy_units
from massmap.support.arrays import Array

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BLANKS = ["", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--"]
_NUMBER = re.compile(r"[-+−]?(\d+[.,]?\d*|[.,]\d+)([eEdD][-+−]?\d+)?|[-+]?(?i:nan|inf)")
_NUMBERED_COLUMN = re.compile(r"#\s*(\d+)\s+(\S+)(?:.*\[(.*)\])?")
_NAME_WITH_UNIT = re.compile(r"(.+?)\s*[\[(]([^\[\]()]*)[\])]")
_LINES_SEARCHED, _CHUNK_CELLS = 2000, 1_000_000


def open_text(path: PathLike) -> io.TextIOWrapper:
    """A text stream in the encoding that the file marks or shows; otherwise UTF-8.

    Bytes of a legacy code page become U+FFFD: they are never part of a number.
    """
    stream = open_bytes(path)
    start = stream.read(64)
    stream.seek(0)
    encoding = next((name for mark, name in _MARKS.items() if start.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and start.count(0) > len(start) / 3:
        encoding = "utf-16-be" if start[0] == 0 else "utf-16-le"
    return io.TextIOWrapper(stream, encoding, errors="replace")


def _split(line: str, delimiter: str) -> list[str]:
    text = " ".join(line.split()) if delimiter == " " else line.rstrip("\n")
    cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip(" \t\xa0\u200b\ufeff'") for cell in cells]


def _is_data(cells: list[str]) -> bool:
    """Whether a line is a row of the table and not its title: many of its cells are numbers."""
    numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
    return numbers >= 4 or numbers >= max(2, 0.75 * sum(map(bool, cells)))


@dataclass(frozen=True)
class _Layout:
    delimiter: str
    first_row: int
    names: list[str]
    units: dict[str, str]
    ecsv: bool = False


def _first_row(path: PathLike, lines: list[str]) -> tuple[int, str]:
    """The index of the first line of numbers, and its delimiter."""
    for index, line in enumerate(lines):
        if not line.lstrip().startswith("#"):
            # Spaces come before commas, which may be decimal marks between them.
            for delimiter in ";\t| ,":
                if (delimiter != " " or ", " not in line) and _is_data(_split(line, delimiter)):
                    return index, delimiter
    raise MassmapError(
        f"{path} has no rows of numbers. Give a FITS, Parquet, HDF5, ECSV, CSV or "
        "whitespace-separated table with a row for each galaxy."
    )


def _layout(path: PathLike) -> _Layout:
    with open_text(path) as stream:
        lines = [
            line.replace("\0", "")
            for line in islice(iter(partial(stream.readline, 10**5), ""), _LINES_SEARCHED)
        ]
    first, delimiter = _first_row(path, lines)
    width, above = len(_split(lines[first], delimiter)), lines[:first]
    numbered = [m for line in above if (m := _NUMBERED_COLUMN.match(line))]
    if [int(m[1]) for m in numbered] == list(range(1, width + 1)):
        return _Layout(
            delimiter, first, [m[2] for m in numbered], {m[2]: m[3] for m in numbered if m[3]}
        )
    # The header is the nearest line of words that is as wide as the data; comments come last.
    for index in sorted(range(first), key=lambda i: (above[i].lstrip().startswith("#"), -i)):
        line = above[index].lstrip("# ")
        cells = _split(re.sub(r"\s+(?=[\[(])", "", line) if delimiter == " " else line, delimiter)
        words = sum(any(map(str.isalpha, c)) and c.lower() not in _BLANKS for c in cells)
        as_wide = len(cells) == width or (delimiter != " " and abs(len(cells) - width) == 1)
        if as_wide and words >= max(2, width / 2) and not any(map(_NUMBER.fullmatch, cells)):
            cells += [""] * (width - len(cells))
            named = [_NAME_WITH_UNIT.fullmatch(cell) for cell in cells]
            names = [m[1] if m else cell for m, cell in zip(named, cells, strict=True)]
            units = {m[1]: m[2] for m in named if m}
            if ecsv := lines[0].startswith("# %ECSV"):
                units = astropy_units(
                    [text[2:].rstrip() for text in above[1:] if text.startswith("#")]
                )
            return _Layout(
                delimiter, index + 1, [n or f"col{i + 1}" for i, n in enumerate(names)], units, ecsv
            )
    return _Layout(delimiter, first, [f"col{i + 1}" for i in range(width)], {})


def _numbers(path: PathLike, name: str, cells: pd.Series) -> Array:
    try:
        return cells.to_numpy(object).astype(float)
    except ValueError:
        cells = cells.str.strip(" \t\xa0\u200b\x1a'").str.lower().str.replace("−", "-")
    cells = cells.mask(cells.isin(_BLANKS), "nan")
    bad = ~cells.str.fullmatch(_NUMBER.pattern).to_numpy(bool)
    if bad.any():
        raise MassmapError(
            f"{path}: data row {cells.index[bad][0] + 1} has {cells[bad].iloc[0]!r} in the column "
            f"{name}, which is not a number. Mend or remove that row; angles go in decimal degrees."
        )
    return cells.str.replace(",", ".").str.replace("d", "e").to_numpy(object).astype(float)


def _chunks(path: PathLike, layout: _Layout, names: list[str]) -> Chunks:
    width, spaced = len(layout.names), layout.delimiter == " "
    with open_text(path) as stream:
        for _ in range(layout.first_row):
            stream.readline()
        reader = pd.read_csv(
            stream,
            sep=r"\s+" if spaced else layout.delimiter,
            names=range(width + 1),  # one to spare, to catch a row that is too long
            index_col=False,
            dtype=object,
            na_filter=False,
            comment="#" if spaced else None,
            skipinitialspace=True,
            chunksize=_CHUNK_CELLS // width,
        )
        while True:
            with warnings.catch_warnings():
                warnings.simplefilter("error", pd.errors.ParserWarning)
                try:
                    frame = next(reader).fillna("")
                except StopIteration:
                    return
                except (pd.errors.ParserError, pd.errors.ParserWarning) as error:
                    raise MassmapError(
                        f"{path} has a row that does not fit its {width} columns "
                        f"({str(error).strip()}). Mend or remove that row."
                    ) from None
            filled = frame.to_numpy() != ""
            start = frame[0].str.strip(" \t\x1a")
            comment = start.str.startswith("#") & (start != "#N/A")
            row = (filled[:, 1:].any(axis=1) | (start != "")) & ~comment
            # Between spaces a missing cell shifts the rest, but ECSV writes a blank as "".
            short = ~filled[:, width - 1] & (spaced and not layout.ecsv)
            ragged = row & (filled[:, width] | short)
            if ragged.any():
                raise MassmapError(
                    f"{path}: data row {ragged.idxmax() + 1} does not have the {width} cells of "
                    "the others, so its columns cannot be told apart. Write nan for a blank."
                )
            yield {n: _numbers(path, n, frame.loc[row, layout.names.index(n)]) for n in names}


def text_tables(path: PathLike) -> Iterator[Table]:
    try:
        layout = _layout(path)
    except csv.Error as error:
        raise MassmapError(
            f"{path} is not a text table ({error}). Save it as CSV or FITS."
        ) from None
    yield Table("", layout.names, partial(_chunks, path, layout), layout.units)

"""Text tables as people save them: find the encoding, delimiter and header, then read."""

import codecs
import csv
import io
import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice

import numpy as np

from massmap.errors import MassmapError
from massmap.io.files import PathLike, open_bytes
from massmap.io.published_table import published_format, published_table
from massmap.io.table import (
    BLANKS,
    NUMBER,
    SPREADSHEET_ERRORS,
    Chunks,
    Table,
    astropy_units,
    parsed,
)
from massmap.support.arrays import Array

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_ANGLE = re.compile(r"[-+−]?\d{1,3}[:hd° ] ?\d\d?[:m'′ ] ?\d\d?(\.\d*)?[s\"″]?")
_UNIT = re.compile(
    r"[\[(\"]?(deg(rees?)?|rad(ians?)?|h(ours?)?|[hd]:m:s|arc(min|sec)|pix(els?)?)[\])\"]?", re.I
)
_COMMENT = re.compile(rf"(?i)\s*(?!{'|'.join(map(re.escape, SPREADSHEET_ERRORS))})#")
"""A spreadsheet's errors begin with # too, and are cells."""
_RULE = re.compile(r"[-= \t;|,+]*---[-= \t;|,+]*\s*")
_NUMBERED_COLUMN = re.compile(
    r"#\s*(?:col(?:umn)?\.?\s*)?\(?(\d{1,6})\s*[:.)=-]?\s+([^\s:,]+)(?:.{0,200}\[(.{0,50})\])?",
    re.I,
)
_NAME_WITH_UNIT = re.compile(r"(.{1,200}?)\s{0,9}[\[(](?!\d+\])([^\[\]()]*)[\])]")
_OUR_FRAME = re.compile(r"J?2000(\.0)?|ICRS|FK5", re.I)
"""In a heading's brackets, this is no unit."""
_LINES_SEARCHED, _LONGEST_LINE, _CHUNK_CELLS = 2000, 100_000, 1_000_000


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


def _is_data(cells: list[str], share: float) -> bool:
    """Whether a line is a row of the table and not its title: a `share` of it is numbers."""
    numbers = sum(bool(NUMBER.fullmatch(cell) or _ANGLE.fullmatch(cell)) for cell in cells)
    return numbers >= 4 or numbers >= max(2, share * sum(map(bool, cells)))


@dataclass(frozen=True)
class _Layout:
    delimiter: str
    first_row: int
    names: list[str]
    units: dict[str, str]
    ecsv: bool = False
    above: tuple[str, ...] = ()
    """The lines before the first row."""
    phrases: dict[str, str] = field(default_factory=dict)
    """What a numbered header says of each column."""


def _is_under_a_csv_header(lines: list[str], index: int) -> bool:
    """Whether commas cut a line and the one above it alike, so that its spaces lie within cells."""
    above = next((line for line in reversed(lines[:index]) if line.strip()), "")
    header = _split(above.lstrip("# "), ",")
    return len(header) > 2 and len(header) == len(_split(lines[index], ","))


def _first_row(path: PathLike, lines: list[str]) -> tuple[int, str]:
    """The index of the first line of numbers, and its delimiter."""
    # A list of clusters may have more words than numbers in every row.
    for share in (0.75, 0):
        for index, line in enumerate(lines):
            if _COMMENT.match(line):
                continue
            # Spaces come before commas, which may be decimal marks between them.
            commas_first = not share or _is_under_a_csv_header(lines, index)
            for delimiter in ";\t|, " if commas_first else ";\t| ,":
                spaced_commas = delimiter == " " and ", " in line
                if delimiter == " " and share and commas_first:
                    continue
                if not spaced_commas and _is_data(_split(line, delimiter), share):
                    return index, delimiter
    raise MassmapError(
        f"{path} has no rows of numbers. Give a FITS, Parquet, HDF5, ECSV, CSV or "
        "whitespace-separated table that is not empty."
    )


def _layout(path: PathLike) -> tuple[_Layout, list[str]]:
    """The layout, and the cells of the first row."""
    with open_text(path) as stream:
        lines = [
            line.replace("\0", "")
            for line in islice(iter(partial(stream.readline, _LONGEST_LINE), ""), _LINES_SEARCHED)
        ]
    if any(len(line) == _LONGEST_LINE for line in lines):
        raise MassmapError(
            f"{path} has a line of over {_LONGEST_LINE:,} characters. Save it as FITS."
        )
    first, delimiter = _first_row(path, lines)
    cells, above = _split(lines[first], delimiter), lines[:first]
    # VizieR and others put a row of units, and one of dashes, under the names.
    below, units = None, list[str]()
    while above and not above[-1].startswith("# %"):
        row = _split(above[-1].lstrip("#"), delimiter)
        if not units and sum(bool(_UNIT.fullmatch(cell)) for cell in row) >= 2:
            units = [cell.strip('[]()"') for cell in row]
        elif above[-1].strip() and not _RULE.fullmatch(above[-1]):
            break
        below = first
        above.pop()
    layout = _header(above, first, delimiter, len(cells))
    if below is not None and (units or any(map(_RULE.fullmatch, lines[len(above) : first]))):
        named = dict(zip(layout.names, units, strict=False))
        layout = replace(layout, first_row=first, units=named | layout.units)
    return replace(layout, above=tuple(lines[:first])), cells


def _header(above: list[str], first: int, delimiter: str, width: int) -> _Layout:
    numbered = [m for line in above if (m := _NUMBERED_COLUMN.match(line))]
    if [int(m[1]) for m in numbered] == list(range(1, width + 1)):
        words = [m[2] for m in numbered]
        named = {m[2] if words.count(m[2]) == 1 else f"col{m[1]}": m for m in numbered}
        units = {name: m[3] for name, m in named.items() if m[3]}
        phrases = {name: m.string[m.start(2) :].strip() for name, m in named.items()}
        return _Layout(delimiter, first, list(named), units, phrases=phrases)
    # The header is the nearest line of words that is as wide as the data; comments come last.
    for index in sorted(range(len(above)), key=lambda i: (above[i].lstrip().startswith("#"), -i)):
        line = above[index].lstrip("# ")
        cells = _split(
            re.sub(r" (?=[\[(])", "", " ".join(line.split())) if delimiter == " " else line,
            delimiter,
        )
        if delimiter == " " and len(cells) > width == len(_split(line, ",")):
            cells = _split(line, ",")  # a comment that lists the columns in phrases
        worded = sum(any(map(str.isalpha, c)) and c.lower() not in BLANKS for c in cells)
        as_wide = len(cells) == width or (delimiter != " " and abs(len(cells) - width) == 1)
        if as_wide and worded >= max(2, width / 2) and not any(map(NUMBER.fullmatch, cells)):
            cells += [""] * (width - len(cells))
            with_unit = [_NAME_WITH_UNIT.fullmatch(cell) for cell in cells]
            names = [m[1] if m else cell for m, cell in zip(with_unit, cells, strict=True)]
            units = {m[1]: m[2] for m in with_unit if m and not _OUR_FRAME.fullmatch(m[2])}
            if ecsv := above[0].startswith("# %ECSV"):
                units = astropy_units(
                    [text[2:].rstrip() for text in above[1:] if text.startswith("#")]
                )
            names = [name or f"col{number}" for number, name in enumerate(names, 1)]
            phrases = {name: cell for name, cell in zip(names, cells, strict=True) if " " in name}
            return _Layout(delimiter, index + 1, names, units, ecsv, phrases=phrases)
    return _Layout(delimiter, first, [f"col{i + 1}" for i in range(width)], {})


def _verbatim(cells: Array) -> Array:
    """Text. It is cut short, since one long cell would set the width of them all."""
    return np.array([cell.strip()[:200] for cell in cells], str)


def _column(cells: Array) -> Array:
    """Numbers if every cell is one, and else text."""
    values, bad = parsed(cells)
    return _verbatim(cells) if bad.any() else values


def _chunks(
    path: PathLike, layout: _Layout, convert: Callable[[Array], Array], names: list[str]
) -> Chunks:
    import pandas as pd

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
            comment = start.str.match(_COMMENT.pattern)
            row = (filled[:, 1:].any(axis=1) | (start != "")) & ~comment
            # Between spaces a missing cell shifts the rest, but ECSV writes a blank as "".
            short = ~filled[:, width - 1] & (spaced and not layout.ecsv)
            ragged = row & (filled[:, width] | short)
            if ragged.any():
                raise MassmapError(
                    f"{path}: data row {ragged.idxmax() + 1} does not have the {width} cells of "
                    "the others, so its columns cannot be told apart. Write nan for a blank."
                )
            yield {
                n: convert(frame.loc[row, layout.names.index(n)].to_numpy(object)) for n in names
            }


def tables(path: PathLike) -> Iterator[Table]:
    """Yield the table of a text file."""
    with open_text(path) as stream:
        published = published_format(path, stream.read(_LONGEST_LINE).splitlines())
        if published:
            stream.seek(0)
            yield published_table(path, stream, published)
            return
    try:
        layout, cells = _layout(path)
    except csv.Error as error:
        raise MassmapError(
            f"{path} is not a text table ({error}). Save it as CSV or FITS."
        ) from None
    texts = [n for n, cell in zip(layout.names, cells, strict=False) if not NUMBER.fullmatch(cell)]
    read = partial(_chunks, path, layout)
    header = {"above": layout.above, "phrases": layout.phrases}
    converted, verbatim = partial(read, _column), partial(read, _verbatim)
    yield Table("", layout.names, converted, layout.units, header, texts, read_verbatim=verbatim)

"""Text tables as people save them: find the encoding, delimiter and header, then read."""

import csv
import io
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from itertools import islice, product
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from charset_normalizer import from_bytes

from massmap.core.errors import MassmapError
from massmap.io.files import PathLike, file_stamps, open_bytes
from massmap.io.memory_table import published_format, published_table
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

if TYPE_CHECKING:
    import pandas as pd

_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
"""A table has too few letters to tell code pages apart, so only the commonest one is tried."""
_SAMPLED_BYTES = 2**24
_ANGLE = re.compile(r"[-+−]?\d{1,3}[:hd° ] ?\d\d?[:m'′ ] ?\d\d?(\.\d*)?[s\"″]?")
_UNIT = re.compile(
    r"[\[(\"]?(deg(rees?)?|rad(ians?)?|h(ours?)?|[hd]:m:s|arc(min|sec)|pix(els?)?)[\])\"]?", re.I
)
_ERRORS = "|".join(map(re.escape, SPREADSHEET_ERRORS))
_COMMENT = re.compile(rf"(?i)\s*(?!{_ERRORS})#")
"""A spreadsheet's errors begin with # too, and are cells."""
_REMARK = re.compile(rf"""(?i)^(\s*(?:"[^"]*"|\S)(?:"[^"]*"|[^"\n])*?)\s+(?!{_ERRORS})#.*""")
"""A line's cells, and after them a # that is outside any quotes."""
_GUARD = re.compile(r"^'(?=[=+\-@])")
"""The apostrophe that keeps a spreadsheet from running a cell is no part of the cell's text."""
_NAME_HEADING = re.compile(r"name|(^|[_ ])id($|[_ ])|cluster|object|file|model", re.I)
_RULE = re.compile(r"[-= \t;|,+]*---[-= \t;|,+]*\s*")
_NUMBERED_COLUMN = re.compile(
    r"#\s*(?:col(?:umn)?\.?\s*)?\(?(\d{1,6})\s*[:.)=-]?\s+([^\s:,]+)(?:.{0,200}\[(.{0,50})\])?",
    re.I,
)
_NAME_WITH_UNIT = re.compile(r"(.{1,200}?)\s{0,9}[\[(](?!\d+\])([^\[\]()]*)[\])]")
_OUR_FRAME = re.compile(r"J?2000(\.0)?|ICRS|FK5", re.I)
"""In a heading's brackets, this is no unit."""
_LINES_SEARCHED, _LONGEST_LINE, _CHUNK_CELLS = 2000, 100_000, 1_000_000
_MOST_KEPT_BYTES = 250_000_000
"""Of parsed columns: six million galaxies, and about the memory that reading takes anyway."""
_last_parsed: dict[tuple[object, ...], list[dict[str, Array]]] = {}


@lru_cache(16)
def _encoding_of(path: str, _stamps: tuple[tuple[int, int], ...]) -> str:
    with open_bytes(path) as stream:
        sample = stream.read(_SAMPLED_BYTES)
    if len(sample) == _SAMPLED_BYTES:  # it must end on a whole character of any width
        sample = sample[: sample.rfind(b"\n") // 4 * 4]
    matches = from_bytes(sample, cp_isolation=_ENCODINGS, threshold=1)  # the likeliest first
    # Accents form valid UTF-8 only by design, however well they would pass for Windows-1252.
    found = max(matches, key=lambda m: m.encoding == "utf_8" and m.multi_byte_usage, default=None)
    if found is None:
        raise MassmapError(f"{path} is not a text table. Save it as CSV in UTF-8, or as FITS.")
    return "utf_8_sig" if found.encoding in ("ascii", "utf_8") else found.encoding


def open_text(path: PathLike) -> io.TextIOWrapper:
    """Open a file as text, in the encoding that charset-normalizer detects."""
    encoding = _encoding_of(str(Path(path).resolve()), tuple(file_stamps([path])))
    return io.TextIOWrapper(open_bytes(path), encoding, errors="backslashreplace")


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
    begins_with_names: bool = False


def _is_under_a_csv_header(lines: list[str], index: int) -> bool:
    """Whether commas cut a line and the one above it alike, so that its spaces lie within cells."""
    above = next((line for line in reversed(lines[:index]) if line.strip()), "")
    header = _split(above.lstrip("# "), ",")
    return len(header) > 2 and len(header) == len(_split(lines[index], ","))


def _first_row_of_one_number(lines: list[str]) -> tuple[int, str] | None:
    """The same for a table with one column of numbers. Its first row is laid out as its last.

    Rows whose one number is missing are passed over here, and named when the cells are read.
    """
    rows = {n: line for n, line in enumerate(lines) if line.strip(" \t\r\n,;") and line[0] != "#"}
    for last, delimiter in product(reversed(rows.values()), ";\t|, "):
        numeric = [bool(NUMBER.fullmatch(cell)) for cell in _split(last, delimiter)]
        if any(numeric):
            return next(
                (index, delimiter)
                for index, line in rows.items()
                if numeric == [bool(NUMBER.fullmatch(cell)) for cell in _split(line, delimiter)]
            )
    return None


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
    if found := _first_row_of_one_number(lines):
        return found
    raise MassmapError(
        f"{path} has no rows of numbers. Give a FITS, Parquet, HDF5, ECSV, CSV or "
        "whitespace-separated table that is not empty."
    )


def _header_alone(line: str) -> list[str]:
    """The names in a CSV file that has no rows, such as the table of a field with no cluster."""
    names = max((_split(line, delimiter) for delimiter in ",;\t"), key=len)
    return names if len(names) > 2 and all(map(str.isidentifier, names)) else []


def _are_units(cells: list[str]) -> bool:
    """Whether a row holds the units of the columns: two of angles, or all of them in brackets."""
    if sum(bool(_UNIT.fullmatch(cell)) for cell in cells) >= 2:
        return True
    return len(cells) > 1 and all(cell.startswith("[") and cell.endswith("]") for cell in cells)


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
    filled = [line for line in lines if line.strip(" \t\r\n,;")]
    if len(filled) == 1 and (names := _header_alone(filled[0])):
        return _Layout(",", len(lines), names, {}), []
    first, delimiter = _first_row(path, lines)
    cells, above = _split(lines[first], delimiter), lines[:first]
    # VizieR and others put a row of units, and one of dashes, under the names.
    below, units = None, list[str]()
    while above and not above[-1].startswith("# %"):
        row = _split(above[-1].lstrip("#"), delimiter)
        if not units and _are_units(row):
            units = [cell.strip('[]()"') for cell in row]
        elif above[-1].strip() and not _RULE.fullmatch(above[-1]):
            break
        below = first
        above.pop()
    layout = _header(above, first, delimiter, len(cells))
    if below is not None and (units or any(map(_RULE.fullmatch, lines[len(above) : first]))):
        named = dict(zip(layout.names, units, strict=False))
        layout = replace(layout, first_row=first, units=named | layout.units)
    is_text = not (NUMBER.fullmatch(cells[0]) or _ANGLE.fullmatch(cells[0]))
    has_names = is_text or bool(_NAME_HEADING.search(layout.names[0]))
    return replace(layout, above=tuple(lines[:first]), begins_with_names=has_names), cells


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
        if (
            as_wide
            and worded >= max(min(2, width), width / 2)
            and not any(map(NUMBER.fullmatch, cells))
        ):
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
    return np.array([_GUARD.sub("", cell.strip())[:200] for cell in cells], str)


def _column(cells: Array) -> Array:
    """Numbers if every cell is one, and else text."""
    values, bad = parsed(cells)
    return _verbatim(cells) if bad.any() else values


class _Rows(io.TextIOBase):
    """The rest of a text stream without its comments, as pandas reads it."""

    def __init__(self, stream: io.TextIOWrapper, layout: _Layout) -> None:
        self._stream, self._layout = stream, layout

    def _is_a_named_row(self, line: str) -> bool:
        """Whether a line that begins with # is a whole row, whose name begins so, as in #12."""
        cells, layout = _split(line, self._layout.delimiter), self._layout
        is_a_name = layout.begins_with_names and re.match(r"#[^\s#]", line.lstrip())
        return bool(is_a_name and len(cells) == len(layout.names) and _is_data(cells[1:], 0))

    def _uncommented(self, line: str) -> str:
        if _COMMENT.match(line) and not self._is_a_named_row(line):
            return "\n"
        if self._layout.delimiter == " ":  # between spaces, a remark may follow the cells
            return _REMARK.sub(r"\1", line)
        return line

    def read(self, size: int | None = -1) -> str:
        """Read about this many characters, up to the end of a line."""
        text = self._stream.read(size) + self._stream.readline()
        if "#" not in text:
            return text
        return "".join(
            self._uncommented(line) if "#" in line else line for line in io.StringIO(text)
        )


def _values(cells: "pd.Series", as_written: bool) -> Array:
    """A column's values. pandas has parsed it already if every cell is a plain number or blank."""
    if cells.dtype.kind in "fiub":
        return cells.to_numpy(float)
    text = cells.astype(object).fillna("").astype(str).to_numpy(object)
    return _verbatim(text) if as_written else _column(text)


def _chunks(path: PathLike, layout: _Layout, as_written: bool, names: list[str]) -> Chunks:
    import pandas as pd

    width, spaced = len(layout.names), layout.delimiter == " "
    with open_text(path) as stream:
        for _ in range(layout.first_row):
            stream.readline()
        reader = pd.read_csv(
            _Rows(stream, layout),
            sep=r"\s+" if spaced else layout.delimiter,
            names=range(width + 1),  # one to spare, to catch a row that is too long
            index_col=False,
            dtype=object if as_written else None,
            keep_default_na=False,
            na_values=[""],
            low_memory=False,  # so that a chunk's column is all numbers, or all text
            skipinitialspace=True,
            chunksize=_CHUNK_CELLS // width,
        )
        while True:
            with warnings.catch_warnings():
                warnings.simplefilter("error", pd.errors.ParserWarning)
                try:
                    frame = next(reader)
                except StopIteration:
                    return
                except (pd.errors.ParserError, pd.errors.ParserWarning) as error:
                    raise MassmapError(
                        f"{path} has a row that does not fit its {width} columns "
                        f"({str(error).strip()}). Mend or remove that row."
                    ) from None
            filled = frame.notna().to_numpy()
            row = filled[:, 1:].any(axis=1)
            if (alone := filled[:, 0] & ~row).any():  # which may be a mark of the file's end
                row[alone] = frame[0][alone].astype(str).str.strip(" \t\x1a") != ""
            # Between spaces a missing cell shifts the rest, but ECSV writes a blank as "".
            short = ~filled[:, width - 1] & (spaced and not layout.ecsv)
            ragged = row & (filled[:, width] | short)
            if ragged.any():
                raise MassmapError(
                    f"{path}: data row {frame.index[ragged][0] + 1} does not have the {width} "
                    "cells of the others, so its columns cannot be told apart. Write nan for a "
                    "blank."
                )
            yield {n: _values(frame[layout.names.index(n)][row], as_written) for n in names}


def _chunks_parsed_once(
    path: PathLike, layout: _Layout, as_written: bool, names: list[str]
) -> Chunks:
    """A catalogue is read twice, so the first pass keeps its chunks for the next, if they fit."""
    key = str(Path(path).resolve()), *file_stamps([path]), as_written, *names
    chunks, size = _last_parsed.pop(key, []), 0
    _last_parsed.clear()
    if chunks:
        yield from chunks
        return
    for chunk in _chunks(path, layout, as_written, names):
        size += sum(column.nbytes for column in chunk.values())
        if size > _MOST_KEPT_BYTES:
            chunks.clear()
        else:
            chunks.append({name: column.copy() for name, column in chunk.items()})
        yield chunk
    _last_parsed[key] = chunks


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
    read = partial(_chunks_parsed_once, path, layout)
    header = {"above": layout.above, "phrases": layout.phrases}
    converted, verbatim = partial(read, False), partial(read, True)
    yield Table("", layout.names, converted, layout.units, header, texts, read_verbatim=verbatim)

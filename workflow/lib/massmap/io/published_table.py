"""IPAC's tables and the journals' byte-by-byte ones. astropy reads each whole."""

import re
import warnings
from pathlib import Path
from typing import TextIO

from massmap.core.errors import MassmapError
from massmap.io.files import PathLike
from massmap.io.memory_table import table_in_memory
from massmap.io.table import Table

_MOST_CHARACTERS = 500_000_000
_DESCRIPTION = re.compile(r"\s*Byte-by-byte Description", re.I)


def _readme_of(path: PathLike) -> Path | None:
    """CDS describes a bare table in the ReadMe beside it."""
    readme = Path(path).with_name("ReadMe")
    if not readme.is_file():
        return None
    lines = filter(_DESCRIPTION.match, readme.read_text("utf-8", "replace").splitlines())
    return readme if any(Path(path).name in re.split(r"[\s:,]+", line) for line in lines) else None


def published_format(path: PathLike, lines: list[str]) -> str | None:
    """astropy's name for the format of a file that begins with these lines, if it is one."""
    if any(map(_DESCRIPTION.match, lines)) or _readme_of(path):
        return "cds"
    first = next((i for i, line in enumerate(lines) if line.strip() and line[0] not in "\\|"), 0)
    header = [line for line in lines[:first] if line.startswith("|")]
    is_ipac = header and header[0].count("|") >= 3 and "|" not in lines[first]
    return "ipac" if is_ipac else None


def published_table(path: PathLike, stream: TextIO, kind: str) -> Table:
    """Read a table of one of those formats."""
    from astropy.io import ascii

    text = stream.read(_MOST_CHARACTERS + 1)
    if len(text) > _MOST_CHARACTERS:
        raise MassmapError(f"{path} is a table of over 500 MB. Save it as FITS or Parquet.")
    lines = [line.rstrip() for line in text.replace("\0", "").rstrip("\x1a\r\n ").splitlines()]
    if kind == "ipac":
        _check_aligned(path, lines)
    readme = None if any(map(_DESCRIPTION.match, lines)) else _readme_of(path)
    with warnings.catch_warnings(action="ignore"):  # of units that it does not know
        try:
            if readme:
                table = ascii.read(str(path), format="cds", guess=False, readme=str(readme))
            else:
                table = ascii.read(lines, format=kind, guess=False)
        except IndexError as error:
            raise ValueError("its header is not complete") from error
    return table_in_memory(table)


def _check_aligned(path: PathLike, lines: list[str]) -> None:
    """astropy would drop a figure that lies under a bar of the header."""
    header = next(line for line in lines if line.startswith("|"))
    bars = [index for index, mark in enumerate(header) if mark == "|"]
    for line in lines:
        if line[:1] not in "\\|" and any(line[index : index + 1].strip() for index in bars):
            raise MassmapError(
                f"{path}: the row {line.strip()[:60]!r} runs under a bar of the header. Align it."
            )

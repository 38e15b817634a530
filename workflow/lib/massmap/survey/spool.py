"""Calibrated galaxies set aside, so that the user's files are read only twice.

Each galaxy is stored once. The tiles whose margins hold it all point to the same rows.
"""

import os
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from itertools import compress, groupby
from pathlib import Path
from typing import Any, BinaryIO, Self

import numpy as np

from massmap.core.catalogue import Catalogue
from massmap.io.files import atomic, reading
from massmap.reading.galaxies import Chunks
from massmap.support.arrays import Array
from massmap.survey.outline import WHOLE
from massmap.survey.tiling import OneTile, Tiling

_OPTIONAL = ("weight", "redshift")
_STEPS_PER_DEGREE = 2**30 / 360
"""A tiled survey's positions are whole steps of 1.2 milliarcseconds, which take half the room."""
_CHUNK_BYTES = 2**22


def record_type(columns: Collection[str], is_tiled: bool) -> np.dtype:
    """What is stored of each galaxy, if the catalogue has these columns."""
    position = "<i4" if is_tiled else "<f8"
    values = ["e1", "e2", *(name for name in _OPTIONAL if name in columns)]
    return np.dtype(
        [("ra", position), ("dec", position), *((name, "<f4") for name in values), ("group", "u1")]
    )


def _as_records(chunk: Catalogue, group: Array, is_tiled: bool) -> Array:
    columns = chunk.columns | {"group": group}
    if is_tiled:
        columns |= {name: np.rint(columns[name] * _STEPS_PER_DEGREE) for name in ("ra", "dec")}
    records = np.empty(len(chunk), record_type(columns, is_tiled))
    for name in records.dtype.names or ():
        records[name] = columns[name]
    return records


def _as_chunk(records: Array, convention: str) -> tuple[Catalogue, Array]:
    columns: dict[str, Any] = {name: records[name] for name in records.dtype.names or ()}
    if records.dtype["ra"].kind == "i":
        columns |= {name: records[name] / _STEPS_PER_DEGREE for name in ("ra", "dec")}
    group = columns.pop("group")
    return Catalogue(**columns, convention=convention), group


class Spooler:
    """Sets one part's galaxies aside in a file as they pass, in runs that the same tiles hold.

    Attributes
    ----------
    runs
        For each run and tile: the tile, the first byte, the rows, those of them that the tile
        owns, and whether they have weights and redshifts.
    """

    def __init__(self, stream: BinaryIO, layout: Tiling | OneTile) -> None:
        self._stream, self._layout = stream, layout
        self.runs: list[tuple[int, int, int, int, bool, bool]] = []

    def __call__(self, chunks: Chunks) -> Chunks:
        for chunk, group in chunks:
            records = _as_records(chunk, group, isinstance(self._layout, Tiling))
            # As plain bytes, the records are copied several times as fast.
            plain = records.view(f"V{records.itemsize}")
            has = chunk.weight is not None, chunk.redshift is not None
            for owner, holders, rows in self._layout.held_alike(chunk.ra, chunk.dec):
                start, count = self._stream.tell(), rows.size
                self.runs += [(t, start, count, count * (t == owner), *has) for t in holders]
                self._stream.write(plain.take(rows).view(np.uint8).data)
            yield chunk, group


@dataclass(frozen=True)
class Spool:
    """A survey's galaxies, as they wait for its tiles.

    Parameters
    ----------
    stored
        The folder that has a file for each part; or, for a catalogue of one part, its bytes.
    runs
        For each of `Spooler.runs`, its part and then its own figures.
    """

    stored: Path | memoryview
    runs: Array

    def _bytes(self, part: int, start: int, size: int) -> bytes | memoryview:
        if isinstance(self.stored, memoryview):
            return self.stored[start : start + size]
        with reading(path := self.stored / f"{part}.galaxies"), path.open("rb") as stream:
            stream.seek(start)
            return stream.read(size)

    def write(self, folder: Path) -> str:
        """Write it in a plan's folder. Returns the path from there to the galaxies' files."""
        with atomic(folder / "runs.npy") as path, path.open("wb") as stream:
            np.save(stream, self.runs)
        if isinstance(self.stored, Path):
            return os.path.relpath(self.stored, folder)
        with atomic(folder / "0.galaxies") as path:
            path.write_bytes(self.stored)
        return os.curdir

    @classmethod
    def load(cls, folder: Path, way: str) -> Self:
        """Open the spool of a plan's folder, given the path that `write` returned."""
        return cls(Path(os.path.normpath(folder / way)), np.load(folder / "runs.npy"))

    def owned(self) -> Counter[int]:
        """The number of galaxies that each tile owns."""
        tiles, index = np.unique(self.runs[:, 1], return_inverse=True)
        counts = np.bincount(index, self.runs[:, 4]).astype(int)
        return +Counter(dict(zip(tiles.tolist(), counts.tolist(), strict=True)))

    def galaxies(self, tile: int, convention: str) -> Chunks:
        """A tile's galaxies in chunks, margin included, with the group of each."""
        own = self.runs[self.runs[:, 1] == tile].tolist()
        for has, alike in groupby(own, lambda run: run[-2:]):
            record = record_type(list(compress(_OPTIONAL, has)), tile != WHOLE)
            waiting = bytearray()
            for part, _, start, count, *_ in alike:
                waiting += self._bytes(part, start, count * record.itemsize)
                if len(waiting) >= _CHUNK_BYTES:
                    yield _as_chunk(np.frombuffer(waiting, record), convention)
                    waiting = bytearray()
            if waiting:
                yield _as_chunk(np.frombuffer(waiting, record), convention)

"""Calibrated galaxies set aside on disk, so that the user's files are read only twice."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from massmap.catalogue import Catalogue
from massmap.io.files import reading
from massmap.reading.galaxies import Chunks
from massmap.support.arrays import Array
from massmap.tiling.layout import OneTile, Tiling

_ROW = np.dtype(
    [
        ("ra", "<f8"),
        ("dec", "<f8"),
        *((n, "<f4") for n in ("e1", "e2", "weight", "redshift")),
        ("group", "u1"),
    ]
)


ROW_BYTES = _ROW.itemsize
_CHUNK_BYTES = 2**22


def _as_rows(chunk: Catalogue, group: Array) -> Array:
    """A chunk as the records that are stored."""
    rows = np.empty(len(chunk), _ROW)
    columns = {"weight": 1, "redshift": np.nan, "group": group} | chunk.columns
    for name in _ROW.names or ():
        rows[name] = columns[name]
    return rows


class Spooler:
    """Sets one part's galaxies aside in a file as they pass, in runs that each belong to one tile.

    Attributes
    ----------
    runs
        For each: its tile, its first row, its rows, and those of them that the tile owns.
    """

    def __init__(self, stream: BinaryIO, layout: Tiling | OneTile) -> None:
        self._stream, self._layout = stream, layout
        self.runs: list[tuple[int, int, int, int]] = []

    def _write(self, tile: int, rows: Array, owned: int) -> None:
        self.runs.append((tile, self._stream.tell() // ROW_BYTES, len(rows), owned))
        self._stream.write(rows.view(np.uint8).data)

    def __call__(self, chunks: Chunks) -> Chunks:
        for chunk, group in chunks:
            # As plain bytes, the records are copied several times as fast.
            rows = _as_rows(chunk, group).view(f"V{ROW_BYTES}")
            for tile, index, owned in self._layout.members(chunk.ra, chunk.dec):
                self._write(tile, rows.take(index), owned)
            yield chunk, group


def _chunk_of(rows: Array, convention: str) -> tuple[Catalogue, Array]:
    redshift = None if np.isnan(rows["redshift"][0]) else rows["redshift"]
    ra, dec, e1, e2, weight = (rows[name] for name in ("ra", "dec", "e1", "e2", "weight"))
    galaxies = Catalogue(ra, dec, e1, e2, weight=weight, redshift=redshift, convention=convention)
    return galaxies, rows["group"]


@dataclass(frozen=True)
class Spool:
    """The files of all the parts, in a `folder`. `runs` has each run's part, and then the rest."""

    folder: Path
    runs: Array

    def owned(self) -> Counter[int]:
        """The number of galaxies that each tile owns."""
        tiles, index = np.unique(self.runs[:, 1], return_inverse=True)
        counts = np.bincount(index, self.runs[:, 4]).astype(int)
        return +Counter(dict(zip(tiles.tolist(), counts.tolist(), strict=True)))

    def galaxies(self, tile: int, convention: str) -> Chunks:
        """A tile's galaxies in chunks, margin included, with the group of each."""
        waiting: list[Array] = []
        for part, _, first, count, _ in self.runs[self.runs[:, 1] == tile].tolist():
            with reading(path := self.folder / f"{part}.galaxies"):
                waiting.append(
                    np.fromfile(path, np.uint8, count * ROW_BYTES, offset=first * ROW_BYTES)
                )
            if sum(map(len, waiting)) >= _CHUNK_BYTES:
                yield _chunk_of(np.concatenate(waiting).view(_ROW), convention)
                waiting = []
        if waiting:
            yield _chunk_of(np.concatenate(waiting).view(_ROW), convention)

"""Exact copies of a row, found in a catalogue of any size.

Each row is reduced to a 64-bit hash. Those wait on disk in sorted runs, so memory holds one run,
then one range of the hash from all the runs, and in the end the hashes that repeat.
"""

import tempfile
import weakref
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from massmap.core.errors import MassmapError, ResourceError
from massmap.core.messages import Message
from massmap.reading.source import Rows
from massmap.support.arrays import Array
from massmap.support.compiled import compiled

MOST_REPEATED = 50_000_000
"""The most galaxies that may repeat. Each takes eleven bytes of memory."""
_RUN = 2**20
"""The hashes that are held at once: 8 MB."""
_RANGES = 256
"""The runs are compared in up to this many ranges of the hash, one at a time."""
_RANGE_STARTS = np.arange(_RANGES, dtype=np.uint64) * np.uint64(2**64 // _RANGES)
_IDENTIFYING = ("ra", "dec", "e1", "e2", "weight", "redshift")
"""The roles that must all be equal for two rows to be copies."""


@compiled
def mix(bits: Array, hashes: Array) -> None:
    """Stir 64 more bits into each hash, by a multiplication and two shifts."""
    for i in range(hashes.size):
        stirred = hashes[i] ^ bits[i]
        stirred = (stirred ^ (stirred >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
        hashes[i] = stirred ^ (stirred >> np.uint64(29))


def _hashes(rows: Rows) -> Array:
    hashes = np.ones(rows["ra"].size, np.uint64)
    for role in _IDENTIFYING:
        if role in rows:
            mix(np.ascontiguousarray(rows[role]).view(np.uint64), hashes)
    return hashes


@dataclass(frozen=True)
class Copies:
    """The `hashes` that come more than once, in order, and the `part` that has each first."""

    hashes: Array = field(default_factory=lambda: np.empty(0, np.uint64))
    part: Array = field(default_factory=lambda: np.empty(0, np.uint16))

    def places_of(self, hashes: Array) -> tuple[Array, Array]:
        """The indices of those of some hashes that repeat, and the place of each in this list."""
        places = np.minimum(np.searchsorted(self.hashes, hashes), self.hashes.size - 1)
        rows = np.flatnonzero(self.hashes[places] == hashes)
        return rows, places[rows]


class CopyFinder:
    """Takes the chunks of one part of a catalogue, and keeps their hashes in a file.

    Parameters
    ----------
    path
        That file. By default a temporary one is made, if the hashes pass one run.
    starts
        For each run that it holds already, the row at which each range starts.
    """

    def __init__(self, path: Path | None = None, starts: Sequence[Array] = ()) -> None:
        self.path, self.starts = path, list(starts)
        self._waiting = np.empty(0, np.uint64)

    def add(self, rows: Rows) -> None:
        """Take a chunk."""
        self._waiting = np.append(self._waiting, _hashes(rows))
        if self._waiting.size >= _RUN:
            self.flush()

    def flush(self) -> None:
        """Write the hashes that wait."""
        run, self._waiting = np.sort(self._waiting), np.empty(0, np.uint64)
        written = self.starts[-1][-1] if self.starts else 0
        try:
            if self.path is None:
                folder = tempfile.TemporaryDirectory(prefix="massmap-")
                weakref.finalize(self, folder.cleanup)
                self.path = Path(folder.name, "hashes")
            with self.path.open("ab" if self.starts else "wb") as stream:
                stream.write(run.data)
        except OSError as error:
            where = self.path.parent if self.path else tempfile.gettempdir()
            raise ResourceError(
                f"The search for repeated rows cannot write in {where} ({error.strerror}). Free 8 "
                "bytes a row there, or set TMPDIR."
            ) from None
        self.starts.append(written + np.append(np.searchsorted(run, _RANGE_STARTS), run.size))

    def in_ranges(self, first: int, last: int) -> Array:
        """Its hashes from the start of one range to the start of another."""
        own_range = self._waiting // np.uint64(2**64 // _RANGES)
        found = [self._waiting[(own_range >= first) & (own_range < last)]]
        for starts in self.starts:
            count, offset = starts[last] - starts[first], 8 * starts[first]
            found.append(np.fromfile(str(self.path), np.uint64, count, offset=offset))
        return np.concatenate(found)


def copies_in(parts: Sequence[CopyFinder]) -> Copies:
    """The rows that repeat, within or across the parts of a catalogue."""
    runs = sum(len(part.starts) for part in parts)
    step, found = max(_RANGES // max(runs, 1), 1), []
    for first in range(0, _RANGES, step):
        by_part = [part.in_ranges(first, min(first + step, _RANGES)) for part in parts]
        ordered = np.sort(np.concatenate(by_part))
        repeated = np.unique(ordered[1:][ordered[1:] == ordered[:-1]])
        found.append(copies := Copies(repeated, np.zeros(repeated.size, np.uint16)))
        for number in reversed(range(len(parts) if repeated.size else 0)):
            copies.part[copies.places_of(by_part[number])[1]] = number
        if sum(each.hashes.size for each in found) > MOST_REPEATED:
            raise MassmapError(
                Message(
                    "Over {most_repeated:,} galaxies are in the catalogue twice, which is more "
                    "than can be dropped. Leave out the files that overlap, or cut with {--where}.",
                    most_repeated=MOST_REPEATED,
                )
            )
    return Copies(
        *map(np.concatenate, zip(*((each.hashes, each.part) for each in found), strict=True))
    )


class CopyFilter:
    """For one pass over a part of a catalogue: keeps the first of each set of copies."""

    def __init__(self, copies: Copies, part: int = 0) -> None:
        self._copies, self._seen = copies, copies.part != part

    def keeps(self, rows: Rows) -> Array:
        """Which rows of the next chunk have not come before."""
        keep = np.ones(rows["ra"].size, bool)
        repeats, places = self._copies.places_of(_hashes(rows))
        places, first = np.unique(places, return_index=True)
        keep[repeats] = False
        keep[repeats[first]] = ~self._seen[places]
        self._seen[places] = True
        return keep

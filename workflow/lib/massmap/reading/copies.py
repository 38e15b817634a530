"""Exact copies of a row, found in a catalogue of any size.

Each row is reduced to a 64-bit hash. Those wait on disk in runs, so memory holds one run, then one
range of the hash from all the runs, and in the end the hashes that repeat.
"""

import tempfile
import weakref
from typing import IO

import numpy as np

from massmap.errors import MassmapError
from massmap.reading.source import Rows
from massmap.support.arrays import Array
from massmap.support.compiled import compiled

MOST_REPEATED = 50_000_000
"""The most galaxies that may repeat. Each takes nine bytes of memory."""
_RUN = 2**20
"""The hashes that are held at once: 8 MB."""
_RANGE_BITS = 10
_RANGES = 2**_RANGE_BITS
"""The runs are compared in this many ranges of the hash, one at a time."""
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


@compiled
def _by_range(hashes: Array) -> tuple[Array, Array]:
    """The hashes in order of their first bits, and where each such range starts."""
    shift = np.uint64(64 - _RANGE_BITS)
    starts = np.zeros(_RANGES + 1, np.int64)
    for value in hashes:
        starts[np.int64(value >> shift) + 1] += 1
    starts = np.cumsum(starts)
    ordered, free = np.empty_like(hashes), starts.copy()
    for value in hashes:
        ordered[free[value >> shift]] = value
        free[value >> shift] += 1
    return ordered, starts


@compiled
def _met_before(hashes: Array) -> Array:
    """The hashes that have come earlier, by an open table on their last bits. 0 is a free slot."""
    slots = 1024
    while slots < 2 * hashes.size:
        slots *= 2
    table, last = np.zeros(slots, np.uint64), np.uint64(slots - 1)
    again, count = np.empty_like(hashes), 0
    for value in hashes:
        slot = value & last
        while table[slot] and table[slot] != value:
            slot = (slot + np.uint64(1)) & last
        if table[slot]:
            again[count] = value
            count += 1
        table[slot] = value
    return again[:count]


def _repeats_in(hashes: Array) -> Array:
    """Each hash that comes more than once, in order."""
    again = np.sort(_met_before(hashes))
    first_time = np.ones(again.size, bool)
    first_time[1:] = again[1:] != again[:-1]
    return again[first_time]


class CopyFinder:
    """Takes every chunk of a catalogue, and then tells which rows repeat."""

    def __init__(self) -> None:
        self._waiting: list[Array] = []
        self._file: IO[bytes] | None = None
        self._starts: list[Array] = []
        """For each run on disk, the byte at which each range starts."""

    def add(self, rows: Rows) -> None:
        """Take a chunk."""
        self._waiting.append(_hashes(rows))
        if sum(map(len, self._waiting)) >= _RUN:
            self._write_run()

    def _write_run(self) -> None:
        run, places = _by_range(np.concatenate(self._waiting))
        self._waiting = []
        try:
            if self._file is None:
                self._file = tempfile.TemporaryFile()  # noqa: SIM115 (it lives as long as this does)
                weakref.finalize(self, self._file.close)
            self._starts.append(self._file.tell() + run.itemsize * places)
            self._file.write(run.data)
        except OSError as error:
            raise MassmapError(
                f"The search for repeated rows cannot write in {tempfile.gettempdir()} "
                f"({error.strerror}). Free 8 bytes a row there, or set TMPDIR."
            ) from None

    def repeated(self) -> Array:
        """The hashes that came more than once, in order."""
        if self._file is None:
            return _repeats_in(np.concatenate([np.empty(0, np.uint64), *self._waiting]))
        if self._waiting:
            self._write_run()
        found = []
        for index in range(_RANGES):
            parts = []
            for starts in self._starts:
                self._file.seek(starts[index])
                stored = self._file.read(starts[index + 1] - starts[index])
                parts.append(np.frombuffer(stored, np.uint64))
            found.append(_repeats_in(np.concatenate(parts)))
            if sum(map(len, found)) > MOST_REPEATED:
                raise MassmapError(
                    f"Over {MOST_REPEATED:,} galaxies are in the catalogue twice, which is more "
                    "than can be dropped. Leave out the files that overlap, or cut with --where."
                )
        self._file.close()
        return np.concatenate(found)


@compiled
def _first_sights(hashes: Array, repeated: Array, seen: Array) -> Array:
    keep = np.ones(hashes.size, np.bool_)
    for i in np.argsort(hashes, kind="mergesort"):  # in order, the look-ups stay in the cache
        place = np.searchsorted(repeated, hashes[i])
        if place < repeated.size and repeated[place] == hashes[i]:
            keep[i] = not seen[place]
            seen[place] = True
    return keep


class CopyFilter:
    """For one pass over a catalogue: keeps the first of each set of copies."""

    def __init__(self, repeated: Array) -> None:
        self._repeated = repeated
        self._seen = np.zeros(repeated.size, bool)

    def keeps(self, rows: Rows) -> Array:
        """Which rows of the next chunk have not come before."""
        return _first_sights(_hashes(rows), self._repeated, self._seen)

"""The census of a catalogue's rows, and the rows among them that lie on one another."""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from massmap.reading.copies import Copies, CopyFilter, mix
from massmap.reading.piles import SentinelValue, find_piles, in_piles, may_have_piles
from massmap.reading.selection import has_redshift, picked
from massmap.reading.source import PROPERTY, Rows
from massmap.support.arrays import Array
from massmap.support.compiled import compiled

COPY = "an exact copy of another row"
"""These words stand for a copy among the causes for dropping a row."""
_SAMPLE_ROWS = 100_000
"""A pile of a twentieth of a per cent then has 25 rows or more in the sample."""
_PATCHES_PER_DEGREE = 180
"""The sample is of whole patches, 20″ wide, so that a galaxy's close neighbours are in it too."""
_SAMPLED = ("ra", "dec", "e1", "e2", "redshift", PROPERTY)
_WEIGHT_STEPS = 4096
"""One for each half of each power of two that a float has."""
SAME_POSITION, _NEAR = 0.3, 1.5
"""Two radii in arcsec. Two measurements of one galaxy lie within the first. Pairs out to the second
show how often two galaxies would, by chance."""
_LEAST_SHARE = 1e-3
"""Fewer repeats change no error bar by a twentieth of a per cent."""
_MOST_NEIGHBOURS = 1000
"""Bounds the work for rows that all share a declination."""


def _patches(ra: Array, dec: Array) -> Array:
    column = ((ra + 360) * _PATCHES_PER_DEGREE).astype(np.int64)
    row = ((dec + 90) * _PATCHES_PER_DEGREE).astype(np.int64)
    return ((row << 32) + column).view(np.uint64)


@compiled
def _add_weights(weight: Array, sums: Array) -> None:
    for w in weight:
        step = sums[(np.float64(w).view(np.int64) >> 51) % _WEIGHT_STEPS]
        step[0] += 1
        step[1] += w
        step[2] += w * w


@dataclass(frozen=True)
class Repairs:
    """The faults of a catalogue that have one right answer.

    Parameters
    ----------
    piles
        The values that mark a failed shape.
    copies
        The rows that come more than once.
    """

    piles: list[SentinelValue] = field(default_factory=list)
    copies: Copies = field(default_factory=Copies)

    def __bool__(self) -> bool:
        return bool(self.piles or self.copies.hashes.size)


def pile_reason(pile: SentinelValue) -> str:
    """A pile, as a cause for dropping a row."""
    return f"failed shape, which reads {pile}"


class RowFilter:
    """For one pass over a catalogue: drops failed shapes and copies, and counts them."""

    def __init__(self, repairs: Repairs, dropped: Counter[str], part: int = 0) -> None:
        self._piles, self._dropped = repairs.piles, dropped
        self._copies = CopyFilter(repairs.copies, part) if repairs.copies.hashes.size else None

    def failed(self, rows: Rows) -> Array:
        """Which rows have a failed shape."""
        return in_piles(self._piles, rows["e1"], rows["e2"])

    def _kept(self, rows: Rows, keep: Array, reason: str) -> Rows:
        self._dropped[reason] += int(np.count_nonzero(~keep))
        return picked(rows, keep)

    def mended(self, rows: Rows) -> Rows:
        """The next chunk without them."""
        for pile in self._piles:
            rows = self._kept(rows, ~pile.holds(rows["e1"], rows["e2"]), pile_reason(pile))
        if self._copies:
            rows = self._kept(rows, self._copies.keeps(rows), COPY)
        return rows


class Census:
    """A summary of the rows, of a size that does not grow with their number.

    Parameters
    ----------
    share
        The share of the whole catalogue's sample that this one may hold.

    Attributes
    ----------
    count
        The rows.
    without_redshift
        The number of galaxies whose redshift is not known; None if there is no such column.
    """

    def __init__(self, share: float = 1) -> None:
        self.count = 0
        self.without_redshift: int | None = None
        self._most = share * _SAMPLE_ROWS
        self._weights = np.zeros((_WEIGHT_STEPS, 3))
        self._parts: list[Rows] = []
        self._highest_hash = np.uint64(2**64 - 1)

    def add(self, rows: Rows) -> None:
        """Take a chunk whose positions are in degrees."""
        self.count += rows["ra"].size
        if "weight" in rows:
            _add_weights(rows["weight"], self._weights)
        if "redshift" in rows:
            unknown = int(np.count_nonzero(~has_redshift(rows["redshift"])))
            self.without_redshift = (self.without_redshift or 0) + unknown
        self._add_to_sample(rows)

    def _add_to_sample(self, rows: Rows) -> None:
        """Patches are sampled by their hash: the sample holds those with the lowest."""
        patches = _patches(rows["ra"], rows["dec"])
        hashes = np.ones_like(patches)
        for _ in range(2):  # once leaves neighbouring patches' hashes alike
            mix(patches, hashes)
        while np.count_nonzero(hashes <= self._highest_hash) > self._most and self._highest_hash:
            self._highest_hash //= np.uint64(2)
        self._parts = [picked(part, part["hash"] <= self._highest_hash) for part in self._parts]
        drawn = np.flatnonzero(hashes <= self._highest_hash)
        part = {role: rows[role][drawn] for role in rows if role.startswith(_SAMPLED)}
        self._parts.append(part | {"hash": hashes[drawn]})
        self._shrink()

    def _shrink(self) -> None:
        while sum(part["hash"].size for part in self._parts) > self._most and self._highest_hash:
            self._highest_hash //= np.uint64(2)
            sample = self.sample
            self._parts = [picked(sample, sample["hash"] <= self._highest_hash)]

    def state(self) -> dict[str, Any]:
        """All that it has gathered, for `absorb`."""
        return {
            "count": self.count,
            "without_redshift": self.without_redshift,
            "weights": self._weights,
            "sample": [self.sample] if self._parts else [],
            "highest_hash": int(self._highest_hash),
        }

    def absorb(self, state: dict[str, Any]) -> None:
        """Add what the census of another part has gathered."""
        self.count += state["count"]
        if state["without_redshift"] is not None:
            self.without_redshift = (self.without_redshift or 0) + state["without_redshift"]
        self._weights += state["weights"]
        self._highest_hash = min(self._highest_hash, np.uint64(state["highest_hash"]))
        parts = *self._parts, *state["sample"]
        self._parts = [picked(part, part["hash"] <= self._highest_hash) for part in parts]
        self._shrink()

    @property
    def sample(self) -> Rows:
        """All the rows of a small catalogue, or those in random patches of a large one."""
        return {
            role: np.concatenate([part[role] for part in self._parts]) for role in self._parts[0]
        }

    @property
    def weight_steps(self) -> Array:
        """The count, Σw and Σw² of each narrow range of weight that has rows, the lowest first."""
        return self._weights[self._weights[:, 0] > 0]

    def piles(self) -> list[SentinelValue]:
        """The values that mark a failed shape, once every chunk has been added."""
        sample = self.sample
        if not may_have_piles(sample["e1"], sample["e2"]):
            return []
        # Copies are not a pile, however many times a tile was given.
        distinct = np.unique(sample["ra"] + 1j * sample["dec"], return_index=True)[1]
        return find_piles(sample["e1"][distinct], sample["e2"][distinct])


@compiled
def _close_pairs(ra: Array, dec: Array) -> tuple[int, int]:
    """The pairs within each distance, of positions in arcsec that are in order of declination."""
    same = near = 0
    for i in range(dec.size):
        squeeze = math.cos(math.radians(dec[i] / 3600))
        for j in range(i + 1, min(i + _MOST_NEIGHBOURS, dec.size)):
            if dec[j] - dec[i] > _NEAR:
                break
            squared = ((ra[j] - ra[i]) * squeeze) ** 2 + (dec[j] - dec[i]) ** 2
            same += squared < SAME_POSITION**2
            near += squared < _NEAR**2
    return same, near


def share_at_one_position(census: Census) -> float:
    """The rows that lie on another, as a share of them all; zero if chance explains them."""
    sample = census.sample
    order = np.argsort(sample["dec"])
    same, near = _close_pairs(3600 * (sample["ra"][order] % 360), 3600 * sample["dec"][order])
    chance = (near - same) * SAME_POSITION**2 / (_NEAR**2 - SAME_POSITION**2)
    # Twice chance allows for the clustering of galaxies, and for rounded positions.
    limit = 2 * chance + 4 * math.sqrt(chance) + max(3, _LEAST_SHARE * order.size)
    return min((same - chance) / order.size, 1) if same > limit else 0

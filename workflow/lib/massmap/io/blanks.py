"""The value that a map holds where it has no data."""

import numpy as np

from massmap.core.maps import blanks_as_nan
from massmap.support.arrays import Array

CANDIDATES = (0.0, -1.0, -99.0, -999.0, -9999.0)
_FEWEST = 5
"""Pixels with one exact value. Fewer change no result."""
_SAMPLE = 20_000
"""The other values that are kept of each chunk."""
_FAR = 3
"""In standard deviations of the other values, from the nearest of them."""


def native(array: Array, bad: object = None) -> Array:
    """A stored map in this machine's byte order, with NaN for UNSEEN and for the `bad` value."""
    values = np.asarray(array, array.dtype.newbyteorder("="))
    values = blanks_as_nan(values.view(np.uint8) if values.dtype == bool else values)
    if isinstance(bad, int | float) and not isinstance(bad, bool):
        blank = np.isclose(values, bad, rtol=1e-6, atol=0)
        return np.where(blank, np.nan, values) if blank.any() else values
    return values


class FillFinder:
    """Takes a map a chunk at a time, and tells which of the usual values mark its masked pixels."""

    def __init__(self) -> None:
        self._pixels, self._others = 0, list[Array]()
        self._counts, self._pairs = np.zeros((2, len(CANDIDATES)))

    def add(self, values: Array) -> None:
        """Take the next pixels, in the order in which they are stored."""
        values = values.ravel()
        is_other = np.isfinite(values)
        self._pixels += int(np.count_nonzero(is_other))
        for index, candidate in enumerate(CANDIDATES):
            if (same := values == candidate).any():
                self._counts[index] += np.count_nonzero(same)
                self._pairs[index] += np.count_nonzero(same[1:] & same[:-1])
                is_other &= ~same
        others = values[is_other]
        self._others.append(others[:: 1 + others.size // _SAMPLE].astype(float))

    def found(self) -> list[float]:
        """Those that fill whole regions or lie far from the rest, and are no step of a count."""
        others = np.concatenate(self._others)
        levels, counts = np.unique(others, return_counts=True)
        fills = []
        for value, count, pairs in zip(CANDIDATES, self._counts, self._pairs, strict=True):
            if count < _FEWEST or not others.size:
                continue
            if value == -1 and self._counts[0] and levels[0] > 0:  # below counts that start at 0
                fills.append(value)
                continue
            nearest = np.argsort(np.abs(levels - value))[:2]
            gap = abs(levels[nearest[0]] - value)
            step = abs(np.diff(levels[nearest])[0]) if levels.size > 1 else gap * (value == 0)
            is_discrete = 2 * levels.size < others.size and counts[nearest[0]] > 1
            if is_discrete and gap < 1.5 * step:
                continue
            is_contiguous = pairs / count > (1 + count / self._pixels) / 2
            if is_contiguous or gap > _FAR * others.std():
                fills.append(value)
        return fills

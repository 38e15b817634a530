"""Credible intervals from samples."""

import numpy as np

from massmap.core.errors import MassmapError
from massmap.support.arrays import Array

_CHUNK = 2**14


def _at_rank(ordered: Array, rank: Array) -> Array:
    """Each row's value at a fractional rank, counted from 0."""
    rank = np.clip(rank, 0, ordered.shape[1] - 1)
    below = np.minimum(rank.astype(int), ordered.shape[1] - 2)
    rows = np.arange(len(ordered))
    return ordered[rows, below] + (rank - below) * (ordered[rows, below + 1] - ordered[rows, below])


def credible_interval(samples: Array, level: float, central: bool) -> tuple[Array, Array]:
    """The ends of an interval that holds `level` of each pixel's posterior.

    A central interval leaves the same probability on each side. Otherwise the tails are sized
    so that the expected shortfall in κ is the same on each side. The two agree for a symmetric
    posterior; for one with a long upper tail, the central interval misses by much more above
    than below.
    """
    count = len(samples)
    if not 0 < level < 1:
        raise MassmapError(f"The level must lie between 0 and 1, such as 0.9, not {level!r}.")
    # A new draw falls in each of the count + 1 gaps between the samples with equal chance.
    width = level * (count + 1)
    if width > count - 1:
        raise MassmapError(
            f"{count} samples cannot bound {level:.1%} of the posterior. Lower the level, or keep "
            f"at least {int(np.ceil((1 + level) / (1 - level)))} samples."
        )
    flat = samples.reshape(count, -1)
    ends = np.empty((2, flat.shape[1]), samples.dtype)
    spare = count - 1 - width
    for start in range(0, flat.shape[1], _CHUNK):
        ordered = np.sort(np.ascontiguousarray(flat[:, start : start + _CHUNK].T), axis=1)
        first = np.full(len(ordered), spare / 2)
        tail = int(spare) + 2
        for halving in range(0 if central else 6):
            low, high = (_at_rank(ordered, rank)[:, None] for rank in (first, first + width))
            above = np.maximum(ordered[:, -tail:] - high, 0).sum(axis=1)
            below = np.maximum(low - ordered[:, :tail], 0).sum(axis=1)
            first += np.sign(above - below) * spare / 2 ** (halving + 2)
        ends[:, start : start + _CHUNK] = _at_rank(ordered, first), _at_rank(ordered, first + width)
    return ends[0].reshape(samples.shape[1:]), ends[1].reshape(samples.shape[1:])

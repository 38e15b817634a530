"""Rows that lie on one another, as one galaxy that was measured twice does."""

import math

import numpy as np

from massmap.reading.census import Census
from massmap.support.arrays import Array
from massmap.support.compiled import compiled

SAME_POSITION, _NEAR = 0.3, 1.5
"""In arcsec. Two measurements of one galaxy lie within the first. Pairs out to the second show how
often two galaxies would, by chance."""
_LEAST_SHARE = 1e-3
"""Fewer repeats change no error bar by a twentieth of a per cent."""
_MOST_NEIGHBOURS = 1000
"""Bounds the work for rows that all share a declination."""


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

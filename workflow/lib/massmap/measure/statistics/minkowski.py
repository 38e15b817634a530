"""The Minkowski functionals of the pixels above each threshold: area, boundary and genus.

They are counted on the graph of touching pixels, so one code serves the plane and the sphere.
"""

from functools import lru_cache

import numpy as np

from massmap.measure.statistics.scale import Layout, Scale
from massmap.support.arrays import Array
from massmap.support.compiled import compiled

_FUNCTIONALS = ("area", "boundary", "euler")


@compiled
def _contributions(values: Array, neighbours: Array, touching: Array, added: Array) -> None:
    """What each pixel adds to the boundary and to the Euler number, as the threshold falls.

    The Euler number is pixels - pairs + triples - quadruples, of those that all touch. Each such
    group is counted by its lowest pixel.
    """
    for row in range(len(neighbours)):
        higher = 0
        for place, other in enumerate(neighbours[row]):
            if 0 <= other < len(neighbours):
                is_higher = (values[other], other) > (values[row], row)
                higher |= is_higher << place
                added[0, row] += -1 if is_higher else 1
        euler = 1
        for a in range(8):
            if higher >> a & 1:
                euler -= 1
                for b in range(a):
                    if (higher & touching[row, a]) >> b & 1:
                        euler += 1
                        for c in range(b):
                            euler -= (higher & touching[row, a] & touching[row, b]) >> c & 1
        added[1, row] = euler


@compiled
def _touching(neighbours: Array, touching: Array) -> None:
    """For each pixel and neighbour, a bit for each other neighbour that touches that one."""
    for row in range(len(neighbours)):
        for a, first in enumerate(neighbours[row]):
            if 0 <= first < len(neighbours):
                for b, second in enumerate(neighbours[row]):
                    for other in neighbours[first]:
                        touching[row, a] |= (other == second) << b


@lru_cache(1)
def _touching_in(layout: Layout) -> Array:
    touching = np.zeros(layout.neighbours.shape, np.uint8)
    _touching(layout.neighbours, touching)
    return touching


def entries(edges: Array) -> list[str]:
    """The names of its numbers. The thresholds are the bins' inner edges."""
    return [f"{name} above snr {edge:g}" for name in _FUNCTIONALS for edge in edges[1:-1]]


def measure(scale: Scale) -> Array:
    """Its numbers on one scale, per pixel. A boundary is the touching pairs that it divides."""
    added = np.zeros((2, scale.values.size))
    _contributions(scale.bordered, scale.layout.neighbours, _touching_in(scale.layout), added)
    by_bin = np.array([scale.histogram(), *map(scale.histogram, added)])
    return np.cumsum(by_bin[:, :0:-1], axis=1)[:, ::-1].ravel() / scale.values.size

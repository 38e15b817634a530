"""The second, third and fourth central moments."""

import numpy as np

from massmap.measure.statistics.scale import Scale
from massmap.support.arrays import Array


def entries(edges: Array) -> list[str]:
    """The names of its numbers."""
    return ["second", "third", "fourth"]


def measure(scale: Scale) -> Array:
    """Its numbers on one scale."""
    centred = scale.values - scale.values.mean(dtype=float)
    squares = centred**2
    return np.array([squares.mean(), (squares * centred).mean(), (squares**2).mean()])

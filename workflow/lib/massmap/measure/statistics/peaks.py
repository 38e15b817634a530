"""The counts of local maxima, in bins of their height."""

import numpy as np

from massmap.measure.statistics.scale import Scale, bin_names
from massmap.support.arrays import Array


def entries(edges: Array) -> list[str]:
    """The names of its numbers."""
    return bin_names(edges)


def measure(scale: Scale) -> Array:
    """Its numbers on one scale."""
    return np.bincount(scale.columns[scale.maxima()], minlength=scale.layout.edges.size - 1)

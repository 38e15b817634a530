"""The sum of the coefficients' sizes, in bins of their value (Ajani et al. 2021)."""

import numpy as np

from massmap.measure.statistics.scale import Scale, bin_names
from massmap.support.arrays import Array


def entries(edges: Array) -> list[str]:
    """The names of its numbers."""
    return bin_names(edges)


def measure(scale: Scale) -> Array:
    """Its numbers on one scale."""
    return scale.histogram(np.abs(scale.values))

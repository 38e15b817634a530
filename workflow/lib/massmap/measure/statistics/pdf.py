"""The one-point distribution: the share of the pixels in each bin."""

from massmap.measure.statistics.scale import Scale, bin_names
from massmap.support.arrays import Array


def entries(edges: Array) -> list[str]:
    """The names of its numbers."""
    return bin_names(edges)


def measure(scale: Scale) -> Array:
    """Its numbers on one scale."""
    return scale.histogram() / scale.values.size

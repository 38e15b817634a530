"""The counts of local minima, in bins of their depth (Coulton et al. 2020)."""

from dataclasses import replace

from massmap.measure.statistics import peaks
from massmap.measure.statistics.scale import Scale, bin_names
from massmap.support.arrays import Array


def entries(edges: Array) -> list[str]:
    """The bins are the peaks', mirrored."""
    return bin_names(0 - edges[::-1])


def measure(scale: Scale) -> Array:
    """Its numbers on one scale."""
    return peaks.measure(replace(scale, bordered=-scale.bordered))[::-1]

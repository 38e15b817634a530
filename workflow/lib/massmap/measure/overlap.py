"""How alike the maps of redshift bins are, when they are solved together."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from massmap.core.maps import MassMap
from massmap.measure.correlation import centred
from massmap.support.arrays import Array, ratio


def bin_overlap(maps: Sequence[MassMap], region: Array) -> Array:
    """The summed products of each two E maps in a region. Those of separate fields can be added."""
    rows = np.array([centred(mass.e, region)[region] for mass in maps], float)
    return rows @ rows.T


def correlation_of(overlap: Array) -> Array:
    """Pearson's r of each two maps."""
    return ratio(overlap, np.sqrt(np.outer(overlap.diagonal(), overlap.diagonal())))


def with_bin_correlation(mass: MassMap, overlap: Array, number: int) -> MassMap:
    """A bin's joint map, with its correlation with each bin's among its diagnostics."""
    row = correlation_of(overlap)[number - 1].round(3).tolist()
    return replace(mass, diagnostics=mass.diagnostics | {"correlation_with_each_bin": row})

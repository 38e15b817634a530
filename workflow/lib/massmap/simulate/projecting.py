"""From the source planes or the shells of an N-body simulation to the κ of a survey's own bins."""

import numpy as np

from massmap.core.redshifts import distribution
from massmap.cosmology.distances import REDSHIFTS, cross_kernel, slab_weights, tabulated_distance
from massmap.cosmology.model import Cosmology
from massmap.support.arrays import Array

_THIN_SLABS = np.linspace(0, REDSHIFTS[-1], 601)
"""Edges in redshift, for adding up how much of a bin's lensing a range of shells holds."""


def plane_weights(planes: Array, nz: Array, cosmology: Cosmology) -> Array:
    """The weight of each source plane in the κ of sources with this n(z).

    A lens at χ_l gives a source at χ the weight 1 - χ_l/χ. So κ is linear in 1/χ but for the
    lenses between two planes, and it is interpolated so. Beyond the last plane the same line goes
    on, and before the first plane κ falls to zero with χ.
    """
    known, wanted = (1 / tabulated_distance(z, cosmology) for z in (planes, REDSHIFTS))
    upper = np.searchsorted(planes, REDSHIFTS).clip(1, planes.size - 1)
    share = (wanted - known[upper - 1]) / (known[upper] - known[upper - 1])
    is_near = planes[0] > REDSHIFTS
    of_lower, of_upper = np.where(is_near, known[0] / wanted, 1 - share), share * ~is_near
    weights = np.bincount(upper - 1, nz * of_lower, planes.size)
    return weights + np.bincount(upper, nz * of_upper, planes.size)


def power_from_planes(planes: Array, nz: Array, cosmology: Cosmology) -> float:
    """The lensing power of those weighted planes, over that of the sources themselves."""
    combined = plane_weights(planes, nz, cosmology) @ [distribution(z, 1) for z in planes]
    kernel = cross_kernel([combined, nz], cosmology)
    return float(kernel[0, 0] / kernel[1, 1])


def power_from_shells(edges: Array, nz: Array, cosmology: Cosmology) -> float:
    """Roughly, the share of the sources' lensing power that arises between these edges."""
    middles = (_THIN_SLABS[1:] + _THIN_SLABS[:-1]) / 2
    depth = np.diff(tabulated_distance(_THIN_SLABS, cosmology))
    # As in `cross_kernel`, the power at one multipole goes as χ^-0.7 (1 + z)^-2.
    falling = tabulated_distance(middles, cosmology) ** -0.7 / (1 + middles) ** 2
    power = slab_weights(_THIN_SLABS, nz, cosmology) ** 2 / depth * falling
    return float(power[(middles > edges[0]) & (middles < edges[-1])].sum() / power.sum())

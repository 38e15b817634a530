"""How far the sources crowd toward a cluster. Those that do are its own, and are not lensed."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.ndimage import binary_erosion

from massmap.clusters.masses import INNER, Lens, outer_radius
from massmap.clusters.sources import Sources
from massmap.cosmology.haloes import Distance
from massmap.support.arrays import Array

_PER_CELL = 8
"""Galaxies are counted in cells that hold this many, so an empty cell is a hole or the outside."""
_CLUSTER_RADIUS = 1.2
"""A cluster's members lie within this radius, in Mpc. Beyond it, the density is taken as the
field's. A smaller field cannot be judged."""
_FEWEST_CELLS = 8
_FIT_SLOPE = 1.4
"""A galaxy's weight in the fit goes as the square of the shear, which falls as r^-0.7."""
_CLUSTERING = 0.025
"""The error of a density that the sources' own clustering and small holes leave on these scales."""


@dataclass(frozen=True)
class Crowding:
    """The unlensed galaxies in a fit, over the lensed ones.

    `error` is from the counts. `depth_variance` is what uneven depth adds to its square, as
    measured in the field around. Noise can take that below zero.
    """

    excess: float
    error: float
    depth_variance: float = 0


def _cells(offset: Array, weight: Array, side: float) -> tuple[Array, Array, Array]:
    """Each cell's summed weight, whether it has a galaxy, and its distance from the cluster."""
    half = math.ceil(np.abs(offset).max() / side) + 1
    column, row = (np.rint(part / side).astype(int) + half for part in (offset.real, offset.imag))
    shape = 2 * half + 1, 2 * half + 1
    index = np.ravel_multi_index((row, column), shape)
    total, count = (np.bincount(index, w, math.prod(shape)).reshape(shape) for w in (weight, None))
    return total, count > 0, side * np.hypot(*(np.indices(shape) - half))


def _depth_variance(contrast: Array, field: Array, share: Array) -> float:
    """The variance of Σ share·contrast that the correlations between the field's cells imply."""

    def by_lag(values: Array) -> Array:
        shape = [fft.next_fast_len(2 * side, real=True) for side in values.shape]
        return fft.irfft2(np.abs(fft.rfft2(values.astype(float), shape)) ** 2, shape)

    pairs = by_lag(field)
    correlation = by_lag(contrast * field) / np.maximum(pairs, _FEWEST_CELLS)
    correlation[0, 0] = 0  # a cell's own scatter is in `error`
    return float(np.sum(by_lag(share) * correlation))


def crowding(lens: Lens, sources: Sources) -> Crowding | None:
    """Measure it, unless the sources are pixels or too few lie around the cluster."""
    outer = outer_radius(lens.redshift, sources.cosmology)
    near = sources.near(lens.place, outer)
    if sources.pixel or near is None or len(near) < 4 * _FEWEST_CELLS * _PER_CELL:
        return None
    sources = near
    offset = sources.around(lens.place)[0]
    # A galaxy that the fit takes to be in front of the cluster does no harm.
    weight = sources.galaxies.weights * sources.efficiencies(lens.redshift)[0] ** 2
    weight = np.minimum(weight, np.percentile(weight, 95))
    side = outer * math.sqrt(math.pi * _PER_CELL / offset.size)
    # The field may fill only a part of the circle.
    side *= math.sqrt(min(_cells(offset, weight, side)[1].sum() * _PER_CELL / offset.size, 1))
    total, occupied, radius = _cells(offset, weight, side)

    neighbours = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]], bool)
    whole = binary_erosion(occupied, neighbours)  # a cell amid others that have galaxies
    mpc = Distance.of(lens.redshift, sources.cosmology).mpc_per_arcmin
    edge = _CLUSTER_RADIUS / mpc
    inner, outside = whole & (radius < edge) & (radius > INNER / mpc), whole & (radius >= edge)
    field = total[outside]
    if not inner.any() or field.size < _FEWEST_CELLS or not field.any():
        return None
    in_fit = np.where(
        whole & (radius > INNER / mpc), np.maximum(radius, side / 2) ** -_FIT_SLOPE, 0
    )
    share = in_fit[inner] / in_fit.sum()
    excess = np.sum(share * (total[inner] / field.mean() - 1))
    scatter = field.std(ddof=1) / field.mean()
    variance = scatter**2 * (np.sum(share**2) + share.sum() ** 2 / field.size)
    error = math.sqrt(variance + (_CLUSTERING * share.sum()) ** 2)
    depth = _depth_variance(total / field.mean() - 1, outside, inner * in_fit / in_fit.sum())
    return Crowding(float(excess), error, depth)

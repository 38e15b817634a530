"""A survey's weights and noise on pixels so coarse that hundreds of skies can be simulated."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from massmap.core.maps import ShearMap
from massmap.geometry.base import Geometry
from massmap.geometry.plane import Plane
from massmap.geometry.projection import WIDEST_RADIUS, tangent_plane, unit_vectors
from massmap.geometry.sphere import Sphere
from massmap.support.arrays import ARCMIN, Array, ratio

_CELLS = 40
"""The cells along a flat coarse grid. The lowest four bands are then well resolved."""
_NSIDE = 32
_FLAT_COSINE = math.cos(math.radians(WIDEST_RADIUS))
"""A patch of the sphere that lies within this angle of its middle gets a flat coarse grid."""


def _on_a_plane(x: Array, y: Array, pixel: float) -> tuple[Plane, Array]:
    """A plane over some positions in pixels, and the cell of each."""
    step = math.ceil((max(np.ptp(x), np.ptp(y)) + 1) / _CELLS)
    column, row = (((each - each.min()) // step).astype(int) for each in (x, y))
    return Plane((_CELLS, _CELLS), step * pixel), row * _CELLS + column


def _cells(geometry: Geometry, seen: Array) -> tuple[Geometry, Array]:
    """The coarse geometry, and the cell of each pixel that is `seen`."""
    if isinstance(geometry, Plane):
        row, column = np.nonzero(seen)
        return _on_a_plane(column, row, geometry.pixel_size)
    assert isinstance(geometry, Sphere)
    ra, dec = geometry.sky(np.flatnonzero(seen))
    vectors = unit_vectors(ra, dec)
    x, y, z = middle = vectors.mean(axis=0)
    if (vectors @ middle).min() <= _FLAT_COSINE * np.linalg.norm(middle):
        coarse = Sphere(min(geometry.nside, _NSIDE))
        return coarse, coarse.pixel_at(ra, dec)
    centre = math.degrees(math.atan2(y, x)), math.degrees(math.atan2(z, math.hypot(x, y)))
    east, north, _ = tangent_plane(ra, dec, centre)
    pixel = geometry.pixel_size
    return _on_a_plane(east / (pixel * ARCMIN), north / (pixel * ARCMIN), pixel)


@dataclass(frozen=True)
class CoarseWeights:
    """The weight of each coarse cell, and the variance of its weighted shear: [bin, cell].

    `pixel` is the side of a flat cell in arcmin, and zero on the sphere.
    """

    weight: Array
    noise: Array
    pixel: float

    @classmethod
    def of(
        cls, geometry: Geometry, weights: Sequence[Array], noise: Sequence[Array], unit: float
    ) -> Self:
        """Sum each bin's maps, whose weights are in this `unit`."""
        seen = np.logical_or.reduce([weight > 0 for weight in weights])
        coarse, cell = _cells(geometry, seen)
        size = math.prod(coarse.map_shape)

        def summed(maps: Sequence[Array]) -> Array:
            return np.array([np.bincount(cell, each[seen], size) for each in maps])

        pixel = coarse.pixel_size if isinstance(coarse, Plane) else 0
        return cls(unit * summed(weights), unit**2 * summed(noise), pixel)

    def blank_shear(self, index: int) -> ShearMap | None:
        """One bin with its weights and noise, and no signal; None if it has no galaxies here."""
        weight = self.weight[index].reshape((_CELLS, _CELLS) if self.pixel else -1)
        if not weight.any():
            return None
        variance = np.where(
            weight > 0,
            ratio(self.noise[index], self.weight[index] ** 2).reshape(weight.shape),
            np.inf,
        )
        geometry = Plane((_CELLS, _CELLS), self.pixel) if self.pixel else None
        return ShearMap(np.zeros(weight.shape, complex), variance, geometry, weights=weight)

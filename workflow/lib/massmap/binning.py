"""From galaxies to pixels, a chunk at a time."""

import math

import numpy as np

from massmap.catalogue import Catalogue
from massmap.errors import MassmapError, check_positive, warn
from massmap.geometry.base import Geometry
from massmap.maps import ShearMap
from massmap.support.arrays import Array, ratio
from massmap.support.compiled import compiled
from massmap.support.conventions import CONVENTIONS

_CACHE_ROWS = 2**14


@compiled
def _accumulate(
    index: Array, turn: Array, e1: Array, e2: Array, weight: Array, sums: Array
) -> None:
    for i in range(index.size):
        if index[i] >= 0 and weight[i] > 0:
            w, pixel = weight[i], sums[index[i]]
            pixel[0] += w * e1[i] * turn[i]
            pixel[1] += w * e2[i] * turn[i] * 1j
            pixel[2] += complex(w, w * w)
            pixel[3] += complex(1, w * w * (e1[i] ** 2 + e2[i] ** 2))


class Binner:
    """Running sums on a geometry's pixels. They keep e1 and e2 apart, so that the sign
    convention can be chosen after the galaxies have been read."""

    def __init__(self, geometry: Geometry) -> None:
        self.geometry, self.outside = geometry, 0
        # A pixel's eight sums share a cache line: Σw·e1 and Σw·i·e2 on the map's axes, then
        # (Σw, Σw²) and (count, Σw²|e|²).
        self._sums = np.zeros((math.prod(geometry.map_shape), 4), complex)

    def add(self, catalogue: Catalogue) -> None:
        columns = catalogue.e1, catalogue.e2, catalogue.weights
        for start in range(0, len(catalogue), _CACHE_ROWS):
            rows = slice(start, start + _CACHE_ROWS)
            index, turn = self.geometry.locate(catalogue.ra[rows], catalogue.dec[rows])
            _accumulate(index, turn, *(column[rows] for column in columns), self._sums)
            self.outside += int(np.count_nonzero(index < 0))

    @property
    def shape_noise(self) -> float:
        """σ of one component, weighted as the pixels' variance is."""
        return math.sqrt(self._sums[:, 3].imag.sum() / self._sums[:, 2].imag.sum() / 2)

    def shear(self, convention: str, shape_noise: float | None = None) -> ShearMap:
        """The weighted mean in each pixel, with the variance σ²·Σw²/(Σw)²."""
        first, second, weights, tally = self._sums.T.reshape(4, *self.geometry.map_shape)
        counts = tally.real.astype(np.int32)
        if not counts.any():
            raise MassmapError(
                f"No galaxy falls on the {self.geometry}. Check its centre and size."
            )
        if shape_noise is None and self.shape_noise == 0:
            raise MassmapError("Every ellipticity is zero. Check that these are the shape columns.")
        sigma = self.shape_noise if shape_noise is None else shape_noise
        check_positive("shape_noise", sigma)
        signs = CONVENTIONS[convention]
        gamma = ratio(signs[0] * first + signs[1] * second, weights.real)
        variance = np.where(counts > 0, sigma**2 * ratio(weights.imag, weights.real**2), np.inf)
        return ShearMap(gamma, variance, self.geometry, counts=counts)


def warn_outside(count: int, geometry: Geometry) -> None:
    if count:
        warn(f"{count:,} galaxies lie outside the {geometry} and are left out.")


def bin_catalogue(
    catalogue: Catalogue, geometry: Geometry, *, shape_noise: float | None = None
) -> ShearMap:
    """Bin galaxies on a plane or a sphere.

    `shape_noise` is σ of one ellipticity component; by default it is measured.
    """
    binner = Binner(geometry)
    binner.add(catalogue)
    shear = binner.shear(catalogue.convention, shape_noise)
    warn_outside(binner.outside, geometry)
    return shear


def pixels_as_galaxies(shear: ShearMap) -> Catalogue:
    """One galaxy at the centre of each observed pixel, weighted by its inverse variance."""
    ra, dec = shear.geometry.sky(np.flatnonzero(shear.mask))
    e = shear.gamma[shear.mask] / shear.geometry.locate(ra, dec)[1]
    weight = 1 / shear.variance[shear.mask]
    return Catalogue(ra, dec, e.real, e.imag, weight=weight, convention="east")


def bin_values(catalogue: Catalogue, values: Array, geometry: Geometry) -> Array:
    """The weighted mean in each pixel of a number known for each galaxy, such as its true κ."""
    index = geometry.locate(catalogue.ra, catalogue.dec)[0]
    inside, size = index >= 0, math.prod(geometry.map_shape)
    total, weight = (
        np.bincount(index[inside], (catalogue.weights * v)[inside], size) for v in (values, 1.0)
    )
    return ratio(total, weight).reshape(geometry.map_shape)

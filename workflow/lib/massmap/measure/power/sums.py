"""What one field adds to the band powers. The sums of fields that lie far apart just add."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from typing import Any, Self

import numpy as np

from massmap.core.maps import ShearMap
from massmap.geometry.base import Geometry
from massmap.geometry.plane import Plane
from massmap.geometry.projection import WIDEST_RADIUS, tangent_plane, unit_vectors
from massmap.geometry.sphere import Sphere
from massmap.measure.power.bands import Bands
from massmap.measure.power.bases import Basis, FlatBasis, Pairs, SphereBasis
from massmap.measure.power.covariance import overlaps
from massmap.measure.power.pixels import transfers
from massmap.support.arrays import ARCMIN, Array, ratio

_CELLS = 40
"""The cells along a flat coarse grid. The lowest four bands are then well resolved."""
_NSIDE = 32
_FLAT_COSINE = math.cos(math.radians(WIDEST_RADIUS))
"""A patch of the sphere that lies within this angle of its middle gets a flat coarse grid."""
_ADDED = ("pseudo", "from_bands", "from_multipoles", "even", "overlap", "noise", "moments")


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


def pairs_of(bins: int) -> Pairs:
    """Each pair of bins, once: (0, 0), (0, 1), …, (1, 1), …"""
    return list(combinations_with_replacement(range(bins), 2))


@dataclass(frozen=True)
class PowerSums:
    """Sums over the modes of the weighted shear. A *part* is 0 from E to E, and 1 from E to B.

    Parameters
    ----------
    pseudo
        The power less the noise's: [pair, EE or BB or EB, band].
    from_bands
        What a Cℓ of one in each band gives it: [pair, part, band, band].
    from_multipoles
        What a Cℓ of one at each of the window's multipoles gives the pseudo-spectrum.
    even
        What a white Cℓ of one would give it, had the weights no effect but their mean square.
    overlap
        The weights' part of the covariance, as `covariance.overlaps` gives it.
    noise
        What was subtracted from each pair's EE and BB: [pair, band].
    moments
        The integrals over the sky of the weights' square and of their fourth power.
    noise_is_exact
        Whether that was summed over the galaxies, and does not rest on a stated variance.
    coarse
        The weights on coarse pixels. Of several fields, the heaviest stands for all.
    """

    pseudo: Array
    from_bands: Array
    from_multipoles: Array
    even: Array
    overlap: Array
    noise: Array
    moments: Array
    noise_is_exact: bool
    coarse: CoarseWeights

    @property
    def area(self) -> float:
        """The area, in steradians, of an even survey whose power haloes would scatter as much."""
        return float(self.moments[0] ** 2 / self.moments[1])

    def __add__(self, other: Self) -> Self:
        added: dict[str, Any] = {
            name: getattr(self, name) + getattr(other, name) for name in _ADDED
        }
        heavier = max(self.coarse, other.coarse, key=lambda coarse: coarse.weight.sum())
        return replace(self, **added, coarse=heavier)

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        """Rebuild it from a job's file."""
        return replace(cls(**stored), coarse=CoarseWeights(**stored["coarse"]))


def _weight_of(shear: ShearMap) -> Array:
    weight = 1 / shear.variance if shear.weights is None else shear.weights
    return np.where(shear.mask, weight, 0).astype(np.float32, copy=False)


class Field:
    """The bins of one field, with their weights and noise.

    Parameters
    ----------
    shears
        On one geometry. None stands for a bin with no galaxies here.
    region
        The pixels to use. By default, all.
    threads
        The cores to use. By default, the geometry's.
    """

    def __init__(
        self,
        shears: Sequence[ShearMap | None],
        bands: Bands,
        region: Array | None = None,
        threads: int | None = None,
    ) -> None:
        self._shears, self._bands, self._pairs = shears, bands, pairs_of(len(shears))
        geometry = next(shear for shear in shears if shear).geometry
        self._geometry = geometry = replace(geometry, threads=threads or geometry.threads)
        blank = np.zeros(geometry.map_shape, np.float32)
        self._weights = [_weight_of(shear) if shear else blank for shear in shears]
        if region is not None:
            self._weights = [weight * region for weight in self._weights]
        # In units of the largest, so that a weight's fourth power stays within single precision.
        self._unit = float(max(weight.max() for weight in self._weights))
        for weight in self._weights:
            weight /= self._unit
        seen = np.logical_or.reduce([weight > 0 for weight in self._weights])
        self._basis: Basis
        if isinstance(geometry, Sphere):
            self._basis = SphereBasis(geometry, seen, bands)
        else:
            assert isinstance(geometry, Plane)
            self._basis = FlatBasis(geometry, seen, bands)
        self._summing = bands.summing(self._basis.ell)
        self._summing[:, 0] = 0  # shear has no mode 0
        self._modes_in_band = self._summing @ self._basis.count
        self._noise = [
            self._noise_map(index).sum(dtype=float) / self._basis.size
            for index in range(len(shears))
        ]

    def _noise_map(self, index: int) -> Array:
        """The variance of the weighted shear in each pixel. For galaxies it sums to Σw²|e|²/2."""
        shear, weight = self._shears[index], self._weights[index]
        if shear is None:
            return weight
        measured = shear.self_pairs.noise if shear.self_pairs else 1
        return weight**2 * np.where(shear.mask, shear.variance, 0) * np.float32(measured)

    def pseudo(self, gammas: Sequence[Array]) -> Array:
        """`PowerSums.pseudo` of these maps of the shear, a bin each."""
        basis, rings = self._basis, self._basis.ell.size
        modes = [basis.e_and_b(w * gamma) for w, gamma in zip(self._weights, gammas, strict=True)]

        def summed(first: Array, second: Array) -> Array:
            return self._summing @ np.bincount(basis.ring, (first * second.conj()).real, rings)

        sums = np.empty((len(self._pairs), 3, len(self._bands)))
        for pair, (i, j) in enumerate(self._pairs):
            (e, b), (other_e, other_b) = modes[i], modes[j]
            noise = (i == j) * self._noise[i] * self._modes_in_band
            sums[pair, 0], sums[pair, 1] = summed(e, other_e) - noise, summed(b, other_b) - noise
            sums[pair, 2] = (summed(e, other_b) + summed(b, other_e)) / 2
        return sums * self._geometry.pixel_area * self._unit**2

    def _self_pairs(self) -> Array:
        """Each pair's Σw², by pixel. A galaxy's pair with itself leaves with the noise."""
        white = np.zeros(len(self._pairs))
        for index, shear in enumerate(self._shears):
            if shear and shear.self_pairs:
                own = shear.self_pairs.weight / shear.self_pairs.noise
                white[self._pairs.index((index, index))] = own * self._noise[index]
        return white

    def _moments(self, modes: Sequence[Array], means: Sequence[float]) -> Array:
        """`PowerSums.moments`, from the modes and the mean of each pair's product of weights.

        A halo spans many pixels, so the weights' scatter from pixel to pixel is left out.
        """
        broad = self._basis.low_ell < self._bands.own_edges[-1] / 2
        fourth = np.sum(np.abs(np.sum(modes, axis=0)[broad]) ** 2, dtype=float) * self._unit**4
        second = sum(means) * self._basis.size * self._unit**2
        return np.array([second, fourth]) * self._geometry.pixel_area

    def sums(self, averaged: bool = True) -> PowerSums:
        """Measure the field. `averaged` says that a pixel holds the mean shear over its area."""
        basis, bands, geometry, weights = self._basis, self._bands, self._geometry, self._weights
        coupling = basis.couplings(weights, self._pairs, self._self_pairs(), self._summing)
        coupling *= self._unit**2
        on_sphere = isinstance(geometry, Sphere)
        # Power that the pixels and the mask both turn, or both keep, stays E.
        from_multipoles, from_bands = (
            coupling @ kept + coupling[:, ::-1] @ turned
            for kept, turned in transfers(
                basis.ell, geometry.pixel_size, bands, on_sphere, averaged
            )
        )

        modes, means = [], []
        for i, j in self._pairs:
            product = weights[i] * weights[j]
            modes.append(basis.low_modes(product))
            means.append(product.sum(dtype=float) / basis.size)
        moments = self._moments(modes, means)
        noise_maps = [self._noise_map(index) for index in range(len(weights))]
        modes += map(basis.low_modes, noise_maps)
        noise = np.outer([(i == j) * self._noise[i] for i, j in self._pairs], self._modes_in_band)
        area = basis.size * geometry.pixel_area
        overlap = overlaps(np.array(modes), basis.low_ell, bands, self._modes_in_band, area)
        overlap *= geometry.pixel_area
        units = self._unit**2 * np.append(np.ones(len(means)), [geometry.pixel_area] * len(weights))
        gammas = [
            shear.gamma if shear else w for shear, w in zip(self._shears, weights, strict=True)
        ]
        return PowerSums(
            pseudo=self.pseudo(gammas),
            from_bands=from_bands,
            from_multipoles=from_multipoles,
            even=np.outer(means, self._modes_in_band) * self._unit**2,
            overlap=overlap * np.outer(units, units)[..., None, None, None],
            noise=noise * geometry.pixel_area * self._unit**2,
            moments=moments,
            noise_is_exact=all(shear.self_pairs for shear in self._shears if shear),
            coarse=CoarseWeights.of(geometry, weights, noise_maps, self._unit),
        )

"""From galaxies to pixels, a chunk at a time."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from massmap.core.catalogue import Catalogue
from massmap.core.errors import MassmapError, check_positive, warn
from massmap.core.maps import SelfPairs, ShearMap
from massmap.core.messages import Message
from massmap.geometry.base import Geometry
from massmap.geometry.footprint import Footprint, PositionSample
from massmap.support.arrays import Array, ratio
from massmap.support.compiled import compiled
from massmap.support.conventions import CONVENTIONS
from massmap.support.units import Angle, Position, in_unit, position

_CACHE_ROWS = 2**14
"""Galaxies are projected and added in blocks that stay in the processor's cache."""
_OCTAVES = 128
"""The number of octaves of weight that are kept apart. They wrap around, and no catalogue's weights
span a factor of 2¹²⁸."""
_NOISE_FIT_PASSES = 6


@compiled
def _accumulate(
    index: Array, rotation: Array, e1: Array, e2: Array, weight: Array, sums: Array, moments: Array
) -> None:
    for i in range(index.size):
        if index[i] >= 0 and weight[i] > 0:
            w, pixel = weight[i], sums[index[i]]
            power = w * (e1[i] ** 2 + e2[i] ** 2) / 2
            first, second, turn = w * e1[i], w * e2[i], rotation[i]
            pixel[0] += complex(first * turn.real, first * turn.imag)
            pixel[1] += complex(-second * turn.imag, second * turn.real)
            pixel[2] += complex(w, w * w)
            pixel[3] += complex(1, w * power)
            octave = moments[(np.float64(w).view(np.int64) >> 52) % _OCTAVES]  # by its exponent
            octave[0] += w
            octave[1] += 1
            octave[2] += power


def fit_noise(moments: Array) -> tuple[float, float]:
    """a, b ≥ 0 in ⟨|e|²/2⟩ = a + b/w, from `Binner.moments`: weights are seldom exact inverse
    variances. It is least squares, with each octave of weight counted by its own precision."""
    occupied = moments[moments[:, 1] > 0]
    terms, count, power = occupied[:, :2], occupied[:, 1], occupied[:, 2]
    only_a = np.array([np.average(power / terms[:, 0], weights=count), 0])
    only_b = np.array([0, np.average(power / terms[:, 1], weights=count)])
    fit = only_a
    if len(occupied) == 1:
        return float(fit[0]), 0.0
    for _ in range(_NOISE_FIT_PASSES):
        precision = np.sqrt(count) / (terms @ fit)
        rows = terms * precision[:, None]
        scale = rows.max(axis=0)
        fit = np.linalg.lstsq(rows / scale, power * precision)[0] / scale
        if fit[0] < 0:
            fit = only_b
        elif fit[1] < 0:
            fit = only_a
    return float(fit[0]), float(fit[1])


class Binner:
    """Running sums on a geometry's pixels. They keep e1 and e2 apart, so that the sign
    convention can be chosen after the galaxies have been read."""

    def __init__(self, geometry: Geometry) -> None:
        self.geometry, self._outside = geometry, np.zeros(1, int)
        self.moments = np.zeros((_OCTAVES, 3))
        """Σw, the count and Σw|e|²/2 in each octave of weight."""
        # A pixel's eight sums share a cache line: Σw·e1 and Σw·i·e2 on the map's axes, then
        # (Σw, Σw²) and (count, Σw²|e|²/2).
        self._sums = np.zeros((math.prod(geometry.map_shape), 4), complex)

    @property
    def outside(self) -> int:
        """The galaxies that fell on no pixel."""
        return int(self._outside[0])

    @property
    def arrays(self) -> list[Array]:
        """Its sums, to which those of other galaxies can be added."""
        return [self._sums, self.moments, self._outside]

    def add(self, catalogue: Catalogue, subsets: Sequence[tuple["Binner", Array]] = ()) -> None:
        """Add a chunk of galaxies. Each of the `subsets` is another binner, and the rows for it."""
        columns = catalogue.e1, catalogue.e2, catalogue.weights
        for start in range(0, len(catalogue), _CACHE_ROWS):
            rows = slice(start, start + _CACHE_ROWS)
            index, rotation = self.geometry.locate(catalogue.ra[rows], catalogue.dec[rows])
            block = [column[rows] for column in columns]
            _accumulate(index, rotation, *block, self._sums, self.moments)
            for other, members in subsets:
                own_index = np.where(members[rows], index, -1)
                _accumulate(own_index, rotation, *block, other._sums, other.moments)
            self._outside += np.count_nonzero(index < 0)

    @property
    def shape_noise(self) -> float:
        """σ of one component, weighted as the pixels' variance is."""
        return math.sqrt(ratio(self._sums[:, 3].imag.sum(), self._sums[:, 2].imag.sum()))

    def shear(
        self, convention: str, shape_noise: float | None = None, moments: Array | None = None
    ) -> ShearMap:
        """The weighted mean in each pixel, with the variance (aΣw² + bΣw)/(Σw)².

        a and b are fitted to `moments`, by default this binner's. `shape_noise` sets a = σ², b = 0.
        """
        first, second, weights, tally = self._sums.T.reshape(4, *self.geometry.map_shape)
        counts = tally.real.astype(np.int32)
        if not counts.any():
            raise MassmapError(
                f"No galaxy falls on the {self.geometry}. Check its centre and size."
            )
        if shape_noise is None and self.shape_noise == 0:
            raise MassmapError("Every ellipticity is zero. Check that these are the shape columns.")
        if shape_noise is not None:
            check_positive("shape_noise", shape_noise)
        if shape_noise:
            a, b = shape_noise**2, 0.0
        else:
            a, b = fit_noise(self.moments if moments is None else moments)
        signs = CONVENTIONS[convention]
        gamma = ratio(signs[0] * first + signs[1] * second, weights.real)
        variance = np.where(
            counts > 0, ratio(a * weights.imag + b * weights.real, weights.real**2), np.inf
        )
        modelled = a * weights.imag.sum() + b * weights.real.sum()
        pairs = SelfPairs(float(tally.imag.sum() / modelled), float(weights.imag.sum() / modelled))
        return ShearMap(
            gamma, variance, self.geometry, counts=counts, weights=weights.real, self_pairs=pairs
        )


def add_groups(
    binners: Sequence[Binner], bins: Mapping[str, list[int]], chunk: Catalogue, group: Array
) -> None:
    """Add all of a chunk to the first binner, and each bin's groups to the next."""
    members = [
        np.bincount(groups, minlength=group.max() + 1).astype(bool).take(group)
        for groups in bins.values()
    ]
    binners[0].add(chunk, list(zip(binners[1:], members, strict=True)))


def bin_groups(
    chunks: Iterable[tuple[Catalogue, Array]], geometry: Geometry, bins: Mapping[str, list[int]]
) -> list[Binner]:
    """In one pass, bin all the galaxies and then each bin's groups."""
    binners = [Binner(geometry) for _ in range(1 + len(bins))]
    for chunk, group in chunks:
        add_groups(binners, bins, chunk, group)
    return binners


def warn_outside(count: int, geometry: Geometry) -> None:
    """Warn of galaxies that the grid does not hold."""
    if count:
        warn(
            Message(
                "{count:,} galaxies lie outside the {geometry} and are left out.",
                count=count,
                geometry=geometry,
            ),
            about="grid",
        )


def footprint_of(catalogue: Catalogue) -> Footprint:
    """Measure a catalogue's extent, on the same sample as if it were read from a file."""
    sample = PositionSample()
    sample.add(catalogue.ra, catalogue.dec)
    return sample.footprint()


def geometry_of(
    catalogue: Catalogue, pixel: Angle | None, nside: int | None, centre: Position | None
) -> Geometry:
    """The plane or sphere for a catalogue; what is not given is chosen."""
    centre = None if centre is None else position("centre", centre)
    return footprint_of(catalogue).geometry(in_unit("pixel", pixel, "arcmin"), nside, centre)


def pixels_as_galaxies(shear: ShearMap) -> Catalogue:
    """One galaxy at the centre of each observed pixel, weighted by its inverse variance."""
    index = np.flatnonzero(shear.mask)
    ra, dec = shear.geometry.sky(index)
    rotation, mirrored = shear.geometry.axes(index)
    e = shear.gamma[shear.mask] / rotation
    e = e.conj() if mirrored else e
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

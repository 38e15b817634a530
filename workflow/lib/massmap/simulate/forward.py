"""The forward model: from a mock's κ maps to the shear of each bin, with the survey's noise."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from massmap.core.catalogue import Catalogue
from massmap.core.maps import ShearMap
from massmap.geometry.base import Geometry
from massmap.simulate.observing import Observer
from massmap.support.arrays import Array, ratio

_GAUSSIAN_FROM = 50
"""The mean of this many rotated galaxies has an excess kurtosis of 0.03 at most, for usual shapes.
It is drawn as a Gaussian of their own variance, so a mock's cost does not grow with the depth."""
Map = tuple[Array, Geometry]


@dataclass(frozen=True, eq=False)
class RotatedNoise:
    """The noise of one redshift bin.

    Parameters
    ----------
    pixels, sizes
        For each galaxy in a pixel that has few: that pixel, and w|e| over the pixel's Σw.
    full, scatter
        The other pixels, and the σ of one component in each.
    """

    pixels: Array
    sizes: Array
    full: Array
    scatter: Array

    @classmethod
    def of(cls, chunks: Iterable[Catalogue], shear: ShearMap) -> Self:
        """Gather the noise of the galaxies that were binned in `shear`."""
        assert shear.counts is not None
        sparse, size = shear.counts.ravel() < _GAUSSIAN_FROM, shear.mask.size
        weights, squares, kept = np.zeros(size), np.zeros(size), [(np.zeros(0, int), np.zeros(0))]
        for chunk in filter(len, chunks):
            index = shear.geometry.locate(chunk.ra, chunk.dec)[0]
            on_map = (index >= 0) & (index < size)
            index, weight = index[on_map], chunk.weights[on_map]
            sizes = weight * np.hypot(chunk.e1, chunk.e2)[on_map]
            np.add.at(weights, index, weight)
            np.add.at(squares, index, sizes**2 / 2)
            kept.append((index[sparse[index]], sizes[sparse[index]]))
        pixels, sizes = map(np.concatenate, zip(*kept, strict=True))
        full = np.flatnonzero(~sparse)
        scaled = ratio(sizes, weights[pixels]).astype(np.float32)
        return cls(pixels.astype(np.int32), scaled, full, np.sqrt(squares[full]) / weights[full])

    def draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        """A complex map of this shape."""
        angles = 2 * np.pi * rng.random(self.sizes.size, np.float32)
        noise = np.zeros(shape, np.complex64)
        for part, turned in ((noise.real, np.cos), (noise.imag, np.sin)):
            sums = np.bincount(self.pixels, self.sizes * turned(angles), noise.size).astype(float)
            sums[self.full] = self.scatter * rng.standard_normal(self.full.size)
            part[...] = sums.reshape(shape)
        return noise


@dataclass(frozen=True)
class ForwardModel:
    """Gives κ_i → (1 + m_i)(κ_i + A_IA·κ_IA,i) the pixels, mask and noise of each bin.

    Parameters
    ----------
    observers
        One for each bin.
    noises
        The shape noise of each bin, if the survey has galaxies. The noise is otherwise Gaussian.
    """

    observers: Sequence[Observer]
    noises: Sequence[RotatedNoise] = field(default_factory=list)

    def observed(
        self,
        maps: Sequence[Map],
        alignments: Sequence[Map],
        nuisance: Mapping[str, float],
        rng: np.random.Generator,
        rotation: Array | None = None,
    ) -> list[ShearMap]:
        """The shear of each bin. On a full sky, `rotation` moves the survey to its footprint."""
        shears = []
        for index, (observer, (kappa, geometry)) in enumerate(
            zip(self.observers, maps, strict=True)
        ):
            if alignments:
                kappa = kappa + np.float32(nuisance["A_IA"]) * alignments[index][0]
            gamma = observer.shear(kappa, geometry, rotation)
            gamma *= 1 + nuisance.get(f"m{index + 1}", 0)
            survey = observer.survey
            gamma += self.noises[index].draw(gamma.shape, rng) if self.noises else survey.noise(rng)
            shears.append(survey.with_gamma(gamma))
        return shears

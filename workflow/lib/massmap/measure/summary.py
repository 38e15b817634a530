"""The summary of a map that a peak-count analysis uses: starlet peaks and ℓ1 norms, by S/N."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from massmap.errors import MassmapError
from massmap.geometry.base import Geometry
from massmap.geometry.plane import Plane
from massmap.maps import ShearMap
from massmap.masks import LONE_PIXELS, fill_mask
from massmap.messages import Message
from massmap.methods import takes
from massmap.methods.by_name import reconstruct
from massmap.spectrum import Spectrum
from massmap.support.arrays import Array, Seed
from massmap.support.compiled import compiled

KINDS = ("peaks", "l1_norm")
_USUAL_SCALES = 4
_NOISE_PIXELS = 200_000
"""Maps of noise are drawn until they hold this many pixels, for a level good to a few per cent."""
_MOST_NOISE_MAPS = 20
_BLANK = 1e-3
"""A method whose noise on a scale is below this share of Kaiser–Squires's has thresholded it."""


@compiled
def _tally(detail: Array, pixels: Array, neighbours: Array, edges: Array, sums: Array) -> None:
    """Count the peaks in sums[0], and add up |detail| in sums[1], between the inner `edges`."""
    for row, pixel in enumerate(pixels):
        value, column = detail[pixel], 0
        for edge in edges:
            column += value >= edge
        highest = True
        for other in neighbours[row]:
            highest &= (other < 0) | (detail[other] < value)
        sums[0, column] += highest
        sums[1, column] += abs(value)


def snr_edges(low: float, high: float, count: int) -> Array:
    """The edges of `count` bins in signal-to-noise. The first and the last are infinite."""
    return np.r_[-np.inf, np.linspace(low, high, count + 1)[1:-1], np.inf]


def entry_labels(scales: int, edges: Array) -> list[str]:
    """A name for each entry of a vector."""
    return [
        f"{kind} scale {scale} snr {low:g} to {high:g}"
        for kind in KINDS
        for scale in range(scales)
        for low, high in pairwise(edges)
    ]


@dataclass(frozen=True)
class Summariser:
    """Maps any shear on a survey's pixels in one way, and measures the map.

    Parameters
    ----------
    survey
        Its mask and noise.
    method, spectrum, options
        As `reconstruct` takes them.
    snr_bins
        The low and high end of the bins, and their number.
    wanted_scales
        By default four, or all that the map has.
    """

    survey: ShearMap
    method: str
    spectrum: Spectrum | None
    options: dict[str, Any] = field(default_factory=dict)
    snr_bins: tuple[float, float, int] = (-1, 4, 5)
    wanted_scales: int | None = None

    @cached_property
    def _geometry(self) -> Geometry:
        geometry = self.survey.geometry
        return replace(geometry, pad=0) if isinstance(geometry, Plane) else geometry

    @cached_property
    def scales(self) -> int:
        """The number of starlet scales that are measured."""
        available = self._geometry.starlet.scales
        if self.wanted_scales and self.wanted_scales > available:
            raise MassmapError(
                Message(
                    "This map has {available} starlet scales. Lower {--scales}.",
                    available=available,
                )
            )
        return self.wanted_scales or min(available, _USUAL_SCALES)

    @cached_property
    def edges(self) -> Array:
        """The bins' edges in signal-to-noise."""
        return snr_edges(*self.snr_bins)

    @cached_property
    def _pixels(self) -> tuple[Array, Array]:
        """Those of the field, and their neighbours."""
        pixels = np.flatnonzero(fill_mask(self._geometry, self.survey.mask, LONE_PIXELS))
        return pixels, self._geometry.neighbours(pixels).astype(np.int32)

    def _details(self, kappa: Array) -> Array:
        return self._geometry.starlet.decompose(kappa)[: self.scales].reshape(self.scales, -1)

    def mapped(self, shear: ShearMap) -> Array:
        """The E map."""
        options = {"reduced_shear": False} | self.options
        if takes(self.method, "b_mode"):
            options["b_mode"] = False  # E is the same either way
        return reconstruct(shear, self.method, self.spectrum, **options).e

    def noise_levels(self, seed: Seed) -> Array:
        """The RMS of each scale in maps of noise alone: the unit of the signal-to-noise."""
        rng, pixels = np.random.default_rng(seed), self._pixels[0]
        squares = []
        for _ in range(min(1 + _NOISE_PIXELS // pixels.size, _MOST_NOISE_MAPS)):
            noise = self.survey.with_gamma(self.survey.noise(rng))
            maps = self.mapped(noise), reconstruct(noise, "kaiser_squires", reduced_shear=False).e
            squares.append(
                [np.mean(self._details(kappa)[:, pixels] ** 2, axis=1) for kappa in maps]
            )
        own, plain = np.sqrt(np.mean(squares, axis=0))
        return np.where(own > _BLANK * plain, own, plain)

    def vector(self, shear: ShearMap, noise_levels: Array) -> Array:
        """The peak counts and then the ℓ1 norms of its map, by scale and then by bin."""
        return self.measured(self.mapped(shear), noise_levels)

    def measured(self, kappa: Array, noise_levels: Array) -> Array:
        """Likewise, of a map that has been made."""
        sums = np.zeros((self.scales, len(KINDS), self.edges.size - 1))
        for scale, detail in enumerate(self._details(kappa)):
            detail /= noise_levels[scale]
            _tally(detail, *self._pixels, self.edges[1:-1], sums[scale])
        return sums.swapaxes(0, 1).ravel()

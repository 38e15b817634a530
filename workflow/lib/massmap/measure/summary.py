"""The vector of statistics of a survey's maps: of each redshift bin, and across bins."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from massmap.core.errors import MassmapError
from massmap.core.maps import ShearMap
from massmap.core.masks import LONE_PIXELS, fill_mask
from massmap.core.messages import Message
from massmap.core.spectrum import Spectrum
from massmap.geometry.base import Details, Geometry
from massmap.geometry.plane import unpadded
from massmap.measure.options import USUAL_STATISTICS
from massmap.measure.statistics.scale import Layout, Scale
from massmap.measure.statistics.table import TABLE
from massmap.methods import described
from massmap.methods.by_name import e_details
from massmap.support.arrays import Array, Seed

_USUAL_SCALES = 4
_NOISE_PIXELS = 200_000
"""Maps of noise are drawn until they hold this many pixels, for a level good to a few per cent."""
_MOST_NOISE_MAPS = 20
_BLANK = 1e-3
"""A method whose noise on a scale is below this share of Kaiser–Squires's has thresholded it."""


def snr_edges(low: float, high: float, count: int) -> Array:
    """The edges of `count` bins in signal-to-noise. The first and the last are infinite."""
    return np.r_[-np.inf, np.linspace(low, high, count + 1)[1:-1], np.inf]


@dataclass(frozen=True)
class Choice:
    """What is measured. The fields are the options of those names."""

    statistics: tuple[str, ...] = USUAL_STATISTICS
    snr_bins: tuple[float, float, int] = (-1, 4, 5)
    scales: int | None = None
    first_scale: int = 0
    across_bins: bool = True
    bands: list[float] | None = None


@dataclass(frozen=True)
class Summariser:
    """Maps any shear on a survey's pixels in one way, and measures the maps.

    Parameters
    ----------
    surveys
        The mask and the noise of each redshift bin.
    method, spectra, options
        As `reconstruct` takes them, with a spectrum for each bin.
    choice
        What is measured.
    """

    surveys: Sequence[ShearMap]
    method: str
    spectra: Sequence[Spectrum | None]
    options: dict[str, Any] = field(default_factory=dict)
    choice: Choice = field(default_factory=Choice)

    @cached_property
    def _geometry(self) -> Geometry:
        return unpadded(self.surveys[0].geometry)

    @cached_property
    def scales(self) -> range:
        """The starlet scales that are measured."""
        available, first = self._geometry.starlet.scales, self.choice.first_scale
        stop = first + self.choice.scales if self.choice.scales else min(available, _USUAL_SCALES)
        if not first < stop <= available:
            raise MassmapError(
                Message(
                    "This map has {available} starlet scales. Lower {--scales} or {--first-scale}.",
                    available=available,
                )
            )
        return range(first, stop)

    @cached_property
    def edges(self) -> Array:
        """The bins' edges in signal-to-noise."""
        return snr_edges(*self.choice.snr_bins)

    @cached_property
    def _pixels(self) -> tuple[Array, Array]:
        """The pixels of the field and then of its border, and each one's neighbours among them."""
        seen = np.logical_or.reduce([each.mask for each in self.surveys])
        inner = np.flatnonzero(fill_mask(self._geometry, seen, LONE_PIXELS))
        neighbours = self._geometry.neighbours(inner)
        is_border = np.zeros(seen.size, bool)
        is_border[neighbours[neighbours >= 0]], is_border[inner] = True, False
        pixels = np.r_[inner, np.flatnonzero(is_border)]
        places = np.full(seen.size + 1, -1, np.int32)
        places[pixels] = np.arange(pixels.size)
        return pixels, places[neighbours]

    @cached_property
    def _layout(self) -> Layout:
        return Layout(self._pixels[1], self.edges)

    @cached_property
    def details(self) -> Details:
        """What finds a map's coefficients on each scale, at the pixels that are measured."""
        return self._geometry.starlet.details(self._geometry, self.scales, self._pixels[0])

    def _mapped_details(self, shear: ShearMap, number: int) -> Array:
        return e_details(shear, self.method, self.spectra[number], self.options, self.details)

    @property
    def _needs_maps(self) -> bool:
        return not all(TABLE[name].of_shear for name in self.choice.statistics)

    def noise_levels(self, seed: Seed) -> Array:
        """For each bin, each scale's RMS in maps of noise alone: the unit of signal-to-noise."""
        rng, count, levels = np.random.default_rng(seed), len(self._pixels[1]), []
        for number, survey in enumerate(self.surveys):
            squares = []
            for _ in range(min(1 + _NOISE_PIXELS // count, _MOST_NOISE_MAPS)):
                noise = survey.with_gamma(survey.noise(rng))
                both = [self._mapped_details(noise, number)]
                if not described(self.method).noisy:  # it may have thresholded its noise away
                    both.append(e_details(noise, "kaiser_squires", None, {}, self.details))
                squares.append([np.mean(each[:, :count] ** 2, axis=1) for each in both])
            own, plain = np.sqrt(np.mean(squares, axis=0))[[0, -1]]
            levels.append(np.where(own > _BLANK * plain, own, plain))
        return np.array(levels)

    @cached_property
    def _fields(self) -> list[tuple[int, ...]]:
        """Each bin alone, and then each pair."""
        bins = range(len(self.surveys))
        return [*combinations(bins, 1), *(combinations(bins, 2) if self.choice.across_bins else ())]

    @cached_property
    def _meters(self) -> dict[str, Any]:
        arguments = self.surveys, self.choice.bands, self.choice.first_scale
        names = [name for name in self.choice.statistics if TABLE[name].of_shear]
        return {name: TABLE[name].code.Meter(*arguments) for name in names}

    def _of_bins(self, bins: Sequence[int]) -> str:
        numbers = "x".join(str(index + 1) for index in dict.fromkeys(bins))
        return f" bin {numbers}" if len(self.surveys) > 1 else ""

    def labels(self) -> list[str]:
        """A name for each entry, whose first word is its statistic."""
        labels = []
        for name in self.choice.statistics:
            if meter := self._meters.get(name):
                groups, entries = list(map(self._of_bins, meter.pairs)), meter.entries
            else:
                groups = [
                    f"{self._of_bins(f)} scale {j}" for f in self._fields for j in self.scales
                ]
                entries = TABLE[name].code.entries(self.edges)
            labels += [f"{name}{group} {entry}" for group in groups for entry in entries]
        return labels

    def vector(self, shears: Sequence[ShearMap], noise_levels: Array) -> Array:
        """The statistics of each bin's shear, in the order of the `labels`."""
        mapped = enumerate(shears if self._needs_maps else ())
        return self.measured([self._mapped_details(s, n) for n, s in mapped], noise_levels, shears)

    def measured(
        self, details: Sequence[Array], noise_levels: Array, shears: Sequence[ShearMap] = ()
    ) -> Array:
        """The same statistics, from the `details` of maps that have been made."""
        snr = [
            each / levels[:, None].astype(each.dtype)
            for each, levels in zip(details, noise_levels, strict=False)
        ]
        scales = [
            Scale(values, self._layout)
            for bins in (self._fields if snr else ())
            for values in _combined([snr[index] for index in bins])
        ]
        parts: list[Array] = []
        for name in self.choice.statistics:
            meter = self._meters.get(name)
            parts += [meter.measure(shears)] if meter else map(TABLE[name].code.measure, scales)
        return np.concatenate(parts, dtype=float)


def _combined(snr: Sequence[Array]) -> Array:
    """One bin's coefficients, or the signed root of two bins' product, which is in their units."""
    if len(snr) == 1:
        return snr[0]
    product = snr[0] * snr[1]
    return np.copysign(np.sqrt(np.abs(product)), product)

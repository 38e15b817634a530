"""Finding clusters: accept the strongest peak, subtract its fitted shear, and search again."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from massmap.clusters.fitting import ROUGH, HaloFit
from massmap.clusters.halo import Halo, Shape
from massmap.clusters.matched_filter import MatchedFilter, Tail
from massmap.clusters.sources import Place, arcmin_between, within_arcmin
from massmap.core.binning import pixels_as_galaxies
from massmap.core.errors import MassmapError, warn
from massmap.core.maps import ShearMap
from massmap.core.masks import SURROUNDED, fill_mask
from massmap.core.messages import Message
from massmap.cosmology.haloes import Lensing, nfw, reduced
from massmap.geometry.base import Geometry
from massmap.geometry.projection import displaced, offsets, unit_vectors
from massmap.support.arrays import ARCMIN, Array
from massmap.support.machine import one_blas_thread

MOST_REALISATIONS = 100
"""The most realisations of the noise that count the false alarms."""
_FIT_SCALES, _SUBTRACTED_SCALES = 10, 80
"""A halo is fitted out to the first number of its filter's scales, and subtracted to the second."""
_FARTHEST = 0.7 / ARCMIN
"""On a coarse sphere it stops at 40°, where a flat halo no longer describes the shear."""
_FITTED_TOGETHER = 3
"""The neighbours that are fitted again with a new peak."""
_ROUNDS = 200
_LOWEST_PEAK = 2
_ALIKE_IN_HEIGHT = 0.6
_PROMINENT = 2.5
"""The depth in S/N of a pass that makes a faint peak its own cluster."""
_STARTING_KAPPA = 0.05
_FARTHEST_FROM_FIELD = 5
"""In pixels, of a known cluster."""


@dataclass
class Peak:
    """A detection, with the NFW profile that fits it: `radius` in arcmin, and `kappa_s`."""

    ra: float
    dec: float
    snr: float
    scale: float
    radius: float
    kappa_s: float

    @property
    def place(self) -> Place:
        """Its RA and Dec."""
        return self.ra, self.dec

    def lensing(self, ra: Array, dec: Array) -> Lensing:
        """The peak's κ and γ at some positions, on local east and north axes."""
        offset, rotation = offsets(ra, dec, (self.ra, self.dec))
        kappa, gamma = nfw(offset, self.radius, self.kappa_s)
        return kappa, gamma * rotation.conj()

    def distance(self, other: "Peak") -> float:
        """The distance to another peak, in arcmin."""
        return arcmin_between(self.place, other.place)


def _shape(parameters: Array) -> Shape:
    """The fit's strength is κ_s times the scale radius, which the shear measures best."""
    x, y, log_radius, strength = parameters
    return complex(x, y), log_radius, strength * math.exp(-log_radius)


class _Model:
    """The summed lensing of the accepted peaks, on the observed pixels."""

    def __init__(self, shear: ShearMap) -> None:
        self._shear, self._cells = shear, pixels_as_galaxies(shear)
        self._e = self._cells.ellipticity
        self._vectors = unit_vectors(self._cells.ra, self._cells.dec)
        self._kappa, self._gamma = np.zeros(self._e.size), np.zeros_like(self._e)
        self._turn, self._mirrored = shear.geometry.axes(np.flatnonzero(shear.mask))
        self._chi_squared = self._weighted_squares()
        self.peaks: list[Peak] = []

    def _within(self, peak: Peak, scales: float) -> Array:
        return within_arcmin(self._vectors, peak.place, min(scales * peak.scale, _FARTHEST))

    def _apply(self, peak: Peak, sign: int) -> None:
        rows = self._within(peak, _SUBTRACTED_SCALES)
        kappa, gamma = peak.lensing(self._cells.ra[rows], self._cells.dec[rows])
        self._kappa[rows] += sign * kappa
        self._gamma[rows] += sign * gamma

    def accept(self, new: Peak) -> None:
        """Fit a peak together with its nearest neighbours.

        In a crowded field, a halo that suits its own surroundings can spoil those beyond, and
        leave false peaks there. It is then fitted again, to all that it is subtracted from.
        """
        near = [peak for peak in self.peaks if peak.distance(new) < _FIT_SCALES * new.scale]
        near = sorted(near, key=new.distance)[:_FITTED_TOGETHER]
        before, group = self._chi_squared, [new, *near]
        for peak in near:
            self._apply(peak, -1)
        without, starts = (self._kappa.copy(), self._gamma.copy()), list(map(replace, group))
        self._fit(group, starts, _FIT_SCALES)
        if self._chi_squared > before:
            self._kappa, self._gamma = without
            self._fit(group, starts, _SUBTRACTED_SCALES)
        self.peaks.append(new)

    def _rest(self) -> Array:
        return self._e - reduced(self._kappa, self._gamma)

    def _weighted_squares(self) -> float:
        rest = self._rest()
        return float(np.sum(self._cells.weights * (rest.real**2 + rest.imag**2)))

    def _fit(self, group: list[Peak], starts: list[Peak], scales: float) -> None:
        """Give the peaks the profiles that fit out to so many scales, and subtract them."""
        origin, pixel = starts[0].place, self._shear.geometry.pixel_size
        rows = np.logical_or.reduce([self._within(peak, scales) for peak in starts])
        offset, rotation = offsets(self._cells.ra[rows], self._cells.dec[rows], origin)
        ra, dec = np.transpose([peak.place for peak in starts])
        centres = offsets(ra, dec, origin)[0]
        # A pixel at a centre holds no one shear.
        off_centre = [
            -np.expm1(-((np.abs(offset - centre) / pixel) ** 2) / 2) for centre in centres
        ]
        weight = self._cells.weights[rows] * np.prod(off_centre, axis=0)

        start, low, high = np.empty((3, len(group), 4))
        for i, (centre, peak) in enumerate(zip(centres, starts, strict=True)):
            x, y = centre.real, centre.imag
            room = peak.scale * min(peak.snr / 15, 1.5)  # a faint peak stays near its pixel
            start[i] = x, y, math.log(peak.radius), peak.kappa_s * peak.radius
            low[i] = x - room, y - room, math.log(pixel / 2), 0
            high[i] = x + room, y + room, math.log(30 * pixel), np.inf
        fitted, others = start, (self._kappa[rows], self._gamma[rows] * rotation)
        if weight.sum() > 0:
            haloes = [Halo(_shape, offset) for _ in group]
            fit = HaloFit(haloes, self._e[rows] * rotation, weight, others=others)
            with one_blas_thread():
                fitted = fit.best(start, (low, high), ROUGH)
        for peak, (x, y, log_radius, strength) in zip(group, fitted, strict=True):
            peak.ra, peak.dec = displaced(origin, complex(x, y))
            peak.radius, peak.kappa_s = math.exp(log_radius), strength * math.exp(-log_radius)
            self._apply(peak, 1)
        self._chi_squared = self._weighted_squares()

    def residual(self) -> Array:
        """The shear that the accepted peaks leave."""
        rest, gamma = self._rest(), np.zeros_like(self._shear.gamma)
        gamma[self._shear.mask] = self._turn * (rest.conj() if self._mirrored else rest)
        return gamma


def _prominence(peak: Peak, other: Peak, maps: Array, geometry: Geometry) -> float:
    """How far a peak's S/N stands above zero and above the pass to another, at its best scale."""
    end = offsets(np.array([other.ra]), np.array([other.dec]), peak.place)[0][0]
    way = np.array([displaced(peak.place, step * end) for step in np.linspace(0, 1, 30)])
    along = maps.reshape(len(maps), -1)[:, np.maximum(geometry.locate(*way.T)[0], 0)]
    return float(np.max(along[:, :3].max(axis=1) - np.maximum(along.min(axis=1), 0)))


def _is_part_of(peak: Peak, other: Peak, maps: Array, geometry: Geometry) -> bool:
    """Whether a peak is only what an NFW profile misses of a stronger one.

    `maps` holds the S/N before anything was subtracted.
    """
    distance = other.distance(peak)
    if distance < max(3 * geometry.pixel_size, 0.5 * other.scale):
        return True
    scales = distance / other.scale
    faint = scales < 5 and peak.snr * max(scales / 2.5, 1) < 0.3 * other.snr
    return faint and _prominence(peak, other, maps, geometry) < _PROMINENT


class Search:
    """The search for clusters in binned shear. False peaks are counted within `core`, if given.

    Attributes
    ----------
    pixel
        The side of a pixel, in arcmin.
    """

    def __init__(self, shear: ShearMap, core: Array | None = None) -> None:
        self._shear, self._geometry = shear, shear.geometry
        if getattr(shear.geometry, "centre", True) is None:
            raise MassmapError(
                Message("Clusters need the map's place on the sky. Give {--pixel} and {--centre}.")
            )
        self.pixel = shear.geometry.pixel_size
        self._filter = MatchedFilter(shear)
        self._field = fill_mask(shear.geometry, shear.mask, SURROUNDED)
        self._counted = self._field if core is None else self._field & core

    @cached_property
    def _maps(self) -> Array:
        """The S/N at each scale, with nothing subtracted."""
        return self._filter.snr(self._shear.gamma)

    def false_peaks(
        self, noise_realisations: int, seed: list[int], cl: Callable[[Array], Array] | None = None
    ) -> Array:
        """The highest peaks of shape noise alone, or with a Gaussian sky of the spectrum `cl`."""
        return self._filter.false_peaks(self._counted, noise_realisations, seed, cl)

    def _next_round(
        self, model: _Model, gamma: Array, untried: Array, level: float
    ) -> list[tuple[Peak, int]]:
        """The strongest peak, and any others that cannot be its doing, each with its pixel."""
        maps = self._filter.snr(gamma) if model.peaks else self._maps
        best = maps.max(axis=0)
        pixels = self._geometry.peaks_among(best, untried & (best > level))
        found: list[tuple[Peak, int]] = []
        for pixel in pixels[np.argsort(-best.flat[pixels], kind="stable")]:
            scale = self._filter.scales[maps.reshape(len(maps), -1)[:, pixel].argmax()]
            ra, dec = (float(angle[0]) for angle in self._geometry.sky(np.array([pixel])))
            peak = Peak(ra, dec, float(best.flat[pixel]), scale, scale, _STARTING_KAPPA)
            if found and peak.snr < _ALIKE_IN_HEIGHT * found[0][0].snr:
                break
            if all(
                other.distance(peak) > 2 * _FIT_SCALES * max(other.scale, scale)
                for other, _ in found
            ):
                found.append((peak, pixel))
                model.accept(peak)
        return found

    def peaks(self, false_heights: Array, noise_realisations: int, most_false: float) -> list[Peak]:
        """The clusters, the strongest first, down to the height of `most_false` false alarms."""
        level = max(Tail.of(false_heights, noise_realisations).level(most_false), _LOWEST_PEAK)
        if not (self._maps > level).any():
            return []
        model = _Model(self._shear)
        gamma, untried = self._shear.gamma, np.ones_like(self._field)
        found: list[tuple[Peak, int]] = []
        for _ in range(_ROUNDS):
            new = self._next_round(model, gamma, untried, level)
            if not new:
                break
            found += new
            untried.flat[[pixel for _, pixel in new]] = False
            gamma = model.residual()
        else:
            message = f"The search for clusters stopped after {_ROUNDS} rounds."
            warn(Message("{message} Lower {--expected-false}.", message=message), about="search")

        peaks = []
        for peak, pixel in found:
            stronger = (other for other, _ in found if other.snr > peak.snr)
            # Mass outside the field or in a hole is subtracted, but not listed.
            if self._field.flat[pixel] and not any(
                _is_part_of(peak, other, self._maps, self._geometry) for other in stronger
            ):
                peaks.append(peak)
        return sorted(peaks, key=lambda peak: -peak.snr)

    @cached_property
    def _field_pixels(self) -> tuple[Array, Any]:
        pixels = np.flatnonzero(self._field if self._field.any() else self._shear.mask)
        vectors = unit_vectors(*self._geometry.sky(pixels))
        return pixels, KDTree(vectors, balanced_tree=False, compact_nodes=False)

    def _nearest_pixel(self, place: Place) -> tuple[int, float]:
        """The pixel of the field that is nearest to a place, and its distance in pixels."""
        pixels, tree = self._field_pixels
        chord, nearest = tree.query(unit_vectors(*place))
        return pixels[nearest], chord / ARCMIN / self.pixel

    def snr_at(self, place: Place) -> tuple[float, float]:
        """The filter's S/N at a place, at its best scale, and that scale in arcmin."""
        values = self._maps.reshape(len(self._maps), -1)[:, self._nearest_pixel(place)[0]]
        return float(values.max()), self._filter.scales[values.argmax()]

    def fitted_at(self, place: Place) -> Peak | None:
        """A profile about a given place; None if no galaxies surround it."""
        if self._nearest_pixel(place)[1] > _FARTHEST_FROM_FIELD:
            return None
        snr, scale = self.snr_at(place)
        # It starts so faint that the fit cannot move it.
        peak = Peak(place[0] % 360, place[1], 1e-6, scale, scale, _STARTING_KAPPA)
        _Model(self._shear).accept(peak)
        return replace(peak, ra=place[0] % 360, dec=place[1], snr=snr)

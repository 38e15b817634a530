"""Finding clusters: accept the strongest peak, subtract its fitted shear, and search again."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from massmap.binning import pixels_as_galaxies
from massmap.clusters.fitting import Lensing, fit_haloes, nfw, reduced
from massmap.clusters.matched_filter import MatchedFilter, Tail
from massmap.errors import MassmapError, warn
from massmap.geometry.base import Geometry
from massmap.geometry.projection import displaced, offsets, unit_vectors
from massmap.maps import ShearMap
from massmap.masks import SURROUNDED, fill_mask
from massmap.support.arrays import ARCMIN, Array

COPIES = 100
MOST_FALSE = 10
"""The highest `expected_false` that can be asked for."""
_FIT_REACH, _ROUNDS = 10, 200
"""A halo is fitted out to this many of its filter's scales."""
_PROMINENT = 2.5


@dataclass
class Peak:
    """A detection, with the NFW profile that fits it: `radius` in arcmin, and `kappa_s`."""

    ra: float
    dec: float
    snr: float
    scale: float
    radius: float
    kappa_s: float

    def lensing(self, ra: Array, dec: Array) -> Lensing:
        """On local east and north axes."""
        offset, turn = offsets(ra, dec, (self.ra, self.dec))
        kappa, gamma = nfw(offset, self.radius, self.kappa_s)
        return kappa, gamma / turn

    def distance(self, other: "Peak") -> float:
        return float(
            np.abs(offsets(np.array([other.ra]), np.array([other.dec]), (self.ra, self.dec))[0][0])
        )


class _Model:
    """The summed lensing of the accepted peaks, on the observed pixels."""

    def __init__(self, shear: ShearMap) -> None:
        self._shear, self._cells = shear, pixels_as_galaxies(shear)
        self._e, self._vectors = (
            self._cells.ellipticity,
            unit_vectors(self._cells.ra, self._cells.dec),
        )
        self._kappa, self._gamma = np.zeros(self._e.size), np.zeros_like(self._e)
        self._turn, self._mirrored = shear.geometry.axes(np.flatnonzero(shear.mask))
        self.peaks: list[Peak] = []

    def _within(self, peak: Peak, scales: float) -> Array:
        cosine = np.einsum("ij,j->i", self._vectors, unit_vectors(peak.ra, peak.dec))
        return cosine > math.cos(min(scales * peak.scale * ARCMIN, 0.7))

    def _apply(self, peak: Peak, sign: int) -> None:
        rows = self._within(peak, 8 * _FIT_REACH)
        kappa, gamma = peak.lensing(self._cells.ra[rows], self._cells.dec[rows])
        self._kappa[rows] += sign * kappa
        self._gamma[rows] += sign * gamma

    def accept(self, new: Peak) -> None:
        """Fit a peak together with its nearest neighbours."""
        near = sorted(
            (p for p in self.peaks if p.distance(new) < _FIT_REACH * new.scale), key=new.distance
        )[:3]
        for peak in near:
            self._apply(peak, -1)
        group, pixel = [new, *near], self._shear.geometry.pixel_size
        rows = np.logical_or.reduce([self._within(peak, _FIT_REACH) for peak in group])
        offset, turn = offsets(
            self._cells.ra[rows], self._cells.dec[rows], origin := (new.ra, new.dec)
        )
        centres = offsets(
            np.array([p.ra for p in group]), np.array([p.dec for p in group]), origin
        )[0]
        # A pixel at the centre holds no one shear.
        weight = self._cells.weights[rows] * np.prod(
            [-np.expm1(-((np.abs(offset - c) / pixel) ** 2) / 2) for c in centres], axis=0
        )

        def halo(p: Array, others: Lensing | None = None) -> Lensing:
            kappa, gamma = nfw(offset - complex(p[0], p[1]), math.exp(p[2]), p[3] * math.exp(-p[2]))
            return (kappa + others[0], gamma + others[1]) if others else (kappa, gamma)

        start = np.array(
            [
                [c.real, c.imag, math.log(p.radius), p.kappa_s * p.radius]
                for c, p in zip(centres, group, strict=True)
            ]
        )
        room = np.array([[p.scale * min(p.snr / 15, 1.5)] * 2 for p in group])
        low, high = (
            np.c_[start[:, :2] + s * room, [ends] * len(group)]
            for s, ends in ((-1, (math.log(pixel / 2), 0)), (1, (math.log(30 * pixel), np.inf)))
        )
        haloes: list[Any] = [
            partial(halo, others=(self._kappa[rows], self._gamma[rows] * turn)),
            *[halo] * len(near),
        ]
        fitted = (
            fit_haloes(haloes, start, (low, high), self._e[rows] * turn, weight)[0]
            if weight.sum() > 0
            else start
        )
        for peak, (x, y, size, strength) in zip(group, fitted, strict=True):
            peak.ra, peak.dec = displaced(origin, complex(x, y))
            peak.radius, peak.kappa_s = math.exp(size), strength * math.exp(-size)
            self._apply(peak, 1)
        self.peaks.append(new)

    def residual(self) -> Array:
        rest, gamma = self._e - reduced(self._kappa, self._gamma), np.zeros_like(self._shear.gamma)
        gamma[self._shear.mask] = self._turn * (rest.conj() if self._mirrored else rest)
        return gamma


def _prominence(peak: Peak, other: Peak, maps: Array, geometry: Geometry) -> float:
    """How far a peak's S/N stands above zero and above the pass to another, at its best scale."""
    end = offsets(np.array([other.ra]), np.array([other.dec]), origin := (peak.ra, peak.dec))[0][0]
    way = np.array([displaced(origin, step * end) for step in np.linspace(0, 1, 30)])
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


def search(
    shear: ShearMap,
    most_false: float,
    seed: list[int],
    copies: int = COPIES,
    core: Array | None = None,
) -> tuple[list[Peak], Array]:
    """The clusters, strongest first, and the highest noise peaks of `copies` rotated copies.

    Noise peaks are counted within `core`, a tile's own share of the sky.
    """
    geometry = shear.geometry
    if getattr(geometry, "centre", True) is None:
        raise MassmapError("Clusters need the map's place on the sky. Give --pixel and --centre.")
    matched, model, field = (
        MatchedFilter(shear),
        _Model(shear),
        fill_mask(geometry, shear.mask, SURROUNDED),
    )
    heights = matched.noise_peaks(field if core is None else field & core, copies, seed)
    level, gamma = max(Tail.of(heights, copies).level(most_false), 2), shear.gamma
    listed, free = list[tuple[Peak, int]](), np.ones_like(field)
    for _ in range(_ROUNDS):
        best = (maps := matched.snr(gamma)).max(axis=0)
        index = geometry.peaks_among(best, free & (best > level))
        if not index.size:
            break
        accepted: list[Peak] = []
        for i in index[np.argsort(-best.flat[index], kind="stable")]:
            scale = matched.scales[maps.reshape(len(maps), -1)[:, i].argmax()]
            ra, dec = (float(angle[0]) for angle in geometry.sky(np.array([i])))
            peak = Peak(ra, dec, float(best.flat[i]), scale, scale, 0.05)
            # Peaks that are far apart and alike in height cannot be each other's doing.
            if accepted and peak.snr < 0.6 * accepted[0].snr:
                break
            if all(p.distance(peak) > 2 * _FIT_REACH * max(p.scale, scale) for p in accepted):
                accepted.append(peak)
                model.accept(peak)
                free.flat[i] = False
                listed.append((peak, i))
        gamma = model.residual()
    else:
        warn(f"The search for clusters stopped after {_ROUNDS} rounds. Lower --expected-false.")
    # Mass outside the field or in a hole is subtracted, but not listed.
    peaks, maps = list[Peak](), matched.snr(shear.gamma)
    for peak, i in listed:
        if field.flat[i] and not any(
            _is_part_of(peak, p, maps, geometry) for p, _ in listed if p.snr > peak.snr
        ):
            peaks.append(peak)
    return sorted(peaks, key=lambda peak: -peak.snr), heights


def measured_at(shear: ShearMap, ra: float, dec: float) -> Peak:
    """A known cluster: the filter at its best scale there, and a profile about that point."""
    geometry = shear.geometry
    field = fill_mask(geometry, shear.mask, SURROUNDED)
    index = np.flatnonzero(field)
    distance = np.abs(offsets(*geometry.sky(index), (ra, dec))[0])
    if not index.size or distance.min() > 5 * geometry.pixel_size:
        raise MassmapError(
            f"No galaxies surround RA {ra:g}°, Dec {dec:g}°. Check --at, in degrees."
        )
    matched = MatchedFilter(shear)
    values = matched.snr(shear.gamma).reshape(len(matched.scales), -1)[:, index[distance.argmin()]]
    scale = matched.scales[values.argmax()]
    peak = Peak(ra % 360, dec, 1e-6, scale, scale, 0.05)  # so faint that the fit cannot move it
    _Model(shear).accept(peak)
    peak.ra, peak.dec, peak.snr = ra % 360, dec, float(values.max())
    return peak

"""The significance of a cluster at each position and scale, and how often noise reaches it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np
from scipy.optimize import brentq
from scipy.special import j0, j1

from massmap.core.maps import ShearMap
from massmap.support.arrays import Array, ratio
from massmap.support.progress import track

_SMALLEST, _OCTAVES, _WIDEST = 1.25, 4, 5.0
"""The first scale in pixels; how many there are; and in arcmin, where all but two stop."""
_FILTER_RADIUS = 12
"""The filter ends at this many scale radii."""
_TAIL_PEAKS, _FITTED_PER_REALISATION = 300, 3
_LOWEST_COUNTED = 1.5
"""The lowest signal-to-noise of a false peak that is counted. Lower peaks tell nothing of the
tail."""


@cache
def _transforms() -> tuple[Array, Array, Array]:
    """Wavenumbers in units of the filter's scale, and the Hankel transforms of Q and of Q²."""
    u, k = np.linspace(0, _FILTER_RADIUS, 300), np.linspace(0, 20, 2001)
    q = u * np.tanh(u) / (1 + u * u) * np.cos(np.pi * u / 2 / _FILTER_RADIUS) ** 2
    x = np.maximum(k[:, None] * u, 1e-9)
    return k, np.sum((2 * j1(x) / x - j0(x)) * q * u, axis=1), np.sum(j0(x) * q * q * u, axis=1)


class MatchedFilter:
    """S/N = Σ w Q e_t / √(Σ w² Q² |e|²/2), for Q = u·tanh u/(1 + u²) and u = θ/θ_s.

    The noise is that of the data as given, so it does not fall when a cluster is subtracted.
    """

    def __init__(self, shear: ShearMap) -> None:
        pixel, side = shear.geometry.pixel_size, min(shear.mask.shape)
        self.scales = [_SMALLEST * pixel * 2**j for j in range(_OCTAVES)]
        self.scales[2:] = [s for s in self.scales[2:] if s <= min(_WIDEST, side * pixel / 8)]
        radius = _FILTER_RADIUS * self.scales[-1] / pixel
        padded = shear.geometry.padded(min(radius / 2 / side, 0.5))
        self.geometry = geometry = padded.covering(shear.mask)
        self._weight = shear.variance.min() / shear.variance
        self._data = self._weight * shear.gamma
        power = np.abs(self._data) ** 2 / 2
        power_modes = geometry.to_modes(geometry.embed(power))
        grid, *transforms = _transforms()
        self._gains, self._inverse_noise = [], []
        for scale in self.scales:
            k = geometry.rings * geometry.radians_per_ring * scale / pixel
            gain, spread = (
                np.interp(k, grid, t, right=0).astype(geometry.real) for t in transforms
            )
            # Parseval's theorem gives Σ Q² for the filter as these pixels and modes hold it.
            spread *= geometry.variance(gain**2 * geometry.response) / spread.max()
            variance = geometry.crop(geometry.e_map(power_modes * spread))
            self._gains.append(gain)
            noise = np.sqrt(np.maximum(variance, 0.03 * np.median(variance[shear.mask])))
            self._inverse_noise.append(ratio(1, noise))

    def _modes(self, weighted: Array) -> Array:
        geometry = self.geometry
        return geometry.shear_adjoint(geometry.embed(weighted.astype(geometry.complex, copy=False)))

    def snr(self, gamma: Array) -> Array:
        """A map for each scale."""
        geometry, modes = self.geometry, self._modes(self._weight * gamma)
        fields = (geometry.crop(geometry.e_map(modes * gain)) for gain in self._gains)
        return np.array(list(map(np.multiply, fields, self._inverse_noise)))

    def _best_of_both(self, weighted: Array) -> Array:
        """The highest S/N over the scales, for the E part and for the B part."""
        geometry, modes = self.geometry, self._modes(weighted)
        best = np.full((2, *geometry.map_shape), -np.inf, geometry.real)
        for gain, inverse_noise in zip(self._gains, self._inverse_noise, strict=True):
            for highest, field in zip(best, geometry.both_fields(modes * gain), strict=True):
                np.maximum(highest, geometry.crop(field) * inverse_noise, out=highest)
        return best

    def false_peaks(
        self,
        region: Array,
        noise_realisations: int,
        seed: list[int],
        cl: Callable[[Array], Array] | None,
    ) -> Array:
        """The highest peaks in `region` of realisations with every pixel's shear rotated at random.

        Given a spectrum `cl`, each copy also has a Gaussian sky.
        """
        geometry, rng, heights = self.geometry, np.random.default_rng([*seed, 6]), np.empty(0)
        if cl:
            # A pixel averages the sky, as a Gaussian with a variance of 1/12 pixels² would.
            window = geometry.gaussian(12**-0.5)
            power = cl(geometry.rings * geometry.multipole_per_ring) / geometry.pixel_area
            amplitude = (window * np.sqrt(power)).astype(geometry.real)
        # E and B are two realisations.
        for _ in track(range(noise_realisations // 2), "false alarms"):
            angle = 2 * np.pi * rng.random(region.shape, np.float32)
            weighted = self._data * (np.cos(angle) + 1j * np.sin(angle))
            if cl:
                white = geometry.to_modes(*rng.standard_normal((2, *geometry.grid), geometry.real))
                weighted += self._weight * geometry.crop(geometry.shear(white * amplitude))
            for best in self._best_of_both(weighted):
                # A peak below all that are kept would be dropped.
                least = heights[0] if heights.size > _TAIL_PEAKS else _LOWEST_COUNTED
                peaks = best.flat[geometry.peaks_among(best, region & (best > least))]
                heights = np.sort(np.r_[heights, peaks])[-_TAIL_PEAKS - 1 :]
        return heights


@dataclass(frozen=True)
class Tail:
    """The peaks above ν in one copy: N(ν) = N₀·(ν/ν₀)·exp(-s(ν² - ν₀²)/2), as for Gaussian noise.

    ν₀ is the lowest of the highest peaks of all the realisations, and s is fitted to them.
    """

    start: float
    count: float
    steepness: float

    @classmethod
    def of(cls, heights: Array, noise_realisations: int) -> Self:
        """Fit it to the highest peaks of this many realisations."""
        top = np.sort(heights)[
            -min(_TAIL_PEAKS, max(_FITTED_PER_REALISATION * noise_realisations, 150)) - 1 :
        ]
        if top.size < 5:
            return cls(_LOWEST_COUNTED, 5 / noise_realisations, 1)
        start, top = float(top[0]), top[1:]
        excess = np.sum(top**2 - start**2) / 2
        steepness = brentq(
            lambda s: np.sum(top / (s * top - 1 / top)) - excess, 1.0001 / top[0] ** 2, 1e6
        )
        return cls(start, top.size / noise_realisations, steepness)

    def expected(self, snr: Array | float) -> Array:
        """The peaks above a height, in one copy."""
        nu = np.maximum(snr, 1 / math.sqrt(self.steepness))
        return self.count * nu / self.start * np.exp(-self.steepness * (nu**2 - self.start**2) / 2)

    def level(self, expected: float) -> float:
        """The S/N that noise passes this often."""
        return (
            brentq(lambda nu: self.expected(nu) - expected, 0, 60)
            if self.expected(0) > expected
            else 1.0
        )

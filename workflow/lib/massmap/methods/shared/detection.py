"""Ω: the starlet coefficients that noise cannot explain."""

import math
from collections.abc import Callable

import numpy as np

from massmap.geometry.base import B, E
from massmap.methods.kaiser_squires import inverted
from massmap.methods.shared.data import Data
from massmap.support.arrays import Array
from massmap.support.progress import track

BACKGROUND_SIGMA = 15
NOISE_REALISATIONS = 100


def _purer(significance: Array, threshold: float, false_share: float, scale: int) -> float:
    """The lowest level from `threshold` up at which chance explains only this share of what passes.

    The scatter of chance is read off the negative values, so it counts the Gaussian field too.
    """
    from scipy.special import erfc

    scatter = np.sqrt(np.mean(np.minimum(significance, 0) ** 2) * 2)
    high = np.sort(significance[significance > threshold])[::-1]
    chance = significance.size * erfc(high / max(scatter, 1e-30) / math.sqrt(2)) / 2
    # A few pixels may all be one chance blob, so they must be purer.
    count = np.arange(1, high.size + 1)
    pure = np.flatnonzero(chance <= false_share * count**2 / (count + 30 * 2**scale))
    return float(np.r_[high, threshold][pure[-1] + 1]) if pure.size else np.inf


def _support(
    data: Data,
    field: Array,
    noise: Array | list[Array],
    threshold: float,
    part: int,
    false_share: float,
) -> Array:
    """Positive details above the threshold for the E part; either sign for B."""
    starlet = data.geometry.starlet
    support = np.zeros((starlet.scales, *field.shape), bool)
    for j, detail in enumerate(starlet.decompose(field)[:-1]):
        factor = threshold + (starlet.finest_penalty if j == 0 else 0)
        if np.isfinite(factor) and false_share < 1:
            factor = _purer((detail / noise[j])[data.weight > 0], factor, false_share, j)
        if np.isfinite(factor):
            support[j] = (detail if part == E else np.abs(detail)) > factor * noise[j]
    return support


def _whitened_noise(data: Data) -> list[Array]:
    """Each scale's noise in the whitened map; it varies across the map only if it is correlated."""
    geometry, spectrum = data.geometry, data.shear.noise_spectrum
    white = geometry.starlet.norms**2 * data.eta
    if spectrum is None:
        return list(np.sqrt(white).astype(geometry.real))
    impulse = np.zeros(geometry.grid, geometry.real)
    impulse[tuple(n // 2 for n in geometry.grid)] = 1
    coloured = geometry.e_map(geometry.to_modes(impulse) * np.sqrt(spectrum.on(geometry)))
    return [
        np.sqrt(white[j] + np.sum(detail**2) * geometry.smooth(data.whitening, 2**j) ** 2)
        for j, detail in enumerate(geometry.starlet.decompose(coloured)[:-1])
    ]


def by_whitening(
    data: Data, threshold: float, seed: int, false_share: float = 1
) -> Callable[[int], Array]:
    """Detect in a smooth background plus the whitened residual, whose noise is even."""
    geometry, noise = data.geometry, _whitened_noise(data)
    background = geometry.smooth(geometry.e_map(inverted(data.shear)), BACKGROUND_SIGMA)
    residual = data.whitened_residual(geometry.to_modes(background))
    residual = residual.copy()

    def support(part: int) -> Array:
        field = geometry.to_field(residual, part)
        return _support(
            data, field + background if part == E else field, noise, threshold, part, false_share
        )

    return support


def by_realisations(
    data: Data, threshold: float, seed: int, false_share: float = 1
) -> Callable[[int], Array]:
    """Detect in the Kaiser–Squires map, with each coefficient's noise found by simulation."""
    geometry, shear, rng = data.geometry, data.shear, np.random.default_rng([seed, 1])
    total = np.zeros((geometry.starlet.scales, *geometry.grid))
    # The E and B maps of noise are two independent draws.
    for _ in track(range(NOISE_REALISATIONS // 2), "noise levels"):
        modes = inverted(shear.with_gamma(shear.noise(rng)))
        for part in (E, B):
            total += geometry.starlet.decompose(geometry.to_field(modes, part))[:-1] ** 2
    noise = np.sqrt(total / NOISE_REALISATIONS)
    # Far from the data, noise and signal are both only the faint ringing of the inversion.
    noise[:, data.weight == 0] = np.inf
    direct = inverted(shear)
    return lambda part: _support(
        data, geometry.to_field(direct, part), noise, threshold, part, false_share
    )


ROUTES = {"whitened": by_whitening, "realisations": by_realisations}

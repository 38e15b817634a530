"""Ω: the starlet coefficients that noise cannot explain."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from massmap.geometry.base import B, E
from massmap.geometry.sphere import Sphere
from massmap.geometry.sphere_starlet import SphereStarlet
from massmap.methods.kaiser_squires import inverted
from massmap.methods.shared.data import Data
from massmap.support.arrays import Array, ratio
from massmap.support.progress import track

BACKGROUND_SIGMA = 15
"""The σ in pixels of the smoothed background that the paper's detection starts from."""
_BACKGROUND_REACH = 6 / BACKGROUND_SIGMA
"""The background's highest wavenumber, in radians a pixel. Beyond it, that smoothing leaves less
than rounding does."""
NOISE_REALISATIONS = 100
SPIKE_SCALES = 2
"""The finest scales. A chance detection on one of them makes a spike as high as a cluster."""
PARENT_LEVELS = (4.0, 2.0)
"""What such a detection needs on the next two scales, in units of their noise. A halo has wings
that show there, and a spike of noise has none."""
_POPULATION = 10
"""The number of detections without wings from which they begin to vouch for each other."""
_BLOB_PIXELS = 30
"""About the most pixels that one chance peak lifts over the threshold, on the finest scale."""


def _purer(significance: Array, threshold: float, allowed: Callable[[Array], Array]) -> float:
    """The lowest level from `threshold` up at which chance explains few enough of what passes.

    `allowed` takes the number that pass to the most that chance may explain. The scatter of chance
    is read off the negative values, so it counts the Gaussian field too.
    """
    from scipy.special import erfc

    scatter = np.sqrt(np.mean(np.minimum(significance, 0) ** 2) * 2)
    high = np.sort(significance[significance > threshold])[::-1]
    chance = significance.size * erfc(high / max(scatter, 1e-30) / math.sqrt(2)) / 2
    pure = np.flatnonzero(chance <= allowed(np.arange(1, high.size + 1)))
    return float(np.r_[high, threshold][pure[-1] + 1]) if pure.size else np.inf


def _false_allowed(share: float, scale: int, count: Array) -> Array:
    """This share of many detections. A few may all be one chance blob, so they must be purer."""
    return share * count**2 / (count + _BLOB_PIXELS * 2**scale)


def _lone_false_allowed(count: Array) -> Array:
    """Half of many detections without wings. One alone must be a 1-in-3,000 event for its map."""
    return count / 2 * (count / (count + _POPULATION)) ** 3


def _without_lone_spikes(significance: list[Array], seen: Array, j: int, level: float) -> Array:
    """The detections on scale j that coarser scales bear out, or that are too many for chance."""
    has_wings = np.ones_like(seen)
    for parent, least in zip(significance[j + 1 :], PARENT_LEVELS, strict=False):
        has_wings &= parent > least
    others = np.where(has_wings, np.minimum(significance[j], level), significance[j])[seen]
    lone_level = _purer(others, level, _lone_false_allowed)
    return significance[j] > np.where(has_wings, level, lone_level)


def _support(
    data: Data,
    details: Array,
    noise: Array | list[Array],
    threshold: float,
    part: int,
    false_share: float,
    lone_spikes: bool,
) -> Array:
    """Positive details above the threshold for the E part; either sign for B."""
    starlet, seen = data.geometry.starlet, data.weight > 0
    support = np.zeros(details.shape, bool)
    for j, detail in enumerate(details):
        level = threshold + (starlet.finest_penalty if j == 0 else 0)
        if np.isfinite(level) and false_share < 1:
            allowed = partial(_false_allowed, false_share, j)
            level = _purer((detail / noise[j])[seen], level, allowed)
        if not np.isfinite(level):
            continue
        support[j] = (detail if part == E else np.abs(detail)) > level * noise[j]
        if not lone_spikes and j < SPIKE_SCALES and support[j].any():
            significance = [each / sigma for each, sigma in zip(details, noise, strict=True)]
            support[j] = _without_lone_spikes(significance, seen, j, level)
            if part == B:
                support[j] |= _without_lone_spikes([-s for s in significance], seen, j, level)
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


def _on_the_sphere(
    data: Data,
    sphere: Sphere,
    noise: list[Array],
    threshold: float,
    false_share: float,
    lone_spikes: bool,
) -> Callable[[int], Array]:
    """The same detection, which stays in harmonic space until it has each scale."""
    starlet = sphere.starlet
    assert isinstance(starlet, SphereStarlet)
    gain = ratio(sphere.gaussian(BACKGROUND_SIGMA), sphere.response)
    reach = min(math.ceil(_BACKGROUND_REACH / sphere.radians_per_ring), sphere.lmax)
    background = sphere.shear_adjoint(data.gamma, sphere.new_modes(), reach) * gain
    background[B] = 0
    misfit = data.gamma - sphere.shear(background, lmax=reach)
    modes = background + sphere.shear_adjoint(data.whitening * misfit)

    def support(part: int) -> Array:
        # Nothing is detected on the finest scale, so it is not made.
        details = np.zeros((starlet.scales, *sphere.grid), sphere.real)
        details[1:] = starlet.details_on(None, range(1, starlet.scales), alm=modes[part])
        return _support(data, details, noise, threshold, part, false_share, lone_spikes)

    return support


def by_whitening(
    data: Data, threshold: float, seed: int, false_share: float = 1, lone_spikes: bool = True
) -> Callable[[int], Array]:
    """Detect in a smooth background plus the whitened residual, whose noise is even."""
    geometry, noise = data.geometry, _whitened_noise(data)
    if isinstance(geometry, Sphere):
        return _on_the_sphere(data, geometry, noise, threshold, false_share, lone_spikes)
    background = geometry.smooth(geometry.e_map(inverted(data.shear)), BACKGROUND_SIGMA)
    residual = data.whitened_residual(geometry.to_modes(background))
    residual = residual.copy()

    def support(part: int) -> Array:
        field = geometry.to_field(residual, part)
        if part == E:
            field = field + background
        details = geometry.starlet.decompose(field)[:-1]
        return _support(data, details, noise, threshold, part, false_share, lone_spikes)

    return support


def by_realisations(
    data: Data, threshold: float, seed: int, false_share: float = 1, lone_spikes: bool = True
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
        data,
        geometry.starlet.decompose(geometry.to_field(direct, part))[:-1],
        noise,
        threshold,
        part,
        false_share,
        lone_spikes,
    )


ROUTES = {"whitened": by_whitening, "realisations": by_realisations}

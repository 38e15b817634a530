"""How much of a pattern in the shapes the sky itself can make, by a lens or by chance.

A pattern is measured as S = Σ Re(conj(T)·γ), with T a *template* on the shear's pixels.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from massmap.core.maps import ShearMap
from massmap.core.spectrum import variance_over_skies
from massmap.cosmology.distances import typical_cl
from massmap.geometry.base import Geometry
from massmap.geometry.plane import Plane, fast_size
from massmap.support.arrays import Array, ratio

_CELLS = 24
"""A flat map is summed in about this many cells a side. The patterns are of large scales."""
_PADDING_FACTOR = 5
"""The side of the sky that is allowed for, over the field's."""
_HIGHEST_MULTIPOLE = 512
_BANDS = 12
GROWTH = 1.6
"""The power of lensing rises as the sources' redshift to about this exponent."""
NON_GAUSSIAN_SCATTER = 0.25
"""The scatter of the power that clusters and longer waves add on one deg². It falls as √area."""
_WIDEST_WITH_LENSES = 180
"""The widest field whose lenses are allowed for, in arcmin. Over a wider field, one cluster adds
little to the cosmic variance."""
_MOST_LENSES, _LENS_SNR = 4, 4
_LENS_PROFILE_SIGMA = 0.5
"""The σ of a lens's part in a pattern, as a share of it, since its profile is not known."""


def _in_cells(values: Array, step: int) -> Array:
    for axis in (0, 1):
        values = np.add.reduceat(values, np.arange(0, values.shape[axis], step), axis)
    return values


def _cosmic_variance(template: Array, geometry: Geometry, redshift: float) -> float:
    """The variance of S over skies with ΛCDM's power."""
    # A nearer sample keeps the power of z = 1, so that a wrong n(z) raises no alarm here.
    cl = partial(typical_cl, amplitude=max(redshift, 1) ** GROWTH)
    return variance_over_skies(template, geometry, cl, min(geometry.last_ring, _HIGHEST_MULTIPOLE))


def _unevenness(template: Array, shear: ShearMap) -> float:
    """On the sphere, the variance of S that its spread between bands of declination implies.

    A lens adds to S in a few bands, and a bias in all of them.
    """
    seen = shear.mask & (template != 0)
    template, variance = template[seen], shear.variance[seen].astype(float)
    noise = np.abs(template) ** 2 * variance
    band = np.minimum(_BANDS * np.cumsum(noise) / noise.sum(), _BANDS - 1).astype(int)
    parts = np.bincount(band, (template.conj() * shear.gamma[seen]).real, _BANDS)
    # A bias would give each band a part in proportion to its noise.
    spread = parts - parts.sum() * np.bincount(band, noise, _BANDS) / noise.sum()
    return max(float(np.sum(spread**2) - noise.sum()), 0)


def _as_real(maps: Array) -> Array:
    return np.concatenate([maps.real, maps.imag], axis=-1)


def _lenses(gamma: Array, weight: Array, patterns: Array) -> Array:
    """The shear of the strongest lenses in and beside a field, in cells.

    They are isothermal, and fitted together with the `patterns`, which they must stand clear of.
    """
    seen = weight > 0
    row, column = np.nonzero(seen)
    y, x = (np.linspace(-0.3 * side, 1.3 * side, 33) - 0.5 for side in gamma.shape)
    offset = (column + 1j * row) - (x + 1j * y[:, None]).reshape(-1, 1)
    profiles = -(offset**2) / (np.abs(offset) ** 2 + 1) ** 1.5  # with a core of one cell
    root = np.sqrt(weight[seen])
    data, candidates = _as_real(root * gamma[seen]), _as_real(root * profiles)
    basis = _as_real(root * patterns[:, seen])
    chosen: list[int] = []
    for _ in range(_MOST_LENSES):
        fitted = np.linalg.qr(np.vstack([basis, candidates[chosen]]).T)[0]
        rest = candidates - candidates @ fitted @ fitted.T
        snr = rest @ data / np.maximum(np.linalg.norm(rest, axis=1), 1e-6 * root.max())
        if snr.max() < _LENS_SNR:
            break
        chosen.append(int(snr.argmax()))
    shear = np.zeros(gamma.shape, complex)
    if chosen:
        amplitudes = np.linalg.lstsq(np.vstack([basis, candidates[chosen]]).T, data)[0]
        shear[seen] = amplitudes[len(basis) :] @ profiles[chosen]
    return shear


def can_model(geometry: Geometry) -> bool:
    """Whether the pixels' size on the sky is known."""
    return getattr(geometry, "pixel_arcmin", 1) is not None


def lensing_in(
    shear: ShearMap, templates: Sequence[Array], redshift: float
) -> list[tuple[float, float]]:
    """For each template, the part of S that the field's lenses make, and S's cosmic variance."""
    geometry = shear.geometry
    if not isinstance(geometry, Plane):
        sphere = geometry.covering(shear.mask)
        return [
            (0, _cosmic_variance(template, sphere, redshift) + _unevenness(template, shear))
            for template in templates
        ]

    step = math.ceil(max(geometry.shape) / _CELLS)
    pixel_weight = 1 / shear.variance.astype(float)
    weight = _in_cells(pixel_weight, step)
    cells = np.array([_in_cells(template.astype(complex), step) for template in templates])
    lenses = np.zeros(weight.shape, complex)
    if max(geometry.shape) * geometry.pixel_size <= _WIDEST_WITH_LENSES:
        gamma = ratio(_in_cells(pixel_weight * shear.gamma, step), weight)
        uniform = [np.ones(weight.shape), np.full(weight.shape, 1j)]
        lenses = _lenses(gamma, weight, _independent([*uniform, *ratio(cells, weight)], weight))

    side = fast_size(_PADDING_FACTOR * max(weight.shape))
    sky = Plane((side, side), step * geometry.pixel_size)
    found = []
    for template in cells:
        padded = np.pad(template, [(0, side - n) for n in template.shape])
        by_lenses = float(np.sum((template.conj() * lenses).real))
        variance = _cosmic_variance(padded, sky, redshift) + (_LENS_PROFILE_SIGMA * by_lenses) ** 2
        found.append((by_lenses, variance))
    return found


def _independent(patterns: list[Array], weight: Array) -> Array:
    """The patterns, less any that is a sum of those before it."""
    kept: list[Array] = []
    for pattern in patterns:
        rows = _as_real(np.array([each[weight > 0] for each in (*kept, pattern)]))
        rows = ratio(rows, np.linalg.norm(rows, axis=1, keepdims=True))
        if np.linalg.matrix_rank(rows, 1e-4) > len(kept):
            kept.append(pattern)
    return np.array(kept)

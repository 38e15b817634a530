"""The Gaussian covariance of the band sums, for a spectrum that is smooth across the mask's kernel.

Two bins a and c then share a *local power* W_a·W_c·S + δ_ac·noise at each place (García-García et
al. 2019). Two modes are correlated by its transform at their separation L.
"""

from functools import cache
from itertools import pairwise

import numpy as np

from massmap.cosmology.distances import typical_cl
from massmap.measure.power.bands import Bands
from massmap.measure.power.bases import Pairs
from massmap.support.arrays import Array, ratio

_POINTS = 2000
"""The number of points on a spiral over each band. They give an overlap to under 1%."""
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))
_STEP = 1.15
"""The ratio between neighbouring separations."""
_LEAST_EIGENVALUE = 0.02
"""The least eigenvalue that the sums' correlation matrix is given. The overlaps are good to about
1%, so less is not measured."""
_LEAST_NOISE = 1e-4
"""The noise is at least this share of a sum's variance. That keeps a floor under a map that has no
noise."""


def _separations(bands: Bands) -> Array:
    count = np.ceil(np.log(2 * bands.edges[-1]) / np.log(_STEP))
    return np.append(0, _STEP ** np.arange(count + 1))


def _spiral(low: float, high: float) -> tuple[Array, Array]:
    """Points ℓ_x + iℓ_y that fill a band, and the area of each."""
    radius = low + (high - low) * (np.arange(_POINTS) + 0.5) / _POINTS
    area = 2 * np.pi * radius * (high - low) / _POINTS
    return radius * np.exp(1j * _GOLDEN_ANGLE * np.arange(_POINTS)), area


@cache
def _pairs_of_modes(bands: Bands) -> Array:
    """The weighted pairs of modes at each separation: [L, part, band, band].

    Part 0 counts them by cos²2φ and part 1 by sin²2φ, with φ the angle between the two.
    """
    separations, count = _separations(bands), len(bands)
    result = np.zeros((separations.size, 2, count, count + 1))
    row = (count + 1) * np.arange(separations.size)[:, None]
    for band in range(count):
        mode, area = _spiral(*bands.edges[band : band + 2])
        other = mode + separations[:, None]
        weight = area * bands.weight(np.abs(mode) - 0.5) * bands.weight(np.abs(other) - 0.5)
        turned = np.sin(2 * np.angle(other * mode.conj())) ** 2
        cells = (row + bands.index(np.abs(other))).ravel()
        for part, share in enumerate((1 - turned, turned)):
            sums = np.bincount(cells, (weight * share).ravel(), row.size * (count + 1))
            result[:, part, band] = sums.reshape(-1, count + 1)
    result = result[..., :-1]
    return (result + result.swapaxes(-1, -2)) / 2


def overlaps(modes: Array, ell: Array, bands: Bands, in_bands: Array, area: float) -> Array:
    """How maps with these `modes` correlate two bands: [map, map, part, band, band].

    `in_bands` is each band's summed weight, over the modes of a grid of this `area` in steradians.
    """
    pairs = _pairs_of_modes(bands)
    nearest = np.where(ell > 0, np.rint(np.log(np.maximum(ell, 1)) / np.log(_STEP)) + 1, 0)
    order = np.argsort(nearest, kind="stable")
    ends = np.searchsorted(nearest[order], np.arange(len(pairs) + 1))
    spectra = np.empty((len(pairs), len(modes), len(modes)))
    for index in range(len(pairs)):
        ring = modes[:, order[ends[index] : ends[index + 1]]].astype(complex)
        spectra[index] = (ring @ ring.conj().T).real
    # A grid gives a low band a few modes more or fewer than its share.
    spirals = (_spiral(*edges) for edges in pairwise(bands.edges))
    even = np.array([cell @ bands.weight(np.abs(mode) - 0.5) for mode, cell in spirals])
    excess = in_bands / (even * area / (2 * np.pi) ** 2)
    return np.tensordot(spectra, pairs * np.outer(excess, excess), (0, 0)) / (2 * np.pi) ** 2


@cache
def _steepness(bands: Bands) -> Array:
    """A band's RMS power over its mean, for ΛCDM's slope. The variance follows the RMS."""
    factors = []
    for band in range(len(bands)):
        mode, area = _spiral(*bands.edges[band : band + 2])
        weight, cl = bands.weight(np.abs(mode)), typical_cl(np.abs(mode))
        squares = np.average(cl**2, weights=area * weight**2)
        factors.append(np.sqrt(squares) / np.average(cl, weights=area * weight))
    return np.array(factors)


def _positive_definite(covariance: Array, floor: Array) -> Array:
    """The nearest matrix in which no sum of bands has less than a share of the `floor`'s variance.

    Under very uneven weights the bands are so alike that small errors turn an eigenvalue negative.
    """
    scale = np.sqrt(np.outer(floor, floor))
    values, vectors = np.linalg.eigh(ratio(covariance, scale))
    if values[0] >= _LEAST_EIGENVALUE:
        return covariance
    return (vectors * np.maximum(values, _LEAST_EIGENVALUE)) @ vectors.T * scale


def covariance_of_sums(overlap: Array, signal: Array, pairs: Pairs, bands: Bands) -> Array:
    """The covariance of the sums, whose indices are each [pair, EE or BB or EB, band].

    `overlap` is that of each pair's W_a·W_b, and then of each bin's noise. `signal` is the masked
    sky's power over ⟨W_a·W_b⟩: [pair, E or B, band].
    """
    bins, count = len(overlap) - len(pairs), len(bands)
    root = np.sqrt(np.maximum(signal, 0) * _steepness(bands))
    local = np.zeros((2, bins, bins, len(overlap), count, count))
    for pair, (a, c) in enumerate(pairs):
        local[:, a, c, pair] = local[:, c, a, pair] = root[pair, :, :, None] * root[pair, :, None]
        if a == c:
            local[:, a, a, len(pairs) + a] = 1
    e, b = local
    mixed, (first, second) = (e + b) / 2, np.transpose(pairs)

    def wick(left: Array, right: Array, part: int) -> Array:
        """⟨ac⟩⟨bd⟩ + ⟨ad⟩⟨bc⟩, for the pairs ab and cd."""
        half = np.einsum("acpij,pqij->acqij", left, overlap[:, :, part])
        terms = (
            np.einsum("PQqij,PQqij->PiQj", half[first][:, c], right[second][:, d])
            for c, d in ((first, second), (second, first))
        )
        return np.add(*terms)

    covariance = np.zeros((len(pairs), 3, count) * 2)
    covariance[:, 0, :, :, 0] = wick(e, e, 0)
    covariance[:, 1, :, :, 1] = wick(b, b, 0)
    covariance[:, 0, :, :, 1] = covariance[:, 1, :, :, 0] = turned = wick(mixed, mixed, 1)
    covariance[:, 2, :, :, 2] = (wick(e, b, 0) + wick(b, e, 0)) / 4 - turned / 2

    # Bins that see one sky are rightly alike, so the floor is set by their noise alone.
    own_noise = overlap[len(pairs) :, len(pairs) :, 0][first, second].diagonal(axis1=1, axis2=2)
    floor = np.repeat(np.abs(own_noise)[:, None], 3, axis=1).ravel()
    square = covariance.reshape(floor.size, floor.size)
    floor = np.maximum(floor, _LEAST_NOISE * np.abs(square.diagonal()))
    return _positive_definite((square + square.T) / 2, floor).reshape(covariance.shape)

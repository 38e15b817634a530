"""What pixels do to a spectrum: they smooth the sky, and fold its finer scales back."""

import math
from functools import cache, lru_cache

import numpy as np
from ducc0 import healpix
from scipy.special import j0

from massmap.cosmology.distances import typical_cl
from massmap.measure.power.bands import Bands
from massmap.support.arrays import ARCMIN, Array

_NODES_A_DECADE = 60
"""A straight line between two nodes follows a spectrum to 0.05%."""
_ALIASES = 2
"""On each side, along each axis. Those beyond hold under 0.1% of a band."""
_ANGLES = 8
_PAIRS = 50_000
"""The number of pairs of points within a HEALPix pixel. They give its window to 0.1%."""


@cache
def window_multipoles(pixel: float) -> Array:
    """The whole multipoles at which a window is given, for pixels of this side in arcmin."""
    last = math.sqrt(2) * (2 * _ALIASES + 1) * math.pi / (pixel * ARCMIN)
    return np.unique(np.rint(np.geomspace(2, last, round(_NODES_A_DECADE * math.log10(last)))))


@cache
def _healpix_separations() -> tuple[Array, Array]:
    """How far apart two points in one pixel lie, in its side: values, and their shares."""
    rng, nside, depth = np.random.default_rng(0), 64, 4**10
    parents = rng.integers(12 * nside**2, size=_PAIRS) * depth
    fine = healpix.Healpix_Base(nside * 2**10, "NEST")
    first, second = (fine.pix2vec(parents + rng.integers(depth, size=_PAIRS)) for _ in range(2))
    distance = np.linalg.norm(first - second, axis=1) * nside / math.sqrt(math.pi / 3)
    counts, edges = np.histogram(distance, 100)
    return (edges[1:] + edges[:-1]) / 2, counts / _PAIRS


def _sources(ell: Array, pixel: float, on_sphere: bool) -> tuple[Array, Array, Array]:
    """For each ring of a pixelised map, the sky's multipoles that it holds.

    Also returns how much of each one's power stays E, and how much turns from E to B. HEALPix is
    taken to fold as squares of its area do.
    """
    size = (ell * pixel * ARCMIN / (2 * np.pi))[:, None, None]  # in cycles a pixel
    # A ring beyond half a cycle a pixel lies only in the corners.
    first = np.arccos(0.5 / np.clip(size, 0.5, math.sqrt(0.5)))
    angle = first + (np.pi / 4 - first) * (np.arange(_ANGLES)[:, None] + 0.5) / _ANGLES
    shifts = np.arange(-_ALIASES, _ALIASES + 1)
    k = size * np.exp(1j * angle) + (shifts + 1j * shifts[:, None]).ravel()
    power = (np.sinc(k.real) * np.sinc(k.imag)) ** 2
    unfolded = k.shape[-1] // 2
    if on_sphere:
        distance, share = _healpix_separations()
        power[..., unfolded] = j0(2 * np.pi * size * distance) @ share
    turned = np.sin(2 * (np.angle(k) - angle)) ** 2
    turned[..., unfolded] = 0
    true_ell = np.abs(k) * 2 * np.pi / (pixel * ARCMIN)
    true_ell[..., unfolded] = ell[:, None]
    parts = true_ell, power * (1 - turned) / _ANGLES, power * turned / _ANGLES
    true_ell, kept, leaked = (part.reshape(ell.size, -1) for part in parts)
    return true_ell, kept, leaked


def transfers(
    ell: Array, pixel: float, bands: Bands, on_sphere: bool, averaged: bool
) -> tuple[Array, Array]:
    """Matrices to the rings at `ell`: from Cℓ at the window's multipoles, and from the bands.

    The first index of each is 0 for the power that stays E, and 1 for what turns to B. A map that
    is not `averaged` over its pixels has the sky's own spectrum.
    """
    return _transfers(ell.tobytes(), pixel, bands, on_sphere, averaged)


@lru_cache(3)
def _transfers(
    ell_bytes: bytes, pixel: float, bands: Bands, on_sphere: bool, averaged: bool
) -> tuple[Array, Array]:
    ell = np.frombuffer(ell_bytes)
    true_ell, kept, leaked = ell[:, None], np.ones((ell.size, 1)), np.zeros((ell.size, 1))
    if averaged:
        true_ell, kept, leaked = _sources(ell, pixel, on_sphere)
    ring = np.arange(ell.size)[:, None]

    def gathered(column: Array, factor: Array, columns: int) -> Array:
        cells = (ring * columns + column).ravel()
        sums = [
            np.bincount(cells, (factor * p).ravel(), ell.size * columns) for p in (kept, leaked)
        ]
        return np.reshape(sums, (2, ell.size, columns))

    nodes = window_multipoles(pixel)
    place = np.minimum(np.interp(true_ell, nodes, np.arange(nodes.size)), nodes.size - 1.000001)
    below, beyond = place.astype(int), place % 1
    from_nodes = gathered(below, 1 - beyond, nodes.size) + gathered(below + 1, beyond, nodes.size)
    return from_nodes, gathered(*bands.model(true_ell), len(bands) + 1)[..., :-1]


def aliased_share(ell: Array, pixel: float, on_sphere: bool = False) -> Array:
    """At each multipole, the B power that pixels of this side in arcmin make, over the E power."""
    true_ell, kept, turned = _sources(ell, pixel, on_sphere)
    cl = typical_cl(true_ell)
    return np.sum(turned * cl, axis=1) / np.sum(kept * cl, axis=1)

"""The Gaussian covariance of the lowest bands, by simulation.

The analytic covariance takes the spectrum to be flat across the mask's kernel, which fails in two
ways. The lowest E band takes in longer and stronger waves, so its variance is up to a quarter too
low. And the E power that the mask turns to B is spread evenly over the field, although it lies at
the edges and is mostly undone with the mask, so the B variance can be twice too high. Skies that
are simulated on a coarse grid over the survey measure the correction.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from massmap.core.maps import ShearMap
from massmap.geometry.base import Geometry
from massmap.geometry.plane import Plane
from massmap.geometry.sphere import Sphere
from massmap.measure.power.bands import Bands, Reach
from massmap.measure.power.decoupling import Decoupling
from massmap.measure.power.pixels import window_multipoles
from massmap.measure.power.sums import Field
from massmap.support.arrays import Array, ratio

_SKIES = 500
"""They give a variance to about 7%."""
_WORTH_SIMULATING = 1.3
"""A band's variance over that of its noise alone. Below this, simulations would do no better."""
_HIGHEST_SHARE = 0.6
"""A band that ends above this share of the coarse grid's highest multipole is not simulated."""
_SKY_OVER_FIELD = 2
"""A flat sky is this many times as wide as the field, so that it holds the longer waves."""


def _sky_drawer(geometry: Geometry, cl: Callable[[Array], Any]) -> Callable[..., Array]:
    """A function from a generator to the shear of a Gaussian sky, which is wider than a plane."""
    sky: Geometry
    if isinstance(geometry, Plane):
        side = _SKY_OVER_FIELD * geometry.shape[0]
        sky = Plane((side, side), geometry.pixel_size)
    else:
        assert isinstance(geometry, Sphere)
        sky = Sphere(geometry.nside, 3 * geometry.nside - 1)
    amplitude = np.sqrt(cl(sky.rings * sky.multipole_per_ring) / sky.pixel_area).astype("f4")
    field = tuple(slice(side) for side in geometry.map_shape)
    return lambda rng: sky.shear(sky.white_modes(rng) * amplitude)[field]


def _root(covariance: Array) -> Array:
    """The square root that keeps each band with itself, as far as can be."""
    error = np.sqrt(covariance.diagonal())
    values, vectors = np.linalg.eigh(covariance / np.outer(error, error))
    return error[:, None] * (vectors * np.sqrt(values)) @ vectors.T


def _simulated(blank: ShearMap, bands: Bands, cl: Callable[[Array], Any]) -> tuple[Array, Array]:
    """The EE, BB and EB matrices of `Corrections` on a coarse grid, and the B bands' skewness."""
    field, rng = Field([blank], bands, threads=1), np.random.default_rng(0)
    decoupling = Decoupling(field.sums(averaged=False), bands)
    draw = _sky_drawer(blank.geometry, cl)
    pseudo = [field.pseudo([draw(rng) + blank.noise(rng)]) for _ in range(_SKIES)]
    simulated = decoupling.undone(np.stack(pseudo, axis=-1))[:, 0]
    ell = window_multipoles(blank.geometry.pixel_size)
    analytic = decoupling.covariance(cl(ell)[None]).reshape((3, bands.count) * 2)
    matrices = [
        _root(np.atleast_2d(np.cov(simulated[part])))
        @ np.linalg.inv(_root(analytic[part, :, part]))
        for part in range(3)
    ]
    deviation = simulated[1] - simulated[1].mean(axis=1, keepdims=True)
    return np.array(matrices), np.mean(deviation**3, axis=1) / deviation.std(axis=1) ** 3


def _bands_on(blank: ShearMap, bands: Bands, count: int) -> Bands | None:
    """Of the first `count` bands, keep those that a coarse grid resolves, between their guards."""
    highest = Reach.of(blank.geometry, blank.mask).highest
    count = min(count, int(np.sum(bands.own_edges[1:] <= _HIGHEST_SHARE * highest)))
    if not count:
        return None
    return Bands((*bands.edges[: bands.first + count + 1], highest // 1), bands.first, count)


@dataclass(frozen=True)
class Corrections:
    """What the simulations tell.

    Parameters
    ----------
    matrix
        M, which turns an analytic covariance C into M·C·Mᵀ.
    skewness
        The skewness of each B band: [pair, band]. Where nothing is simulated, it is that of the
        noise's χ².
    """

    matrix: Array
    skewness: Array

    def applied(self, covariance: Array) -> Array:
        """Correct an analytic covariance."""
        corrected = self.matrix @ covariance @ self.matrix.T
        return (corrected + corrected.T) / 2


def corrections(decoupling: Decoupling, ell: Array, cl: Array, b_only: bool = False) -> Corrections:
    """Simulate each bin under its spectrum `cl` at `ell`. Two bins take the mean of their own.

    `b_only` spares the simulations that would correct only the E bands.
    """
    pairs, count = decoupling.pairs, decoupling.bands.count
    with_signal, without = (
        decoupling.covariance(each).diagonal().reshape(3, len(pairs), count)
        for each in (cl, np.zeros_like(cl))
    )
    e_has_signal, b_has_signal, _ = with_signal > _WORTH_SIMULATING * without
    skewness = 2 * ratio(np.sqrt(without[1]), decoupling.noise)
    own = np.tile(np.eye(count), (pairs[-1][1] + 1, 3, 1, 1))
    for index, matrices in enumerate(own):
        pair = pairs.index((index, index))
        leaky = np.flatnonzero(b_has_signal[pair])
        if not leaky.size and (b_only or not e_has_signal[pair, 0]):
            continue
        blank = decoupling.sums.coarse.blank_shear(index)
        bands = blank and _bands_on(blank, decoupling.bands, 1 + leaky.max(initial=0))
        if not (blank and bands):
            continue
        spectrum, low = partial(np.interp, xp=ell, fp=cl[pair]), slice(bands.count)
        simulated, b_skewness = _simulated(blank, bands, spectrum)
        matrices[0, low, low] = simulated[0]
        if leaky.size:
            matrices[1:, low, low], skewness[pair, low] = simulated[1:], b_skewness
    blocks = [(own[a, part] + own[b, part]) / 2 for part in range(3) for a, b in pairs]
    return Corrections(block_diag(*blocks), skewness)

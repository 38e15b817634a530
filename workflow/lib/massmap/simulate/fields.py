"""Convergence maps for sources at one redshift, and plain random fields."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from massmap.core.errors import MassmapError, check_positive
from massmap.core.redshifts import distribution
from massmap.core.spectrum import Spectrum
from massmap.cosmology.distances import typical_cl
from massmap.cosmology.model import Cosmology, cosmology_of
from massmap.cosmology.theory import MULTIPOLES
from massmap.geometry.base import Geometry
from massmap.simulate.gaussian import gaussian_fields, tabulated_rings
from massmap.simulate.matter import Matter
from massmap.simulate.model import Physics, Shells
from massmap.support.arrays import Array, Seed, ratio

_NEAREST_SOURCES = 0.1
"""Sources that are nearer than this redshift have less than one shell in front of them."""


@dataclass(frozen=True, eq=False)
class Sky:
    """A simulated convergence map, and its haloes, the strongest lenses first.

    Parameters
    ----------
    kappa
        A periodic map of zero mean.
    halo_pixel
        Each halo's flat pixel index.
    halo_mass
        Its M200c, in M☉/h.
    halo_redshift
        Its redshift.
    """

    kappa: Array
    halo_pixel: Array
    halo_mass: Array
    halo_redshift: Array


def lensing_spectrum(amplitude: float = 1) -> Spectrum:
    """Make a smooth curve with the shape and height of ΛCDM's Cℓ for sources at z ≈ 1.

    Parameters
    ----------
    amplitude
        A factor on the power.

    Returns
    -------
    Spectrum
        The spectrum.
    """
    ell = np.geomspace(1, 1e7, 300)
    return Spectrum.from_cl(ell, typical_cl(ell, amplitude))


def lognormal(geometry: Geometry, power: Array, shift: float, seed: Seed) -> Array:
    """Simulate a lognormal field, shift·(exp(g - σ_g²/2) - 1) with g Gaussian.

    Parameters
    ----------
    geometry
        The plane or sphere.
    power
        The field's power per pixel, on the geometry's modes.
    shift
        The depth of its emptiest line of sight.
    seed
        Seeds the random draws.

    Returns
    -------
    numpy.ndarray
        The field.
    """
    check_positive("shift", shift)
    gaussian = geometry.remap_correlation(
        power, lambda xi: np.log1p(np.maximum(xi / shift**2, -0.9))
    )
    gaussian = np.maximum(gaussian, 0) * (geometry.rings > 0)
    g = geometry.e_map(geometry.white_modes(np.random.default_rng(seed)) * np.sqrt(gaussian))
    return shift * np.expm1(g - geometry.variance(gaussian) / 2)


def correlated_fields(
    geometry: Geometry, kernel: Array, seed: Seed, spectrum: Spectrum | None = None
) -> Array:
    """Simulate Gaussian maps, one for each redshift bin, that share their structure.

    Parameters
    ----------
    geometry
        The plane or sphere.
    kernel
        The matrix that multiplies `spectrum` to give the bins' cross spectra.
    seed
        Seeds the random draws.
    spectrum
        By default `lensing_spectrum()`.

    Returns
    -------
    numpy.ndarray
        The maps, stacked.
    """
    power = (spectrum or lensing_spectrum()).at(tabulated_rings(geometry), geometry)
    values, vectors = np.linalg.eigh(kernel)
    fields = gaussian_fields(geometry, [power for _ in values], np.random.default_rng(seed))
    return np.einsum("ij,j...->i...", vectors * np.sqrt(np.maximum(values, 0)), list(fields))


@lru_cache(4)
def _in_front_of(
    geometry: Geometry, redshift: float, cosmology: Cosmology, shift: float | None
) -> tuple[Shells, Spectrum]:
    """The shells in front of a plane of sources, and the spectrum that they add up to."""
    matter = Matter.of(cosmology)
    response = matter.response(distribution(redshift, 1))
    shells = Shells(geometry, matter, response[None], Physics(shift=shift))
    return shells, Spectrum.from_cl(MULTIPOLES, response**2 @ matter.power)


def convergence(
    geometry: Geometry,
    seed: Seed,
    spectrum: Spectrum | None = None,
    *,
    source_redshift: float = 1.0,
    shift: float | None = None,
    cosmology: Any = None,
) -> Sky:
    """Simulate a convergence map whose expected power is `spectrum`.

    It is a sum of shells of matter with haloes in them, as the skies of `massmap simulate` are. The
    cosmology's own spectrum is then filtered to the one that is asked for.

    Parameters
    ----------
    geometry
        A sphere, or an unpadded plane with a pixel size.
    seed
        Seeds the random draws.
    spectrum
        By default `lensing_spectrum()`.
    source_redshift
        The redshift of all the sources, up to which haloes are drawn.
    shift
        The depth in κ of the lognormal fields' emptiest line of sight. By default it is that of
        the matter which lies in no halo.
    cosmology
        An astropy name, parameters such as "Om0=0.27,sigma8=0.85", or an astropy or CCL object.
        The default spectrum is then that cosmology's own. One seed makes nearly the same sky in
        every cosmology, so that differences between them are free of most chance.

    Returns
    -------
    Sky
        The map and its haloes.
    """
    if not source_redshift > _NEAREST_SOURCES:
        raise MassmapError(f"Simulate sources with a source_redshift above {_NEAREST_SOURCES}.")
    if shift is not None:
        check_positive("shift", shift)
    shells, own = _in_front_of(geometry, source_redshift, cosmology_of(cosmology), shift)
    (kappa,), cell, pixel = shells.projected(np.random.default_rng(seed))
    if spectrum is not None or cosmology is None:
        gain = np.sqrt(ratio((spectrum or lensing_spectrum()).on(geometry), own.on(geometry)))
        kappa = geometry.e_map(geometry.to_modes(kappa) * gain)
    haloes, order = shells.haloes, np.argsort(cell, kind="stable")
    assert haloes is not None
    cell = cell[order]
    return Sky(kappa - kappa.mean(), pixel[order], haloes.mass[cell], haloes.redshift[cell])

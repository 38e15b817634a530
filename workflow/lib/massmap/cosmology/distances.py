"""The distances that lensing needs, in a flat ΛCDM universe with Ω_m = 0.3. Units of Mpc/h."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from massmap.support.arrays import Array, ratio

OMEGA_M, HUBBLE = 0.3, 0.7
CRITICAL_DENSITY = 2.775e11  # today, in (M☉/h)/(Mpc/h)³
LENSING_CONSTANT = 1.6625e18  # c²/4πG, in M☉/Mpc
REDSHIFT_STEP = 0.02
REDSHIFTS = np.arange(REDSHIFT_STEP / 2, 6, REDSHIFT_STEP)
"""The middles of the cells in which an n(z) is held."""


@cache
def universe() -> Any:
    """The astropy cosmology, with H₀ = 100."""
    from astropy.cosmology import FlatLambdaCDM

    return FlatLambdaCDM(H0=100, Om0=OMEGA_M)


def comoving_distance(redshift: Array | float) -> Array:
    """χ, in Mpc/h."""
    return np.asarray(universe().comoving_distance(redshift).value)


def relative_efficiency(lens_redshift: float, source_redshift: Array) -> Array:
    """Z: how strongly each source is lensed, relative to one at infinity. Zero in front."""
    lens = comoving_distance(lens_redshift)
    source = comoving_distance(np.maximum(source_redshift, lens_redshift))
    return np.maximum(1 - ratio(lens, source), 0) / (1 - lens / comoving_distance(1e8))


@cache
def _distances() -> tuple[Array, Array]:
    redshift = np.expm1(np.linspace(0, np.log(21), 2000))
    return redshift, comoving_distance(redshift)


def lensing_efficiency(lens_redshift: Array | float, source_redshift: Array) -> Array:
    """β = max(0, 1 - χ_l/χ_s), from a table."""
    lens, source = (np.interp(z, *_distances()) for z in (lens_redshift, source_redshift))
    return ratio(np.maximum(source - lens, 0), np.asarray(source))


def usual_concentration(mass: Any, redshift: Any) -> Any:
    """Of a halo of M200c in M☉/h, by Duffy et al. 2008."""
    return 5.71 * (mass / 2e12) ** -0.084 * (1 + redshift) ** -0.47


def cross_kernel(nz: Sequence[Array]) -> Array:
    """K_ij = ∫ q_i q_j χ^1.3 (1 + z)⁻² dχ, to which the bins' cross spectra are proportional.

    q_i = (1 + z)⟨β⟩ is a bin's lensing efficiency, and `nz` is on `REDSHIFTS`.
    """
    z = np.geomspace(0.002, REDSHIFTS[-1], 400)
    chi = np.interp(z, *_distances())
    kernels = np.einsum("ls,is->il", lensing_efficiency(z[:, None], REDSHIFTS), np.array(nz))
    return np.einsum("il,jl,l->ij", kernels, kernels, chi**1.3 * np.gradient(chi))


def typical_cl(ell: Array, amplitude: float = 1) -> Array:
    """A smooth curve with the shape and height of ΛCDM's Cℓ for sources at z ≈ 1."""
    return amplitude * 4.5e-8 / (1 + (ell / 42) ** 1.37) / (1 + (ell / 1.5e4) ** 1.2)

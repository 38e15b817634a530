"""The distances that lensing needs, in a flat ΛCDM universe with Ω_m = 0.3. Units of Mpc/h."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from massmap.errors import MassmapError
from massmap.support.arrays import Array, ratio

OMEGA_M, HUBBLE = 0.3, 0.7
CRITICAL_DENSITY = 2.775e11  # today, in (M☉/h)/(Mpc/h)³
LENSING_CONSTANT = 1.6625e18  # c²/4πG, in M☉/Mpc
REDSHIFTS = np.arange(0.01, 6, 0.02)
"""The middles of the cells in which an n(z) is held."""


@cache
def universe() -> Any:
    from astropy.cosmology import FlatLambdaCDM

    return FlatLambdaCDM(H0=100, Om0=OMEGA_M)


def comoving_distance(redshift: Array | float) -> Array:
    return np.asarray(universe().comoving_distance(redshift).value)


def efficiency(lens_redshift: float, source_redshift: Array) -> Array:
    """Z: how strongly each source is lensed, relative to one at infinity. Zero in front."""
    lens = comoving_distance(lens_redshift)
    source = comoving_distance(np.maximum(source_redshift, lens_redshift))
    return np.maximum(1 - ratio(lens, source), 0) / (1 - lens / comoving_distance(1e8))


@cache
def _distances() -> tuple[Array, Array]:
    redshift = np.expm1(np.linspace(0, np.log(21), 2000))
    return redshift, comoving_distance(redshift)


def behind(lens_redshift: Array | float, source_redshift: Array) -> Array:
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
    reach = np.einsum("ls,is->il", behind(z[:, None], REDSHIFTS), np.array(nz))
    return np.einsum("il,jl,l->ij", reach, reach, chi**1.3 * np.gradient(chi))


def distribution(z: Any, n: Any, name: str = "n(z)") -> Array:
    """The share of the sources at each of `REDSHIFTS`, from their density `n` at redshifts `z`."""
    try:
        z, n = np.atleast_1d(np.asarray(z, float), np.asarray(n, float))
    except (TypeError, ValueError):
        raise MassmapError(f"{name} must hold numbers.") from None
    if z.ndim != 1 or z.shape != n.shape or not np.isfinite(z + n).all() or (np.diff(z) <= 0).any():
        raise MassmapError(f"{name} needs rising redshifts, and one finite number for each.")
    # Calibrated distributions, DES's among them, dip just below zero in their tails.
    if n.min() < -0.01 * max(n.max(), 0):
        raise MassmapError(f"{name} is negative at z = {z[n.argmin()]:g}. Clip it at zero.")
    mass = np.maximum(n, 0) * (np.gradient(z) if z.size > 1 else 1) * (z > 0)
    if not mass.any():
        raise MassmapError(f"{name} is zero at every redshift above 0. Check its columns.")
    if mass[z > 10].sum() > 0.01 * mass.sum():
        raise MassmapError(f"{name} has sources beyond z = 10. Put the redshifts first.")
    # Sharing each point between its two neighbours keeps the mean redshift.
    place = np.round(np.interp(z, REDSHIFTS, np.arange(REDSHIFTS.size)), 9)
    below, above = np.floor(place).astype(int), np.ceil(place).astype(int)
    shares = np.bincount(below, mass * (1 - place % 1), REDSHIFTS.size)
    return (shares + np.bincount(above, mass * (place % 1), REDSHIFTS.size)) / mass.sum()


def typical_cl(ell: Array, amplitude: float = 1) -> Array:
    """A smooth curve with the shape and height of ΛCDM's Cℓ for sources at z ≈ 1."""
    return amplitude * 4.5e-8 / (1 + (ell / 42) ** 1.37) / (1 + (ell / 1.5e4) ** 1.2)

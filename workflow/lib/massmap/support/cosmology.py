"""The distances that lensing needs, in a flat ΛCDM universe with Ω_m = 0.3. Units of Mpc/h."""

from functools import cache
from typing import Any

import numpy as np

from massmap.errors import MassmapError
from massmap.support.arrays import Array, ratio

OMEGA_M = 0.3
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


def distribution(z: Any, n: Any, name: str = "n(z)") -> Array:
    """The share of the sources at each of `REDSHIFTS`, from their density `n` at redshifts `z`."""
    try:
        z, n = np.atleast_1d(np.asarray(z, float), np.asarray(n, float))
    except (TypeError, ValueError):
        raise MassmapError(f"{name} must hold numbers.") from None
    if z.ndim != 1 or z.shape != n.shape or not np.isfinite(z + n).all() or (np.diff(z) <= 0).any():
        raise MassmapError(f"{name} needs rising redshifts, and one finite number for each.")
    if (n < 0).any():
        raise MassmapError(f"{name} is negative at z = {z[n < 0][0]:g}. Clip it at zero.")
    mass = n * (np.gradient(z) if z.size > 1 else 1) * (z > 0)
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

"""The sources' redshift distribution, as every stage holds it."""

from typing import Any

import numpy as np

from massmap.core.errors import MassmapError
from massmap.cosmology.distances import REDSHIFT_STEP, REDSHIFTS
from massmap.support.arrays import Array

UNKNOWN = -1.0
"""The redshift of a galaxy that has none."""
_DEEPEST_DIP = 0.01
"""How far an n(z) may fall below zero, as a share of its peak. Calibrated distributions, DES's
among them, dip just below zero in their tails."""
_FARTHEST = 10
"""Sources beyond this redshift show that the columns are in the wrong order."""


def distribution(z: Any, n: Any, name: str = "n(z)") -> Array:
    """The share of the sources at each of `REDSHIFTS`, from their density `n` at redshifts `z`."""
    try:
        z, n = np.atleast_1d(np.asarray(z, float), np.asarray(n, float))
    except (TypeError, ValueError):
        raise MassmapError(f"{name} must hold numbers.") from None
    if z.ndim != 1 or z.shape != n.shape or not np.isfinite(z + n).all() or (np.diff(z) <= 0).any():
        raise MassmapError(f"{name} needs rising redshifts, and one finite number for each.")
    if n.min() < -_DEEPEST_DIP * max(n.max(), 0):
        raise MassmapError(f"{name} is negative at z = {z[n.argmin()]:g}. Clip it at zero.")
    width = np.gradient(z) if z.size > 1 else 1
    sources = np.where(z > 0, np.maximum(n, 0) * width, 0)
    if not sources.any():
        raise MassmapError(f"{name} is zero at every redshift above 0. Check its columns.")
    if sources[z > _FARTHEST].sum() > 0.01 * sources.sum():
        raise MassmapError(f"{name} has sources beyond z = {_FARTHEST}. Put the redshifts first.")
    # Sharing each point between its two neighbours keeps the mean redshift.
    place = np.round(np.interp(z, REDSHIFTS, np.arange(REDSHIFTS.size)), 9)
    below, above = np.floor(place).astype(int), np.ceil(place).astype(int)
    shares = np.bincount(below, sources * (1 - place % 1), REDSHIFTS.size)
    shares += np.bincount(above, sources * (place % 1), REDSHIFTS.size)
    return shares / sources.sum()


def redshift_cells(redshift: Array) -> Array:
    """The index in `REDSHIFTS` of each galaxy's cell."""
    return np.clip(redshift / REDSHIFT_STEP, 0, REDSHIFTS.size - 1).astype(np.intp)


def mean_redshift(nz: Array) -> float:
    """The mean of a distribution on `REDSHIFTS`."""
    return float(np.average(REDSHIFTS, weights=nz))


def redshift_width(nz: Array) -> float:
    """The standard deviation of a distribution on `REDSHIFTS`."""
    return float(np.sqrt(np.average((REDSHIFTS - mean_redshift(nz)) ** 2, weights=nz)))


def distribution_of(nz: Any) -> Array:
    """`distribution`, from what a user gives: a pair of arrays (z, n), or one redshift for all."""
    if np.isscalar(nz):
        return distribution(nz, 1)
    if not hasattr(nz, "__len__") or len(nz) != 2:
        raise MassmapError("Give nz as a pair of arrays, (z, n), or as one redshift.")
    return distribution(*nz)

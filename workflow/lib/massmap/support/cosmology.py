"""The distances that lensing needs, in a flat ΛCDM universe with Ω_m = 0.3. Units of Mpc/h."""

from functools import cache
from typing import Any

import numpy as np

from massmap.support.arrays import Array, ratio

OMEGA_M = 0.3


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

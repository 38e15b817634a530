"""The NFW profile, in real space and in Fourier space."""

import numpy as np
from scipy.special import sici

from massmap.core.errors import MassmapError
from massmap.support.arrays import Array
from massmap.support.units import has_unit, in_unit


def nfw_lens(offset: Array, scale_radius: float, kappa_s: float) -> tuple[Array, Array]:
    """Compute the lensing of an NFW halo (Wright & Brainerd 2000).

    Parameters
    ----------
    offset
        Positions x + iy from its centre.
    scale_radius
        r_s, in the unit of the offsets. Both may be quantities.
    kappa_s
        ρ_s·r_s/Σ_crit.

    Returns
    -------
    tuple[numpy.ndarray, numpy.ndarray]
        κ and the complex γ at each position.
    """
    if has_unit(offset) != has_unit(scale_radius):
        raise MassmapError("Give both the offset and the scale radius a unit, or neither.")
    offset = in_unit("offset", offset, "arcmin")
    scale_radius = in_unit("scale_radius", scale_radius, "arcmin")
    x = np.maximum(np.abs(offset) / scale_radius, 1e-4)
    x = np.where(np.abs(x - 1) < 1e-5, 1 + 1e-5, x)
    arc = (np.arccos(1 / x + 0j) / np.sqrt(x * x - 1 + 0j)).real
    arc = np.abs(arc)
    kappa = 2 * kappa_s * (1 - arc) / (x * x - 1)
    mean_inside = 4 * kappa_s * (np.log(x / 2) + arc) / x**2
    return kappa, -(mean_inside - kappa) * np.exp(2j * np.angle(offset))


def enclosed(radius: Array | float) -> Array:
    """The mass within `radius` scale radii, in units of 4πρ_s·r_s³."""
    return np.log1p(radius) - radius / (1 + radius)


def nfw_transform(k: Array, edge: float) -> Array:
    """The Fourier transform of a halo of unit mass cut at `edge` scale radii; k is in 1/r_s."""
    k = np.maximum(k, 1e-5)
    (si, ci), (si_edge, ci_edge) = sici(k), sici((1 + edge) * k)
    inner = np.sin(k) * (si_edge - si) + np.cos(k) * (ci_edge - ci)
    return (inner - np.sin(edge * k) / ((1 + edge) * k)) / enclosed(edge)

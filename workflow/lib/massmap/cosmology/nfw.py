"""The NFW profile, in real space and in Fourier space."""

import numpy as np
from scipy.special import sici

from massmap.support.arrays import Array


def nfw_lens(offset: Array, scale_radius: float, kappa_s: float) -> tuple[Array, Array]:
    """κ and complex γ of an NFW halo at offsets x + iy from its centre (Wright & Brainerd 2000).

    `kappa_s` is ρ_s·r_s/Σ_crit; the offsets and the scale radius share any unit.
    """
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

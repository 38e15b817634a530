"""The lensing of NFW haloes, in real space and in Fourier space."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from scipy.special import sici

from massmap.core.errors import MassmapError
from massmap.cosmology.distances import (
    CRITICAL_DENSITY,
    LENSING_CONSTANT,
    comoving_distance,
    transverse,
    universe,
    usual_concentration,
)
from massmap.cosmology.model import DEFAULT, Cosmology
from massmap.support.arrays import ARCMIN, Array
from massmap.support.compiled import compiled
from massmap.support.units import has_unit, in_unit

Lensing = tuple[Array, Array]
"""κ, and complex γ."""
_LOG_X = np.linspace(-7, 9, 4001)
"""ln(r/r_s), where the profile is tabulated."""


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


def nfw_transform(k: Array, edge: Array | float) -> Array:
    """The Fourier transform of a halo of unit mass cut at `edge` scale radii; k is in 1/r_s."""
    k = np.maximum(k, 1e-5)
    (si, ci), (si_edge, ci_edge) = sici(k), sici((1 + edge) * k)
    inner = np.sin(k) * (si_edge - si) + np.cos(k) * (ci_edge - ci)
    return (inner - np.sin(edge * k) / ((1 + edge) * k)) / enclosed(edge)


@cache
def _profile() -> tuple[Array, Array]:
    """κ and γ at `_LOG_X`."""
    kappa, gamma = nfw_lens(np.exp(_LOG_X), 1, 1)
    return kappa, gamma.real.copy()


@compiled
def _from_table(
    places: Array, direction: Array, shift: float, kappa_s: float, table: Lensing
) -> Lensing:
    kappa, gamma = np.empty(places.size), np.empty(places.size, np.complex128)
    for i in range(places.size):
        place = min(max(0.0, places[i] - shift), table[0].size - 1.001)
        row = int(place)
        below, above = kappa_s * (row + 1 - place), kappa_s * (place - row)
        kappa[i] = below * table[0][row] + above * table[0][row + 1]
        gamma[i] = (below * table[1][row] + above * table[1][row + 1]) * direction[i]
    return kappa, gamma


@compiled
def _polar(offset: Array) -> tuple[Array, Array]:
    """Each offset's squared length, and exp(2iφ) for its direction φ."""
    squared, direction = np.empty(offset.size), np.empty(offset.size, np.complex128)
    for i in range(offset.size):
        x, y = offset[i].real, offset[i].imag
        squared[i] = max(x * x + y * y, 1e-20)
        inverse = 1 / squared[i]
        direction[i] = complex((x * x - y * y) * inverse, 2 * x * y * inverse)
    return squared, direction


def nfw_at(offset: Array) -> Callable[[float, float], Lensing]:
    """From a scale radius and κ_s to the lensing at these offsets, for a fit that tries many."""
    offset = np.asarray(offset, complex)
    squared, direction = _polar(offset.ravel())
    step = _LOG_X[1] - _LOG_X[0]
    in_table = np.log(squared, out=squared)
    in_table -= 2 * _LOG_X[0]
    in_table /= 2 * step

    def lensing(scale: float, kappa_s: float) -> Lensing:
        shift = math.log(scale) / step
        flat = _from_table(in_table, direction, shift, float(kappa_s), _profile())
        return flat[0].reshape(offset.shape), flat[1].reshape(offset.shape)

    return lensing


def nfw(offset: Array, scale: float, kappa_s: float) -> Lensing:
    """`nfw_lens`, from a table."""
    return nfw_at(offset)(scale, kappa_s)


@compiled
def reduced_at(kappa: float, gamma: complex) -> complex:
    """`reduced` at one place, for other compiled code."""
    rest = 1 - kappa
    factor = rest / max(rest**2, gamma.real**2 + gamma.imag**2 + 1e-30)
    return complex(factor * gamma.real, factor * gamma.imag)


@compiled
def _reduced(kappa: Array, gamma: Array) -> Array:
    g = np.empty(gamma.size, np.complex128)
    for i in range(g.size):
        g[i] = reduced_at(kappa[i], gamma[i])
    return g


def reduced(kappa: Array, gamma: Array) -> Array:
    """The mean ellipticity: g = γ/(1 - κ), or 1/g* inside a critical curve."""
    kappa, gamma = np.broadcast_arrays(np.asarray(kappa, float), np.asarray(gamma, complex))
    return _reduced(kappa.ravel(), gamma.ravel()).reshape(gamma.shape)


@dataclass(frozen=True)
class Distance:
    """A lens's redshift, and what follows from it.

    Parameters
    ----------
    mpc_per_arcmin
        The proper length that an arcmin spans there.
    density
        The critical density there, in M☉/Mpc³.
    matter_share
        The matter's part of that density.
    h
        H₀ over 100 km/s/Mpc.
    """

    redshift: float
    mpc_per_arcmin: float
    density: float
    matter_share: float
    h: float

    @staticmethod
    @lru_cache(4096)
    def of(redshift: float, cosmology: Cosmology = DEFAULT) -> "Distance":
        """Work it out in a cosmology."""
        h, expansion = cosmology.h, float(universe(cosmology).efunc(redshift))
        across = float(transverse(comoving_distance(redshift, cosmology), cosmology))
        return Distance(
            redshift=redshift,
            mpc_per_arcmin=across / h / (1 + redshift) * ARCMIN,
            density=CRITICAL_DENSITY * (h * expansion) ** 2,
            matter_share=cosmology.Om0 * (1 + redshift) ** 3 / expansion**2,
            h=h,
        )

    @property
    def critical_surface_density(self) -> float:
        """Σ_crit for sources with β = 1, in M☉/Mpc²."""
        return LENSING_CONSTANT * ARCMIN / self.mpc_per_arcmin

    def concentration(self, m200: float) -> float:
        """The usual concentration of a halo of this mass in M☉."""
        return float(usual_concentration(m200 * self.h, self.redshift))

    def halo(self, m200: float, concentration: float | None) -> tuple[float, float]:
        """The scale radius in arcmin, and κ_s for sources with β = 1."""
        c = concentration or self.concentration(m200)
        radius = (m200 / (800 * math.pi / 3 * self.density)) ** (1 / 3) / c
        surface = m200 / (4 * math.pi * radius**2 * float(enclosed(c)))
        return radius / self.mpc_per_arcmin, surface / self.critical_surface_density


def mass_within(overdensity: float, m200: float, concentration: float) -> float:
    """The mass within the radius whose mean density is `overdensity` times the critical one."""
    x = np.exp(_LOG_X)  # in scale radii
    density = 200 * (concentration / x) ** 3 * enclosed(x) / enclosed(concentration)
    edge = math.exp(np.interp(-math.log(overdensity), -np.log(density), _LOG_X))
    return m200 * float(enclosed(edge) / enclosed(concentration))

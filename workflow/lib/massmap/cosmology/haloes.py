"""The lensing of NFW haloes, in real space and in Fourier space."""

import math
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
Sightlines = tuple[Array, Array, Array]
"""For each source about a halo: its row in `nfw_table` were the scale radius 1′, the factor on its
κ, and the complex factor on its γ."""

_LOG_X = np.linspace(-7, 9, 4001)
"""ln(r/r_s), where the profile is tabulated."""
ROW_STEP = float(_LOG_X[1] - _LOG_X[0])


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
def nfw_table() -> Array:
    """κ and γ at `_LOG_X`, as two columns."""
    kappa, gamma = nfw_lens(np.exp(_LOG_X), 1, 1)
    return np.column_stack([kappa, gamma.real])


@compiled
def profile_at(table: Array, place: float) -> tuple[float, float, float, float]:
    """κ and γ at a fractional row of `nfw_table`, and their changes over a row."""
    place = min(max(0.0, place), len(table) - 1.001)
    whole = int(place)
    row, after = np.uintp(whole), np.uintp(whole + 1)  # unsigned, so that no index can wrap
    of_kappa, of_gamma = table[after, 0] - table[row, 0], table[after, 1] - table[row, 1]
    rest = place - whole
    return table[row, 0] + rest * of_kappa, table[row, 1] + rest * of_gamma, of_kappa, of_gamma


@compiled
def add_nfw(
    table: Array, sightlines: Sightlines, log_radius: float, kappa_s: float, total: Lensing
) -> None:
    """Add a halo's lensing to a total. Its scale radius is exp(`log_radius`) arcmin."""
    (rows, on_kappa, on_gamma), (kappa, gamma), shift = sightlines, total, log_radius / ROW_STEP
    for i in range(rows.size):
        own = profile_at(table, rows[i] - shift)
        kappa[i] += kappa_s * own[0] * on_kappa[i]
        strength = kappa_s * own[1]
        gamma[i] += complex(strength * on_gamma[i].real, strength * on_gamma[i].imag)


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


def sightlines_at(
    offset: Array, on_kappa: Array | float = 1, on_gamma: Array | float = 1
) -> Sightlines:
    """The sightlines at these offsets in arcmin, with any further factors on their κ and γ."""
    squared, direction = _polar(np.asarray(offset, complex).ravel())
    rows = np.log(squared, out=squared)
    rows -= 2 * _LOG_X[0]
    rows /= 2 * ROW_STEP
    return rows, np.full(rows.size, on_kappa, float), on_gamma * direction


def nfw(offset: Array, scale: float, kappa_s: float) -> Lensing:
    """`nfw_lens`, from a table."""
    kappa, gamma = np.zeros(np.shape(offset)), np.zeros(np.shape(offset), complex)
    total = kappa.ravel(), gamma.ravel()
    add_nfw(nfw_table(), sightlines_at(offset), math.log(scale), float(kappa_s), total)
    return kappa, gamma


@compiled
def _reduced(kappa: Array, gamma: Array) -> Array:
    g = np.empty(gamma.size, np.complex128)
    for i in range(g.size):
        rest, shear = 1 - kappa[i], gamma[i]
        factor = rest / max(rest**2, shear.real**2 + shear.imag**2 + 1e-30)
        g[i] = complex(factor * shear.real, factor * shear.imag)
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

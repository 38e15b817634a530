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

_LOG_X = np.linspace(-7, 9, 4001)
"""ln(r/r_s), where the profile is tabulated."""
ROW_STEP = float(_LOG_X[1] - _LOG_X[0])
TINY = 1e-30
"""Added to a squared length that is divided by, since a galaxy may lie at a halo's very centre."""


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
def _table() -> Array:
    """At each of `_LOG_X` in turn: κ, γ, and their changes to the next."""
    kappa, gamma = nfw_lens(np.exp(_LOG_X), 1, 1)
    values = np.column_stack([kappa, gamma.real])
    return np.hstack([values[:-1], np.diff(values, axis=0)]).astype(np.float32).ravel()


@compiled
def _interpolated(
    table: Array, log_squares: Array, shift: float, rows: Array, rests: Array, profile: Array
) -> None:
    # Only the second loop must go one galaxy at a time. Its unsigned indices cannot wrap.
    for i in range(rows.size):
        place = min(max(0.0, (log_squares[i] - shift) * (0.5 / ROW_STEP)), table.size / 4 - 0.001)
        rows[i], rests[i] = 4 * np.int32(place), place - np.int32(place)
    for i in range(rows.size):
        row, rest = rows[i], rests[i]
        kappa, gamma, of_kappa, of_gamma = (
            table[row],
            table[row + 1],
            table[row + 2],
            table[row + 3],
        )
        profile[0, i], profile[1, i] = kappa + rest * of_kappa, gamma + rest * of_gamma
        profile[2, i], profile[3, i] = of_kappa, of_gamma


def look_up(log_squares: Array, log_radius: float, profile: Array) -> Array:
    """Write four rows for some ln r²: κ and γ for κ_s = 1, and their changes over `ROW_STEP`.

    The scale radius is exp(`log_radius`). Both arrays are of single precision.
    """
    rows, rests = np.empty(log_squares.size, np.uint32), np.empty_like(log_squares)
    _interpolated(_table(), log_squares, 2 * (log_radius + float(_LOG_X[0])), rows, rests, profile)
    return profile


def nfw(offset: Array, scale: float, kappa_s: float) -> Lensing:
    """`nfw_lens`, from a table."""
    flat = np.asarray(offset, complex).ravel()
    squares = flat.real**2 + flat.imag**2 + TINY
    profile = look_up(
        np.log(squares, dtype=np.float32), math.log(scale), np.empty((4, flat.size), np.float32)
    )
    kappa = np.multiply(profile[0], kappa_s, dtype=float)
    gamma = flat * flat * (profile[1] / squares * kappa_s)
    return kappa.reshape(np.shape(offset)), gamma.reshape(np.shape(offset))


def reduced(kappa: Array, gamma: Array) -> Array:
    """The mean ellipticity: g = γ/(1 - κ), or 1/g* inside a critical curve."""
    rest, gamma = 1 - np.asarray(kappa, float), np.asarray(gamma, complex)
    return gamma * (rest / np.maximum(rest**2, gamma.real**2 + gamma.imag**2 + TINY))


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


@cache
def _log_dilution() -> Array:
    """The logarithm of the volume over the mass within each of `_LOG_X`, in the halo's units."""
    return 3 * _LOG_X - np.log(enclosed(np.exp(_LOG_X)))


def mass_within(overdensity: float, m200: float, concentration: float) -> float:
    """The mass within the radius whose mean density is `overdensity` times the critical one."""
    at_edge = concentration**3 / enclosed(concentration) * 200 / overdensity
    edge = math.exp(np.interp(math.log(at_edge), _log_dilution(), _LOG_X))
    return m200 * float(enclosed(edge) / enclosed(concentration))

"""The distances that lensing needs, in Mpc/h."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from massmap.cosmology.model import DEFAULT, Cosmology
from massmap.support.arrays import Array, ratio

OMEGA_M, HUBBLE = DEFAULT.Om0, DEFAULT.h
HUBBLE_DISTANCE = 2997.92458
"""c/H₀, in Mpc/h."""
CRITICAL_DENSITY = 2.775e11
"""Today, in (M☉/h)/(Mpc/h)³."""
LENSING_CONSTANT = 1.6625e18
"""c²/4πG, in M☉/Mpc."""
REDSHIFT_STEP = 0.02
REDSHIFTS = np.arange(REDSHIFT_STEP / 2, 6, REDSHIFT_STEP)
"""The middles of the cells in which an n(z) is held."""
_INFINITY = 1e8
"""A redshift whose distance is the horizon's, to a part in 10⁴."""
_TABLE_SIZE = 2000
_TABLE_STEP = np.log(21) / (_TABLE_SIZE - 1)
"""In ln(1 + z), of the table of distances."""


@cache
def universe(cosmology: Cosmology = DEFAULT) -> Any:
    """The astropy model of a cosmology."""
    from astropy import cosmology as models

    given: dict[str, Any] = {"H0": cosmology.H0, "Om0": cosmology.Om0}
    if cosmology.Tcmb0 or cosmology.m_nu:
        # One species takes all the neutrinos' mass, as in Planck's fits.
        masses = np.zeros(int(cosmology.Neff))
        masses[-1:] = cosmology.m_nu
        given |= {"Tcmb0": cosmology.Tcmb0 or 2.7255, "Neff": cosmology.Neff, "m_nu": masses}
    kind = "LambdaCDM"
    if (cosmology.w0, cosmology.wa) != (-1, 0):
        kind = "w0waCDM"
        given |= {"w0": cosmology.w0, "wa": cosmology.wa}
    if cosmology.Ode0 is None:
        return getattr(models, f"Flat{kind}")(**given)
    return getattr(models, kind)(Ode0=cosmology.Ode0, **given)


def comoving_distance(redshift: Array | float, cosmology: Cosmology = DEFAULT) -> Array:
    """χ, along the line of sight."""
    return np.asarray(universe(cosmology).comoving_distance(redshift).value) * cosmology.h


@cache
def _distance_table(cosmology: Cosmology) -> tuple[Array, Array, Array]:
    """Redshifts, their χ, and its slope to the next."""
    redshift = np.expm1(_TABLE_STEP * np.arange(_TABLE_SIZE))
    chi = comoving_distance(redshift, cosmology)
    return redshift, chi, np.diff(chi) / np.diff(redshift)


def tabulated_distance(redshift: Array | float, cosmology: Cosmology) -> Array:
    """χ for many redshifts at once, up to z = 20."""
    known, chi, slope = _distance_table(cosmology)
    redshift = np.clip(redshift, 0, known[-1])
    # The table is even in ln(1 + z), so a row needs no search.
    row = np.fmin(np.log1p(redshift) / _TABLE_STEP, _TABLE_SIZE - 2).astype(np.intp)
    return np.asarray(chi[row] + slope[row] * (redshift - known[row]))


def transverse(chi: Array, cosmology: Cosmology) -> Array:
    """The comoving distance that a radian spans at χ. In a flat universe it is χ."""
    curvature = 0 if cosmology.Ode0 is None else float(universe(cosmology).Ok0)
    if not curvature:
        return chi
    radius = HUBBLE_DISTANCE / abs(curvature) ** 0.5
    return radius * (np.sinh(chi / radius) if curvature > 0 else np.sin(chi / radius))


def distance_ratio(lens: Array, source: Array, cosmology: Cosmology) -> Array:
    """β, from the comoving distances of a lens and a source."""
    between = np.maximum(source - lens, 0)
    return ratio(transverse(between, cosmology), np.asarray(transverse(source, cosmology)))


def lensing_efficiency(
    lens_redshift: Array | float, source_redshift: Array, cosmology: Cosmology = DEFAULT
) -> Array:
    """β = D_ls/D_s, which is zero for a source in front of the lens."""
    lens, source = (tabulated_distance(z, cosmology) for z in (lens_redshift, source_redshift))
    return distance_ratio(lens, source, cosmology)


@cache
def _horizon(cosmology: Cosmology) -> float:
    """χ at infinite redshift. astropy's integral over z fails there, so this is over ln(1 + z)."""
    from scipy.integrate import quad

    def slope(log_expansion: float) -> float:
        return np.exp(log_expansion) * universe(cosmology).inv_efunc(np.expm1(log_expansion))

    return HUBBLE_DISTANCE * quad(slope, 0, np.log1p(_INFINITY))[0]


def relative_efficiency(
    lens_redshift: float, source_redshift: Array, cosmology: Cosmology = DEFAULT
) -> Array:
    """Z: how strongly each source is lensed, relative to one at infinity."""
    lens, horizon = comoving_distance(lens_redshift, cosmology), np.array(_horizon(cosmology))
    at_infinity = distance_ratio(lens, horizon, cosmology)
    return lensing_efficiency(lens_redshift, source_redshift, cosmology) / at_infinity


def usual_concentration(mass: Any, redshift: Any) -> Any:
    """The usual concentration of a halo whose M200c is given in M☉/h, by Duffy et al. 2008."""
    return 5.71 * (mass / 2e12) ** -0.084 * (1 + redshift) ** -0.47


def cross_kernel(nz: Sequence[Array], cosmology: Cosmology = DEFAULT) -> Array:
    """K_ij = ∫ q_i q_j χ^1.3 (1 + z)⁻² dχ, to which the bins' cross spectra are proportional.

    q_i = (1 + z)⟨β⟩ is a bin's lensing efficiency, and `nz` is on `REDSHIFTS`.
    """
    z = np.geomspace(0.002, REDSHIFTS[-1], 400)
    chi = tabulated_distance(z, cosmology)
    efficiency = lensing_efficiency(z[:, None], REDSHIFTS, cosmology)
    kernels = np.einsum("ls,is->il", efficiency, np.array(nz))
    return np.einsum("il,jl,l->ij", kernels, kernels, chi**1.3 * np.gradient(chi))


def slab_weights(edges: Array, nz: Array, cosmology: Cosmology = DEFAULT) -> Array:
    """The κ that an overdensity of 1 gives, in each slab between these redshifts.

    It is 1.5 Ωm (H₀/c)² ∫ χ (1 + z) ⟨β⟩ dχ, for sources with `nz` on `REDSHIFTS`.
    """
    z = np.linspace(edges[:-1], edges[1:], 9)
    chi = tabulated_distance(z, cosmology)
    beta = np.einsum("ijs,s->ij", lensing_efficiency(z[..., None], REDSHIFTS, cosmology), nz)
    kernel = transverse(chi, cosmology) * (1 + z) * beta
    return 1.5 * cosmology.Om0 / HUBBLE_DISTANCE**2 * np.trapezoid(kernel, chi, axis=0)


def typical_cl(ell: Array, amplitude: float = 1) -> Array:
    """A smooth curve with the shape and height of ΛCDM's Cℓ for sources at z ≈ 1."""
    return amplitude * 4.5e-8 / (1 + (ell / 42) ** 1.37) / (1 + (ell / 1.5e4) ** 1.2)

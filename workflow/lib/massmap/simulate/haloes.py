"""The haloes between the observer and the sources. Masses are M200c in M☉/h."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from massmap.cosmology.distances import (
    CRITICAL_DENSITY,
    LENSING_CONSTANT,
    OMEGA_M,
    comoving_distance,
    universe,
    usual_concentration,
)
from massmap.cosmology.haloes import enclosed
from massmap.cosmology.model import DEFAULT, Cosmology
from massmap.cosmology.theory import ccl_model
from massmap.support.arrays import Array

EDGE = 6.0
"""Haloes are cut at this many scale radii, about 1.5 r200."""


@dataclass(frozen=True)
class Population:
    """Cells of mass and redshift, the strongest lenses first. Angles are in radians."""

    mass: Array
    redshift: Array
    per_steradian: Array
    scale_radius: Array
    strength: Array
    """∫κ dΩ of one halo."""
    order: Array
    """Each cell's place on the grid of redshift and mass."""


def _sigma(mass: Array) -> Array:
    """Today's linear σ(M) for σ8 = 0.82, by the fit of Klypin et al. 2011."""
    y = 1e12 / mass
    return 16.9 * y**0.41 / (1 + 1.102 * y**0.2 + 6.22 * y**0.333)


def _growth(z: Array) -> Array:
    """The linear growth factor, by the approximation of Carroll, Press & Turner 1992."""
    matter = universe().Om(np.r_[0, z.ravel()])
    g = matter / (matter ** (4 / 7) - (1 - matter) + (1 + matter / 2) * (1 + (1 - matter) / 70))
    return (g[1:] / g[0]).reshape(z.shape) / (1 + z)


def _sheth_tormen(mass: Array, z: Array) -> Array:
    """Haloes in a (Mpc/h)³ and a tenth of a decade of mass, in the default cosmology."""
    # The mass function counts virial masses, about a fifth above M200c.
    virial = 1.2 * mass
    peak = 0.707 * (1.686 / (_sigma(virial) * _growth(z))) ** 2
    share = 0.3222 * np.sqrt(2 * peak / np.pi) * (1 + peak**-0.3) * np.exp(-peak / 2)
    share *= np.log(_sigma(virial / 10**0.05) / _sigma(virial * 10**0.05))
    return share * OMEGA_M * CRITICAL_DENSITY / virial


def _tinker(mass: Array, z: Array, cosmology: Cosmology) -> Array:
    """Likewise in any cosmology, by CCL."""
    import pyccl

    model, h = ccl_model(cosmology), cosmology.h
    per_decade = pyccl.halos.MassFuncTinker08(mass_def="200c")
    rows = [per_decade(model, row / h, 1 / (1 + at[0])) for row, at in zip(mass, z, strict=True)]
    return 0.1 * np.array(rows) / h**3


@cache
def population(source_redshift: float, given: Cosmology | None = None) -> Population:
    """Abundances by Sheth & Tormen 1999, or in a `given` cosmology by Tinker et al. 2008.

    Concentrations are those of Duffy et al. 2008. The cells have one order in every cosmology.
    """
    z_edges, log_edges = np.linspace(0.08, source_redshift, 21), np.linspace(12, 15.2, 33)
    z, log_mass = np.meshgrid(*((e[1:] + e[:-1]) / 2 for e in (z_edges, log_edges)), indexing="ij")
    mass, cosmology = 10**log_mass, given or DEFAULT
    density = _tinker(mass, z, given) if given else _sheth_tormen(mass, z)
    count = density * (np.diff(comoving_distance(z_edges, cosmology) ** 3)[:, None] / 3)

    lens = comoving_distance(z, cosmology)
    distance, behind = lens / (1 + z), 1 - lens / comoving_distance(source_redshift, cosmology)
    r200 = np.cbrt(mass / (800 * np.pi / 3 * CRITICAL_DENSITY * universe(cosmology).efunc(z) ** 2))
    concentration = usual_concentration(mass, z)
    strength = (
        mass * enclosed(EDGE) / enclosed(concentration) * behind / (LENSING_CONSTANT * distance)
    )
    order = population(source_redshift).order if given else np.argsort(-strength, axis=None)
    columns = mass, z, count, r200 / concentration / distance, strength, np.arange(mass.size)
    return Population(*(column.ravel()[order] for column in columns))

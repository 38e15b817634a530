"""What CCL says of the matter along the line of sight: its power, its haloes and its baryons."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import numpy as np

from massmap.cosmology.distances import HUBBLE_DISTANCE, REDSHIFTS, tabulated_distance, transverse
from massmap.cosmology.model import Cosmology
from massmap.cosmology.theory import (
    LENS_REDSHIFTS,
    MULTIPOLES,
    ccl_model,
    coarse_splines,
    tabulated,
)
from massmap.support.arrays import Array

_ALIGNMENT = 0.013877
"""C₁ρ_crit of the non-linear alignment model (Bridle & King 2007), as CCL and CosmoGrid have it."""


@dataclass(frozen=True, eq=False)
class Matter:
    """Thin lens planes at `LENS_REDSHIFTS`, in one cosmology.

    Parameters
    ----------
    cosmology, model
        The cosmology, and its CCL model.
    efficiency
        β = D_ls/D_s of each plane, for sources in each cell of `REDSHIFTS`.
    power
        Each plane's share of Cℓ at `MULTIPOLES` for sources with β = 1, without baryons.
    distance, thickness
        The comoving length that a radian spans at each plane, and the plane's depth, in Mpc/h.
    """

    cosmology: Cosmology
    model: Any
    efficiency: Array
    power: Array
    distance: Array
    thickness: Array

    @classmethod
    @lru_cache(2)
    def of(cls, cosmology: Cosmology) -> Self:
        """Tabulate the planes of a cosmology."""
        with coarse_splines():
            model = ccl_model(cosmology)
            efficiency, power = tabulated(cosmology, model)
        chi = tabulated_distance(LENS_REDSHIFTS, cosmology)
        return cls(
            cosmology, model, efficiency, power, transverse(chi, cosmology), np.gradient(chi)
        )

    @property
    def full(self) -> Array:
        """The κ that each plane's mean density gives sources with β = 1."""
        strength = 1.5 * self.cosmology.matter_density / HUBBLE_DISTANCE**2
        return strength * self.distance * (1 + LENS_REDSHIFTS) * self.thickness

    def response(self, nz: Array, alignment: float = 0) -> Array:
        """How strongly each plane shears sources with this n(z), relative to sources with β = 1.

        The sources within a plane are also aligned by it, with the amplitude `alignment`.
        """
        lensing = self.efficiency @ nz
        if not alignment:
            return lensing
        z = LENS_REDSHIFTS
        sources = np.interp(z, REDSHIFTS, nz, left=0) * np.gradient(z)
        growth = self.model.growth_factor(1 / (1 + z))
        aligned = alignment * _ALIGNMENT * self.cosmology.matter_density / growth
        return lensing - aligned * sources / sources.sum() / self.full

    def baryon_boost(self, log_mc: float | None) -> Array:
        """The power with baryons over that without, for each plane at `MULTIPOLES`.

        It is the model of Schneider & Teyssier 2015, in which haloes below 10^`log_mc` M☉/h have
        lost most of their gas. None means no baryons.
        """
        if log_mc is None:
            return np.ones_like(self.power)
        from pyccl import BaryonsSchneider15

        baryons = BaryonsSchneider15(log10Mc=log_mc)
        wavenumbers = self.cosmology.h * (MULTIPOLES + 0.5) / self.distance[:, None]
        planes = zip(wavenumbers, LENS_REDSHIFTS, strict=True)
        return np.array([baryons.boost_factor(self.model, k, 1 / (1 + z)) for k, z in planes])

    def haloes(self, masses: Array, redshift: float) -> tuple[Array, Array]:
        """The haloes in a (Mpc/h)³ and a decade of mass, and their bias.

        The masses are M200c in M☉/h. The mass function is that of Tinker et al. 2008, and the bias
        that of Tinker et al. 2010.
        """
        from pyccl import halos

        h = self.cosmology.h
        arguments = self.model, masses / h, 1 / (1 + redshift)
        density = halos.MassFuncTinker08(mass_def="200c")(*arguments) / h**3
        return density, halos.HaloBiasTinker10(mass_def="200c")(*arguments)

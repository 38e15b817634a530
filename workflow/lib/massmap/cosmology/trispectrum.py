"""The covariance that haloes, and waves longer than a survey, add to the convergence power.

Both terms are those of CCL's halo model (Takada & Hu 2013), with the mass function of Tinker et
al. 2008, the bias of Tinker et al. 2010, and NFW profiles. As for the power itself, CCL's
functions are tabulated once along the line of sight, and every pair of redshift bins is then a
weighted sum over that table.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from massmap.cosmology.distances import (
    HUBBLE_DISTANCE,
    REDSHIFTS,
    lensing_efficiency,
    tabulated_distance,
    transverse,
)
from massmap.cosmology.model import Cosmology
from massmap.cosmology.theory import ccl_model
from massmap.support.arrays import Array

NODES = np.geomspace(2, 2e5, 41)
"""The multipoles of the table. Over the power squared, the covariance is smooth between them."""
_LENS_REDSHIFTS = np.linspace(0.03, np.sqrt(REDSHIFTS[-1]), 80) ** 2
"""Closest together near the observer, where one halo covers the most sky."""
_SCALE_FACTORS = np.linspace(1 / (1 + REDSHIFTS[-1]), 1, 12)
_LOG_WAVENUMBERS = np.log(np.geomspace(1e-4, 1e3, 50))
"""The logarithms of wavenumbers in 1/Mpc. CCL evaluates its halo model on these and the scale
factors, and interpolates."""


@lru_cache(4)
def _trispectra(cosmology: Cosmology) -> tuple[Array, Array]:
    """The one-halo and the super-sample trispectrum, each as [lens, node, node]."""
    from pyccl import halos

    model = ccl_model(cosmology)
    haloes = halos.HMCalculator(
        mass_function=halos.MassFuncTinker08(mass_def="200m"),
        halo_bias=halos.HaloBiasTinker10(mass_def="200m"),
        mass_def="200m",
    )
    concentration = halos.ConcentrationDuffy08(mass_def="200m")
    profile = halos.HaloProfileNFW(mass_def="200m", concentration=concentration)
    grid = {"a_arr": _SCALE_FACTORS, "lk_arr": _LOG_WAVENUMBERS, "use_log": True}
    tables = []
    for term in (halos.halomod_Tk3D_1h, halos.halomod_Tk3D_SSC):
        trispectrum = term(model, haloes, profile, **grid)
        along_the_sight = zip(_LENS_REDSHIFTS, _distances(cosmology), strict=True)
        tables.append(
            np.array([trispectrum((NODES + 0.5) / chi, 1 / (1 + z)) for z, chi in along_the_sight])
        )
    return tables[0], tables[1]


def _distances(cosmology: Cosmology) -> Array:
    """The comoving length that a radian spans at each lens redshift, in CCL's unit of Mpc."""
    return transverse(tabulated_distance(_LENS_REDSHIFTS, cosmology), cosmology) / cosmology.h


@lru_cache(4)
def _covariance_by_lens(cosmology: Cosmology, area: float) -> Array:
    """Each lens redshift's share of the covariance where β = 1, as [lens, node, node]."""
    import pyccl

    (one_halo, super_sample), model = _trispectra(cosmology), ccl_model(cosmology)
    sky_share = min(area / (4 * math.pi), 1)
    mean_density_variance = pyccl.sigma2_B_disc(
        model, 1 / (1 + _LENS_REDSHIFTS), fsky=sky_share, p_of_k_a=model.get_linear_power()
    )
    strength = 1.5 * cosmology.matter_density * (cosmology.h / HUBBLE_DISTANCE) ** 2
    depth = np.gradient(tabulated_distance(_LENS_REDSHIFTS, cosmology)) / cosmology.h
    weight = (strength * (1 + _LENS_REDSHIFTS)) ** 4 * depth
    of_haloes = weight / (area * _distances(cosmology) ** 2)
    of_long_waves = weight * mean_density_variance
    return of_haloes[:, None, None] * one_halo + of_long_waves[:, None, None] * super_sample


def non_gaussian_covariance(
    windows: Array, sources: Sequence[tuple[Array, Array]], area: float, cosmology: Cosmology
) -> Array:
    """Work out the one-halo and super-sample covariance of band powers.

    Parameters
    ----------
    windows
        The weights on Cℓ at `NODES` that give each band, as [spectrum, band, node].
    sources
        For each spectrum, the n(z) of its two redshift bins, on `REDSHIFTS`.
    area
        The survey's area in steradians. For the longest waves it is taken to be a disc.
    cosmology
        The cosmology of the haloes.

    Returns
    -------
    numpy.ndarray
        The covariance of the bands, which are flattened as [spectrum, band].
    """
    efficiency = lensing_efficiency(_LENS_REDSHIFTS[:, None], REDSHIFTS, cosmology)
    kernels = np.array(
        [(efficiency @ a / a.sum()) * (efficiency @ b / b.sum()) for a, b in sources]
    )
    responses = np.einsum("pl,pbn->lpbn", kernels, windows).reshape(len(efficiency), -1, NODES.size)
    weighted = responses @ _covariance_by_lens(cosmology, area)
    covariance = np.tensordot(weighted, responses, axes=([0, 2], [0, 2]))
    return (covariance + covariance.T) / 2

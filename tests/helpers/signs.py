"""Fields whose sign convention is `east`, and what the data alone make of it."""

import warnings

import numpy as np

import massmap
from helpers import lenses, mocks
from massmap.core.binning import Binner, footprint_of
from massmap.cosmology.haloes import reduced
from massmap.reading.signs import sign_evidence


def _catalogue(rng, offset, g, noise):
    e = g + noise * (rng.standard_normal((offset.size, 2)) @ [1, 1j])
    return massmap.Catalogue(*lenses.sky(offset), e.real, e.imag, convention="east")


def cluster_field(seed):
    """One HST pointing, or four, about a halo of 2 to 13 × 10¹⁴ M☉."""
    rng = np.random.default_rng([seed, 46])
    offset = lenses.scattered(rng, rng.choice([3.4, 6.5]), rng.uniform(40, 90))
    z = 0.8 * rng.gamma(2, size=offset.size) ** (2 / 3)
    halo = complex(*rng.normal(0, 0.4, 2)), 10 ** rng.uniform(14.3, 15.1), 4, rng.uniform(0.2, 0.6)
    g = (
        reduced(*mocks.halo_lensing(offset, z, [halo]))
        + mocks.gaussian_sky(rng, offset, 60, 256)[1]
    )
    return _catalogue(rng, offset, g, 0.3)


def gaussian_field(seed):
    """A Gaussian sky 4′ to 200′ wide. It has no common sign, so any that is chosen is by chance."""
    rng = np.random.default_rng([seed, 47])
    side = 10 ** rng.uniform(0.6, 2.3)
    offset = lenses.scattered(rng, side, min(rng.uniform(5, 80), 2e4 / side**2))
    gamma = mocks.gaussian_sky(rng, offset, 4 * side, 256)[1]
    return _catalogue(rng, offset, gamma, rng.choice([0.26, 0.26, 0.08]))


def evidence_of(catalogue):
    with warnings.catch_warnings(action="ignore"):
        binner = Binner(footprint_of(catalogue).coarse_geometry())
    binner.add(catalogue)
    return sign_evidence(binner.shear)

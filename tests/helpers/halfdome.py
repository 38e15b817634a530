"""The errors of band powers, against the scatter of HalfDome's N-body patches of 100 deg²."""

import warnings
from pathlib import Path

import numpy as np

import massmap
from massmap import Plane, ShearMap, Spectrum
from massmap.core.redshifts import distribution
from massmap.cosmology.model import cosmology_of
from massmap.cosmology.theory import MULTIPOLES, convergence_cl

COSMOLOGY = "Om0=0.3092,Ob0=0.049,H0=67.7,ns=0.968,sigma8=0.816"
SHAPE_NOISE, SIDE, PIXEL = 0.26, 300, 2
AREA = np.radians(10) ** 2


def band_powers(edges, density, seed):
    """massmap's, on a Gaussian sky with HalfDome's cosmology and a patch's size."""
    cl = convergence_cl(MULTIPOLES, distribution(1, 1), cosmology_of(COSMOLOGY))
    sky, rng = Plane((2 * SIDE, 2 * SIDE), PIXEL), np.random.default_rng([seed, 44])
    gamma = sky.shear(sky.white_modes(rng) * np.sqrt(Spectrum.from_cl(MULTIPOLES, cl).on(sky)))
    variance = SHAPE_NOISE**2 / density / PIXEL**2
    shear = ShearMap(gamma[:SIDE, :SIDE], variance, Plane((SIDE, SIDE), PIXEL)).realisation(rng)
    with warnings.catch_warnings(action="ignore"):
        return massmap.band_powers(
            shear, edges, nz=([1.0], [1.0]), cosmology=COSMOLOGY, pixel_window=False
        )


def against_patches(data: Path, density: float, seed: int = 0):
    """How often the amplitude's 68% interval covers, and each band's error over their scatter.

    A patch's departure from the mean power is taken as a share of that mean. Shape noise adds the
    Gaussian scatter of Knox's formula.
    """
    patches = np.load(data / "halfdome/patches_z1.npz")
    edges, cl = patches["ell_edges"], patches["cl_n0"]
    power = band_powers(edges, density, seed)
    noise = SHAPE_NOISE**2 / density * np.radians(1 / 60) ** 2
    modes = AREA * np.diff(edges**2) / (4 * np.pi)
    of_noise = np.sqrt(2 * (2 * power.theory * noise + noise**2) / modes)
    misses = power.theory * (cl / cl.mean(axis=0) - 1)
    misses += of_noise * np.random.default_rng(seed).standard_normal(cl.shape)
    weights = np.linalg.solve(power.covariance, power.theory)
    amplitudes = misses @ weights / (power.theory @ weights)
    covered = np.mean(np.abs(amplitudes) < power.amplitude_error)
    return covered, np.sqrt(power.covariance.diagonal()) / misses.std(axis=0)

"""Catalogues behind GalSim's haloes, which share no code with massmap's."""

import warnings
from pathlib import Path

import galsim
import numpy as np

from massmap import Plane
from massmap.geometry.projection import offsets
from massmap.io.products import write_columns
from massmap.support.arrays import Array

CENTRE = (30.0, -20.0)
Halo = tuple[complex, float, float, float]
"""The offset east and north in arcmin, M200 in M☉, the concentration and the redshift."""


def sky(offset: Array) -> tuple[Array, Array]:
    return Plane((3, 3), 1, CENTRE).projection.to_sky(np.real(offset) + 1, np.imag(offset) + 1)


def to_local_axes(offset: Array) -> Array:
    """The factor that turns a shear on the axes of the offsets to each galaxy's east and north."""
    return offsets(*sky(offset), CENTRE)[1].conj()


def scattered(rng: np.random.Generator, side: float, density: float, holes: int = 0) -> Array:
    """Offsets in a square of `side` arcmin, with round holes."""
    offset = rng.uniform(-side / 2, side / 2, (round(density * side**2), 2)) @ [1, 1j]
    for hole in rng.uniform(-side / 2, side / 2, (holes, 2)) @ [1, 1j]:
        offset = offset[np.abs(offset - hole) > side / 15]
    return offset


def reduced_shear(offset: Array, redshift: Array | float, haloes: list[Halo]) -> Array:
    """In the convention `east`."""
    kappa, gamma = np.zeros(offset.size), np.zeros(offset.size, complex)
    for place, mass, concentration, lens_redshift in haloes:
        halo = galsim.NFWHalo(0.7 * mass, concentration, lens_redshift, omega_m=0.3, omega_lam=0.7)
        position = 60 * (offset - place).real, 60 * (offset - place).imag
        # GalSim integrates each source's distance, so take the few there are and scale by them.
        levels, kind = np.unique(np.maximum(redshift, lens_redshift + 1e-6), return_inverse=True)
        with warnings.catch_warnings(action="ignore"):
            probe = [halo.getConvergence((60.0, 0.0), z) for z in (*levels, 3.0)]
            scale = (np.array(probe[:-1]) / probe[-1])[kind]
            kappa += scale * halo.getConvergence(position, 3.0)
            gamma += scale * ([1, 1j] @ np.array(halo.getShear(position, 3.0, reduced=False)))
    g = gamma / (1 - kappa)
    return g / np.maximum(np.abs(g) ** 2, 1)


def redshifts(rng: np.random.Generator, count: int) -> Array:
    """With a median of 0.9, in steps of 0.05."""
    return np.clip(np.rint(13 * rng.gamma(2, size=count) ** (2 / 3)), 1, 60) / 20


def write(
    path: Path,
    rng: np.random.Generator,
    offset: Array,
    g: Array | float,
    noise: Array | float = 0.26,
    **columns: Array,
) -> Path:
    """A catalogue in the convention `west`."""
    e = g + noise * (rng.standard_normal((offset.size, 2)) @ [1, 1j])
    ra, dec = sky(offset)
    write_columns({"ra": ra, "dec": dec, "e1": e.real, "e2": -e.imag} | columns, path, True)
    return path

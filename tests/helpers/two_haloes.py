"""GLIMPSE and the close-ups on a deep field with two haloes, and spikes in maps of noise."""

import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates

import massmap
from helpers import lenses, mocks
from massmap import Catalogue, MassMap, Plane
from massmap.cosmology.haloes import Distance, reduced
from massmap.geometry.projection import offsets

SIDE, DENSITY, SHAPE_NOISE = 7, 110, 0.27
HALOES = [
    (place, mass, Distance.of(0.2).concentration(mass), 0.2)
    for place, mass in ((-1.5 - 1.25j, 4e14), (1.5 + 1.25j, 3e14))
]
SPIKE = 0.15
"""The κ above which a peak in a map of noise is a spike."""
_FINE = 0.01
"""In arcmin: the pixel on which the truth is smoothed."""


def catalogue(seed: int, haloes: list[lenses.Halo] = HALOES, density: float = DENSITY) -> Catalogue:
    """Sources at z = 1 behind the haloes."""
    rng = np.random.default_rng([seed, 25])
    offset = lenses.scattered(rng, SIDE, density)
    z = np.ones(offset.size)
    e = reduced(*mocks.halo_lensing(offset, z, haloes))
    e += SHAPE_NOISE * (rng.standard_normal((offset.size, 2)) @ [1, 1j])
    return Catalogue(*lenses.sky(offset), e.real, e.imag, redshift=z, convention="east")


def plane(pixel: float) -> Plane:
    side = int(np.ceil(SIDE / pixel))
    return Plane((side, side), pixel, lenses.CENTRE)


def error(mass: MassMap, haloes: list[lenses.Halo] = HALOES) -> float:
    """The RMS of map - truth over the truth's, in the central 6′. The truth is smoothed."""
    axis = np.arange(-3.5, 3.5, _FINE) + _FINE / 2
    grid = (axis + 1j * axis[:, None]).ravel()
    kappa = mocks.halo_lensing(grid, np.ones(grid.size), haloes)[0].reshape(axis.size, -1)
    offset = offsets(*mass.geometry.sky(np.arange(mass.e.size)), lenses.CENTRE)[0]
    central = np.maximum(np.abs(offset.real), np.abs(offset.imag)) < 3
    place = (np.array([offset.imag, offset.real])[:, central] - axis[0]) / _FINE
    truth = map_coordinates(gaussian_filter(kappa, 0.09 / _FINE), place, order=1)
    return float(np.std(mass.e.ravel()[central] - truth) / np.std(truth))


def spikes(mass: MassMap) -> int:
    """The peaks and holes that stand `SPIKE` off the map's median."""
    kappa = mass.e - np.median(mass.e[mass.mask])
    return sum(
        int(np.sum(mass.geometry.local_maxima(side) & (side > SPIKE))) for side in (kappa, -kappa)
    )


def glimpse_error(pixel: float, seed: int) -> float:
    return error(massmap.glimpse(catalogue(seed), plane(pixel)))


def glimpse_spikes(seed: int) -> int:
    return spikes(massmap.glimpse(catalogue(seed, []), plane(0.033)))

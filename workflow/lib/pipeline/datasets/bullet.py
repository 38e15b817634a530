"""A simulated stand-in for the Bullet cluster: two haloes, with gas between them."""

import numpy as np
from astropy.io import fits

from massmap.core.catalogue import Catalogue
from massmap.cosmology.distances import lensing_efficiency
from massmap.cosmology.haloes import Distance, nfw, reduced
from massmap.geometry.plane import Plane
from massmap.geometry.projection import offsets

REDSHIFT = 0.296
_PLANE = Plane((120, 160), 0.05, (104.61, -55.95))
_HALOES = {(104.648, -55.953): 1.1e15, (104.571, -55.941): 4e14}


def stand_in() -> tuple[Catalogue, fits.PrimaryHDU]:
    rng, (ny, nx) = np.random.default_rng(41), _PLANE.shape
    ra, dec = _PLANE.projection.to_sky(*rng.uniform(0, 1, (2, 4000)) * [[nx], [ny]])
    redshift, kappa, gamma = (
        rng.uniform(0.5, 1.6, ra.size),
        np.zeros(ra.size),
        np.zeros(ra.size, complex),
    )
    for place, mass in _HALOES.items():
        own = nfw(offsets(ra, dec, place)[0], *Distance.of(REDSHIFT).halo(mass, None))
        kappa, gamma = kappa + own[0], gamma + own[1]
    beta = lensing_efficiency(REDSHIFT, redshift)
    e = reduced(beta * kappa, beta * gamma) + rng.normal(0, 0.25, (ra.size, 2)) @ [1, 1j]
    galaxies = Catalogue(ra, dec, e.real, -e.imag, redshift=redshift, convention="west")
    y, x = np.indices(_PLANE.shape)
    gas = np.exp(-np.hypot(x - 88, y - 62) / 25) + 0.8 * np.exp(-np.hypot(x - 65, y - 68) / 8)
    return galaxies, fits.PrimaryHDU(gas[:, ::-1].astype("f4"), _mirrored())


def _mirrored() -> fits.Header:
    """With east on the left, as telescopes' images have it."""
    return fits.Header(_PLANE.projection.cards | {"CDELT1": -_PLANE.pixel_size / 60})

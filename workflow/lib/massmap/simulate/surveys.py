"""Footprints, depth, and catalogues of galaxies behind a simulated sky."""

import math

import numpy as np
from scipy.ndimage import map_coordinates

from massmap.core.catalogue import Catalogue
from massmap.core.errors import MassmapError, check_choice, check_positive
from massmap.geometry.base import Geometry
from massmap.geometry.plane import Plane, unpadded
from massmap.geometry.sphere import Sphere
from massmap.support.arrays import Array, Seed
from massmap.support.conventions import CONVENTIONS
from massmap.support.units import in_unit

FULL_SKY = 129600 / math.pi
"""The area of the whole sky, in deg²."""
_INSIDE = 0.499
"""A galaxy lies at most this far from its pixel's centre, so that rounding keeps it there."""


def _ripples(geometry: Geometry, rng: np.random.Generator, slope: float) -> Array:
    """A random field of unit variance whose amplitude falls as k^-slope."""
    field = geometry.e_map(geometry.white_modes(rng) * (geometry.rings + 3) ** -slope)
    return (field - field.mean()) / field.std()


def _depth(geometry: Geometry, rng: np.random.Generator, distance: Array, share: float) -> Array:
    """Uneven depth on the `share` of pixels of least `distance`, with a ragged edge and holes."""
    if not 0 < share <= 1:
        raise MassmapError(f"A footprint covers between none and all of the map, not {share:.0%}.")
    distance = distance / np.quantile(distance, share) + 0.08 * _ripples(geometry, rng, 1.7)
    stars = geometry.smooth(_ripples(geometry, rng, 0.3), 1.5)
    distance[stars > 2.2 * stars.std()] = 1e9
    mask = distance <= min(np.quantile(distance, share), 1e8)
    depth = mask * np.exp(0.25 * _ripples(geometry, rng, 1.5) + 0.25 * _ripples(geometry, rng, 0))
    # Pixels on the edge of the field or of a hole are only partly covered.
    depth *= np.clip(2 * geometry.smooth(mask.astype(geometry.real), 1) - 0.9, 0.05, 1)
    return depth / depth[mask].mean()


def ragged_depth(plane: Plane, seed: Seed, share: float = 0.45) -> Array:
    """Simulate a flat survey's footprint, with a ragged edge, holes and uneven depth.

    Parameters
    ----------
    plane
        The map.
    seed
        Seeds the random draws.
    share
        The part of it that the survey covers.

    Returns
    -------
    numpy.ndarray
        The relative density of galaxies: 1 on average where there are data, and 0 elsewhere.
    """
    y, x = np.meshgrid(*(np.linspace(-1, 1, n) for n in plane.shape), indexing="ij")
    return _depth(unpadded(plane), np.random.default_rng(seed), (x**4 + y**4) ** 0.25, share)


def cap(sphere: Sphere, seed: Seed, area: float, dec: float = -40) -> Array:
    """Simulate a wide survey's footprint about RA 30°, with a ragged edge, holes and uneven depth.

    Parameters
    ----------
    sphere
        The sky.
    seed
        Seeds the random draws.
    area
        The survey's area, in deg² or as a quantity.
    dec
        The declination of its middle, in degrees or as a quantity.

    Returns
    -------
    numpy.ndarray
        The relative density of galaxies: 1 on average where there are data, and 0 elsewhere.
    """
    area, dec = in_unit("area", area, "deg2"), in_unit("dec", dec, "deg")
    lon, lat = np.radians(sphere.sky(np.arange(sphere.grid[0])))
    lon0, lat0 = math.radians(30), math.radians(dec)
    cosine = np.sin(lat) * math.sin(lat0) + np.cos(lat) * math.cos(lat0) * np.cos(lon - lon0)
    distance = np.arccos(np.clip(cosine, -1, 1))
    return _depth(sphere, np.random.default_rng(seed), distance, area / FULL_SKY)


def scattered_in(plane: Plane, pixels: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Put a galaxy at a random place within each of these pixels. Returns their x and y."""
    y, x = np.unravel_index(pixels, plane.shape) + rng.uniform(-_INSIDE, _INSIDE, (2, pixels.size))
    return x, y


def measured_shapes(
    geometry: Geometry,
    ra: Array,
    dec: Array,
    gamma: Array,
    shape_noise: float,
    convention: str,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Turn the shear at some galaxies, on a map's axes, into their noisy e1 and e2."""
    e, noise = gamma / geometry.locate(ra, dec)[1], rng.normal(0, shape_noise, (2, ra.size))
    first, second = CONVENTIONS[convention]
    return first * e.real + noise[0], second * e.imag + noise[1]


def galaxies(
    plane: Plane,
    kappa: Array,
    seed: Seed,
    *,
    density: float = 30,
    shape_noise: float = 0.28,
    depth: Array | None = None,
    convention: str = "west",
) -> tuple[Catalogue, Array]:
    """Simulate galaxies behind a convergence map.

    Their redshifts follow z²·exp(-(z/0.7)^1.5), and do not change their shear.

    Parameters
    ----------
    plane
        A plane with a pixel size and a centre.
    kappa
        The convergence map.
    seed
        Seeds the random draws.
    density
        The galaxies in an arcmin², or a quantity.
    shape_noise
        The Gaussian scatter that is added to each component of the shear.
    depth
        A factor on the density in each pixel.
    convention
        The signs of the catalogue's ellipticities.

    Returns
    -------
    tuple[Catalogue, numpy.ndarray]
        The catalogue, and the true κ at each galaxy.
    """
    density = in_unit("density", density, "1/arcmin2")
    check_positive("density", density)
    check_positive("shape_noise", shape_noise, or_zero=True)
    check_choice("convention", convention, CONVENTIONS)
    rng = np.random.default_rng(seed)
    mean = density * plane.pixel_size**2 * (np.ones(plane.shape) if depth is None else depth)
    index = rng.permutation(np.repeat(np.arange(mean.size), rng.poisson(mean.ravel())))
    x, y = scattered_in(plane, index, rng)
    gamma, true_kappa = (
        map_coordinates(field, [y, x], order=1, mode="grid-wrap")
        for field in (plane.shear_of(kappa), kappa)
    )
    ra, dec = plane.projection.to_sky(x, y)
    e1, e2 = measured_shapes(plane, ra, dec, gamma, shape_noise, convention, rng)
    redshift = 0.7 * rng.gamma(2, size=index.size) ** (2 / 3)
    return Catalogue(ra, dec, e1, e2, redshift=redshift, convention=convention), true_kappa

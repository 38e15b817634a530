"""The skies of a suite: their points in the space of parameters, and their maps by redshift bin."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from massmap.core.catalogue import Catalogue, concatenated
from massmap.cosmology.distances import REDSHIFTS
from massmap.cosmology.model import Cosmology
from massmap.geometry.base import Geometry
from massmap.geometry.plane import Plane, fast_size
from massmap.geometry.sphere import Sphere
from massmap.simulate.matter import Matter
from massmap.simulate.model import Physics, Shells
from massmap.simulate.observing import pixel_shear
from massmap.simulate.surveys import measured_shapes, ragged_depth, scattered_in
from massmap.support.arrays import Array
from massmap.support.ranges import Ranges

_FINER = 2
"""A sky has this many pixels along one of the survey's, which then holds their mean."""
_WIDER = 1.5
"""A flat sky's side over the survey's, for the mass outside that shears it."""
COSMOLOGICAL = {"Omega_m": "Om0", "sigma8": "sigma8", "w0": "w0", "wa": "wa", "n_s": "ns"}
COSMOLOGICAL |= {"H0": "H0", "Omega_b": "Ob0"}
"""The names in a suite, and those of `Cosmology`."""
_OBSERVED, _SHAPE_NOISE = 0.85, 0.26
"""The share of its field that a simulated survey covers, and the scatter of a shape's component."""


def latin_hypercube(ranges: Ranges, count: int, seed: Any) -> dict[str, Array]:
    """Points that fill each range evenly, in a random order."""
    from scipy.stats import qmc

    shares = qmc.LatinHypercube(len(ranges), seed=np.random.default_rng(seed)).random(count)
    return {
        name: low + (high - low) * share
        for (name, (low, high)), share in zip(ranges.items(), shares.T, strict=True)
    }


def whole_sphere(nside: int) -> Sphere:
    """A sphere with every multipole that its pixels hold. The highest alias into coarser pixels."""
    return Sphere(nside, 3 * nside - 1)


def sky_for(survey: Geometry) -> Geometry:
    """The pixels on which a survey's skies are drawn."""
    if isinstance(survey, Sphere):
        return whole_sphere(_FINER * survey.nside)
    side = fast_size(math.ceil(_WIDER * max(survey.map_shape))) * _FINER
    return Plane((side, side), survey.pixel_size / _FINER)


def cosmology_at(usual: Cosmology, parameters: Mapping[str, float]) -> Cosmology:
    """A cosmology with those of a mock's parameters that it has."""
    return usual.but(
        **{COSMOLOGICAL[n]: float(v) for n, v in parameters.items() if n in COSMOLOGICAL}
    )


def shifted(nz: Array, shift: float) -> Array:
    """n(z - shift), with a sum of one."""
    moved = np.interp(REDSHIFTS - shift, REDSHIFTS, nz, left=0, right=0)
    return moved / moved.sum()


def binned_convergence(
    geometry: Geometry,
    nz: Sequence[Array],
    cosmology: Cosmology,
    rng: np.random.Generator,
    alignment: float = 0,
    physics: Physics | None = None,
) -> Array:
    """Simulate a convergence map for each redshift bin, all of the same matter.

    Parameters
    ----------
    geometry
        A sphere, or an unpadded plane with a pixel size.
    nz
        Each bin's n(z), on `REDSHIFTS` and with a sum of one.
    cosmology
        The cosmology.
    rng
        The source of the random draws.
    alignment
        The amplitude of the intrinsic alignments, which the maps include.
    physics
        What the sky holds. By default it has haloes, and no baryons.

    Returns
    -------
    numpy.ndarray
        The maps, stacked.
    """
    matter = Matter.of(cosmology)
    responses = np.array([matter.response(each, alignment) for each in nz])
    return Shells(geometry, matter, responses, physics or Physics()).projected(rng)[0]


def aligned_galaxies(
    plane: Plane,
    edges: Sequence[float],
    cosmology: Cosmology,
    seed: int,
    alignment: float = 0,
    gains: Sequence[float] | float = 1,
    density: float = 4,
    log_mc: float | None = None,
) -> Catalogue:
    """Galaxies behind one such sky: `density` an arcmin² in each bin, even between its `edges`.

    The field has a ragged edge, holes and uneven depth, which are the same for every seed.
    `gains` are each bin's 1 + m, and `log_mc` is the parameter of the baryons, if there are any.
    """
    rng, (ny, nx) = np.random.default_rng(seed), plane.shape
    fine = Plane((2 * ny, 2 * nx), plane.pixel_size / 2, plane.centre)
    sky = Plane((4 * ny, 4 * nx), fine.pixel_size)
    nz = [(low < REDSHIFTS) * (high > REDSHIFTS) for low, high in pairwise(edges)]
    nz, physics = [each / each.sum() for each in nz], Physics(log_mc=log_mc)
    maps = binned_convergence(sky, nz, cosmology, rng, alignment, physics)
    maps *= np.reshape(gains, (-1, 1, 1))
    depth = np.kron(ragged_depth(plane, 0, _OBSERVED), np.ones((2, 2))).ravel()
    counts = np.rint(density * fine.pixel_size**2 * depth).astype(int)
    pixels, bins = np.repeat(np.arange(depth.size), counts), []
    for kappa, (low, high) in zip(maps, pairwise(edges), strict=True):
        gamma = pixel_shear(sky, kappa)[ny : 3 * ny, nx : 3 * nx].ravel()[pixels]
        ra, dec = fine.projection.to_sky(*scattered_in(fine, pixels, rng))
        e1, e2 = measured_shapes(fine, ra, dec, gamma, _SHAPE_NOISE, "east", rng)
        redshift = rng.uniform(low, high, pixels.size)
        bins.append(Catalogue(ra, dec, e1, e2, convention="east", redshift=redshift))
    return concatenated(bins)

"""The skies of a suite: their points in the space of parameters, and their shells of matter.

Each shell is a lognormal field with the Limber spectrum of its slice. They are thick, so they
hold no haloes and no baryons: these skies are for forecasts and tests.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from massmap.core.catalogue import Catalogue, concatenated
from massmap.core.spectrum import Spectrum
from massmap.cosmology.distances import HUBBLE_DISTANCE, REDSHIFTS, tabulated_distance, transverse
from massmap.cosmology.model import Cosmology
from massmap.cosmology.theory import LENS_REDSHIFTS, MULTIPOLES, ccl_model, tabulated
from massmap.geometry.base import Geometry
from massmap.geometry.plane import Plane, fast_size
from massmap.geometry.sphere import Sphere
from massmap.simulate.fields import lognormal
from massmap.simulate.surveys import ragged_depth
from massmap.support.arrays import Array, ratio
from massmap.support.ranges import Ranges

_FINER = 2
"""A sky has this many pixels along one of the survey's, which then holds their mean."""
_WIDER = 1.5
"""A flat sky's side over the survey's, for the mass outside that shears it."""
COSMOLOGICAL = {"Omega_m": "Om0", "sigma8": "sigma8", "w0": "w0", "wa": "wa", "n_s": "ns"}
COSMOLOGICAL |= {"H0": "H0", "Omega_b": "Ob0"}
"""The names in a suite, and those of `Cosmology`."""
_SHELL_EDGES = (0, 0.12, 0.2, 0.3, 0.4, 0.5, 0.6, 0.72, 0.85, 1, 1.2, 1.45, 1.8, 2.3, 3, np.inf)
"""In redshift. They are narrower than any survey's bins, so the alignments are resolved."""
_ALIGNMENT = 0.013877
"""C₁ρ_crit of the non-linear alignment model (Bridle & King 2007), as CCL and CosmoGrid have it."""
_OBSERVED, _SHAPE_NOISE = 0.85, 0.26
_NEGLIGIBLE = 1e-4
"""A shell with less than this share of every bin's power is not drawn."""


def latin_hypercube(ranges: Ranges, count: int, seed: Any) -> dict[str, Array]:
    """Points that fill each range evenly, in a random order."""
    from scipy.stats import qmc

    shares = qmc.LatinHypercube(len(ranges), seed=np.random.default_rng(seed)).random(count)
    return {
        name: low + (high - low) * share
        for (name, (low, high)), share in zip(ranges.items(), shares.T, strict=True)
    }


def sky_for(survey: Geometry) -> Geometry:
    """The pixels on which a survey's skies are drawn."""
    if isinstance(survey, Sphere):
        return Sphere(_FINER * survey.nside)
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


def _kernels(
    cosmology: Cosmology, efficiency: Array, nz: Sequence[Array], alignment: float
) -> tuple[Array, Array]:
    """The κ of an empty lens plane for β = 1, and each bin's response to that κ."""
    z = LENS_REDSHIFTS
    chi = tabulated_distance(z, cosmology)
    strength = 1.5 * cosmology.matter_density / HUBBLE_DISTANCE**2
    empty = strength * transverse(chi, cosmology) * (1 + z) * np.gradient(chi)
    response = np.array([efficiency @ each for each in nz])
    if alignment:
        growth = ccl_model(cosmology).growth_factor(1 / (1 + z))
        sources = np.array([np.interp(z, REDSHIFTS, each, left=0) * np.gradient(z) for each in nz])
        sources /= sources.sum(axis=1, keepdims=True)
        response -= alignment * _ALIGNMENT * cosmology.matter_density / growth * sources / empty
    return empty, response


def binned_convergence(
    geometry: Geometry,
    nz: Sequence[Array],
    cosmology: Cosmology,
    rng: np.random.Generator,
    alignment: float = 0,
    gaussian: bool = False,
) -> Array:
    """A map for each of the `nz`, with the intrinsic alignments of amplitude `alignment` in it."""
    efficiency, shares = tabulated(cosmology)
    empty, response = _kernels(cosmology, efficiency, nz, alignment)
    # Within a shell, the planes count as they do at the middle of the map's range in ln ℓ.
    middle = np.sqrt(geometry.last_ring) * geometry.multipole_per_ring
    weight = shares[:, np.searchsorted(MULTIPOLES, middle)]
    maps, total = np.zeros((len(nz), *geometry.grid), np.float32), response**2 @ weight
    for shell in np.digitize(LENS_REDSHIFTS, _SHELL_EDGES) == np.c_[1 : len(_SHELL_EDGES)]:
        power = response[:, shell] ** 2 @ weight[shell]
        if np.all(power < _NEGLIGIBLE * total):
            continue
        sign = np.sign(response[:, shell] @ weight[shell])
        gain = sign * np.sqrt(ratio(power, weight[shell].sum()))
        spectrum = Spectrum.from_cl(MULTIPOLES, shares[shell].sum(axis=0)).on(geometry)
        if gaussian:
            field = geometry.e_map(geometry.white_modes(rng) * np.sqrt(spectrum))
        else:
            field = lognormal(geometry, spectrum, float(empty[shell].sum()), rng)
        maps += np.multiply.outer(gain.astype(np.float32), field)
    return maps


def aligned_galaxies(
    plane: Plane,
    edges: Sequence[float],
    cosmology: Cosmology,
    seed: int,
    alignment: float = 0,
    gains: Sequence[float] | float = 1,
    density: float = 4,
) -> Catalogue:
    """Galaxies behind one such sky: `density` an arcmin² in each bin, even between its `edges`.

    The field has a ragged edge, holes and uneven depth, which are the same for every seed.
    `gains` are each bin's 1 + m.
    """
    rng, (ny, nx) = np.random.default_rng(seed), plane.shape
    fine = Plane((2 * ny, 2 * nx), plane.pixel_size / 2, plane.centre)
    sky = Plane((4 * ny, 4 * nx), fine.pixel_size)
    nz = [(low < REDSHIFTS) * (high > REDSHIFTS) for low, high in pairwise(edges)]
    maps = binned_convergence(sky, [each / each.sum() for each in nz], cosmology, rng, alignment)
    depth = np.kron(ragged_depth(plane, 0, _OBSERVED), np.ones((2, 2))).ravel()
    pixels = np.repeat(
        np.arange(depth.size), np.rint(density * fine.pixel_size**2 * depth).astype(int)
    )
    places, bins = np.array(np.unravel_index(pixels, fine.shape))[::-1], []
    maps *= np.reshape(gains, (-1, 1, 1))
    for kappa, (low, high) in zip(maps, pairwise(edges), strict=True):
        ra, dec = fine.projection.to_sky(*places + rng.uniform(-0.5, 0.5, places.shape))
        gamma = sky.shear_of(kappa)[ny : 3 * ny, nx : 3 * nx].ravel()[pixels]
        e = gamma / fine.locate(ra, dec)[1] + rng.normal(0, _SHAPE_NOISE, (pixels.size, 2)) @ [
            1,
            1j,
        ]
        redshift = rng.uniform(low, high, pixels.size)
        bins.append(Catalogue(ra, dec, e.real, e.imag, convention="east", redshift=redshift))
    return concatenated(bins)

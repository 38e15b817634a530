"""Convergence maps: a lognormal field, and NFW haloes that cluster in it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from massmap.core.errors import MassmapError, check_positive
from massmap.core.redshifts import distribution
from massmap.core.spectrum import Spectrum
from massmap.cosmology.distances import typical_cl
from massmap.cosmology.haloes import nfw_transform
from massmap.cosmology.model import Cosmology, cosmology_of
from massmap.cosmology.theory import MULTIPOLES, convergence_cl
from massmap.geometry.base import Geometry
from massmap.simulate.haloes import EDGE, population
from massmap.support.arrays import ARCMIN, Array, Seed, ratio

_HALOES_PER_PIXEL = 0.1
_SIZE_STEP = 1.4
_PIXEL_SIGMA = 0.4
"""Of the Gaussian that stands for a pixel's window and a halo's offset within it."""
_MOST_HALO_POWER = 0.85


@dataclass(frozen=True, eq=False)
class Sky:
    """A simulated convergence map, and its haloes, the strongest lenses first.

    Parameters
    ----------
    kappa
        A periodic map of zero mean.
    halo_pixel
        Each halo's flat pixel index.
    halo_mass
        Its M200c, in M☉/h.
    halo_redshift
        Its redshift.
    """

    kappa: Array
    halo_pixel: Array
    halo_mass: Array
    halo_redshift: Array


def lensing_spectrum(amplitude: float = 1) -> Spectrum:
    """Make a smooth curve with the shape and height of ΛCDM's Cℓ for sources at z ≈ 1.

    Parameters
    ----------
    amplitude
        A factor on the power.

    Returns
    -------
    Spectrum
        The spectrum.
    """
    ell = np.geomspace(1, 1e7, 300)
    return Spectrum.from_cl(ell, typical_cl(ell, amplitude))


def lognormal(geometry: Geometry, power: Array, shift: float, seed: Seed) -> Array:
    """Simulate a lognormal field, shift·(exp(g - σ_g²/2) - 1) with g Gaussian.

    Parameters
    ----------
    geometry
        The plane or sphere.
    power
        The field's power per pixel, on the geometry's modes.
    shift
        The depth of its emptiest line of sight.
    seed
        Seeds the random draws.

    Returns
    -------
    numpy.ndarray
        The field.
    """
    check_positive("shift", shift)
    gaussian = geometry.remap_correlation(
        power, lambda xi: np.log1p(np.maximum(xi / shift**2, -0.9))
    )
    gaussian = np.maximum(gaussian, 0) * (geometry.rings > 0)
    g = geometry.e_map(geometry.white_modes(np.random.default_rng(seed)) * np.sqrt(gaussian))
    return shift * np.expm1(g - geometry.variance(gaussian) / 2)


def correlated_fields(
    geometry: Geometry, kernel: Array, seed: Seed, spectrum: Spectrum | None = None
) -> Array:
    """Simulate Gaussian maps, one for each redshift bin, that share their structure.

    Parameters
    ----------
    geometry
        The plane or sphere.
    kernel
        The matrix that multiplies `spectrum` to give the bins' cross spectra.
    seed
        Seeds the random draws.
    spectrum
        By default `lensing_spectrum()`.

    Returns
    -------
    numpy.ndarray
        The maps, stacked.
    """
    rng, amplitude = (
        np.random.default_rng(seed),
        np.sqrt((spectrum or lensing_spectrum()).on(geometry)),
    )
    values, vectors = np.linalg.eigh(kernel)
    white = np.array([geometry.e_map(geometry.white_modes(rng) * amplitude) for _ in values])
    return np.einsum("ij,j...->i...", vectors * np.sqrt(np.maximum(values, 0)), white)


def _theory_spectrum(source_redshift: float, cosmology: Cosmology) -> Spectrum:
    nz = distribution(source_redshift, 1)
    return Spectrum.from_cl(MULTIPOLES, convergence_cl(MULTIPOLES, nz, cosmology))


def _drawn_haloes(rate: Array, density: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Each halo's cell and pixel, with `rate` haloes in a pixel of the mean density."""
    cell = np.repeat(np.arange(rate.size), rng.poisson(rate * density.size))
    odds = np.cumsum(density, dtype=float)
    return cell, np.minimum(np.searchsorted(odds, rng.random(cell.size) * odds[-1]), odds.size - 1)


def _matched_haloes(
    rate: Array, usual_rate: Array, density: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Likewise, so that one seed gives nearly the same haloes in every cosmology.

    Candidates come in layers at the usual rate, evenly over the map. A higher rate or a denser
    pixel keeps more of the layers.
    """
    gain, density = ratio(rate, usual_rate), density.ravel() / density.mean()
    kept = [np.zeros((2, 0), int)]
    for layer in range(math.ceil(gain.max() * density.max())):
        cell = np.repeat(np.arange(rate.size), rng.poisson(usual_rate * density.size))
        place, height = rng.integers(density.size, size=cell.size), layer + rng.random(cell.size)
        kept.append(np.array([cell, place])[:, height < gain[cell] * density[place]])
    cell, place = np.hstack(kept)
    order = np.argsort(cell, kind="stable")
    return cell[order], place[order]


def convergence(
    geometry: Geometry,
    seed: Seed,
    spectrum: Spectrum | None = None,
    *,
    source_redshift: float = 1.0,
    shift: float | None = None,
    cosmology: Any = None,
) -> Sky:
    """Simulate a convergence map whose expected power is `spectrum`.

    Haloes follow a ΛCDM mass function down to the lenses too weak to matter at this pixel size.
    The lognormal field supplies the power that they leave.

    Parameters
    ----------
    geometry
        A sphere, or an unpadded plane with a pixel size.
    seed
        Seeds the random draws.
    spectrum
        By default `lensing_spectrum()`.
    source_redshift
        The redshift of all the sources, up to which haloes are drawn.
    shift
        The depth of the lognormal field's emptiest line of sight. By default twice the map's σ.
    cosmology
        An astropy name, parameters such as "Om0=0.27,sigma8=0.85", or an astropy or CCL object.
        CCL then gives the mass function and the default spectrum. One seed makes nearly the same
        sky in every cosmology, so that differences between them are free of most chance.

    Returns
    -------
    Sky
        The map and its haloes.
    """
    if geometry.grid != geometry.map_shape or not source_redshift > 0.1:
        raise MassmapError(
            "Simulate on a geometry without padding, with source_redshift above 0.1."
        )
    rng, pixels = np.random.default_rng(seed), math.prod(geometry.grid)
    model = None if cosmology is None else cosmology_of(cosmology)
    if spectrum is None:
        spectrum = _theory_spectrum(source_redshift, model) if model else lensing_spectrum()
    target = spectrum.on(geometry)
    shift = shift or 2 * math.sqrt(geometry.variance(target))

    haloes = population(source_redshift, model)
    usual_rate = population(source_redshift).per_steradian * geometry.pixel_area
    usual_rate = usual_rate * (np.cumsum(usual_rate) <= _HALOES_PER_PIXEL)
    rate = haloes.per_steradian * geometry.pixel_area * (usual_rate > 0)
    strength = haloes.strength / geometry.pixel_area
    # Haloes of like size share a profile, so that each class costs one transform.
    size = np.rint(
        np.log(haloes.scale_radius / (geometry.pixel_size * ARCMIN)) / math.log(_SIZE_STEP)
    )
    size = np.maximum(size, -12)
    rings = np.r_[0, np.geomspace(0.5, geometry.rings.max(), 400)]
    k = rings * geometry.radians_per_ring
    classes = np.unique(size[rate > 0])
    profiles = np.array([nfw_transform(k * _SIZE_STEP**c, EDGE) for c in classes]).reshape(
        -1, k.size
    )
    profiles *= np.exp(-((k * _PIXEL_SIGMA) ** 2) / 2)

    def on_modes(values: Array) -> Array:
        return np.interp(geometry.rings, rings, values).astype(geometry.real)

    def moment(order: int) -> Array:
        totals = np.array([np.sum((rate * strength**order)[size == c]) for c in classes])
        return on_modes(np.sum(totals[:, None] * profiles**order, axis=0))

    shot = moment(2)
    damping = np.sqrt(np.minimum(1, ratio(_MOST_HALO_POWER * target, shot)))
    # Haloes are drawn in proportion to 1 + field/shift, which amplifies the field.
    boost = 1 + damping * moment(1) / shift
    field = lognormal(geometry, np.maximum(target - damping**2 * shot, 0) / boost**2, shift, rng)

    if model:
        cell, place = _matched_haloes(rate, usual_rate, field + shift, rng)
    else:
        cell, place = _drawn_haloes(rate, field + shift, rng)
    modes = geometry.new_modes()
    for c, profile in zip(classes, profiles, strict=True):
        members = size[cell] == c
        points = np.bincount(place[members], strength[cell[members]], pixels)
        modes += geometry.to_modes(points.astype(geometry.real).reshape(geometry.grid)) * on_modes(
            profile
        )
    kappa = field + geometry.e_map(modes * damping)
    return Sky(kappa - kappa.mean(), place, haloes.mass[cell], haloes.redshift[cell])

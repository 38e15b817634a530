"""Whether band powers are unbiased and their errors true, and their speed."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from unittest.mock import patch

import numpy as np
from scipy import fft

import massmap
from massmap import BandPowers, Catalogue, Plane, ShearMap, Sphere, simulate
from massmap.checks.amplitude import judge
from massmap.checks.evidence import Signal
from massmap.core.binning import Binner
from massmap.measure.power import estimate
from massmap.support.arrays import ARCMIN, Array

Z = np.arange(0.005, 4, 0.01)
NZ = [(Z, np.exp(-0.5 * ((Z - mean) / 0.2) ** 2)) for mean in (0.6, 1.2)]
ELL = np.unique(np.rint(np.geomspace(2, 3e5, 300)))
S8 = 0.8
_FINER = 4
"""The sky is drawn on pixels this much finer than the survey's, so that it has a pixel window."""


@cache
def theory() -> Array:
    """CCL's own spectra of the two bins at `ELL`: [bin, bin, ℓ]."""
    import pyccl

    model = pyccl.Cosmology(
        Omega_c=0.255, Omega_b=0.045, h=0.7, n_s=0.96, sigma8=S8, transfer_function="eisenstein_hu"
    )
    tracers = [pyccl.WeakLensingTracer(model, dndz=nz) for nz in NZ]
    return np.array([[pyccl.angular_cl(model, a, b, ELL) for b in tracers] for a in tracers])


def _amplitudes(ell: Array) -> Array:
    """The Cholesky factor of the spectra: [bin, field, …]."""
    root = np.linalg.cholesky(theory().transpose(2, 0, 1)).transpose(1, 2, 0)
    return np.array([[np.interp(ell, ELL, part, left=0) for part in row] for row in root], "f4")


@dataclass(frozen=True)
class Mock:
    """A survey with a ragged mask, uneven depth and two bins. `per_pixel` galaxies are in each."""

    geometry: Plane | Sphere
    edges: tuple[float, ...]
    per_pixel: float
    shape_noise: float


FLAT = Mock(Plane((96, 96), 3, (30, 0)), tuple(np.geomspace(120, 2400, 7).round()), 8, 0.06)
CURVED = Mock(Sphere(64), tuple(np.geomspace(10, 128, 7).round()), 8, 0.008)


@cache
def _depths(mock: Mock) -> list[Array]:
    geometry = mock.geometry
    if isinstance(geometry, Plane):
        depth = simulate.ragged_depth(geometry, 0, 0.6)
    else:
        depth = simulate.cap(geometry, 0, 10_000)
    slope = np.linspace(0.6, 1.4, depth.size).reshape(depth.shape)
    return [depth, depth * slope]


@cache
def _flat_filter(side: int, pixel: float) -> Array:
    sky = Plane((side, side), pixel)
    return _amplitudes(sky.rings * sky.multipole_per_ring) / (pixel * ARCMIN) * sky.shear_kernel


def _flat_galaxies(mock: Mock, rng: np.random.Generator) -> Iterator[tuple[Array, Array, Array]]:
    plane = mock.geometry
    assert isinstance(plane, Plane)
    side = 2 * _FINER * plane.shape[0]
    white = fft.fft2(rng.standard_normal((2, side, side), "f4"))
    for depth, gain in zip(
        _depths(mock), _flat_filter(side, plane.pixel_size / _FINER), strict=True
    ):
        gamma = fft.ifft2(np.sum(gain * white, axis=0))
        index = np.repeat(np.arange(depth.size), rng.poisson(mock.per_pixel * depth.ravel()))
        y, x = _FINER * np.array(np.divmod(index, plane.shape[1])) + rng.integers(
            _FINER, size=(2, index.size)
        )
        ra, dec = plane.projection.to_sky(*(np.array([x, y]) + 0.5) / _FINER - 0.5)
        yield ra, dec, gamma[y, x] / plane.locate(ra, dec)[1]


@cache
def _fine_sphere(nside: int) -> tuple[Sphere, Array]:
    fine = Sphere(_FINER * nside, 2 * _FINER * nside)
    return fine, _amplitudes(fine.ell) / math.sqrt(fine.pixel_area)


def _curved_galaxies(mock: Mock, rng: np.random.Generator) -> Iterator[tuple[Array, Array, Array]]:
    import healpy

    assert isinstance(mock.geometry, Sphere)
    nside = mock.geometry.nside
    fine, gains = _fine_sphere(nside)
    white = rng.standard_normal((2, fine.ell.size, 2), "f4").view("c8")[..., 0]
    white[:, : fine.lmax + 1] = white[:, : fine.lmax + 1].real
    for depth, gain in zip(_depths(mock), gains, strict=True):
        modes = fine.new_modes()
        modes[0] = np.sum(gain * white, axis=0)
        gamma = fine.shear(modes)
        parents = np.repeat(np.arange(depth.size), rng.poisson(mock.per_pixel * depth))
        children = healpy.ring2nest(nside, parents) * _FINER**2
        index = healpy.nest2ring(fine.nside, children + rng.integers(_FINER**2, size=parents.size))
        yield *fine.sky(index), -gamma[index]  # from healpy's signs to `east`


def catalogues(mock: Mock, seed: int) -> list[Catalogue]:
    """Each bin's galaxies behind a Gaussian sky. Their weights are not quite inverse variances."""
    rng, bins = np.random.default_rng([seed, 27]), []
    draw = _flat_galaxies if isinstance(mock.geometry, Plane) else _curved_galaxies
    for ra, dec, gamma in draw(mock, rng):
        sigma = mock.shape_noise * rng.uniform(0.7, 1.4, ra.size)
        e = gamma + sigma * (rng.standard_normal((ra.size, 2)) @ [1, 1j])
        bins.append(Catalogue(ra, dec, e.real, e.imag, weight=sigma**-1.3, convention="east"))
    return bins


def measured(mock: Mock, seed: int, with_nz: bool = True) -> BandPowers:
    shears = []
    for catalogue in catalogues(mock, seed):
        binner = Binner(mock.geometry)  # without the checks, which would take most of the time
        binner.add(catalogue)
        shears.append(binner.shear("east"))
    return massmap.band_powers(shears, mock.edges, nz=NZ if with_nz else None)


def only_gaussian_terms():
    """A Gaussian sky has no haloes, so it scatters as the covariance without their terms says."""
    return patch.object(estimate, "_with_non_gaussian_terms", lambda gaussian, *_: gaussian)


def scores(mock: Mock, with_nz: bool, seed: int) -> dict[str, Array]:
    """One sky's bands over the windowed theory, their χ² a band, and S8's miss in its own σ."""
    with only_gaussian_terms():
        power = measured(mock, seed, with_nz)
    expected = power.windowed(ELL, [theory()[pair] for pair in power.pairs])
    misses = np.ravel([power.ee - expected, power.bb, power.eb])
    chi_squared = []
    for rows in np.arange(misses.size).reshape(3, -1):
        covariance = power.full_covariance[np.ix_(rows, rows)]
        chi_squared.append(misses[rows] @ np.linalg.solve(covariance, misses[rows]) / rows.size)
    s8 = (power.S8 - S8) / power.S8_error if power.S8 and power.S8_error else np.nan
    return {
        "ee": power.ee / expected,
        "bb": power.bb / expected,
        "chi_squared": np.array(chi_squared),
        "s8": np.array(s8),
    }


def amplitude_level(gain: float, seed: int, side: int = 150, pixel: float = 4) -> str:
    """The check's level on a sky with haloes, 100 deg² by default, whose shapes have this gain."""
    plane, nz = Plane((side, side), pixel), ([1.0], [1.0])
    fine = Plane((3 * side, 3 * side), pixel / 3)
    gamma = fine.shear_of(simulate.convergence(fine, [seed, 28], cosmology="Om0=0.3").kappa)
    with np.errstate(divide="ignore"):
        variance = 0.26**2 / (10 * pixel**2 * simulate.ragged_depth(plane, seed, 0.95))
    binned = gamma.reshape(side, 3, side, 3).mean(axis=(1, 3))
    shear = ShearMap(binned, variance, plane).realisation(seed)
    with warnings.catch_warnings(action="ignore"):
        power = massmap.band_powers(ShearMap(gain * shear.gamma, gain**2 * variance, plane), nz=nz)
    return judge(Signal((side * pixel / 60) ** 2, power)).level

"""GLIMPSE (Lanusse et al. 2016): sparse recovery from the galaxies themselves, without binning."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.ndimage import map_coordinates

from massmap.core.binning import footprint_of, warn_outside
from massmap.core.catalogue import Catalogue
from massmap.core.errors import ConvergenceWarning, MassmapError, check_count, check_positive, warn
from massmap.core.maps import MassMap
from massmap.core.messages import Message
from massmap.cosmology.model import cosmology_of
from massmap.geometry.plane import Plane
from massmap.methods.shared.primal_dual import SETTLED, PeriodicStarlet, Solver
from massmap.methods.shared.scatter import check_realisations, scatter
from massmap.methods.shared.unbinned import Galaxies
from massmap.support.arrays import Array, ratio
from massmap.support.progress import track

ROTATIONS = 50
COARSE_THRESHOLD = 0.1
"""The penalty on the coarse scale, in units of its noise."""
PEAK_SUPPORT, HOLE_SUPPORT, INNER_SUPPORT = 0.03, 0.3, 0.01
"""A coefficient is debiased above this share of its detection level. Noise makes as many
holes as peaks, and mass makes few, so a hole needs more. Inside a structure that the next two
scales detect, either needs less."""
_FRAMES = 3
"""The Battle–Lemarié planes, which come before the starlet's."""
PER_CELL = 1
"""The fewest galaxies in a cell of the solver, on average."""
PADDING = 1 / 8
_SLACK = 1.1
"""A pixel that is finer than the galaxies allow by less than this factor is kept."""
_FEWEST_FOR_A_DENSITY = 30
_LEAST_NOISE = 0.1
"""A coefficient's noise is at least this share of its scale's largest. Far from the galaxies a
coefficient has no noise, and would be free."""


def _on_the_map(catalogue: Catalogue, geometry: Plane) -> Catalogue:
    inside = geometry.locate(catalogue.ra, catalogue.dec)[0] >= 0
    if not inside.any():
        raise MassmapError(f"No galaxy falls on the {geometry}. Check its centre and size.")
    warn_outside(int(np.sum(~inside)), geometry)
    return catalogue.select(inside)


def _solver_plane(catalogue: Catalogue, geometry: Plane) -> Plane:
    """The user's plane, or one over the same field with cells as wide as the galaxies allow.

    A finer coefficient would rest on one or two galaxies, and fit their own shapes.
    """
    if len(catalogue) >= _FEWEST_FOR_A_DENSITY:
        cell = math.sqrt(PER_CELL / footprint_of(catalogue).density)
        factor = cell / geometry.pixel_size
        if factor > _SLACK:
            ny, nx = (max(math.ceil(side / factor), 8) for side in geometry.shape)
            pad = math.ceil(geometry.pad / factor)
            geometry = replace(geometry, shape=(ny, nx), pixel_arcmin=cell, pad=pad)
    return geometry.padded(PADDING)


def _resampled(field: Array, plane: Plane, geometry: Plane) -> Array:
    """A map on the solver's plane, on the user's pixels."""
    if plane.pixel_size == geometry.pixel_size:
        return field
    scale = geometry.pixel_size / plane.pixel_size
    axes = [
        (np.arange(fine) - (fine - 1) / 2) * scale + (coarse - 1) / 2
        for fine, coarse in zip(geometry.shape, plane.shape, strict=True)
    ]
    # A cubic B-spline does not ring around a cusp, and keeps a positive map so.
    places = np.meshgrid(*axes, indexing="ij")
    return map_coordinates(field, places, order=3, mode="nearest", prefilter=False)


def _covered(catalogue: Catalogue, plane: Plane) -> Array:
    """The field of the galaxies, without the gaps between them."""
    filled = np.zeros(plane.shape, plane.real)
    filled.flat[plane.locate(catalogue.ra, catalogue.dec)[0][catalogue.weights > 0]] = 1
    near, wide = (plane.smooth(filled, sigma, "constant") for sigma in (3, 6))
    usual = np.median(near[near > 0.05 * near.max()])
    # The wider test closes the hole that a cluster's own bright galaxy leaves.
    return (near > 0.4 * usual) | (wide > 0.6 * usual)


def _levels(galaxies: Galaxies, starlet: PeriodicStarlet, threshold: float, seed: int) -> Array:
    """λ_j times each coefficient's noise in the gradient."""
    rng = np.random.default_rng([seed, 1])
    draws = (galaxies.pull(galaxies.rotated(rng)) for _ in track(range(ROTATIONS), "noise levels"))
    noise = np.sqrt(sum(starlet.analyse(draw) ** 2 for draw in draws) / ROTATIONS)
    noise = np.maximum(noise, _LEAST_NOISE * noise.max(axis=(1, 2), keepdims=True))
    side = min(galaxies.plane.grid)
    factors = [threshold * math.sqrt(math.log(side / 2**j, side)) for j in starlet.detail_scales]
    return noise * np.array([*factors, COARSE_THRESHOLD], noise.dtype)[:, None, None]


def _stiffness(galaxies: Galaxies, starlet: PeriodicStarlet, mask: Array) -> Array:
    """The curvature of χ² that each scale meets. A level over it is in units of κ."""
    curvature = galaxies.typical_curvature(mask.sum() / math.prod(galaxies.plane.grid))
    response = starlet.filters**2
    met = response * curvature[:, : response.shape[2]]
    return met.sum(axis=(1, 2), keepdims=True) / response.sum(axis=(1, 2), keepdims=True)


def _support(coefficients: Array, positive: bool) -> Array:
    """The coefficients, in units of their detection level, that are debiased."""
    size = np.abs(coefficients)
    if positive:
        support = (coefficients > PEAK_SUPPORT) | (coefficients < -HOLE_SUPPORT)
    else:
        support = size > math.sqrt(PEAK_SUPPORT * HOLE_SUPPORT)
    details = size[:-1]
    for j in range(_FRAMES, len(details) - 1):
        inside = details[j + 1 : j + 3].max(axis=0) > 1
        support[j] |= inside & (details[j] > INNER_SUPPORT)
    return support


def glimpse(
    catalogue: Catalogue,
    geometry: Plane,
    *,
    threshold: float = 3,
    iterations: int = 120,
    reweightings: int = 5,
    positive: bool = True,
    reduced_shear: bool = True,
    flexion: bool = True,
    lens_redshift: float | None = None,
    debias: bool = True,
    errors: int = 0,
    seed: int = 0,
    cosmology: Any = None,
) -> MassMap:
    """Recover a real, sparse convergence from unbinned galaxies. The B map is zero.

    Parameters
    ----------
    catalogue
        The galaxies.
    geometry
        A plane with a pixel size and a centre. It is padded by at least an eighth of its side.
        Pixels finer than the galaxies' spacing are interpolated from cells of that size.
    threshold
        λ, in units of the noise that random rotations of the galaxies give.
    iterations
        Steps in each pass. The first and last passes repeat until the map settles.
    reweightings
        Passes that ease the penalty on strong coefficients and update 1 - Zκ.
    positive
        Require κ ≥ 0.
    reduced_shear
        Model g = γ/(1 - κ), not γ.
    flexion
        Use the catalogue's flexion, if it has any.
    lens_redshift
        Weigh sources by their redshifts; the map is then κ for sources at infinity.
    debias
        End with a pass that leaves the detected coefficients unpenalised.
    errors
        Noise realisations for the RMS map. Each repeats the last pass on the fitted model
        plus rotated galaxies.
    seed
        Seeds the rotations.
    cosmology
        An astropy name, parameters such as "Om0=0.27,H0=72", or an astropy or CCL object.

    Returns
    -------
    MassMap
        The convergence.
    """
    if not isinstance(catalogue, Catalogue) or not isinstance(geometry, Plane):
        raise MassmapError(
            "glimpse needs the galaxies themselves and a flat map: give a catalogue and a plane. "
            "For binned shear or the sphere, use sparse or mcalens."
        )
    check_positive("threshold", threshold)
    check_count("iterations", iterations)
    check_count("reweightings", reweightings, least=0)
    check_realisations(errors)
    catalogue = _on_the_map(catalogue.screened(), geometry)
    plane = _solver_plane(catalogue, geometry)
    galaxies = Galaxies(catalogue, plane, lens_redshift, flexion, cosmology_of(cosmology))
    starlet, mask = PeriodicStarlet(plane), _covered(catalogue, plane)
    levels = _levels(galaxies, starlet, threshold, seed)
    detectable = levels / _stiffness(galaxies, starlet, mask)

    solver, lens = Solver(galaxies, starlet, positive), np.zeros(plane.grid, plane.real)
    change, eased = solver.settle(galaxies.pull(galaxies.observed), levels, iterations), levels
    passes = reweightings + debias
    for index in range(passes):
        if reduced_shear:
            # Averaging damps the swing between too much mass and too little.
            lens = solver.kappa if index == 0 else (lens + solver.kappa) / 2
            galaxies.linearise(lens)
        coefficients = ratio(starlet.analyse(solver.kappa), detectable)
        if index < reweightings:
            eased = levels / np.maximum(np.abs(coefficients), 1)
        else:
            eased = levels * ~_support(coefficients, positive)
        eased = eased.astype(levels.dtype)
        eased[-1] = levels[-1]
        run = solver.settle if index == passes - 1 else solver.run
        change = run(galaxies.pull(galaxies.observed), eased, iterations)
    if change >= SETTLED:
        warn(
            Message("GLIMPSE was still changing by {change:.0%}. Raise iterations.", change=change),
            ConvergenceWarning,
        )

    kappa, dual = solver.kappa, solver.dual
    model = galaxies.predict(kappa)

    def as_map(field: Array) -> Array:
        return _resampled(plane.crop(field), plane, geometry)

    def refit(rng: np.random.Generator) -> Array:
        solver.kappa, solver.dual = kappa, dual
        noisy = [a + b for a, b in zip(model, galaxies.rotated(rng), strict=True)]
        solver.run(galaxies.pull(noisy), eased, iterations)
        return as_map(solver.kappa)

    parameters = {
        "threshold": threshold,
        "iterations": iterations,
        "reweightings": reweightings,
        "positive": positive,
        "reduced_shear": reduced_shear,
        "debias": debias,
        "flexion": len(model) > 1,
        "lens_redshift": lens_redshift,
        "errors": errors,
        "seed": seed,
    }
    return MassMap(
        e=as_map(kappa),
        b=np.zeros(geometry.shape, plane.real),
        mask=_resampled(mask.astype(plane.real), plane, geometry) > 0.5,
        geometry=geometry.padded(PADDING),
        method="glimpse",
        parameters=parameters,
        diagnostics={"change": change, "converged": change < SETTLED, "cell": plane.pixel_size},
        rms=scatter(refit, errors, seed),
    )

"""GLIMPSE (Lanusse et al. 2016): sparse recovery from the galaxies themselves, without binning."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from massmap.binning import Binner
from massmap.catalogue import Catalogue
from massmap.cosmology.model import cosmology_of
from massmap.errors import ConvergenceWarning, MassmapError, check_count, check_positive, warn
from massmap.geometry.plane import Plane
from massmap.maps import MassMap
from massmap.methods.shared import kernels
from massmap.methods.shared.periodic_starlet import PeriodicStarlet
from massmap.methods.shared.scatter import check_realisations, scatter
from massmap.methods.shared.unbinned import Galaxies, norm
from massmap.support.arrays import Array, ratio
from massmap.support.handover import stage
from massmap.support.progress import track

ROTATIONS = 50
COARSE_THRESHOLD = 0.1
SUPPORT = 0.01
"""A coefficient counts as non-zero above this share of its detection level."""
SETTLED = 0.02
"""A pass is done when its last fifth changed the map by less than this share."""


class _Solver:
    """Condat–Vũ steps on χ²/2 + Σ levels·|Φ*κ|, resumed from the last solution."""

    def __init__(self, galaxies: Galaxies, starlet: PeriodicStarlet, positive: bool) -> None:
        self._galaxies, self._starlet, self._positive = galaxies, starlet, positive
        self.kappa = np.zeros(galaxies.plane.grid, galaxies.plane.real)
        self.dual = starlet.analyse(self.kappa)

    def run(self, pull: Array, levels: Array, steps: int) -> float:
        """Take `steps` steps, and return the relative change over the last fifth of them."""
        lipschitz, starlet = self._galaxies.steepest, self._starlet
        primal_step = 1 / lipschitz
        dual_step = lipschitz / 2 / float(np.sum(starlet.filters**2, axis=0).max())
        kappa = earlier = self.kappa
        for step in track(range(steps), "glimpse"):
            if step == steps * 4 // 5:
                earlier = kappa
            gradient = self._galaxies.curvature(kappa) - pull + starlet.adjoint(self.dual)
            previous, kappa = kappa, kappa - primal_step * gradient
            if self._positive:
                kappa = np.maximum(kappa, 0)
            ascent = starlet.analyse(dual_step * (2 * kappa - previous))
            kernels.bounded_sum(self.dual.ravel(), levels.ravel(), ascent.ravel())
            self.dual = ascent
        self.kappa = kappa
        # The floor keeps an empty map from counting its own rounding as change.
        return norm(kappa - earlier) / max(norm(kappa), 0.01 * norm(pull) / lipschitz)

    def settle(self, pull: Array, levels: Array, steps: int) -> float:
        """Run until the map stops changing, for at most five times `steps`."""
        for _ in range(5):
            change = self.run(pull, levels, steps)
            if change < SETTLED:
                break
        return change


def _levels(galaxies: Galaxies, starlet: PeriodicStarlet, threshold: float, seed: int) -> Array:
    """λ_j times each coefficient's noise in the gradient."""
    rng = np.random.default_rng([seed, 1])
    draws = (galaxies.pull(galaxies.rotated(rng)) for _ in track(range(ROTATIONS), "noise levels"))
    noise = np.sqrt(sum(starlet.analyse(draw) ** 2 for draw in draws) / ROTATIONS)
    noise = np.maximum(noise, 0.1 * noise.max(axis=(1, 2), keepdims=True))
    side = min(galaxies.plane.grid)
    factors = [threshold * math.sqrt(math.log(side / 2**j, side)) for j in starlet.detail_scales]
    return noise * np.array([*factors, COARSE_THRESHOLD], noise.dtype)[:, None, None]


def glimpse(
    catalogue: Catalogue,
    geometry: Plane,
    *,
    threshold: float = 3,
    iterations: int = 300,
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
    catalogue = stage("steps.screening").screened(catalogue)
    plane = geometry.padded(1 / 8)
    galaxies = Galaxies(catalogue, plane, lens_redshift, flexion, cosmology_of(cosmology))
    starlet = PeriodicStarlet(plane)
    binner = Binner(geometry)
    binner.add(catalogue)
    field = geometry.smooth(binner.shear(catalogue.convention).mask.astype(float), 3, "constant")
    mask = field > 0.4 * np.median(field[field > 0.05 * field.max()])

    levels = _levels(galaxies, starlet, threshold, seed)
    # The same levels in units of κ: divided by the curvature that each scale meets.
    curvature = galaxies.typical_curvature(mask.sum() / math.prod(plane.grid))
    response = starlet.filters**2
    stiffness = np.sum(response * curvature[:, : response.shape[2]], axis=(1, 2)) / response.sum(
        axis=(1, 2)
    )
    detectable = levels / stiffness[:, None, None]

    solver, lens = _Solver(galaxies, starlet, positive), np.zeros(plane.grid, plane.real)
    change, eased = solver.settle(galaxies.pull(galaxies.observed), levels, iterations), levels
    for index in range(reweightings + debias):
        if reduced_shear:
            # Averaging damps the swing between too much mass and too little.
            lens = solver.kappa if index == 0 else (lens + solver.kappa) / 2
            galaxies.linearise(lens)
        strength = ratio(np.abs(starlet.analyse(solver.kappa)), detectable)
        eased = (
            levels / np.maximum(strength, 1)
            if index < reweightings
            else levels * (strength <= SUPPORT)
        )
        eased[-1] = levels[-1]
        run = solver.settle if index == reweightings + debias - 1 else solver.run
        change = run(galaxies.pull(galaxies.observed), eased, iterations)
    if change >= SETTLED:
        warn(f"GLIMPSE was still changing by {change:.0%}. Raise iterations.", ConvergenceWarning)

    kappa, dual = solver.kappa, solver.dual
    model = galaxies.predict(kappa)

    def refit(rng: np.random.Generator) -> Array:
        solver.kappa, solver.dual = kappa, dual
        noisy = [a + b for a, b in zip(model, galaxies.rotated(rng), strict=True)]
        solver.run(galaxies.pull(noisy), eased, iterations)
        return plane.crop(solver.kappa)

    parameters = {"threshold": threshold, "iterations": iterations, "reweightings": reweightings}
    parameters |= {"positive": positive, "reduced_shear": reduced_shear, "debias": debias}
    extra = {
        "flexion": len(model) > 1,
        "lens_redshift": lens_redshift,
        "errors": errors,
        "seed": seed,
    }
    return MassMap(
        e=plane.crop(kappa),
        b=np.zeros(plane.shape, plane.real),
        mask=mask,
        geometry=replace(geometry, pad=plane.pad),
        method="glimpse",
        parameters=parameters | extra,
        diagnostics={"change": change, "converged": change < SETTLED},
        rms=scatter(refit, errors, seed),
    )

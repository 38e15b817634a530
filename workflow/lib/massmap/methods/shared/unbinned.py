"""The likelihood of galaxies at their own positions, for a convergence on a grid."""

import math
from itertools import product

import numpy as np
from ducc0 import fft, nufft

from massmap.core.catalogue import Catalogue
from massmap.core.errors import MassmapError, check_positive
from massmap.cosmology.distances import relative_efficiency
from massmap.cosmology.model import DEFAULT, Cosmology
from massmap.geometry.plane import Plane
from massmap.support.arrays import Array
from massmap.support.conventions import LEAST_DENOMINATOR


def _halves(length: int) -> tuple[slice, slice]:
    """Where an axis's positive and negative frequencies lie, on it or on a longer one."""
    return np.s_[: (length + 1) // 2], np.s_[-(length // 2) :]


def _on_the_fine_grid(modes: Array, density: Array, fine: Array) -> None:
    """Multiply a field by a density on a grid twice as fine. `modes` is changed in place.

    The transforms go an axis at a time, so that the empty columns of modes cost nothing.
    """
    rows, columns = map(_halves, modes.shape)
    fine.fill(0)
    for part in product(rows, columns):
        fine[part] = modes[part]
    passes = [(fine[:, part], 0) for part in columns] + [(fine, 1)]
    for array, axis in passes:
        fft.c2c(array, axes=(axis,), forward=False, inorm=1, out=array)
    fine *= density
    for array, axis in reversed(passes):
        fft.c2c(array, axes=(axis,), inorm=1, out=array)
    for part in product(rows, columns):
        modes[part] = fine[part]


def norm(field: Array) -> float:
    """The L2 norm of a real field."""
    return math.sqrt(np.sum(field * field, dtype=float))


class Galaxies:
    """χ² of the reduced shear, and of any flexion, with 1 - Zκ held at its last estimate.

    Each observable is then a filter on κ's modes followed by the non-uniform transform T.
    T†·weight·T is a product with a band-limited density on a grid twice as fine, so the
    solver's steps never visit the galaxies.
    """

    def __init__(
        self,
        catalogue: Catalogue,
        plane: Plane,
        lens_redshift: float | None,
        flexion: bool,
        cosmology: Cosmology = DEFAULT,
    ) -> None:
        self.plane = plane
        x, y, rotation = plane.projection.to_pixels(catalogue.ra, catalogue.dec)
        self._efficiency = self._efficiencies(catalogue, lens_redshift, cosmology)

        ky, kx = plane.frequencies
        self.observed, self._filters = [catalogue.ellipticity * rotation**2], [plane.shear_kernel]
        if flexion and catalogue.flexion is not None:
            self.observed.append(catalogue.flexion * rotation)
            self._filters.append(
                (2j * np.pi * (kx + 1j * ky) / plane.pixel_size).astype(plane.complex)
            )
        weight = catalogue.weights
        scatter = [
            np.sum(weight * np.abs(values) ** 2) / (2 * weight.size) for values in self.observed
        ]
        if min(scatter) == 0:
            raise MassmapError("Every ellipticity or flexion is zero. Check those columns.")
        self._weights = [weight / variance for variance in scatter]

        corner = [(whole - side) // 2 for whole, side in zip(plane.grid, plane.shape, strict=True)]
        self._fine = tuple(2 * n for n in plane.grid)
        self._room = np.empty(self._fine, plane.complex)
        # One thread: ducc0's threads add up galaxies in an order that changes from run to run.
        self._to_grid, self._to_fine = (
            nufft.plan(
                nu2u=True,
                coord=np.column_stack([y, x]) + corner,
                grid_shape=shape,
                periodicity=plane.grid,
                epsilon=1e-5,
                fft_order=True,
                nthreads=1,
            )
            for shape in (plane.grid, self._fine)
        )
        self.linearise(np.zeros(plane.grid, plane.real))

    @staticmethod
    def _efficiencies(
        catalogue: Catalogue, lens_redshift: float | None, cosmology: Cosmology
    ) -> Array:
        if lens_redshift is None:
            return np.ones(len(catalogue))
        check_positive("lens_redshift", lens_redshift)
        if catalogue.redshift is None:
            raise MassmapError("A lens redshift needs the sources' too. Give the redshift column.")
        lensed = relative_efficiency(lens_redshift, catalogue.redshift, cosmology)
        if not lensed.any():
            raise MassmapError(f"No source lies behind z = {lens_redshift}. Check both redshifts.")
        return lensed

    def _evaluate(self, modes: Array) -> Array:
        """T: a field's values at the galaxies."""
        values = self._to_grid.u2nu(forward=False, grid=modes.astype(complex))
        return values / math.sqrt(modes.size)

    def linearise(self, kappa: Array) -> None:
        """Take 1 - Zκ from this map."""
        at_galaxies = self._evaluate(self.plane.to_modes(kappa)).real
        self._gain = self._efficiency / np.maximum(
            1 - self._efficiency * at_galaxies, LEAST_DENOMINATOR
        )
        self._densities = []
        for weight in self._weights:
            modes = self._to_fine.nu2u(
                forward=True, points=(weight * self._gain**2).astype(complex)
            )
            self._densities.append(
                (fft.c2c(modes, forward=False).real / kappa.size).astype(kappa.dtype)
            )
        field = np.asarray(np.random.default_rng(0).standard_normal(kappa.shape, kappa.dtype))
        for _ in range(25):
            field = self.curvature(field / norm(field))
        self.steepest = 1.1 * norm(field)
        """A bound on the Hessian's norm, from power iteration."""

    def predict(self, kappa: Array) -> list[Array]:
        """The observables of a convergence map."""
        modes = self.plane.to_modes(kappa)
        return [self._gain * self._evaluate(modes * kernel) for kernel in self._filters]

    def rotated(self, rng: np.random.Generator) -> list[Array]:
        """The observables with every galaxy turned at random."""
        angle = (2 * np.pi * rng.random(self._gain.size)).astype(self.plane.real)
        rotation = np.cos(angle) + 1j * np.sin(angle)
        return [
            values * rotation**spin for values, spin in zip(self.observed, (2, 1), strict=False)
        ]

    def pull(self, observed: list[Array]) -> Array:
        """Minus the gradient of χ²/2 at κ = 0."""
        modes = self.plane.new_modes()
        for values, weight, kernel in zip(observed, self._weights, self._filters, strict=True):
            modes += kernel.conj() * self._to_grid.nu2u(
                forward=True, points=weight * self._gain * values
            )
        return self.plane.e_map(modes) / math.sqrt(modes.size)

    def curvature(self, kappa: Array) -> Array:
        """The Hessian of χ²/2, applied to a map."""
        modes, total = self.plane.to_modes(kappa), self.plane.new_modes()
        for density, kernel in zip(self._densities, self._filters, strict=True):
            _on_the_fine_grid(observed := modes * kernel, density, self._room)
            total += kernel.conj() * observed
        return self.plane.e_map(total)

    def typical_curvature(self, filled: float) -> Array:
        """The Hessian's diagonal on the modes, were this share of the grid evenly filled."""
        terms = zip(self._densities, self._filters, strict=True)
        return np.sum([d.mean() / filled * np.abs(kernel) ** 2 for d, kernel in terms], axis=0)

"""The least-squares fit of haloes to shapes, and the error that projected structure gives it.

To first order a fitted parameter is Σ Re(conj(a)·e) over the galaxies. Its variance over skies is
then ∫ d²ℓ/(2π)² Cℓ |A(ℓ)|², with A the E-mode transform of the weights a.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import combinations
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from massmap.clusters.halo import Halo
from massmap.clusters.sources import Place, Sources
from massmap.core.spectrum import variance_over_skies
from massmap.cosmology.haloes import Lensing, reduced
from massmap.cosmology.theory import convergence_cl
from massmap.geometry.plane import Plane
from massmap.support.arrays import Array, ratio

FINE, ROUGH = 0.003, 0.1
"""Two gains in χ², which move a parameter by 0.05σ and by 0.3σ. The steps shrink fast, so what is
left is less. The rough one serves the search, and the shift of a mass with its redshift."""
_MOST_EVALUATIONS = 40
_ROUNDING = 1e-13
"""An eigenvalue of the slopes' correlations below this is taken as zero."""
_CELLS = 64
"""The number of cells across the fit. A cell is then smaller than its inner radius."""
_PADDING_FACTOR = 3
"""The side of the sky that is allowed for, over the fit's. The result is within 2% of its limit."""


@dataclass(frozen=True)
class Prior:
    """A Gaussian pull on the parameters. `strength` is in the units of the misfit; 0 is none."""

    mean: Array
    strength: Array


class HaloFit:
    """The misfit of ellipticities `e` to haloes, whose parameters are a row each.

    `others` is any lensing that stays as it is.
    """

    def __init__(
        self,
        haloes: Sequence[Halo],
        e: Array,
        weight: Array,
        prior: Prior | None = None,
        others: Lensing | None = None,
    ) -> None:
        self._haloes, self._e, self._prior = haloes, e, prior
        self._others = others or (np.zeros(e.size), np.zeros(e.size, complex))
        self.root = np.sqrt(weight / weight.mean())

    def _rows(self, parameters: Array) -> Array:
        return parameters.reshape(len(self._haloes), -1)

    def _lensing(self, parameters: Array) -> Lensing:
        kappa, gamma = (each.copy() for each in self._others)
        for halo, row in zip(self._haloes, self._rows(parameters), strict=True):
            halo.add_to((kappa, gamma), row)
        return kappa, gamma

    def kappa(self, parameters: Array) -> Array:
        """The summed convergence at the galaxies."""
        return self._lensing(parameters)[0]

    def _misfit_of(self, whole: Lensing, parameters: Array) -> Array:
        terms = (self.root * (reduced(*whole) - self._e)).view(float)
        if self._prior is None:
            return terms
        return np.append(terms, self._prior.strength * (self._rows(parameters) - self._prior.mean))

    def misfit(self, parameters: Array) -> Array:
        """Two terms for each galaxy, and then one for each parameter if there is a prior."""
        return self._misfit_of(self._lensing(parameters), parameters)

    def linearised(self, parameters: Array) -> tuple[Array, Array]:
        """The `misfit` and its Jacobian. A parameter moves only its own halo."""
        whole, shapes, rows = self._lensing(parameters), 2 * self._e.size, self._rows(parameters)
        misfit = self._misfit_of(whole, parameters)
        columns = np.empty((parameters.size, misfit.size))
        if self._prior is not None:
            columns[:, shapes:] = np.diag(self._prior.strength.ravel())
        by_halo = columns.view(complex).reshape(*rows.shape, -1)
        for halo, row, of_halo in zip(self._haloes, rows, by_halo, strict=True):
            halo.write_slopes(row, whole, self.root, of_halo)
        return misfit, columns.T

    def _compressed(self, parameters: Array) -> tuple[Array, Array]:
        """The misfit and its slopes, in a term for each parameter and one more.

        Their norms and products are those of the full ones, so a solver takes the same steps.
        """
        misfit, slopes = self.linearised(parameters)
        curvature, gradient = slopes.T @ slopes, slopes.T @ misfit
        lengths = np.sqrt(curvature.diagonal())
        values, axes = np.linalg.eigh(ratio(curvature, np.outer(lengths, lengths)))
        roots = np.sqrt(np.where(values > _ROUNDING, values, 0))
        along = ratio(axes.T @ ratio(gradient, lengths), roots)
        across = math.sqrt(max(misfit @ misfit - along @ along, 0))
        return np.append(along, across), np.vstack([(axes * roots).T * lengths, 0 * lengths])

    def best(self, start: Array, bounds: tuple[Array, Array], gain: float = FINE) -> Array:
        """The parameters of least misfit. It ends when a step lowers χ² by less than `gain`."""
        low, high = (np.broadcast_to(bound, start.shape).ravel() for bound in bounds)
        # The solver asks for the misfit and then for its slopes, at one place.
        compressed = lru_cache(1)(lambda stored: self._compressed(np.frombuffer(stored)))

        def descent(parameters: Array) -> Any:
            return least_squares(
                lambda trial: compressed(trial.tobytes())[0],
                parameters,
                lambda trial: compressed(trial.tobytes())[1],
                (low, high),
                method="dogbox",
                x_scale="jac",
                ftol=gain / (2 * self._e.size),
                xtol=1e-4,
                gtol=None,
                max_nfev=_MOST_EVALUATIONS,
            )

        result = descent(np.clip(start.ravel(), low, high))
        if result.active_mask.any():  # a step that a bound cuts short can pass for convergence
            result = descent(result.x)
        return result.x.reshape(start.shape)


def influence_of(slopes: Array, wanted: slice) -> Array:
    """To first order, how the `wanted` parameters answer a change in each term of the misfit."""
    return np.linalg.pinv(slopes.T @ slopes, hermitian=True)[wanted] @ slopes.T


@cache
def _square(side: int) -> Plane:
    """One for all the fits, so that its kernels are made once."""
    return Plane((side, side), 1)


class Structure:
    """The sky behind one cluster's fit, whose `radius` is in arcmin."""

    def __init__(self, sources: Sources, centre: Place, radius: float) -> None:
        self._sources = sources
        offset, self._rotation = sources.around(centre)
        extent = max(np.ptp(offset.real), np.ptp(offset.imag))
        # A group of neighbours gets up to twice the cells.
        cells = _CELLS if extent < 2.6 * radius else 2 * _CELLS
        self._cell, side = extent / (cells - 1), _PADDING_FACTOR * cells
        column = np.rint((offset.real - offset.real.min()) / self._cell).astype(int)
        row = np.rint((offset.imag - offset.imag.min()) / self._cell).astype(int)
        self._sky, self._cells = _square(side), row * side + column

    def covariance(self, weights: Array) -> Array:
        """The covariance that structure gives some parameters.

        Each has a row of complex weights, on the galaxies' own axes.
        """
        sky, nz = self._sky, self._sources.distribution(np.abs(weights[0]))

        def cl(ell: Array) -> Array:
            """For cells of 1′: a variance depends only on the power per cell."""
            return convergence_cl(ell / self._cell, nz, self._sources.cosmology) / self._cell**2

        def variance(weight: Array) -> float:
            template = np.zeros(sky.grid, sky.complex)
            np.add.at(template.ravel(), self._cells, (weight * self._rotation).astype(sky.complex))
            return variance_over_skies(template, sky, cl)

        covariance = np.diag([variance(weight) for weight in weights])
        for i, j in combinations(range(len(weights)), 2):
            both = variance(weights[i] + weights[j])
            covariance[i, j] = covariance[j, i] = (both - covariance[i, i] - covariance[j, j]) / 2
        return covariance

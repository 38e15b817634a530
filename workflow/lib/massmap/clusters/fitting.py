"""The least-squares fit of haloes to shapes, and the error that projected structure gives it.

To first order a fitted parameter is Σ Re(conj(a)·e) over the galaxies. Its variance over skies is
then ∫ d²ℓ/(2π)² Cℓ |A(ℓ)|², with A the E-mode transform of the weights a.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np

from massmap.clusters.halo import Halo, compare
from massmap.clusters.sources import Place, Sources
from massmap.core.spectrum import variance_over_skies
from massmap.cosmology.haloes import TINY, Lensing
from massmap.cosmology.theory import convergence_cl
from massmap.geometry.plane import Plane
from massmap.support.arrays import Array

FINE, ROUGH = 0.003, 0.1
"""Two gains in χ², which move a parameter by 0.05σ and by 0.3σ. The steps shrink fast, so what is
left is less. The rough one serves the search, and the shift of a mass with its redshift."""
_MOST_STEPS = 40
_SAFE_STEP, _SMALLEST_STEP = 0.05, 1e-5
"""Every parameter is of order one. A last step below the first size is taken without a trial. One
below the second ends any fit, even of data that have no noise."""
_LOCAL_STEP = 0.3
"""A longer step says little of the curvature at its end."""
_LEAST_DAMPING, _FIRST_DAMPING, _DAMPING_FACTOR = 1e-5, 1e-2, 4
"""The share of its own curvature that is added to each parameter's. The least outweighs the
rounding of the slopes. After a poor step it is at least the second, and it changes by the third."""
_POOR_SHARE, _GOOD_SHARE = 0.25, 0.75
"""The usual limits of a trust region, as shares of the gain that was expected of a step."""
_CELLS = 64
"""The number of cells across the fit. A cell is then smaller than its inner radius."""
_PADDING_FACTOR = 3
"""The side of the sky that is allowed for, over the fit's. The result is within 2% of its limit."""


@dataclass(frozen=True)
class Prior:
    """A Gaussian pull on the parameters. `strength` is in the units of the misfit; 0 is none."""

    mean: Array
    strength: Array


def _bounded_step(curvature: Array, gradient: Array, low: Array, high: Array) -> Array:
    """The step to a quadratic's least value, with each parameter held once it meets a bound."""
    step = np.zeros(gradient.size)
    free = ~((low >= 0) & (gradient > 0) | (high <= 0) & (gradient < 0))
    while free.any():
        onward = np.zeros(gradient.size)
        pull = -(gradient + curvature @ step)
        onward[free] = np.linalg.solve(curvature[free][:, free], pull[free])
        room = np.where(onward > 0, high, low) - step
        shares = np.divide(room, onward, out=np.full(room.size, np.inf), where=onward != 0)
        if shares.min() >= 1:
            return step + onward
        step += shares.min() * onward
        free[shares.argmin()] = False
    return step


def _corrected(curvature: Array, step: Array, change: Array) -> Array:
    """The curvature, made to agree with the gradient's `change` over a step by a BFGS update.

    The slopes alone misjudge it where the haloes leave much of the shear unexplained.
    """
    foreseen = curvature @ step
    if np.abs(step).max() > _LOCAL_STEP or change @ step <= _POOR_SHARE * (foreseen @ step):
        return curvature
    seen = np.outer(change, change) / (change @ step)
    return curvature + seen - np.outer(foreseen, foreseen) / (foreseen @ step)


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
        self._haloes, self._e, self._prior = haloes, e.astype(np.complex64), prior
        self._others = np.zeros((3, e.size), np.float32)
        if others:
            self._others[:] = others[0], others[1].real, others[1].imag
        self.root = np.sqrt(weight / weight.mean(), dtype=np.float32)
        self._response = np.empty((5, e.size), np.float32)

    def _rows(self, parameters: Array) -> Array:
        return parameters.reshape(len(self._haloes), -1)

    def _lensing(self, parameters: Array) -> Array:
        whole = self._others.copy()
        for halo, row in zip(self._haloes, self._rows(parameters), strict=True):
            halo.add_to(whole, row)
        return whole

    def kappa(self, parameters: Array) -> Array:
        """The summed convergence at the galaxies."""
        return self._lensing(parameters)[0]

    def misfit(self, parameters: Array) -> Array:
        """Two terms for each galaxy, and then one for each parameter if there is a prior."""
        shapes, prior = 2 * self._e.size, self._prior
        terms = np.empty(shapes + (parameters.size if prior else 0))
        compare(self._lensing(parameters), self._e, self.root, terms, self._response)
        if prior:
            terms[shapes:] = np.ravel(prior.strength * (self._rows(parameters) - prior.mean))
        return terms

    def linearised(self, parameters: Array) -> tuple[Array, Array]:
        """The `misfit` and its Jacobian. A parameter moves only its own halo."""
        misfit, rows = self.misfit(parameters), self._rows(parameters)
        columns = np.empty((parameters.size, misfit.size), np.float32)
        if self._prior:
            columns[:, 2 * self._e.size :] = np.diag(self._prior.strength.ravel())
        by_halo = columns.reshape(*rows.shape, -1)
        for halo, row, of_halo in zip(self._haloes, rows, by_halo, strict=True):
            halo.write_slopes(row, self._response, of_halo)
        return misfit, columns.T

    def _quadratic(self, parameters: Array) -> tuple[float, Array, Array]:
        """The sum of the misfit's squares, with half its gradient and half its curvature."""
        misfit, slopes = self.linearised(parameters)
        gradient = misfit.astype(slopes.dtype) @ slopes
        return float(misfit @ misfit), gradient.astype(float), (slopes.T @ slopes).astype(float)

    def best(self, start: Array, bounds: tuple[Array, Array], gain: float = FINE) -> Array:
        """The parameters of least misfit, by Levenberg–Marquardt steps within the bounds.

        It ends with a step that is expected to lower χ² by less than `gain`.
        """
        low, high = (np.broadcast_to(bound, start.shape).ravel() for bound in bounds)
        here, damping = np.clip(start.ravel(), low, high), _LEAST_DAMPING
        stiffness = np.full(here.size, TINY)
        squares, gradient, curvature = self._quadratic(here)
        for _ in range(_MOST_STEPS):
            stiffness = np.maximum(stiffness, curvature.diagonal())
            damped = curvature + np.diag(damping * stiffness)
            step = _bounded_step(damped, gradient, low - here, high - here)
            trial = np.clip(here + step, low, high)
            expected = -step @ (2 * gradient + curvature @ step)
            is_slight = expected <= gain * squares / (2 * self._e.size)
            if np.abs(step).max() < (_SAFE_STEP if is_slight else _SMALLEST_STEP):
                return trial.reshape(start.shape)
            tried = self._quadratic(trial)
            achieved = squares - tried[0]
            if achieved > 0:
                change = tried[1] - gradient
                here, (squares, gradient, curvature) = trial, tried
                curvature = _corrected(curvature, step, change)
            if is_slight:
                break
            if achieved > _GOOD_SHARE * expected:
                damping = max(damping / _DAMPING_FACTOR, _LEAST_DAMPING)
            elif achieved < _POOR_SHARE * expected:
                damping = max(damping * _DAMPING_FACTOR, _FIRST_DAMPING)
        return here.reshape(start.shape)


def influence_of(slopes: Array, wanted: slice) -> Array:
    """To first order, how the `wanted` parameters answer a change in each term of the misfit."""
    slopes = slopes.astype(float)  # close neighbours make the inverse sensitive to rounding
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

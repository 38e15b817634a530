"""NFW haloes: their lensing, and least-squares fits of their reduced shear."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.optimize import least_squares

from massmap.cosmology.distances import (
    CRITICAL_DENSITY,
    HUBBLE,
    LENSING_CONSTANT,
    comoving_distance,
    universe,
    usual_concentration,
)
from massmap.cosmology.nfw import enclosed, nfw_lens
from massmap.support.arrays import ARCMIN, Array

Lensing = tuple[Array, Array]
"""κ, and complex γ."""
_LOG_X = np.linspace(-7, 9, 4001)


@cache
def _profile() -> tuple[Array, Array]:
    kappa, gamma = nfw_lens(np.exp(_LOG_X), 1, 1)
    return kappa, gamma.real


def nfw(offset: Array, scale: float, kappa_s: float) -> Lensing:
    """`nfw_lens`, from a table."""
    squared = np.maximum(offset.real**2 + offset.imag**2, 1e-20)
    place = (np.log(squared) / 2 - math.log(scale) - _LOG_X[0]) / (_LOG_X[1] - _LOG_X[0])
    place = np.clip(place, 0, _LOG_X.size - 1.001)
    index = place.astype(np.intp)
    kappa, gamma = (t[index] + (place - index) * (t[index + 1] - t[index]) for t in _profile())
    return kappa_s * kappa, kappa_s * gamma / squared * offset**2


def reduced(kappa: Array, gamma: Array) -> Array:
    """The mean ellipticity: g = γ/(1 - κ), or 1/g* inside a critical curve."""
    return gamma * (1 - kappa) / np.maximum((1 - kappa) ** 2, gamma.real**2 + gamma.imag**2 + 1e-30)


@dataclass(frozen=True)
class Distance:
    """A lens's redshift, with the Mpc in an arcmin there and the critical density in M☉/Mpc³."""

    redshift: float
    mpc_per_arcmin: float
    density: float

    @classmethod
    def of(cls, redshift: float) -> "Distance":
        size = float(comoving_distance(redshift)) / HUBBLE / (1 + redshift) * ARCMIN
        return cls(
            redshift, size, CRITICAL_DENSITY * (HUBBLE * float(universe().efunc(redshift))) ** 2
        )

    def halo(self, m200: float, concentration: float | None) -> tuple[float, float]:
        """The scale radius in arcmin, and κ_s for sources with 1 - χ_l/χ_s = 1."""
        c = concentration or float(usual_concentration(m200 * HUBBLE, self.redshift))
        radius = (m200 / (800 * math.pi / 3 * self.density)) ** (1 / 3) / c
        surface = m200 / (4 * math.pi * radius**2 * float(enclosed(c)))
        return (
            radius / self.mpc_per_arcmin,
            surface * self.mpc_per_arcmin / ARCMIN / LENSING_CONSTANT,
        )


def fit_haloes(
    haloes: Sequence[Callable[[Array], Lensing]],
    start: Array,
    bounds: tuple[Array, Array],
    e: Array,
    weight: Array,
) -> tuple[Array, Array]:
    """The parameters, a row a halo, whose summed lensing best fits the ellipticities `e`.

    Also their standard errors, which rest on the residuals and not on the weights' being right.
    """
    root = np.sqrt(weight / weight.mean())

    def total(p: Array) -> tuple[list[Lensing], Array, Array]:
        parts = [halo(row) for halo, row in zip(haloes, p.reshape(start.shape), strict=True)]
        return parts, np.sum([k for k, _ in parts], axis=0), np.sum([g for _, g in parts], axis=0)

    def misfit(p: Array) -> Array:
        return (root * (reduced(*total(p)[1:]) - e)).view(float)

    def slopes(p: Array) -> Array:
        (parts, kappa, gamma), columns, step = total(p), [], 1e-4
        model = reduced(kappa, gamma)
        for halo, row, (own_kappa, own_gamma) in zip(
            haloes, p.reshape(start.shape), parts, strict=True
        ):
            for new_kappa, new_gamma in map(halo, row + step * np.eye(row.size)):
                moved = reduced(kappa + new_kappa - own_kappa, gamma + new_gamma - own_gamma)
                columns.append((root * (moved - model) / step).view(float))
        return np.array(columns).T

    low, high = (np.broadcast_to(bound, start.shape).ravel() for bound in bounds)
    best = least_squares(
        misfit,
        np.clip(start.ravel(), low, high),
        slopes,
        (low, high),
        x_scale="jac",
        ftol=1e-7,
        xtol=1e-4,
        gtol=None,
        max_nfev=40,
    )
    influence = np.linalg.pinv(best.jac.T @ best.jac) @ best.jac.T
    errors = np.sqrt(np.sum((influence * best.fun) ** 2, axis=1))
    return best.x.reshape(start.shape), errors.reshape(start.shape)

"""The mean and the scatter of the vectors, as smooth functions of the parameters."""

from dataclasses import dataclass

import numpy as np

from massmap.inference.mocks import Mocks
from massmap.inference.parameters import monomials
from massmap.support.arrays import Array

_MOST_TERMS = 0.6
"""As a share of the points. A polynomial with more follows their noise."""
_SCORING_STEPS = 5
_SLOPE_PRIOR = 1.0
"""The σ of the change in ln(variance) from the middle of a parameter's range to its end."""


@dataclass(frozen=True, eq=False)
class Polynomial:
    """The mean vector: the `coefficients` of each of the `terms`."""

    terms: Array
    coefficients: Array

    def __call__(self, coordinates: Array) -> Array:
        return monomials(coordinates, self.terms) @ self.coefficients


def fitted(points: Array, means: Array, terms: Array) -> Polynomial:
    """By least squares."""
    return Polynomial(terms, np.linalg.pinv(monomials(points, terms), 1e-8) @ means)


class Leverage:
    """The variance of a fit's prediction, in units of that of one of its `points`."""

    def __init__(self, points: Array, terms: Array) -> None:
        inverse = np.linalg.pinv(monomials(points, terms), 1e-8)
        self._terms, self._covariance = terms, inverse @ inverse.T

    def __call__(self, coordinates: Array) -> Array:
        design = monomials(coordinates, self._terms)
        return np.sum(design @ self._covariance * design, axis=1)


def _left_out(points: Array, means: Array, terms: Array) -> Array:
    """Each mean, less what a fit to all the others predicts."""
    others = np.maximum(1 - Leverage(points, terms)(points), 1e-6)
    return (means - fitted(points, means, terms)(points)) / others[:, None]


def best_terms(mocks: Mocks) -> Array:
    """Of the polynomials up to the third degree, that which best predicts a point left out.

    What counts is its error along the directions in which the parameters move the vector.
    """
    linear, *higher = (mocks.space.terms(degree) for degree in (1, 2, 3))
    slopes = fitted(mocks.points, mocks.means, linear).coefficients[1:]
    projected = mocks.means @ (slopes / (mocks.vectors.var(axis=0) + 1e-300)).T

    def error(terms: Array) -> float:
        squares = np.mean(_left_out(mocks.points, projected, terms) ** 2, axis=0)
        return float(np.sum(np.log(squares + 1e-300)))

    allowed = [terms for terms in higher if terms.shape[1] <= _MOST_TERMS * len(mocks.points)]
    return min([linear, *allowed], key=error)


def variance_slopes(points: Array, variances: Array, counts: Array) -> Array:
    """Fit ln(variance) = a + slopes·coordinates for each column; the first row is a.

    Each of the `variances` is a mean of `counts` squares. This is a gamma regression, by Fisher's
    scoring.
    """
    design, weights = np.column_stack([np.ones(len(points)), points]), counts[:, None] / 2
    prior = np.diag(np.r_[0, np.full(points.shape[1], _SLOPE_PRIOR**-2)])
    information = design.T @ (weights * design) + prior
    slopes = np.zeros((design.shape[1], variances.shape[1]))
    slopes[0] = np.log(np.average(variances, axis=0, weights=counts) + 1e-300)
    for _ in range(_SCORING_STEPS):
        score = design.T @ (weights * (variances * np.exp(-design @ slopes) - 1)) - prior @ slopes
        slopes += np.clip(np.linalg.solve(information, score), -1, 1)
    return slopes


def variance_at(coordinates: Array, slopes: Array) -> Array:
    """What `variance_slopes` has fitted."""
    return np.exp(slopes[0] + coordinates @ slopes[1:])

"""The likelihood of a vector, once it is compressed to one number a parameter.

The numbers are the best linear estimates of the parameters, which span the space of canonical
correlation analysis. Their errors come from cross-validation: each mock is compressed and
predicted by a fit that has not seen it. So a noisy covariance costs precision, and not coverage.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import eigh

from massmap.inference.mocks import Mocks
from massmap.inference.parameters import monomials
from massmap.support.arrays import Array

_MOST_TERMS = 0.6
"""A polynomial has at most this many terms for each point. One with more follows the points'
noise."""
_SCORING_STEPS = 5
_SLOPE_PRIOR = 1.0
"""The σ of the change in ln(variance) from the middle of a parameter's range to its end."""
FOLDS = 10
MOST_LEVERAGE = 1
"""No point of a suite has more. Beyond it the polynomial extrapolates, and the prior ends."""
_SHRINKAGES = (1e-4, 1e-3, 0.01, 0.03, 0.1, 0.3, 1, 3)
"""What may be added to the diagonal of the entries' correlations. The held-out mocks choose."""


@dataclass(frozen=True, eq=False)
class Polynomial:
    """The mean vector: the `coefficients` of each of the `terms`."""

    terms: Array
    coefficients: Array

    def __call__(self, coordinates: Array) -> Array:
        return monomials(coordinates, self.terms) @ self.coefficients


def fitted(points: Array, means: Array, terms: Array) -> Polynomial:
    """Fit a polynomial with these terms to the means at some points, by least squares."""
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
    """Choose the polynomial, up to the third degree, that best predicts a point left out.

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


@dataclass(frozen=True, eq=False)
class Errors:
    """How a suite's mocks scatter, and how the data will about the fit.

    Parameters
    ----------
    residuals, points, folds
        Each mock's difference from its point's true mean, its coordinates, and its fold.
    misfits
        On a grid, each point's mean less the prediction of the other folds. The point's number,
        modulo the folds, is its fold. What is due to the point's leverage is divided out.
    shared
        The share of one map's covariance that the fit's error has beyond that of the misfits.
    """

    residuals: Array
    points: Array
    folds: Array
    misfits: Array
    shared: float


def _seed_correlation(mocks: Mocks, residuals: Array, misfits: Array) -> float:
    """The share of a mean's noise that is common to all the points, as when they share seeds.

    It shows in the correlation of realisations with one number. In rows of any order, it shows in
    means that lie closer to the fit than their noise allows.
    """
    variance = np.mean(residuals**2, axis=0) + 1e-300
    numbers, counts = mocks.realisation[mocks.counts[mocks.point_of] > 1], mocks.counts
    sizes = np.bincount(numbers)
    sums = np.column_stack([np.bincount(numbers, entry) for entry in residuals.T])
    products = np.sum(sums**2, axis=0) - np.sum(residuals**2, axis=0)
    by_number = np.mean(products / variance) / np.sum(sizes * (sizes - 1))
    by_scatter = 1 - np.median(np.mean(misfits**2, axis=0) / variance) / np.mean(1 / counts)
    return float(np.clip(max(by_number, by_scatter), 0, 1))


class Model:
    """A suite's mean vector, and its errors."""

    def __init__(self, mocks: Mocks) -> None:
        self.mocks, terms = mocks, best_terms(mocks)
        self.mean = fitted(mocks.points, mocks.means, terms)
        fold_of = np.arange(len(mocks.points)) % FOLDS
        self.fits = [
            fitted(mocks.points[fold_of != f], mocks.means[fold_of != f], terms)
            for f in range(FOLDS)
        ]
        self.leverage, misfits = Leverage(mocks.points, terms), mocks.means.copy()
        for fold, fit in enumerate(self.fits):
            out = fold_of == fold
            leverage = Leverage(mocks.points[~out], terms)(mocks.points[out])
            misfits[out] -= fit(mocks.points[out])
            misfits[out] /= np.sqrt(1 + leverage)[:, None]
        if not mocks.is_grid:
            # The misfits are then the scatter itself, and the fit's error follows from that.
            noise = float(self.leverage(mocks.points).mean())
            self.errors = Errors(misfits, mocks.points, fold_of, misfits[:0], noise)
            return
        counts = mocks.counts[mocks.point_of]
        rows = counts > 1
        residuals = (mocks.vectors - mocks.means[mocks.point_of])[rows]
        residuals *= np.sqrt(counts[rows] / (counts[rows] - 1))[:, None]
        # The misfits hold a mean's own noise, which is no error of the fit. They lack the common.
        common = _seed_correlation(mocks, residuals, misfits)
        shared = (2 * common - 1) * float(np.mean(1 / mocks.counts))
        # Seeds that are shared must be held out together. Few realisations are held out by point.
        by_seed = np.median(mocks.counts) >= FOLDS
        folds = (mocks.realisation if by_seed else mocks.point_of)[rows] % FOLDS
        self.errors = Errors(residuals, mocks.points[mocks.point_of[rows]], folds, misfits, shared)

    @cached_property
    def scatter(self) -> Array:
        """The slopes of each entry's variance in one map."""
        return slopes_of(self.errors.points, self.errors.residuals)


def slopes_of(points: Array, residuals: Array) -> Array:
    """How the variance of each column of some residuals changes with their coordinates."""
    starts = np.flatnonzero(np.r_[True, np.any(points[1:] != points[:-1], axis=1)])
    counts = np.diff(np.r_[starts, len(points)])
    variances = np.add.reduceat(residuals**2, starts) / counts[:, None]
    return variance_slopes(points[starts], variances, counts)


def _second_moment(rows: Array) -> Array:
    return rows.T @ rows / max(len(rows), 1)


class Metric:
    """The covariance of the data's entries, which is `rows`.T @ `rows`, ready to be inverted.

    A shrinkage is added to the diagonal of the correlations first. With more entries than rows, the
    work is done in the smaller space of the rows, by Woodbury's identity.
    """

    def __init__(self, rows: Array) -> None:
        self._unit = np.sqrt(np.maximum(np.einsum("re,re->e", rows, rows), 1e-300))
        rows = rows / self._unit
        self._rows = rows if len(rows) < self._unit.size else None
        values, self._vectors = np.linalg.eigh(
            rows.T @ rows if self._rows is None else rows @ rows.T
        )
        self._values = np.maximum(values, 0)

    def solve(self, vectors: Array, shrinkage: float) -> Array:
        """Multiply some rows by the inverse of the covariance."""
        scaled = vectors / self._unit
        seen = scaled if self._rows is None else scaled @ self._rows.T
        solved = (seen @ self._vectors / (self._values + shrinkage)) @ self._vectors.T
        if self._rows is not None:
            solved = (scaled - solved @ self._rows) / shrinkage
        return solved / self._unit


def _compression(mean: Polynomial, points: Array, metric: Metric, shrinkage: float) -> Array:
    """The matrix from a vector to the linear estimates of its coordinates with the least error."""
    design, response = monomials(points, mean.terms)[:, 1:], mean.coefficients[1:]
    spread, weighted = (
        _second_moment(design - design.mean(axis=0)),
        metric.solve(response, shrinkage),
    )
    gain = np.linalg.solve(np.eye(len(spread)) + weighted @ response.T @ spread, weighted)
    # The first terms are the coordinates themselves.
    return (spread @ gain)[: points.shape[1]].T


class Likelihood:
    """The likelihood of the mean of `patches` maps."""

    def __init__(self, model: Model, patches: float) -> None:
        self.model, self.patches, errors = model, patches, model.errors
        self.share = 1 / patches + max(errors.shared, 0)
        """The share of one map's covariance that the data have, beside that of the misfits."""
        self._misfit_folds = np.arange(len(errors.misfits)) % FOLDS
        self.metric, *self._metrics = map(Metric, self._scatters())
        self.shrinkage = max(_SHRINKAGES, key=self._information)
        matrix, residuals, misfits = self._compressed(self.shrinkage)

        # The compression picks up the fit's noise as if it were signal. Held-out mocks show that.
        linear, coefficients = model.mocks.space.terms(1), model.mean.coefficients @ matrix
        held_out = misfits if model.mocks.is_grid else residuals
        trend = fitted(model.mocks.points, held_out, linear)
        held_out -= trend(model.mocks.points)
        held_out *= np.sqrt(len(held_out) / (len(held_out) - linear.shape[1]))
        coefficients[: linear.shape[1]] += trend.coefficients

        # In this basis the signal and the noise are both uncorrelated.
        signal = np.atleast_2d(np.cov((model.mean(model.mocks.points) @ matrix).T))
        basis = eigh(signal, _second_moment(residuals))[1]
        self.matrix, residuals, misfits = matrix @ basis, residuals @ basis, misfits @ basis
        self._mean = Polynomial(model.mean.terms, coefficients @ basis)
        self._slopes = slopes_of(errors.points, residuals)
        # The noise of one map is now the unit matrix, and a second turn uncouples the fit's error.
        self._misfit, self._turn = np.linalg.eigh(_second_moment(misfits))
        # As many independent residuals as stand behind the larger part of the error.
        by_misfits = len(misfits) and self._misfit.max() + errors.shared > 1 / patches
        self._freedom = len(misfits) if by_misfits else len(residuals)

    def _scatters(self) -> Iterator[Array]:
        """Yield rows whose products add up to the covariance of the data about the fit.

        The first are from all the mocks, and the others leave out each fold in turn.
        """
        model, errors, mocks = self.model, self.model.errors, self.model.mocks
        # A triangular factor has the same products as a fold's residuals, in fewer rows.
        of_folds = [errors.residuals[errors.folds == fold] for fold in range(FOLDS)]
        factors = [np.linalg.qr(each, "r") for each in of_folds] if mocks.is_grid else []
        for fold, fit in enumerate([model.mean, *model.fits], -1):
            # About the fold's own fit: a misfit of another fold would hold this one's noise.
            kept = np.arange(len(mocks.points)) % FOLDS != fold
            own = mocks.means[kept] - fit(mocks.points[kept])
            scatter = own / np.sqrt(max(len(own) - fit.terms.shape[1], 1))
            if mocks.is_grid:
                noise = np.vstack([each for other, each in enumerate(factors) if other != fold])
                noise *= np.sqrt(self.share / np.count_nonzero(errors.folds != fold))
                yield np.vstack([noise, scatter])
            else:
                yield np.sqrt(self.share) * scatter

    def held_out(self) -> Iterator[tuple[Polynomial, Metric, Array, Array]]:
        """Each fold's fit and metric, and the rows of residuals and misfits that they never saw."""
        for fold, (fit, metric) in enumerate(zip(self.model.fits, self._metrics, strict=True)):
            yield fit, metric, self.model.errors.folds == fold, self._misfit_folds == fold

    def _compressed(self, shrinkage: float) -> tuple[Array, Array, Array]:
        """The data's compression, and the residuals and misfits as their folds compress them."""
        errors, points = self.model.errors, self.model.mocks.points
        residuals = np.empty((len(errors.residuals), points.shape[1]))
        misfits = np.empty((len(errors.misfits), points.shape[1]))
        for fit, metric, rows, means in self.held_out():
            matrix = _compression(fit, points, metric, shrinkage)
            residuals[rows] = errors.residuals[rows] @ matrix
            misfits[means] = errors.misfits[means] @ matrix
        return _compression(self.model.mean, points, self.metric, shrinkage), residuals, misfits

    def _information(self, shrinkage: float) -> float:
        """Minus the log of the volume that the held-out estimates' errors fill."""
        errors, points = self.model.errors, self.model.mocks.points
        fold_of, total = np.arange(len(points)) % FOLDS, np.zeros((points.shape[1],) * 2)
        for fold, (fit, metric, rows, means) in enumerate(self.held_out()):
            matrix = _compression(fit, points, metric, shrinkage)
            bias = monomials(points, fit.terms) @ (fit.coefficients @ matrix) - points
            bias = (bias - bias.mean(axis=0))[fold_of == fold]
            noise = np.sqrt(self.share) * (errors.residuals[rows] @ matrix)
            if self.model.mocks.is_grid:
                total += _second_moment(bias + errors.misfits[means] @ matrix)
                total += _second_moment(noise)
            else:
                total += _second_moment(bias + noise)
        return -float(np.linalg.slogdet(total)[1])

    def _emulator_variance(self, leverage: Array) -> Array:
        """The variance of the emulator, in units of one map's.

        It grows where the suite has few points.
        """
        if not self.model.mocks.is_grid:
            return leverage
        return np.maximum(self._misfit * (1 + leverage) + self.model.errors.shared, 0)

    def log(self, summaries: Array, coordinates: Array) -> Array:
        """The logarithm of the likelihood of a compressed vector, at rows of coordinates.

        It is Student's t, since the covariance is itself measured (Sellentin & Heavens 2016).
        """
        scale = np.sqrt(variance_at(coordinates, self._slopes))
        residuals = ((summaries - self._mean(coordinates)) / scale) @ self._turn
        leverage = self.model.leverage(coordinates)
        variance = 1 / self.patches + self._emulator_variance(leverage[:, None])
        chi2 = np.sum(residuals**2 / variance, axis=1)
        spread = np.sum(np.log(scale**2 * variance), axis=1) / 2
        log = -self._freedom / 2 * np.log1p(chi2 / (self._freedom - 1)) - spread
        return np.where(leverage <= MOST_LEVERAGE, log, -np.inf)

"""The goodness of fit of the whole vector, judged against that of held-out mocks."""

import numpy as np
from scipy.special import gammaincc

from massmap.inference.likelihood import FOLDS, Likelihood, Metric
from massmap.inference.regression import Polynomial, variance_at
from massmap.support.arrays import Array

_REFERENCES = 2000
_STEP = 1e-3
"""In coordinates, for the slope of the mean."""


def _relative_scatter(likelihood: Likelihood, coordinates: Array) -> Array:
    """Each entry's σ at rows of coordinates, over its σ in the whole suite."""
    model = likelihood.model
    typical = np.mean(model.errors.residuals**2, axis=0) + 1e-300
    return np.sqrt(variance_at(coordinates, model.scatter) / typical)


def _chi2(residuals: Array, mean: Polynomial, metric: Metric, shrinkage: float, at: Array) -> Array:
    """Of rows of residuals, less what a change of the parameters from `at` would take up."""
    whitening = metric.whitening(shrinkage)
    slopes = (mean(at + _STEP * np.eye(at.size)) - mean(at[None])) @ whitening / _STEP
    # The parameters may move by about their ranges, and no further.
    free = np.linalg.cholesky(np.linalg.inv(slopes @ slopes.T + np.eye(at.size))).T @ slopes
    white = residuals @ whitening
    return np.sum(white**2, axis=1) - np.sum((white @ free.T) ** 2, axis=1)


def _references(likelihood: Likelihood, at: Array, rng: np.random.Generator) -> Array:
    """The χ² of residuals as large as the data's should be, made of those of held-out mocks."""
    errors, found = likelihood.model.errors, []
    size, count = int(np.ceil(likelihood.patches)), _REFERENCES // FOLDS
    for fit, metric, rows, means in likelihood.held_out():
        chosen = rng.permutation(np.flatnonzero(rows))[:_REFERENCES]
        own = errors.residuals[chosen] / _relative_scatter(likelihood, errors.points[chosen])
        if size > 1:  # a mean of several, each with a sign of chance
            picked = rng.integers(len(own), size=(min(size, 30), count))
            signs = rng.choice([-1, 1], (*picked.shape, 1))
            own = np.sum(own[picked] * signs, axis=0) / np.sqrt(len(picked))
        residuals = np.sqrt(likelihood.share) * own[:count]
        if means.any():
            residuals += rng.choice(errors.misfits[means], len(residuals))
        found.append(_chi2(residuals, fit, metric, likelihood.shrinkage, at))
    return np.concatenate(found)


def p_value(likelihood: Likelihood, data: Array, best: Array, seed: int) -> float:
    """The share of the held-out mocks that fit as badly as the data do at `best`.

    Beyond them all, on either side, it is the tail of a gamma distribution with their mean and
    variance.
    """
    mean, at = likelihood.model.mean, best[None]
    residuals = (data - mean(at)) / _relative_scatter(likelihood, at)
    chi2 = _chi2(residuals, mean, likelihood.metric, likelihood.shrinkage, best)[0]
    references = _references(likelihood, best, np.random.default_rng([seed, 3]))
    worse, step = int(np.sum(references >= chi2)), 1 / (1 + references.size)
    if 0 < worse < references.size:
        return (1 + worse) * step
    rate = references.mean() / references.var()
    tail = float(gammaincc(references.mean() * rate, max(chi2, 0) * rate))
    return max(tail, 1 - step) if worse else min(tail, step)

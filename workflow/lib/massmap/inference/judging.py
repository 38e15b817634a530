"""The goodness of fit of an inference, and its other checks."""

import numpy as np
import pandas as pd
from scipy.special import bdtr, gammaincc

from massmap.core.findings import Finding, Level
from massmap.inference.emulator import LEVELS
from massmap.inference.likelihood import FOLDS, Likelihood, Metric, Polynomial, variance_at
from massmap.inference.mocks import Mocks
from massmap.inference.parameters import is_nuisance
from massmap.inference.sampling import AUTOCORRELATION_TIMES
from massmap.support.arrays import Array

_REFERENCES = 2000
_STEP = 1e-3
"""In coordinates, for the slope of the mean."""
CAUTION_P, FAILURE_P = 0.01, 0.001
TOO_GOOD_P = 0.005
"""A fit that fewer than this share of the mocks would better is too good to be one of them."""
_CONSTRAINED = 0.6
"""A posterior narrower than this share of the prior tells of the data, and not of the suite."""
_EDGE_SIGMAS = 1.5
"""A Gaussian cut at its peak has a mean 1.3σ from the cut. One cut 1σ beyond it has 1.6σ."""


def _relative_scatter(likelihood: Likelihood, coordinates: Array) -> Array:
    """Each entry's σ at rows of coordinates, over its σ in the whole suite."""
    model = likelihood.model
    typical = np.mean(model.errors.residuals**2, axis=0) + 1e-300
    return np.sqrt(variance_at(coordinates, model.scatter) / typical)


def _chi2(residuals: Array, mean: Polynomial, metric: Metric, shrinkage: float, at: Array) -> Array:
    """The χ² of rows of residuals, less what a change of the parameters from `at` would take up."""
    slopes = (mean(at + _STEP * np.eye(at.size)) - mean(at[None])) / _STEP
    weighted = metric.solve(slopes, shrinkage)
    # The parameters may move by about their ranges, and no further.
    curvature, pulls = weighted @ slopes.T + np.eye(at.size), residuals @ weighted.T
    taken_up = np.sum(pulls * np.linalg.solve(curvature, pulls.T).T, axis=1)
    return np.sum(residuals * metric.solve(residuals, shrinkage), axis=1) - taken_up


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


def _level(p_value: float) -> Level:
    if p_value < FAILURE_P:
        return Level.FAIL
    return Level.CAUTION if p_value < CAUTION_P else Level.PASS


def goodness_of_fit(p_value: float) -> Finding:
    """Whether the data could be one more mock."""
    if p_value > 1 - TOO_GOOD_P:
        message = (
            f"The best fit has p > {1 - TOO_GOOD_P:g}: the data scatter less than any mock should. "
            "Check that the mocks are as large as the data and no noisier, and that the data are "
            "not a mean of several maps, which needs `patches`."
        )
        return Finding("goodness_of_fit", Level.CAUTION, message)
    message = f"The best fit has p = {p_value:.2g}."
    if p_value < CAUTION_P:
        message += (
            " The data are unlike every cosmology of the suite. Check the mocks' noise and "
            "redshifts, or leave out the finest scales."
        )
    return Finding("goodness_of_fit", _level(p_value), message)


def coverage(table: pd.DataFrame, cosmologies: int) -> Finding:
    """Whether any interval covers less often than chance allows, counting every one tried.

    The mocks of one cosmology share their place in the prior, so they count as one trial.
    """
    trials = int(table.trials.iloc[0])
    independent = min(trials, cosmologies)
    covered = table[[f"coverage_{100 * level:.0f}" for level in LEVELS]].to_numpy()
    chances = bdtr(np.rint(covered * independent).astype(int), independent, LEVELS)
    row, column = np.unravel_index(chances.argmin(), chances.shape)
    level = _level(chances.min() * chances.size)
    if level == Level.PASS:
        low, high = covered[:, 0].min(), covered[:, 0].max()
        shares = " to ".join(dict.fromkeys([f"{low:.0%}", f"{high:.0%}"]))
        message = f"The 68% intervals cover {shares} of {trials} held-out mocks."
    else:
        message = (
            f"The {LEVELS[column]:.0%} interval of {table.parameter.iloc[row]} covers only "
            f"{covered[row, column]:.0%} of {trials} held-out mocks. Simulate more cosmologies, "
            "or narrower ranges."
        )
    return Finding("coverage", level, message)


def least_coverage(levels: Array, independent: int, parameters: int) -> Array:
    """At each credible level, the lowest coverage that `coverage` passes."""
    counts = np.arange(independent + 1)[:, None]
    passes = bdtr(counts, independent, levels) * parameters * len(LEVELS) >= CAUTION_P
    return passes.argmax(axis=0) / independent


def convergence(length: float) -> Finding:
    """Whether the chain is long enough, in autocorrelation times."""
    message = f"The chain is {length:.0f} autocorrelation times long."
    if length >= AUTOCORRELATION_TIMES:
        return Finding("convergence", Level.PASS, message)
    cure = f" It needs {AUTOCORRELATION_TIMES}. Narrow the prior of a poorly measured parameter."
    return Finding("convergence", Level.FAIL, message + cure)


def edges(samples: pd.DataFrame, mocks: Mocks) -> Finding:
    """Whether a parameter that the data constrain presses on the end of the suite's range."""
    suite, pressed, free = mocks.space.with_derived(mocks.space.values(mocks.points)), [], []
    for name, values in suite.items():
        mean, sigma = samples[name].mean(), samples[name].std()
        if sigma > _CONSTRAINED * values.std():
            if not is_nuisance(name):
                free.append(name)
        elif min(mean - values.min(), values.max() - mean) < _EDGE_SIGMAS * sigma:
            pressed.append(name)
    if pressed:
        message = (
            f"The posterior of {' and '.join(pressed)} presses on the edge of the suite, which "
            "may cut it short. Simulate a wider range."
        )
        return Finding("edges", Level.CAUTION, message)
    message = "No parameter that the data constrain presses on the edge of the suite."
    if free:
        message += f" The errors of {' and '.join(free)} rest largely on the prior."
    return Finding("edges", Level.PASS, message, qualifies_verdict=bool(free))


def emulator_error(mocks: Mocks, patches: float) -> list[Finding]:
    """A caution if the data are more precise than the suite can show its emulator to be."""
    if mocks.is_grid or patches <= 1:
        return []
    message = (
        f"The data are a mean of {patches:g} maps, but each cosmology has one mock. Their scatter "
        "hides the polynomial's own error, so the intervals may be too narrow. Give several "
        "realisations a cosmology."
    )
    return [Finding("emulator", Level.CAUTION, message)]

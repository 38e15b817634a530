"""Scores of a map against the truth."""

from collections.abc import Sequence

import numpy as np

from massmap.core.errors import MassmapError
from massmap.geometry.base import Geometry, in_pixels
from massmap.geometry.grids import geometry_for
from massmap.support.arrays import Array

PEAK_SIGMAS = 4
MATCH_PIXELS = 2.5
"""A peak that is found this near a true one is the same peak."""


def _difference(kappa: Array, truth: Array, mask: Array) -> Array:
    """κ - κ_true inside the mask, less its mean there, which shear cannot fix."""
    if not kappa.shape == truth.shape == mask.shape:
        raise MassmapError(
            f"The map, the truth and the mask have shapes {kappa.shape}, {truth.shape} and "
            f"{mask.shape}. Give all three on the same pixels."
        )
    difference = kappa.astype(float) - truth
    return np.where(mask, difference - difference[mask].mean(), 0)


def _norm(values: Array) -> float:
    return float(np.sqrt(np.sum(values.astype(float) ** 2)))


def error_versus_scale(
    kappa: Array,
    truth: Array,
    mask: Array,
    sigmas: Sequence[float] = (0, 1, 2, 4, 8),
    geometry: Geometry | None = None,
) -> Array:
    """Score a map as the paper does: 100 ‖G_σ(M d)‖ / ‖M κ_true‖, with d the map less the truth.

    Parameters
    ----------
    kappa
        The convergence map.
    truth
        The true convergence.
    mask
        True on the observed pixels.
    sigmas
        The widths σ of the Gaussian smoothing, in pixels or as angles.
    geometry
        By default, the plane or sphere that the maps' shape implies.

    Returns
    -------
    numpy.ndarray
        The error at each σ, in per cent.
    """
    geometry, mask = geometry_for(truth.shape, geometry), mask.astype(bool)
    difference = _difference(kappa, truth, mask)
    sigmas = [in_pixels("sigmas", sigma, geometry) for sigma in sigmas]
    errors = [_norm(geometry.smooth(difference, sigma, edge="constant")) for sigma in sigmas]
    return 100 * np.array(errors) / _norm(truth[mask])


def rmse_and_correlation(kappa: Array, truth: Array, mask: Array) -> tuple[float, float]:
    """Score a map as Remy et al. 2023 do, with means that run over all pixels.

    Parameters
    ----------
    kappa
        The convergence map.
    truth
        The true convergence.
    mask
        True on the observed pixels.

    Returns
    -------
    tuple[float, float]
        The RMS error of κ, and Pearson's r.
    """
    a, b = (np.where(mask, field, 0).astype(float) for field in (kappa, truth))
    rmse = np.sqrt(np.mean(((a - a.mean()) - (b - b.mean()))[mask] ** 2))
    a, b = a - a.mean(), b - b.mean()
    return float(rmse), float(np.sum(a * b) / max(_norm(a) * _norm(b), 1e-300))


def on_peaks(truth: Array, mask: Array) -> Array:
    """Find the observed pixels where the truth stands 4σ_κ above its mean.

    Parameters
    ----------
    truth
        The true convergence.
    mask
        True on the observed pixels.

    Returns
    -------
    numpy.ndarray
        True on those pixels.
    """
    return mask & (truth - truth[mask].mean() > PEAK_SIGMAS * truth[mask].std())


def peak_error(kappa: Array, truth: Array, mask: Array) -> float:
    """Score a map on the truth's peaks.

    Parameters
    ----------
    kappa
        The convergence map.
    truth
        The true convergence.
    mask
        True on the observed pixels.

    Returns
    -------
    float
        The error there, in per cent of the truth; NaN if there are no peaks.
    """
    peaks = on_peaks(truth, mask)
    if not peaks.any():
        return np.nan
    return 100 * _norm(_difference(kappa, truth, mask)[peaks]) / _norm(truth[peaks])


def coverage(
    kappa: Array, interval: tuple[Array, Array], truth: Array, mask: Array
) -> tuple[float, float]:
    """Find how often a map's interval holds the truth.

    Parameters
    ----------
    kappa
        The convergence map.
    interval
        Maps of its low and high ends.
    truth
        The true convergence.
    mask
        True on the observed pixels.

    Returns
    -------
    tuple[float, float]
        The share of the observed pixels, and of those on peaks.
    """
    shifted = kappa - _difference(kappa, truth, mask)
    inside, peaks = (interval[0] <= shifted) & (shifted <= interval[1]), on_peaks(truth, mask)
    return float(inside[mask].mean()), float(inside[peaks].mean()) if peaks.any() else np.nan


def peak_recovery(
    kappa: Array, truth: Array, mask: Array, geometry: Geometry
) -> tuple[float, float]:
    """Completeness and purity of the peaks, with both maps smoothed by one pixel.

    A peak is a local maximum 3σ of the smoothed truth above the mean. It is confirmed if the
    other map has one within 2.5 pixels. A share of no peaks is NaN.

    Parameters
    ----------
    kappa
        The convergence map.
    truth
        The true convergence.
    mask
        True on the observed pixels.
    geometry
        The plane or sphere.

    Returns
    -------
    tuple[float, float]
        The share of the true peaks that are found, and of the found peaks that are true.
    """
    fields = [geometry.smooth(field - field[mask].mean(), 1) for field in (truth, kappa)]
    level = 3 * fields[0][mask].std()
    true, found = (geometry.positions(geometry.local_maxima(f, mask & (f > level))) for f in fields)
    # |a - b|². SciPy's cdist would add a quarter of a second of imports to every scoring job.
    squared = np.add.outer((true**2).sum(axis=1), (found**2).sum(axis=1)) - 2 * true @ found.T
    near = squared <= MATCH_PIXELS**2
    completeness, purity = (near.any(axis=axis) for axis in (1, 0))
    return (
        float(completeness.mean()) if len(true) else np.nan,
        float(purity.mean()) if len(found) else np.nan,
    )

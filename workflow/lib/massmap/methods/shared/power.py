"""The default spectrum: the data's where they constrain it, and ΛCDM's shape elsewhere."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from massmap.core.maps import ShearMap
from massmap.core.spectrum import Spectrum
from massmap.cosmology.distances import typical_cl
from massmap.geometry.base import B, Geometry
from massmap.support.arrays import ARCMIN, Array

# ln P is that of ΛCDM behind a pixel's window, plus the terms below. Each number is a prior width.
AMPLITUDE, SLOPE, WIGGLE, BLUR = 2.0, 0.2, 0.25, 0.1
NOISE_LEVEL = 0.03
"""The uncertainty of the logarithm of the noise level. Stated variances are seldom exact, and
uneven weights scatter signal into white power."""
PIXEL_WINDOW = 0.25
"""The variance, in pixels², of the Gaussian that stands for a pixel and the sampling within it."""
_WIGGLES = 12


@dataclass(frozen=True)
class Bands:
    """On each ring of a map: the E and B power, the noise's, and the independent modes."""

    e: Array
    b: Array
    noise: Array
    count: Array


def measure_bands(shear: ShearMap) -> Bands:
    """Measure the bands of the shear, weighted by its inverse variance.

    The mask's mixing of scales is not undone.
    """
    geometry = shear.geometry
    # No pixel may outweigh the typical one so far that it alone sets the estimate.
    floor = np.percentile(shear.variance[shear.mask], 10)
    weight = geometry.embed(floor / np.maximum(shear.variance, floor))
    variance = geometry.embed(np.where(shear.mask, shear.variance, 0))
    modes = geometry.shear_adjoint(weight * geometry.embed(shear.gamma))
    (e, count), b = geometry.ring_power(modes), geometry.ring_power(modes, B)[0]
    # Pixel-to-pixel changes of weight scatter the signal into white power; broad ones keep it.
    window = geometry.smooth(weight, 2).astype(float) ** 2
    area = window.mean() ** 2 / np.mean(window**2)
    noise = np.full(e.size, np.mean(weight**2 * variance, dtype=float) / window.mean())
    if shear.noise_spectrum is not None:
        ring = np.rint(geometry.rings).astype(int).ravel()
        correlated = shear.noise_spectrum.on(geometry).ravel()
        noise += np.bincount(ring, correlated) / np.maximum(np.bincount(ring), 1)
    count = count * area * (np.arange(count.size) >= geometry.rings[geometry.response > 0].min())
    return Bands(e / window.mean(), b / window.mean(), noise, count)


def _model(rings: Array, geometry: Geometry, window: float) -> tuple[Array, Array]:
    """The prior's mean of ln P on these rings, and its terms, each of unit prior variance."""
    pixel = getattr(geometry, "pixel_arcmin", 1.0) and geometry.pixel_size
    k = np.maximum(rings, 1e-3) * geometry.radians_per_ring
    radians = (pixel or 1.0) * ARCMIN
    mean = np.log(typical_cl(k / radians) / radians**2) - window * k**2
    x, widening = np.log(k / 0.5), 1 if pixel else 2
    centres, step = np.linspace(np.log(2 * geometry.radians_per_ring), 2, _WIGGLES, retstep=True)
    width = max(step, 0.7)
    wiggles = np.exp(-(((x[:, None] - centres) / width) ** 2)) * np.sqrt(abs(step) / width)
    terms = [widening * AMPLITUDE + 0 * x, widening * SLOPE * x, BLUR * k**2, *WIGGLE * wiggles.T]
    return mean, np.column_stack(terms)


@dataclass(frozen=True)
class PowerFit:
    """The likeliest P on some rings, and the posterior of the model's terms about it.

    Parameters
    ----------
    terms
        What each adds to ln P on each ring. The first two are the amplitude and the tilt.
    values, covariance
        Their coefficients' mean and covariance.
    misfit
        For rows of coefficients, −ln of the likelihood.
    """

    power: Array
    terms: Array
    values: Array
    covariance: Array
    misfit: Callable[[Array], Array]


def usual_power(rings: Array, geometry: Geometry, window: float) -> Array:
    """The prior's median P on these rings."""
    return np.exp(_model(rings, geometry, window)[0])


def fitted_power(fields: Sequence[Bands], geometry: Geometry, rings: Array) -> Array:
    """P at `rings`: the likeliest, given the bands of fields that share a grid's size."""
    return power_fit(fields, geometry, rings).power


def power_fit(
    fields: Sequence[Bands],
    geometry: Geometry,
    rings: Array,
    window: float = PIXEL_WINDOW,
    response: Array | float = 1,
) -> PowerFit:
    """Fit the power, and give its uncertainty too.

    `response` is the share of P that each E band shows.
    """
    size = fields[0].e.size
    mean, terms = _model(np.arange(size), geometry, window)
    mean += np.log(response)
    e, b, noise, count = (
        np.array([getattr(f, n) for f in fields]) for n in ("e", "b", "noise", "count")
    )
    # B power measures the noise, except on large scales, where the mask leaks E into it.
    b_count = count * (np.arange(size) > size // 4)

    def parts(p: Array) -> tuple[Array, Array]:
        signal = np.exp(np.clip(mean + np.sum(terms * p[:-1], axis=1), -200, 200))
        return signal, noise * np.exp(np.clip(NOISE_LEVEL * p[-1], -50, 50))

    def cost(p: Array) -> float:
        signal, white = parts(p)
        e_part = count * (np.log(signal + white) + e / (signal + white))
        return float(np.sum(e_part + b_count * (np.log(white) + b / white)) + p @ p)

    starts = np.outer(np.arange(-2, 14.0), np.eye(terms.shape[1] + 1)[0])
    p = min(starts, key=cost)
    for _ in range(100):  # Fisher scoring, with the step halved until it helps
        signal, white = parts(p)
        share = signal / (signal + white)
        pull, noise_share = count * (e / (signal + white) - 1), NOISE_LEVEL * (1 - share)
        by_ring = np.einsum("fr,rt->t", pull * share, terms)
        gradient = np.r_[
            by_ring, np.sum(pull * noise_share + NOISE_LEVEL * b_count * (b / white - 1))
        ]
        fisher = np.eye(p.size)
        fisher[:-1, :-1] += np.einsum("r,rs,rt->st", np.sum(count * share**2, axis=0), terms, terms)
        fisher[-1, :-1] = fisher[:-1, -1] = np.einsum(
            "fr,rt->t", count * share * noise_share, terms
        )
        fisher[-1, -1] += np.sum(count * noise_share**2 + NOISE_LEVEL**2 * b_count)
        step, before = np.linalg.solve(fisher, gradient - p), cost(p)
        while cost(p + step) > before and np.abs(step).max() > 1e-9:
            step /= 2
        p = p + step
        if np.abs(step).max() < 1e-6:
            break
    white = parts(p)[1]

    def misfit(values: Array) -> Array:
        ln_signal = mean + np.einsum("nt,rt->nr", values, terms)
        total = np.exp(np.clip(ln_signal, -200, 200))[:, None] + white
        return np.sum(count * (np.log(total) + e / total), axis=(1, 2))

    wanted_mean, wanted_terms = _model(rings, geometry, window)
    power = np.exp(np.clip(wanted_mean + np.sum(wanted_terms * p[:-1], axis=1), -200, 200))
    return PowerFit(power, wanted_terms, p[:-1], np.linalg.inv(fisher)[:-1, :-1], misfit)


def estimate_spectrum(shear: ShearMap) -> Spectrum:
    """Estimate the convergence's spectrum, at the cost of a few transforms.

    Parameters
    ----------
    shear
        The binned shear and its noise.

    Returns
    -------
    Spectrum
        A smooth, positive spectrum. It is meant as a prior, and not as a measurement.
    """
    bands, geometry = measure_bands(shear), shear.geometry
    return Spectrum.from_rings(fitted_power([bands], geometry, np.arange(bands.e.size)), geometry)

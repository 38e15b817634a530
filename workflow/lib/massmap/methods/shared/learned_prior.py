"""What the posterior learns of its prior from the data: the spectrum, and the tail's weight."""

import math
from dataclasses import dataclass

import numpy as np

from massmap.geometry.base import Geometry
from massmap.maps import ShearMap
from massmap.methods.shared.data import Data
from massmap.methods.shared.halo_prior import HALO_RATIO, HALO_SLOPE, SMOOTH_SLOPE
from massmap.methods.shared.power import AMPLITUDE, SLOPE, PowerFit, measure_bands, power_fit
from massmap.support.arrays import Array

_WINDOW = 0.1
"""The variance in pixels² of a plain average over a pixel, which is what an interval must cover."""
_USUAL_NONLINEAR, _TAIL_WIDTH = 0.01, 0.4
"""The prior on the tail: full from this σ_κ on average, with this scatter."""
_LIGHTEST_TAIL = 0.2
_CURVATURE = (SMOOTH_SLOPE**2 + HALO_RATIO * HALO_SLOPE**2) / (
    SMOOTH_SLOPE + HALO_RATIO * HALO_SLOPE
)
"""With a full tail, κ/σ_κ = y + this·(y² − 1)/2 to second order."""


@dataclass(frozen=True)
class Learned:
    """A parameter of the prior, and its error."""

    value: float
    error: float


def learned_spectrum(shear: ShearMap) -> PowerFit:
    """The spectrum's posterior, on each ring."""
    bands = measure_bands(shear)
    return power_fit([bands], shear.geometry, np.arange(bands.e.size), _WINDOW)


def amplitude_and_tilt(fit: PowerFit) -> tuple[Learned, Learned]:
    """Of ln P against ΛCDM's for sources at z = 1: the offset, and the slope in ln ℓ."""
    widening = fit.terms[0, 0] / AMPLITUDE
    amplitude, tilt = (
        Learned(float(width * fit.values[n]), float(width * fit.covariance[n, n] ** 0.5))
        for n, width in enumerate((widening * AMPLITUDE, widening * SLOPE))
    )
    return amplitude, tilt


def _gain(data: Data, power: Array) -> tuple[Array, float]:
    """The Wiener filter for even noise, and the mean weight of the field's pixels."""
    nearby = data.geometry.smooth(data.weight, 2)
    weight = float(np.sum(nearby * data.weight, dtype=float) / np.sum(data.weight, dtype=float))
    return (power / (power + data.eta / weight)).astype(data.geometry.real), weight


def learned_tail(data: Data, power: Array) -> Learned:
    """From the third moment of the filtered map, to which noise adds nothing on average."""
    geometry, mask = data.geometry, data.shear.mask
    gain, weight = _gain(data, power)
    field = geometry.e_map(gain * geometry.shear_adjoint(data.weight / weight * data.gamma))
    values = geometry.crop(field)[mask].astype(float)
    sigma = math.sqrt(geometry.variance(power))
    # Both moments are in units of σ_κ, which keeps them within single precision.
    cross = gain * power / sigma**2
    expected = (
        3 * _CURVATURE * geometry.variance(gain * geometry.remap_correlation(cross, np.square))
    )
    cubed = geometry.remap_correlation(cross, lambda xi: xi**3)
    noise = 6 * float(np.median(cubed[(geometry.rings > 0) & (geometry.rings < 3)])) / mask.sum()
    third = np.mean((values - values.mean()) ** 3) / sigma**3

    usual, noise = min(sigma / _USUAL_NONLINEAR, 1), max(noise, 1e-30)
    precision = expected**2 / noise + _TAIL_WIDTH**-2
    tail = (expected * third / noise + usual / _TAIL_WIDTH**2) / precision
    return Learned(float(np.clip(tail, _LIGHTEST_TAIL, 1)), float(precision) ** -0.5)


def carry_uncertainty(
    samples: list[Array], mean: Array, data: Data, power: Array, fit: PowerFit, seed: int
) -> None:
    """Give each sample its own spectrum from the fit's posterior, in place.

    For a Gaussian mode of gain W, a factor f on the power multiplies the posterior's mean and its
    variance by f/(1 − W + W·f).
    """
    geometry: Geometry = data.geometry
    ring = np.rint(geometry.rings).astype(int)
    noise = data.eta / _gain(data, power)[1]
    gain = fit.power / (fit.power + noise)
    factors = np.exp(fit.deviations(len(samples), np.random.default_rng([seed, 6])))
    ratios = factors / (1 - gain + gain * factors)
    shifts = ratios - ratios.mean(axis=0)  # the map stays the samples' mean
    centre, cropped = geometry.to_modes(mean), geometry.crop(mean)
    for index, (sample, ratio, shift) in enumerate(zip(samples, ratios, shifts, strict=True)):
        modes = geometry.to_modes(geometry.embed(sample - cropped - np.mean(sample - cropped)))
        modes *= (np.sqrt(ratio) - 1).astype(geometry.real)[ring]
        modes += shift.astype(geometry.real)[ring] * centre
        samples[index] = sample + geometry.crop(geometry.e_map(modes))

"""The posterior's prior, a smooth field plus rare haloes, and the fit of its parameters.

    κ = a·exp(s·y - s²/2) + b·exp(t·y - t²/2) - (a + b),    s < t

The first term is a mild lognormal. The second is next to nothing except on the highest peaks of
y, which is where haloes form. y has unit variance, and the power that gives κ the spectrum
asked for.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from massmap.core.maps import ShearMap
from massmap.core.spectrum import Spectrum
from massmap.geometry.base import Geometry
from massmap.methods.shared.data import Data
from massmap.methods.shared.power import (
    AMPLITUDE,
    BLUR,
    SLOPE,
    measure_bands,
    power_fit,
    usual_power,
)
from massmap.support.arrays import Array, ratio
from massmap.support.compiled import compiled
from massmap.support.machine import elementwise

SMOOTH_SLOPE, HALO_SLOPE, HALO_RATIO = 0.4, 1.3, 0.06
LINEAR_FROM = 4.0
"""Beyond this y, κ rises in a straight line, which bounds the sampler's forces."""
_WINDOW = 1 / 12 + BLUR / 2
"""The prior's mean for the variance of the map's smoothing, in pixels². A plain average over each
pixel has 1/12. A map is seldom sharper than that and often smoother, so it leans that way."""
_LOW_AMPLITUDE = 1.0
"""The prior's σ of ln P on the low side. Sources at z = 0.4 are about 2σ down. Clusters can raise
the power far more, so the high side keeps `AMPLITUDE`."""
_STEPS_PER_RING = 4
"""A padded grid has modes below the first ring, where the spectrum is too steep to interpolate."""
_PROPOSALS, _DRAWS = 2000, 300
"""About half the proposals count, so the draws are nearly independent."""
_RESPONSE_SKIES = 6
"""The number of skies that measure the response. Their chance error then adds a twelfth to that of
the data's own bands."""
_USUAL_NONLINEAR, _TAIL_WIDTH = 0.01, 0.4
"""The prior on the tail: full from this σ_κ on average, with this scatter."""
_LIGHTEST_TAIL = 0.05
"""The prior is then Gaussian to a skewness of 0.1."""
_CURVATURE = (SMOOTH_SLOPE**2 + HALO_RATIO * HALO_SLOPE**2) / (
    SMOOTH_SLOPE + HALO_RATIO * HALO_SLOPE
)
"""With a full tail, κ/σ_κ = y + this·(y² − 1)/2 to second order."""


@compiled
def _assemble(
    y: Array, s: float, t: float, a: float, b: float, kappa: Array, slope: Array, haloes: Array
) -> None:
    """On entry `kappa` holds exp(s·y) and `haloes` exp(t·y), with y capped."""
    for i in range(y.size):
        smooth, peak = a * kappa[i], b * haloes[i]
        slope[i] = s * smooth + t * peak
        haloes[i] = peak + slope[i] * max(y[i] - np.float32(LINEAR_FROM), np.float32(0))
        kappa[i] = smooth - a + haloes[i]


class HaloPrior:
    """`tail` scales s and t: near 0 the prior is Gaussian, and 1 suits arcminute pixels."""

    def __init__(self, geometry: Geometry, power: Array, tail: float) -> None:
        self.tail = tail
        self.slopes = s, t = SMOOTH_SLOPE * tail, HALO_SLOPE * tail
        rho = np.linspace(-0.5, 1, 3001)
        shape = np.expm1(s * s * rho) + 2 * HALO_RATIO * np.expm1(s * t * rho)
        shape += HALO_RATIO**2 * np.expm1(t * t * rho)
        self.variance = geometry.variance(power)
        a = math.sqrt(self.variance / shape[-1])
        self.heights = a, a * HALO_RATIO
        latent = geometry.remap_correlation(power, lambda xi: np.interp(xi, a * a * shape, rho))
        # The nonlinearity alone can give more fine-scale power than is asked for.
        latent = np.maximum(latent, 0.1 * power / self.variance) * (geometry.response > 0)
        self.power = latent / geometry.variance(latent)

    def latent_of(self, kappa: Array) -> Array:
        """A y whose κ has the peaks of this smooth map, which has a mean of zero."""
        y = np.linspace(-2.5, 50, 2000)
        curve = self.evaluate(y)[0]
        latent = np.interp(kappa, curve - np.interp(0, y, curve), y)
        return (latent - latent.mean()).astype(kappa.dtype)

    def evaluate(self, y: Array) -> tuple[Array, Array, Array]:
        """κ (up to a constant), dκ/dy, and the haloes' part of κ."""
        (s, t), (a, b) = self.slopes, self.heights
        # NumPy's exp is vectorised and a compiled one is not, so only what follows is fused.
        haloes = np.minimum(y, LINEAR_FROM)
        kappa, slope = s * haloes, np.empty_like(y)
        haloes *= t
        for exponent in (kappa, haloes):
            np.exp(exponent, out=exponent)
        constants = np.array([s, t, a * math.exp(-s * s / 2), b * math.exp(-t * t / 2)], y.dtype)
        elementwise(_assemble, 1, y, *constants, kappa, slope, haloes)
        return kappa, slope, haloes


@dataclass(frozen=True)
class Learned:
    """A parameter of the prior, and its error."""

    value: float
    error: float


@dataclass(frozen=True)
class LearnedSpectrum:
    """The spectrum's posterior, at `_STEPS_PER_RING` wavenumbers in each ring.

    Parameters
    ----------
    draws
        Draws of the spectrum P, one in each row.
    ln_amplitude, tilt
        The offset of ln P from ΛCDM's for sources at z = 1, and the slope of that offset in ln ℓ.
    """

    draws: Array
    ln_amplitude: Learned
    tilt: Learned

    @cached_property
    def power(self) -> Array:
        """The mean P."""
        return self.draws.mean(axis=0)

    def on(self, geometry: Geometry) -> Spectrum:
        """The mean, as the spectrum of the geometry that it was learned on."""
        return _between_rings(self.power, geometry)


def _between_rings(power: Array, geometry: Geometry) -> Spectrum:
    return Spectrum(power, radians_per_ring=geometry.radians_per_ring / _STEPS_PER_RING)


def _band_response(shear: ShearMap, power: Array, rng: np.random.Generator) -> Array:
    """On each ring, the share of this power that the field's E band shows, by simulation.

    The field's edges turn the rest into B, or move it to other rings.
    """
    geometry = shear.geometry
    amplitude, drawn, shown = np.sqrt(_between_rings(power, geometry).on(geometry)), [], []
    for _ in range(_RESPONSE_SKIES):
        modes = geometry.white_modes(rng) * amplitude
        drawn.append(geometry.ring_power(modes)[0])
        shown.append(measure_bands(shear.with_gamma(geometry.crop(geometry.shear(modes)))).e)
    response = ratio(np.sum(shown, axis=0), np.sum(drawn, axis=0))
    return np.where(response > 0, response, 1)


def learned_spectrum(shear: ShearMap, seed: int) -> LearnedSpectrum:
    """Draw from a Gaussian about the likeliest spectrum, and resample by the true posterior.

    Weak data bound the power from above alone, so that posterior is skewed.
    """
    bands, rng = measure_bands(shear), np.random.default_rng([seed, 6])
    # A mode and its twin at −k are one complex number.
    bands = replace(bands, count=bands.count / 2)
    rings = np.arange(_STEPS_PER_RING * bands.e.size) / _STEPS_PER_RING
    response = _band_response(shear, usual_power(rings, shear.geometry, _WINDOW), rng)
    fit = power_fit([bands], shear.geometry, rings, _WINDOW, response)

    white = rng.standard_normal((_PROPOSALS, fit.values.size))
    steps = np.einsum("ns,ts->nt", white, np.linalg.cholesky(fit.covariance))
    values = fit.values + steps
    sigmas = values.copy()
    sigmas[values[:, 0] < 0, 0] *= AMPLITUDE / _LOW_AMPLITUDE
    ln_weight = np.sum(white**2 - sigmas**2, axis=1) / 2 - fit.misfit(values)
    weight = np.exp(ln_weight - ln_weight.max())
    chosen = rng.choice(_PROPOSALS, _DRAWS, p=weight / weight.sum())

    widths = fit.terms[0, 0] * np.array([1, SLOPE / AMPLITUDE])
    learned = (Learned(float(v.mean()), float(v.std())) for v in (values[chosen, :2] * widths).T)
    draws = fit.power * np.exp(np.einsum("nt,rt->nr", steps[chosen], fit.terms))
    return LearnedSpectrum(draws, *learned)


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
    samples: list[Array], mean: Array, data: Data, power: Array, learned: LearnedSpectrum
) -> None:
    """Give each sample its own draw of the spectrum, in place.

    For a Gaussian mode of gain W, a factor f on the power multiplies the posterior's mean and its
    variance by f/(1 − W + W·f).
    """
    geometry: Geometry = data.geometry
    ring = np.rint(_STEPS_PER_RING * geometry.rings).astype(int)
    noise = data.eta / _gain(data, power)[1]
    gain = learned.power / (learned.power + noise)
    factors = learned.draws[np.arange(len(samples)) % _DRAWS] / learned.power
    ratios = factors / (1 - gain + gain * factors)
    shifts = ratios - ratios.mean(axis=0)  # the map stays the samples' mean
    centre, cropped = geometry.to_modes(mean), geometry.crop(mean)
    for index, (sample, factor, shift) in enumerate(zip(samples, ratios, shifts, strict=True)):
        modes = geometry.to_modes(geometry.embed(sample - cropped - np.mean(sample - cropped)))
        modes *= (np.sqrt(factor) - 1).astype(geometry.real).take(ring)
        modes += shift.astype(geometry.real).take(ring) * centre
        samples[index] = sample + geometry.crop(geometry.e_map(modes))

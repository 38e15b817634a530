"""A non-Gaussian prior: a smooth field plus rare, positive haloes, both from one Gaussian field y.

    κ = a·exp(s·y - s²/2) + b·exp(t·y - t²/2) - (a + b),    s < t

The first term is a mild lognormal. The second is next to nothing except on the highest peaks of
y, which is where haloes form. y has unit variance, and the power that gives κ the spectrum
asked for.
"""

import math

import numpy as np

from massmap.arrays import Array
from massmap.geometry.base import Geometry

SMOOTH_SLOPE, HALO_SLOPE, HALO_RATIO = 0.4, 1.3, 0.06
LINEAR_FROM = 4.0
"""Beyond this y, κ rises in a straight line, which bounds the sampler's forces."""


class HaloPrior:
    """`tail` scales s and t: near 0 the prior is Gaussian, and 1 suits arcminute pixels."""

    def __init__(self, geometry: Geometry, power: Array, tail: float) -> None:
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

    def evaluate(self, y: Array) -> tuple[Array, Array, Array]:
        """κ (up to a constant), dκ/dy, and the haloes' part of κ."""
        capped = np.minimum(y, LINEAR_FROM)
        (s, t), (a, b) = self.slopes, self.heights
        smooth = np.expm1(s * capped - s * s / 2) * a
        haloes = np.exp(t * capped + (math.log(b) - t * t / 2))
        slope = s * smooth + t * haloes + s * a
        haloes += slope * (y - capped)
        return smooth + haloes, slope, haloes

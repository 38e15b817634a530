"""The B-mode test on band powers: the χ² of the B bands, less what the sky's E leaves in them."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, ndtri

from massmap.cosmology.distances import typical_cl
from massmap.measure.power.decoupling import Decoupling
from massmap.measure.power.pixels import aliased_share
from massmap.support.arrays import Array

_NOISE_SIGMA = 0.3
"""The share by which a stated variance may be off. The check `noise` judges that."""
_LEAST_NOISE = 0.1
"""The noise is at least this share of the stated variance, so that the errors of a map with no
noise stay finite."""
_LARGEST_SCATTER = 0.4
"""The largest scatter of a band over its mean, which is that of a dozen modes. The mask mixes as
many into any band."""
_SMALLEST_P = 1e-300


@dataclass(frozen=True)
class NullTest:
    """The result of `b_mode_test`.

    Parameters
    ----------
    p_value
        The chance that a sky with no B mode gives B power as far from its expectation.
    realisations
        The number of simulations; zero where the band powers were tested. With simulations, the
        p-value is at least 1/(realisations + 1).
    sigma
        The significance in standard deviations. It is negative for too little B power.
    """

    p_value: float
    realisations: int
    sigma: float = 0


def _as_gaussian(z: Array, skewness: Array) -> Array:
    """A band of few modes follows χ², whose cube root is near Gaussian (Wilson & Hilferty 1931).

    Undoing the mask can take a band below zero, so under −1σ the curve goes on as its tangent.
    """
    scatter = np.clip(skewness / 2, 1e-4, _LARGEST_SCATTER)
    above = np.maximum(z, -1)
    root = np.cbrt(1 + scatter * above)
    return 3 * (root - 1) / scatter + scatter / 3 + (z - above) / root**2


def _uncertain_parts(decoupling: Decoupling, ell: Array, cl: Array, pixel: float) -> Array:
    """What the B bands gain from 1σ of each nuisance: the aliased power, and each stated noise.

    The aliased power is left wholly uncertain, since a map that was simulated on its grid has none.
    """
    resolved = np.minimum(ell, decoupling.bands.own_edges[-1])
    parts = [decoupling.windowed(cl * aliased_share(resolved, pixel))]
    if not decoupling.sums.noise_is_exact:
        for pair, (a, b) in enumerate(decoupling.pairs):
            if a == b:
                parts.append(np.zeros_like(parts[0]))
                parts[-1][pair] = _NOISE_SIGMA * decoupling.noise[pair]
    return np.reshape(parts, (len(parts), -1))


def judged_bands(
    decoupling: Decoupling, covariance: Array, skewness: Array, ell: Array, cl: Array, pixel: float
) -> NullTest:
    """Test the B bands, which have this `covariance` under each pair's spectrum `cl` at `ell`."""
    bb = decoupling.undone(decoupling.sums.pseudo)[1]
    residual = (bb - np.einsum("pbn,pn->pb", decoupling.leakage, cl)).ravel()
    error = np.sqrt(covariance.diagonal())
    z, parts = residual / error, _uncertain_parts(decoupling, ell, cl, pixel) / error
    correlation = covariance / np.outer(error, error)
    precision = np.linalg.inv(correlation + parts.T @ parts)
    amplitudes = parts @ precision @ z
    fitted = amplitudes @ parts
    # The errors follow the noise as it is measured, and not as it was stated.
    level = max(1 + _NOISE_SIGMA * amplitudes[1:].mean(), _LEAST_NOISE) if len(parts) > 1 else 1

    noise_variance = decoupling.covariance(np.zeros_like(cl)).diagonal()[bb.size : 2 * bb.size]
    noise_share = np.sqrt(np.minimum(noise_variance / error**2, 1))
    rest = (z - fitted) / (1 + (level - 1) * noise_share)
    own = np.repeat([a == b for a, b in decoupling.pairs], bb.shape[1])
    rest = _as_gaussian(rest, skewness.ravel())

    z, dof = rest + fitted, np.sum(precision * correlation)
    # Most faults turn a share of the E power to B. That pattern is tested apart from all others.
    pattern = decoupling.windowed(np.ones_like(cl) * typical_cl(ell)).ravel() / error
    weight = precision @ pattern
    along = weight @ z / np.sqrt(weight @ pattern)
    own_dof = weight @ correlation @ weight / (weight @ pattern)
    p_along = chdtrc(1, along**2 / own_dof)
    p_across = chdtrc(dof - own_dof, max(z @ precision @ z - along**2, 0)) if dof > 1.5 else 1
    least = max(float(min(p_along, p_across)), _SMALLEST_P)
    p_value = least * (2 - least) if dof > 1.5 else least  # the lower of two independent ones
    sign = np.sign(along if p_along <= p_across else np.sum(rest[own] ** 3))
    return NullTest(p_value, 0, float(sign * max(-ndtri(p_value), 0)))

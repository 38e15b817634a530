"""MCALens stopped early, with its Gaussian part then solved to convergence."""

from dataclasses import replace

import numpy as np

from massmap.core.errors import check_choice, check_count, check_positive
from massmap.core.maps import MassMap, ShearMap
from massmap.core.spectrum import Spectrum
from massmap.geometry.base import E
from massmap.methods.mcalens import separate
from massmap.methods.shared.data import Data, GaussianPrior, check_shear, mass_map
from massmap.methods.shared.detection import ROUTES
from massmap.methods.shared.scatter import (
    NOISE_TOLERANCE,
    check_realisations,
    noise_for_a_linear_map,
    scatter,
)
from massmap.methods.wiener import PureFilter
from massmap.support.arrays import Array

ITERATIONS, THRESHOLD = 5, 4.0
"""These gave the least error on simulated skies."""
FALSE_SHARE = 0.3
"""Each scale's threshold rises until chance explains at most this share of its detections."""
TOLERANCE = 1e-3
"""The solver's error is then far below the noise."""
B_SLACK = 20
"""The B map is only a check, so its tolerance is this much wider."""
PADDING = 0.025
"""The least room around a plane, for the mass outside it that a converged map would fold in."""


def detected(data: Data, threshold: float, seed: int, detection: str = "whitened") -> Array:
    """Ω: the coefficients that are peaks of mass, with few false ones and no lone spike."""
    return ROUTES[detection](data, threshold, seed, FALSE_SHARE, lone_spikes=False)(E)


def sparse_part(
    data: Data, prior: GaussianPrior, support: Array, iterations: int, positive: bool = True
) -> Array:
    """The peaks that MCALens's steps find on the detected coefficients, `support`."""
    if not support.any():
        return np.zeros(data.geometry.grid, data.geometry.real)
    gain = prior.gain(data.eta)
    _, fields = separate(data, gain, [support], iterations, positive, peaks_only=True)
    return fields[E]


def fast_mcalens(
    shear: ShearMap,
    spectrum: Spectrum | None = None,
    *,
    iterations: int = ITERATIONS,
    threshold: float = THRESHOLD,
    detection: str = "whitened",
    b_mode: bool = True,
    tolerance: float = TOLERANCE,
    errors: int = 0,
    seed: int = 0,
) -> MassMap:
    """Map significant peaks by a few MCALens steps, and what they leave by the Wiener filter.

    This is the method for a quick map. The paper's 100 steps over-fit the peaks, and leave the
    Gaussian part unconverged.

    Parameters
    ----------
    shear
        The binned shear and its noise.
    spectrum
        The power of the convergence. By default it is estimated from the data.
    iterations
        The number of MCALens steps.
    threshold
        The least detection level λ, in units of the noise.
    detection
        "whitened" evens out the noise; "realisations" simulates each coefficient's.
    b_mode
        Make the B map: the Wiener map of the residual shear. Otherwise it is zero.
    tolerance
        The relative residual to which the Wiener filter is solved.
    errors
        The number of noise realisations behind the map's `rms`; 0 makes none.
    seed
        Seeds the random draws.

    Returns
    -------
    MassMap
        The E and B maps, with the `gaussian` and `sparse` parts of E.
    """
    check_shear(shear)
    geometry, shear = shear.geometry, shear.padded(PADDING)
    data = Data(shear)
    check_count("iterations", iterations)
    check_positive("threshold", threshold)
    check_positive("tolerance", tolerance)
    check_choice("detection", detection, ROUTES)
    check_realisations(errors)
    prior = GaussianPrior(shear, spectrum)
    support, pure = detected(data, threshold, seed, detection), PureFilter(data, prior)

    def map_of_noise(rng: np.random.Generator) -> Array:
        noise = data.with_gamma(noise_for_a_linear_map(shear, rng))
        peaks = sparse_part(noise, prior, support, iterations, positive=False)
        return peaks + pure.field(noise.less(peaks), NOISE_TOLERANCE)[0]

    sparse = sparse_part(data, prior, support, iterations)
    gaussian, diagnostics = pure.field(data.less(sparse), tolerance)
    e = gaussian + sparse
    b = pure.field(data.turned(e), tolerance * B_SLACK)[0] if b_mode else 0 * e
    parameters = {"iterations": iterations, "threshold": threshold, "detection": detection}
    mass = mass_map(
        shear,
        "fast_mcalens",
        parameters | {"tolerance": tolerance, "errors": errors, "seed": seed},
        diagnostics,
        e=e,
        b=b,
        gaussian=gaussian,
        sparse=sparse,
        significance=support.sum(axis=0, dtype=np.uint8),
        rms=scatter(map_of_noise, errors, seed),
    )
    return replace(mass, geometry=geometry)

"""MCALens stopped early, with its Gaussian part then solved to convergence."""

from dataclasses import replace

import numpy as np

from massmap.errors import check_choice, check_count, check_positive
from massmap.geometry.base import E
from massmap.maps import MassMap, ShearMap
from massmap.methods.mcalens import separate
from massmap.methods.shared.data import Data, GaussianPrior, check_shear, mass_map
from massmap.methods.shared.detection import ROUTES
from massmap.methods.shared.scatter import check_realisations, scatter
from massmap.methods.wiener import pure_field
from massmap.spectrum import Spectrum
from massmap.support.arrays import Array

ITERATIONS, THRESHOLD = 5, 4.0
FALSE_SHARE = 0.3
"""Each scale's threshold rises until chance explains at most this share of its detections."""
TOLERANCE, B_SLACK = 1e-3, 20
PADDING = 0.025
"""The least room around a plane, for the mass outside it that a converged map would fold in."""


def sparse_part(
    data: Data, prior: GaussianPrior, support: Array, iterations: int, positive: bool = True
) -> Array:
    if not support.any():
        return np.zeros(data.geometry.grid, data.geometry.real)
    return separate(data, prior.gain(data.eta), [support], iterations, positive, peaks_only=True)[
        1
    ][E]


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
    """Significant peaks from a few MCALens steps, plus the Wiener map of what they leave.

    The paper's 100 steps over-fit the peaks and leave the Gaussian part unconverged. The B map is
    the Wiener map of what E leaves, with no sparse part. `b_mode` and `tolerance` are as for
    `wiener`, and the other arguments as for `mcalens`.
    """
    check_shear(shear)
    geometry, shear = shear.geometry, shear.padded(PADDING)
    data = Data(shear)
    check_count("iterations", iterations)
    check_positive("threshold", threshold)
    check_positive("tolerance", tolerance)
    check_choice("detection", detection, ROUTES)
    check_realisations(errors)
    prior, support = (
        GaussianPrior(shear, spectrum),
        ROUTES[detection](data, threshold, seed, FALSE_SHARE)(E),
    )

    def map_of_noise(rng: np.random.Generator) -> Array:
        noise = data.with_gamma(shear.noise(rng))
        peaks = sparse_part(noise, prior, support, iterations, positive=False)
        return peaks + pure_field(noise.less(peaks), prior, tolerance)[0]

    sparse = sparse_part(data, prior, support, iterations)
    gaussian, diagnostics = pure_field(data.less(sparse), prior, tolerance)
    e = gaussian + sparse
    b = pure_field(data.turned(e), prior, tolerance * B_SLACK)[0] if b_mode else 0 * e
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

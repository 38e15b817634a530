"""Whether the p-value of `statistics` is uniform, and what many maps cost."""

import numpy as np

from massmap import Plane, ShearMap, simulate
from massmap.support.arrays import Array

SMALL, LARGE = Plane((64, 64), 1.5, (30, 0)), Plane((256, 256), 1.0, (30, 0))


def sky(plane: Plane, seed: int) -> Array:
    return simulate.convergence(plane, [seed, 29]).kappa


def observed(plane: Plane, seed: int, gain: float = 1) -> ShearMap:
    """One more sky, behind a ragged mask with 30 galaxies an arcmin²."""
    with np.errstate(divide="ignore"):
        variance = 0.26**2 / (30 * plane.pixel_size**2 * simulate.ragged_depth(plane, 0, 0.8))
    return ShearMap(plane.shear_of(gain * sky(plane, seed)), variance, plane).realisation(seed)

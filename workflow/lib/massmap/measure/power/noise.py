"""The noise of binned shear, measured on its B modes."""

import numpy as np

from massmap.geometry.plane import Plane
from massmap.maps import ShearMap
from massmap.measure.power.bands import Bands, Reach
from massmap.measure.power.decoupling import Decoupling
from massmap.measure.power.estimate import signal_from_the_data
from massmap.measure.power.pixels import window_multipoles
from massmap.measure.power.sums import Field

_PASSES = 4
_FEWEST_PIXELS = 16
"""Across the field. A smaller one has too few modes to tell its noise from its lensing."""
_HIGHEST_SHARE = 0.9
"""Of the highest multipole. The finest scales hold the most modes, and the least lensing."""
_BANDS = 6
_LEAST_SHARE = 0.01
"""A simulated map with no noise keeps this much, since the solvers need some."""


def noise_in_b_modes(shear: ShearMap) -> float:
    """The share of the stated variance that the B bands show, which is at most one."""
    if isinstance(shear.geometry, Plane) and shear.geometry.pixel_arcmin is None:
        shear = shear.using(pixel_arcmin=1.0)
    reach = Reach.of(shear.geometry, shear.mask)
    if reach.size < _FEWEST_PIXELS * reach.pixel:
        return 1
    high = 2 * reach.nside or _HIGHEST_SHARE * reach.highest
    low = max(2 * reach.lowest, high / 20)
    count = min(_BANDS, int(np.log(high / low) / np.log(1.4)) + 1)
    bands = Bands.within(reach, np.geomspace(low, high, count + 1))
    sums = Field([shear], bands).sums()
    decoupling, ell = Decoupling(sums, bands), window_multipoles(reach.pixel)
    ee, bb, _ = decoupling.undone(sums.pseudo)
    noise, excess = decoupling.noise, 0.0
    of_b = np.s_[ee.size : 2 * ee.size]
    for _ in range(_PASSES):
        cl, _ = signal_from_the_data(decoupling, ee - excess * noise, ell)
        weight = np.linalg.solve(decoupling.covariance(cl)[of_b, of_b], noise[0])
        excess = float(weight @ (bb[0] - decoupling.leakage[0] @ cl[0]) / (weight @ noise[0]))
    return float(np.clip(1 + excess, _LEAST_SHARE, 1))

"""The noise of binned shear, measured on its B modes."""

import numpy as np

from massmap.core.maps import ShearMap
from massmap.geometry.plane import Plane
from massmap.measure.power.bands import Bands, Reach
from massmap.measure.power.decoupling import Decoupling
from massmap.measure.power.estimate import signal_from_the_data
from massmap.measure.power.pixels import window_multipoles
from massmap.measure.power.sums import Field

_PASSES = 4
_FEWEST_PIXELS = 16
"""A field must be this many pixels wide. A smaller one has too few modes to tell its noise from its
lensing."""
_HIGHEST_SHARE = 0.9
"""The noise is measured up to this share of the highest multipole. The finest scales hold the most
modes, and the least lensing."""
_BANDS = 6
_LEAST_SHARE = 0.01
"""A simulated map with no noise keeps this much, since the solvers need some."""


def _b_bands(shear: ShearMap) -> tuple[Decoupling, float] | None:
    """Bands up to the finest scales, and the pixel in arcmin; None for a field too small."""
    if isinstance(shear.geometry, Plane) and shear.geometry.pixel_arcmin is None:
        shear = shear.using(pixel_arcmin=1.0)
    reach = Reach.of(shear.geometry, shear.mask)
    if reach.size < _FEWEST_PIXELS * reach.pixel:
        return None
    high = 2 * reach.nside or _HIGHEST_SHARE * reach.highest
    low = max(2 * reach.lowest, high / 20)
    count = min(_BANDS, int(np.log(high / low) / np.log(1.4)) + 1)
    bands = Bands.within(reach, np.geomspace(low, high, count + 1))
    return Decoupling(Field([shear], bands).sums(), bands), reach.pixel


def measured_noise(shear: ShearMap, robust: bool = True) -> tuple[float, float] | None:
    """The noise variance that the B bands show over the stated one, and its error.

    A `robust` fit allows for a B mode with the shape of the E power, as a wrong sign makes, and for
    a map with no aliased power, as one that was simulated on its own grid has.
    """
    if (found := _b_bands(shear)) is None:
        return None
    decoupling, pixel = found
    ell = window_multipoles(pixel)
    ee, bb, _ = decoupling.undone(decoupling.sums.pseudo)
    noise, excess = decoupling.noise, 0.0
    of_b = np.s_[ee.size : 2 * ee.size]
    for _ in range(_PASSES):
        cl, _ = signal_from_the_data(decoupling, ee - excess * noise, ell)
        covariance, leaked = decoupling.covariance(cl)[of_b, of_b], decoupling.leakage[0] @ cl[0]
        if robust:
            for pattern in (decoupling.windowed(cl)[0], leaked):
                covariance = covariance + np.outer(pattern, pattern)
        weight = np.linalg.solve(covariance, noise[0])
        information = float(weight @ noise[0])
        excess = float(weight @ (bb[0] - leaked)) / information
    return 1 + excess, information**-0.5


def noise_in_b_modes(shear: ShearMap) -> float:
    """The share of the shear's whole scatter that is noise, if that scatter is its variance."""
    measured = measured_noise(shear, robust=False)
    return float(np.clip(measured[0], _LEAST_SHARE, 1)) if measured else 1

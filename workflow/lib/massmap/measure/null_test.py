"""The B-mode null test."""

from dataclasses import dataclass

import numpy as np

from massmap.errors import check_count
from massmap.geometry.base import B
from massmap.maps import ShearMap
from massmap.methods.shared.power import estimate_spectrum
from massmap.spectrum import Spectrum
from massmap.support.arrays import Array, ratio
from massmap.support.progress import track

_TRIALS, _LEAST_NOISE = 4, 0.7


@dataclass(frozen=True)
class NullTest:
    """The result of `b_mode_test`.

    Parameters
    ----------
    p_value
        The share of simulations with as much B power. It is at least 1/(realisations + 1).
    realisations
        The number of simulations.
    """

    p_value: float
    realisations: int


def b_power(
    shear: ShearMap, spectrum: Spectrum | None = None, *, realisations: int = 99, seed: int = 0
) -> Array:
    """The B power in each octave: a row for the data, then one for each simulation.

    The rows of separate fields on grids of one size can be added.
    """
    check_count("realisations", realisations, least=9)
    geometry, rng = shear.geometry.covering(shear.mask), np.random.default_rng([seed, 4])
    amplitude = np.sqrt((spectrum or estimate_spectrum(shear)).on(geometry))
    whitening = 1 / np.sqrt(shear.variance)
    octave = np.log2(np.maximum(np.arange(round(float(geometry.rings.max())) + 1), 2)).astype(int)

    def octaves(gamma: Array) -> Array:
        power, count = geometry.ring_power(
            geometry.shear_adjoint(geometry.embed(gamma * whitening)), B
        )
        return np.bincount(octave, power * count)[1:]

    def signal() -> Array:
        return geometry.crop(geometry.shear(geometry.white_modes(rng) * amplitude))

    # A variance measured on the galaxies holds their lensing too, which the simulations add again.
    # The finest scales tell how much of it is noise.
    bands, noise = [octaves(shear.gamma)], 1.0
    lensing = geometry.variance(amplitude**2 * geometry.response) / 2
    least = max(1 - lensing * np.mean(whitening[shear.mask] ** 2), _LEAST_NOISE)
    if shear.noise_spectrum is None:
        trials = [[octaves(signal()), octaves(shear.noise(rng))] for _ in range(_TRIALS)]
        leaked, stated = np.mean(trials, axis=0)[:, -2:].sum(axis=1)
        noise = float(np.sqrt(np.clip(ratio(bands[0][-2:].sum() - leaked, stated), least, 1)))
    for _ in track(range(realisations), "B-mode test"):
        bands.append(octaves(signal() + noise * shear.noise(rng)))
    return np.array(bands)


def judged(power: Array) -> NullTest:
    """The test on the rows of `b_power`."""
    roots = np.cbrt(power)  # nearly Gaussian, even with few modes
    z = ratio(roots - roots.mean(axis=0), roots.std(axis=0))
    # A softened max(z, 0), so that rows with no excess do not tie.
    excess = np.sum(np.logaddexp(0, 3 * z) ** 2, axis=1)
    return NullTest(float(np.mean(excess >= excess[0])), len(power) - 1)


def b_mode_test(
    shear: ShearMap, spectrum: Spectrum | None = None, *, realisations: int = 99, seed: int = 0
) -> NullTest:
    """Test for more B power, in any octave, than noise and the mask's leakage from E explain.

    Parameters
    ----------
    shear
        The binned shear and its noise.
    spectrum
        The power of the convergence. By default it is estimated from the data.
    realisations
        The simulations of noise plus a pure E signal that the data are set against.
    seed
        Seeds the random draws.

    Returns
    -------
    NullTest
        The test's `p_value`.
    """
    return judged(b_power(shear, spectrum, realisations=realisations, seed=seed))

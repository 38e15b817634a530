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


@dataclass(frozen=True)
class NullTest:
    """`p_value` is the share of simulations with as much B power: at least 1/(n + 1)."""

    p_value: float
    realisations: int


def b_mode_test(
    shear: ShearMap, spectrum: Spectrum | None = None, *, realisations: int = 99, seed: int = 0
) -> NullTest:
    """Test for more B power, in any octave, than noise and the mask's leakage from E explain."""
    check_count("realisations", realisations, least=9)
    geometry, rng = shear.geometry, np.random.default_rng([seed, 4])
    amplitude = np.sqrt((spectrum or estimate_spectrum(shear)).on(geometry))
    whitening = 1 / np.sqrt(shear.variance)

    def octaves(gamma: Array) -> Array:
        modes = geometry.shear_adjoint(geometry.embed(gamma * whitening))
        power, count = geometry.ring_power(modes, B)
        octave = np.log2(np.maximum(np.arange(power.size), 2)).astype(int)
        return np.log(np.bincount(octave, power * count)[1:] + 1e-100)

    bands = [octaves(shear.gamma)]
    for _ in track(range(realisations), "B-mode test"):
        lensing = geometry.crop(geometry.shear(geometry.white_modes(rng) * amplitude))
        bands.append(octaves(lensing + shear.noise(rng)))
    z = ratio(bands - np.mean(bands, axis=0), np.std(bands, axis=0))
    excess = np.sum(np.maximum(z, 0) ** 2, axis=1)
    return NullTest(float(np.mean(excess >= excess[0])), realisations)

"""The level of noise that the B-mode test gives its simulations."""

import numpy as np
import pytest

from massmap import Plane, ShearMap, Spectrum
from massmap.measure.null_test import b_power


@pytest.mark.parametrize(("true", "allowed"), [(0.4, 0.7), (0.85, 0.85), (1.2, 1.2), (2, 1.3)])
def test_the_simulations_follow_a_stated_variance_that_is_off_by_up_to_a_third(true, allowed):
    """A strong sky leaves the variance in doubt, but white B power beyond that is not excused."""
    plane, ell = Plane((96, 96), 0.3), np.geomspace(1, 1e6, 200)
    spectrum = Spectrum.from_cl(ell, 3e-7 * np.exp(-((ell / 2500) ** 2)) + 1e-30)
    gamma = plane.shear(plane.white_modes(np.random.default_rng(0)) * np.sqrt(spectrum.on(plane)))
    noisy = ShearMap(gamma, true * 0.05**2, plane).realisation(1)
    data, *simulated = b_power(ShearMap(noisy.gamma, 0.05**2, plane), spectrum, realisations=9)
    finest = np.mean(simulated, axis=0)[-2:].sum() / data[-2:].sum()
    assert finest == pytest.approx(allowed / true, rel=0.05)

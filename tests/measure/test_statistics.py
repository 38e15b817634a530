import numpy as np
import pytest
from skies import survey

import massmap
from massmap import Plane, ShearMap
from massmap.measure import scores as metrics
from massmap.measure.null_test import simulated_b_test

PLANE = Plane((96, 96), 0.5, (10, -30))
Y, X = np.indices(PLANE.shape)


def blob(x, y, width=2.0):
    return np.exp(-((X - x) ** 2 + (Y - y) ** 2) / (2 * width**2))


def test_peaks_have_their_place_height_and_order():
    shear = ShearMap(PLANE.shear_of(0.2 * blob(20, 60) + 0.4 * blob(70, 30)), 0.02**2, PLANE)
    peaks = massmap.find_peaks(massmap.kaiser_squires(shear.realisation(0), smoothing=1.5), 6)
    places = PLANE.projection.wcs.world_to_pixel_values(peaks.ra, peaks.dec)
    assert np.allclose(places, [[70, 20], [30, 60]], atol=0.01)
    assert peaks.kappa.tolist() == pytest.approx(np.array([0.4, 0.2]) * 4 / 6.25, abs=0.012)


def test_aperture_mass_of_a_gaussian_lens():
    mass = massmap.aperture_mass(ShearMap(PLANE.shear_of(blob(48, 48, 4)), 1, PLANE), radius=1.5)
    assert mass.e[48, 48] == pytest.approx(4**2 * 3**2 / (4**2 + 3**2) ** 2, rel=1e-3)
    assert np.abs(mass.b).max() < 1e-5


def test_starlet_statistics_add_up():
    mass = massmap.kaiser_squires(ShearMap(PLANE.shear_of(blob(48, 48)), 1, PLANE))
    table, details = massmap.starlet_statistics(mass), PLANE.starlet.decompose(mass.e)[:-1]
    assert table.groupby("scale").l1_norm.sum().to_numpy() == pytest.approx(
        np.abs(details).sum(axis=(1, 2)), rel=1e-4
    )
    assert table.groupby("scale").peaks.last().tolist() == [1, 1, 1]


def test_the_null_test_is_calibrated_and_catches_a_b_mode():
    plane = Plane((48, 48), 1.0)
    p_values = [
        massmap.b_mode_test(survey(plane, 3 * seed)[1], realisations=19).p_value
        for seed in range(20)
    ]
    assert 0.3 < np.mean(p_values) < 0.75
    kappa, shear = survey(plane)
    assert (
        massmap.b_mode_test(shear.with_gamma(shear.gamma + 1j * plane.shear_of(kappa))).p_value
        == 0.01
    )


def test_completeness_and_purity_count_peaks():
    truth, mask = (
        blob(20, 20) + blob(60, 60) + blob(20, 70) + blob(80, 20),
        np.ones(PLANE.shape, bool),
    )
    found = blob(21, 20) + blob(60, 60) + blob(40, 40)
    assert metrics.peak_recovery(found, truth, mask, PLANE) == pytest.approx((2 / 4, 2 / 3))


def test_the_highest_of_six_octaves_is_no_likelier_than_its_sigma_says():
    """Chance passes 2σ in 2.3% of single trials, and in 13% of the highest of six."""
    powers = np.random.default_rng(0).normal(100, 1, (3000, 400, 6)) ** 3
    sigmas = np.array([simulated_b_test(power).sigma for power in powers])
    assert 0.035 < np.mean(sigmas > 2) < 0.07

"""The skies with haloes, against N-body patches and CCL."""

import numpy as np
import pytest
from helpers import realism
from hypothesis import given, settings
from hypothesis import strategies as st

from massmap import Plane, Sphere
from massmap.geometry.projection import unit_vectors
from massmap.simulate.matter import Matter
from massmap.simulate.painting import paint


def test_the_skies_pass_for_n_body_patches_and_lognormal_ones_do_not(shared):
    offsets, scatter = realism.against_halfdome(shared / "data", 60)
    # Sixty skies measure an offset to 0.13, and a scatter to a tenth. These pixels are four times
    # as wide as HalfDome's, which alone moves the peaks by 0.2. The benchmark has finer ones.
    assert max(np.abs(each).max() for each in offsets.values()) < 0.6 + 2 * 0.13
    assert 0.75 < scatter.mean() < 1.3
    offsets, _ = realism.against_halfdome(shared / "data", 10, 512, "lognormal")
    assert max(np.abs(each).max() for each in offsets.values()) > 1.5


@pytest.mark.parametrize(("geometry", "count"), [(Plane((192, 192), 3), 40), (Sphere(64), 16)])
def test_the_spectra_within_and_across_bins_are_ccls(geometry, count):
    half_nyquist = np.pi / 2 / geometry.pixel_area**0.5
    edges = half_nyquist * np.array([0.2, 0.5, 1])
    ratio = realism.over_ccl(geometry, realism.bins_at(0.35, 0.7, 1.3), count, edges)
    assert np.abs(ratio - 1).max() < 0.03


def test_baryons_lower_the_power_as_ccl_says():
    plane, nz, edges = Plane((128, 128), 1), realism.bins_at(0.8), [1000, 2500, 5400]
    with_baryons, without = (realism.over_ccl(plane, nz, 30, edges, log_mc=m) for m in (15, None))
    assert np.abs(with_baryons / without - 1).max() < 0.02
    power = [
        realism.cross_power(plane, realism.shells_for(plane, nz, log_mc=m), 10, edges)[0]
        for m in (15, None)
    ]
    assert np.all(power[0] / power[1] < 0.88)


def test_massive_haloes_are_as_many_as_ccl_says_and_crowd_where_the_field_is_high():
    from massmap.cosmology.model import DEFAULT

    plane, rng = Plane((256, 256), 2), np.random.default_rng(0)
    shells = realism.shells_for(plane, realism.bins_at(2.5, width=0.02))
    is_wanted = (shells.haloes.mass > 1e14) & (shells.haloes.redshift < 0.55)
    counts = [is_wanted[shells.projected(rng)[1]].sum() for _ in range(40)]
    matter, masses = Matter.of(DEFAULT), np.geomspace(1e14, 4e15, 60)
    z = np.linspace(0.01, 0.55, 28)
    chi = matter.model.comoving_radial_distance(1 / (1 + z)) * DEFAULT.h
    density = [np.trapezoid(matter.haloes(masses, each)[0], np.log10(masses)) for each in z]
    expected = np.trapezoid(density * chi**2, chi) * plane.pixel_area * 256**2
    assert np.mean(counts) == pytest.approx(expected, rel=0.08)
    assert np.var(counts) > 1.2 * expected  # each shell's mean density adds to Poisson's scatter


@settings(max_examples=20, deadline=None)
@given(st.integers(0, 12 * 32**2 - 1), st.floats(0.8, 4))
def test_a_halo_on_the_sphere_is_its_gaussian_at_any_place(pixel, width):
    sphere, sky = Sphere(32), np.zeros(12 * 32**2, np.float32)
    paint(sphere, sky, np.array([0]), np.array([pixel]), np.array([0, width]), np.array([[2.0, 1]]))
    vectors = unit_vectors(*sphere.sky(np.arange(sky.size)))
    chord = np.linalg.norm(vectors - vectors[pixel], axis=1) / sphere.pixel_area**0.5
    expected = np.exp(-((chord / width) ** 2) / 2) + 2 * (chord == 0)
    assert np.abs(sky - expected).max() < 0.01

import numpy as np
import pytest
from scipy.stats import skew

from massmap import Plane, Spectrum, Sphere, simulate
from pipeline.datasets import published, stand_ins


@pytest.mark.parametrize(
    "geometry", [Plane((128, 128), 0.5), Plane((128, 128), 5), Sphere(32)], ids=repr
)
def test_skies_have_the_spectrum_asked_for_and_are_skewed(geometry):
    skies = [simulate.convergence(geometry, seed).kappa for seed in range(12)]
    power = np.mean([Spectrum.of(kappa).power for kappa in skies], axis=0)
    for band in (np.arange(4, 16), np.arange(16, 60)):
        assert np.mean(
            power[band] / simulate.lensing_spectrum().at(band, geometry)
        ) == pytest.approx(1, abs=0.2)
    assert skew(np.ravel(skies)) > (0.1 if isinstance(geometry, Sphere) else 1.5)  # pixels of 2°


def test_the_strongest_haloes_are_peaks():
    sky = simulate.convergence(Plane((128, 128), 0.5), 0)
    assert np.all(sky.kappa.flat[sky.halo_pixel[:3]] > 3 * sky.kappa.std())


def test_footprints_have_their_area_and_uneven_depth():
    depth = simulate.ragged_depth(Plane((100, 100)), 0, 0.4)
    assert np.mean(depth > 0) == pytest.approx(0.4, abs=0.005)
    assert depth[depth > 0].mean() == pytest.approx(1) and depth[depth > 0].std() > 0.2
    assert np.mean(simulate.cap(Sphere(32), 0, 5000) > 0) * 41253 == pytest.approx(5000, rel=0.01)


@pytest.mark.parametrize("name", ["ramses", "columbia", "mice", "ktng"])
def test_stand_ins_are_like_the_published_data(files, name):
    ours, theirs = stand_ins.make(name), published.read(name, files(name))
    assert "Simulated" in ours["label"] and ours["kappa"].shape == theirs["kappa"].shape
    assert ours["kappa"].std() == pytest.approx(theirs["kappa"].std(), rel=0.35)
    if "variance" in theirs:
        seen = [data["variance"][np.isfinite(data["variance"])] for data in (ours, theirs)]
        assert seen[0].size == pytest.approx(seen[1].size, rel=0.01)
        assert np.median(seen[0]) == pytest.approx(np.median(seen[1]), rel=0.1)


def test_a_footprint_lies_on_the_map_and_not_on_its_padding():
    padded, plain = (simulate.ragged_depth(Plane((40, 30), pad=pad), 0) for pad in (7, 0))
    assert padded.shape == (40, 30) and np.array_equal(padded, plain)

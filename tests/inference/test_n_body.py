"""N-body maps as they are published: source planes, shells and full skies."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from helpers import realism

import massmap
from massmap import MassmapError, Plane, Request, ShearMap, Sphere, simulate
from massmap.core.redshifts import distribution
from massmap.cosmology.distances import REDSHIFTS
from massmap.cosmology.model import DEFAULT
from massmap.geometry.projection import unit_vectors
from massmap.inference import skies
from massmap.io.simulations import read_simulation
from massmap.simulate.footprints import placements
from massmap.simulate.observing import Observer
from massmap.simulate.projecting import plane_weights

PLANE = Plane((24, 24), 4, (30, -30))
SKY = Plane((40, 40), 4)
PLANES = np.array([0.2, 0.4, 0.6, 0.8, 1.0, 1.2, 1.44])
NZ = realism.bins_at(0.7, width=0.2)[0]
QUICK = {"method": "kaiser_squires", "statistics": ["moments"], "scales": 1, "threads": 1}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A noiseless survey, and the same twelve skies as κ, as source planes and as shells."""
    folder = tmp_path_factory.mktemp("n_body")
    ShearMap(np.zeros(PLANE.shape, complex), 1e-10, PLANE).realisation(0).write(folder / "g.fits")
    np.savetxt(folder / "nz.txt", np.column_stack([REDSHIFTS, NZ]))
    for name in ("kappa", "planes", "shells"):
        (folder / name).mkdir()
    for seed in range(12):
        cone = simulate.light_cone(SKY, seed)
        np.save(folder / f"kappa/sky{seed}.npy", cone.kappa((REDSHIFTS, NZ)))
        np.save(folder / f"shells/sky{seed}.npy", cone.overdensity)
        for number, z in enumerate(PLANES):
            header = fits.Header({"Z": z})
            fits.writeto(folder / f"planes/los{seed}_plane{number}.fits", cone.kappa(z), header)
    return folder


def measured(folder, suite, **options):
    given = {"input": folder / "g.fits", "nz": folder / "nz.txt", "simulation_pixel": 4}
    request = Request(**given | QUICK | options, simulations=folder / suite)
    with warnings.catch_warnings(action="ignore"):
        return massmap.map_statistics(request, folder / "out", overwrite=True)


def test_planes_and_shells_give_the_statistics_of_the_surveys_own_sources(folder):
    variance = measured(folder, "kappa").simulated[:, 0]
    assert measured(folder, "planes").simulated[:, 0] == pytest.approx(variance, rel=0.04)
    edges = simulate.light_cone(SKY, 0).edges
    shells = {"simulation_dataset": "{bin}", "simulation_redshifts": edges}
    assert measured(folder, "shells", **shells).simulated[:, 0] == pytest.approx(variance, rel=0.01)


def test_particle_counts_are_a_shell_only_on_the_whole_sky(tmp_path):
    np.save(tmp_path / "sky.npy", np.tile([10, 30], 96))
    assert set(read_simulation(tmp_path / "sky.npy", is_shell=True)[0]) == {-0.5, 0.5}
    np.save(tmp_path / "patch.npy", np.tile([10, 30], (32, 16)))
    with pytest.raises(MassmapError, match="divide it by the simulation's mean"):
        read_simulation(tmp_path / "patch.npy", is_shell=True)


def test_a_shift_of_the_redshifts_is_a_nuisance_of_planes_alone(folder):
    shifted, plain = (measured(folder, "planes", nuisance=n) for n in ("dz=-0.1:0.1", ()))
    assert shifted.parameter_names == ["dz1"]
    gain = np.log(shifted.simulated[:, 0] / plain.simulated[:, 0])
    assert np.corrcoef(shifted.parameters[:, 0], gain)[0, 1] > 0.95
    with pytest.raises(MassmapError, match="needs a suite of source planes or shells"):
        measured(folder, "kappa", nuisance="dz=-0.1:0.1")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nz": (), "source_redshift": 4}, "of the lensing power of the survey's bin 1"),
        ({"nz": ()}, "combined by the survey's n"),
        ({"simulation_redshifts": [0.5, 1]}, "has 2 values, and each mock has 7 maps"),
    ],
)
def test_planes_that_cannot_stand_for_the_sources_are_refused(folder, options, message):
    with pytest.raises(MassmapError, match=message):
        measured(folder, "planes", **options)


def test_a_ray_traced_plane_follows_from_its_neighbours(shared):
    names = [15, 23, 32, 42, 52, 63, 74, 86, 99, 113, 128, 144]
    maps = np.array([fits.getdata(shared / f"data/light_cone/convergence_z{n}.fit") for n in names])
    others = np.arange(12) != 6
    weights = plane_weights(np.array(names)[others] / 100, distribution(0.74, 1), DEFAULT)
    between = np.tensordot(weights, maps[others], 1)
    assert np.corrcoef(between.ravel(), maps[6].ravel())[0, 1] > 0.99
    assert between.std() == pytest.approx(maps[6].std(), rel=0.025)


@pytest.mark.parametrize(("area", "fewest"), [(5000, 4), (1000, 24), (25000, 1)])
def test_footprints_fill_the_sky_and_never_overlap(area, fewest):
    sphere = Sphere(32)
    mask = simulate.cap(sphere, 0, area) > 0
    rotations = placements(sphere, mask, 1000)
    everywhere = np.random.default_rng(0).standard_normal((20_000, 3))
    inside = [mask[sphere._base.vec2pix(everywhere @ each)] for each in rotations]
    assert len(rotations) >= fewest and np.sum(inside, axis=0).max() == 1


@pytest.mark.parametrize("geometry", [Sphere(16), Plane((16, 16), 60, (30, -30))])
def test_a_footprint_sees_the_sky_that_lies_there(geometry):
    def kappa(vectors):
        return np.sin(9 * vectors[:, 0] + 5 * vectors[:, 1] * vectors[:, 2]).astype("f4") / 100

    sky, mask = Sphere(64), np.ones(geometry.map_shape, bool)
    rotation = placements(Sphere(16), simulate.cap(Sphere(16), 0, 2000) > 0, 5)[3]
    vectors = unit_vectors(*sky.sky(np.arange(sky.grid[0])))
    observer = Observer(ShearMap(0j * mask, 1.0, geometry), None, False)
    moved, expected = (
        observer.shear(kappa(vectors), sky, rotation),
        observer.shear(kappa(vectors @ rotation.T), sky),
    )
    assert np.std(moved - expected) < 0.1 * np.std(expected)


def test_one_full_sky_gives_enough_mocks_for_a_p_value(folder):
    (folder / "sky").mkdir()
    np.save(folder / "sky/one.npy", simulate.convergence(Sphere(64), 0).kappa)
    wide = Plane((16, 16), 60, (30, -30))
    ShearMap(np.zeros(wide.shape, complex), 1e-6, wide).realisation(0).write(folder / "wide.fits")
    options = {"input": folder / "wide.fits", "simulation_pixel": None}
    every, some = (measured(folder, "sky", footprints=n, **options) for n in (None, 10))
    assert 90 < len(every.files) < 41253 / 256 and 0 < every.p_value <= 1
    assert some.files == [f"one.npy@{n}" for n in range(10)]


@pytest.mark.parametrize(
    ("changes", "level", "words"),
    [
        ({}, "pass", "agree with N-body maps on scales from 2′"),
        ({"pixel": 0.6}, "caution", "[0-1]"),
        ({"noise": 0.03}, "caution", "as deep as 75 galaxies"),
        ({"parameter_names": ["sigma8"]}, "caution", "no baryons"),
        ({"skies": "lognormal"}, "caution", "lack a real sky's haloes"),
    ],
)
def test_the_verdict_says_what_the_skies_are_validated_for(folder, changes, level, words):
    usual = {"skies": "haloes", "parameter_names": ["log_Mc"], "noise": 0.1}
    finding = skies.judge(replace(measured(folder, "kappa"), **usual | changes))
    assert finding.level == level and words in finding.message

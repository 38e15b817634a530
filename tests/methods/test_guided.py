"""Maps guided by galaxies, on the simulator's light cone."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from astropy.table import Table
from helpers.guidance import dark_halo, residual_peaks, with_holes
from runs import cli

import massmap
from massmap import MassmapError, Plane, ShearMap, Sphere, Tracers, simulate
from massmap.core.redshifts import distribution
from massmap.cosmology.distances import slab_weights

pytestmark = pytest.mark.filterwarnings("ignore::massmap.MassmapWarning")
PLANE = Plane((96, 96), 1.0, (40, -30))
Y, X = np.indices(PLANE.shape)
CONE = simulate.light_cone(PLANE, 0)
KAPPA, TRACERS = CONE.kappa(), CONE.tracers(1)


def observed(kappa, seed=2, geometry=PLANE, variance=0.26**2 / 20):
    return ShearMap(geometry.shear_of(kappa), variance, geometry).realisation(seed)


def error(mass, kappa=KAPPA, region=...):
    return np.std((mass.e - kappa)[region])


def mirrored(tracers):
    return replace(tracers, ra=80 - tracers.ra)


SHEAR = observed(KAPPA)
ALONE = massmap.fast_mcalens(SHEAR)


def test_the_slabs_weights_are_those_of_a_uniform_overdensity():
    from astropy.cosmology import FlatLambdaCDM

    edges = np.array([0.39, 0.41])
    near, far, source = FlatLambdaCDM(70, 0.3).comoving_distance([*edges, 1.01]).value
    lens = (near + far) / 2
    expected = 1.5 * 0.3 * (70 / 299792.458) ** 2 * lens * 1.4 * (1 - lens / source) * (far - near)
    assert slab_weights(edges, distribution(1.01, 1)) == pytest.approx(expected, rel=0.002)


def test_tracers_cut_the_error_and_unrelated_ones_cost_nothing():
    mass = massmap.guided(SHEAR, TRACERS, nz=1)
    assert error(mass) < 0.8 * error(ALONE)
    assert np.allclose(mass.light + mass.residual, mass.e, atol=1e-7)
    assert error(massmap.guided(SHEAR, mirrored(TRACERS), nz=1)) < 1.01 * error(ALONE)


def test_the_shear_finds_the_bias():
    low, high = (
        massmap.guided(SHEAR, CONE.tracers(1, bias=bias, density=30), nz=1).diagnostics["amplitude"]
        for bias in (0.7, 1.4)
    )
    assert low / high > 1.6


def test_it_works_on_the_sphere():
    sphere = Sphere(32)
    cone, seen = simulate.light_cone(sphere, 0), simulate.cap(sphere, 0, 20000) > 0
    shear = observed(cone.kappa(), 1, sphere, np.where(seen, 0.004**2, np.inf))
    mass = massmap.guided(shear, cone.tracers(2, density=0.02, depth=seen), nz=1)
    assert error(mass, cone.kappa(), seen) < 0.85 * error(massmap.wiener(shear), cone.kappa(), seen)


def test_a_dark_halo_shows_and_galaxies_without_mass_leave_a_hole():
    halo = dark_halo(PLANE)
    shear, peak = observed(KAPPA + halo), halo.argmax()
    mass = massmap.guided(shear, TRACERS, nz=1)
    assert mass.e.flat[peak] > 0.9 * massmap.fast_mcalens(shear).e.flat[peak]

    clump = PLANE.projection.to_sky(*np.random.default_rng(0).normal(30, 2, (2, 1200)))
    columns = zip((TRACERS.ra, TRACERS.dec, TRACERS.redshift), (*clump, [0.4] * 1200), strict=True)
    residual = massmap.guided(SHEAR, Tracers(*map(np.concatenate, columns)), nz=1).residual
    assert residual[28:33, 28:33].mean() < -2.5 * residual.std()


def test_without_a_dark_halo_the_residuals_peaks_are_no_higher_than_the_truth():
    maps = [massmap.guided(observed(KAPPA, seed), TRACERS, nz=1, errors=10) for seed in range(4)]
    height, truth, _ = np.mean([residual_peaks(mass, KAPPA) for mass in maps], axis=0)
    assert height < 1.3 * truth


@pytest.mark.parametrize(("density", "missing"), [(1, 18), (3, 18), (3, 30), (10, 18), (10, 50)])
def test_a_small_hole_is_no_void_without_random_points(density, missing):
    whole = CONE.tracers(1, density=density)
    tracers, holes = with_holes(whole, PLANE, missing / density)
    light, unmasked = (massmap.guided(SHEAR, each, nz=1).light for each in (tracers, whole))
    change = light - unmasked
    assert abs(change[holes].mean() - change.mean()) < 0.005


def test_unrelated_tracers_have_an_amplitude_within_its_error():
    found = [
        massmap.guided(observed(np.roll(KAPPA.T, 7 * n + 5, (0, 1)), n), TRACERS, nz=1).diagnostics
        for n in range(12)
    ]
    sigmas = np.array([each["amplitude"] / each["amplitude_error"] for each in found])
    assert np.abs(sigmas).max() < 3 and 0.5 < np.sqrt(np.mean(sigmas**2)) < 1.5


@pytest.mark.parametrize("with_randoms", [False, True])
def test_a_hole_is_no_void_and_uneven_depth_no_structure(with_randoms):
    holes = np.hypot(X % 16 - 7.5, Y % 16 - 7.5) < 4
    depth = ~holes * np.exp(0.4 * np.sin(X / 5))
    tracers = CONE.tracers(1, depth=depth)
    if with_randoms:
        points = CONE.tracers(3, density=50, bias=0, depth=depth)
        tracers = replace(tracers, randoms=Tracers(points.ra, points.dec))
    mass = massmap.guided(SHEAR, tracers, nz=1)
    assert abs(mass.light[holes].mean()) < 0.1 * KAPPA.std()
    assert error(mass, region=~holes) < 0.85 * error(ALONE, region=~holes)


def test_beyond_the_footprint_it_is_the_map_of_the_shear_alone():
    mass = massmap.guided(SHEAR, CONE.tracers(1, depth=X < 48), nz=1)
    assert np.allclose(mass.e[:, 54:], ALONE.e[:, 54:], atol=2e-4) and not mass.light[:, 54:].any()
    steps = np.diff(mass.e - ALONE.e).std(axis=0)
    assert steps[48:].max() < steps[:46].mean()


def test_its_error_holds_that_of_the_amplitudes():
    rms = massmap.guided(SHEAR, TRACERS, nz=1, errors=10).rms
    maps = [massmap.guided(observed(KAPPA, seed), TRACERS, nz=1).e for seed in range(12)]
    scatter, high = np.std(maps, axis=0, ddof=1), np.quantile(KAPPA, 0.99) < KAPPA
    assert 0.7 < np.mean(rms) / np.mean(scatter) < 1.5
    assert rms[high].mean() > 1.2 * np.mean(rms)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"redshift": None}, "no redshifts"),
        ({"redshift": TRACERS.redshift + 1.2}, "in front of the sources"),
        ({"dec": TRACERS.dec + 10}, "overlap"),
    ],
)
def test_tracers_that_cannot_guide_are_refused(changes, words):
    with pytest.raises(MassmapError, match=words):
        massmap.guided(SHEAR, replace(TRACERS, **changes), nz=1)


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    simulate.galaxies(PLANE, KAPPA, 4, density=20)[0].write("cat.fits", simulated=True)
    for name, each in (("lenses", TRACERS), ("mirrored", mirrored(TRACERS))):
        Table({"RA": each.ra, "Dec": each.dec, "z_spec": each.redshift}).write(f"{name}.fits")
    return tmp_path


def test_the_reader_cuts_weighs_and_names_the_tracers_own_flags(here):
    rows = pd.DataFrame({"ra": [1, 2, 3, 4.0], "dec": 30, "z": [0.3, -99, 0.5, 0.6], "n": 2})
    rows.assign(flag=[1, 1, 0, 1]).to_csv("few.csv", index=False)
    tracers = massmap.read_tracers("few.csv", where="flag == 1", weight="n")
    assert list(tracers.ra) == [1, 4] and list(tracers.weight) == [2, 2]
    assert len(massmap.read_tracers("cat.fits")) == len(massmap.read_catalogue("cat.fits"))
    rows.drop(columns="z").to_csv("flat.csv", index=False)
    with pytest.raises(MassmapError, match="tracer_redshift"):
        massmap.read_tracers("flat.csv")
    words = "reconstruct", "cat.fits", "-o", "map.fits", "--pixel", 1, "--method"
    assert "--tracers" in cli(*words, "guided", fails=True)
    assert "does not use --tracers" in cli(*words, "wiener", "--tracers", "few.csv", fails=True)

    cli(*words, "guided", "--tracers", "lenses.fits", "--source-redshift", 1)
    shear = massmap.read_catalogue("cat.fits").bin(1)
    expected = massmap.reconstruct(
        shear, "guided", tracers=massmap.read_tracers("lenses.fits"), nz=1
    )
    assert np.allclose(massmap.read_map("map.fits").light, expected.light, atol=1e-5)
    assert "mass follows light" in fits.getval("map.fits", "CAVEAT")


def level(folder):
    checks = json.loads((folder / "checks.json").read_text())
    return next(check["level"] for check in checks if check["name"] == "tracers")


@pytest.mark.long
def test_an_analysis_keeps_the_guided_map_apart_and_notices_mirrored_tracers(here):
    words = "analyse", "cat.fits", "--pixel", 1, "--close-ups", 0, "-o", "out", "--overwrite"
    cli(*words, "--tracers", "mirrored.fits")
    assert level(here / "out") == "caution"
    cli(*words, "--tracers", "lenses.fits", "--method", "guided")
    with_tracers = massmap.read_map("out/map.fits").e
    assert level(here / "out") == "pass" and massmap.read_map("out/guided.fits").light.any()
    assert "cross-validated gain" in (here / "out/report.html").read_text()
    cli(*words)
    assert np.array_equal(massmap.read_map("out/map.fits").e, with_tracers)
    assert level(here / "out") == "not run" and not (here / "out/guided.fits").exists()


@pytest.mark.long
def test_tiles_and_bins_give_guided_maps_of_two_parts(here):
    entry = {"input": "cat.fits", "pixel": 2, "tile": 3, "z_bins": [0, 1, 9], "close_ups": 0}
    entry |= {"tracers": "lenses.fits", "errors": 8}
    massmap.analyse(massmap.Request(**entry), "out")
    ours = fits.getdata("out/guided_z2.fits")
    assert np.allclose(ours["LIGHT"] + ours["RESIDUAL"], ours["KAPPA_E"], atol=1e-5)
    assert level(here / "out") == "pass"


def test_cross_validation_takes_tracers_in_memory():
    galaxies = simulate.galaxies(PLANE, KAPPA, 4, density=20)[0]
    (row,) = massmap.cross_validate(
        galaxies, ["guided"], pixel=1, tracers=TRACERS, nz=1
    ).itertuples()
    assert row.lead > 3 * row.lead_error

"""Band powers: against dense sums, Gaussian skies, CCL and COSMOS."""

import json
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sacc
from astropy import units
from helpers import halfdome, lenses, mocks, spectra, wide
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from runs import cli, configure, snakemake

import massmap
from massmap import MassmapError, Plane, Request, ShearMap, Sphere, simulate
from massmap.core.redshifts import distribution
from massmap.cosmology.model import DEFAULT
from massmap.cosmology.theory import ccl_model
from massmap.cosmology.trispectrum import NODES, non_gaussian_covariance
from massmap.io.products import write_catalogue, write_columns
from massmap.measure.power.bands import Bands, Reach
from massmap.measure.power.decoupling import Decoupling
from massmap.measure.power.sums import Field
from massmap.survey.jobs import PLAN
from massmap.survey.judge import why_not_representative
from massmap.survey.running import result_of
from massmap.survey.runs import Run
from pipeline.datasets import cosmos_data

pytestmark = pytest.mark.xdist_group("power")
BANDS = "--bands", 300, 3000, 4


def field(seed, centre=lenses.CENTRE, gain=1):
    """The columns of a 2.25 deg² survey behind a Gaussian sky, with little noise."""
    rng = np.random.default_rng(seed)
    offset = lenses.scattered(rng, 90, 6, holes=2)
    plane = Plane((3, 3), 1, centre)
    ra, dec = plane.projection.to_sky(offset.real + 1, offset.imag + 1)
    gamma = mocks.gaussian_sky(rng, offset, 240)[1] / plane.locate(ra, dec)[1]
    e = gain * (gamma + 0.08 * (rng.standard_normal((offset.size, 2)) @ [1, 1j]))
    return {"ra": ra, "dec": dec, "e1": e.real, "e2": -e.imag, "half": rng.integers(1, 3, ra.size)}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("power")
    write_columns(field(0), folder / "cat.fits", simulated=True)
    np.savetxt(folder / "nz.txt", np.c_[mocks.NZ_GRID, mocks.NZ])
    np.savetxt(
        folder / "nz2.txt", np.c_[mocks.NZ_GRID, mocks.NZ, mocks.NZ * (1 + mocks.NZ_GRID / 9)]
    )
    return folder


@pytest.fixture(scope="module")
def request_(folder):
    files = {"input": folder / "cat.fits", "nz": folder / "nz.txt"}
    return Request(**files, convention="west", pixel=1.5, bands=BANDS[1:])


@pytest.fixture(scope="module")
def power(request_):
    return massmap.measure_power(request_)


@pytest.mark.parametrize("geometry", [Plane((24, 20), 10), Sphere(8)], ids=str)
def test_a_window_is_the_mean_response_to_each_mode(geometry):
    """The estimate is quadratic, so its mean is a sum over a basis of the sky's modes."""
    rng = np.random.default_rng(0)
    variance = np.where(rng.random(geometry.map_shape) < 0.2, np.inf, 1e-30)
    variance *= geometry.smooth(rng.uniform(0.5, 2, geometry.map_shape).astype("f4"), 2)
    flat = isinstance(geometry, Plane)
    edges, cut = ([150, 400, 800], 600) if flat else ([3, 7, 12], 10)
    sky = Plane((48, 48), 10) if flat else geometry
    ell = sky.rings * sky.multipole_per_ring
    cl = np.exp(-((ell / cut) ** 2)) * (ell > 0)
    blank = ShearMap(np.zeros(geometry.map_shape, complex), variance, geometry)
    bands = Bands.within(Reach.of(geometry, blank.mask), edges)
    one_field, total = Field([blank], bands), 0
    gain = np.sqrt(cl / sky.pixel_area / np.maximum(sky.response, 1e-9)) * (sky.response > 0)
    for impulse in np.eye(np.prod(sky.grid), dtype="f4"):
        gamma = sky.shear((sky.to_modes(impulse.reshape(sky.grid)) * gain).astype("c8"))
        total = total + one_field.pseudo([gamma[:24, :20] if flat else gamma])
    ee, bb, _ = Decoupling(one_field.sums(averaged=False), bands).undone(total)[:, 0]
    with pytest.warns(massmap.MassmapWarning, match="0.00 . .* stated noise"):
        power = massmap.band_powers(blank, edges, pixel_window=False)
    theory = np.exp(-((power.multipoles / cut) ** 2))
    assert ee == pytest.approx(power.windows @ theory, rel=0.01)
    assert bb == pytest.approx(power.leakage @ theory, abs=0.005)


@pytest.mark.parametrize(
    ("mock", "skies"),
    [(spectra.FLAT, 40), (spectra.CURVED, 16)],
)
@pytest.mark.long
def test_gaussian_skies_give_the_theory_within_true_errors(mock, skies):
    """`make bench ARGS=band_powers` draws 200 of each."""
    scores = [spectra.scores(mock, True, seed) for seed in range(skies)]
    ee, bb, chi_squared, s8 = (np.array([sky[key] for sky in scores]) for key in scores[0])
    error = ee.std(axis=0) / np.sqrt(skies)
    assert np.all(np.abs(ee.mean(axis=0) - 1) < 4 * error + 0.01)
    assert np.all(np.abs(bb.mean(axis=0)) < 4.5 * bb.std(axis=0) / np.sqrt(skies))
    assert chi_squared.mean(axis=0) == pytest.approx(1, abs=0.22)
    assert np.sqrt(np.mean(s8**2)) == pytest.approx(1, abs=0.35)


def test_the_errors_are_the_same_without_the_theory():
    with_theory, without = (spectra.measured(spectra.FLAT, 0, nz) for nz in (True, False))
    assert np.array_equal(with_theory.ee, without.ee) and without.S8 is None
    ratios = np.sqrt(without.covariance.diagonal() / with_theory.covariance.diagonal())
    assert np.median(ratios) == pytest.approx(1, abs=0.05) and ratios == pytest.approx(1, abs=0.3)


@given(st.floats(-12, 12), st.integers(0, 100))
def test_the_weights_unit_does_not_matter_and_a_turn_of_45_degrees_swaps_e_and_b(exponent, seed):
    plane, rng = Plane((20, 20), 2), np.random.default_rng(seed)
    gamma, weights = rng.normal(size=(20, 20, 2)) @ [1, 1j], rng.uniform(1, 3, (20, 20))
    plain = massmap.band_powers(ShearMap(gamma, 1.0, plane, weights=weights), [700, 2000, 4000])
    turned = ShearMap(1j * gamma, 1.0, plane, weights=weights * 10**exponent)
    other = massmap.band_powers(turned, plain.edges)
    atol = 1e-3 * np.sqrt(plain.covariance.diagonal().min())
    assert np.allclose([other.bb, other.ee, -other.eb], [plain.ee, plain.bb, plain.eb], 0, atol)


@pytest.mark.long
def test_every_road_gives_the_same_file(folder, request_, power):
    cli(*request_.command("power", str(folder / "out.fits")).split()[1:])
    entry = {"input": "cat.fits", "nz": "nz.txt", "convention": "west", "pixel": 1.5}
    config = configure(folder, surveys={"mine": entry | {"bands": list(BANDS[1:])}})
    snakemake(folder, "results/mine/power.fits", *config)
    massmap.read_survey(request_).write(folder / "shear.fits")
    cli("power", folder / "shear.fits", "-o", folder / "binned.fits", *BANDS)
    for name in ("out", "results/mine/power", "binned"):
        file = sacc.Sacc.load_fits(str(folder / f"{name}.fits"))
        assert np.allclose(file.mean, np.ravel([power.ee, power.bb, power.eb]), 1e-4, 0)
        assert np.allclose(file.covariance.dense, power.full_covariance, 1e-3, 1e-30)
        assert file.metadata["S8"] == pytest.approx(power.S8) and file.metadata["simulated"]
        assert (folder / f"{name}.png").stat().st_size > 10_000
    shear = massmap.read_catalogue(folder / "cat.fits", "west").bin(1.5)
    direct = massmap.band_powers(shear, power.edges, nz=(mocks.NZ_GRID, mocks.NZ))
    assert np.allclose(direct.ee, power.ee, 1e-4, 0) and abs(direct.S8 - 0.8) < 3 * direct.S8_error
    assert direct.plot(Figure().add_subplot()).get_xscale() == "log" and "S8" in repr(direct)


def test_the_manuals_fit_with_ccl_alone_gives_the_same_s8(folder, request_, monkeypatch):
    with warnings.catch_warnings(action="ignore"):
        power = massmap.measure_power(request_.but(bin_column="half", nz=folder / "nz2.txt"))
    assert power.pairs == [(0, 0), (0, 1), (1, 1)] and power.ee.shape == (3, 4)
    monkeypatch.chdir(folder)
    power.write("power.fits")
    page = (Path(__file__).parents[2] / "docs/power.md").read_text()
    code = next(block for block in re.findall(r"```py\n(.*?)```", page, re.S) if "pyccl" in block)
    exec(code, found := {})
    assert "massmap" not in code and found["S8"] == pytest.approx(power.S8, abs=0.002)


def test_far_apart_fields_are_combined(folder, request_, power):
    write_columns(field(1, (200, 40)), folder / "far.fits")
    with warnings.catch_warnings(action="ignore"):
        other = massmap.measure_power(request_.but(input=folder / "far.fits"))
        both = massmap.measure_power(request_.but(input=[folder / "cat.fits", folder / "far.fits"]))
    error = np.sqrt(both.covariance.diagonal())
    assert np.all(np.abs(both.ee - (power.ee + other.ee) / 2) < error)
    assert both.S8_error / power.S8_error == pytest.approx(0.5**0.5, abs=0.1)


@pytest.mark.parametrize(
    ("bands", "words"),
    [
        ((20, 2000, 4), r"Band 1, ℓ = 20 to 63, is below ℓ = 2\d\d"),
        ((300, 30_000, 4), r"Band 3, ℓ = 3000 to 9487, passes ℓ = 7200.*--pixel 0.33"),
        ((300, 3000, 40), "Band 1, .* is narrower .* fewer"),
        ((3000, 300, 4), "lower first"),
        ((300, 3000, 2.5), "whole number"),
    ],
)
def test_bands_out_of_reach_are_refused_by_name(folder, tmp_path, bands, words):
    flags = "-o", tmp_path / "power.fits", "--pixel", 1.5, "--bands", *bands
    printed = cli("power", folder / "cat.fits", *flags, fails=True)
    assert re.search(words, printed) and not list(tmp_path.iterdir())


def test_what_band_powers_cannot_take_is_refused(request_):
    shear = massmap.read_survey(request_).shear
    for arguments, options, words in (
        ([shear.gamma], {}, "takes a ShearMap"),
        ([[shear, shear.using(pad=1)]], {}, "one grid"),
        ([shear, [500, 900] * units.deg], {}, "not deg"),
        ([shear, [500, 400]], {}, "must rise"),
        ([shear], {"nz": [1, 2, 3]}, "pair of arrays"),
        ([ShearMap(shear.gamma, shear.variance)], {}, "pixel's size"),
    ):
        with pytest.raises(MassmapError, match=words):
            massmap.band_powers(*arguments, **options)


@pytest.mark.parametrize(("gain", "level"), [(1, "pass"), (2, "caution"), (0.7, "caution")])
def test_the_amplitude_of_100_square_degrees(gain, level):
    """`make bench ARGS=amplitude` draws 100 sound ones."""
    assert spectra.amplitude_level(gain, 0) == level


@pytest.mark.parametrize(
    ("gain", "options", "level"),
    [(1, {}, "pass"), (2, {}, "caution"), (2, {"lens_redshift": 0.3}, "not run")],
)
def test_analyse_checks_the_amplitude_of_a_fair_field(request_, tmp_path, gain, options, level):
    write_columns(field(0, gain=gain), path := tmp_path / "cat.fits")
    request = request_.but(input=path, bands=None, null_test=False, close_ups=0, structure=False)
    with warnings.catch_warnings(action="ignore"):
        analysis = massmap.analyse(request.but(**options), tmp_path)
    checks = json.loads((tmp_path / "checks.json").read_text())
    assert [check["level"] for check in checks if check["name"] == "amplitude"] == [level]
    assert (analysis.power.S8 is None) == (level == "not run")
    assert "Band powers" in (tmp_path / "report.html").read_text()


def test_the_theory_is_a_prior(request_):
    request = request_.but(method="wiener", null_test=False, spectrum="theory", bands=None)
    shear = massmap.read_survey(request).shear
    theory = massmap.Spectrum.from_cl(mocks.ELL, mocks.theory_cl())
    expected = massmap.reconstruct(shear, "wiener", theory).e
    assert np.allclose(massmap.map_survey(request).e, expected, atol=0.01 * expected.max())
    with pytest.raises(MassmapError, match="needs the sources' redshifts"):
        massmap.map_survey(request.but(nz=()))


def test_cosmos_has_its_s8(files, tmp_path):
    write_catalogue(cosmos_data.read(files("cosmos")).galaxies, path := tmp_path / "cosmos.fits")
    z = np.arange(0.01, 6, 0.02)
    shear = massmap.read_catalogue(path, "west").bin(0.4)
    power = massmap.band_powers(
        shear, np.geomspace(300, 12_000, 8), nz=(z, z**2 * np.exp(-z / 0.3667))
    )
    assert abs(power.S8 - 0.70) < 0.06 and power.b_p_value > 0.01


@pytest.mark.filterwarnings("ignore:The B band powers show")  # the skies have no noise
def test_the_simulator_follows_its_cosmology_and_keeps_its_sky():
    plane = Plane((128, 128), 1.5)
    low, high = (simulate.convergence(plane, 3, cosmology=f"sigma8={s}") for s in (0.7, 0.9))
    assert np.corrcoef(low.kappa.ravel(), high.kappa.ravel())[0, 1] > 0.8
    assert np.sum(high.halo_mass > 1e14) > 1.8 * np.sum(low.halo_mass > 1e14)
    skies = [simulate.convergence(plane, seed, cosmology="sigma8=0.8").kappa for seed in range(30)]
    maps = [ShearMap(plane.shear_of(kappa), 1e-12, plane) for kappa in skies]
    powers = [
        massmap.band_powers(m, [300, 1500, 6000], nz=([1], [1]), pixel_window=False) for m in maps
    ]
    assert np.mean([p.ee / p.theory for p in powers], axis=0) == pytest.approx(1, abs=0.12)


def test_pointings_far_apart_are_each_a_small_field(tmp_path):
    centres = [(30 * n, 10) for n in range(3)]
    wide.write_fields(tmp_path / "fields", centres, 30, 1, density=10)
    plan = result_of(
        Run(Request(input=tmp_path / "fields", convention="west"), tmp_path, tmp_path), PLAN()
    )
    assert (plan.outline.area, plan.outline.largest_field) == pytest.approx((0.75, 0.25), rel=0.15)
    assert plan.reach.size < 45
    weak, strong = (pd.DataFrame({"snr": [snr]}) for snr in (5, 15))
    assert [not why_not_representative(Request(), plan, each) for each in (weak, strong)] == [
        True,
        False,
    ]


@pytest.mark.parametrize("density", [7, 30])
def test_the_amplitudes_interval_covers_n_body_patches(shared, density):
    covered, errors = halfdome.against_patches(shared / "data", density)
    assert 0.62 <= covered <= 0.75 and errors == pytest.approx(1, abs=0.1)


def test_the_non_gaussian_terms_are_those_of_ccl_for_every_pair_of_bins():
    import pyccl
    from pyccl import halos

    model, share, nodes = ccl_model(DEFAULT), 0.02, [16, 20, 24]
    haloes = halos.HMCalculator(mass_function="Tinker08", halo_bias="Tinker10", mass_def="200m")
    profile = halos.HaloProfileNFW(mass_def="200m", concentration="Duffy08")
    near, far = (pyccl.WeakLensingTracer(model, dndz=nz) for nz in spectra.NZ)
    pairs = {"tracer1": near, "tracer2": far, "tracer3": far, "tracer4": far}
    grid = {"lk_arr": np.linspace(-8, 6, 70), "a_arr": np.linspace(0.15, 1, 16)}
    expected = sum(
        covariance(
            model, **pairs, ell=NODES[nodes], t_of_kk_a=term(model, haloes, profile, **grid), **area
        )
        for covariance, term, area in (
            (pyccl.angular_cl_cov_cNG, halos.halomod_Tk3D_1h, {"fsky": share}),
            (
                pyccl.angular_cl_cov_SSC,
                halos.halomod_Tk3D_SSC,
                {
                    "sigma2_B": pyccl.sigma2_B_disc(
                        model, fsky=share, p_of_k_a=model.get_linear_power()
                    )
                },
            ),
        )
    )
    a, b = (distribution(*nz) for nz in spectra.NZ)
    windows = np.tile(np.eye(NODES.size)[nodes], (2, 1, 1))
    found = non_gaussian_covariance(windows, [(a, b), (b, b)], 4 * np.pi * share, DEFAULT)
    assert found[3:, :3] == pytest.approx(expected, rel=0.04, abs=0)


@pytest.mark.parametrize("geometry", [Plane((200, 200), 6), Sphere(128)], ids=str)
def test_the_area_of_those_terms_is_the_surveys(geometry):
    seen = np.ones(geometry.map_shape, bool)
    seen.flat[seen.size // 5 :] = False
    shear = ShearMap(np.zeros(seen.shape, complex), np.where(seen, 1, np.inf), geometry)
    sums = Field([shear], Bands.within(Reach.of(geometry, seen))).sums()
    assert sums.area == pytest.approx(seen.sum() * geometry.pixel_area, rel=0.04)
    assert (sums + sums).area == pytest.approx(2 * sums.area)

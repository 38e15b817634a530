"""The verdict on wide surveys: the B mode, the noise, an absent signal and the properties."""

import json
from dataclasses import replace

import healpy
import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from helpers import clean_skies
from helpers.clean_skies import CENTRE, Sky
from runs import cli
from scipy import stats

import massmap
from massmap import Catalogue, MassmapError, Plane, Request, ShearMap, Sphere
from massmap.checks.table import CHECKS
from massmap.checks.verdict import verdict
from massmap.core.findings import Finding, Level
from massmap.reading.options import SkyMapOptions
from massmap.reading.other_maps import read_sky_maps

pytestmark = pytest.mark.filterwarnings("ignore::massmap.MassmapWarning")


def checked(data, **options):
    return {each.name: each for each in massmap.check(data, Request(threads=1, **options))}


@pytest.mark.long
def test_the_b_mode_p_value_is_uniform_on_coarse_pixels():
    p_values = [clean_skies.b_p_value(Sky(48, 6.9, 30, seed)) for seed in range(24)]
    assert stats.kstest(p_values, "uniform").pvalue > 0.01


def test_a_sky_that_was_drawn_on_its_own_grid_passes_too():
    plane = Plane((96, 96), 6.9)
    gamma = plane.shear(
        plane.white_modes(np.random.default_rng(0)) * clean_skies.spectrum().on(plane) ** 0.5
    )
    test = massmap.b_mode_test(ShearMap(gamma, 0.26**2 / 1400, plane).realisation(1))
    assert test.p_value > 0.01 and test.realisations == 0


@pytest.mark.parametrize("density", [6, 30])
def test_a_b_mode_of_a_fifth_of_the_e_power_fails_on_200_square_degrees(density):
    shear = Sky(128, 6.7, density, 1, uneven=False, b_share=0.2).binned()
    assert checked(shear)["b_mode"].level == "fail"


@pytest.mark.parametrize("options", [{"source_redshift": 1}, {}])
def test_a_wide_survey_with_no_lensing_fails(options):
    shear = Sky(128, 5.8, 8, 2, uneven=False).binned()
    assert checked(shear, **options)["amplitude"].level != "fail"
    assert checked(shear.with_gamma(shear.noise(3)), **options)["amplitude"].level == "fail"


@pytest.mark.parametrize(("pixel", "density"), [(6.9, 30), (14, 30), (1, 5)])
def test_the_noise_of_binned_shear_with_counts_leaves_out_its_lensing(tmp_path, pixel, density):
    sky = Sky(96, pixel, density, 4)
    shear, counts = sky.binned(), density * pixel**2 * sky.depth()
    fits.writeto(tmp_path / "shear.fits", np.array([shear.gamma.real, shear.gamma.imag]))
    fits.writeto(tmp_path / "counts.fits", counts)
    request = Request(input=tmp_path / "shear.fits", counts=tmp_path / "counts.fits", pixel=pixel)
    measured = massmap.read_survey(request.but(convention="east")).shear
    assert (measured.variance[shear.mask] * counts[shear.mask]) ** 0.5 == pytest.approx(
        0.26, rel=0.025
    )


@pytest.mark.parametrize("options", [{}, {"shape_noise": 0.26}])
@pytest.mark.long
def test_wide_pixels_gives_its_right_answer(shared, tmp_path, options):
    folder = shared / "cases/brought"
    request = Request(
        input=folder / "wide_pixels.fits", nz=folder / "wide_pixels_nz.txt", **options
    )
    analysis = massmap.analyse(request.but(pixel=6.9, centre=(150, 0), convention="east"), tmp_path)
    assert analysis.verdict.trust == "yes"
    assert analysis.record.choices["shape noise"].startswith("0.260")
    assert pytest.approx(0.795, abs=0.0015) == analysis.power.S8
    # The Gaussian terms alone give 0.009. Nothing tells massmap that this sky has no haloes.
    assert analysis.power.S8_error == pytest.approx(0.018, abs=0.0015)
    assert analysis.p_values[0] == analysis.power.b_p_value


def test_a_deep_patch_in_a_shallow_field_has_a_true_covariance_and_area(tmp_path):
    rng, plane = np.random.default_rng(5), Plane((360, 360), 1.0, CENTRE)
    x, y = np.hstack([rng.uniform(0, 360, (2, 78_000)), rng.uniform(100, 185, (2, 144_000))])
    galaxies = Catalogue(
        *plane.projection.to_sky(x, y), *rng.normal(0, 0.26, (2, x.size)), convention="east"
    )
    galaxies.write(tmp_path / "cat.fits")
    printed = cli("power", tmp_path / "cat.fits", "-o", tmp_path / "power.fits")
    assert "nan" not in printed and float(printed.split("area")[1].split()[0]) == pytest.approx(
        36, rel=0.06
    )
    shear = galaxies.bin()
    power = massmap.band_powers(shear)
    assert np.linalg.eigvalsh(power.full_covariance / power.full_covariance.max()).min() > 0
    assert power.b_p_value > 0.001
    assert np.allclose([power.windows.sum(axis=1), power.eb_windows.sum(axis=1)], 1)


@pytest.mark.long
def test_the_lowest_b_bands_have_their_true_variance():
    powers = [
        massmap.band_powers(Sky(48, 10, 30, seed, uneven=False).binned()) for seed in range(40)
    ]
    z = [power.bb[:2] / np.sqrt(power.bb_covariance.diagonal()[:2]) for power in powers]
    assert 0.75 < np.mean(np.square(z)) < 1.45


def test_a_trend_with_the_seeing_is_named_and_smooth_properties_are_not():
    assert clean_skies.property_finding(0, smooth=4).level == "pass"
    finding = clean_skies.property_finding(0, slope=0.06, smooth=4)
    assert finding.level == "caution" and "follows seeing" in finding.message
    assert finding.series["slope"][0] == pytest.approx(0.06, abs=0.02)


@pytest.fixture(scope="module")
def striped(tmp_path_factory):
    """Two bins, of which the far one has an e2 that follows a map of the airmass."""
    folder, sky = tmp_path_factory.mktemp("striped"), Sky(64, 2, 6, 6, uneven=False)
    galaxies, airmass = sky.catalogue(), 1.3 + 0.1 * clean_skies.smooth_map(sky.plane, 7, 3)
    fits.writeto(folder / "airmass.fits", airmass, WCS(sky.plane.projection.cards).to_header())
    rng = np.random.default_rng(8)
    table = pd.DataFrame(galaxies.columns).assign(z=rng.uniform(0.4, 1.4, len(galaxies)))
    own = airmass.flat[sky.plane.locate(galaxies.ra, galaxies.dec)[0]]
    table["e2"] += 0.15 * (own - 1.3) * (table.z > 0.9)
    table["$size$"] = np.where(table.z > 1.35, np.nan, rng.lognormal(0, 0.3, len(table)))
    table.to_parquet(folder / "cat.parquet")
    return Request(
        input=folder / "cat.parquet", convention="east", z_bins=[0.4, 0.9, 1.4], threads=1
    )


@pytest.mark.long
def test_a_map_and_a_column_are_tested_in_each_bin_and_plotted(striped, tmp_path):
    airmass = striped.input[0].replace("cat.parquet", "airmass.fits")
    analysis = massmap.analyse(striped.but(properties=[airmass, "$size$"], close_ups=0), tmp_path)
    finding = next(each for each in analysis.checks if each.name == "properties")
    assert "follows airmass.fits: in 0.9 ≤ z < 1.4, the slope of e2" in finding.message
    assert "$size$" not in finding.message.partition("The share of the survey")[0]
    assert finding.series["slope"][0] == pytest.approx(0.15, abs=0.04)
    page = (tmp_path / "report.html").read_text()
    assert "What the check measured" in page
    # The bins were mapped together, and the page and the headers say so.
    r = analysis.bin_correlation[0, 1]
    assert r == pytest.approx(
        np.corrcoef([analysis.maps[n].e[analysis.shear.mask] for n in (1, 2)])[0, 1]
    )
    assert f"correlate at {r:.2f}" in page and set(analysis.maps_alone) == {1, 2}
    header = fits.getheader(tmp_path / "map_z1.fits")
    assert json.loads(header["CHOICES"])["bins mapped"].startswith("together")
    assert json.loads(header["DIAGNOSE"])["correlation_with_each_bin"] == [1, round(r, 3)]


def test_binned_shear_takes_maps_of_properties_and_refuses_columns(striped):
    survey, airmass = (
        massmap.read_survey(striped),
        striped.input[0].replace("cat.parquet", "airmass.fits"),
    )
    finding = checked(survey, properties=[airmass])["properties"]
    assert finding.level == "caution" and finding.series["slope"][0] == pytest.approx(
        0.15, abs=0.05
    )
    with pytest.raises(MassmapError, match="binned, so it has no column seeing"):
        checked(survey, properties=["seeing"])


def test_a_property_that_is_absent_or_elsewhere_is_refused(striped, tmp_path):
    with pytest.raises(MassmapError, match="no column 'seeing' for `properties`"):
        massmap.read_survey(striped.but(properties=["seeing"]))
    elsewhere = WCS(Plane((20, 20), 1.0, (200, 10)).projection.cards).to_header()
    fits.writeto(tmp_path / "depth.fits", np.arange(400.0).reshape(20, 20), elsewhere)
    with pytest.raises(MassmapError, match="does not overlap"):
        massmap.read_survey(striped.but(properties=[tmp_path / "depth.fits"]))
    mass = massmap.kaiser_squires(Sky(32, 2, 6, 0).binned())
    with pytest.raises(MassmapError, match="do not overlap"):
        massmap.correlate(mass, tmp_path / "depth.fits")


@pytest.mark.parametrize("form", [{}, {"nest": True}, {"coord": "G"}, {"partial": True}])
def test_a_healpix_map_is_read_in_any_order_and_frame(tmp_path, form):
    longitude, latitude = healpy.pix2ang(64, np.arange(49152), form.get("nest", False), lonlat=True)
    if "coord" in form:
        longitude, latitude = healpy.Rotator(coord="GC")(longitude, latitude, lonlat=True)
    healpy.write_map(
        tmp_path / "map.fits", np.where(latitude < 50, latitude, healpy.UNSEEN), **form
    )
    values = read_sky_maps([tmp_path / "map.fits"], SkyMapOptions())
    values = values.popitem()[1].at(np.array([10.0, 250, 80]), np.array([-40.0, 20, 70]))
    assert values[:2] == pytest.approx([-40, 20], abs=1) and np.isnan(values[2])


def test_correlate_finds_the_truth_on_other_pixels_and_no_b_mode(tmp_path):
    sphere, plane = Sphere(512), Plane((64, 64), 10.0, CENTRE)
    kappa = clean_skies.smooth_map(plane, 1, 2).astype("f4") / 100
    massmap.kaiser_squires(ShearMap(plane.shear_of(kappa), 1e-6, plane).realisation(2)).write(
        tmp_path / "map.fits"
    )
    healpy.write_map(
        tmp_path / "truth.fits", plane.interpolator(kappa)(*sphere.sky(np.arange(12 * 512**2)))
    )
    cli("correlate", tmp_path / "map.fits", tmp_path / "truth.fits", "-o", tmp_path / "r.csv")
    table = pd.read_csv(tmp_path / "r.csv")
    assert list(table.scale_arcmin) == [10, 20, 40] and set(table["map"]) == {"truth.fits"}
    assert (table.r_e > 0.95).all() and (table.r_b.abs() < 3 * table.r_b_error).all()
    same_pixels = massmap.correlate(massmap.read_map(tmp_path / "map.fits"), kappa)
    assert np.allclose(same_pixels.r_e, table.r_e, atol=0.02)


def test_the_errors_of_correlate_are_the_scatter_of_unrelated_skies():
    assert 0.8 < np.std([clean_skies.unrelated_pair(seed) for seed in range(40)]) < 1.2


def test_each_check_that_does_not_run_gives_the_true_reason():
    small = Sky(32, 1, 20, 0).binned()
    found = checked(small)
    assert list(found) == [check.name for check in CHECKS]
    assert "the field has 0.2" in found["amplitude"].message
    assert "binned" in found["psf_leakage"].message and "binned" in found["weights"].message
    unplaced = checked(ShearMap(small.gamma, small.variance))
    assert "--pixel" in unplaced["amplitude"].message and "no place" in unplaced["members"].message
    wide = Sky(64, 5, 20, 0).binned()
    assert "redshifts" in checked(wide)["amplitude"].message
    assert checked(wide, source_redshift=1)["amplitude"].level == "pass"


def test_the_verdict_names_each_check_once():
    passed = Finding("nz", Level.PASS, "The mean is 1.")
    assert verdict([passed, replace(passed, message="It grows.")]).reasons == [
        "It passes these checks: nz."
    ]

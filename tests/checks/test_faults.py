"""Faults that once passed as "Trust it": each is named, and its clean twin is not."""

from dataclasses import replace

import numpy as np
import pytest
from helpers.clean_skies import Sky, in_nine_files, nine_files, of_properties
from runs import cli

import massmap
from massmap import MassmapWarning, Plane, Request, ShearMap, simulate
from massmap.checks import noise


def checked(data, **options):
    return {each.name: each for each in massmap.check(data, Request(threads=1, **options))}


def restated(shear, factor):
    return ShearMap(shear.gamma, factor * shear.variance, shear.geometry)


@pytest.mark.parametrize("density", [2, 30])
@pytest.mark.parametrize("pixel", [1, 7])
def test_a_variance_that_is_off_by_half_is_named(pixel, density):
    shear = Sky(96, pixel, density, 1, lognormal=True).binned()
    levels = [noise.judge_level(restated(shear, f)).level for f in (1, 1.5, 1 / 1.5, 3)]
    assert levels == ["pass", "caution", "caution", "fail"]


@pytest.mark.parametrize("factor", [1.5, 1 / 1.5])
def test_no_other_check_takes_the_blame_for_a_wrong_variance(factor):
    found = checked(restated(Sky(96, 3, 2, 0).binned(), factor), source_redshift=1)
    assert [name for name in found if found[name].needs_attention] == ["noise"]
    assert float(found["noise"].message.split()[5]) == pytest.approx(1 / factor, rel=0.1)


def test_a_wrong_sign_is_not_taken_for_a_wrong_variance():
    shear = Sky(96, 7, 30, 0).binned()
    assert not noise.judge_level(shear.with_gamma(shear.gamma.conj())).needs_attention


@pytest.mark.parametrize("sigma", [0.368, 0.318, 0.212])
def test_wide_pixels_with_a_wrong_shape_noise_gets_a_warning(shared, tmp_path, sigma):
    cases = shared / "cases/brought"
    flags = "--pixel", 6.9, "--centre", 150, 0, "--convention", "east", "--shape-noise", sigma
    words = cases / "wide_pixels.fits", "--nz", cases / "wide_pixels_nz.txt", *flags
    printed = cli("power", *words, "-o", tmp_path / "power.fits")
    factor = float(printed.split("--shape-noise by ")[1].split(",")[0])
    assert factor * sigma == pytest.approx(0.26, abs=0.006)


def test_a_catalogues_stated_shape_noise_is_set_against_its_scatter():
    galaxies = Sky(32, 1, 10, 0).catalogue()
    with pytest.warns(MassmapWarning, match="scatter is 0.6"):
        galaxies.bin(1, shape_noise=0.32)


def test_s8_has_a_goodness_of_fit_that_catches_smoothed_shear():
    shear = Sky(128, 4, 30, 0, uneven=False).binned()
    power = massmap.band_powers(shear, nz=([0.98, 1, 1.02], [0, 1, 0]))
    assert power.dof == power.ee.size - 1 and power.p_value > 0.01
    geometry = shear.geometry
    modes = geometry.shear_adjoint(shear.gamma)
    tilted = shear.gamma - geometry.shear(
        geometry.to_modes(geometry.e_map(modes * geometry.gaussian(6)))
    )
    with pytest.warns(MassmapWarning, match="does not describe the band powers"):
        massmap.band_powers(shear.with_gamma(tilted), nz=([0.98, 1, 1.02], [0, 1, 0]))


@pytest.mark.xdist_group("nine files")
@pytest.mark.parametrize(
    ("fault", "level", "words"),
    [
        ("none", "pass", "none differs"),
        ("e2", "fail", "In file4, one of e1 and e2 has the other sign"),
        ("e1", "fail", "In file4, one of e1 and e2 has the other sign"),
        ("swapped", "fail", "In file4, e1 and e2 are swapped"),
        ("doubled", "caution", "shapes of file4 are 2.00 times"),
    ],
)
def test_one_file_of_nine_is_named(fault, level, words):
    finding = in_nine_files(4, fault)
    assert finding.level == level and words in finding.message
    assert finding.message.count("In file") <= 1


@pytest.mark.xdist_group("nine files")
def test_a_faulty_region_of_one_file_is_placed():
    message = in_nine_files(4, "e2", merged=True).message
    ra, dec = (float(message.split(word)[1].split("°")[0]) for word in ("RA ", "Dec "))
    assert abs(ra - 40) < 1 and abs(dec + 30) < 1


@pytest.mark.xdist_group("nine files")
def test_the_command_names_the_file_when_it_is_read_in_parts(tmp_path):
    for number, galaxies in enumerate(nine_files(4, "swapped")):
        galaxies.write(tmp_path / f"cat/field {number}.fits")
    flags = "--pixel", 3, "--convention", "east", "--tile", 6, "--part-size", 30
    printed = cli("power", tmp_path / "cat", *flags, "-o", tmp_path / "power.fits")
    assert "In field 4.fits, e1 and e2 are swapped" in printed


def test_both_signs_are_tested_against_files_that_share_the_sky(tmp_path):
    galaxies = Sky(96, 2, 24, 0, uneven=False).catalogue()
    for number in range(3):
        part, sign = galaxies.select(np.arange(len(galaxies)) % 3 == number), (1, 1, -1)[number]
        replace(part, e1=sign * part.e1, e2=sign * part.e2).write(tmp_path / f"{number}.fits")
    with pytest.warns(MassmapWarning, match="In 2.fits, both e1 and e2 have the other sign"):
        massmap.read_catalogue(tmp_path)


def test_a_property_that_covers_little_of_the_survey_says_so():
    galaxies, rng = Sky(48, 2, 10, 0, uneven=False).catalogue(), np.random.default_rng(0)
    seeing = rng.normal(1, 0.1, len(galaxies))
    for share, level in ((0.007, "caution"), (0.8, "pass")):
        known = galaxies.dec < np.quantile(galaxies.dec, share)
        partly = replace(galaxies, properties={"seeing": np.where(known, seeing, np.nan)})
        finding = of_properties(partly, 2)
        assert finding.level == level and f"seeing {100 * share:g}%" in finding.message


@pytest.mark.parametrize("seed", [3, 6, 8])
def test_uneven_depth_is_not_taken_for_cluster_members(seed):
    plane = Plane((160, 160), 0.5, (35.0, -5.0))
    kappa, depth = simulate.convergence(plane, seed).kappa, simulate.ragged_depth(plane, seed, 0.8)
    galaxies = simulate.galaxies(plane, kappa, seed, density=30, depth=depth)[0]
    found = checked(galaxies, lens_redshift=0.3, source_redshift=1, null_test=False)
    assert found["members"].level == "pass"

"""The awkward files of the shared folder, each against its stated answer."""

import warnings

import numpy as np
import pytest
from skies import arcmin_between, highest

import massmap
from massmap import MassmapError, Request

LENS = 150 + 0.05 / np.cos(np.radians(2)), 2 + 2 / 60


def images(name):
    return {"input": f"{name}_g1.fits", "gamma2": f"{name}_g2.fits", "variance": f"{name}_var.fits"}


@pytest.fixture
def read(shared, monkeypatch):
    monkeypatch.chdir(shared / "cases")

    def read(options):
        with warnings.catch_warnings(action="ignore", category=massmap.MassmapWarning):
            return massmap.read_survey(Request(**options))

    return read


@pytest.mark.parametrize(
    ("name", "options", "rows", "caution"),
    [
        ("control.fits", {}, 5000, ""),
        *((name, {}, 2500, "") for name in ("votable.vot", "vizier.tsv", "ipac.tbl")),
        *((name, {}, 5000, "") for name in ("pandas_hdf.h5", "vector_shapes.fits", "many_tiles")),
        ([f"tile_{n}.fits" for n in range(4)], {}, 5000, ""),
        ("ra_hours.csv", {}, 5000, "in hours"),
        ("ra_hours.csv", {"unit": "hour,deg"}, 5000, ""),
        ("two_fields.fits", {"centre": (150, 2), "size": 30}, 4000, ""),
        ("flagged_rows.fits", {}, 5000, "flags_select, MASK"),
        ("flagged_rows.fits", {"where": "flags_select == 0 and MASK == 0"}, 4754, ""),
        ("wild_shapes.fits", {}, 5000 - 136, "Dropped 136"),
        ("z_edges.fits", {"z_range": (0.5, 0.7)}, 1900, ""),
        ("z_edges.csv", {"z_range": (0.5, 0.7)}, 1900, ""),
        ("z_edges.fits", {"where": "0.5 <= Z_B < 0.7"}, 1900, ""),
        ("inverse_variance.fits", {}, 5000, ""),
        *((f"names_{n}.fits", {}, 3354, "zero weight") for n in ("unions", "euclid", "decade")),
        *((f"names_{n}.fits", {"survey": n}, 3354, "zero weight") for n in ("unions", "euclid")),
        ("names_decade.fits", {"survey": "decade", "response": 1}, 3354, "zero weight"),
        ("cfhtlens.tsv", {"survey": "cfhtlens"}, 4520, ""),
        ("hsc_y3.fits.xz", {"survey": "hsc-y3"}, 3983, "selection bias"),
        ("des_y3_select.h5", {"survey": "des-y3"}, 3240, "selection response"),
        ("des_y3_index.h5", {"survey": "des-y3"}, 3240, "selection response"),
        ("metadetect_steps.parquet", {"survey": "metadetect"}, 2000, "is not made"),
    ],
)
def test_a_catalogue_shows_the_lens(read, name, options, rows, caution):
    survey = read({"input": name, "pixel": 0.5} | options)
    assert survey.shear.counts.sum() == rows
    cautions = [each.message for each in survey.record.settled.findings if each.needs_attention]
    assert caution in " ".join(cautions) if caution else cautions == []
    mass = massmap.kaiser_squires(survey.shear, smoothing=3)
    assert arcmin_between(*highest(mass), *LENS) < 1


@pytest.mark.parametrize(
    ("options", "place", "reach"),
    [
        ({"input": "radians_no_unit.parquet", "pixel": 0.5}, (37.86 + 0.061, -35 + 2 / 60), 1),
        (
            {"input": "pixel_xy.fits", "pixel_scale": 0.141, "pixel": 0.5},
            (180 - 2979 * 0.141 / 3600, 5106 * 0.141 / 3600),
            1,
        ),
        (images("east_left"), (149.929, 2.0375), 0.51),
        (images("rot") | {"axes": "sky"}, (149.957, 2.068), 0.51),
        ({"input": "mef.fits"}, (149.929, 2.0375), 0.51),
        ({"input": "cube.fits"}, (149.929, 2.0375), 0.51),
        ({"input": "hp_qu.fits", "variance": "hp_var.fits"}, (60, 20), 110),
    ],
)
def test_the_lens_is_in_its_place(read, options, place, reach):
    mass = massmap.kaiser_squires(read(options).shear, smoothing=2)
    assert arcmin_between(*highest(mass), *place) < reach and mass.e.max() > 1.4 * mass.b.max()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (images("mis"), "WCS differs"),
        (images("car"), "plate carrée"),
        ({"input": "metadetect_steps.parquet"}, "`survey` metadetect"),
        ({"input": "metadetect_steps.parquet", "survey": "none"}, "repeats its galaxies"),
        ({"input": "names_decade.fits", "survey": "decade"}, "lacks the sheared selections"),
        ({"input": "pixel_xy.fits"}, "pixel_scale"),
    ],
)
def test_refusals(read, options, message):
    with pytest.raises(MassmapError, match=message):
        read(options)


def test_the_border_holds_no_spike(read):
    mass = massmap.mcalens(read(images("edge")).shear)
    assert np.abs(mass.e).max() < 1.5 * np.abs(mass.e[4:-4, 4:-4]).max()


def test_inverse_variance_weights_raise_no_alarm(read):
    shear = read({"input": "inverse_variance.fits", "pixel": 0.3}).shear
    assert np.mean((np.abs(shear.gamma) ** 2 / shear.variance)[shear.mask]) == pytest.approx(
        2, abs=0.1
    )
    assert 0.02 < massmap.b_mode_test(shear).p_value < 1


def test_the_raw_bullet_with_no_flags(read):
    options = {"input": "../data/bullet/1e0657.release1.shear.dat"}
    mass = massmap.map_survey(Request(**options), read(options))
    assert mass.parameters["reduced_shear"]
    assert arcmin_between(*highest(mass), 104.6484, -55.9530) < 0.5


def test_the_bullets_map_has_its_two_clumps_and_a_dip_between_them(read):
    options = {"input": "../data/bullet/1e0657.release1.shear.dat", "pixel": 0.2}
    options |= {"method": "fast_mcalens", "reduced_shear": True, "null_test": False}
    mass = massmap.map_survey(Request(**options), read(options))
    clumps = np.array([[104.6484, -55.9530], [104.5710, -55.9410]])  # of Clowe et al. 2006
    ra, dec = mass.geometry.sky(mass.geometry.peaks_among(mass.e, mass.e > 0.5 * mass.e.max()))
    assert all(arcmin_between(ra, dec, *clump).min() < 0.4 for clump in clumps)
    between = mass.geometry.interpolator(mass.e)(*np.linspace(*clumps, 21).T)
    assert between[5:-5].min() < 0.8 * min(between[:5].max(), between[-5:].max())

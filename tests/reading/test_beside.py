"""The files that come beside a catalogue: published forms, and those that other libraries write."""

import warnings

import healpy
import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from astropy.wcs import WCS

import massmap
from massmap import Request
from massmap.clusters.known import read_known
from massmap.clusters.options import ClusterOptions
from massmap.reading.options import SkyMapOptions
from massmap.reading.other_maps import read_sky_maps

RNG = np.random.default_rng(0)
RA, DEC = RNG.uniform(175, 185, 500), RNG.uniform(-5, 5, 500)


def read_at(path, **options):
    maps = read_sky_maps([path], SkyMapOptions(**options), every=True)
    return [each.at(RA, DEC) for each in maps.values()]


@pytest.mark.parametrize(("nest", "partial", "frame"), [(0, 0, "C"), (1, 1, "C"), (1, 0, "G")])
def test_healpy(tmp_path, nest, partial, frame):
    values = RNG.normal(5, 1, (2, 12 * 32**2)).astype("f4")
    values[:, ::7] = healpy.UNSEEN
    healpy.write_map(tmp_path / "m.fits", values, nest=nest, partial=partial, coord=frame)
    place = healpy.Rotator(coord=["C", frame])(RA, DEC, lonlat=True)
    theirs = healpy.read_map(tmp_path / "m.fits", (0, 1))[
        :, healpy.ang2pix(32, *place, lonlat=True)
    ]
    theirs[theirs == np.float32(healpy.UNSEEN)] = np.nan
    assert np.allclose(read_at(tmp_path / "m.fits"), theirs, equal_nan=True)


@pytest.mark.parametrize("kind", ["float", "bool", "packed", "wide"])
def test_healsparse(tmp_path, kind):
    import healsparse

    make = healsparse.HealSparseMap.make_empty
    pixels = np.unique(healpy.ang2pix(256, RA[::2], DEC[::2], nest=True, lonlat=True))
    if kind == "wide":
        sparse = make(16, 256, healsparse.WIDE_MASK, wide_mask_maxbits=16)
        sparse.set_bits_pix(pixels, [9])
    elif kind == "float":
        sparse = make(16, 256, np.float32)
        sparse[pixels] = RNG.normal(5, 1, pixels.size).astype("f4")
    else:
        sparse = make(16, 256, bool, bit_packed=kind == "packed")
        sparse[pixels] = True
    sparse.write(str(tmp_path / "m.hsp"))
    valid, ours = sparse.get_values_pos(RA, DEC, valid_mask=True), read_at(tmp_path / "m.hsp")[0]
    assert np.array_equal(ours > 0, valid) and 0 < valid.mean() < 1
    if kind == "float":
        assert np.array_equal(ours[valid], sparse.get_values_pos(RA, DEC)[valid])


def test_pixell_across_ra_180(tmp_path):
    from pixell import enmap

    box = np.radians([[-6, 186], [6, 174]])
    image = enmap.zeros(*enmap.geometry(box, res=np.radians(0.25), proj="car"))
    image += RNG.normal(5, 1, image.shape)
    enmap.write_map(str(tmp_path / "m.fits"), image)
    y, x = np.rint(image.sky2pix(np.radians([DEC, RA]))).astype(int)
    assert np.allclose(read_at(tmp_path / "m.fits")[0], np.asarray(image)[y, x])


@pytest.mark.parametrize("projection", ["TAN", "AIT", "ZEA"])
def test_astropy(tmp_path, projection):
    wcs, values = WCS(naxis=2), RNG.normal(5, 1, (60, 60))
    wcs.wcs.ctype = f"RA---{projection}", f"DEC--{projection}"
    wcs.wcs.crval, wcs.wcs.crpix, wcs.wcs.cdelt = (180, 0), (30, 30), (-0.25, 0.25)
    fits.writeto(tmp_path / "m.fits", values, wcs.to_header())
    theirs = values[wcs.world_to_array_index_values(RA, DEC)]
    assert np.allclose(read_at(tmp_path / "m.fits")[0], theirs)


@pytest.mark.parametrize("fill", [0, -1, -9999])
def test_a_value_that_marks_the_mask_is_found_and_counts_keep_their_zeros(tmp_path, fill):
    ra = healpy.pix2ang(64, np.arange(12 * 64**2), lonlat=True)[0]
    depth = np.where(ra < 180, RNG.normal(24, 0.3, ra.size), fill)
    healpy.write_map(tmp_path / "depth.fits", depth, coord="C")
    healpy.write_map(tmp_path / "counts.fits", 1.0 * RNG.poisson(1, ra.size), coord="C")
    with warnings.catch_warnings(action="ignore"):
        (found,) = read_at(tmp_path / "depth.fits")
    assert np.isnan(found[RA > 181]).all() and np.isfinite(found[RA < 179]).all()
    assert np.all(read_at(tmp_path / "depth.fits", masked_value="none")[0][RA > 181] == fill)
    assert np.mean(read_at(tmp_path / "counts.fits")[0] == 0) > 0.2


def test_a_list_whose_columns_are_phrases(tmp_path):
    (tmp_path / "camira.txt").write_text(
        "# ID, Name, RA [deg], Dec [deg], cluster photometric redshift z_cl, richness N_mem, "
        "spectroscopic redshift of BCG (-1.0 if not available)\n"
        "1 HSCJ0200 30.1 -4.2 0.31 22.5 0.305\n2 HSCJ0201 30.4 -4.0 0.62 17.1 -1.0\n"
    )
    found = read_known(ClusterOptions(known=tmp_path / "camira.txt"))
    assert [(*each.place, each.redshift) for each in found] == [
        (30.1, -4.2, 0.305),
        (30.4, -4, 0.62),
    ]


@pytest.fixture
def cases(shared, monkeypatch):
    monkeypatch.chdir(shared / "cases/beside")


@pytest.mark.filterwarnings("ignore::massmap.core.errors.MassmapWarning")
@pytest.mark.parametrize(
    ("tracers", "randoms", "most"),
    [
        ("tracers", "", 0.59),
        ("tracers_few_spectra", "", 0.59),
        ("tracers_groups.h5", "", 0.59),
        ("tracers_named", "randoms_named", 0.59),
        ("tracers_other_weights", "randoms", 0.67),
        ("tracers tracers_half", "randoms_whole randoms_half", 0.63),
    ],
)
def test_the_cases_of_tracers(cases, tracers, randoms, most):
    def files(names):
        return [name if "." in name else f"{name}.fits" for name in names.split()]

    request = Request(input="field.fits", convention="east", pixel=1, source_redshift=1)
    request = request.but(tracers=files(tracers), tracer_randoms=files(randoms), null_test=False)
    if "named" in tracers:
        request = request.but(tracer_ra="TARGET_RA", tracer_dec="TARGET_DEC")
    mass, (truth, header) = (
        massmap.map_survey(request),
        fits.getdata("field_kappa.fits", header=True),
    )
    places = WCS(header).pixel_to_world_values(*np.indices(truth.shape)[::-1].reshape(2, -1))
    found = mass.geometry.interpolator(mass.e)(*places)
    assert np.std(found - truth.ravel()) / truth.std() < most


@pytest.mark.parametrize(
    "name", ["list_two_redshifts.csv", "list_described.txt", "list_degrees.csv"]
)
def test_the_cases_of_lists(cases, name):
    found, control = (
        pd.DataFrame([(*each.place, each.redshift) for each in read_known(ClusterOptions(known=n))])
        for n in (name, "list.csv")
    )
    assert np.allclose(found[:1], control)

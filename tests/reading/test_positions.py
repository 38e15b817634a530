import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from skies import gaussian_lens

import massmap
from massmap import MassmapError, MassmapWarning, read_catalogue

LENS = gaussian_lens((40, -35), 2, 8, 3000)


def written(folder, ra, dec, names=("ra", "dec"), e=LENS.ellipticity):
    columns = dict(zip(names, (ra, dec), strict=True)) | {"e1": e.real, "e2": e.imag}
    pd.DataFrame(columns).to_parquet(folder / "a")
    return folder / "a"


@pytest.mark.parametrize("centre", [(40, -35), (0.02, 10), (150, 2), (5, 60)])
@pytest.mark.parametrize(("scales", "word"), [((15, 1), "hours"), (np.degrees([1, 1]), "radians")])
def test_a_missing_unit_is_worked_out(tmp_path, centre, scales, word):
    lens = gaussian_lens(centre, 2, 8, 3000)
    path = written(tmp_path, lens.ra / scales[0], lens.dec / scales[1])
    with pytest.warns(MassmapWarning, match=word):
        read = read_catalogue(path, "east")
    assert np.allclose(read.ra, lens.ra) and np.allclose(read.dec, lens.dec)


def test_degrees_near_zero_stay_degrees_and_doubt_is_a_question(tmp_path):
    rng = np.random.default_rng(0)
    ra, dec = rng.uniform(1, 1.3, (2, 3000))
    assert np.array_equal(read_catalogue(written(tmp_path, ra, dec), "east").ra, ra)
    strip = written(tmp_path, ra, 30 + 6 * dec)
    with pytest.raises(MassmapError, match='unit="hour" or unit="deg"'):
        read_catalogue(strip, "east")
    assert np.allclose(read_catalogue(strip, "east", unit="hour").ra, 15 * ra)


@pytest.mark.parametrize("parity", [1, -1])
def test_pixel_coordinates_and_their_shapes_go_through_the_images_wcs(tmp_path, parity):
    wcs, angle = WCS(naxis=2), np.radians(25)
    wcs.wcs.ctype, wcs.wcs.crval, wcs.wcs.crpix = ["RA---TAN", "DEC--TAN"], [40, -35], [-99, 999]
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    wcs.wcs.cd = 1e-4 * turn @ np.diag([parity, 1])
    fits.writeto(tmp_path / "image.fits", np.zeros((2, 2)), wcs.to_header())
    x, y = wcs.wcs_world2pix(LENS.ra, LENS.dec, 1)
    tangential = -np.abs(LENS.ellipticity) * np.exp(2j * np.angle(x + 99 + 1j * (y - 999)))
    path = written(tmp_path, x, y, ("X_IMAGE", "Y_IMAGE"), tangential)
    read = read_catalogue(path, "west", wcs=tmp_path / "image.fits")
    assert np.allclose(read.ra, LENS.ra) and np.allclose(
        read.ellipticity, LENS.ellipticity, atol=1e-5
    )
    with pytest.raises(MassmapError, match="pixel_scale"):
        read_catalogue(path, "west")


def test_one_field_out_of_two(tmp_path):
    ra = LENS.ra + 25 * (np.arange(len(LENS)) % 2)
    request = massmap.Request(input=written(tmp_path, ra, LENS.dec), centre=(65, -35), size=20)
    survey = massmap.read_survey(request)
    assert survey.shear.counts.sum() == 1500 and survey.shear.geometry.pixel_size < 2

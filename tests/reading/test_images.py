"""Binned shear: whatever the header, the lens lands in its place or the file is refused."""

import healpy
import numpy as np
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.nddata import Cutout2D
from astropy.wcs import WCS
from hypothesis import given, settings
from hypothesis import strategies as st
from skies import arcmin_between, highest

import massmap
from massmap import MassmapError, Plane, Request, Sphere

pytestmark = pytest.mark.filterwarnings("ignore::massmap.core.errors.MassmapWarning")
Y, X = np.indices((32, 40))
OFFSET = X - 25 + 1j * (Y - 12)


def tangential(distance, width):
    x = np.maximum(distance, 1e-3) ** 2 / (2 * width**2)
    return 0.3 * (-np.expm1(-x) / x - np.exp(-x))


GAMMA = -tangential(np.abs(OFFSET), 2) * np.exp(2j * np.angle(OFFSET))


def mapped(path, **options):
    return massmap.kaiser_squires(massmap.read_survey(Request(input=path, **options)).shear)


@settings(max_examples=40)
@given(
    st.floats(0, 360),
    st.sampled_from([1, -1]),
    st.tuples(st.floats(-200, 200), st.floats(-200, 200)),
    st.tuples(st.floats(0, 359), st.floats(-80, 80)),
    st.sampled_from(
        ["RA--:DEC-:ICRS", "RA--:DEC-:FK4", "DEC-:RA--:FK5", "GLON:GLAT:", "ELON:ELAT:"]
    ),
    st.sampled_from(["TAN", "SIN", "ZEA", "CAR"]),
    st.sampled_from(["image", "sky"]),
)
def test_any_wcs(tmp_path_factory, angle, parity, reference, place, frame, projection, axes):
    wcs, (*names, system), angle = WCS(naxis=2), frame.split(":"), np.radians(angle)
    wcs.wcs.ctype, wcs.wcs.radesys = [f"{name}-{projection}" for name in names], system
    wcs.wcs.crval, wcs.wcs.crpix = place[::-1] if frame.startswith("DEC") else place, reference
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    wcs.wcs.cd = turn @ np.diag([parity, 1]) / 120
    gamma, path = GAMMA, tmp_path_factory.mktemp("wcs") / "cube.fits"
    if axes == "sky" and "ELON" not in frame:  # in the convention `west`, by astropy's trigonometry
        bearing = wcs.pixel_to_world(X, Y).position_angle(wcs.pixel_to_world(25, 12)).rad
        gamma = tangential(np.abs(OFFSET), 2) * np.exp(2j * bearing)
    fits.writeto(path, np.array([gamma.real, gamma.imag, 0 * X + 1e-4]), wcs.to_header())
    if "ELON" in frame:
        with pytest.raises(MassmapError, match="ecliptic"):
            mapped(path)
        return
    mass = mapped(path, axes=axes, convention="west" if axes == "sky" else "east")
    massmap.write_map(mass, path)
    lens = wcs.pixel_to_world(25, 12).icrs
    assert arcmin_between(*highest(massmap.read_map(path)), lens.ra.deg, lens.dec.deg) < 0.05
    assert mass.e.max() > 0.25 and np.abs(mass.b).max() < 0.03


@given(
    st.booleans(),
    st.sampled_from(["table", "partial", "image"]),
    st.sampled_from(["IAU", "COSMO"]),
    st.sampled_from("CCCGE"),
    st.sampled_from([-999.0, healpy.UNSEEN]),
)
def test_any_healpix_header(tmp_path_factory, nest, form, stokes, frame, bad):
    pixels = SkyCoord(*healpy.pix2ang(16, np.arange(3072), nest, lonlat=True), unit="deg")
    lens = SkyCoord(60 * units.deg, 20 * units.deg)
    distance = pixels.separation(lens).deg
    gamma = -tangential(distance, 8) * np.exp(2j * pixels.position_angle(lens).rad)  # IAU's
    maps = np.array([gamma.real, gamma.imag * (1 if stokes == "IAU" else -1), 0 * distance + 1e-4])
    maps[:2, distance > 70] = bad
    header = fits.Header(
        {"PIXTYPE": "HEALPIX", "ORDERING": "NESTED" if nest else "RING", "NSIDE": 16}
    )
    header.update(POLCCONV=stokes, COORDSYS=frame, BAD_DATA=bad)
    columns = dict(zip(("Q", "U", "VARIANCE"), maps, strict=True))
    if form == "image":
        hdus = [fits.ImageHDU(values, header, name) for name, values in columns.items()]
    else:
        if form == "partial":
            header["INDXSCHM"] = "EXPLICIT"
            columns = {
                k: v[distance < 80] for k, v in ({"PIXEL": np.arange(3072)} | columns).items()
            }
        hdus = [fits.BinTableHDU(np.rec.fromarrays(columns.values(), names=list(columns)), header)]
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(
        path := tmp_path_factory.mktemp("sky") / "a.fits"
    )
    if frame != "C":
        with pytest.raises(MassmapError, match=f"coordinate system {frame}"):
            mapped(path)
        return
    mass = mapped(path)
    assert arcmin_between(*highest(mass), 60, 20) < Sphere(16).pixel_size
    assert (
        mass.mask.sum() == np.sum(distance <= 70)
        and np.abs(mass.b).max() < 0.03 < mass.e.max() < 0.33
    )


def test_a_cut_out_of_our_own_file_keeps_its_place(tmp_path):
    plane = Plane(X.shape, 1.0, (150, 2))
    massmap.write_shear(massmap.ShearMap(GAMMA, 1e-4, plane), tmp_path / "whole.fits")
    with fits.open(tmp_path / "whole.fits") as hdus:
        for hdu in hdus:
            part = Cutout2D(hdu.data, (27, 12), 21, WCS(hdu.header))
            hdu.data = part.data
            hdu.header.update(part.wcs.to_header())
        hdus.writeto(tmp_path / "part.fits")
    assert arcmin_between(*highest(mapped(tmp_path / "part.fits")), *plane.sky(12 * 40 + 25)) < 0.01


def hdu(values, name, **cards):
    place = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CDELT1": 0.01, "CDELT2": 0.01}
    return fits.ImageHDU(values, fits.Header(place | cards), name)


PLATE = {"CTYPE1": "RA---CAR", "CTYPE2": "DEC--CAR", "CRPIX2": 6000}


@pytest.mark.parametrize(
    ("names", "first", "second", "message"),
    [
        ("VAR G2 G1", {}, {}, None),
        ("VAR G2 G1", {}, {"CRVAL1": 0.1}, "WCS differs"),
        ("VAR G2 G1", PLATE, PLATE, "plate carrée"),
        ("WEIGHT G2 G1", {}, {}, "clearly variance"),
        ("A B C", {}, {}, "clearly gamma1"),
    ],
)
def test_layers_in_one_file(tmp_path, names, first, second, message):
    layers = zip(
        (0 * X + 1e-4, GAMMA.imag, GAMMA.real), names.split(), (first, second, first), strict=True
    )
    hdus = [hdu(values, name, **cards) for values, name, cards in layers]
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(path := tmp_path / "a.fits")
    if message:
        with pytest.raises(MassmapError, match=message):
            mapped(path)
    else:
        assert (mass := mapped(path)).e.argmax() == 12 * 40 + 25 and mass.geometry.pad == 4

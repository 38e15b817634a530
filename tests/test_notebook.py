"""What a notebook user does: tables, quantities, coordinates, plots and files."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import Column, QTable, Table
from matplotlib import pyplot
from runs import cli
from skies import arcmin_between, gaussian_lens, survey

import massmap
from massmap import Catalogue, MassmapError, Plane, Request, Sphere, simulate

pyplot.switch_backend("agg")
LENS = gaussian_lens((30, -40), 2, 10, 3000)
PLACES = SkyCoord(LENS.ra, LENS.dec, unit="deg")
SHAPES = {"e1": LENS.e1, "e2": LENS.e2}


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


@pytest.mark.parametrize("road", ["file", "astropy", "pandas"])
def test_the_first_lines_give_the_command_lines_map(shared, tmp_path, road):
    table = Table.read(shared / "cases/control.fits")
    table["flags"] = np.arange(len(table)) % 50 == 0
    table.write(path := tmp_path / "cat.fits")
    flags = "--where", "flags == 0", "--pixel", 0.5
    cli("reconstruct", path, "-o", tmp_path / "cli.fits", *flags)
    if road == "file":
        cat = massmap.read_catalogue(path, where="flags == 0")
    else:
        table = table.to_pandas() if road == "pandas" else table
        cat = Catalogue.from_table(table, convention="west", where="flags == 0")
    mass = massmap.reconstruct(cat.bin(pixel=0.5 * u.arcmin))
    mass.plot(ax=None)
    mass.write(tmp_path / "map.fits")
    ours, theirs = (massmap.read_map(tmp_path / name) for name in ("map.fits", "cli.fits"))
    assert len(cat) == 4900 and np.array_equal(ours.e, theirs.e)
    peak = mass.wcs.pixel_to_world(*np.unravel_index(mass.e.argmax(), mass.e.shape)[::-1])
    assert arcmin_between(peak.ra.deg, peak.dec.deg, 150.05, 2.033) < 1.5  # the lens's own width


def test_a_file_gives_its_redshifts_and_its_default_grid(tmp_path):
    Table({"ra": LENS.ra, "dec": LENS.dec, "z": 1 + LENS.e1} | SHAPES).write(tmp_path / "a.fits")
    cat = massmap.read_catalogue(tmp_path / "a.fits")
    shear = massmap.read_survey(Request(input=tmp_path / "a.fits")).shear
    assert cat.convention == "east" and np.array_equal(cat.redshift, 1 + LENS.e1)
    assert cat.bin().geometry == shear.geometry and np.array_equal(cat.bin().gamma, shear.gamma)


@pytest.mark.parametrize(
    "positions",
    [
        {"ra": Column(LENS.ra, unit="degrees"), "dec": Column(LENS.dec, unit="")},
        {"ra": (LENS.ra * u.deg).to(u.hourangle), "dec": (LENS.dec * u.deg).to(u.rad)},
        {"ra": PLACES.galactic, "dec": None},
    ],
    ids=["spellings", "quantities", "galactic"],
)
def test_positions_in_any_unit_or_frame(positions):
    given = {name: values for name, values in positions.items() if values is not None}
    for cat in (
        Catalogue(**positions, **SHAPES, convention="east"),
        Catalogue.from_table(Table(given | SHAPES), "east"),
    ):
        assert np.allclose([cat.ra, cat.dec], [LENS.ra, LENS.dec], rtol=0, atol=1e-9)


def test_every_angle_may_be_a_quantity_and_every_position_a_sky_coordinate():
    centre = SkyCoord(30, -40, unit="deg")
    assert Plane((8, 8), 30 * u.arcsec, centre) == Plane((8, 8), 0.5, (30, -40))
    assert Request(
        pixel=30 * u.arcsec,
        centre=centre,
        size=1 * u.deg,
        at=[30, -40] * u.deg,
        tile=120 * u.arcmin,
        pixel_scale=0.01 * u.arcmin,
        smoothing=1 * u.arcmin,
    ) == Request(
        pixel=0.5, centre=(30, -40), size=60, at=(30, -40), tile=2, pixel_scale=0.6, smoothing=2
    )
    shear = LENS.bin(30 * u.arcsec, centre=centre)
    smoothed = [massmap.kaiser_squires(shear, smoothing=s).e for s in (2, 1 * u.arcmin)]
    apertures = [massmap.aperture_mass(shear, radius).e for radius in (2, 120 * u.arcsec)]
    assert np.array_equal(*smoothed) and np.array_equal(*apertures)
    for geometry in (shear.geometry, Sphere(16)):
        assert np.array_equal(geometry.locate(PLACES)[0], geometry.locate(LENS.ra, LENS.dec)[0])
    sphere = Sphere(16)
    assert np.array_equal(
        simulate.cap(sphere, 0, 5000 * u.deg**2, -1800 * u.arcmin),
        simulate.cap(sphere, 0, 5000, -30),
    )


@pytest.mark.parametrize(
    "attempt",
    [
        lambda: LENS.bin(pixel=1 * u.kpc),
        lambda: LENS.bin(centre=(1 * u.kpc, 2 * u.deg)),
        lambda: Plane((8, 8), 1 * u.kpc),
        lambda: Request(size=1 * u.kpc),
        lambda: Catalogue(LENS.ra * u.kpc, LENS.dec, **SHAPES, convention="east"),
        lambda: Catalogue.from_table(QTable({"ra": LENS.ra * u.kpc, "dec": LENS.dec} | SHAPES)),
        lambda: massmap.aperture_mass(LENS.bin(), 1 * u.kpc),
    ],
)
def test_a_wrong_unit_is_named(attempt):
    with pytest.raises(MassmapError, match="'kpc'"):
        attempt()


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: Catalogue.from_table("cat.fits"), "read_catalogue reads a file"),
        (lambda: Catalogue.from_table(SHAPES), "no position columns"),
        (lambda: Catalogue.from_table(SHAPES, wher="a"), "Did you mean 'where'"),
        (lambda: massmap.read_catalogue(Table(SHAPES)), "from_table"),
        (lambda: Plane((8, 8), 1, PLACES), "3000 positions"),
        (lambda: LENS.bin(nside=8).wcs, "HEALPix map has no WCS"),
    ],
)
def test_a_slip_names_its_cure(attempt, words):
    with pytest.raises(MassmapError, match=words):
        attempt()


def test_a_catalogue_and_shear_read_back_as_they_were_written(tmp_path):
    noise = LENS.rotated(0)  # whose signs the data could not tell
    noise.write(tmp_path / "cat.fits")
    again = massmap.read_catalogue(tmp_path / "cat.fits")
    assert again.convention == "east" and np.array_equal(again.ellipticity, noise.ellipticity)
    LENS.bin().write(tmp_path / "shear.fits")
    assert np.array_equal(massmap.read_shear(tmp_path / "shear.fits").gamma, LENS.bin().gamma)


@pytest.mark.parametrize("geometry", [Plane((32, 40), 1, (30, 0)), Plane((32, 40), 1), Sphere(16)])
def test_each_object_draws_in_new_axes_or_the_users(geometry):
    shear = survey(geometry)[1]
    for each in (shear, massmap.wiener(shear)):
        own = pyplot.subplots()[1]
        assert each.plot(own) is own and len(own.images) == len(each.plot().images) == 1
        own.figure.canvas.draw()
        assert len(repr(each)) < 140
    assert LENS.plot().xaxis_inverted()


def test_the_peak_is_drawn_where_it_lies():
    mass = massmap.kaiser_squires(LENS.bin(0.5, centre=(30 - 4 / 60 / np.cos(np.radians(40)), -40)))
    axes = mass.plot(pyplot.subplots()[1])
    left, right = axes.images[0].get_extent()[:2]
    east = np.linspace(left, right, mass.e.shape[1])[mass.e.max(axis=0).argmax()]
    assert east == pytest.approx(4, abs=1) and axes.xaxis_inverted()

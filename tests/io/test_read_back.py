"""Whatever a command writes is read back, and each command that takes a map takes every map."""

import json
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from astropy.table import Table
from matplotlib.image import imread
from runs import cli

import massmap
from massmap import MassMap, Plane, Sphere, simulate
from massmap.core.record import Record
from massmap.io.products import read_record, write_partial_map

pytestmark = pytest.mark.filterwarnings("ignore::massmap.MassmapWarning")
NAME = "o'$c^^$&" + "'" * 70
"""A user's text that has broken a header and a plot."""
KINDS = {
    "flat": (Plane((48, 48), 1.0, (40, -30)), 15, ["--pixel", 1]),
    "spherical": (Plane((64, 64), 20.0, (40, -30)), 0.05, ["--nside", 64]),
    "tiled": (Plane((48, 48), 2.0, (3, -30)), 4, ["--pixel", 2, "--tile", 3]),
}


def write_everything(kind):
    plane, density, grid = KINDS[kind]
    cone = simulate.light_cone(plane, 0)
    galaxies = simulate.galaxies(plane, cone.kappa(), 4, density=density)[0]
    table, rng = pd.DataFrame(galaxies.columns), np.random.default_rng(0)
    table[NAME], table["psf_e1"], table["psf_e2"] = rng.normal(0, 0.1, (3, len(table)))
    table["e1"] += 0.5 * (table.psf_e1 + table[NAME])
    table.to_parquet(catalogue := f"{NAME}.parquet")
    tracers = cone.tracers(1, density=density / 3)
    Table({"ra": tracers.ra, "dec": tracers.dec, "z": tracers.redshift}).write("tracers.fits")
    pd.DataFrame([[*plane.centre, 0.3]], columns=["ra", "dec", "z"]).to_csv("known.csv")
    survey = catalogue, "--convention", galaxies.convention, *grid
    binned = *survey, "--z-bins", 0, 1, 9
    known = "--known", "known.csv", "--stack", "--no-structure"
    guided = "--tracers", "tracers.fits", "--properties", NAME, "--errors", 8
    cli("analyse", *binned, *guided, "-o", "out/analysis")
    cli("power", *binned, "-o", "out/power.fits", *["--bands", 20, 100, 3] * (kind == "spherical"))
    if kind == "tiled":
        return
    cli("bin", *binned, "-o", "out/shear.fits")
    cli("reconstruct", *binned, "--method", "wiener", "-o", "out/map.fits", "--plot", "out/map.png")
    cli("aperture", *survey, "--radius", 3 * plane.pixel_size, "-o", "out/aperture.fits")
    cli("cross-validate", *survey, "--methods", "wiener", "-o", "out/scores.csv")
    if kind == "flat":
        cli("clusters", *survey, *known, "-o", "out/masses.csv")
        np.save(
            "suite.npy", [simulate.convergence(Plane((64, 64), 1.0), n).kappa for n in range(30)]
        )
        few = "--scales", 1, "--snr-bins", -1, 3, 2, "--method", "wiener"
        suite = "--simulations", "suite.npy", "--simulation-pixel", 1
        cli("statistics", *survey, *suite, *few, "-o", "out/statistics")
        cli("demo", "-o", "out/demo")


def stored(path):
    with fits.open(path, memmap=False) as hdus:
        hdus.verify("exception")
        if hdus[0].data is None:
            return {name: hdus[1].data[name] for name in hdus[1].columns.names}
        return {hdu.name: hdu.data for hdu in hdus}


def check_map(path):
    mass, layers = massmap.read_map(path), stored(path)
    pixels = layers.pop("PIXEL", ...)
    for name, values in layers.items():
        own = getattr(mass, name.removeprefix("KAPPA_").lower())
        assert np.array_equal(own[pixels], values, equal_nan=True), (path, name)
    assert read_record(path).choices
    cli("peaks", path, "-o", "peaks.csv", "--overwrite", "--noise", 1e-3, "--min-snr", 0)
    assert pd.read_csv("peaks.csv").kappa.max() <= mass.e.max() * (1 + 1e-6)
    cli("starlet", path, "-o", "starlet.csv", "--overwrite")
    assert pd.read_csv("starlet.csv").l1_norm.sum() > 0
    if mass.mask.sum() > 100:  # the least that it takes
        cli("correlate", path, path, "-o", "r.csv", "--overwrite", "--scale", 8)
        assert pd.read_csv("r.csv").r_e[0] > 0.95, path


def check_band_powers(path, pairs):
    power = massmap.read_band_powers(path)
    power.write("again.fits")
    again = massmap.read_band_powers("again.fits")
    assert len(power.pairs) == pairs and power.b_test == again.b_test
    for name in (each.name for each in fields(power) if each.name != "b_test"):
        np.testing.assert_equal(getattr(again, name), getattr(power, name), name)


@pytest.mark.long
@pytest.mark.parametrize("kind", KINDS)
def test_every_file_reads_back(tmp_path, monkeypatch, kind):
    monkeypatch.chdir(tmp_path)
    write_everything(kind)
    paths = sorted(path for path in Path("out").rglob("*") if path.is_file())
    assert {"guided_z2.fits", "map_z1.fits", "psf_leakage.fits"} <= {path.name for path in paths}
    tiles = [path for path in paths if path.parent.name == "tiles"]
    for path in paths:
        if path.name in ("power.fits", "band_powers.fits"):
            check_band_powers(path, pairs=3 if path.name == "power.fits" else 1)
        elif path.name == "shear.fits":
            survey = massmap.Survey.load(path)
            assert np.array_equal(survey.bins[1].gamma.real, stored(path)["GAMMA1_Z2"])
            assert survey.record.request["input"] == [f"{NAME}.parquet"]
        elif path.name == "catalogue.fits":
            assert np.array_equal(massmap.read_catalogue(path).ra, stored(path)["ra"])
        elif path in tiles[1:-1]:
            assert np.array_equal(massmap.read_map(path).e, stored(path)["KAPPA_E"])
        elif path.suffix == ".fits":
            check_map(path)
        elif path.name.startswith(".massmap-"):
            assert all((path.parent / name).is_file() for name in json.loads(path.read_text()))
        elif path.suffix == ".json":
            levels = [each["level"] for each in json.loads(path.read_text())]
            assert [each.level for each in massmap.read_checks(path)] == levels
        elif path.suffix == ".js":  # the viewer's, whose values tests/report reads in a browser
            assert json.loads(path.read_text().removeprefix("massmapBlock(")[:-1])[0] == path.stem
        elif path.suffix == ".npz":
            assert np.array_equal(massmap.MapStatistics.load(path).data, np.load(path)["data"])
        elif path.name == "masses.csv":
            flags = "--source-redshift", 1, "--known", path, "-o", "again.csv"
            cli("clusters", "out/shear.fits", *flags)
            assert list(pd.read_csv("again.csv").ra) == list(pd.read_csv(path).ra)
        elif path.suffix == ".csv":
            assert len(pd.read_csv(path).columns) > 1
        elif path.suffix == ".png":
            assert imread(path).std() > 0
        else:
            assert path.suffix == ".html" and "</html>" in path.read_text()


def test_a_methods_name_stays_text_in_a_header_and_a_plot(tmp_path):
    values = np.random.default_rng(0).normal(size=(16, 16))
    MassMap(values, values, values < 9, Plane((16, 16)), NAME).write(tmp_path / "map.fits")
    mass = massmap.read_map(tmp_path / "map.fits")
    assert mass.method == NAME and mass.plot().figure.savefig(tmp_path / "map.png") is None


def test_the_finest_tiled_map_takes_memory_for_its_footprint_alone(tmp_path):
    import healpy

    centre = healpy.ang2vec(0.1, 20, lonlat=True)
    pixels = healpy.query_disc(8192, centre, np.radians(1))
    apart = np.degrees(np.arccos(np.minimum(centre @ np.array(healpy.pix2vec(8192, pixels)), 1)))
    kappa = np.exp(-((apart / 0.05) ** 2)).astype("f4") + 0.01
    columns = {
        "PIXEL": pixels,
        "KAPPA_E": kappa,
        "KAPPA_B": 0 * kappa,
        "MASK": (kappa > 0).view("u1"),
    }
    like = MassMap(*np.zeros((3, 12)), Sphere(1), "wiener")
    write_partial_map([columns], 8192, like, tmp_path / "map.fits", Record())
    program = (
        "import massmap; mass = massmap.read_map('map.fits'); mass.write('again.fits');"
        "print(*massmap.find_peaks(mass, noise=0.1).to_numpy().ravel());"
        "massmap.starlet_statistics(mass);"
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    printed = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path)
    ra, dec, height, _, kilobytes = map(float, printed.split())
    assert (ra, dec, height) == pytest.approx((0.1, 20, 1.01), abs=0.01)
    assert kilobytes < 600_000  # a whole layer has 3,200,000
    assert np.array_equal(stored(tmp_path / "again.fits")["KAPPA_E"], kappa)


def test_the_simulator_loads_in_a_fresh_interpreter():
    subprocess.run([sys.executable, "-c", "import massmap; massmap.simulate.cap"], check=True)

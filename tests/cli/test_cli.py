import subprocess
import sys
from pathlib import Path

import healpy
import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS
from click.testing import CliRunner
from runs import cli as run
from skies import arcmin_between, correlation, distance, survey

import massmap
from massmap import Plane, Sphere, simulate
from massmap.cli import main
from massmap.support.conventions import CONVENTIONS
from pipeline.datasets import cosmos_data

PLANE = Plane((64, 64), 0.75, (0.1, -30))


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def galaxies():
    kappa = simulate.convergence(PLANE, 1, simulate.lensing_spectrum(3)).kappa
    return Table(simulate.galaxies(PLANE, kappa, 2, density=25, shape_noise=0.2)[0].columns)


@pytest.fixture
def catalogue(galaxies):
    galaxies.write("cat.fits")
    return "cat.fits"


@pytest.mark.parametrize("signs", CONVENTIONS.values())
def test_cosmos_with_no_flags_and_any_signs(files, signs):
    columns = cosmos_data.read(files("cosmos")).galaxies.columns
    Table(columns | {"e1": signs[0] * columns["e1"], "e2": signs[1] * columns["e2"]}).write(
        "c.fits"
    )
    assert "(from the data)" in run("reconstruct", "c.fits", "-o", "map.fits")
    kappa, header = fits.getdata("map.fits", header=True)
    y, x = np.unravel_index(Plane(kappa.shape).smooth(kappa, 2).argmax(), kappa.shape)
    assert arcmin_between(*WCS(header).pixel_to_world_values(x, y), 149.917, 2.515) < 1.5


def test_inspect_names_the_convention_of_mice(shared):
    assert "convention   healpix" in run("inspect", shared / "data/jax_lensing/gal_cat.fits")


def test_pure_noise_is_undecided_and_needs_its_convention(galaxies):
    noise = galaxies.copy()
    noise["e1"], noise["e2"] = np.random.default_rng(0).normal(0, 0.3, (2, len(noise)))
    noise.write("noise.fits")
    assert "convention   undecided" in run("inspect", "noise.fits")
    assert "--convention" in run("bin", "noise.fits", "-o", "shear.fits", fails=True)
    run("bin", "noise.fits", "-o", "shear.fits", "--convention", "west")


def test_a_contradicted_convention_is_warned_of(catalogue):
    assert "Run again with --convention west" in run(
        "bin", catalogue, "-o", "a.fits", "--convention", "iau"
    )


def test_every_route_gives_the_same_map(galaxies, catalogue):
    run("reconstruct", catalogue, "-o", "map.fits")
    run("bin", catalogue, "-o", "shear.fits")
    signed = galaxies.copy()
    signed["ra"] = (signed["ra"] + 180) % 360 - 180
    signed.write("signed.fits")
    for name in ("a.parquet", "a.h5", "a.ecsv", "a.csv"):
        galaxies.write(name, **({"path": "t"} if name == "a.h5" else {}))
    for name in ("shear.fits", "signed.fits", "a.parquet", "a.h5", "a.ecsv", "a.csv"):
        run("reconstruct", name, "-o", "other.fits", "--overwrite", "--no-null-test")
        assert distance(fits.getdata("other.fits"), fits.getdata("map.fits")) < 1e-5, name


def test_products(catalogue):
    printed = run("reconstruct", catalogue, "-o", "map.fits", "--errors", 5, "--plot", "map.png")
    assert "B-mode test  p = " in printed and Path("map.png").read_bytes().startswith(b"\x89PNG")
    run("peaks", "map.fits", "-o", "peaks.csv")
    peaks, truth = (
        pd.read_csv("peaks.csv"),
        simulate.convergence(PLANE, 1, simulate.lensing_spectrum(3)).kappa,
    )
    assert list(peaks) == ["ra", "dec", "kappa", "snr"]
    assert (
        arcmin_between(
            peaks.ra[:3].to_numpy(), peaks.dec[:3].to_numpy(), *PLANE.sky(truth.argmax())
        ).min()
        < 1.2
    )
    run("starlet", "map.fits", "-o", "starlet.csv", "--bins", -1, 1, 4)
    assert set(pd.read_csv("starlet.csv").groupby("scale").size()) == {4}
    run("aperture", catalogue, "-o", "aperture.fits", "--radius", 2)
    assert fits.getdata("aperture.fits").max() > 2 * fits.getdata("aperture.fits", "KAPPA_B").max()


@pytest.mark.parametrize("method", ["kaiser_squires", "posterior", "glimpse"])
def test_other_methods(catalogue, method):
    run("reconstruct", catalogue, "-o", "map.fits", "--method", method, "--pixel", 1.5)
    mass = massmap.read_map("map.fits")
    truth = PLANE.smooth(simulate.convergence(PLANE, 1, simulate.lensing_spectrum(3)).kappa, 1)
    index = PLANE.locate(*mass.geometry.sky(np.flatnonzero(mass.mask)))[0]
    assert mass.method == method
    assert correlation(mass.e[mass.mask][index >= 0], truth.flat[index[index >= 0]]) > 0.6


def test_a_wide_catalogue_goes_on_the_sphere():
    sphere, rng = Sphere(32), np.random.default_rng(0)
    kappa = simulate.convergence(sphere, 0).kappa
    ra, dec = rng.uniform(0, 180, 100_000), np.degrees(np.arcsin(rng.uniform(-0.9, 0.9, 100_000)))
    e = sphere.shear_of(kappa)[sphere.locate(ra, dec)[0]] + rng.normal(0, 0.003, (ra.size, 2)) @ [
        1,
        1j,
    ]
    Table({"ra": ra, "dec": dec, "e1": e.real, "e2": e.imag}).write("wide.fits")
    assert "nside 32" in run(
        "reconstruct", "wide.fits", "-o", "map.fits", "--plot", "map.png", "--convention", "healpix"
    )
    mask = massmap.read_map("map.fits").mask
    assert correlation(healpy.read_map("map.fits")[mask], kappa[mask]) > 0.7


@pytest.mark.parametrize("geometry", [PLANE, Sphere(16)], ids=repr)
def test_separate_maps_of_shear_and_variance(geometry):
    shear = survey(geometry)[1]
    for name, values in {
        "g1": shear.gamma.real,
        "g2": shear.gamma.imag,
        "v": np.where(shear.mask, shear.variance, 0),
    }.items():
        if values.ndim == 2:
            fits.writeto(f"{name}.fits", values)
        else:
            healpy.write_map(
                f"{name}.fits", healpy.reorder(values, r2n=True), nest=True, dtype="f4"
            )
    run("reconstruct", "g1.fits", "--gamma2", "g2.fits", "--variance", "v.fits", "-o", "map.fits")
    padded = massmap.ShearMap(shear.gamma, shear.variance).padded(0.1)
    assert distance(massmap.read_map("map.fits").e, massmap.fast_mcalens(padded).e) < 1e-4


def test_the_papers_binned_cosmos(files):
    given = files("cosmos")
    run(
        "reconstruct",
        given["gamma1"],
        "--gamma2",
        given["gamma2"],
        "--counts",
        given["counts"],
        "--pixel",
        90 / 256,
        "--centre",
        150.11,
        2.24,
        "--method",
        "kaiser_squires",
        "--smoothing",
        3,
        "-o",
        "map.fits",
    )
    run("peaks", "map.fits", "-o", "peaks.csv")
    assert arcmin_between(*pd.read_csv("peaks.csv").iloc[0, :2], 149.917, 2.515) < 1.5


def test_nothing_is_overwritten_unasked(catalogue, tmp_path):
    (tmp_path / "map.fits").write_text("mine")
    (tmp_path / "link.fits").symlink_to(catalogue)
    assert "give --overwrite" in run("reconstruct", catalogue, "-o", "map.fits", fails=True)
    assert "never overwritten" in run(
        "bin", catalogue, "-o", "link.fits", "--overwrite", fails=True
    )
    assert (tmp_path / "map.fits").read_text() == "mine"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--pixel", 0.0001], "Use --pixel"),
        (["--nside", 2**17], "Use nside"),
        (["--nside", 64, "--pixel", 1], "Give one"),
        (["--e1", "nope"], "no column 'nope'"),
        (["--method", "wiener", "--threshold", 3], "does not use --threshold"),
        (["--errors", 1], "at least 2"),
        (["--plot", "map.doc"], "not a picture's name"),
        (["--spectrum", "nope.txt"], "no file nope.txt"),
        (["--method", "learned"], "needs --model"),
    ],
)
def test_bad_flags_leave_no_file(catalogue, tmp_path, flags, message):
    assert message in run("reconstruct", catalogue, "-o", "map.fits", *flags, fails=True)
    assert [path.name for path in tmp_path.iterdir()] == [catalogue]


def test_help_loads_no_heavy_library_and_the_solvers_no_torch():
    code = (
        "import sys, massmap.cli; assert 'numpy' not in sys.modules;"
        "[getattr(massmap, name) for name in massmap.__all__];"
        "assert not {'torch', 'snakemake'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize(
    ("step", "unused"),
    [("parts", "pandas scipy.special"), ("map", "pandas"), ("tiles", "pandas matplotlib")],
)
def test_a_job_loads_no_library_that_it_does_not_use(step, unused):
    """Under a scheduler, every job pays for its imports."""
    code = f"import sys, massmap.survey.{step}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not set(unused.split()) & set(loaded)


def test_a_warning_is_printed_once(shared, tmp_path):
    printed = run("analyse", shared / "cases/wild_shapes.fits", "-o", tmp_path)
    assert printed.count("Dropped 136") == 1 and "dropped_rows" in printed


def test_an_interruption_of_compiled_code_leaves_no_traceback(catalogue, monkeypatch):
    def interrupted(*arguments, **options):
        inner = SystemError("a function returned a result with an exception set")
        inner.__cause__ = KeyboardInterrupt()
        raise SystemError("a kernel returned a result with an exception set") from inner

    monkeypatch.setattr("massmap.geometry.projection._project", interrupted)
    result = CliRunner().invoke(main, ["inspect", str(catalogue)])
    assert isinstance(result.exception, SystemExit) and "Aborted" in result.output

"""A map's statistics against a folder of simulations, and the forecast."""

import shutil
from dataclasses import replace

import browser
import healpy
import numpy as np
import pandas as pd
import pytest
import yaml
from astropy.io import fits
from helpers import map_statistics as trials
from matplotlib.figure import Figure
from runs import ROOT, cli, configure, snakemake
from skies import distance

import massmap
from massmap import MassmapError, MassmapWarning, Plane, Request, ShearMap, Sphere, simulate
from massmap.io.simulations import list_simulations, read_simulation
from massmap.measure.map_statistics import p_value
from massmap.measure.summary import Summariser
from massmap.report.statistics import draw_statistics
from massmap.simulate.observing import Observer
from massmap.survey import statistics as steps
from pipeline.config.settings import FORECAST_STEPS
from pipeline.experiments.forecast import fisher_matrix

pytestmark = [
    pytest.mark.xdist_group("statistics"),
    pytest.mark.filterwarnings("ignore:.* no wider than the survey"),
]
PLANE, COUNT = trials.SMALL, 120


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("statistics")
    (folder / "maps").mkdir()
    rows = []
    for number in range(COUNT):
        gain = 1 if number >= 10 else 1.2
        kappa, name = (
            gain * trials.sky(PLANE, number + 1),
            f"k{number}.{('npy', 'fits')[number % 2]}",
        )
        if number % 2:
            fits.writeto(folder / "maps" / name, kappa, PLANE.projection.wcs.to_header())
        else:
            np.save(folder / "maps" / name, kappa)
        rows.append({"file": name, "<b>Om": 0.3, "sigma8": 0.8 * gain, "seed": number})
    pd.DataFrame(rows[::-1]).to_csv(folder / "maps/parameters.csv", index=False)
    (folder / "maps/notes.txt").write_text("Ray-traced.")
    for name, gain in (("shear", 1), ("doubled", 2)):
        trials.observed(PLANE, 0, gain).write(folder / f"{name}.fits")
    return folder


@pytest.fixture(scope="module")
def request_(folder):
    return Request(input=folder / "shear.fits", simulations=folder / "maps", threads=1)


@pytest.fixture(scope="module")
def result(folder, request_):
    return massmap.map_statistics(request_, folder / "out")


def test_the_vector_is_the_starlet_statistics_of_the_map():
    shear = ShearMap(trials.observed(PLANE, 0).gamma + 1e-3, 1e-3, PLANE)
    summariser = Summariser([shear], "kaiser_squires", [None])
    vector = summariser.vector([shear], np.full((1, 3), 0.004))
    edges = 0.004 * np.clip(summariser.edges, -1e6, 1e6)
    table = massmap.starlet_statistics(massmap.kaiser_squires(shear), edges)
    assert vector == pytest.approx(np.r_[table.peaks, table.l1_norm / 0.004], rel=1e-4)
    # The second-generation starlet's finest scale keeps 0.942 of white noise.
    assert summariser.noise_levels(0)[0, 0] == pytest.approx(0.942 * 1e-3**0.5, rel=0.02)


def test_one_more_simulation_passes_and_a_doubled_sky_does_not(folder, request_, result):
    assert result.p_value > 0.01 and result.reference.tolist() == [False] * 10 + [True] * 110
    assert result.parameters[:, 2].tolist() == list(range(COUNT))
    doubled = massmap.map_statistics(request_.but(input=folder / "doubled.fits"), folder / "twice")
    assert doubled.p_value < 0.01 and len(result.plot(Figure().add_subplot()).lines) == 1


def test_the_p_value_is_uniform_for_counts_far_from_gaussian():
    """`make bench ARGS=p_values` goes through the maps."""
    rng = np.random.default_rng(0)
    counts = rng.poisson(np.geomspace(0.02, 50, 20) * rng.lognormal(0, 0.3, (2000, 61, 1)))
    values = np.array([p_value(each[0], each[1:]) for each in counts])
    for level in (0.02, 0.1, 0.5, 0.9):
        assert np.mean(values <= level) == pytest.approx(level, abs=3 * np.sqrt(level / 2000))


@pytest.mark.long
def test_the_command_and_the_workflow_give_the_same(folder, request_, result):
    cli(*request_.command("statistics", str(folder / "cli")).split()[1:], "--threads", 2)
    entry = {"input": "shear.fits", "simulations": "maps"}
    config = configure(folder, surveys={"mine": entry})
    assert "statistics_batch" in snakemake(folder, "results/mine/statistics.npz", *config)
    for name in ("cli", "results/mine"):
        stored = np.load(folder / name / "statistics.npz")
        assert np.array_equal(stored["simulated"], result.simulated)
        assert np.array_equal(stored["data"], result.data) and stored["p_value"] == result.p_value
        assert stored["simulated"].shape == (COUNT, stored["labels"].size)
        assert stored["parameter_names"].tolist() == ["<b>Om", "sigma8", "seed"]
    written = {path.name for path in (folder / "cli").iterdir()}
    assert written == {"statistics.npz", "statistics.html", ".massmap-statistics.json"}


def test_the_page_is_whole_and_names_stay_text(folder, result):
    views, console = browser.measured(folder / "out/statistics.html", [1300, 360])
    assert console == [] and len(views) == 2
    for view in views:
        assert view["overflow"] <= 0 and view["requests"] == 0 and min(view["pictures"]) > 0
    assert "&lt;b&gt;Om = 0.3" in (folder / "out/statistics.html").read_text()


def test_a_stopped_run_resumes(request_, result, tmp_path, monkeypatch):
    measure_batch, ran = steps.measure_batch, []

    def stopping_once(run, batch):
        ran.append(batch)
        if ran == [0, 1]:
            raise KeyboardInterrupt
        measure_batch(run, batch)

    monkeypatch.setattr(steps, "measure_batch", stopping_once)
    with pytest.raises(KeyboardInterrupt):
        massmap.map_statistics(request_, tmp_path)
    assert np.array_equal(massmap.map_statistics(request_, tmp_path).simulated, result.simulated)
    assert ran == [0, 1, 1]


def cut_short(path):
    fits.writeto(path, np.zeros((64, 64)))
    path.write_bytes(path.read_bytes()[:5000])


COARSE = Plane((64, 64), 3, (0, 0)).projection.wcs.to_header()
FAULTS = {
    "small.npy": (lambda path: np.save(path, np.zeros((30, 64))), "too small"),
    "coarse.fits": (lambda path: fits.writeto(path, np.zeros((64, 64)), COARSE), "too coarse"),
    "short.fits": (cut_short, "cannot be read"),
    "junk.npy": (lambda path: path.write_text("no array"), "holds no map"),
    "blank.npy": (lambda path: np.save(path, np.full((64, 64), np.nan)), "blank"),
    "stack.npy": (lambda path: np.save(path, np.zeros((2, 2, 64, 64))), "Give 2-D maps"),
    "line.npy": (lambda path: np.save(path, np.zeros(100)), "HEALPix"),
    "counts.npy": (lambda path: np.save(path, 100 * np.eye(64)), "particle counts"),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_bad_map_is_named_before_any_work(folder, tmp_path, name):
    maps, (write, words) = tmp_path / "maps", FAULTS[name]
    shutil.copytree(folder / "maps", maps, ignore=shutil.ignore_patterns("*.csv"))
    write(maps / name)
    flags = "--simulations", maps, "-o", tmp_path / "out"
    printed = cli("statistics", folder / "shear.fits", *flags, fails=True)
    assert name in printed and words in printed and not (tmp_path / "out").exists()


def test_too_few_simulations(folder, request_, tmp_path):
    (maps := tmp_path / "maps").mkdir()
    for number in range(0, 10, 2):
        shutil.copy(folder / f"maps/k{number}.npy", maps)
    with pytest.raises(MassmapError, match=r"30 entries needs 33 simulations .* has 5"):
        massmap.map_statistics(request_.but(simulations=maps), tmp_path / "out")
    (maps / "parameters.csv").write_text("Om\n0.1\n0.2\n0.3\n0.4\n0.5\n")
    scattered = massmap.map_statistics(request_.but(simulations=maps), tmp_path / "scattered")
    assert np.isnan(scattered.p_value) and scattered.parameters.shape == (5, 1)
    (maps / "parameters.csv").write_text("Om\n0.1\n0.3\n0.3\n0.3\n0.5\n")
    with pytest.warns(MassmapWarning, match="no p-value"):
        grid = massmap.map_statistics(request_.but(simulations=maps), tmp_path / "out")
    assert np.isnan(grid.p_value) and grid.parameters.shape == (5, 1)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("My runs\n\nFile;Om\nmaps\\k10;0,3\nk2.npy;0,2\n", None),
        ("\ufeffOm,kappa map\r\n0.3,k10.npy\r\n0.2,k2.npy\r\n", None),
        ("Om\n0.2\n0.3\n", None),
        ("# file,Om\nk10.npy,0.3\n,\nk2.npy,0.2\n", None),
        ("file,Om\nk2.npy,0.2\n", "0 rows for k10.npy"),
        ("file,Om\nk2.npy,0.2\nk10.npy,0.3\nk3.npy,0.3\n", "'k3.npy', which is not"),
        ("file,Om\nk2.npy,0.2\nk10.npy,\n", "row 2 .* for Om"),
        ("file,Om,M_nu\nk2.npy,0.2,0 eV\nk10.npy,0.3,0.1 eV\n", "'0 eV' for M_nu"),
        ("Om\n0.2\n", "1 rows for 2 maps"),
    ],
)
def test_a_table_of_parameters_as_people_save_it(tmp_path, text, words):
    for name in ("k10.npy", "k2.npy"):
        np.save(tmp_path / name, np.zeros((8, 8)))
    (tmp_path / "parameters.csv").write_text(text, newline="")
    if words:
        with pytest.raises(MassmapError, match=words):
            list_simulations(str(tmp_path))
    else:
        assert list_simulations(str(tmp_path)).parameters.tolist() == [[0.2], [0.3]]


@pytest.mark.parametrize("units", [",-,eV", "[name],[1],[eV]", "---,---,---"])
def test_a_row_of_units_does_not_name_the_parameters(tmp_path, units):
    np.save(tmp_path / "k.npy", np.zeros((8, 8)))
    (tmp_path / "parameters.csv").write_text(f"file,w0,M_nu\n{units}\nk.npy,-1,0.1\n")
    suite = list_simulations(str(tmp_path))
    assert (suite.names, suite.parameters.tolist()) == (["w0", "M_nu"], [[-1, 0.1]])


@pytest.mark.parametrize("pixel", [1.5, 0.5, 0.6])
def test_a_finer_and_wider_map_gives_the_analytic_shear_of_its_lens(pixel):
    def lens(side, pixel):
        y, x = (np.indices((side, side)) - (side - 1) / 2) * pixel
        u = (x**2 + y**2) / (2 * 8**2)
        kappa = 0.1 * np.exp(-u)
        return kappa, (kappa + 0.1 * np.expm1(-u) / u) * np.exp(2j * np.angle(x + 1j * y))

    survey, side = ShearMap(np.zeros((64, 64), complex), 1e-20, PLANE), round(600 / pixel)
    seen = Observer(survey, pixel, False).shear(lens(side, pixel)[0], Plane((side, side)))
    assert np.abs(seen - lens(64, 1.5)[1]).max() < 4e-4


def test_healpix_maps_serve_a_sphere_and_a_plane(tmp_path):
    fine, sphere = Sphere(64), Sphere(32)
    kappa = fine.smooth(simulate.convergence(fine, 2).kappa, 3)
    healpy.write_map(tmp_path / "nested.fits", healpy.reorder(kappa, r2n=True), nest=True)
    stored, plane = read_simulation(tmp_path / "nested.fits"), Plane((16, 16), 60, (40, 10))
    for geometry in (sphere, plane):
        observer = Observer(
            ShearMap(np.zeros(geometry.map_shape, complex), 1e-20, geometry), None, False
        )
        observer.check("it", stored[1])
        seen, places = (
            observer.shear(*stored).ravel(),
            geometry.sky(np.arange(np.prod(geometry.map_shape))),
        )
        gamma = fine.shear_of(kappa)
        east = -(
            fine.interpolator(gamma.real)(*places) + 1j * fine.interpolator(gamma.imag)(*places)
        )
        expected = east * geometry.locate(*places)[1]
        assert distance(seen - seen.mean(), expected - expected.mean()) < 0.25
    with pytest.raises(MassmapError, match="too coarse"):
        observer.check("it", Sphere(16))


def test_the_fisher_matrix_is_free_of_the_chance_in_its_simulations():
    rng, slopes = np.random.default_rng(0), np.random.default_rng(1).normal(0, 3, (2, 30))
    matrices = []
    for _ in range(1000):
        vectors = {"fiducial": rng.normal(size=(100, 30))}
        for slope, (name, step) in zip(slopes, FORECAST_STEPS.items(), strict=True):
            for way, sign in (("up", 1), ("down", -1)):
                vectors[f"{name}_{way}"] = sign * step * slope + rng.normal(size=(50, 30))
        matrices.append(fisher_matrix(vectors))
    assert np.allclose(
        np.mean(matrices, axis=0), slopes @ slopes.T, atol=0.04 * np.sum(slopes[0] ** 2)
    )


@pytest.mark.long
def test_the_forecast_is_labelled_and_has_each_summary(tmp_path):
    quick = yaml.safe_load((ROOT / "config/quick.yaml").read_text())
    forecast = quick["forecast"] | {"methods": ["wiener"]}
    snakemake(tmp_path, "forecast", *configure(tmp_path, forecast=forecast, data="simulated"))
    table = pd.read_csv(tmp_path / "results/forecast/forecast.csv")
    assert table.summary.tolist() == ["band_powers", "wiener"] and set(table.data) == {"simulated"}
    assert np.all(table.S8_error < table.sigma8_error) and np.all(table.correlation < -0.5)
    assert (tmp_path / "results/forecast/forecast.png").exists()


def test_the_plot_by_entry_names_each_bin_scale_and_range(result):
    groups = [" bin 1 scale 0", " bin 1 scale 1", " bin 1x2 scale 0"]
    labels = [f"pdf{group} snr {ends}" for group in groups for ends in ("-inf to 1", "1 to inf")]
    kept = {"data": result.data[: len(labels)], "simulated": result.simulated[:, : len(labels)]}
    known = {"pixel": 3, "redshifts": np.array([0.4, 0.9])}
    axes = draw_statistics(Figure(), replace(result, labels=labels, **kept, **known))
    assert axes.get_xlabel() == "Scale. In each column, S/N: < 1, > 1"
    assert [label.get_text() for label in axes.get_xticklabels()] == ["6′", "12′", "6′"]
    above = axes.child_axes[0].get_xticklabels()
    assert [label.get_text() for label in above] == ["1 (z = 0.40)", "1×2"]
    assert axes.get_xticks()[-1] == len(labels) - 1.5

"""A user's method, wherever ours work; their maps; and the scores that need no truth."""

import shlex
import sys

import numpy as np
import pandas as pd
import pytest
from helpers.clean_skies import Sky
from runs import cli, configure, planned, snakemake
from skies import survey

import massmap
from massmap import MassmapError, Plane, Request, simulate
from pipeline.config.settings import Settings

pytestmark = pytest.mark.filterwarnings("ignore::massmap.MassmapWarning")
SHEAR = survey(Plane((32, 32), 1.0))[1]
SOURCE = """
import massmap

def same(shear, spectrum, size=1):
    return size * massmap.wiener(shear, spectrum, pad=shear.geometry.pad).e

def broken(shear):
    return 1 / 0
"""
MASSMAP = f"{shlex.quote(sys.executable)} -m massmap"
WIENER = "--method wiener --spectrum {spectrum} --no-null-test --pad 0"
COMMAND = f"{MASSMAP} reconstruct {{shear}} -o {{map}} {WIENER}"


@pytest.fixture
def here(tmp_path, monkeypatch):
    (tmp_path / "my file.py").write_text(SOURCE)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_a_function_is_given_what_it_names_and_cannot_spoil_the_data():
    def mine(shear, seed, *, cut):
        shear.gamma[:] = 0
        return np.full(shear.mask.shape, seed + cut)

    mass = massmap.reconstruct(SHEAR, mine, seed=3, cut=0.5, reduced_shear=False)
    assert np.all(mass.e == 3.5) and SHEAR.gamma.any() and mass.parameters["cut"] == 0.5
    with pytest.raises(MassmapError, match="Did you mean 'cut'"):
        massmap.reconstruct(SHEAR, mine, cutt=1)
    with pytest.raises(MassmapError, match="needs a value for its option cut"):
        massmap.reconstruct(SHEAR, mine)


@pytest.mark.parametrize(
    ("method", "words"),
    [
        ("my file.py:broken", "raised ZeroDivisionError"),
        (lambda shear: np.zeros(5), r"shape \(5,\)"),
        (lambda shear: np.full((32, 32), np.nan), "NaN"),
        (lambda shear: None, "not a real map"),
        ("sh -c 'echo spent; exit 3' {shear} {map}", r"status 3 \(spent\)"),
        ("true {shear} {map}", "wrote no file"),
    ],
)
def test_a_method_that_fails_is_named_with_its_log(here, monkeypatch, method, words):
    monkeypatch.setattr("tempfile.tempdir", str(here))
    with pytest.raises(MassmapError, match=f"The method .*{words}.*Its log is"):
        massmap.reconstruct(SHEAR, method)
    assert "The method" in next(here.glob("massmap-method-*.log")).read_text()


def test_the_command_line_runs_it_and_a_header_that_names_it_does_not(here):
    SHEAR.write("shear.fits")
    cli(
        "reconstruct",
        "shear.fits",
        "-o",
        "map.fits",
        "--method",
        "my file.py:same",
        "--option",
        "size=2",
    )
    assert np.allclose(
        massmap.read_map("map.fits").e, 2 * massmap.wiener(SHEAR, pad=0).e, atol=1e-6
    )
    assert "no function sane" in cli(
        "reconstruct", "shear.fits", "-o", "b.fits", "--method", "my file.py:sane", fails=True
    )
    (here / "my file.py").write_text("open('ran', 'w')")
    cli("starlet", "map.fits", "-o", "starlet.csv")
    assert not (here / "ran").exists()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"methods": {"m": {"function": "my file.py:same", "sise": 1}}}, "Did you mean 'size'"),
        ({"methods": {"m": {"function": "my file.py:none"}}}, "no function none"),
        ({"methods": {"m": {"command": "true {shear}"}}}, "has no {map}"),
        ({"methods": {"wiener": {"function": "my file.py:same"}}}, "Rename yours"),
        ({"experiments": {"ramses": {"density": 30}}}, "both noise and density"),
    ],
)
def test_a_bad_entry_stops_the_run_before_any_work(here, changes, words):
    with pytest.raises(MassmapError, match=words):
        Settings.of(changes)


@pytest.mark.long
def test_a_function_and_a_command_score_as_wiener_does_on_a_folder_of_maps(here):
    (here / "maps").mkdir()
    for number in range(2):
        kappa = simulate.convergence(Plane((32, 32), 1.0), number).kappa
        np.save(here / f"maps/{number}.npy", (1 + 9 * number) * kappa / 3)
    np.save("mask.npy", np.tri(8, k=3))
    Sky(32, 1, 10, 0).catalogue().write("cat.fits", simulated=True)
    methods = {
        "mine": {"function": "my file.py:same", "size": 1, "label": "<b>$5"},
        "theirs": {"command": COMMAND},
    }
    entry = {"truth": "maps", "pixel": 1, "density": 30, "mask": "mask.npy", "realisations": 2}
    config = configure(
        here,
        methods=methods,
        experiments={"own": entry | {"methods": ["wiener", "mine"]}},
        surveys={"real": {"input": "cat.fits", "convention": "east"}},
        compare={
            "experiments": ["own"],
            "surveys": ["real"],
            "methods": ["mine"],
            "guided": False,
            "realisations": 2,
        },
    )
    scores = "results/own/scores/theirs/0-1.npz"
    snakemake(here, "own", "compare", scores, *config)
    board = (
        pd.read_csv("results/compare/scoreboard.csv")
        .set_index(["experiment", "method"])
        .sort_index()
    )
    assert (board.loc["own", "mine"].difference == 0).all() and board.loc[
        "real", "mine"
    ].lead.item() == 0
    assert board.loc["own", "blank"].error_percent.max() == pytest.approx(100, abs=3)
    errors = np.load("results/own/scores/wiener/0-1.npz")["error"]
    assert errors[0, 0] > errors[1, 0] + 10  # the second sky is ten times as strong
    assert np.allclose(np.load(scores)["error"], errors, rtol=1e-3)
    assert 0.7 < massmap.read_map("results/own/maps/mine.fits").mask.mean() < 0.9
    assert "&lt;b&gt;$5" in (here / "results/compare/scoreboard.html").read_text()
    assert (here / "results/own/maps.png").exists()

    (here / "my file.py").write_text(SOURCE + "edited = True")
    again = planned(here, "own", *config)
    assert "own/scores/mine/0-1.npz" in again and not any("wiener" in path for path in again)


def test_cross_validation_favours_the_better_map_and_no_map_of_noise(here):
    def halved(shear, spectrum):
        return massmap.wiener(shear, spectrum).e / 4

    galaxies = Sky(64, 3, 30, 1).catalogue()
    methods = {
        "wiener": "wiener",
        "faint": halved,
        "noisy": "kaiser_squires",
        "blank": lambda s: 0.0 * s.mask,
    }
    scores = massmap.cross_validate(galaxies, methods, pixel=3).set_index("method")
    assert list(scores.gain.sort_values().index) == ["noisy", "blank", "faint", "wiener"]
    assert scores.gain["blank"] == scores.lead["wiener"] == 0
    assert scores.lead["faint"] < -3 * scores.lead_error["faint"]
    (turned,) = massmap.cross_validate(galaxies.rotated(0), ["wiener"], pixel=3).itertuples()
    assert turned.gain < 2 * turned.gain_error

    galaxies.write("cat.fits")
    cli(
        "cross-validate",
        "cat.fits",
        "--pixel",
        3,
        "--methods",
        "wiener",
        "my file.py:same",
        "--option",
        "size=0.25",
        "-o",
        "s.csv",
    )
    assert list(pd.read_csv("s.csv").gain) == pytest.approx(list(scores.gain[:2]), rel=1e-4)
    with pytest.raises(MassmapError, match="None of the methods has the option threshold"):
        massmap.cross_validate(Request(input="cat.fits"), ["wiener"], threshold=3)


@pytest.mark.filterwarnings("ignore::massmap.MassmapWarning")
def test_a_method_that_remembers_the_other_folds_gains_nothing_by_it():
    seen = []

    def remembering(shear):
        seen.append(massmap.kaiser_squires(shear, smoothing=1).e)
        return np.mean(seen, axis=0)

    methods = {
        "remembers": remembering,
        "forgets": lambda s: massmap.kaiser_squires(s, smoothing=1).e,
    }
    gains = massmap.cross_validate(Sky(32, 1, 20, 0).catalogue(), methods, pixel=1).gain
    assert gains[0] == gains[1] and not seen


@pytest.mark.filterwarnings("ignore::massmap.MassmapWarning")
def test_galaxies_that_are_measured_twice_stay_in_one_fold():
    once, rng = Sky(48, 1, 10, 0).catalogue(), np.random.default_rng(0)
    noise = rng.normal(0, 0.26, (2, len(once)))
    ra, dec = (np.r_[v, v + rng.normal(0, 0.1 / 3600, v.size)] for v in (once.ra, once.dec))
    twice = massmap.Catalogue(ra, dec, *np.tile(noise, 2), convention="east")
    assert massmap.cross_validate(twice, ["wiener"], pixel=1).gain[0] < 0  # there is no signal

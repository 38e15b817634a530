"""Every command that writes a folder spares the user's files, and replaces its results whole."""

import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from helpers import lenses
from runs import cli

import massmap
from massmap.io import output_folder
from massmap.io.output_folder import Results, guarded
from massmap.support.workers import run_in_processes

pytestmark = [
    pytest.mark.filterwarnings("ignore::massmap.MassmapWarning"),
    pytest.mark.xdist_group("output folders"),
]
SURVEY = "--convention", "west", "--pixel", 1, "--source-redshift", 1, "--threads", 1
PLANTED = (
    *("notes.txt", ".hidden", "cluster_2024.fits", "map_z7.fits", "tiles/tile_mosaic_r.fits"),
    *("skies_0/mine.npz", "hips/.htaccess", "report_files/mine.js"),
)
# Kills the process at the nth file that it moves, as a power cut would.
DYING = """
import os, shutil, sys
from massmap.cli import main
moves, move = iter(range(int(sys.argv.pop(1)), -1, -1)), shutil.move
shutil.move = lambda *paths: move(*paths) if next(moves) else os._exit(9)
main()
"""


@pytest.fixture(scope="module")
def commands(tmp_path_factory):
    """Each command's words, and a folder that it has written."""
    folder, rng = tmp_path_factory.mktemp("folders"), np.random.default_rng(0)
    offset = lenses.scattered(rng, 24, 8)
    catalogue = lenses.write(folder / "cat.fits", rng, offset, 0, noise=0.05)
    suite = "--count", 64, "--vary", "sigma8=0.5:1.1", "--gaussian"
    mocks = "--simulations", folder / "simulate", "--method", "kaiser_squires", "--scales", 1
    words = {
        "analyse": ("analyse", catalogue, *SURVEY, "--no-structure", "--no-null-test"),
        "simulate": ("simulate", catalogue, *SURVEY, "--count", 2),
        "statistics": ("statistics", catalogue, *SURVEY, *mocks, "--statistics", "moments"),
        "infer": ("infer", folder / "statistics"),
        "export": ("export", folder / "analyse"),
        "demo": ("demo",),
    }
    for name, own in words.items():
        cli(*own, *suite * (name == "simulate"), "-o", folder / name)
    return words, folder


def contents(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    visible = (path for path in files if ".massmap-" not in str(path.relative_to(folder)))
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in visible}


def plant(folder):
    for name in PLANTED:
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(f"my {name}")
    return {name: f"my {name}".encode() for name in PLANTED}


@pytest.mark.parametrize(
    ("name", "edited"),
    [
        ("analyse", "clusters.csv"),
        ("simulate", "parameters.csv"),
        ("statistics", "statistics.html"),
        ("infer", "summary.csv"),
        ("export", "hips/kappa_e/properties"),
        ("demo", "map.png"),
    ],
)
def test_the_users_files_and_edits_stay_whole(commands, tmp_path, name, edited):
    words, out = (*commands[0][name], "-o", tmp_path / "out"), tmp_path / "out"
    shutil.copytree(commands[1] / name, out)
    own, original = plant(out), (out / edited).read_bytes()
    (out / edited).write_bytes(original + b"# mine\n")
    before = contents(out)
    assert "--overwrite" in cli(*words, fails=True)
    assert f"{edited} was changed" in cli(*words, "--overwrite", fails=True)
    assert contents(out) == before

    (out / edited).write_bytes(original)
    cli(*words, "--overwrite")
    assert own.items() <= contents(out).items()
    if name == "simulate":  # the new suite is the smaller
        assert len(list(out.glob("skies_*/sky_*"))) == 2


@pytest.mark.parametrize("name", ["analyse", "simulate", "statistics", "infer", "export", "demo"])
def test_a_file_of_the_same_name_is_not_taken_for_a_result(commands, tmp_path, name):
    taken = {"analyse": "clusters.csv", "simulate": "suite.json", "export": "SHA256SUMS"}
    taken |= {"statistics": "statistics.html", "infer": "checks.json", "demo": "map.png"}
    (tmp_path / taken[name]).write_text(f"{'0' * 64}  thesis.tex\n")
    (tmp_path / "thesis.tex").write_text("mine")
    before = contents(tmp_path)
    assert " not " in cli(*commands[0][name], "-o", tmp_path, "--overwrite", fails=True)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("name", ["analyse", "simulate", "statistics", "infer", "export"])
def test_a_folder_with_no_manifest_is_replaced_too(commands, tmp_path, name):
    """As release 0.5 and the workflow leave it."""
    out = tmp_path / "out"
    shutil.copytree(commands[1] / name, out, ignore=shutil.ignore_patterns(".massmap-*"))
    own = plant(out)
    cli(*commands[0][name], "-o", out, "--overwrite")
    assert own.items() <= contents(out).items()


@pytest.mark.parametrize("moves", [0, 3, 6, 9, 11])
def test_a_killed_run_never_leaves_old_results_among_new_ones(commands, tmp_path, moves):
    out = tmp_path / "out"
    shutil.copytree(commands[1] / "infer", out)
    old = contents(out)
    words = [*map(str, commands[0]["infer"]), "-o", str(out), "--blind", "owl", "--overwrite"]
    killed = subprocess.run([sys.executable, "-c", DYING, str(moves), *words], capture_output=True)
    assert killed.returncode == 9, killed.stderr
    left = contents(out)
    is_old = [left[name] == old[name] for name in left.keys() & {"chain.txt", "summary.csv"}]
    assert len(set(is_old)) <= 1 and ("inference.html" not in left or left == old)
    cli(*words)
    assert contents(out).keys() == old.keys() and b"linded" in contents(out)["inference.html"]


@pytest.mark.parametrize("moves", range(6))
def test_ctrl_c_leaves_the_old_results_or_the_new(tmp_path, monkeypatch, moves):
    results = Results("test", ("a", "b", "c"))

    def write(text):
        with guarded(tmp_path, results, overwrite=True) as work:
            for name in results.always:
                (work.results / name).write_text(text)

    def interrupted(*paths):
        if next(countdown) == 0:
            raise KeyboardInterrupt
        return move(*paths)

    write("old")
    countdown, move = iter(range(moves, -9, -1)), shutil.move
    monkeypatch.setattr(output_folder.shutil, "move", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write("new")
    assert contents(tmp_path) == dict.fromkeys("abc", b"new")


def test_a_second_export_is_kept_out(commands, tmp_path):
    from massmap.release.folder import RELEASE

    with pytest.raises(massmap.MassmapError, match="Another run"), guarded(tmp_path, RELEASE, True):
        massmap.export(commands[1] / "analyse", tmp_path, overwrite=True)


def test_the_credits_and_the_identifier_are_options_and_a_link_is_followed(commands, tmp_path):
    (tmp_path / "real").mkdir()
    (tmp_path / "link").symlink_to("real")
    own = "--credits", "Shapes by the X survey.", "--creator-did", "ivo://x.org/P/dr1"
    cli(*commands[0]["export"], "-o", tmp_path / "link", *own)
    files = contents(tmp_path / "real")
    assert b"## Credits\n\nShapes by the X survey." in files["README.md"]
    assert b"creator_did = ivo://x.org/P/dr1/kappa_e\n" in files["hips/kappa_e/properties"]


def test_an_interruption_ends_the_jobs_that_are_running(tmp_path):
    def job():
        time.sleep(3)
        (tmp_path / "ran on").touch()

    before = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        signal.setitimer(signal.ITIMER_REAL, 0.5)
        with pytest.raises(KeyboardInterrupt):
            run_in_processes([job] * 6, 2, "jobs")
    finally:
        signal.signal(signal.SIGALRM, before)
    assert not any(tmp_path.iterdir())

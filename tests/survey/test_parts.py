"""A catalogue read in parts, and a folder that one run owns."""

import errno
import shutil
import signal
import subprocess
import sys
import time
import warnings
from types import SimpleNamespace

import h5py
import numpy as np
import pandas as pd
import pytest
from astropy.table import Table
from helpers.clean_skies import Sky
from hypothesis import given
from hypothesis import strategies as st
from runs import cli, configure, planned, snakemake

import massmap
from massmap import MassmapError, Request
from massmap.reading.parts import parts_of
from massmap.survey import jobs
from massmap.survey.jobs import PLAN
from massmap.survey.running import build, result_of
from massmap.survey.runs import Run

pytestmark = pytest.mark.filterwarnings("ignore::massmap.MassmapWarning")
RNG = np.random.default_rng(29)
CLEAN = pd.DataFrame(Sky(48, 2, 2.5, 3, uneven=False).catalogue().columns)
CLEAN = CLEAN.assign(z=RNG.uniform(0.4, 1.4, len(CLEAN)), seeing=RNG.normal(1, 0.1, len(CLEAN)))
FLAGS = "--convention", "east", "--close-ups", 0, "--no-structure"


@given(st.lists(st.integers(0, 3000), min_size=1, max_size=6), st.floats(1e-5, 1e-2))
def test_the_parts_hold_each_row_once(tmp_path_factory, sizes, megabytes):
    folder = tmp_path_factory.mktemp("sizes")
    for number, size in enumerate(sizes):
        (folder / str(number)).write_bytes(bytes(size))
    parts = parts_of([folder / str(number) for number in range(len(sizes))], megabytes)
    for file in range(len(sizes)):
        starts, ends = zip(
            *(p.share for part in parts for p in part if p.file == file), strict=True
        )
        assert (*starts, 1) == (0, *ends)


def saved(table, path):
    if path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            file.create_group("shapes").update({name: table[name].to_numpy() for name in table})
    elif path.suffix == ".parquet":
        table.to_parquet(path, row_group_size=7001)
    else:
        Table.from_pandas(table).write(path)
    return path


@pytest.mark.parametrize("name", ["cat.fits", "cat.fits.gz", "cat.parquet", "cat.h5", "cat.csv"])
@pytest.mark.long
def test_parts_give_what_one_pass_gives_with_copies_failures_and_radians(tmp_path, name):
    spoilt = pd.concat(
        [CLEAN[-400:], CLEAN[:300].assign(e1=0, e2=0, ra=CLEAN.ra[:300] + 1e-3), CLEAN]
    )
    path = saved(
        spoilt.assign(ra=np.radians(spoilt.ra), dec=np.radians(spoilt.dec)), tmp_path / name
    )
    request = Request(input=path, convention="east", z_bins=[0.4, 0.9, 1.4], properties=["seeing"])
    whole = massmap.read_survey(request)
    parted = result_of(
        Run(request.but(part_size=0.2, threads=1), tmp_path, tmp_path), PLAN()
    ).survey
    assert len(list(tmp_path.glob("reading/scan_2_*.npz"))) > 3
    assert parted.record.settled.dropped == whole.record.settled.dropped
    assert parted.shear.counts.sum() == len(CLEAN)
    for ours, theirs in zip([parted.shear, *parted.bins], [whole.shear, *whole.bins], strict=True):
        assert np.allclose(ours.gamma, theirs.gamma, atol=1e-6)
    assert np.allclose(parted.nz, whole.nz)
    levels = ([(f.name, f.level) for f in each.record.settled.findings] for each in (parted, whole))
    assert next(levels) == next(levels)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("parts")
    saved(pd.concat([CLEAN, CLEAN[:9]]), folder / "cat.fits")
    (folder / "known.csv").write_text("name,ra,dec,z\na,40,-30,0.3\n")
    return folder


@pytest.mark.long
def test_the_bits_are_the_same_on_any_cores_and_as_jobs(folder, monkeypatch):
    monkeypatch.chdir(folder)
    entry = {"input": "cat.fits", "convention": "east", "tile": 2, "pixel": 2, "part_size": 0.6}
    entry |= {"z_bins": [0.4, 0.9, 1.4], "known": "known.csv", "stack": True, "close_ups": 0}
    entry |= {"errors": 8, "tracers": "tracers.csv"}
    sources = massmap.read_catalogue("cat.fits", "east")
    redshifts = np.random.default_rng(0).uniform(0.1, 0.6, len(sources))
    tracers = pd.DataFrame({"ra": sources.ra, "dec": sources.dec, "z": redshifts})
    tracers.sample(20_000, random_state=0).to_csv("tracers.csv", index=False)
    for threads in (1, 2):
        with warnings.catch_warnings(action="ignore"):  # the tracers are unrelated to the lenses
            massmap.analyse(Request(**entry, threads=threads), f"on{threads}")
    config = configure(folder, surveys={"mine": entry})
    snakemake(folder, "mine", *config)
    files = [
        path.relative_to("on1")
        for path in folder.joinpath("on1").relative_to(folder).rglob("[!.]*.*")
    ]
    assert {"stack.csv", "map_z2.fits", "guided.fits", "guided_z2.fits"} <= set(
        map(str, files)
    ) and len(files) >= 12
    for file in (file for file in files if file.suffix in (".fits", ".csv", ".json")):
        first = (folder / "on1" / file).read_bytes()
        assert first == (folder / "on2" / file).read_bytes(), file
        assert first == (folder / "results/mine" / file).read_bytes(), file
    # The rules declare them, so each can be asked for again.
    shutil.rmtree("results/mine/tiles")
    for name in ("map_z2.fits", "stack.csv"):
        (folder / "results/mine" / name).unlink()
    wanted = [f"results/mine/{name}" for name in ("tiles", "map_z2.fits", "stack.csv")]
    assert {"mine/tiles", "mine/map_z2.fits", "mine/stack.csv"} <= planned(folder, *wanted, *config)


def test_a_second_run_is_refused_and_a_killed_one_leaves_no_lock(folder, tmp_path):
    words = ["analyse", folder / "cat.fits", "-o", tmp_path, *map(str, FLAGS), "--overwrite"]
    with subprocess.Popen(
        [sys.executable, "-m", "massmap", *words], stdout=subprocess.DEVNULL
    ) as run:
        while not (tmp_path / ".massmap-work/request.json").exists() and run.poll() is None:
            time.sleep(0.01)
        run.send_signal(signal.SIGSTOP)
        refused = cli(*words, "--pixel", 3, fails=True)
        run.kill()
    assert "Another run is writing" in refused
    assert "resuming" in cli(*words)


def test_overwrite_removes_what_it_does_not_replace(folder, tmp_path):
    words = "analyse", folder / "cat.fits", "-o", tmp_path, *FLAGS
    cli(*words, "--known", folder / "known.csv", "--stack")
    assert (tmp_path / "stack.csv").exists()
    (tmp_path / "notes.txt").write_text("mine")
    assert "--overwrite" in cli(*words, fails=True)
    cli(*words, "--overwrite")
    left = {"shear.fits", "map.fits", "clusters.csv", "checks.json", "report.html", "notes.txt"}
    left |= {".massmap-work.json", "band_powers.fits"}
    assert {path.name for path in tmp_path.iterdir()} == left | {"null_tests.csv"}


@pytest.mark.parametrize("options", [{}, {"where": "z > 0"}])
def test_a_disk_that_is_too_small_is_refused_with_both_figures(
    folder, tmp_path, monkeypatch, options
):
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=500_000))
    with pytest.raises(MassmapError, match=r"about 0\.00\d+ GB of disk, and 0\.0005 GB are free"):
        massmap.analyse(Request(input=folder / "cat.fits", **options), tmp_path / "out")
    if not options:  # with a cut the need is known only after the scan, whose jobs are kept
        assert not (tmp_path / "out").exists()


@pytest.mark.long
def test_a_tiled_run_frees_what_it_has_used_and_stays_within_its_estimate(tmp_path):
    pd.DataFrame(Sky(120, 2, 2.5, 3, uneven=False).catalogue().columns).to_parquet(
        tmp_path / "a.pq"
    )
    request = Request(input=tmp_path / "a.pq", convention="east", tile=3, pixel=3, threads=1)
    run = Run(request.for_analysis(), tmp_path, tmp_path / "work")
    build(run, jobs.mapping)
    assert len(list(run.work.glob("maps/*"))) == len(run.plan.tiles) > 1
    build(run, jobs.products)
    for pattern in ("maps/*", "reading/*.hashes", "placed/*/map.npz"):
        assert not list(run.work.glob(pattern))
    used = sum(path.stat().st_size for path in run.work.rglob("*") if path.is_file())
    assert used < run.scanned.disk_needed() < 4 * used


def test_an_analysis_that_stops_at_its_report_goes_on_without_its_galaxies(
    folder, tmp_path, monkeypatch
):
    def out_of_memory(*arguments):
        raise MemoryError

    words = "analyse", folder / "cat.fits", "-o", tmp_path, *FLAGS, "--threads", 1
    words += "--part-size", (folder / "cat.fits").stat().st_size / 2e6
    with monkeypatch.context() as patched:
        patched.setattr("massmap.survey.finish.write_report", out_of_memory)
        assert "Out of memory" in cli(*words, fails=True)
    assert list(tmp_path.rglob("*.runs.npy")) and not list(tmp_path.rglob("*.galaxies"))
    assert "jobs are done" in cli(*words) and (tmp_path / "report.html").exists()


def test_a_full_disk_while_reading_keeps_the_jobs_that_are_done(folder, tmp_path, monkeypatch):
    def full(*arguments, **keywords):
        raise OSError(errno.ENOSPC, "No space left on device")

    words = "analyse", folder / "cat.fits", "-o", tmp_path, *FLAGS, "--threads", 1
    words += "--part-size", (folder / "cat.fits").stat().st_size / 2e6
    with monkeypatch.context() as patched:
        patched.setattr(np, "save", full)  # which the second pass calls
        assert "No space left" in cli(*words, fails=True)
    assert "6 jobs are done" in cli(*words)  # two scans of two parts, and their tallies

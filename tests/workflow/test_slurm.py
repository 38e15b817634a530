"""The workflow on a private SLURM, against the same work on this machine."""

import re
import sys

import pandas as pd
import pytest
from astropy.io import fits
from browser import needs
from helpers import wide
from runs import ROOT, cli, configure, run, slurm_command, snakemake

from massmap.support.options import flag

pytestmark = pytest.mark.slurm
WITH_SLURM = ROOT / "tests/workflow/with_slurm.sh"

# Runs Snakemake until two parts are binned, kills it and its jobs, and runs it again.
INTERRUPTED = """
import subprocess, sys, time
from pathlib import Path

def done():
    return {str(p): p.stat().st_mtime_ns for p in Path("results/far/work").rglob("[!.]*.npz")}

with subprocess.Popen(sys.argv[1:], stderr=open("first.log", "w")) as first:
    while Path("first.log").read_text().count("(Rule: bin_part)") < 2:
        assert first.poll() is None, Path("first.log").read_text()
        time.sleep(0.05)
    first.kill()
subprocess.run(["scancel", "--me", "--full", "--signal", "KILL"])
subprocess.run(["scancel", "--me"])
while subprocess.check_output(["squeue", "--noheader"]):
    time.sleep(0.2)
before = done()
for flag in ("--unlock", "--rerun-incomplete"):
    subprocess.run([*sys.argv[1:], flag], check=True)
after = done()
print("kept", sum(after[path] == time for path, time in before.items()), "of", len(after))
"""


def test_a_killed_run_keeps_its_parts_and_gives_the_local_bits(tmp_path):
    needs("sbatch")
    wide.write_fields(tmp_path / "survey", [(10, 5), (250, -50)], 66, 1, noise=0.15)
    options = {"tile": 3, "pixel": 2, "convention": "west", "close_ups": 0, "part_size": 0.3}
    options |= {"errors": 8}
    config = configure(tmp_path, surveys={"far": {"input": "./survey", "analyse": True} | options})
    job = slurm_command("far", *config)
    said = run([WITH_SLURM, sys.executable, "-c", INTERRUPTED, *job], tmp_path)
    assert "Relative file path" not in said
    kept, jobs = map(int, re.search(r"kept (\d+) of (\d+)", said).groups())
    assert 6 <= kept < jobs
    assert all(f"(Rule: {rule})" in said for rule in ("bin_part", "place_tile", "merge_map"))
    flags = (word for name, value in options.items() for word in (flag(name), value))
    cli("analyse", tmp_path / "survey", "-o", tmp_path / "local", *flags)
    ours, theirs = tmp_path / "local", tmp_path / "results/far"
    assert (ours / "clusters.csv").read_bytes() == (theirs / "clusters.csv").read_bytes()
    maps = (fits.getdata(folder / "map.fits").tobytes() for folder in (ours, theirs))
    assert next(maps) == next(maps)
    assert (ours / "shear.fits").read_bytes() == (theirs / "shear.fits").read_bytes()
    tiles = ([path.name for path in sorted(each.glob("tiles/*.fits"))] for each in (ours, theirs))
    assert next(tiles) == next(tiles) != []


def test_slurm_gives_the_same_tables(tmp_path):
    needs("sbatch")
    (tmp_path / "mine.py").write_text(
        "from massmap import wiener\n"
        "def same(shear, spectrum):\n"
        "    return wiener(shear, spectrum, pad=0)  # as in the paper's experiments"
    )
    own = {"methods": {"mine": {"function": f"{tmp_path}/mine.py:same"}}}
    own["experiments"] = {"columbia": {"methods": ["wiener", "mine"]}}
    configs = ROOT / "config/quick.yaml", configure(tmp_path, **own)[1]
    arguments = (
        "results/columbia/errors.csv",
        "results/cosmos/wiener.fits",
        "--configfile",
        *configs,
    )
    here, there, record = tmp_path / "here", tmp_path / "there", tmp_path / "jobs.txt"
    for folder in (here, there):
        folder.mkdir()
    snakemake(here, *arguments)
    run(
        [WITH_SLURM, *slurm_command(*arguments)],
        there,
        environment={"SLURM_JOB_RECORD": str(record)},
    )
    assert record.read_text().count("JobState=COMPLETED") >= 7
    for table in ("columbia/errors.csv", "columbia/scores.csv"):
        ours, theirs = (folder / "results" / table for folder in (here, there))
        assert ours.read_bytes() == theirs.read_bytes(), table
    maps = (fits.getdata(folder / "results/cosmos/wiener.fits") for folder in (here, there))
    assert next(maps).tobytes() == next(maps).tobytes()
    errors = pd.read_csv(there / "results/columbia/errors.csv").groupby("method").error_percent
    assert list(errors.get_group("mine")) == list(errors.get_group("wiener"))

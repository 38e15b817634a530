"""Snakemake, run as a user would."""

import os
import re
import subprocess
import sys
from pathlib import Path

import yaml
from astropy.io import fits
from click.testing import CliRunner

from massmap import Plane, simulate
from massmap.cli import main

ROOT = Path(__file__).parents[1]
PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
SLURM = (
    *("--profile", ROOT / "workflow/profiles/slurm", "--cores", 2, "--retries", 0),
    *("--slurm-status-command", "squeue", "--slurm-no-account"),
)
# To spare a real scheduler, the plugin waits 10 s longer after each look that finds no job done.
IMPATIENT = """
import asyncio
from snakemake.cli import main
from snakemake_interface_executor_plugins.executors.remote import RemoteExecutor

RemoteExecutor.sleep = lambda self: asyncio.sleep(0.5)
main()
"""


def command(*arguments, root=ROOT):
    return [
        sys.executable,
        "-m",
        "snakemake",
        "--snakefile",
        str(root / "Snakefile"),
        *map(str, arguments),
    ]


def slurm_command(*arguments):
    """Snakemake with the SLURM profile, asking after its jobs twice a second."""
    return [sys.executable, "-c", IMPATIENT, *command(*arguments, *SLURM)[3:]]


def run(arguments, folder, fails=False, environment=None, **options):
    environment = os.environ | {"PATH": PATH} | (environment or {})
    environment.pop("PYTHONPATH")  # the workflow finds its own library
    result = subprocess.run(
        arguments,
        cwd=folder,
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=800,
        check=False,
        **options,
    )
    assert (result.returncode != 0) == fails, result.stdout[-6000:]
    return result.stdout


def snakemake(folder, *arguments, root=ROOT, cores=2, **options):
    return run(command(*arguments, "--cores", cores, root=root), folder, **options)


def planned(folder, *arguments, **options):
    """The files that a run would write."""
    printed = snakemake(folder, *arguments, "--dry-run", **options)
    lines = re.findall(r"^\s+output: (.*)$", printed, re.MULTILINE)
    paths = (path.removesuffix(" (update)") for line in lines for path in line.split(", "))
    return {path.removeprefix("results/") for path in paths}


def configure(folder, name="mine.yaml", **config):
    (folder / name).write_text(yaml.safe_dump(config))
    return "--configfile", folder / name


def own_experiment(folder, **changes):
    """The config of a small experiment on a user's own κ map."""
    path = folder / "my kappa's map.fits"
    if not path.exists():
        fits.writeto(path, simulate.convergence(Plane((64, 64), 1.0), 0).kappa)
    entry = {"truth": path.name, "pixel": 1, "density": 30, "area": 0.8, "realisations": 4}
    return {"experiments": {"own": entry | {"methods": ["wiener", "mcalens"]} | changes}}


def cli(*arguments, fails=False):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert (result.exit_code != 0) == fails, result.output
    return result.output

"""Whole surveys on two cores: their time, memory and disk, and what they find.

The simulated catalogues are written once, in the folder MASSMAP_SURVEYS if that is set. With
MASSMAP_PEER, the library of another checkout, the wide survey and the weak clusters run there too.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from helpers import wide
from timing import Row, afresh
from wide_surveys import S8, des_survey, wide_survey, write_survey

from massmap import Plane

_LOOK_SECONDS = 0.1
_LOOKS_BETWEEN_DISKS = 30
_CLEAR_SNR = 7
_WIDE_FLAGS = "--pixel", 1, "--convention", "west", "--z-bins", 0.1, 0.4, 0.6, 0.9, 2


@dataclass
class Cost:
    """Of one command. Memory and disk are peaks, in GB."""

    seconds: float = 0
    on_one_core: float = 0
    memory: float = 0
    largest_process: float = 0
    disk: float = 0
    printed: str = ""

    def __str__(self) -> str:
        return (
            f"{self.seconds:.0f} s, {self.on_one_core / self.seconds:.0%} of it on one core; "
            f"{self.memory:.2f} GB in all, {self.largest_process:.2f} GB in one process"
        )


def _gigabytes_in(folder: Path) -> float:
    sizes = {}
    for parent, _, names in os.walk(folder):  # which passes over a folder that has just gone
        for name in names:
            with suppress(OSError):
                status = Path(parent, name).stat()
                sizes[status.st_ino] = status.st_size
    return sum(sizes.values()) / 1e9


def measured(*words: object, out: Path, library: str | None = None) -> Cost:
    """Run a command of massmap's, which writes `out`, and watch it."""
    command = [sys.executable, "-m", "massmap", *map(str, words), "-o", str(out), "--threads", "2"]
    environment = os.environ | {"PYTHONPATH": library or os.pathsep.join(sys.path)}
    cost, start, looks = Cost(), time.perf_counter(), 0
    with tempfile.TemporaryFile("w+") as log:
        process = psutil.Popen(command, env=environment, stdout=log, stderr=subprocess.STDOUT)
        while process.poll() is None:
            time.sleep(_LOOK_SECONDS)
            before, cost.seconds = cost.seconds, time.perf_counter() - start
            with suppress(psutil.Error):
                sizes = [each.memory_info().rss / 1e9 for each in (process, *process.children())]
                cost.memory = max(cost.memory, sum(sizes))
                cost.largest_process = max(cost.largest_process, *sizes)
                cost.on_one_core += (cost.seconds - before) * (len(sizes) == 1)
            if (looks := looks + 1) % _LOOKS_BETWEEN_DISKS == 0:
                cost.disk = max(cost.disk, _gigabytes_in(out))
        log.seek(0)
        cost.printed = log.read()
    if process.returncode:
        sys.exit(f"This failed: {' '.join(command)}\n{cost.printed}")
    return cost


@contextmanager
def _survey(
    name: str, write: Callable[..., None], *arguments: object
) -> Iterator[tuple[Path, Path]]:
    """A survey's folder, and an empty one for the results."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(os.environ.get("MASSMAP_SURVEYS", scratch), name)
        if not (folder / "clusters.csv").exists():
            afresh(write, folder, *arguments)
        yield folder, Path(scratch)


def _write_wide(folder: Path) -> None:
    write_survey(wide_survey(), folder)


def _write_des(folder: Path, data: Path, share: float) -> None:
    write_survey(des_survey(data, share), folder)


def _write_empty(folder: Path) -> None:
    """36 deg² with 10 galaxies an arcmin² and no mass, and a list of 300 places in it."""
    rng, centre = np.random.default_rng(0), (150.0, 2.0)
    wide.write_fields(folder / "galaxies", [centre], 360, 0, density=10)
    ra, dec = Plane((3, 3), 1, centre).projection.to_sky(*rng.uniform(-165, 165, (2, 300)))
    table = pd.DataFrame({"ra": ra, "dec": dec, "z": rng.uniform(0.15, 0.6, 300)})
    table.to_csv(folder / "clusters.csv", index=False)


def _beside_the_peer(name: str, words: list[object], out: Path) -> Iterator[Row]:
    cost, beside = measured(*words, out=out), ""
    if peer := os.environ.get("MASSMAP_PEER"):
        other = measured(*words, out=out.with_stem("peer"), library=peer)
        beside = f"{cost.seconds / other.seconds:.0%} of the other checkout's {other.seconds:.0f} s"
    yield name, str(cost), beside


def wide_analysis() -> Iterator[Row]:
    with _survey("wide", _write_wide) as (folder, scratch):
        words = ["analyse", folder / "galaxies", *_WIDE_FLAGS]
        yield from _beside_the_peer(
            "607 deg², 14 million galaxies, four bins", words, scratch / "out"
        )


def wide_guided() -> Iterator[Row]:
    """The tracers are the sources themselves, cut to 10⁷."""
    with _survey("wide", _write_wide) as (folder, scratch):
        words = ["analyse", folder / "galaxies", *_WIDE_FLAGS]
        alone = measured(*words, out=scratch / "alone")
        tracers = "--tracers", folder / "galaxies", "--tracer-where", "ra < 38.4"
        cost = measured(*words, *tracers, out=scratch / "guided")
        yield "The same with 10⁷ tracers", str(cost), f"without them: {alone}"


def weak_clusters() -> Iterator[Row]:
    with _survey("empty", _write_empty) as (folder, scratch):
        words: list[object] = ["clusters", folder / "galaxies", "--known", folder / "clusters.csv"]
        words += ["--source-redshift", 1, "--convention", "west"]
        yield from _beside_the_peer("300 known clusters with no signal", words, scratch / "out.csv")


def _completeness(found: pd.DataFrame, truth: pd.DataFrame) -> str:
    """A cluster's expected S/N is that of a power law in mass, fitted to the heavier half."""
    on_it = wide.matches(found, truth[["ra", "dec"]].to_numpy())
    snr = (on_it * found.snr.to_numpy()[:, None]).max(axis=0)
    heavy = (snr > 0) & (truth.m200 > truth.m200.median())
    line = np.polyfit(np.log(truth.m200[heavy]), np.log(snr[heavy]), 1)
    clear = np.exp(np.polyval(line, np.log(truth.m200))) > _CLEAR_SNR
    return (
        f"{np.sum(snr[clear] > 0)} of the {clear.sum()} above S/N {_CLEAR_SNR}, "
        f"{np.sum(snr > 0)} of all {len(truth)}, and {np.sum(~on_it.any(axis=1))} other rows"
    )


def des_analysis() -> Iterator[Row]:
    data = Path(os.environ.get("MASSMAP_DATA", ""))
    if not (data / "des").is_dir():
        yield "A survey of DES Year 3's size", "not run", "set MASSMAP_DATA"
        return
    for name, share in (("tenth", 0.1), ("des", 1)):
        with _survey(name, _write_des, data, share) as (folder, scratch):
            flags = (
                "--pixel",
                1,
                "--bin-column",
                "bin",
                "--convention",
                "west",
                "--nz",
                folder / "nz.txt",
            )
            cost = measured("analyse", folder / "galaxies", *flags, out=(out := scratch / "out"))
            kept = f"{cost.disk:.1f} GB of disk at most, {_gigabytes_in(out):.1f} GB kept"
            yield f"{share:.0%} of a simulated DES Year 3", str(cost), kept
            tables = map(pd.read_csv, (out / "clusters.csv", folder / "clusters.csv"))
            yield "… clusters found", _completeness(*tables), ""
            fitted = cost.printed.split("\nS8")[1].split(",")[0].strip()
            yield "… S8", fitted, f"{S8} is true"
            checks = json.loads((out / "checks.json").read_text())
            serious = [each["message"] for each in checks if each["level"] in ("caution", "fail")]
            yield "… cautions and failures", " ".join(serious) or "none", ""

"""Whole analyses: two real fields, and simulated surveys in tiles."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from timing import Row, afresh

from massmap import Plane
from massmap.cosmology.haloes import Distance, nfw, reduced
from massmap.geometry.projection import offsets
from massmap.io.products import write_catalogue, write_columns
from massmap.support.arrays import Array
from pipeline.datasets import cosmos_data
from pipeline.datasets.manifest import read_manifest

FIELDS = [(0.0, -2.0), (150.0, 35.0), (240.0, -60.0)]


def write_fields(
    folder: Path,
    centres: Sequence[tuple[float, float]],
    side: float,
    lenses: int,
    density: float = 5.05,
    noise: float = 0.26,
) -> Array:
    """A file for each square field of `side` arcmin, with `lenses` clusters of 1.5 × 10¹⁵ M☉ at
    z = 0.25 and no other mass. Returns their RA and Dec, as rows."""
    rng, truth = np.random.default_rng(0), []
    radius, kappa_s = Distance.of(0.25).halo(1.5e15, 4)
    folder.mkdir(parents=True, exist_ok=True)
    for number, centre in enumerate(centres):
        to_sky = Plane((3, 3), 1, centre).projection.to_sky
        ra, dec = to_sky(*rng.uniform(-side / 2, side / 2, (2, round(density * side**2))))
        # Each lens is anywhere in the middle of a cell of its own.
        across = int(np.ceil(np.sqrt(lenses)))
        cells = np.array(np.divmod(rng.permutation(across**2)[:lenses], across))
        places = to_sky(*side * ((cells + rng.uniform(0.2, 0.8, cells.shape)) / across - 0.5))
        kappa, gamma = np.zeros(ra.size), np.zeros(ra.size, complex)
        for place in zip(*places, strict=True):
            offset, turn = offsets(ra, dec, place)
            own = nfw(offset, radius, 0.7 * kappa_s)
            kappa, gamma = kappa + own[0], gamma + own[1] / turn
            truth.append(place)
        e = reduced(kappa, gamma) + rng.normal(0, noise, (ra.size, 2)) @ [1, 1j]
        columns = {"ra": ra, "dec": dec, "e1": e.real.astype("f4"), "e2": -e.imag.astype("f4")}
        write_columns(columns, folder / f"field{number}.fits", simulated=True)
    return np.array(truth)


def matches(table: pd.DataFrame, truth: Array, arcmin: float = 3) -> Array:
    """Whether each row lies on each lens."""
    rows = table.ra.to_numpy(), table.dec.to_numpy()
    return np.array([np.abs(offsets(*rows, tuple(place))[0]) < arcmin for place in truth]).T


def _analysed(*arguments: object, step: str = "analyse") -> tuple[float, int]:
    """The seconds that a command takes, and the most memory of all its processes."""
    command = [sys.executable, "-m", "massmap", step, *map(str, arguments), "--threads", "2"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    start, most = time.perf_counter(), 0
    process = psutil.Popen(
        command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    while process.poll() is None:
        with suppress(psutil.Error):
            most = max(most, sum(p.memory_info().rss for p in (process, *process.children())))
        time.sleep(0.1)
    if process.returncode:
        sys.exit(f"This failed: {' '.join(command)}")
    return time.perf_counter() - start, most


def analyse() -> Iterator[Row]:
    local = {(e.dataset, e.role): e.local for e in read_manifest() if e.local}
    if not local:
        yield "`analyse` on real fields", "not run", "set MASSMAP_DATA"
        return
    with tempfile.TemporaryDirectory() as folder:
        files = {role: path for (name, role), path in local.items() if name == "cosmos"}
        write_catalogue(cosmos_data.read(files).galaxies, cosmos := Path(folder, "cosmos.fits"))
        _analysed(bullet := local["bullet", "shear"], "-o", Path(folder, "compiled"))
        for name, path in (("the Bullet", bullet), ("COSMOS", cosmos)):
            seconds, memory = _analysed(path, "-o", Path(folder, name))
            yield (
                f"`analyse` on {name}, two cores",
                f"{seconds:.0f} s",
                f"peak {memory / 1e9:.2f} GB",
            )


def tiles() -> Iterator[Row]:
    for area in (33, 330):
        with tempfile.TemporaryDirectory() as folder:
            survey, out = Path(folder, "survey"), Path(folder, "out")
            truth = afresh(write_fields, survey, FIELDS, 60 * (area / 3) ** 0.5, round(area / 16.5))
            seconds, memory = _analysed(survey, "-o", out, "--pixel", 1)
            found = matches(pd.read_csv(out / "clusters.csv"), truth)
            yield (
                f"`analyse` on {area} deg² in {len(list(out.glob('tiles/*')))} tiles, two cores",
                f"{seconds:.0f} s, peak {memory / 1e9:.2f} GB",
                f"{np.sum(found.sum(axis=0) == 1)} of {len(truth)} lenses found once, "
                f"{np.sum(~found.any(axis=1))} false rows",
            )


def known() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        survey, side, rng = Path(folder, "survey"), 60 * 110**0.5, np.random.default_rng(1)
        truth = afresh(write_fields, survey, FIELDS, side, 20)
        places = [truth]
        for centre, count in zip(FIELDS, (314, 313, 313), strict=True):
            to_sky = Plane((3, 3), 1, centre).projection.to_sky
            places.append(np.transpose(to_sky(*rng.uniform(-side / 2, side / 2, (2, count)))))
        table = pd.DataFrame(np.vstack(places), columns=["ra", "dec"])
        table["z"] = np.append(np.full(len(truth), 0.25), rng.uniform(0.1, 0.7, 1000 - len(truth)))
        table.to_csv(listed := Path(folder, "known.csv"), index=False)
        flags = "--pixel", 1, "--source-redshift", 1, "--known", listed, "--stack"
        seconds, memory = _analysed(
            survey, "-o", Path(folder, "masses.csv"), *flags, step="clusters"
        )
        masses = pd.read_csv(Path(folder, "masses.csv")).m200
        yield (
            "`clusters --stack` on 1,000 known clusters in those 330 deg², two cores",
            f"{seconds:.0f} s, peak {memory / 1e9:.2f} GB",
            f"{masses.notna().sum()} masses",
        )

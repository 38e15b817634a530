"""Whole analyses: two real fields, and simulated surveys in tiles."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from helpers.wide import matches, write_fields
from timing import Row, afresh

from massmap import Plane
from massmap.io.products import write_catalogue
from pipeline.datasets import cosmos_data
from pipeline.datasets.manifest import read_manifest

FIELDS = [(0.0, -2.0), (150.0, 35.0), (240.0, -60.0)]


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

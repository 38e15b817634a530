"""The documented functions and commands, small and at ten times the size, through each interface.

Times are of the processor, on one thread. A job's limit is the time that it spends in the
libraries' transforms and in CCL's tables, plus a plain read of its catalogue by astropy or pandas.
With MASSMAP_SWEEP, only the jobs whose names hold that text are run.
"""

import json
import math
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial, wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import scipy.fft
from astropy.table import Table
from ducc0 import fft, sht
from pyccl import ccllib
from timing import Row

if TYPE_CHECKING:
    from sweep_inputs import Field
    from sweep_jobs import Job

_SCALES = 1, 10
_FAIR_GROWTH = 10 * math.log(1e5) / math.log(1e4)
"""The growth of n log n from the small field's pixels to the large one's."""
_LEAST_SECONDS = 0.3
"""A quicker job is repeated for this long, and its best time is kept."""
_WORST = 5
_SNAKEFILE = Path(__file__).parents[1] / "Snakefile"
_TRANSFORMS = {
    fft: ("c2c", "r2c", "c2r", "dct"),
    scipy.fft: ("fft", "rfft", "fft2", "ifft2", "rfft2", "irfft2", "dctn", "dstn"),
    sht: ("synthesis", "adjoint_synthesis", "alm2leg", "leg2alm"),
    ccllib: ("compute_linpower_eh", "apply_halofit", "cosmology_compute_sigma"),
}
_PLAIN_READS: dict[str, Callable[[Path], Any]] = {
    "fits": lambda path: Table.read(path).to_pandas(),
    "parquet": partial(pd.read_parquet, use_threads=False),
    "csv": pd.read_csv,
    "txt": partial(pd.read_csv, sep=" "),
}


@dataclass
class _Clock:
    """The time spent in the transforms. It must be set on them before massmap is imported."""

    spent: float = 0

    def watch(self, transform: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(transform)
        def watched(*arguments: Any, **options: Any) -> Any:
            start = time.perf_counter()
            result = transform(*arguments, **options)
            self.spent += time.perf_counter() - start
            return result

        return watched


def _best(work: Callable[[Path], Any], clock: _Clock) -> tuple[float, float]:
    """A job's least time, and the part of it that is in transforms."""
    runs: list[tuple[float, float]] = []
    while sum(seconds for seconds, _ in runs) < _LEAST_SECONDS:
        with tempfile.TemporaryDirectory() as folder:
            start, clock.spent = time.process_time(), 0
            work(Path(folder, "out"))
            runs.append((time.process_time() - start, clock.spent))
    return min(runs)


def _of_a_program(words: Callable[[Path], list[Any]]) -> float:
    """The time of a Python module that is run as a program, with that of all its children."""

    def used() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    with tempfile.TemporaryDirectory() as folder:
        command, before = [sys.executable, "-m", *map(str, words(Path(folder, "out")))], used()
        run = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if run.returncode:
        sys.exit(f"This failed: {' '.join(command)}\n{run.stderr}")
    return used() - before


def _on_one_thread(words: list[Any]) -> list[Any]:
    from massmap.cli import main

    has_threads = any(each.name == "threads" for each in main.commands[words[0]].params)
    return ["massmap", *words, *["--threads", 1] * has_threads]


def _in_the_workflow(survey: dict[str, Any], out: Path) -> list[Any]:
    (config := out.with_suffix(".json")).write_text(json.dumps({"surveys": {"swept": survey}}))
    return ["snakemake", "swept", "--snakefile", _SNAKEFILE, "--cores", 1, "--configfile", config]


def _measure(job: "Job", field: "Field", clock: _Clock) -> dict[str, float]:
    if job.command:  # makes any folder that the job starts from
        job.command(field, Path())
    seconds, limit = _best(partial(job.python, field), clock)
    if kind := job.reads:
        limit += _best(lambda out: _PLAIN_READS[kind](field.path(kind)), clock)[0]
    times = {"limit": limit, "Python": seconds}
    if command := job.command:
        times["command"] = _of_a_program(lambda out: _on_one_thread(command(field, out)))
    if job.workflow:
        times["workflow"] = _of_a_program(partial(_in_the_workflow, job.workflow(field)))
    return times


def _rows(folder: Path) -> Iterator[Row]:
    clock = _Clock()
    for module, names in _TRANSFORMS.items():
        for name in names:
            setattr(module, name, clock.watch(getattr(module, name)))
    from sweep_inputs import Field
    from sweep_jobs import jobs

    small, large = fields = [Field(folder / str(scale), scale) for scale in _SCALES]
    for field in fields:
        field.write()
    steep, ratios = [], {}
    for job in (job for job in jobs() if os.environ.get("MASSMAP_SWEEP", "") in job.name):
        _best(partial(job.python, small), clock)  # loads its code
        first, second = _measure(job, small, clock), _measure(job, large, clock)
        limit, beside = second.pop("limit"), ""
        if job.has_limit:
            ratios[job.name] = second["Python"] / limit
            beside = f"{ratios[job.name]:.1f} times its limit"
        if (growth := max(second[door] / first[door] for door in second)) > _FAIR_GROWTH:
            steep.append(f"{job.name}, {growth:.0f} times")
        times = (f"{door} {first[door]:.3g} / {second[door]:.3g} s" for door in second)
        yield job.name, "; ".join(times), beside
    yield "Growth beyond n log n", "; ".join(steep) or "none", f"{_FAIR_GROWTH:.1f} times is fair"
    worst = sorted(ratios, key=ratios.__getitem__, reverse=True)[:_WORST]
    yield "Farthest from their limits", "; ".join(f"{n}, {ratios[n]:.0f}" for n in worst), ""


def sweep() -> Iterator[Row]:
    """Run in a new process, whose transforms can be watched."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    command = [sys.executable, __file__]
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as process:
        yield from (tuple(json.loads(line)) for line in process.stdout or ())
    if process.returncode:
        sys.exit("The sweep failed.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(action="ignore"):
        for row in _rows(Path(scratch)):
            print(json.dumps(row), flush=True)

"""A whole analysis on this machine: the plan, its jobs on the local cores, and the last step."""

import json
import multiprocessing
import os
import shutil
import signal
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from massmap import __version__
from massmap.errors import MassmapError, warn
from massmap.io.files import PathLike, atomic, check_outputs, files_in, of_bin
from massmap.io.wcs import read_wcs
from massmap.methods.by_name import takes
from massmap.steps.find import check_distances, cluster_list, redshift_note
from massmap.steps.jobs import job_names
from massmap.steps.plan import Plan, make_plan
from massmap.steps.request import Request
from massmap.steps.work import job_values, run_job
from massmap.support.machine import cores
from massmap.support.progress import showing, track

if TYPE_CHECKING:
    from massmap.report.page import Findings

OUTPUTS = ("shear.fits", "map.fits", "clusters.csv", "report.html")
Teller = Callable[[dict[str, object]], None]
"""Takes lines of progress, by their labels."""


def _follow(parent: int) -> None:
    """In a worker: leave an interruption to the parent, and never outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=watch, daemon=True).start()


def _run_alone(request: Request, folder: Path, name: str, path: Path, maps: bool) -> None:
    with showing(False):
        run_job(request, Plan(folder), name, path, maps)


def _run_all(request: Request, plan: Plan, jobs: dict[str, Path], maps: bool = True) -> None:
    """Run the jobs whose files are not there yet."""
    waiting, workers = (
        [name for name in jobs if not jobs[name].exists()],
        request.threads or cores(),
    )
    if workers == 1 or len(waiting) < 2:
        for name in track(waiting, "tiles"):
            run_job(request, plan, name, jobs[name], maps)
        return
    context, alone = multiprocessing.get_context("fork"), request.but(threads=1)
    pool = ProcessPoolExecutor(min(workers, len(waiting)), context, _follow, (os.getpid(),))
    try:
        futures = [pool.submit(_run_alone, alone, plan.folder, n, jobs[n], maps) for n in waiting]
        done = as_completed(futures)
        for _ in track(futures, "tiles"):
            next(done).result()
    except BrokenProcessPool:
        raise MassmapError(
            "A job was killed, most likely for memory. Run again with fewer --threads or a "
            "smaller --tile."
        ) from None
    finally:
        pool.shutdown(cancel_futures=True)


def _resumed_plan(request: Request, work: Path, tell: Teller) -> Plan:
    """The plan of an interrupted run of the same request on the same files, or a new one."""
    stamps = [
        (s.st_size, s.st_mtime_ns)
        for p in files_in(request.paths())
        if Path(p).exists()
        for s in [Path(p).stat()]
    ]
    key, marker = (
        json.dumps([__version__, request.but(threads=None).given(), stamps]),
        work / "request.json",
    )
    if marker.exists() and marker.read_text() == key:
        tell({"resuming": f"{len(list(work.glob('[!.]*.npz')))} jobs are done"})
        for caution in (plan := Plan(work / "plan")).survey.record.settled["cautions"]:
            warn(caution)
        return plan
    shutil.rmtree(work, ignore_errors=True)
    try:
        plan = make_plan(request, work / "plan")
    except BaseException:
        shutil.rmtree(work, ignore_errors=True)
        raise
    with atomic(marker) as partial:
        partial.write_text(key)
    return plan


def analyse(
    request: Request, folder: PathLike, *, overwrite: bool = False, tell: Teller = lambda _: None
) -> "Findings":
    """Read, bin, map and test a survey, find its clusters, and write `OUTPUTS` in `folder`.

    Run again after a stop, it goes on from the jobs that were done.
    """
    from massmap.steps.finish import finish

    request, folder = request.for_analysis(), Path(folder)
    work, outputs = folder / ".massmap-work", [folder / name for name in OUTPUTS]
    request.for_maps(takes).checked_method(takes)
    if request.image:
        read_wcs(request.image)
        outputs.append(folder / "overlay.png")
    # What an interrupted run had begun to write is its own.
    overwrite = overwrite or (work / "finishing").exists()
    check_outputs(outputs, request.paths(), overwrite)
    plan = _resumed_plan(request, work, tell)
    tell(dict(plan.survey.record.choices))
    check_distances(request, plan.survey)
    bins = [of_bin(outputs[1], n + 1) for n in range(len(plan.survey.bins))]
    check_outputs([*bins, *folder.glob("tiles/tile_*.fits")], request.paths(), overwrite)
    jobs = {name: work / f"{name}.npz" for name in job_names(request, plan.folder)}
    tell({"mapping": f"by {request.method}, testing, and searching for clusters"})
    _run_all(request, plan, jobs)
    (work / "finishing").touch()
    findings = finish(request, plan, jobs, folder)
    if findings.overlay:
        findings.overlay([folder / "overlay.png"])
    shutil.rmtree(work)
    return findings


def find_clusters(
    request: Request, *, scratch: PathLike | None = None, tell: Teller = lambda _: None
) -> pd.DataFrame:
    """A survey's clusters, strongest first. Its galaxies wait on disk, under `scratch`."""
    # A preset's bins give the sources' distances.
    request = request.but(together=False if request.survey and request.nz else request.together)
    with tempfile.TemporaryDirectory(prefix=".massmap-", dir=scratch) as work:
        plan = make_plan(request, Path(work, "plan"))
        tell(dict(plan.survey.record.choices))
        check_distances(request, plan.survey)
        jobs = {f"{tile}_0": Path(work, f"{tile}.npz") for tile in plan.tiles}
        _run_all(request, plan, jobs, maps=False)
        table = cluster_list(request, plan, [job["clusters"] for job in job_values(plan, jobs)])
        if note := redshift_note(request, plan.survey, table):
            tell({"redshifts": note})
        table.attrs["simulated"] = plan.survey.record.simulated
        return table

"""A whole analysis on this machine: the plan, its jobs on the local cores, and the last step."""

import tempfile
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from massmap.errors import MassmapError, announce, collect_findings, quietly
from massmap.io.files import PathLike, check_outputs
from massmap.io.wcs import read_wcs
from massmap.measure.power.result import BandPowers
from massmap.steps.cluster_list import cluster_facts, cluster_list, write_stack
from massmap.steps.find import check_distances, check_stack, known_clusters
from massmap.steps.guide import spool_tracers, tracer_folder
from massmap.steps.jobs import job_name, job_names, map_numbers
from massmap.steps.merge import gather_tiles, merge_map, place_tile
from massmap.steps.plan import make_plan
from massmap.steps.power import power_facts
from massmap.steps.prepare import source_distributions
from massmap.steps.request import Request
from massmap.steps.running import Task, Work, owning, run_tasks
from massmap.steps.tiles import Jobs, bands_of, run_job, tile_results
from massmap.support.progress import ProgressCallback, say_nothing
from massmap.tiling.plan import Plan
from massmap.tiling.windows import close_up_path

if TYPE_CHECKING:
    from massmap.report.analysis import Analysis

OUTPUTS = ("shear.fits", "map.fits", "clusters.csv", "checks.json", "report.html")


def run_jobs(request: Request, plan: Plan, jobs: Jobs, maps: bool = True) -> None:
    """Run the jobs whose files are not there yet."""
    if maps and request.tracers and not tracer_folder(plan).exists():
        spool_tracers(request, plan, tracer_folder(plan))
    tasks = [
        partial(run_job, plan=plan, name=name, path=path, maps=maps)
        for name, path in jobs.items()
        if not path.exists()
    ]
    needs_theory = request.mass_model.structure or request.spectrum == "theory"
    run_tasks(request, tasks, "tiles", needs_theory)


def _merge(request: Request, plan: Plan, jobs: Jobs, work: Path, folder: Path) -> list[Path]:
    """Map the close-ups, place the tiles and write the maps. Returns the close-ups' files."""
    from massmap.steps.close_ups import choose_windows, map_close_up

    windows = choose_windows(request, plan, jobs)
    close_ups = [close_up_path(work, number) for number in range(1, len(windows) + 1)]
    tasks: dict[Path, Task] = {
        path: partial(map_close_up, plan=plan, window=window, path=path)
        for window, path in zip(windows, close_ups, strict=True)
    }
    for tile in plan.tiles if plan.tiling else ():
        placed = work / "placed" / str(tile)
        tasks[placed] = partial(place_tile, plan=plan, jobs=jobs, tile=tile, folder=placed)
    waiting = [task for path, task in tasks.items() if not path.exists()]
    run_tasks(request, waiting, "close-ups and tiles", needs_theory=False)

    (work / "finishing").touch()
    (folder / "report.html").unlink(missing_ok=True)  # an earlier one would vouch for new maps
    merge = partial(merge_map, plan=plan, jobs=jobs, work=work, folder=folder)
    maps = [partial(merge, number=number) for number in map_numbers(request, len(plan.bins))]
    run_tasks(request, maps, "maps", needs_theory=False)
    if plan.tiling:
        gather_tiles(plan, work, folder)
    return close_ups


def _resumed_plan(request: Request, work: Work, tell: ProgressCallback) -> Plan:
    """The plan of an interrupted run of the same request on the same files, or a new one."""
    plan = Plan(work.folder / "plan")
    if work.resumed:
        tell({"resuming": f"{len(list(work.folder.rglob('[!.]*.npz')))} jobs are done"})
    if (plan.folder / "plan.json").exists():
        announce(*plan.record.settled.findings)
        return plan
    with work.reading_input():
        return make_plan(request, plan.folder, reading=work.folder / "reading")


def _fixed_outputs(request: Request, folder: Path) -> list[Path]:
    names = [*OUTPUTS, *["overlay.png"] * bool(request.image)]
    return [folder / name for name in (*names, *("stack.csv", "stack.png") * bool(request.stack))]


def _analysed(request: Request, work: Work, folder: Path, tell: ProgressCallback) -> "Analysis":
    # It loads matplotlib, which find_clusters does without.
    from massmap.steps.finish import finish, write_psf_leakage

    plan = _resumed_plan(request, work, tell)
    tell(dict(plan.record.choices))
    _check_can_search(request, plan)
    bands_of(request, plan)  # refuses bands that are out of reach
    jobs = {name: work.folder / f"{name}.npz" for name in job_names(request, plan.folder)}
    tell({"mapping": f"by {request.method}, testing, and searching for clusters"})
    run_jobs(request, plan, jobs)
    close_ups = _merge(request, plan, jobs, work.folder, folder)
    if plan.outline.has_psf_leakage:
        write_psf_leakage(plan, folder / "psf_leakage.fits")
    analysis = finish(request, plan, jobs, work.folder, folder, close_ups)
    if request.stack:
        write_stack(analysis.clusters, folder / "stack.csv", folder / "stack.png")
    if analysis.overlay:
        analysis.overlay([folder / "overlay.png"])
    facts = cluster_facts(request, plan.survey, analysis.clusters)
    tell({"clusters": len(analysis.clusters), **facts})
    if analysis.power:
        tell(_power_facts(request, plan, analysis.power))
    return analysis


def _check_can_search(request: Request, plan: Plan) -> None:
    if not plan.survey.shear.geometry.is_on_the_sky:
        raise MassmapError("Clusters need the map's place on the sky. Give --pixel and --centre.")
    check_distances(request, plan.survey)
    check_stack(request, plan)


def _power_facts(request: Request, plan: Plan, power: BandPowers) -> dict[str, object]:
    """Lines for people. Only a field that is no fair sample has its n(z) withheld."""
    facts = power_facts(power)
    if request.null_test is False:
        del facts["B power"]
    if source_distributions(request, plan.survey) and not power.nz:
        facts["S8"] = "not fitted: the field seems chosen for its cluster"
    return facts


def analyse(
    request: Request,
    folder: PathLike,
    *,
    overwrite: bool = False,
    tell: ProgressCallback = say_nothing,
) -> "Analysis":
    """Read, map and check a survey, find its clusters, and write a report.

    This is `massmap analyse`. Run again after a stop, it goes on from the jobs that were done.

    Parameters
    ----------
    request
        The survey's files and options.
    folder
        Where to write the maps, the close-ups, the table of clusters and `report.html`.
    overwrite
        Whether the files of an earlier analysis may be replaced.
    tell
        Called with lines of progress, as a dictionary by their labels.

    Returns
    -------
    Analysis
        The verdict, the checks, the maps and the clusters.
    """
    from massmap.steps.finish import earlier_outputs

    request, folder = request.for_analysis(), Path(folder)
    request.for_maps().checked_method()
    if request.image:
        read_wcs(request.image)
    outputs = _fixed_outputs(request, folder)
    check_outputs(outputs, request.paths(), overwrite=True)
    with quietly():
        known_clusters(request)  # a bad list is refused before any work
    with owning(request, folder, ".massmap-work") as work:
        # What an interrupted run had begun to write is its own.
        overwrite = overwrite or (work.folder / "finishing").exists()
        check_outputs(
            dict.fromkeys([*outputs, *earlier_outputs(folder)]), request.paths(), overwrite
        )
        work.begin(request)
        return _analysed(request, work, folder, tell)


def find_clusters(
    request: Request, *, scratch: PathLike | None = None, tell: ProgressCallback = say_nothing
) -> pd.DataFrame:
    """Find a survey's galaxy clusters and fit their masses, as `massmap clusters` does.

    Parameters
    ----------
    request
        The survey's files and options.
    scratch
        The folder under which the galaxies wait on disk. By default the temporary one.
    tell
        Called with lines of progress, as a dictionary by their labels.

    Returns
    -------
    pandas.DataFrame
        A row for each cluster: the strongest first, or in the order of the list `known`. Positions
        are in degrees and masses in M☉. With `stack`, the table's `attrs["stack"]` is a `Stack`.
    """
    if request.survey and request.nz:
        request = request.but(together=False)  # keeps the preset's bins, each with its own n(z)
    with collect_findings(), tempfile.TemporaryDirectory(prefix=".massmap-", dir=scratch) as work:
        known_clusters(request)  # a bad list is refused before any work
        plan = make_plan(request, Path(work, "plan"))
        tell(dict(plan.survey.record.choices))
        _check_can_search(request, plan)
        jobs = {job_name(tile): Path(work, f"{tile}.npz") for tile in plan.tiles}
        run_jobs(request, plan, jobs, maps=False)
        found = [result.clusters for result in tile_results(plan, jobs)]
        table = cluster_list(request, plan, found)
        tell(cluster_facts(request, plan.survey, table))
        return table

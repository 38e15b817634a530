"""A whole analysis on this machine: the plan, its jobs on the local cores, and the last step."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from massmap.core.errors import MassmapError, announce, quietly
from massmap.core.messages import Message
from massmap.io.files import PathLike
from massmap.io.wcs import read_wcs
from massmap.measure.power.result import BandPowers, power_facts
from massmap.support.progress import ProgressCallback, say_nothing
from massmap.survey import jobs
from massmap.survey.cluster_list import cluster_facts, cluster_list
from massmap.survey.find import check_distances, check_stack, known_clusters
from massmap.survey.outputs import ANALYSIS
from massmap.survey.plan import Plan
from massmap.survey.planning import tell_of_plan
from massmap.survey.prepare import source_distributions
from massmap.survey.request import Request
from massmap.survey.running import build, result_of, resumable, scratch_run
from massmap.survey.runs import Run
from massmap.survey.tiles import bands_of, job_cautions, tile_results

if TYPE_CHECKING:
    from massmap.report.analysis import Analysis


def _check_can_search(request: Request, plan: Plan) -> None:
    if not plan.survey.shear.geometry.is_on_the_sky:
        raise MassmapError(
            Message("Clusters need the map's place on the sky. Give {--pixel} and {--centre}.")
        )
    check_distances(request, plan.survey)
    check_stack(request, plan)


def _analysed(run: Run) -> "Analysis":
    request, tell, plan = run.request, run.tell, run.plan
    tell_of_plan(run)
    _check_can_search(request, plan)
    bands_of(request, plan)  # refuses bands that are out of reach
    tell({"mapping": f"by {request.method}, testing, and searching for clusters"})
    build(run, jobs.placed)
    analysis = result_of(run, jobs.FINISH())
    if request.image:
        result_of(run, jobs.OVERLAY())
    facts = cluster_facts(request, plan.survey, analysis.clusters)
    tell({"clusters": len(analysis.clusters), **facts})
    if analysis.power:
        tell(_power_facts(request, plan, analysis.power))
    return analysis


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
        Whether the files of an earlier analysis may be replaced. One that was edited never is.
    tell
        Called with lines of progress, as a dictionary by their labels.

    Returns
    -------
    Analysis
        The verdict, the checks, the maps and the clusters.
    """
    request, folder = request.for_analysis(), Path(folder)
    request.for_maps().checked_method()
    if request.image:
        read_wcs(request.image)
    with quietly():
        known_clusters(request)  # a bad list is refused before any work
    optional = ["overlay.png", "overlay.pdf"] * bool(request.image)
    optional += ["stack.csv", "stack.png"] * bool(request.stack)
    results = replace(ANALYSIS, always=(*optional, *ANALYSIS.always))
    with resumable(request, folder, results, overwrite, tell, jobs.PLAN()) as run:
        return _analysed(run)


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
    if request.has_preset and request.nz:
        request = request.but(together=False)  # keeps the preset's bins, each with its own n(z)
    with scratch_run(request, scratch, tell=tell) as run:
        with quietly():
            known_clusters(request)  # a bad list is refused before any work
        plan = result_of(run, jobs.PLAN())
        tell_of_plan(run)
        _check_can_search(request, plan)
        searches = [jobs.SEARCH(tile=tile) for tile in plan.tiles]
        build(run, lambda _: searches)
        found = [result.clusters for result in tile_results(run, searches)]
        table, findings = cluster_list(request, plan, found)
        announce(*job_cautions(run, searches), *findings)
        tell(dict(cluster_facts(request, plan.survey, table)))
        return table

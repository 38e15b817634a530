"""The last step of an analysis: gather the jobs' files into maps, a cluster list and the report."""

import shutil
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import pandas as pd

from massmap.checks.table import every_check, write_checks
from massmap.checks.verdict import verdict
from massmap.io.files import atomic, write_table
from massmap.io.products import read_map, write_map
from massmap.maps import MassMap
from massmap.report.analysis import Analysis
from massmap.report.overlay import plot_overlay
from massmap.report.page import write_report
from massmap.steps.cluster_list import cluster_facts, redshift_note, write_stack
from massmap.steps.judge import judge
from massmap.steps.map import correlation_of, map_record
from massmap.steps.merge import write_maps
from massmap.steps.request import Request
from massmap.steps.tiles import Jobs
from massmap.tiling import tile_files
from massmap.tiling.plan import Plan
from massmap.tiling.windows import close_up_path, existing_close_ups

_NAMED_INPUTS = 3
"""In the report's title."""


def _example_tile(plan: Plan, folder: Path, clusters: pd.DataFrame) -> MassMap | None:
    """The tile of the strongest cluster, or else the first."""
    if plan.tiling is None:
        return None
    if clusters.snr.notna().any():
        strongest = clusters.loc[clusters.snr.idxmax()]
        return tile_files.nearest_tile(folder, strongest.ra, strongest.dec)
    return tile_files.nearest_tile(folder, *plan.tiling.centre(plan.tiles[0]))


def _title(request: Request) -> str:
    names = [Path(path).name for path in request.input[:_NAMED_INPUTS]]
    if len(request.input) > _NAMED_INPUTS:
        names.append("…")
    return ", ".join(names)


def _placed(close_ups: Sequence[Path], folder: Path) -> list[MassMap]:
    """Put the close-ups in the folder, in place of any earlier ones, and read them."""
    places = [close_up_path(folder, number) for number in range(1, len(close_ups) + 1)]
    for stale in set(existing_close_ups(folder)) - set(places):
        stale.unlink()
    for path, place in zip(close_ups, places, strict=True):
        if path != place:
            with atomic(place) as copy:
                shutil.copyfile(path, copy)
    return list(map(read_map, places))


def finish(
    request: Request, plan: Plan, jobs: Jobs, folder: Path, close_ups: Sequence[Path] = ()
) -> Analysis:
    """Write an analysis's files. The report comes last, so it marks one that is whole."""
    survey, simulated = plan.survey, plan.survey.record.simulated
    outcome = judge(request, plan, jobs)
    clusters, checks = outcome.clusters, every_check(outcome.findings)
    maps = write_maps(request, plan, jobs, folder, outcome)

    cluster_maps, overlay = _placed(close_ups, folder), None
    if request.image:
        mass = tile_files.map_under(request.image, folder)
        overlay = partial(plot_overlay, mass, request.image, simulated=simulated, clusters=clusters)
    with atomic(folder / "shear.fits") as copy:
        shutil.copyfile(plan.shear_path, copy)
    write_table(clusters, folder / "clusters.csv", simulated)
    if request.stack:
        write_stack(clusters, folder / "stack.csv", folder / "stack.png")
    write_checks(checks, folder / "checks.json")
    if survey.psf_leakage:
        write_map(survey.psf_leakage, folder / "psf_leakage.fits", survey.record)
    else:
        (folder / "psf_leakage.fits").unlink(missing_ok=True)
    analysis = Analysis(
        title=_title(request),
        verdict=verdict(checks),
        checks=checks,
        psf_leakage=survey.psf_leakage,
        record=map_record(request, survey).noting(cluster_facts(request, survey, clusters)),
        command=request.command("analyse", str(folder)),
        shear=survey.shear,
        maps={number: mass for number, mass in maps.items() if number >= 0},
        close_up=_example_tile(plan, folder, clusters),
        outlines=[plan.tiling.centre(tile) for tile in plan.tiles] if plan.tiling else [],
        clusters=clusters,
        redshift_note=redshift_note(request, survey, clusters),
        p_values=outcome.p_values,
        chi_squared=outcome.chi_squared,
        nz=survey.nz,
        growth=outcome.growth.series if outcome.growth else None,
        overlay=overlay,
        cluster_maps=cluster_maps,
        power=outcome.power,
        maps_alone={-number: mass for number, mass in maps.items() if number < 0},
        bin_correlation=None if outcome.overlap is None else correlation_of(outcome.overlap),
    )
    write_report(analysis, folder / "report.html")
    return analysis

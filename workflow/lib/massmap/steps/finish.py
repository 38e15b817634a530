"""The last step of an analysis: gather the jobs' files into maps, a cluster list and the report."""

import re
import shutil
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

import pandas as pd

from massmap.checks.evidence import Guidance
from massmap.checks.table import every_check, write_checks
from massmap.checks.tracers import gain_in_words
from massmap.checks.verdict import verdict
from massmap.errors import MassmapError
from massmap.io.bundles import bundled_values
from massmap.io.files import atomic, write_table
from massmap.io.products import read_map, write_map
from massmap.maps import MassMap
from massmap.measure.power.b_bands import NullTest
from massmap.report.analysis import Analysis, TracerPanels
from massmap.report.overlay import plot_overlay
from massmap.report.page import write_report
from massmap.steps.cluster_list import cluster_facts, redshift_note
from massmap.steps.guide import fullest_tile
from massmap.steps.jobs import GUIDED, map_numbers, map_path
from massmap.steps.judge import judge
from massmap.steps.map import Maps, correlation_of, map_record
from massmap.steps.merge import shown_maps, shown_path
from massmap.steps.request import Request
from massmap.steps.tiles import Jobs
from massmap.support.machine import cores
from massmap.tiling import tile_files
from massmap.tiling.plan import Plan
from massmap.tiling.windows import close_up_path, existing_close_ups

_OVERLAYS = "overlay.png", "overlay.pdf"
_NAMED_INPUTS = 3
"""In the report's title."""


def _example_tile(plan: Plan, folder: Path, clusters: pd.DataFrame) -> MassMap | None:
    """The tile of the strongest cluster, or else the first."""
    if plan.tiling is None:
        return None
    tile = plan.tiles[0]
    if clusters.snr.notna().any():
        strongest = clusters.loc[[clusters.snr.idxmax()]]
        owner = int(plan.tiling.owner(strongest.ra.to_numpy(), strongest.dec.to_numpy())[0])
        tile = owner if owner in plan.tiles else tile
    return read_map(tile_files.path_of(folder, tile))


def _tracer_panels(plan: Plan, folder: Path, maps: Maps, guidance: Guidance) -> TracerPanels | None:
    """The whole survey's, or those of the tile with the most tracers."""
    galaxies = next((test.galaxies for test in guidance.tests if test.galaxies is not None), None)
    if galaxies is None:
        return None
    if plan.tiling is None:
        return maps[0], maps[GUIDED], galaxies
    paths = (tile_files.path_of(folder, fullest_tile(plan), guided=each) for each in (False, True))
    alone, guided = map(read_map, paths)
    return alone, guided, galaxies


def write_psf_leakage(plan: Plan, path: Path) -> None:
    """Write the map of what the PSF's leakage adds to κ."""
    if plan.survey.psf_leakage is None:
        raise MassmapError("The survey has no significant PSF leakage, so there is no map of it.")
    write_map(plan.survey.psf_leakage, path, plan.record)


def earlier_outputs(folder: Path) -> list[Path]:
    """The files in a folder that an analysis writes only for some surveys or options."""
    named = [
        folder / name
        for name in ("guided.fits", "psf_leakage.fits", "stack.csv", "stack.png", *_OVERLAYS)
    ]
    bins = [path for path in folder.glob("*.fits") if re.fullmatch(r"(map|guided)_z\d+", path.stem)]
    return [
        *filter(Path.exists, named),
        *bins,
        *existing_close_ups(folder),
        *tile_files.existing(folder),
    ]


def _remove_stale(request: Request, plan: Plan, folder: Path, close_ups: int) -> None:
    """Remove every output of an earlier analysis that this one does not replace."""
    own = {map_path(folder, number) for number in map_numbers(request, len(plan.bins))}
    own |= {close_up_path(folder, number + 1) for number in range(close_ups)}
    wanted = {
        "psf_leakage": plan.outline.has_psf_leakage,
        "stack": request.stack,
        "overlay": request.image,
    }
    inputs = {Path(path).resolve() for path in request.paths()}
    for path in earlier_outputs(folder):
        is_own = path in own or wanted.get(path.stem) or (plan.tiling and path.parent != folder)
        if not is_own and path.resolve() not in inputs:
            path.unlink()
    with suppress(OSError):
        (folder / "tiles").rmdir()  # only if it is empty


def _title(request: Request) -> str:
    names = [Path(path).name for path in request.input[:_NAMED_INPUTS]]
    if len(request.input) > _NAMED_INPUTS:
        names.append("…")
    return ", ".join(names)


def _placed(close_ups: Sequence[Path], folder: Path) -> list[MassMap]:
    """Put the close-ups in the folder, in place of any earlier ones, and read them."""
    places = [close_up_path(folder, number) for number in range(1, len(close_ups) + 1)]
    for path, place in zip(close_ups, places, strict=True):
        if path != place:
            with atomic(place) as copy:
                shutil.copyfile(path, copy)
    return list(map(read_map, places))


def finish(
    request: Request,
    plan: Plan,
    jobs: Jobs,
    work: Path,
    folder: Path,
    close_ups: Sequence[Path] = (),
) -> Analysis:
    """Write what follows from the maps. The report comes last, so it marks a whole analysis."""
    survey, simulated = plan.survey, plan.survey.record.simulated
    stored = [bundled_values(shown_path(work, n))["test"] for n in range(1 + len(plan.bins))]
    outcome = judge(request, plan, jobs, [test and NullTest(**test) for test in stored])
    clusters, checks = outcome.clusters, every_check(outcome.findings)
    maps = shown_maps(request, plan, jobs, work)
    _remove_stale(request, plan, folder, len(close_ups))

    cluster_maps, overlay = _placed(close_ups, folder), None
    if request.image:
        mass = tile_files.map_under(request.image, folder)
        overlay = partial(plot_overlay, mass, request.image, simulated=simulated, clusters=clusters)
    with atomic(folder / "shear.fits") as copy:
        shutil.copyfile(plan.shear_path, copy)
    write_table(clusters, folder / "clusters.csv", simulated)
    write_checks(checks, folder / "checks.json")
    analysis = Analysis(
        title=_title(request),
        verdict=verdict(checks),
        checks=checks,
        psf_leakage=survey.psf_leakage,
        record=map_record(request, survey).noting(cluster_facts(request, survey, clusters)),
        command=request.command("analyse", str(folder)),
        shear=survey.shear,
        maps={number: mass for number, mass in maps.items() if 0 <= number < GUIDED},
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
        guided={number - GUIDED: mass for number, mass in maps.items() if number >= GUIDED},
        tracer_panels=_tracer_panels(plan, folder, maps, outcome.guidance),
        tracer_gain=gain_in_words(outcome.guidance) if outcome.guidance.tests else "",
    )
    write_report(analysis, folder / "report.html", request.threads or cores())
    return analysis

"""The last steps of an analysis: its report, with the viewer's layers, and its release."""

import shutil
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from massmap.checks.evidence import Guidance
from massmap.checks.null_tests import null_table
from massmap.checks.table import every_check, write_checks
from massmap.checks.tracers import gain_in_words
from massmap.checks.verdict import verdict
from massmap.core.errors import announce, quietly
from massmap.core.maps import MassMap
from massmap.core.masks import whole_pixels
from massmap.geometry.projection import unit_vectors
from massmap.io.bundles import bundled_values
from massmap.io.files import atomic, write_table
from massmap.io.map_names import BAND_POWERS, MapName, map_names
from massmap.io.products import read_map, write_map
from massmap.io.sky_maps import picture_centre
from massmap.measure.overlap import correlation_of
from massmap.measure.power.b_bands import NullTest
from massmap.reading.trends import property_maps
from massmap.report.analysis import Analysis, TracerPanels
from massmap.report.overlay import map_under, plot_overlay
from massmap.report.page import write_report
from massmap.report.viewer import FOLDER, Layer, Source, layers_of, snr_layers, viewer_of
from massmap.support.machine import cores
from massmap.survey import jobs
from massmap.survey.cluster_list import cluster_facts, redshift_note
from massmap.survey.judge import judge
from massmap.survey.map import Maps, map_record
from massmap.survey.merge import shown_maps
from massmap.survey.outputs import BLOCKS
from massmap.survey.plan import Plan
from massmap.survey.request import Request
from massmap.survey.running import result_folder
from massmap.survey.runs import Run
from massmap.survey.tracer_spool import fullest_tile

_MOST_IN_ONE_FILE = 8_000_000
"""The pixels of all the maps. They take about 40 MB of a page, which still opens in a second."""
_NAMED_INPUTS = 3
"""The report's title names this many of the input files."""


def _of_map(run: Run, name: MapName) -> Iterator[Layer]:
    mass = read_map(run.path(jobs.MERGE(map=name)))
    yield from layers_of(mass, name.ending, name.title(list(run.plan.bins)))
    if name == MapName():
        yield from snr_layers(mass)


def _of_the_survey(run: Run) -> Iterator[Layer]:
    """On the survey's own grid, which is the coarse sphere if it is tiled."""
    shear = run.plan.survey.shear
    geometry, pixels = shear.geometry, np.flatnonzero(shear.mask)
    depth, unit = 1 / shear.variance[shear.mask], "1 / variance"
    if shear.counts is not None:
        depth, unit = shear.counts[shear.mask] / geometry.pixel_size**2, "galaxies / arcmin²"
    is_whole = whole_pixels(geometry, shear.mask)[shear.mask]
    if is_whole.any():
        title = "Depth, of the pixels that lie wholly within the field"
        yield Layer("depth", title, unit, geometry, pixels[is_whole], depth[is_whole])
    with quietly():  # the reading has given its warnings
        maps = property_maps(run.request)
    for number, (name, each) in enumerate(maps.items(), 1):
        values = each.at(*geometry.sky(pixels))
        yield Layer(f"property_{number}", f"Property: {name}", "value", geometry, pixels, values)


def viewer_for(run: Run, clusters: pd.DataFrame, workers: int) -> dict[str, Any]:
    """What the page's map takes. A tiled or large survey's pixels are written beside the page."""
    plan = run.plan
    names = map_names(len(plan.bins), bool(run.request.tracers))
    sources: list[Source] = [partial(_of_map, run, name) for name in names]
    is_large = plan.tiling or plan.survey.shear.mask.sum() * len(names) > _MOST_IN_ONE_FILE
    sources.append(partial(_of_the_survey, run))
    if not is_large:
        return viewer_of(sources, clusters, None, workers)
    with result_folder(run, run.out / FOLDER, BLOCKS) as folder:
        return viewer_of(sources, clusters, folder, workers)


def _example_tile(plan: Plan, folder: Path, clusters: pd.DataFrame) -> MassMap | None:
    """The tile of the strongest cluster, or else the first."""
    if plan.tiling is None:
        return None
    tile = plan.tiles[0]
    if clusters.snr.notna().any():
        strongest = clusters.loc[[clusters.snr.idxmax()]]
        owner = int(plan.tiling.owner(strongest.ra.to_numpy(), strongest.dec.to_numpy())[0])
        tile = owner if owner in plan.tiles else tile
    return read_map(MapName().of_tile(folder, tile))


def _tracer_panels(plan: Plan, folder: Path, maps: Maps, guidance: Guidance) -> TracerPanels | None:
    """The whole survey's, or those of the tile with the most tracers."""
    galaxies = next((test.galaxies for test in guidance.tests if test.galaxies is not None), None)
    if galaxies is None:
        return None
    if plan.tiling is None:
        return maps[MapName()], maps[MapName(0, "guided")], galaxies
    alone, guided = (read_map(n.of_tile(folder, fullest_tile(plan))) for n in map_names(0, True))
    return alone, guided, galaxies


def _map_under_the_image(run: Run) -> MassMap:
    """The close-up that covers the survey's image, or else its map or nearest tile."""
    plan, image, path = run.plan, str(run.request.image), run.path(jobs.MERGE(map="map"))
    if plan.tiling:
        centres = unit_vectors(*np.transpose([plan.tiling.centre(tile) for tile in plan.tiles]))
        nearest = plan.tiles[np.argmax(centres @ unit_vectors(*picture_centre(image)))]
        path = MapName().of_tile(run.out, nearest)
    close_ups = (read_map(run.path(task)) for task in jobs.close_ups(run))
    return map_under(image, read_map(path), close_ups)


def _title(request: Request) -> str:
    names = [Path(path).name for path in request.input[:_NAMED_INPUTS]]
    if len(request.input) > _NAMED_INPUTS:
        names.append("…")
    return ", ".join(names)


def draw_overlay(run: Run) -> None:
    """Draw the mass as contours over the survey's image."""
    image, clusters = str(run.request.image), pd.read_csv(run.path(jobs.FINISH()))
    mass, simulated = _map_under_the_image(run), run.plan.record.simulated
    plot_overlay(
        mass, image, run.outputs(jobs.OVERLAY()), simulated, clusters, run.plan.record.blinded
    )


def finish(run: Run) -> Analysis:
    """Run the last checks, and list the clusters. The report comes last, and marks it all whole."""
    request, plan, folder = run.request, run.plan, run.out
    survey, simulated, blinded = plan.survey, plan.record.simulated, plan.record.blinded
    merged = (run.outputs(jobs.MERGE(map=name))[1] for name in map_names(len(plan.bins), False))
    stored = [bundled_values(path).get("test") for path in merged]
    outcome = judge(run, [test and NullTest(**test) for test in stored])
    announce(*(each for each in outcome.findings if each not in plan.record.settled.findings))
    clusters, checks, maps = outcome.clusters, every_check(outcome.findings), shown_maps(run)

    def of_kind(kind: str) -> dict[int, MassMap]:
        return {name.bin: mass for name, mass in maps.items() if name.kind == kind}

    cluster_maps, overlay = [read_map(run.path(task)) for task in jobs.close_ups(run)], None
    if request.image:
        mass = _map_under_the_image(run)
        overlay = partial(
            plot_overlay,
            mass,
            request.image,
            simulated=simulated,
            clusters=clusters,
            blinded=blinded,
        )
    with atomic(folder / "shear.fits") as copy:
        shutil.copyfile(plan.shear_path, copy)
    write_table(clusters, folder / "clusters.csv", simulated, blinded=blinded)
    if outcome.power:
        outcome.power.write(folder / BAND_POWERS)
    for name, mass in maps.items():
        if name.kind == "alone":
            record = map_record(request.but(together=False), survey.part(name.bin))
            write_map(mass, folder / f"{name}.fits", record.noting({"method": mass.method}))
    write_checks(checks, folder / "checks.json")
    samples = ["the survey", *plan.bins]
    null_tests = null_table(outcome.findings, {samples[n]: p for n, p in outcome.p_values.items()})
    write_table(null_tests, folder / "null_tests.csv", simulated, blinded=blinded)
    analysis = Analysis(
        title=_title(request),
        verdict=verdict(checks),
        checks=checks,
        psf_leakage=survey.psf_leakage,
        record=map_record(request, survey).noting(cluster_facts(request, survey, clusters)),
        command=run.command("analyse"),
        shear=survey.shear,
        maps=of_kind("map"),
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
        maps_alone=of_kind("alone"),
        bin_correlation=None if outcome.overlap is None else correlation_of(outcome.overlap),
        guided=of_kind("guided"),
        tracer_panels=_tracer_panels(plan, folder, maps, outcome.guidance),
        tracer_gain=gain_in_words(outcome.guidance) if outcome.guidance.tests else "",
        null_tests=null_tests,
    )
    workers = request.threads or cores()
    write_report(analysis, folder / "report.html", workers, viewer_for(run, clusters, workers))
    return analysis


def export_job(run: Run) -> None:
    """Run `massmap export`, as a job of the workflow."""
    from massmap.release.folder import export  # slow to load, and no analysis needs it

    export(run.out, run.path(jobs.EXPORT()), overwrite=True, **run.request.given("release"))

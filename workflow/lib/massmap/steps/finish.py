"""The last step of an analysis: gather the jobs' files into maps, a cluster list and the report."""

import shutil
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from massmap.checks.b_mode import check_b_mode
from massmap.checks.listing import every_check, write_checks
from massmap.checks.noise import check_noise
from massmap.checks.nz import check_growth
from massmap.checks.verdict import verdict
from massmap.cosmology.model import Cosmology
from massmap.errors import announce, noting, warn
from massmap.io.files import atomic, write_table
from massmap.io.products import read_map, write_map
from massmap.maps import MassMap
from massmap.measure.growth import Growth, measure_growth
from massmap.measure.null_test import judged
from massmap.reading.survey import Survey
from massmap.report.analysis import Analysis
from massmap.report.overlay import plot_overlay
from massmap.report.page import write_report
from massmap.steps.amplitude import analysed_power, is_fair_sample
from massmap.steps.cluster_list import cluster_facts, cluster_list, redshift_note, write_stack
from massmap.steps.map import map_record
from massmap.steps.request import Request
from massmap.steps.work import JobResult, Jobs, tile_results
from massmap.steps.write_maps import write_maps
from massmap.support.arrays import Array
from massmap.tiling import tile_files
from massmap.tiling.plan import Plan
from massmap.tiling.windows import close_up_path, existing_close_ups

_NAMED_INPUTS = 3
"""In the report's title."""


def _summed_by_bin(tiles: Iterable[dict[int, Array]]) -> dict[int, Array]:
    totals: dict[int, Array] = {}
    for tile in tiles:
        for number, sums in tile.items():
            totals[number] = totals.get(number, 0) + sums
    return dict(sorted(totals.items()))


def _test_b_modes(survey: Survey, results: list[JobResult]) -> dict[int, float]:
    """Judge the whole survey and each bin, and return their p-values."""
    powers = _summed_by_bin(result.b_power for result in results)
    p_values = {number: judged(power).p_value for number, power in powers.items()}
    announce(check_b_mode(p_values.get(0)))
    for number, name in enumerate(survey.record.settled.bins, 1):
        if number in p_values:
            announce(check_b_mode(p_values[number], name))
    return p_values


def _test_growth(
    survey: Survey, results: list[JobResult], cosmology: Cosmology, is_fair: bool
) -> Growth | None:
    signals = _summed_by_bin(result.growth for result in results)
    if not (survey.nz and len(signals) == len(survey.bins) > 1):
        return None
    growth = measure_growth(np.array(list(signals.values())).T, survey.nz[1:], cosmology)
    announce(check_growth(growth, is_fair))
    return growth


def _test_noise(results: list[JobResult]) -> float:
    terms = sum(result.terms for result in results)
    chi_squared = sum(result.chi_squared for result in results) / terms
    announce(check_noise(chi_squared, terms))
    return chi_squared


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
    with noting(afresh=True) as later_findings:
        results = tile_results(plan, jobs)
        if request.together and survey.bins and not survey.nz:
            warn(
                "The bins are mapped apart, since their n(z) is not known. Give --nz to map them "
                "together.",
                about="bins",
            )
        p_values = _test_b_modes(survey, results)
        chi_squared = _test_noise(results)
        clusters = cluster_list(request, plan, [result.clusters for result in results])
        is_fair = is_fair_sample(request, plan, clusters)
        growth = _test_growth(survey, results, request.chosen_cosmology, is_fair)
        sums = [result.power for result in results if result.power]
        power = analysed_power(request, plan, sums, is_fair)
        maps = write_maps(request, plan, jobs, folder, p_values)
    findings = [*survey.record.settled.findings, *later_findings]

    cluster_maps, overlay = _placed(close_ups, folder), None
    if request.image:
        mass = tile_files.map_under(request.image, folder)
        overlay = partial(plot_overlay, mass, request.image, simulated=simulated, clusters=clusters)
    with atomic(folder / "shear.fits") as copy:
        shutil.copyfile(plan.shear_path, copy)
    write_table(clusters, folder / "clusters.csv", simulated)
    if request.stack:
        write_stack(clusters, folder / "stack.csv", folder / "stack.png")
    checks = every_check(findings)
    write_checks(checks, folder / "checks.json")
    if survey.psf_leakage:
        write_map(survey.psf_leakage, folder / "psf_leakage.fits", survey.record)
    else:
        (folder / "psf_leakage.fits").unlink(missing_ok=True)
    analysis = Analysis(
        title=_title(request),
        verdict=verdict(findings),
        checks=checks,
        psf_leakage=survey.psf_leakage,
        record=map_record(request, survey).noting(cluster_facts(request, survey, clusters)),
        command=request.command("analyse", str(folder)),
        shear=survey.shear,
        maps=maps,
        close_up=_example_tile(plan, folder, clusters),
        outlines=[plan.tiling.centre(tile) for tile in plan.tiles] if plan.tiling else [],
        clusters=clusters,
        redshift_note=redshift_note(request, survey, clusters),
        p_values=p_values,
        chi_squared=chi_squared,
        nz=survey.nz,
        growth=growth.series if growth else None,
        overlay=overlay,
        cluster_maps=cluster_maps,
        power=power,
    )
    write_report(analysis, folder / "report.html")
    return analysis

"""The jobs of an analysis. Each takes the plan and writes one file, for any scheduler."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from massmap.checks.evidence import TracerTest
from massmap.checks.noise import residual_chi_squared
from massmap.clusters.results import TileClusters
from massmap.core.errors import MassmapError, quietly
from massmap.core.findings import Finding, one_of_each_kind
from massmap.core.maps import MassMap, within
from massmap.core.messages import Message
from massmap.io.bundles import bundled_values, write_bundle
from massmap.io.map_names import MapName
from massmap.measure.growth import bin_signals
from massmap.measure.null_test import b_mode_test, b_power, suits_the_test
from massmap.measure.overlap import bin_overlap
from massmap.measure.power.b_bands import NullTest
from massmap.measure.power.bands import Bands
from massmap.measure.power.sums import PowerSums
from massmap.methods import described
from massmap.reading.survey import Survey
from massmap.support.arrays import Array
from massmap.support.conventions import FEWEST_REALISATIONS
from massmap.survey import jobs
from massmap.survey.find import check_stack, find_in
from massmap.survey.guide import guide_tile, tracer_cautions
from massmap.survey.map import Maps, solve_bins, solve_whole
from massmap.survey.plan import Plan
from massmap.survey.power import tile_sums
from massmap.survey.prepare import prepared
from massmap.survey.request import Request
from massmap.survey.runs import Run, Task
from massmap.survey.tracer_spool import tile_tracers

_SEEDS_PER_TILE = 1000
"""Tiles' simulations must differ, also between runs with neighbouring seeds."""
SMALLEST_FAIR_AREA = 0.5
"""The smallest field that is a fair sample of the sky, in deg². A smaller one is nearly always
pointed at something."""


@dataclass
class JobResult:
    """What a job found, beside its maps. The sums are over the pixels that its tile owns.

    Parameters
    ----------
    findings
        Its cautions, which the last step gives as warnings.
    clusters
        The tile's clusters.
    power
        By redshift bin, with 0 for the whole: the sums behind the band powers.
    b_tests, b_power
        Where those cannot test the B mode: by bin, the test itself or, in tiles, its simulations.
    growth
        By redshift bin, the sums that measure its signal.
    chi_squared, terms
        The χ² of the residual shear, and the number of its terms.
    overlap
        For bins that are mapped together, the summed products of each two maps.
    tracers
        Its maps against the tracers', if it has any.
    """

    findings: list[Finding] = field(default_factory=list)
    clusters: TileClusters = field(default_factory=TileClusters)
    power: dict[int, PowerSums] = field(default_factory=dict)
    b_tests: dict[int, NullTest] = field(default_factory=dict)
    b_power: dict[int, Array] = field(default_factory=dict)
    growth: dict[int, Array] = field(default_factory=dict)
    chi_squared: float = 0
    terms: float = 0
    overlap: Array | None = None
    tracers: TracerTest | None = None

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        """Rebuild it from a job's file."""

        def by_bin(name: str, rebuilt: Callable[[Any], Any]) -> dict[int, Any]:
            return {int(number): rebuilt(each) for number, each in stored[name].items()}

        return replace(
            cls(**stored),
            findings=[Finding.from_json(each) for each in stored["findings"]],
            clusters=TileClusters.from_json(stored["clusters"]),
            power=by_bin("power", PowerSums.from_json),
            b_tests=by_bin("b_tests", lambda test: NullTest(**test)),
            b_power=by_bin("b_power", np.asarray),
            growth=by_bin("growth", np.asarray),
            tracers=stored["tracers"] and TracerTest(**stored["tracers"]),
        )


def summed_by_bin(tiles: Iterable[Mapping[int, Any]]) -> dict[int, Any]:
    """For each redshift bin, the total of the tiles that have it."""
    totals: dict[int, Any] = {}
    for tile in tiles:
        for number, sums in tile.items():
            totals[number] = totals[number] + sums if number in totals else sums
    return dict(sorted(totals.items()))


def summed_overlap(results: list[JobResult]) -> Array | None:
    """For bins that are mapped together, the summed products of each two maps."""
    overlaps = [result.overlap for result in results if result.overlap is not None]
    return np.sum(overlaps, axis=0) if overlaps else None


def why_no_bands(request: Request, plan: Plan) -> str:
    """Why an analysis measures no band powers; empty if it does."""
    if request.bands:
        return ""
    if plan.outline.reach is None:
        return Message("The size of the field is not known. Give {--pixel}.")
    if request.noise_spectrum:
        return "It needs band powers, which do not allow for correlated noise."
    if plan.outline.area < SMALLEST_FAIR_AREA:
        return f"It needs {SMALLEST_FAIR_AREA} deg², and the field has {plan.outline.area:.2g}."
    try:
        plan.reach.usual_edges()
    except MassmapError as error:
        return error.args[0]
    return plan.reach.fault(plan.reach.usual_edges())


def bands_of(request: Request, plan: Plan) -> Bands | None:
    """The bands that an analysis measures: those asked for, or the usual ones if it has room."""
    return None if why_no_bands(request, plan) else Bands.within(plan.reach, request.band_edges)


def bands_test_b_modes(request: Request, plan: Plan) -> bool:
    """Whether an analysis's bands are also its B-mode test."""
    bands = bands_of(request, plan)
    return bool(bands and suits_the_test(bands, plan.outline.area, bool(request.noise_spectrum)))


def _maps(request: Request, survey: Survey, numbers: list[int], batch: int, tiled: bool) -> Maps:
    """The maps of a tile and of its bins, which have these `numbers` in the whole survey.

    The bins of a tiled survey have RMS maps only on request, since those would treble its time.
    """
    request = request.for_maps().but(together=bool(request.together and survey.nz))
    of_bins = request
    if tiled and request.errors is None:
        has_noise_map = described(request.chosen_method).noise_map
        request = request.but(errors=FEWEST_REALISATIONS * has_noise_map)
        of_bins = request.but(errors=0)
    bins = solve_bins(of_bins, survey, batch).values()
    whole = solve_whole(request, survey, batch)
    return dict(zip(map(MapName, [0, *numbers]), [whole, *bins], strict=True))


def _each_bin_alone(request: Request, survey: Survey) -> Maps:
    """For the report, beside the maps of bins that are solved together: each bin alone."""
    if not (request.together and survey.nz and len(survey.bins) > 1):
        return {}
    alone = request.for_maps().but(together=False, errors=0, reduced_shear=False)
    return {MapName(number, "alone"): mass for number, mass in solve_bins(alone, survey).items()}


def _large_scale_maps(request: Request, survey: Survey) -> Maps:
    """On such large pixels the sky is nearly Gaussian, so the Wiener filter serves every method."""
    wiener = Request(
        method="wiener",
        tolerance=1e-3,
        errors=0,
        reduced_shear=False,
        spectrum=None if request.spectrum == "agnostic" else request.spectrum,
        together=request.together,
        cosmology=request.cosmology,
        source_redshift=request.source_redshift,
        threads=request.threads,
    )
    numbers = list(range(1, len(survey.bins) + 1))
    return _maps(wiener, survey, numbers, batch=0, tiled=True) | _each_bin_alone(wiener, survey)


def _add_power(
    result: JobResult, request: Request, plan: Plan, tile: int, parts: dict[int, Survey]
) -> None:
    """Measure the band powers, and what tests the B mode of the whole (part 0) and of each bin."""
    bands, by_bands = bands_of(request, plan), bands_test_b_modes(request, plan)
    testing = request.null_test is not False
    for number, part in parts.items():
        wanted = number == 0 or (testing and by_bands)
        if bands and wanted and (sums := tile_sums(request, plan, tile, [part.shear], bands)):
            result.power[number] = sums
        if by_bands or not testing:
            continue
        if plan.tiling is None:
            result.b_tests[number] = b_mode_test(*prepared(request, part), seed=request.seed)
        elif shear := within(part.shear, plan.tiling.core(tile)):
            seed = request.seed + (tile + 1) * _SEEDS_PER_TILE
            result.b_power[number] = b_power(
                *prepared(request, replace(part, shear=shear)), seed=seed
            )


def _add_tests(result: JobResult, parts: dict[int, Survey], core: Array, mass: MassMap) -> None:
    """Measure the residuals, and each bin's signal, within the `core` that the tile owns."""
    owned = {n: shear for n, part in parts.items() if (shear := within(part.shear, core))}
    if whole := owned.pop(0, None):
        result.chi_squared = residual_chi_squared(whole, mass)
        result.terms = 2.0 * whole.mask.sum()
    if len(owned) > 1:
        result.growth = dict(zip(owned, bin_signals(list(owned.values())).T, strict=True))


def _tile_job(request: Request, plan: Plan, tile: int, batch: int) -> tuple[Maps, JobResult]:
    survey, numbers = plan.tile(tile)
    result = JobResult()
    tracers = tile_tracers(plan, tile, bool(request.tracer_randoms)) if request.tracers else None
    if batch == 0 and survey.shear.geometry.is_on_the_sky:
        result.clusters = find_in(request, plan, tile, survey, tracers)
    maps = _maps(request, survey, numbers, batch, tiled=bool(plan.tiling))
    parts = {number: survey.part(index) for index, number in enumerate([0, *numbers])}
    if tracers is not None:
        guided, result.tracers = guide_tile(request, plan, tile, parts, tracers, maps, batch)
        maps |= guided
        result.findings += tracer_cautions(plan)
    if batch == 0:
        core = plan.layout.core(tile)
        _add_tests(result, parts, core, maps[MapName()])
        _add_power(result, request, plan, tile, parts)
        has_every_bin = len(numbers) == len(plan.bins) > 1
        if request.together and survey.nz and has_every_bin and result.terms:
            of_bins = [maps[MapName(number)] for number in numbers]
            result.overlap = bin_overlap(of_bins, core & survey.shear.mask)
        if plan.tiling is None:
            maps |= _each_bin_alone(request, survey)
    return maps, result


def _write(run: Run, task: Task, work: Callable[[Plan], tuple[Maps, JobResult]]) -> None:
    """Do a job's work, and keep its result with its cautions. A run in memory keeps no map."""
    plan = run.plan
    plan.share_theory(run.request.chosen_cosmology)
    with quietly() as findings:
        maps, result = work(plan)
    result.findings += findings
    if run.in_memory:
        run.finished[task] = result
        return
    of_result, *of_maps = run.outputs(task)
    for path in of_maps:  # apart, so that they can be deleted once they are placed
        write_bundle(path, {}, maps)
    write_bundle(of_result, {"result": result}, None if of_maps else maps)


def analyse_tile(run: Run, tile: int, batch: int) -> None:
    """Map one tile. Its first batch also tests it, and finds its clusters."""
    if run.is_scheduled and (tile, batch) == (run.plan.tiles[0], 0):
        check_stack(run.request, run.plan)  # a command does so before any job
    _write(
        run,
        jobs.TILE(tile=tile, batch=batch),
        lambda plan: _tile_job(run.request, plan, tile, batch),
    )


def map_large_scales(run: Run) -> None:
    """Map the scales that a tile cannot see, on the coarse sphere."""
    _write(
        run,
        jobs.LARGE_SCALES(),
        lambda plan: (_large_scale_maps(run.request, plan.survey), JobResult()),
    )


def search_tile(run: Run, tile: int) -> None:
    """Find one tile's clusters, with no map."""

    def search(plan: Plan) -> tuple[Maps, JobResult]:
        return {}, JobResult(clusters=find_in(run.request, plan, tile, plan.tile(tile)[0]))

    _write(run, jobs.SEARCH(tile=tile), search)


def _result(run: Run, task: Task) -> JobResult:
    if run.in_memory:
        return run.finished[task]
    return JobResult.from_json(bundled_values(run.path(task))["result"])


def tile_results(run: Run, tasks: list[Task] | None = None) -> list[JobResult]:
    """The result of each tile's first batch, among these tasks or else those of the maps."""
    results = []
    for task in tasks or jobs.mapping(run):
        wildcards = dict(task.wildcards)
        if "tile" in wildcards and not wildcards.get("batch"):
            results.append(_result(run, task))
    return results


def job_cautions(run: Run, tasks: list[Task]) -> list[Finding]:
    """The cautions of some jobs. Many tiles give the same one, and it is listed once."""
    return one_of_each_kind(finding for task in tasks for finding in _result(run, task).findings)

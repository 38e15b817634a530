"""The jobs of an analysis. Each takes the plan and writes one file, for any scheduler."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from massmap.checks.noise import residual_chi_squared
from massmap.errors import ConvergenceWarning, announce, quietly, warn
from massmap.findings import Finding
from massmap.io.bundles import bundled_values, write_bundle
from massmap.maps import MassMap, within
from massmap.measure.growth import bin_signals
from massmap.measure.power.sums import PowerSums
from massmap.reading.survey import Survey
from massmap.steps.amplitude import bands_of
from massmap.steps.check import simulated_power
from massmap.steps.find import TileClusters, find_in
from massmap.steps.jobs import LARGE_SCALES, job_name
from massmap.steps.map import Maps, solve_bins, solve_whole
from massmap.steps.power import tile_sums
from massmap.steps.request import Request
from massmap.support.arrays import Array
from massmap.tiling.plan import Plan

Jobs = Mapping[str, Path]
"""Each job's file, by its name."""
_SEEDS_PER_TILE = 1000
"""Tiles' simulations must differ, also between runs with neighbouring seeds."""


@dataclass
class JobResult:
    """What a job found, beside its maps. The sums are over the pixels that its tile owns.

    Parameters
    ----------
    findings
        Its warnings, which the last step gives.
    clusters
        The tile's clusters.
    b_power
        By redshift bin, the rows of the B-mode test.
    growth
        By redshift bin, the sums that measure its signal.
    chi_squared, terms
        The χ² of the shear that the map leaves, and the number of its terms.
    power
        The sums behind the band powers.
    """

    findings: list[Finding] = field(default_factory=list)
    clusters: TileClusters = field(default_factory=TileClusters)
    b_power: dict[int, Array] = field(default_factory=dict)
    growth: dict[int, Array] = field(default_factory=dict)
    chi_squared: float = 0
    terms: float = 0
    power: PowerSums | None = None

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        """Rebuild it from a job's file."""
        return cls(
            findings=[Finding.from_json(each) for each in stored["findings"]],
            clusters=TileClusters.from_json(stored["clusters"]),
            b_power={int(number): np.array(rows) for number, rows in stored["b_power"].items()},
            growth={int(number): np.array(sums) for number, sums in stored["growth"].items()},
            chi_squared=stored["chi_squared"],
            terms=stored["terms"],
            power=stored["power"] and PowerSums.from_json(stored["power"]),
        )


def _maps(request: Request, survey: Survey, numbers: list[int], batch: int) -> Maps:
    """The maps of a tile and of its bins, which have these `numbers` in the whole survey."""
    request = request.for_maps().but(together=bool(request.together and survey.nz))
    bins = solve_bins(request, survey, batch)
    whole = solve_whole(request, survey, batch)
    return {0: whole} | dict(zip(numbers, bins.values(), strict=True))


def _maps_of_galaxies(request: Request, survey: Survey, numbers: list[int], batch: int) -> Maps:
    """Galaxies measure the reduced shear. If its passes do not settle, it is taken for γ."""
    try:
        with quietly() as findings:
            maps = _maps(request.but(reduced_shear=True), survey, numbers, batch)
    except ConvergenceWarning:
        maps = _maps(request.but(reduced_shear=False), survey, numbers, batch)
        warn(
            "The reduced shear did not settle on these pixels, so the map takes the shapes for γ. "
            "A peak above κ = 0.2 is then over a tenth too high. Use a larger --pixel, or the "
            "close-ups.",
            about="reduced_shear",
        )
    else:
        announce(*findings)
    return maps


def _large_scale_maps(request: Request, survey: Survey) -> Maps:
    """On such large pixels the sky is nearly Gaussian, so the Wiener filter serves every method."""
    wiener = Request(
        method="wiener",
        tolerance=1e-3,
        reduced_shear=False,
        spectrum=None if request.spectrum == "agnostic" else request.spectrum,
        together=request.together,
        cosmology=request.cosmology,
        source_redshift=request.source_redshift,
        threads=request.threads,
    )
    return _maps(wiener, survey, list(range(1, len(survey.bins) + 1)), batch=0)


def _add_tests(
    result: JobResult, request: Request, parts: dict[int, Survey], core: Array, mass: MassMap
) -> None:
    """Test the whole (part 0) and each redshift bin, within the `core` that the tile owns."""
    owned = {}
    for number, part in parts.items():
        shear = within(part.shear, core)
        if shear is None:
            continue
        owned[number] = shear
        power = simulated_power(request, replace(part, shear=shear))
        if power is not None:
            result.b_power[number] = power
    if whole := owned.pop(0, None):
        result.chi_squared = residual_chi_squared(whole, mass)
        result.terms = 2.0 * whole.mask.sum()
    if len(owned) > 1:
        result.growth = dict(zip(owned, bin_signals(list(owned.values())).T, strict=True))


def _tile_job(
    request: Request, plan: Plan, tile: int, batch: int, with_maps: bool
) -> tuple[Maps, JobResult]:
    survey, numbers = plan.tile(tile)
    result = JobResult()
    if batch == 0:
        result.clusters = find_in(request, plan, tile, survey)
    if not with_maps:
        return {}, result
    by_default = plan.has_galaxies and request.reduced_shear is None
    maps = (_maps_of_galaxies if by_default else _maps)(request, survey, numbers, batch)
    if batch == 0:
        testing = request.but(
            null_test=request.null_test is not False,
            seed=request.seed + (tile + 1) * _SEEDS_PER_TILE,
        )
        parts = {number: survey.part(index) for index, number in enumerate([0, *numbers])}
        core = plan.tiling.core(tile) if plan.tiling else np.ones_like(survey.shear.mask)
        _add_tests(result, testing, parts, core, maps[0])
        if bands := bands_of(request, plan):
            result.power = tile_sums(request, plan, tile, [survey.shear], bands)
    return maps, result


def run_job(request: Request, plan: Plan, name: str, path: Path, maps: bool = True) -> None:
    """Run one job and write its file.

    A tile's first batch also tests it and finds its clusters. Without `maps`, it does that last
    alone.
    """
    with quietly() as findings:
        if name == LARGE_SCALES:
            solved, result = _large_scale_maps(request, plan.survey), JobResult()
        else:
            tile, batch = map(int, name.split("_"))
            solved, result = _tile_job(request, plan, tile, batch, maps)
    write_bundle(path, solved, replace(result, findings=findings))


def tile_results(plan: Plan, jobs: Jobs) -> list[JobResult]:
    """Read the result of each tile's first batch, and give the warnings of all the jobs."""
    results = {name: JobResult.from_json(bundled_values(path)) for name, path in jobs.items()}
    findings = [finding for result in results.values() for finding in result.findings]
    # Many tiles give one warning with other figures in it. The one with the highest is enough.
    kinds = {}
    for finding in sorted(findings, key=lambda finding: finding.message):
        kinds[finding.name, re.sub(r"[\d.]+", "", finding.message)] = finding
    announce(*kinds.values())
    return [results[job_name(tile)] for tile in plan.tiles]

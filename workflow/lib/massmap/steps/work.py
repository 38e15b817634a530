"""The jobs of an analysis. Each takes the plan and writes one file, for any scheduler."""

import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from massmap.errors import ConvergenceWarning, MassmapWarning, noting, warn
from massmap.io.bundles import bundled_values, write_bundle
from massmap.maps import MassMap, ShearMap
from massmap.measure.growth import bin_signals
from massmap.methods.by_name import takes
from massmap.reading.survey import Survey
from massmap.steps.check import simulated_power
from massmap.steps.find import find_in
from massmap.steps.jobs import LARGE_SCALES
from massmap.steps.map import Maps, solve_bins, solve_whole
from massmap.steps.plan import Plan, within
from massmap.steps.request import Request


@contextmanager
def _quietly() -> Iterator[list[str]]:
    """A job keeps its warnings for the last step, which gives each once."""
    with noting(afresh=True) as cautions, warnings.catch_warnings():
        warnings.simplefilter("ignore", MassmapWarning)
        warnings.simplefilter("error", ConvergenceWarning)
        yield cautions


def _solved(request: Request, survey: Survey, numbers: list[int], batch: int) -> Maps:
    request = request.for_maps(takes).but(together=bool(request.together and survey.nz))
    bins = solve_bins(request, survey, batch)
    return {0: solve_whole(request, survey, batch)} | {n: bins[i] for i, n in enumerate(numbers, 1)}


def _misfit(shear: ShearMap, mass: MassMap) -> list[float]:
    """χ² of what the E map leaves, and the number of its terms."""
    residual = shear.gamma - shear.geometry.shear_of(mass.e - np.median(mass.e[mass.mask]))
    return [
        float(np.sum(np.abs(residual) ** 2 / shear.variance, dtype=float)),
        2.0 * shear.mask.sum(),
    ]


def _evidence(
    request: Request, plan: Plan, tile: int, survey: Survey, numbers: list[int], maps: Maps
) -> dict[str, Any]:
    """The tests' sums, over the pixels that a tile owns."""
    core = plan.tiling.core(tile) if plan.tiling else np.ones_like(survey.shear.mask)
    request = request.but(null_test=request.null_test is not False)
    request = request.but(seed=request.seed + (tile + 1) * 1000)
    owned, values = {}, dict[str, Any](power={}, misfit=[0, 0])
    for index, number in enumerate([0, *numbers]):
        if shear := within((part := survey.part(index)).shear, core):
            owned[number] = shear
            if (power := simulated_power(request, replace(part, shear=shear))) is not None:
                values["power"][number] = power
    if 0 in owned:
        values["misfit"] = _misfit(owned.pop(0), maps[0])
    if len(owned) > 1:
        values["growth"] = dict(zip(owned, bin_signals(list(owned.values())).T, strict=True))
    return values


def run_job(request: Request, plan: Plan, name: str, path: Path, maps: bool = True) -> None:
    """A tile's first batch also tests it and finds its clusters. Without `maps`, only that last."""
    solved: Maps = {}
    values: dict[str, Any] = {}
    with _quietly() as cautions:
        if name == LARGE_SCALES:
            spectrum = None if request.spectrum == "agnostic" else request.spectrum
            plain = Request(method="wiener", tolerance=1e-3, reduced_shear=False, spectrum=spectrum)
            plain = plain.but(together=request.together, threads=request.threads)
            solved = _solved(plain, plan.survey, list(range(1, len(plan.survey.bins) + 1)), 0)
        else:
            tile, batch = map(int, name.split("_"))
            survey, numbers = plan.tile(tile)
            if batch == 0:
                values["clusters"] = find_in(request, plan, tile, survey)
            if maps:
                solved = _solved(request, survey, numbers, batch)
            if maps and batch == 0:
                values |= _evidence(request, plan, tile, survey, numbers, solved)
    write_bundle(path, solved, values | {"cautions": cautions})


def job_values(plan: Plan, jobs: Mapping[str, Path]) -> list[dict[str, Any]]:
    """Of each tile's first batch. Repeats the jobs' warnings, once for each kind."""
    values = {name: bundled_values(path) for name, path in jobs.items()}
    cautions = (caution for job in values.values() for caution in job["cautions"])
    for caution in {
        re.sub(r"[\d.]+", "", caution): caution for caution in sorted(cautions)
    }.values():
        warn(caution)
    return [values[f"{tile}_0"] for tile in plan.tiles]

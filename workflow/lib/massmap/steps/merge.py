"""An analysis's maps, from its jobs' files to map.fits and, for a tiled survey, tiles/."""

from dataclasses import replace
from pathlib import Path

from massmap.geometry.base import Geometry
from massmap.io.bundles import bundled_maps
from massmap.io.files import of_bin
from massmap.io.products import write_map
from massmap.steps.jobs import LARGE_SCALES, job_name
from massmap.steps.judge import Outcome
from massmap.steps.map import Maps, correlation_of, map_record, pooled, with_p_value
from massmap.steps.request import Request
from massmap.steps.tiles import Jobs
from massmap.tiling import mosaic, tile_files
from massmap.tiling.outline import WHOLE
from massmap.tiling.plan import Plan


def _tile_maps(request: Request, jobs: Jobs, tile: int, geometry: Geometry) -> Maps:
    names = [job_name(tile, batch) for batch in range(len(request.batches))]
    batches = [bundled_maps(jobs[name], geometry) for name in names]
    return {n: pooled([maps[n] for maps in batches if n in maps]) for n in batches[0]}


def write_maps(request: Request, plan: Plan, jobs: Jobs, folder: Path, outcome: Outcome) -> Maps:
    """Write every map, and return those to show: for a tiled survey, on the coarse sphere."""
    p_values = outcome.p_values
    tiling, geometry = plan.tiling, plan.survey.shear.geometry
    survey = replace(plan.survey, record=replace(plan.survey.record, inputs=[plan.shear_path]))
    records = [map_record(request, survey.part(n)) for n in range(len(survey.bins) + 1)]
    if tiling is None:
        maps = _tile_maps(request, jobs, WHOLE, geometry)
        for number, record in enumerate(records):
            path = of_bin(folder / "map.fits", number)
            write_map(with_p_value(maps[number], p_values.get(number)), path, record)
        return maps

    large_scales = bundled_maps(jobs[LARGE_SCALES], geometry)
    for stale in tile_files.existing(folder):
        stale.unlink()
    for tile in plan.tiles:
        for number, mass in _tile_maps(request, jobs, tile, tiling.plane(tile)).items():
            whole = mosaic.with_large_scales(mass, large_scales[number], tiling, tile)
            path = tile_files.path_of(folder, tile, number)
            write_map(whole, path, replace(records[number], inputs=[]))
    shown = {number: mass for number, mass in large_scales.items() if number < 0}
    for number, record in enumerate(records):
        tested = {"b_mode_p_value": p_values[number]} if number in p_values else {}
        if number and outcome.overlap is not None:
            row = correlation_of(outcome.overlap)[number - 1]
            tested |= {"correlation_with_each_bin": row.round(3).tolist()}
        shown[number] = tile_files.merge(plan, folder, number, record, tested)
    return shown

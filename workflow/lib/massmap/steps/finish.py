"""The last step of an analysis: gather the jobs' files into maps, a cluster list and the report."""

import shutil
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from massmap.checks.verdict import verdict
from massmap.errors import noting, warn
from massmap.geometry.base import Geometry
from massmap.geometry.projection import unit_vectors
from massmap.io.bundles import bundled_maps
from massmap.io.files import atomic, of_bin, write_table
from massmap.io.products import Record, read_map, write_map, write_partial_map
from massmap.io.wcs import picture_centre
from massmap.maps import MassMap
from massmap.measure.growth import judge_growth
from massmap.report.overlay import plot_overlay
from massmap.report.page import Findings, write_report
from massmap.steps.check import b_mode_verdict
from massmap.steps.find import cluster_list, redshift_note
from massmap.steps.jobs import LARGE_SCALES
from massmap.steps.map import Maps, map_record, pooled, with_test
from massmap.steps.plan import WHOLE, Plan
from massmap.steps.request import Request
from massmap.steps.work import job_values
from massmap.support.arrays import Array, ratio
from massmap.tiling import mosaic
from massmap.tiling.layout import Tiling

Jobs = Mapping[str, Path]
"""Each job's file, by its name."""


def _summed(values: list[dict[str, Any]], key: str) -> dict[int, Array]:
    totals: dict[int, Array] = {}
    for number, part in (item for job in values for item in job.get(key, {}).items()):
        totals[int(number)] = totals.get(int(number), 0) + np.array(part)
    return dict(sorted(totals.items()))


def _tile_maps(request: Request, jobs: Jobs, tile: int, geometry: Geometry) -> Maps:
    batches = [bundled_maps(jobs[f"{tile}_{b}"], geometry) for b in range(len(request.batches))]
    return {number: pooled([maps[number] for maps in batches]) for number in batches[0]}


def _tile_path(folder: Path, tile: int, number: int) -> Path:
    return of_bin(folder / "tiles" / f"tile_{tile}.fits", number)


def _merge(
    tiling: Tiling,
    tiles: list[int],
    folder: Path,
    number: int,
    large: MassMap,
    record: Record,
    tested: Any,
) -> MassMap:
    """Write one redshift bin's HEALPix map, and return it averaged on the coarse sphere."""
    tiles = [tile for tile in tiles if _tile_path(folder, tile, number).exists()]
    sums = np.zeros((3, large.e.size), np.float32)

    def columns() -> Iterator[dict[str, Array]]:
        for ra, dec, part in mosaic.blended(
            tiling, tiles, lambda t: read_map(_tile_path(folder, t, number))
        ):
            cell = large.geometry.locate(ra, dec)[0]
            for total, values in zip(
                sums, (np.ones(cell.size, "f4"), part["KAPPA_E"], part["KAPPA_B"]), strict=True
            ):
                np.add.at(total, cell, values)
            yield part

    like = with_test(
        replace(read_map(_tile_path(folder, tiles[0], number)), diagnostics={}), tested
    )
    write_partial_map(
        columns(), mosaic.fine_nside(tiling), like, of_bin(folder / "map.fits", number), record
    )
    return MassMap(
        ratio(sums[1], sums[0]), ratio(sums[2], sums[0]), sums[0] > 0, large.geometry, like.method
    )


def _write_maps(
    request: Request, plan: Plan, jobs: Jobs, folder: Path, tests: dict[int, Any]
) -> Maps:
    """Returns the maps to show: for a tiled survey, on the coarse sphere."""
    survey, tiling = plan.survey, plan.tiling
    sources = replace(survey.record, inputs=[plan.folder / "shear.fits"])
    records = [
        map_record(request, replace(survey, record=sources).part(n))
        for n in range(len(survey.bins) + 1)
    ]
    if tiling is None:
        maps = _tile_maps(request, jobs, WHOLE, survey.shear.geometry)
        for n, mass in maps.items():
            write_map(with_test(mass, tests.get(n)), of_bin(folder / "map.fits", n), records[n])
        return maps
    large = bundled_maps(jobs[LARGE_SCALES], survey.shear.geometry)
    for stale in folder.glob("tiles/tile_*.fits"):
        stale.unlink()
    for tile in plan.tiles:
        for n, mass in _tile_maps(request, jobs, tile, tiling.plane(tile)).items():
            whole = mosaic.with_large_scales(mass, large[n], tiling, tile)
            write_map(whole, _tile_path(folder, tile, n), replace(records[n], inputs=[]))
    return {
        n: _merge(tiling, plan.tiles, folder, n, large[n], records[n], tests.get(n)) for n in large
    }


def _nearest_tile(folder: Path, place: Array) -> MassMap:
    paths = sorted(path for path in folder.glob("tiles/tile_*.fits") if "_z" not in path.stem)
    centres = np.array([[fits.getval(path, f"CRVAL{n}") for n in (1, 2)] for path in paths])
    return read_map(paths[np.argmax(unit_vectors(*centres.T) @ unit_vectors(*place))])


def map_under(image: str, folder: Path) -> MassMap:
    """An analysis's map, or the tile of it that is nearest to an image."""
    with fits.open(folder / "map.fits") as hdus:
        tiled = hdus[1].header.get("OBJECT") == "PARTIAL"
    return (
        _nearest_tile(folder, np.array(picture_centre(image)))
        if tiled
        else read_map(folder / "map.fits")
    )


def finish(request: Request, plan: Plan, jobs: Jobs, folder: Path) -> Findings:
    """Write shear.fits, map.fits, clusters.csv and, last, report.html."""
    survey, record = plan.survey, plan.survey.record
    names = ["", *record.settled.get("bins", {})]
    with noting(afresh=True) as cautions:
        values = job_values(plan, jobs)
        if request.together and survey.bins and not survey.nz:
            warn(
                "The bins are mapped apart, since their n(z) is not known. Give --nz to map them "
                "together."
            )
        tests = {
            n: vars(b_mode_verdict(power, names[n]))
            for n, power in _summed(values, "power").items()
        }
        signals, growth = _summed(values, "growth"), None
        if survey.nz and len(signals) == len(survey.bins) > 1:
            growth = judge_growth(np.array(list(signals.values())).T, survey.nz[1:])
        table = cluster_list(request, plan, [job["clusters"] for job in values])
        maps = _write_maps(request, plan, jobs, folder, tests)
        close_up = None
        if plan.tiling:
            places = np.vstack([table[["ra", "dec"]], plan.tiling.centre(plan.tiles[0])])
            close_up = _nearest_tile(folder, places[0])
    overlay = None
    if request.image:
        overlay = partial(
            plot_overlay,
            map_under(request.image, folder),
            request.image,
            simulated=record.simulated,
            clusters=table,
        )
    with atomic(folder / "shear.fits") as copy:
        shutil.copyfile(plan.folder / "shear.fits", copy)
    write_table(table, folder / "clusters.csv", record.simulated)
    misfit, terms = np.sum([job["misfit"] for job in values], axis=0)
    p_values = {n: test["p_value"] for n, test in tests.items()}
    cautions = list(dict.fromkeys([*record.settled.get("cautions", ()), *cautions]))
    findings = Findings(
        title=", ".join(Path(path).name for path in request.input[:3])
        + ", …" * (len(request.input) > 3),
        verdict=verdict(record.settled, cautions, p_values.get(0), misfit / terms, terms),
        record=map_record(request, survey),
        command=request.command("analyse", str(folder)),
        shear=survey.shear,
        maps=maps,
        close_up=close_up,
        outlines=[plan.tiling.centre(tile) for tile in plan.tiles] if plan.tiling else [],
        clusters=table,
        redshift_note=redshift_note(request, survey, table),
        p_values=p_values,
        chi_squared=misfit / terms,
        nz=survey.nz,
        growth=growth,
        overlay=overlay,
    )
    write_report(findings, folder / "report.html")
    return findings

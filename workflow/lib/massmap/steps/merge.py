"""From the jobs' files to an analysis's maps: place each tile, and then write each map."""

import os
import shutil
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from ducc0 import healpix

from massmap.geometry.base import Geometry
from massmap.geometry.sphere import Sphere
from massmap.io.bundles import bundled_maps, write_bundle
from massmap.io.files import atomic_folder
from massmap.io.products import read_map, write_map, write_partial_map
from massmap.maps import MassMap
from massmap.record import Record
from massmap.steps.jobs import GUIDED, LARGE_SCALES, job_name, map_numbers, map_path
from massmap.steps.judge import b_test_of, summed_overlap
from massmap.steps.map import Maps, correlation_of, map_record, pooled, with_p_value
from massmap.steps.request import Request
from massmap.steps.tiles import Jobs, read_results
from massmap.support.arrays import ratio
from massmap.tiling import mosaic, tile_files
from massmap.tiling.outline import WHOLE
from massmap.tiling.plan import Plan

_SHARES = "shares.npz"


def _tile_maps(request: Request, jobs: Jobs, tile: int, geometry: Geometry) -> Maps:
    names = [job_name(tile, batch) for batch in range(len(request.batches))]
    batches = [bundled_maps(jobs[name], geometry) for name in names]
    return {n: pooled([maps[n] for maps in batches if n in maps]) for n in batches[0]}


def _record(request: Request, plan: Plan, number: int) -> Record:
    survey = replace(plan.survey, record=replace(plan.record, inputs=[plan.shear_path]))
    if number >= GUIDED:
        return map_record(
            request.but(method="guided", together=False), survey.part(number - GUIDED)
        )
    return map_record(request, survey.part(number))


def _tile_file(tile: int, number: int) -> str:
    return tile_files.path_of(Path(), tile, number % GUIDED, guided=number >= GUIDED).name


def place_tile(request: Request, plan: Plan, jobs: Jobs, tile: int, folder: Path) -> None:
    """Write a folder with a tile's maps, and with its shares in each tile's HEALPix pixels."""
    tiling, sphere = plan.tiling, plan.survey.shear.geometry
    assert tiling is not None and isinstance(sphere, Sphere)
    placement, shares = mosaic.Placement(tiling, tile, sphere.nside), dict[str, Any]()
    owned = {owner: placement.owners == owner for owner in set(tiling.around(tile)) & {*plan.tiles}}
    with atomic_folder(folder) as partial:
        maps, placed = _tile_maps(request, jobs, tile, tiling.plane(tile)), Maps()
        for number, mass in sorted(maps.items()):
            if number < GUIDED:
                large_scales = bundled_maps(jobs[LARGE_SCALES], sphere, number)[number]
                whole = placed[number] = placement.with_large_scales(mass, large_scales)
            else:
                whole = mosaic.shifted_like(mass, maps[number - GUIDED], placed[number - GUIDED])
            path = partial / _tile_file(tile, number)
            write_map(whole, path, replace(_record(request, plan, number), inputs=[]))
            columns = placement.shares(whole)
            records = np.rec.fromarrays(
                list(columns.values()), [(n, v.dtype) for n, v in columns.items()]
            )
            shares |= {
                f"{owner}.{number}": records[rows] for owner, rows in owned.items() if rows.any()
            }
        np.savez(partial / _SHARES, **shares)


def _blended(plan: Plan, placed: Path, number: int) -> Iterator[mosaic.Columns]:
    """The columns of the HEALPix pixels that each tile owns."""
    assert plan.tiling is not None

    def shares(tile: int, owner: int) -> mosaic.Columns:
        with np.load(placed / str(tile) / _SHARES) as file:
            records = file.get(f"{owner}.{number}")
        return {} if records is None else {name: records[name] for name in records.dtype.names}

    for tile in plan.tiles:
        if own := shares(tile, tile):
            others = sorted(set(plan.tiling.around(tile)) & set(plan.tiles) - {tile})
            yield mosaic.blended(own, [each for other in others if (each := shares(other, tile))])


def _write_mosaic(
    plan: Plan, placed: Path, number: int, record: Record, diagnostics: dict[str, Any], path: Path
) -> MassMap:
    """Write one bin's HEALPix map, and return it averaged on the coarse sphere."""
    tiling, sphere = plan.tiling, plan.survey.shear.geometry
    assert tiling is not None and isinstance(sphere, Sphere)
    nside = mosaic.fine_nside(tiling)
    fine, coarse = (healpix.Healpix_Base(each, "RING") for each in (nside, sphere.nside))
    count, e, b = np.zeros((3, *sphere.map_shape), np.float32)

    def parts() -> Iterator[mosaic.Columns]:
        for columns in _blended(plan, placed, number):
            pixel = coarse.vec2pix(fine.pix2vec(columns["PIXEL"])) if columns["PIXEL"].size else []
            np.add.at(count, pixel, np.ones(len(pixel), "f4"))
            np.add.at(e, pixel, columns["KAPPA_E"])
            np.add.at(b, pixel, columns["KAPPA_B"])
            yield columns

    files = (placed / str(tile) / _tile_file(tile, number) for tile in plan.tiles)
    like = replace(read_map(next(filter(Path.exists, files))), diagnostics=diagnostics)
    write_partial_map(parts(), nside, like, path, record)
    return MassMap(ratio(e, count), ratio(b, count), count > 0, sphere, like.method)


def shown_path(work: Path, number: int) -> Path:
    """The file with what the report needs of a bin's map, or of the whole survey's."""
    return map_path(work / "shown", number, ".npz")


def merge_map(
    request: Request, plan: Plan, jobs: Jobs, number: int, work: Path, folder: Path
) -> None:
    """Test and write the whole survey's map, or one bin's. Its placed tiles lie in `work`."""
    results, record = read_results(plan, jobs), _record(request, plan, number)
    test = b_test_of(request, plan, results, number) if number < GUIDED else None
    path = map_path(folder, number)
    shown: Maps = {}
    if plan.tiling is None:
        mass = _tile_maps(request, jobs, WHOLE, plan.survey.shear.geometry)[number]
        write_map(with_p_value(mass, test.p_value if test else None), path, record)
    else:
        diagnostics: dict[str, Any] = {"b_mode_p_value": test.p_value} if test else {}
        if 0 < number < GUIDED and (overlap := summed_overlap(results)) is not None:
            row = correlation_of(overlap)[number - 1]
            diagnostics["correlation_with_each_bin"] = row.round(3).tolist()
        shown[number] = _write_mosaic(plan, work / "placed", number, record, diagnostics, path)
    write_bundle(shown_path(work, number), shown, {"test": test})


def shown_maps(request: Request, plan: Plan, jobs: Jobs, work: Path) -> Maps:
    """The maps for the report: for a tiled survey, on the coarse sphere. Bin n alone is −n."""
    geometry = plan.survey.shear.geometry
    if plan.tiling is None:
        return _tile_maps(request, jobs, WHOLE, geometry)
    maps: Maps = {}
    for number in map_numbers(request, len(plan.bins)):
        maps |= bundled_maps(shown_path(work, number), geometry)
        maps |= bundled_maps(jobs[LARGE_SCALES], geometry, -number) if number else {}
    return maps


def gather_tiles(plan: Plan, work: Path, folder: Path) -> None:
    """Put the placed tiles' maps in the folder `tiles`, in place of any there."""
    with atomic_folder(folder / "tiles") as partial:
        for tile in plan.tiles:
            for path in (work / "placed" / str(tile)).glob("*.fits"):
                try:
                    os.link(path, partial / path.name)
                except OSError:  # not every file system has links
                    shutil.copyfile(path, partial / path.name)
        # Anything else in that folder is the user's.
        for path in set((folder / "tiles").glob("*")) - set(tile_files.existing(folder)):
            path.replace(partial / path.name)

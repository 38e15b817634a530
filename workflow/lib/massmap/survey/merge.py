"""From the jobs' files to an analysis's maps: place each tile, and then write each map."""

import os
import shutil
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from massmap.core.errors import MassmapError
from massmap.core.messages import Message
from massmap.core.record import Record
from massmap.geometry.base import Geometry
from massmap.geometry.sphere import Sphere
from massmap.io.bundles import bundled_maps, write_bundle
from massmap.io.files import atomic_folder
from massmap.io.map_names import MapName, map_names
from massmap.io.products import write_map
from massmap.measure.overlap import correlation_of
from massmap.methods.shared.scatter import pooled
from massmap.survey import jobs, mosaic
from massmap.survey.judge import b_test_of
from massmap.survey.map import Maps, map_record, with_p_value
from massmap.survey.mosaic import PlacedTile, PlacedTiles
from massmap.survey.outline import WHOLE
from massmap.survey.outputs import TILES
from massmap.survey.running import result_folder
from massmap.survey.runs import Run
from massmap.survey.tiles import summed_overlap, tile_results


def _maps_in(path: Path, geometry: Geometry, only: MapName | None = None) -> Maps:
    stored = bundled_maps(path, geometry, only and str(only))
    return {MapName.parse(name): mass for name, mass in stored.items()}


def _tile_maps(run: Run, tile: int, geometry: Geometry) -> Maps:
    batches = [_maps_in(run.outputs(task)[1], geometry) for task in jobs.batches_of(run, tile)]
    return {n: pooled([maps[n] for maps in batches if n in maps]) for n in batches[0]}


def _record(run: Run, name: MapName) -> Record:
    plan = run.plan
    survey = replace(plan.survey, record=replace(plan.record, inputs=[plan.shear_path]))
    request = run.request.but(method="guided", together=False) if name.is_guided else run.request
    return map_record(request, survey.part(name.bin))


def place_tile(run: Run, tile: int) -> None:
    """Give a tile its large scales, and write its maps and its shares in the HEALPix pixels."""
    plan, large = run.plan, run.path(jobs.LARGE_SCALES())
    tiling, sphere = plan.tiling, plan.survey.shear.geometry
    assert tiling is not None and isinstance(sphere, Sphere)
    placement = mosaic.Placement(tiling, tile, sphere.nside)
    owners = set(np.unique(placement.owners).tolist()) & set(plan.tiles)
    owned = {owner: np.flatnonzero(placement.owners == owner) for owner in sorted(owners)}

    with atomic_folder(run.path(jobs.PLACE(tile=tile))) as partial:
        files = PlacedTile(partial, tile)
        files.write(placement.shares, owned)
        maps, placed = _tile_maps(run, tile, tiling.plane(tile)), Maps()
        for name, mass in maps.items():  # the guided ones come last
            if name.is_guided:
                whole = mosaic.shifted_like(
                    mass, maps[MapName(name.bin)], placed[MapName(name.bin)]
                )
            else:
                large_scales = _maps_in(large, sphere, name)[name]
                whole = placed[name] = placement.with_large_scales(mass, large_scales)
            write_map(whole, files.map_path(name), replace(_record(run, name), inputs=[]))
            files.write(placement.values(whole), owned, name)


def merge_map(run: Run, map: MapName | str) -> None:
    """Test and write the whole survey's map, or one bin's, and what the report needs of it."""
    request, plan, name = run.request, run.plan, MapName.parse(str(map))
    if name not in map_names(len(plan.bins), bool(request.tracers)):
        raise MassmapError(
            Message(
                "The survey has no {name}.fits. It has {count} redshift bins, and a guided map "
                "needs {--tracers}.",
                name=name,
                count=len(plan.bins),
            )
        )
    results = tile_results(run)
    test = None if name.is_guided else b_test_of(request, plan, results, name.bin)
    (path, for_the_report), shown = run.outputs(jobs.MERGE(map=name)), Maps()
    geometry = plan.survey.shear.geometry
    if plan.tiling is None:
        mass = _tile_maps(run, WHOLE, geometry)[name]
        write_map(with_p_value(mass, test.p_value if test else None), path, _record(run, name))
    else:
        diagnostics: dict[str, Any] = {"b_mode_p_value": test.p_value} if test else {}
        if name.bin and not name.is_guided and (overlap := summed_overlap(results)) is not None:
            row = correlation_of(overlap)[name.bin - 1]
            diagnostics["correlation_with_each_bin"] = row.round(3).tolist()
        assert isinstance(geometry, Sphere)
        files = {tile: PlacedTile(run.path(jobs.PLACE(tile=tile)), tile) for tile in plan.tiles}
        tiles = PlacedTiles(files, plan.tiling, geometry)
        shown[name] = tiles.write_mosaic(name, diagnostics, path, _record(run, name))
    write_bundle(for_the_report, {"test": test}, shown)


def shown_maps(run: Run) -> Maps:
    """The maps for the report: for a tiled survey, on the coarse sphere."""
    plan, geometry, maps = run.plan, run.plan.survey.shear.geometry, Maps()
    if plan.tiling is None:
        return _tile_maps(run, WHOLE, geometry)
    for name in map_names(len(plan.bins), bool(run.request.tracers)):
        maps |= _maps_in(run.outputs(jobs.MERGE(map=name))[1], geometry)
        maps |= _maps_in(run.path(jobs.LARGE_SCALES()), geometry, MapName(name.bin, "alone"))
    return maps


def write_psf_leakage(run: Run) -> None:
    """Write what the PSF's leakage adds to the map."""
    if (leakage := run.plan.survey.psf_leakage) is None:
        raise MassmapError("The survey has no significant PSF leakage, so there is no map of it.")
    write_map(leakage, run.path(jobs.LEAKAGE()), run.plan.record)


def gather_tiles(run: Run) -> None:
    """Put the tiles' own maps in the folder `tiles`, in place of any there."""
    plan, folder = run.plan, run.out
    if plan.tiling is None:
        raise MassmapError(
            Message("The survey is mapped in one piece. Give {--tile} to have tiles.")
        )
    with result_folder(run, folder / "tiles", TILES) as partial:
        for tile in plan.tiles:
            for path in run.path(jobs.PLACE(tile=tile)).glob("*.fits"):
                try:
                    os.link(path, partial / path.name)
                except OSError:  # not every file system has links
                    shutil.copyfile(path, partial / path.name)

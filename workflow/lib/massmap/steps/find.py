"""The step that finds and weighs the clusters of one tile, and the one that lists them all."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from massmap.binning import Binner, pixels_as_galaxies
from massmap.catalogue import Catalogue, concatenated
from massmap.clusters import search as clusters
from massmap.clusters import table as cluster_table
from massmap.clusters.masses import Sources, outer_radius
from massmap.clusters.search import Peak
from massmap.errors import MassmapError
from massmap.geometry.plane import Plane, fast_size
from massmap.geometry.projection import displaced, offsets, unit_vectors
from massmap.maps import ShearMap
from massmap.reading.grouping import GROUPS
from massmap.reading.survey import Survey
from massmap.steps.request import Request
from massmap.support.arrays import ARCMIN
from massmap.support.machine import cores
from massmap.tiling.outline import WHOLE
from massmap.tiling.plan import Plan


@dataclass
class TileClusters:
    """A tile's `rows`, and the `heights` of the noise peaks in its rotated `copies`."""

    rows: list[dict[str, Any]] = field(default_factory=list)
    heights: list[float] = field(default_factory=list)
    copies: int = 0


_FEWEST_COPIES, _WIDEST_GRID = 16, 2048


def check_distances(request: Request, survey: Survey) -> None:
    if request.lens_redshift and not (request.source_redshift or survey.nz):
        raise MassmapError(
            "A mass needs the sources' redshifts. Give their column with --redshift, their "
            "distribution with --nz FILE, or one for all with --source-redshift Z."
        )


def _search_grid(request: Request, plan: Plan, survey: Survey) -> ShearMap:
    """Galaxies are binned more finely for the search than for a map."""
    shear, geometry = survey.shear, survey.shear.geometry
    if isinstance(geometry, Plane) and plan.outline.search_pixel:
        side = geometry.pixel_size * max(geometry.shape)
        pixel = max(plan.outline.search_pixel, side / _WIDEST_GRID)
        ny, nx = (fast_size(math.ceil(n * geometry.pixel_size / pixel)) for n in geometry.shape)
        binner = Binner(Plane((ny, nx), pixel, geometry.centre))
        for chunk, _ in plan.galaxies(WHOLE, survey.convention):
            binner.add(chunk)
        shear = binner.shear(survey.convention, request.shape_noise)
    return shear.using(threads=request.threads or cores())


def _weighted_pixels(shear: ShearMap) -> Catalogue:
    """Pixels with their galaxies' summed weight, which is how the survey's n(z) is weighted."""
    pixels = pixels_as_galaxies(shear)
    return pixels if shear.weights is None else replace(pixels, weight=shear.weights[shear.mask])


def _sources(request: Request, plan: Plan, tile: int, survey: Survey, peaks: list[Peak]) -> Sources:
    """The galaxies near the peaks, or else the pixels, with what is known of their distance."""
    binned = not plan.has_galaxies
    pixel, kinds = survey.shear.geometry.pixel_size * binned, np.zeros(GROUPS, int)
    if binned:
        shears = dict(enumerate(survey.bins, 1)) if survey.bins and survey.nz else {0: survey.shear}
        chunks: Any = ((_weighted_pixels(s), np.full(s.mask.sum(), n)) for n, s in shears.items())
    else:
        for number, groups in enumerate(survey.record.settled.bins.values(), 1):
            kinds[groups] = number
        chunks = ((chunk, kinds[group]) for chunk, group in plan.galaxies(tile, survey.convention))
    own = not (request.nz or request.source_redshift)
    reaches = [
        max(outer_radius(p, z, pixel) for z in (None, request.lens_redshift or 0.15)) for p in peaks
    ]
    parts = []
    for chunk, kind in chunks:
        vectors, near = unit_vectors(chunk.ra, chunk.dec), np.zeros(len(chunk), bool)
        for peak, radius in zip(peaks, reaches, strict=True):
            near |= np.einsum("ij,j->i", vectors, unit_vectors(peak.ra, peak.dec)) > math.cos(
                min(radius * ARCMIN, 1)
            )
        if own and chunk.redshift is not None and survey.nz:
            near &= chunk.redshift >= 0
        if near.any():
            parts.append((chunk.select(near), kind[near]))
    if not parts:
        raise MassmapError(
            "No galaxy near the clusters has a redshift. Give --nz or --source-redshift."
        )
    galaxies = concatenated([part for part, _ in parts])
    kind = np.concatenate([kind for _, kind in parts])
    if request.source_redshift:
        return Sources(
            replace(galaxies, redshift=np.full(len(galaxies), request.source_redshift)), pixel=pixel
        )
    if not survey.nz:
        return Sources(replace(galaxies, redshift=None), pixel=pixel)
    return (
        Sources(galaxies)
        if own and not binned
        else Sources(galaxies, np.array(survey.nz), kind, pixel)
    )


def _owns(plan: Plan, tile: int, peak: Peak) -> bool:
    """With a little slack, so that two tiles never both leave a cluster to the other."""
    if plan.tiling is None:
        return True
    places = [displaced((peak.ra, peak.dec), 2 * plan.tiling.pixel * 1j**n) for n in range(4)]
    return tile in plan.tiling.owner(*np.array([*places, (peak.ra, peak.dec)]).T)


def find_in(request: Request, plan: Plan, tile: int, survey: Survey) -> TileClusters:
    check_distances(request, survey)
    shear, core = (
        _search_grid(request, plan, survey),
        plan.tiling.core(tile) if plan.tiling else None,
    )
    # A wide survey has so many noise peaks that few copies give their tail.
    pixels = shear.mask.size * len(plan.tiles)
    copies = 2 * int(np.clip(1e7 / pixels, _FEWEST_COPIES / 2, clusters.COPIES / 2))
    peaks, heights = clusters.search(
        shear, request.expected_false, [request.seed, tile + 1], copies, core
    )
    wanted = [peak for peak in peaks if _owns(plan, tile, peak)]
    if request.at:
        wanted = []
        if plan.tiling is None or plan.tiling.owner(*np.array([request.at]).T)[0] == tile:
            wanted = [known := clusters.measured_at(shear, *request.at)]
            apart = max(1, 3 * shear.geometry.pixel_size)
            peaks = [known, *(p for p in peaks if max(apart, p.scale) < known.distance(p) < 30)]
    rows = []
    if wanted:
        sources = _sources(request, plan, tile, survey, peaks)
        described = cluster_table.described(
            peaks, sources, request.lens_redshift, request.concentration
        )
        rows = [
            row | {"tile": tile}
            for row, peak in zip(described, peaks, strict=True)
            if peak in wanted
        ]
    return TileClusters(rows, heights.tolist(), copies)


def cluster_list(request: Request, plan: Plan, found: Sequence[TileClusters]) -> pd.DataFrame:
    """One row a cluster, with `expected_false` counted over the whole survey."""
    rows: list[dict[str, Any]] = []
    for row in sorted((row for part in found for row in part.rows), key=lambda row: -row["snr"]):
        others = np.array([(r["ra"], r["dec"]) for r in rows if r["tile"] != row["tile"]]).reshape(
            -1, 2
        )
        apart = np.abs(offsets(others[:, 0], others[:, 1], (row["ra"], row["dec"]))[0])
        if not (plan.tiling and np.any(apart < 3 * plan.tiling.pixel)):
            rows.append(row)
    if request.at and not rows:
        raise MassmapError(
            "No galaxies surround RA {:g}°, Dec {:g}°. Check --at.".format(*request.at)
        )
    heights = (height for part in found for height in part.heights)
    limit, extra = (
        np.inf if request.at else request.expected_false,
        cluster_table.MASS * bool(request.lens_redshift),
    )
    table = cluster_table.tabulated(rows, heights, found[0].copies, limit, extra)
    if request.pixel_scale or request.wcs:
        from massmap.reading.positions import PixelFrame

        table["x"], table["y"] = PixelFrame(request.wcs, request.pixel_scale).to_pixels(
            table.ra.to_numpy(), table.dec.to_numpy()
        )
    return table


def redshift_note(request: Request, survey: Survey, table: pd.DataFrame) -> str:
    """What became of the clusters' redshifts, in words."""
    if request.lens_redshift or not len(table):
        return ""
    if not survey.nz or request.source_redshift:
        return (
            "not measured: that needs sources at several distances. For masses give --lens-redshift"
        )
    unknown = int(table.z.isna().sum()) if "z" in table else len(table)
    if not unknown:
        return ""
    return (
        f"the data do not constrain {unknown} of {len(table)}; for those masses give "
        "--lens-redshift"
    )

"""Tiles given the large scales that they cannot see, and blended into one HEALPix map."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from ducc0 import healpix

from massmap.core.maps import MassMap
from massmap.core.masks import fill_mask
from massmap.core.record import Record
from massmap.geometry.projection import unit_vectors
from massmap.geometry.sphere import Sphere
from massmap.io.map_names import MapName
from massmap.io.products import read_map, write_partial_map
from massmap.support.arrays import ARCMIN, Array, ratio
from massmap.support.compiled import compiled
from massmap.survey.tiling import Tiling

_HIGHEST_NSIDE = 8192
"""The finest whose pixels a 32-bit integer can number."""
_SHIFTED = {"e": ("e", "gaussian", "low90", "high90"), "b": ("b",)}
_BLENDED = {"KAPPA_E": "e", "KAPPA_B": "b", "RMS": "rms", "STD": "std"}
_BLENDED |= {"LIGHT": "light", "RESIDUAL": "residual"}
Columns = dict[str, Array]
_PIXELS = "pixels.npz"
"""A tile's HEALPix pixels and its share in each, by their owners. Each map's values lie beside."""


def fine_nside(tiling: Tiling) -> int:
    """The nside whose pixels are about as small as the tiles'."""
    nside = math.sqrt(math.pi / 3) / (1.25 * tiling.pixel * ARCMIN)
    return min(2 ** math.ceil(math.log2(nside)), _HIGHEST_NSIDE)


class Placement:
    """Where one tile lies on the sky, which is worked out once for all its maps.

    Attributes
    ----------
    shares, owners
        Each HEALPix PIXEL that the tile has a SHARE in, in order, and the tile that owns it.
    """

    def __init__(self, tiling: Tiling, tile: int, coarse_nside: int) -> None:
        from healpy import get_interp_weights

        self._tiling, self._tile, self._plane = tiling, tile, tiling.plane(tile)
        ra, dec = tiling.positions(tile)
        # A tile is least sure of itself at its own edge.
        self._trust = 0.02 + tiling.share(tile, unit_vectors(ra, dec)).reshape(self._plane.shape)
        self._corners, weights = get_interp_weights(coarse_nside, ra, dec, lonlat=True)
        self._corner_weights = weights.astype("f4")

        base, (ra0, dec0) = healpix.Healpix_Base(fine_nside(tiling), "RING"), tiling.centre(tile)
        radius = 0.75 * tiling.side * tiling.pixel * ARCMIN
        spans = base.query_disc(np.radians([90 - dec0, ra0]), radius)
        pixels = np.concatenate([np.arange(*span) for span in spans])
        share = tiling.share(tile, base.pix2vec(pixels))
        pixels = pixels[share > 0]
        self.shares = {"PIXEL": pixels.astype("i4"), "SHARE": share[share > 0].astype("f4")}
        colatitude, ra = np.degrees(base.pix2ang(pixels)).T
        self.owners = tiling.owner(ra, 90 - colatitude)
        self._x, self._y = self._plane.projection.place(ra, 90 - colatitude)
        self._cell = np.rint(self._y).astype(int) * tiling.side + np.rint(self._x).astype(int)

    def with_large_scales(self, mass: MassMap, whole: MassMap) -> MassMap:
        """The tile's map, changed so that its smoothed form is the sphere's."""
        plane, tiling = self._plane, self._tiling
        sigma = max(6 * tiling.size, 2 * whole.geometry.pixel_size) / tiling.pixel
        weight = (mass.mask * self._trust).astype("f4")
        total, changes = plane.smooth(weight, sigma, "constant"), dict[str, Any]()
        for part, layers in _SHIFTED.items():
            coarse = np.sum(getattr(whole, part).take(self._corners) * self._corner_weights, axis=0)
            gap = (coarse.reshape(plane.shape) - getattr(mass, part)).astype("f4")
            gap = plane.smooth(weight * gap, sigma, "constant")
            shift = (gap / np.maximum(total, 1e-3 * total.max())).astype(mass.e.dtype)
            changes |= {n: getattr(mass, n) + shift for n in layers if getattr(mass, n) is not None}
        # The tile's noise realisations lack the sphere's noise, which comes with the shift. The
        # two maps share their signal, so the shift itself is taken as the size of that noise.
        if mass.rms is not None:
            changes["rms"] = np.hypot(mass.rms, changes["e"] - mass.e).astype(mass.rms.dtype)
        return replace(mass, **changes)

    def values(self, mass: MassMap) -> Columns:
        """At each of its pixels: a map's layers, and whether it has data there."""
        from scipy.ndimage import spline_filter

        columns = {"MASK": mass.mask.take(self._cell)}
        columns["FIELD"] = fill_mask(self._plane, mass.mask).take(self._cell)
        layers = {name: getattr(mass, layer) for name, layer in _BLENDED.items()}
        splines = {
            name: spline_filter(values, output=np.float32, mode="nearest")
            for name, values in layers.items()
            if values is not None
        }
        values = _cubic(np.array(list(splines.values())), self._x, self._y)
        return columns | dict(zip(splines, values, strict=True))


def shifted_like(guided: MassMap, before: MassMap, after: MassMap) -> MassMap:
    """A tile's guided map, with the large scales that its map of the shear alone was given."""
    shift = after.e - before.e
    residual = guided.residual + shift
    return replace(guided, e=guided.e + shift, b=guided.b + after.b - before.b, residual=residual)


@compiled
def _cubic_weights(t: float) -> tuple[float, float, float, float]:
    """The weights of four knots, at a place that lies `t` past the second."""
    first, last = (1 - t) ** 3 * (1 / 6), t**3 * (1 / 6)
    second = 2 / 3 - t * t + 3 * last
    return first, second, 1 - first - second - last, last


@compiled
def _cubic(splines: Array, x: Array, y: Array) -> Array:
    """Cubic B-splines at places that lie well within them. scipy's take eight times as long."""
    values = np.empty((len(splines), x.size), np.float32)
    for i in range(x.size):
        row, column = int(y[i]), int(x[i])
        down, across = _cubic_weights(y[i] - row), _cubic_weights(x[i] - column)
        for layer in range(len(splines)):
            total = 0.0
            for j in range(4):
                line = 0.0
                for k in range(4):
                    line += (
                        across[k] * splines[layer, np.uintp(row - 1 + j), np.uintp(column - 1 + k)]
                    )
                total += down[j] * line
            values[layer, i] = total
    return values


def blended(own: Columns, others: Sequence[Columns]) -> Columns:
    """The columns of the observed pixels that a tile owns, from its shares and its neighbours'."""
    names = [name for name in _BLENDED if name in own]
    pixels, total = own["PIXEL"].astype(np.int64), own["SHARE"].astype(float)
    sums = {name: total * own[name] for name in names}
    for other in others:
        rows = np.minimum(np.searchsorted(pixels, other["PIXEL"]), pixels.size - 1)
        share = other["SHARE"] * (pixels[rows] == other["PIXEL"])
        total += np.bincount(rows, share, pixels.size)
        for name in names:
            sums[name] += np.bincount(rows, share * other[name], pixels.size)
    means = {name: ratio(values, total).astype("f4") for name, values in sums.items()}
    columns = {"PIXEL": pixels, "KAPPA_E": means["KAPPA_E"], "KAPPA_B": means["KAPPA_B"]}
    columns |= {"MASK": own["MASK"].astype("u1")} | means
    return {name: values[own["FIELD"]] for name, values in columns.items()}


@dataclass(frozen=True)
class PlacedTile:
    """One tile's folder."""

    folder: Path
    tile: int

    def map_path(self, name: MapName) -> Path:
        """The file of one of its maps, on its own plane."""
        return self.folder / name.of_tile(Path(), self.tile).name

    def _path(self, name: MapName | None) -> Path:
        return self.folder / (_PIXELS if name is None else f"{name}.npz")

    def write(
        self, columns: Columns, owned: Mapping[int, Array], name: MapName | None = None
    ) -> None:
        """Write a map's values, or with no name the shares. `owned` has each owner's rows."""
        layout = [(key, values.dtype) for key, values in columns.items()]
        by_owner: dict[str, Any] = {}
        for owner, rows in owned.items():
            records = by_owner[str(owner)] = np.empty(rows.size, layout)
            for key, values in columns.items():
                records[key] = values.take(rows)
        np.savez(self._path(name), **by_owner)

    def read(self, name: MapName, owner: int) -> Columns:
        """Its shares and a map's values, in the pixels of one owner."""
        columns = Columns()
        # A tile may have no galaxy of a redshift bin, and so no such map.
        if self.map_path(name).exists():
            for path in (self._path(None), self._path(name)):
                with np.load(path) as file:
                    if (records := file.get(str(owner))) is not None:
                        columns |= {key: records[key] for key in records.dtype.names}
        return columns


@dataclass(frozen=True)
class PlacedTiles:
    """All the tiles of a survey, by their numbers. `sphere` is its coarse one."""

    tiles: Mapping[int, PlacedTile]
    tiling: Tiling
    sphere: Sphere

    def _blended(self, name: MapName) -> Iterator[Columns]:
        """The columns of the HEALPix pixels that each tile owns."""
        for tile, placed in self.tiles.items():
            if own := placed.read(name, tile):
                others = sorted(set(self.tiling.around(tile)) & set(self.tiles) - {tile})
                shares = (self.tiles[other].read(name, tile) for other in others)
                yield blended(own, list(filter(None, shares)))

    def write_mosaic(
        self, name: MapName, diagnostics: dict[str, Any], path: Path, record: Record
    ) -> MassMap:
        """Write one HEALPix map, and return it averaged on the coarse sphere."""
        nside, sphere = fine_nside(self.tiling), self.sphere
        fine, coarse = (healpix.Healpix_Base(each, "RING") for each in (nside, sphere.nside))
        count, e, b = np.zeros((3, *sphere.map_shape), np.float32)

        def parts() -> Iterator[Columns]:
            for columns in self._blended(name):
                if columns["PIXEL"].size:
                    pixel = coarse.vec2pix(fine.pix2vec(columns["PIXEL"]))
                    np.add.at(count, pixel, np.ones(len(pixel), "f4"))
                    np.add.at(e, pixel, columns["KAPPA_E"])
                    np.add.at(b, pixel, columns["KAPPA_B"])
                yield columns

        files = (placed.map_path(name) for placed in self.tiles.values())
        like = replace(read_map(next(filter(Path.exists, files))), diagnostics=diagnostics)
        write_partial_map(parts(), nside, like, path, record)
        return MassMap(ratio(e, count), ratio(b, count), count > 0, sphere, like.method)

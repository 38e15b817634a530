"""The files of the placed tiles, and the HEALPix maps that are blended from them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from ducc0 import healpix

from massmap.core.maps import MassMap
from massmap.core.record import Record
from massmap.geometry.sphere import Sphere
from massmap.io.map_names import MapName
from massmap.io.products import read_map, write_partial_map
from massmap.support.arrays import Array, ratio
from massmap.survey import mosaic
from massmap.survey.tiling import Tiling

_PIXELS = "pixels.npz"
"""A tile's HEALPix pixels and its share in each, by their owners. Each map's values lie beside."""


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
        self, columns: mosaic.Columns, owned: Mapping[int, Array], name: MapName | None = None
    ) -> None:
        """Write a map's values, or with no name the shares. `owned` has each owner's rows."""
        layout = [(key, values.dtype) for key, values in columns.items()]
        by_owner: dict[str, Any] = {}
        for owner, rows in owned.items():
            records = by_owner[str(owner)] = np.empty(rows.size, layout)
            for key, values in columns.items():
                records[key] = values.take(rows)
        np.savez(self._path(name), **by_owner)

    def read(self, name: MapName, owner: int) -> mosaic.Columns:
        """Its shares and a map's values, in the pixels of one owner."""
        columns = mosaic.Columns()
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

    def _blended(self, name: MapName) -> Iterator[mosaic.Columns]:
        """The columns of the HEALPix pixels that each tile owns."""
        for tile, placed in self.tiles.items():
            if own := placed.read(name, tile):
                others = sorted(set(self.tiling.around(tile)) & set(self.tiles) - {tile})
                shares = (self.tiles[other].read(name, tile) for other in others)
                yield mosaic.blended(own, list(filter(None, shares)))

    def write_mosaic(
        self, name: MapName, diagnostics: dict[str, Any], path: Path, record: Record
    ) -> MassMap:
        """Write one HEALPix map, and return it averaged on the coarse sphere."""
        nside, sphere = mosaic.fine_nside(self.tiling), self.sphere
        fine, coarse = (healpix.Healpix_Base(each, "RING") for each in (nside, sphere.nside))
        count, e, b = np.zeros((3, *sphere.map_shape), np.float32)

        def parts() -> Iterator[mosaic.Columns]:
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

"""The tiles' maps in an analysis's folder, and the one HEALPix file that they are merged into."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from massmap.geometry.projection import unit_vectors
from massmap.io.files import of_bin
from massmap.io.products import read_map, write_partial_map
from massmap.io.wcs import picture_centre
from massmap.maps import MassMap
from massmap.record import Record
from massmap.support.arrays import Array, ratio
from massmap.tiling import mosaic
from massmap.tiling.plan import Plan


def path_of(folder: Path, tile: int, number: int = 0) -> Path:
    """The file of a tile's map, for the whole survey or the redshift bin `number`."""
    return of_bin(folder / "tiles" / f"tile_{tile}.fits", number)


def existing(folder: Path) -> list[Path]:
    """The tiles' files that are in the folder."""
    return sorted(folder.glob("tiles/tile_*.fits"))


def merge(
    plan: Plan, folder: Path, number: int, record: Record, diagnostics: dict[str, Any]
) -> MassMap:
    """Write one redshift bin's HEALPix map, and return it averaged on the coarse sphere."""
    tiling, sphere = plan.tiling, plan.survey.shear.geometry
    assert tiling is not None
    tiles = [tile for tile in plan.tiles if path_of(folder, tile, number).exists()]
    count, e, b = np.zeros((3, *sphere.map_shape), np.float32)

    def load(tile: int) -> MassMap:
        return read_map(path_of(folder, tile, number))

    def parts() -> Iterator[dict[str, Array]]:
        for ra, dec, columns in mosaic.blended(tiling, tiles, load):
            pixel = sphere.locate(ra, dec)[0]
            np.add.at(count, pixel, np.ones(pixel.size, "f4"))
            np.add.at(e, pixel, columns["KAPPA_E"])
            np.add.at(b, pixel, columns["KAPPA_B"])
            yield columns

    like = replace(load(tiles[0]), diagnostics=diagnostics)
    path = of_bin(folder / "map.fits", number)
    write_partial_map(parts(), mosaic.fine_nside(tiling), like, path, record)
    return MassMap(ratio(e, count), ratio(b, count), count > 0, sphere, like.method)


def nearest_tile(folder: Path, ra: float, dec: float) -> MassMap:
    """The whole survey's map in the tile whose centre is nearest to a position."""
    paths = [path for path in existing(folder) if "_z" not in path.stem]
    centres = np.array([[fits.getval(path, f"CRVAL{axis}") for axis in (1, 2)] for path in paths])
    return read_map(paths[np.argmax(unit_vectors(*centres.T) @ unit_vectors(ra, dec))])


def map_under(image: str, folder: Path) -> MassMap:
    """An analysis's map, or the tile of it that is nearest to an image."""
    with fits.open(folder / "map.fits") as hdus:
        tiled = hdus[1].header.get("OBJECT") == "PARTIAL"
    if tiled:
        return nearest_tile(folder, *picture_centre(image))
    return read_map(folder / "map.fits")

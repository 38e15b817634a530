"""The tiles' maps in an analysis's folder, and the map to draw over an image."""

from pathlib import Path

import numpy as np
from astropy.io import fits

from massmap.geometry.projection import to_icrs, unit_vectors
from massmap.io.products import is_tiled, read_map
from massmap.io.sky_maps import picture_centre, read_picture
from massmap.maps import MassMap
from massmap.masks import fill_mask
from massmap.support.arrays import Array
from massmap.tiling.windows import existing_close_ups

_COVERS = 0.8
"""The share of what the whole map shows of an image, from which a close-up stands in for it."""
_SAMPLES = 40
"""Along each side of the image."""


def existing(folder: Path) -> list[Path]:
    """The tiles' files that are in the folder."""
    return sorted([*folder.glob("tiles/tile_*.fits"), *folder.glob("tiles/guided_*.fits")])


def nearest_tile(folder: Path, ra: float, dec: float) -> MassMap:
    """The whole survey's map in the tile whose centre is nearest to a position."""
    paths = [path for path in sorted(folder.glob("tiles/tile_*.fits")) if "_z" not in path.stem]
    headers = map(fits.getheader, paths)
    centres = np.array([[header["CRVAL1"], header["CRVAL2"]] for header in headers])
    return read_map(paths[np.argmax(unit_vectors(*centres.T) @ unit_vectors(ra, dec))])


def _share_covered(mass: MassMap, ra: Array, dec: Array) -> float:
    field = fill_mask(mass.geometry, mass.mask).astype(float)
    return float(np.mean(mass.geometry.interpolator(field)(ra, dec) > 0.5))


def map_under(image: str, folder: Path) -> MassMap:
    """The map to draw over an image: a close-up that covers it, or else the map or nearest tile."""
    tiled = is_tiled(folder / "map.fits")
    whole = nearest_tile(folder, *picture_centre(image)) if tiled else read_map(folder / "map.fits")
    picture, wcs = read_picture(image)
    y, x = np.meshgrid(*(np.linspace(0, side - 1, _SAMPLES) for side in picture.shape))
    places = to_icrs(wcs, x.ravel(), y.ravel())
    needed = _COVERS * _share_covered(whole, *places)
    close_ups = map(read_map, existing_close_ups(folder))
    return next((mass for mass in close_ups if _share_covered(mass, *places) > needed), whole)

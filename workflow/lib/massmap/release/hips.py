"""A map as a HiPS (IVOA 2017), and its footprint as a MOC (IVOA 2022)."""

import math
from collections import defaultdict
from datetime import UTC, datetime
from pathlib import Path

import healpy
import matplotlib as mpl
import numpy as np
from astropy.io import fits
from matplotlib.image import imsave

from massmap import __version__
from massmap.geometry.base import Geometry
from massmap.geometry.projection import unit_vectors
from massmap.geometry.sphere import Sphere
from massmap.report.viewer import Layer, halved, view_of
from massmap.support.arrays import Array, sparse_zeros

_TILE_BITS = 8
"""A tile is 256 pixels wide."""
_LEAST_TILE_ORDER = 1
"""The Allsky picture is cut from the tiles of this order. Aladin Lite needs it for a wide view."""
_ALLSKY_ORDER, _ALLSKY_COLUMNS = 3, 27
"""The Allsky picture holds a small copy of each of the 768 tiles of this order, in rows of 27."""
_FIRST_VIEW = 2
"""The width of the first view, in widths of the survey. A viewer takes this for the width of a
screen that is less tall."""
_CHUNK = 2**20


def pixel_order(geometry: Geometry) -> int:
    """The HEALPix order that holds a map.

    A HEALPix map keeps its own, and other pixels are sampled at least twice along a side.
    """
    order = math.log2(Sphere(1).pixel_size / geometry.pixel_size)
    is_own = isinstance(geometry, Sphere) and healpy.isnsideok(geometry.nside, nest=True)
    own = round(order) if is_own else math.ceil(order) + 1
    return max(own, _TILE_BITS + _LEAST_TILE_ORDER)


def _touched(layer: Layer, order: int) -> Array:
    """The cells of this order that may hold some of a layer's pixels."""
    parts = np.array_split(layer.pixels, 1 + layer.pixels.size // _CHUNK)
    found = (healpy.ang2pix(2**order, *layer.geometry.sky(p), True, True) for p in parts)
    cells = np.unique(np.concatenate([np.unique(each) for each in found]))
    around = healpy.get_all_neighbours(2**order, cells, nest=True)
    return np.union1d(cells, around[around >= 0])


def sampled(layer: Layer) -> tuple[int, dict[int, Array]]:
    """The deepest order of tiles, and those with data: arrays by HEALPix's y and x in each."""
    order, geometry = pixel_order(layer.geometry), layer.geometry
    bits = _TILE_BITS
    size = math.prod(geometry.map_shape)
    values, known = sparse_zeros(size, np.float32), sparse_zeros(size, bool)
    values[layer.pixels], known[layer.pixels] = layer.values, True
    y, x = np.indices((2**bits, 2**bits))
    within, tiles = healpy.xyf2pix(2**bits, x, y, 0, nest=True).ravel(), {}
    for tile in _touched(layer, order - bits).tolist():
        index = geometry.pixel_at(*healpy.pix2ang(2**order, tile * 4**bits + within, True, True))
        if (seen := (index >= 0) & known[index]).any():
            tiles[tile] = np.where(seen, values[index], np.nan).reshape(x.shape)
    return order - bits, tiles


def _parents(tiles: dict[int, Array]) -> dict[int, Array]:
    side = len(next(iter(tiles.values())))
    parents: dict[int, Array] = defaultdict(lambda: np.full((side, side), np.nan, np.float32))
    for tile, values in tiles.items():
        parents[tile // 4].reshape(2, side // 2, 2, side // 2)[tile // 2 % 2, :, tile % 2] = halved(
            values
        )
    return parents


def _allsky(tiles: dict[int, Array]) -> Array:
    """The values of the Allsky picture, from the tiles of the least order."""
    across = 2 ** (_ALLSKY_ORDER - _LEAST_TILE_ORDER)
    side, rows = 2**_TILE_BITS // across, math.ceil(12 * 4**_ALLSKY_ORDER / _ALLSKY_COLUMNS)
    picture = np.full((rows, side, _ALLSKY_COLUMNS, side), np.nan, np.float32)
    for tile, values in tiles.items():
        for y, x in np.ndindex(across, across):
            number = tile * across**2 + healpy.xyf2pix(across, x, y, 0, nest=True)
            row, column = divmod(number, _ALLSKY_COLUMNS)
            picture[row, :, column] = values.reshape(across, side, across, side)[y, :, x].T
    return picture.reshape(rows * side, -1)


def _one_line(text: str) -> str:
    return " ".join(text.split())


def write_hips(layer: Layer, folder: Path, about: dict[str, str]) -> None:
    """Write FITS and PNG tiles, their MOC, and `properties` with these further ones."""
    deepest, tiles = sampled(layer)
    low, high = np.percentile(layer.values[:: 1 + layer.values.size // _CHUNK], [0.2, 99.85])
    side, palette = len(next(iter(tiles.values()))), mpl.colormaps["inferno"]
    within = healpy.xyf2pix(side, *np.indices((side, side))[::-1], 0, nest=True)
    covered = np.concatenate(
        [t * side**2 + np.sort(within[np.isfinite(v)]) for t, v in tiles.items()]
    )

    def draw(rows: Array, path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        colours = palette((rows - low) / (high - low or 1), bytes=True)
        imsave(path, colours, pil_kwargs={"compress_level": 1})

    for order in range(deepest, -1, -1):
        if order == _LEAST_TILE_ORDER:
            draw(_allsky(tiles), folder / f"Norder{_ALLSKY_ORDER}/Allsky.png")
        for tile, values in tiles.items():
            path = folder / f"Norder{order}/Dir{tile // 10_000 * 10_000}/Npix{tile}.fits"
            draw(values.T, path.with_suffix(".png"))
            # From the top, a picture's rows follow HEALPix's x. A FITS image starts at the bottom.
            fits.writeto(path, np.ascontiguousarray(values.T[::-1], np.float32))
        tiles = _parents(tiles)
    order = deepest + side.bit_length() - 1
    some = layer.pixels[:: 1 + layer.pixels.size // _CHUNK]
    view = view_of(unit_vectors(*layer.geometry.sky(some)), layer.geometry.pixel_size)
    sky_share = covered.size / healpy.order2npix(order)
    properties = {
        "dataproduct_type": "image",
        "hips_version": "1.4",
        "hips_builder": f"massmap {__version__}",
        "hips_release_date": f"{datetime.now(UTC):%Y-%m-%dT%H:%MZ}",
        "hips_status": "private master unclonable",
        "hips_frame": "equatorial",
        "hips_order": deepest,
        "hips_order_min": 0,
        "hips_tile_width": side,
        "hips_tile_format": "png fits",
        "hips_pixel_bitpix": -32,
        "hips_pixel_cut": f"{low:.6g} {high:.6g}",
        "hips_pixel_scale": f"{Sphere(1).pixel_size / 60 / 2**order:.6g}",
        "hips_sampling": "nearest",
        "hips_hierarchy": "mean",
        "hips_initial_ra": f"{view['ra']:.5f}",
        "hips_initial_dec": f"{view['dec']:.5f}",
        "hips_initial_fov": f"{min(_FIRST_VIEW * view['fov'], 180):.4g}",
        "moc_sky_fraction": f"{sky_share:.6g}",
    }
    lines = [f"{key} = {_one_line(str(value))}\n" for key, value in (about | properties).items()]
    (folder / "properties").write_text("".join(lines), "utf-8")
    write_moc(order, covered, folder / "Moc.fits")


def write_moc(order: int, cells: Array, path: Path) -> None:
    """Write sorted nested cells, with each four that fill a parent merged into it."""
    header, numbers = fits.Header({"MOCORDER": order, "MOCORD_S": order}), []
    for level in range(order, 0, -1):
        starts = np.flatnonzero((cells[:-3] % 4 == 0) & (cells[3:] == cells[:-3] + 3))
        numbers.append(4 ** (level + 1) + np.delete(cells, starts[:, None] + np.arange(4)))
        cells = cells[starts] // 4
    uniq = np.concatenate([4 + cells, *numbers[::-1]])
    header.update(PIXTYPE="HEALPIX", ORDERING="NUNIQ", COORDSYS="C", MOCDIM="SPACE")
    header.update(MOCVERS="2.0", MOCTOOL=f"massmap {__version__}")
    fits.BinTableHDU.from_columns([fits.Column("UNIQ", "K", array=uniq)], header).writeto(path)

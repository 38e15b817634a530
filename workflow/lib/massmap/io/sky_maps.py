"""Any map of the sky as a function of position: in any projection, or HEALPix in any frame."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from astropy.io import fits
from ducc0 import healpix

from massmap.errors import MassmapError
from massmap.geometry.base import Geometry
from massmap.geometry.plane import Plane
from massmap.geometry.projection import pixel_steps
from massmap.geometry.sphere import nside_of
from massmap.io.files import PathLike, file_format, reading
from massmap.io.layers import healpix_ordering, is_healpix, native, refuse_healsparse
from massmap.io.wcs import celestial
from massmap.support.arrays import ARCMIN, Array


def _at_pixels(values: Array, x: Array, y: Array) -> Array:
    """The values of the pixels that hold these coordinates, and NaN beyond the image."""
    ny, nx = values.shape
    inside = (x >= -0.5) & (x < nx - 0.5) & (y >= -0.5) & (y < ny - 0.5)
    column, row = (np.floor(np.where(inside, each, 0) + 0.5).astype(int) for each in (x, y))
    return np.where(inside, values[row, column], np.nan)


@dataclass(frozen=True)
class SkyMap:
    """`at(ra, dec)` gives the value of the pixel at each position in degrees, or NaN for none.

    `pixel` is the side of a pixel, in arcmin.
    """

    at: Callable[[Array, Array], Array]
    pixel: float

    @classmethod
    def of(cls, values: Array, geometry: Geometry) -> Self:
        """From a map on one of massmap's geometries."""
        if not isinstance(geometry, Plane):
            return cls(lambda ra, dec: values[geometry.locate(ra, dec)[0]], geometry.pixel_size)
        place = geometry.projection.place
        return cls(lambda ra, dec: _at_pixels(values, *place(ra, dec)), geometry.pixel_size)


def _in_frame(path: PathLike, header: Any) -> Callable[[Array, Array], tuple[Array, Array]]:
    """From RA and Dec to a HEALPix file's own longitude and latitude."""
    frame = str(header.get("COORDSYS", "C")).strip().upper()
    if frame in ("", "C", "Q") or frame.startswith(("CEL", "EQ", "ICRS", "FK5")):
        return lambda ra, dec: (ra, dec)
    if frame not in ("G", "E") and not frame.startswith(("GAL", "ECL")):
        raise MassmapError(f"{path} has COORDSYS = {frame}. It must be C, G or E.")
    from healpy import Rotator

    rotation = Rotator(coord=["C", frame[0]])
    return lambda ra, dec: tuple(np.reshape(rotation(ra, dec, lonlat=True), (2, -1)))


def _on_healpix(path: PathLike, header: Any, values: Array, index: Array | None) -> SkyMap:
    """`index` lists the pixels of a partial map, which is never spread over the whole sphere."""
    nside = nside_of(values.size) if index is None else header["NSIDE"]
    usual = "" if is_healpix(header) else "RING"
    base = healpix.Healpix_Base(nside, healpix_ordering(path, header, usual))
    in_frame = _in_frame(path, header)
    if index is not None:
        order = np.argsort(index)
        index, values = index[order], values[order]

    def at(ra: Array, dec: Array) -> Array:
        longitude, latitude = in_frame(ra, dec)
        pixel = base.ang2pix(np.radians(np.column_stack([90 - latitude, longitude % 360])))
        if index is None:
            return values[pixel]
        row = np.minimum(np.searchsorted(index, pixel), index.size - 1)
        return np.where(index[row] == pixel, values[row], np.nan)

    return SkyMap(at, math.sqrt(math.pi / 3) / nside / ARCMIN)


def _of_table(path: PathLike, hdu: Any) -> SkyMap:
    header, names = hdu.header, [name.upper() for name in hdu.columns.names]
    index = None
    if (
        header.get("INDXSCHM") == "EXPLICIT"
        or header.get("OBJECT") == "PARTIAL"
        or "PIXEL" in names
    ):
        key = "PIXEL" if "PIXEL" in names else names[0]
        index = hdu.data[key].ravel().astype(np.int64)
        names.remove(key)
    values = native(hdu.data[names[0]], header).ravel()
    if "MASK" in names[1:] and "MMFORMAT" in header:
        values = np.where(hdu.data["MASK"].ravel(), values, np.nan)
    return _on_healpix(path, header, values, index)


def _of_image(values: Array, wcs: Any) -> SkyMap:
    from astropy.coordinates import SkyCoord

    def at(ra: Array, dec: Array) -> Array:
        return _at_pixels(values, *wcs.world_to_pixel(SkyCoord(ra, dec, unit="deg")))

    y, x = (np.array([(side - 1) / 2]) for side in values.shape)
    along, up = pixel_steps(wcs, x, y)
    return SkyMap(at, 60 * math.sqrt(abs(along[0]) * abs(up[0])))


def read_sky_map(path: PathLike) -> SkyMap:
    """The first map in a FITS file, or a whole HEALPix map in RING order in a .npy file."""
    kind = file_format(path)
    with reading(path):
        if kind == "npy" and (values := np.squeeze(np.load(path))).ndim == 1:
            return _on_healpix(path, {}, native(values, {}), None)
        with fits.open(path, memmap=False) if kind == "fits" else fits.HDUList() as hdus:
            refuse_healsparse(path, hdus)
            for hdu in hdus:
                if not hdu.is_image and is_healpix(hdu.header):
                    return _of_table(path, hdu)
            for hdu in (hdu for hdu in hdus if hdu.is_image and hdu.header["NAXIS"]):
                values = np.squeeze(native(hdu.data, hdu.header))
                if values.ndim == 1:
                    return _on_healpix(path, hdu.header, values, None)
                if wcs := celestial(path, hdu.header) or celestial(path, hdus[0].header):
                    values = values[(0,) * (values.ndim - 2)]
                    if "MMFORMAT" in hdu.header and "MASK" in hdus:
                        values = np.where(hdus["MASK"].data, values, np.nan)
                    return _of_image(values, wcs)
    raise MassmapError(
        f"{path} holds no map with a place on the sky. Give a FITS image with a WCS, or a HEALPix "
        "map."
    )

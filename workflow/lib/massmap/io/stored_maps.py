"""A map as a file holds it, with the value that marks its pixels that have no data."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from astropy.io import fits
from ducc0 import healpix

from massmap.core.errors import MassmapError
from massmap.core.maps import blanks_as_nan
from massmap.geometry.base import Geometry
from massmap.geometry.plane import Plane
from massmap.geometry.projection import pixel_steps
from massmap.geometry.sphere import Sphere
from massmap.io.files import PathLike, reading
from massmap.io.wcs import celestial, plane_of
from massmap.support.arrays import ARCMIN, Array

CANDIDATES = (0.0, -1.0, -99.0, -999.0, -9999.0)
_FEWEST = 5
"""Pixels with one exact value. Fewer change no result."""
_SAMPLE = 20_000
"""The other values that are kept of each chunk."""
_FAR = 3
"""In standard deviations of the other values, from the nearest of them."""
FRAMES = {"equatorial": "C", "galactic": "G", "ecliptic": "E"}
"""Each frame, with healpy's letter for it."""
_CYLINDRICAL = ("CAR", "CEA", "MER", "CYP")
"""In these projections x is proportional to longitude, so an image may run on past 180°."""


def native(array: Array, bad: object = None) -> Array:
    """A stored map in this machine's byte order, with NaN for UNSEEN and for the `bad` value."""
    values = np.asarray(array, array.dtype.newbyteorder("="))
    values = blanks_as_nan(values.view(np.uint8) if values.dtype == bool else values)
    if isinstance(bad, int | float) and not isinstance(bad, bool):
        blank = np.isclose(values, bad, rtol=1e-6, atol=0)
        return np.where(blank, np.nan, values) if blank.any() else values
    return values


class FillFinder:
    """Takes a map a chunk at a time, and tells which of the usual values mark its masked pixels."""

    def __init__(self) -> None:
        self._pixels, self._others = 0, list[Array]()
        self._counts, self._pairs = np.zeros((2, len(CANDIDATES)))

    def add(self, values: Array) -> None:
        """Take the next pixels, in the order in which they are stored."""
        values = values.ravel()
        is_other = np.isfinite(values)
        self._pixels += int(np.count_nonzero(is_other))
        for index, candidate in enumerate(CANDIDATES):
            if (same := values == candidate).any():
                self._counts[index] += np.count_nonzero(same)
                self._pairs[index] += np.count_nonzero(same[1:] & same[:-1])
                is_other &= ~same
        others = values[is_other]
        self._others.append(others[:: 1 + others.size // _SAMPLE].astype(float))

    def found(self) -> list[float]:
        """The values that fill regions or lie far from the rest, and are no step of a count."""
        others = np.concatenate(self._others)
        levels, counts = np.unique(others, return_counts=True)
        fills = []
        for value, count, pairs in zip(CANDIDATES, self._counts, self._pairs, strict=True):
            if count < _FEWEST or not others.size:
                continue
            if value == -1 and self._counts[0] and levels[0] > 0:  # below counts that start at 0
                fills.append(value)
                continue
            nearest = np.argsort(np.abs(levels - value))[:2]
            gap = abs(levels[nearest[0]] - value)
            step = abs(np.diff(levels[nearest])[0]) if levels.size > 1 else gap * (value == 0)
            is_discrete = 2 * levels.size < others.size and counts[nearest[0]] > 1
            if is_discrete and gap < 1.5 * step:
                continue
            is_contiguous = pairs / count > (1 + count / self._pixels) / 2
            if is_contiguous or gap > _FAR * others.std():
                fills.append(value)
        return fills


def at_pixels(values: Array, x: Array, y: Array) -> Array:
    """The values of the pixels that hold these coordinates, and NaN beyond the image."""
    ny, nx = values.shape
    inside = (x >= -0.5) & (x < nx - 0.5) & (y >= -0.5) & (y < ny - 0.5)
    column, row = (np.floor(np.where(inside, each, 0) + 0.5).astype(int) for each in (x, y))
    return np.where(inside, values[row, column], np.nan)


@dataclass(frozen=True)
class ImageMap:
    """A 2-D image, with NaN for its blanks."""

    path: PathLike
    values: Array
    header: fits.Header

    @cached_property
    def wcs(self) -> Any:
        """Its place on the sky. An image with none is refused."""
        if (wcs := celestial(self.path, self.header)) is None:
            raise MassmapError(
                f"{self.path} holds no map with a place on the sky. Give a FITS image with a WCS, "
                "or a HEALPix map."
            )
        wcs.wcs.bounds_check(False, True)
        return wcs

    @property
    def pixel(self) -> float:
        """The side of the pixel in its middle, in arcmin."""
        y, x = (np.array([(side - 1) / 2]) for side in self.values.shape)
        along, up = pixel_steps(self.wcs, x, y)
        return 60 * math.sqrt(abs(along[0]) * abs(up[0]))

    def at(self, ra: Array, dec: Array) -> Array:
        """Its values at positions in degrees; NaN where it has none."""
        from astropy.coordinates import SkyCoord

        wcs = self.wcs
        x, y = wcs.world_to_pixel(SkyCoord(ra, dec, unit="deg"))
        if str(wcs.wcs.ctype[0])[5:8] in _CYLINDRICAL and wcs.wcs.lng == 0:
            x = (x + 0.5) % (360 / abs(wcs.pixel_scale_matrix[0, 0])) - 0.5
        return at_pixels(self.values, x, y)

    def on_its_geometry(self) -> tuple[Array, Geometry]:
        """The values, and the plane that they lie on. Pixels that are not square are refused."""
        shape = self.values.shape[0], self.values.shape[1]
        if not self.header:
            return self.values, Plane(shape)
        with reading(str(self.path).partition("::")[0]):  # a map in a stack has its file's header
            return self.values, plane_of(self.path, shape, self.header)


@dataclass(frozen=True)
class HealpixMap:
    """HEALPix pixels in the `ordering` RING or NEST. Its `frame` is None if no card gives it.

    `values_of` gives the values of some pixels, with NaN for those that have none.
    """

    path: PathLike
    nside: int
    ordering: str
    frame: str | None
    values_of: Callable[[Array], Array]
    header: fits.Header

    @property
    def pixel(self) -> float:
        """The side of a pixel, in arcmin."""
        return math.sqrt(math.pi / 3) / self.nside / ARCMIN

    @property
    def sphere(self) -> Sphere:
        """Its geometry."""
        return Sphere(self.nside, self.header.get("LMAX", 0))

    def in_frame(self, frame: str | None) -> Self:
        """The same map, taken to be in this frame unless a card gives its own."""
        return replace(self, frame=self.frame or frame)

    def at(self, ra: Array, dec: Array) -> Array:
        """Its values at positions in degrees; NaN where it has none."""
        if self.frame not in (None, "equatorial"):
            from healpy import Rotator

            rotation = Rotator(coord=["C", FRAMES[str(self.frame)]])
            ra, dec = np.reshape(rotation(ra, dec, lonlat=True), (2, -1))
        base = healpix.Healpix_Base(self.nside, self.ordering)
        return self.values_of(base.ang2pix(np.radians(np.column_stack([90 - dec, ra % 360]))))

    def on_its_geometry(self) -> tuple[Array, Geometry]:
        """The whole sky in RING order, and its sphere."""
        if self.frame not in (None, "equatorial"):
            raise MassmapError(
                f"{self.path} is in the coordinate system {FRAMES[str(self.frame)]} (COORDSYS). "
                "Rotate it to equatorial coordinates, with healpy.Rotator, and set COORDSYS to C."
            )
        sphere = self.sphere
        pixels = np.arange(sphere.grid[0])
        if self.ordering == "NEST":
            pixels = healpix.Healpix_Base(self.nside, "RING").ring2nest(pixels)
        return self.values_of(pixels), sphere


StoredMap = ImageMap | HealpixMap

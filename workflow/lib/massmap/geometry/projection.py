"""The gnomonic projection between the sky and a plane's pixels."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from massmap.core.errors import MassmapError
from massmap.core.messages import Message
from massmap.support.arrays import ARCMIN, Array
from massmap.support.compiled import compiled, times

WIDEST_RADIUS = 15.0
"""The largest radius that a plane may hold, in degrees. The projection stretches lengths by 7% at
this distance from its centre."""
_SMALL_ANGLE = 2.0
"""Within so many degrees, four terms of a series are exact to 10⁻¹¹. They take a tenth of the time
of sines, which the fit of a crowded field would take by the hundred million."""


@compiled
def _seen_from(origin: complex, east: complex, up: complex) -> tuple[float, float, float, complex]:
    """Tangent-plane x and y in radians, the cosine of the distance from the centre, and exp(iψ),
    where ψ turns local east into the x axis along the great circle to the centre.

    The arguments are exp(i·angle) of the centre's Dec, the difference in RA, and the point's Dec.
    """
    depth = origin.imag * up.imag + origin.real * up.real * east.real
    x = up.real * east.imag / depth
    y = (origin.real * up.imag - origin.imag * up.real * east.real) / depth
    scale = 1 / (1 + depth)
    real = up.real * origin.real + (1 + up.imag * origin.imag) * east.real
    return x, y, depth, complex(real * scale, east.imag * (up.imag + origin.imag) * scale)


@compiled
def _turn(degrees: float) -> complex:
    return complex(math.cos(math.radians(degrees)), math.sin(math.radians(degrees)))


@compiled
def _small_turn(degrees: float) -> complex:
    angle = math.radians(degrees)
    s = angle * angle
    cosine = 1 - s * (1 / 2 - s * (1 / 24 - s * (1 / 720)))
    return complex(cosine, angle * (1 - s * (1 / 6 - s * (1 / 120 - s * (1 / 5040)))))


@compiled
def _project(ra: Array, dec: Array, ra0: float, dec0: float) -> tuple[Array, Array, Array, Array]:
    x, y, depth = np.empty(ra.size), np.empty(ra.size), np.empty(ra.size)
    rotation, origin = np.empty(ra.size, np.complex128), _turn(dec0)
    for i in range(ra.size):
        x[i], y[i], depth[i], rotation[i] = _seen_from(origin, _turn(ra[i] - ra0), _turn(dec[i]))
    return x, y, depth, rotation


@compiled
def _small_offsets(east: Array, north: Array, dec0: float) -> tuple[Array, Array]:
    """`offsets`, from small differences in RA and Dec."""
    offset, rotation = np.empty(east.size, np.complex128), np.empty(east.size, np.complex128)
    origin = _turn(dec0)
    for i in range(east.size):
        x, y, _, turn = _seen_from(
            origin, _small_turn(east[i]), times(origin, _small_turn(north[i]))
        )
        s = x * x + y * y
        stretch = (1 - s * (1 / 3 - s * (1 / 5 - s * (1 / 7)))) * (1 / ARCMIN)  # θ/tan θ
        offset[i], rotation[i] = complex(x * stretch, y * stretch), times(turn, turn)
    return offset, rotation


def _projected(
    ra: Array, dec: Array, centre: tuple[float, float]
) -> tuple[Array, Array, Array, Array]:
    """`_project`, with arguments of one type and layout, so that it is compiled once."""
    ra, dec = np.ascontiguousarray(ra, float), np.ascontiguousarray(dec, float)
    return _project(ra, dec, float(centre[0]), float(centre[1]))


@compiled
def _cells(x: Array, y: Array, ny: int, nx: int) -> Array:
    index = np.empty(x.size, np.int64)
    for i in range(x.size):
        column, row = np.floor(x[i] + 0.5), np.floor(y[i] + 0.5)
        index[i] = int(row) * nx + int(column) if 0 <= column < nx and 0 <= row < ny else -1
    return index


def tangent_plane(ra: Array, dec: Array, centre: tuple[float, float]) -> tuple[Array, Array, Array]:
    """x east and y north of `centre` in radians, and the rotation exp(iψ) of local axes."""
    x, y, depth, rotation = _projected(ra, dec, centre)
    farthest = math.degrees(math.acos(np.clip(depth.min(initial=1), -1, 1)))
    if farthest > WIDEST_RADIUS:
        raise MassmapError(
            Message(
                "Galaxies lie up to {farthest:.0f}° from RA {centre:.2f}°, Dec "
                "{other_centre:.2f}°, and a plane holds {widest_radius:.0f}°. Pick one field with "
                "{--centre} and {--size}, or map them all on the sphere, with {--nside} or "
                "massmap.Sphere(nside).",
                farthest=farthest,
                centre=centre[0],
                other_centre=centre[1],
                widest_radius=WIDEST_RADIUS,
            )
        )
    return x, y, rotation


def unit_vectors(ra: Array | float, dec: Array | float) -> Array:
    """Positions in degrees as vectors, a row each."""
    lon, lat = np.radians(ra), np.radians(dec)
    across = np.cos(lat)
    return np.stack([across * np.cos(lon), across * np.sin(lon), np.sin(lat)], axis=-1)


def offsets(ra: Array, dec: Array, centre: tuple[float, float]) -> tuple[Array, Array]:
    """True distances from `centre` in arcmin, as east + i·north, and the factor that turns an
    ellipticity from local axes to the centre's."""
    east, north = (np.subtract(*pair, dtype=float) for pair in zip((ra, dec), centre, strict=True))
    if np.all(np.abs(east) < _SMALL_ANGLE) and np.all(np.abs(north) < _SMALL_ANGLE):
        return _small_offsets(east, north, float(centre[1]))
    x, y, depth, rotation = _projected(ra, dec, centre)
    sine = np.maximum(np.sqrt(x * x + y * y) * np.abs(depth), 1e-30)
    stretch, offset = depth * np.arctan2(sine, depth) / sine / ARCMIN, np.empty_like(rotation)
    offset.real, offset.imag = x * stretch, y * stretch
    return offset, rotation * rotation


def displaced(centre: tuple[float, float], offset: complex) -> tuple[float, float]:
    """The RA and Dec at one of `offsets`."""
    (ra, dec), angle = centre, abs(offset) * ARCMIN
    along = offset.real * unit_vectors(ra + 90, 0) + offset.imag * unit_vectors(ra, dec + 90)
    x, y, z = math.cos(angle) * unit_vectors(ra, dec) + np.sinc(angle / math.pi) * ARCMIN * along
    return math.degrees(math.atan2(y, x)) % 360, math.degrees(math.atan2(z, math.hypot(x, y)))


def within_square(ra: Array, dec: Array, centre: tuple[float, float], side: float) -> Array:
    """Which positions lie in the square of `side` arcmin about `centre`, on its tangent plane."""
    x, y, depth, _ = _projected(ra, dec, centre)
    return (depth > 0) & (np.maximum(np.abs(x), np.abs(y)) <= side * ARCMIN / 2)


def to_icrs(wcs: Any, x: Array, y: Array) -> tuple[Array, Array]:
    """The RA and Dec of an image's pixels, whatever its frame."""
    known = np.isfinite(x + y)
    place = wcs.pixel_to_world(np.where(known, x, 0), np.where(known, y, 0)).icrs
    return np.where(known, place.ra.deg, np.nan), place.dec.deg


def pixel_steps(wcs: Any, x: Array, y: Array, own_north: bool = False) -> list[Array]:
    """A step of one pixel along x, and one along y, as degrees east + i·north.

    North is equatorial, or with `own_north` that of the image's frame.
    """

    def place(x: Array, y: Array) -> Array:
        if not own_north:
            return np.radians(to_icrs(wcs, x, y))
        world = wcs.pixel_to_world_values(x, y)
        return np.radians([world[wcs.wcs.lng], world[wcs.wcs.lat]])

    (lon0, lat0), steps, small = place(x, y), [], 0.05
    for lon, lat in (place(x + small, y), place(x, y + small)):
        east = np.cos(lat) * np.sin(lon - lon0)
        north = np.sin(lat - lat0) + 2 * np.cos(lat) * np.sin(lat0) * np.sin((lon - lon0) / 2) ** 2
        steps.append((east + 1j * north) * math.degrees(1) / small)
    return steps


def pixel_axes(wcs: Any, x: Array, y: Array, own_north: bool = False) -> tuple[Array, bool]:
    """North as a unit vector x + iy on an image, and whether east lies anticlockwise of it."""
    along, up = pixel_steps(wcs, x, y, own_north)
    area = (along.conj() * up).imag
    north = (-up.real + 1j * along.real) / area
    return north / np.abs(north), bool(np.median(area) < 0)


class Projection:
    """Pixel coordinates count from 0 at the centre of the first pixel."""

    def __init__(
        self, shape: tuple[int, int], pixel: float, centre: tuple[float, float], header: str | None
    ) -> None:
        self._shape, self._pixel, self._centre, self._header = shape, pixel, centre, header

    @cached_property
    def wcs(self) -> Any:
        """The astropy WCS of the map."""
        from astropy.io.fits import Header
        from astropy.wcs import WCS

        return WCS(Header.fromstring(self._header) if self._header else Header(self.cards))

    @property
    def cards(self) -> dict[str, Any]:
        """The FITS keywords of a plane with no projection of its own."""
        cards: dict[str, Any] = {"WCSAXES": 2}
        for axis, name in enumerate(("RA---TAN", "DEC--TAN")):
            own = {
                "CTYPE": name,
                "CUNIT": "deg",
                "CRVAL": self._centre[axis],
                "CDELT": self._pixel / 60,
            }
            own["CRPIX"] = (self._shape[1 - axis] + 1) / 2
            cards |= {f"{key}{axis + 1}": value for key, value in own.items()}
        # The default pole flips the map when it is centred exactly on the north pole.
        return cards | {"LONPOLE": 180.0, "RADESYS": "ICRS"}

    def to_sky(self, x: Array, y: Array) -> tuple[Array, Array]:
        """The RA and Dec of pixel coordinates, in degrees."""
        if self._header:
            return to_icrs(self.wcs, x, y)
        east, north = (
            (np.asarray(values, float) - (side - 1) / 2) * (self._pixel * ARCMIN)
            for values, side in ((x, self._shape[1]), (y, self._shape[0]))
        )
        sine, cosine = (f(math.radians(self._centre[1])) for f in (math.sin, math.cos))
        # The direction's other two parts: toward the centre's RA on the equator, and to the pole.
        outward, upward = cosine - north * sine, sine + north * cosine
        ra = (self._centre[0] + np.degrees(np.arctan2(east, outward))) % 360
        return ra, np.degrees(np.arctan2(upward, np.sqrt(east**2 + outward**2)))

    def to_pixels(self, ra: Array, dec: Array) -> tuple[Array, Array, Array]:
        """Pixel x and y, and the rotation exp(iψ) from local east and north to the map's axes."""
        if self._header:
            raise MassmapError(
                "Galaxies cannot be placed on an image's own projection. "
                "Use Plane(shape, pixel_arcmin, centre)."
            )
        x, y, rotation = tangent_plane(ra, dec, self._centre)
        for values, side in ((x, self._shape[1]), (y, self._shape[0])):
            values /= self._pixel * ARCMIN
            values += (side - 1) / 2
        return x, y, rotation

    def place(self, ra: Array, dec: Array) -> tuple[Array, Array]:
        """Pixel x and y of any positions on any projection; NaN on the far side of the sky."""
        if self._header:
            from astropy.coordinates import SkyCoord

            return self.wcs.world_to_pixel(SkyCoord(ra, dec, unit="deg"))
        x, y, depth, _ = _project(np.asarray(ra, float), np.asarray(dec, float), *self._centre)
        scale = np.where(depth > 0, 1 / (self._pixel * ARCMIN), np.nan)
        return x * scale + (self._shape[1] - 1) / 2, y * scale + (self._shape[0] - 1) / 2

    def axes(self, x: Array, y: Array, own_north: bool) -> tuple[Array, bool]:
        """Do as `Geometry.axes` does, at pixel coordinates."""
        if not self._header:
            return self.locate(*self.to_sky(x, y))[1], False
        north, mirrored = pixel_axes(self.wcs, x, y, own_north)
        return -(north**2), mirrored

    def pixel_at(self, ra: Array, dec: Array) -> Array:
        """Do as `Geometry.pixel_at` does. It takes an image's own projection, and the whole sky."""
        near = unit_vectors(ra, dec) @ unit_vectors(*self._centre) > math.cos(
            math.radians(WIDEST_RADIUS)
        )
        index = np.full(near.shape, -1)
        if near.any() and self._header:
            from astropy.coordinates import SkyCoord

            x, y = self.wcs.world_to_pixel(SkyCoord(ra[near], dec[near], unit="deg"))
            index[near] = _cells(x, y, *self._shape)
        elif near.any():
            index[near] = self.locate(ra[near], dec[near])[0]
        return index

    def locate(self, ra: Array, dec: Array) -> tuple[Array, Array]:
        """Find each position's pixel and the turn of its axes, as `Geometry.locate` does."""
        x, y, rotation = self.to_pixels(ra, dec)
        return _cells(x, y, *self._shape), np.square(rotation, out=rotation)

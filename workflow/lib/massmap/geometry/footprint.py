"""The choice of a geometry: from the sky that galaxies cover, or from an array's shape."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from massmap.core.errors import MassmapError, check_positive, warn
from massmap.core.messages import Message
from massmap.geometry.base import Geometry
from massmap.geometry.grids import PADDING
from massmap.geometry.plane import Plane, fast_size
from massmap.geometry.projection import tangent_plane, unit_vectors
from massmap.geometry.sphere import BYTES_PER_PIXEL, Sphere
from massmap.support.arrays import ARCMIN, Array
from massmap.support.compiled import compiled
from massmap.support.machine import memory_bytes

GALAXIES_PER_PIXEL = 12
FLAT_RADIUS = 10.0
"""A field of a larger radius than this, in degrees, goes on the sphere unless a pixel size is
given."""
LARGEST_SIDE = 16384
_DEFAULT_SIDE, _DEFAULT_NSIDE = 2048, 512
_SMALL_SIDE = 64
"""The side of a small field, in its natural pixels. A wider field has enough structure to show its
signs without a cluster."""
_NEIGHBOURS = 16
"""The distance to this neighbour measures the density to a quarter, at each galaxy."""
_STRAYS = 0.02
"""The share of the galaxies with the farthest neighbours. They lie at the edge, or astray."""
_SAMPLE_SIZE = 200_000


def round_up(value: float) -> float:
    """The next of 1, 1.5, 2, 2.5, 3, 4, 5, 6 and 8 times a power of ten."""
    decade = 10.0 ** math.floor(math.log10(value))
    step = next(n for n in (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10) if n * decade >= value)
    return float(f"{step * decade:.3g}")


@compiled
def _neighbour_distances(points: Array, asked: Array) -> Array:
    """The distance from each `asked` point to its 16th neighbour.

    The points are in the order of their first axis.
    """
    found, nearest = np.empty(len(asked)), np.empty(_NEIGHBOURS)
    for n, i in enumerate(asked):
        nearest[:] = np.inf
        for direction in (-1, 1):
            j = i + direction
            while 0 <= j < len(points):
                along = (points[j, 0] - points[i, 0]) ** 2
                if along >= nearest[-1]:
                    break
                squared = (
                    along + (points[j, 1] - points[i, 1]) ** 2 + (points[j, 2] - points[i, 2]) ** 2
                )
                if squared < nearest[-1]:
                    k = _NEIGHBOURS - 1
                    while k and nearest[k - 1] > squared:
                        nearest[k], k = nearest[k - 1], k - 1
                    nearest[k] = squared
                j += direction
        found[n] = math.sqrt(nearest[-1])
    return found


def _angles(vector: Array) -> tuple[float, float]:
    x, y, z = vector
    return math.degrees(math.atan2(y, x)) % 360, math.degrees(math.atan2(z, math.hypot(x, y)))


@dataclass(frozen=True, eq=False)
class Footprint:
    """A catalogue's extent, measured on an even sample `ra`, `dec` of its `count` galaxies."""

    ra: Array
    dec: Array
    count: int
    centre: tuple[float, float]
    radius: float
    """The radius of the circle about the centre that holds the sample, in degrees."""
    density: float
    """Galaxies per arcmin², around a typical galaxy."""
    area: float
    """The area in deg². It is the sum of each galaxy's own share of the sky, so that uneven depth
    counts right."""

    @classmethod
    def of(cls, ra: Array, dec: Array, count: int | None = None) -> Self:
        """Measure it on positions in degrees."""
        count = count or ra.size
        points = unit_vectors(ra, dec)
        distinct = points[np.unique(ra + 1j * dec, return_index=True)[1]]
        if len(distinct) <= _NEIGHBOURS:
            raise MassmapError(
                f"The galaxies lie at only {len(distinct)} positions, too few for a map. "
                "Check the position columns and any cuts."
            )
        widest = np.argsort(-distinct.std(axis=0))
        ordered = np.ascontiguousarray(distinct[np.argsort(distinct[:, widest[0]])][:, widest])
        asked = np.lexsort(ordered[:, np.argsort(widest)].T[::-1])[:: 1 + len(ordered) // 5000]
        distances = _neighbour_distances(ordered, asked.copy())  # of one layout, so compiled once
        density = (_NEIGHBOURS - 1 / 3) / (math.pi * np.median(distances / ARCMIN) ** 2)
        middle = (points.min(axis=0) + points.max(axis=0)) / 2
        middle /= max(np.linalg.norm(middle), 1e-300)
        radius = math.degrees(math.acos(np.clip(np.sum(points * middle, axis=1).min(), -1, 1)))
        # Rounding keeps the grid the same for copies of a catalogue that differ in the last digit.
        ra0, dec0 = (round(angle, 4) for angle in _angles(middle))
        circles = math.pi * np.degrees(distances) ** 2
        share = np.minimum(circles, np.quantile(circles, 1 - _STRAYS)).mean() / _NEIGHBOURS
        density = float(density) * count / len(distinct)
        return cls(ra, dec, count, (ra0, dec0), radius, density, float(share) * len(distinct))

    @property
    def natural_pixel(self) -> float:
        """The side in arcmin of a pixel that holds enough galaxies for its noise to be Gaussian."""
        return math.sqrt(GALAXIES_PER_PIXEL / self.density)

    def plane(
        self,
        pixel: float | None = None,
        centre: tuple[float, float] | None = None,
        largest: int = _DEFAULT_SIDE,
    ) -> Plane:
        """A plane that holds the field, padded by a tenth because the sky is not periodic."""
        centre = centre or self.centre
        x, y, _ = tangent_plane(self.ra, self.dec, centre)
        # The margin covers galaxies beyond the sample's outermost.
        extent = [2.04 * float(np.abs(v).max()) / ARCMIN for v in (y, x)]
        if pixel is None:
            pixel = round_up(max(self.natural_pixel, max(extent) / largest))
        check_positive("The pixel size", pixel)
        ny, nx = (max(8, math.ceil(side / pixel) + 2) for side in extent)
        affordable = memory_bytes() / BYTES_PER_PIXEL / 1.2**2
        if max(ny, nx) > LARGEST_SIDE or ny * nx > affordable:
            fits = max(max(extent) / LARGEST_SIDE, math.sqrt(math.prod(extent) / affordable))
            raise MassmapError(
                Message(
                    "Pixels of {pixel:g}′ make a grid of {nx:,} × {ny:,}. The limit is "
                    "{largest_side:,} a side, and this machine's memory holds {affordable:.1e} "
                    "pixels. Use {--pixel} {fits:g} or more.",
                    pixel=pixel,
                    nx=nx,
                    ny=ny,
                    largest_side=LARGEST_SIDE,
                    affordable=affordable,
                    fits=round_up(1.05 * fits),
                )
            )
        return Plane((fast_size(ny), fast_size(nx)), pixel, centre).padded(PADDING)

    def fits_a_plane(self, pixel: float | None = None) -> bool:
        """Whether a plane of the usual size holds the field at `pixel`, or its natural one."""
        side = 120 * self.radius / math.sqrt(2) / (pixel or self.natural_pixel)
        return self.radius <= FLAT_RADIUS and side <= _DEFAULT_SIDE

    def sphere(self, largest: int = _DEFAULT_NSIDE) -> Sphere:
        """A sphere whose pixels are no smaller than the natural one."""
        nside = math.sqrt(math.pi / 3) / (self.natural_pixel * ARCMIN)
        return Sphere(int(np.clip(2 ** math.floor(math.log2(nside)), 8, largest)))

    def geometry(
        self,
        pixel: float | None = None,
        nside: int | None = None,
        centre: tuple[float, float] | None = None,
    ) -> Geometry:
        """The plane or sphere for this field; what is not given is chosen."""
        if nside is not None:
            if pixel is not None or centre is not None:
                raise MassmapError(
                    "A pixel size or centre makes a plane and nside a sphere. Give one."
                )
            return Sphere(nside)
        if pixel is None and centre is None and self.radius > FLAT_RADIUS:
            if (sphere := self.sphere()).pixel_size > 2.5 * self.natural_pixel:
                warn(
                    Message(
                        "The galaxies span {radius:.0f}°, so they go on a sphere with pixels of "
                        "{pixel_size:.0f}′. For full resolution use `massmap analyse`, or pick "
                        "one field with {--centre} and {--size}.",
                        radius=2 * self.radius,
                        pixel_size=sphere.pixel_size,
                    ),
                    about="grid",
                )
            return sphere
        return self.plane(pixel, centre)

    def coarse_geometry(self) -> Geometry:
        """The geometry on which signs are weighed, which is small enough to transform often.

        A small field gets pixels of half the natural size, so that a cluster in it is resolved.
        """
        if self.radius > FLAT_RADIUS:
            return self.sphere(256)
        plane = self.plane(largest=512)
        return self.plane(self.natural_pixel / 2) if max(plane.shape) <= _SMALL_SIDE else plane


class PositionSample:
    """Every stride-th position of a whole catalogue, however it is cut into chunks.

    That of one part of a catalogue may hold only a `share` of the whole sample.
    """

    def __init__(self, share: float = 1) -> None:
        self.count, self._most = 0, share * _SAMPLE_SIZE
        self.places = np.empty((2, 0))
        self._stride = 1

    def add(self, ra: Array, dec: Array) -> None:
        """Take the share of a chunk's positions that falls on the stride."""
        due = slice(-self.count % self._stride, None, self._stride)
        self.places = np.hstack([self.places, [ra[due], dec[due]]])
        self.count += ra.size
        self._shrink()

    def _shrink(self) -> None:
        while self.places.shape[1] > self._most:
            self.places = self.places[:, ::2]
            self._stride *= 2

    def state(self) -> dict[str, Any]:
        """All that it has gathered, for `absorb`."""
        return {"count": self.count, "places": self.places, "stride": self._stride}

    def absorb(self, state: dict[str, Any]) -> None:
        """Add the sample of another part, at the wider of the two strides."""
        stride = max(self._stride, state["stride"])
        own, other = self.places[:, :: stride // self._stride], state["places"]
        self.places = np.hstack([own, other[:, :: stride // state["stride"]]])
        self.count, self._stride = self.count + state["count"], stride
        self._shrink()

    def footprint(self) -> Footprint:
        """Measure the catalogue's extent and density."""
        return Footprint.of(self.places[0], self.places[1], self.count)

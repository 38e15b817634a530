"""Overlapping tangent planes that cover the sky.

The sky is cut into cells: a cap at each pole, and bands of declination cut along RA. A tile is
a plane about a cell's middle that reaches a margin beyond it. It *owns* what lies in its cell.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from massmap.core.errors import MassmapError
from massmap.core.messages import Message
from massmap.geometry.footprint import Footprint, round_up
from massmap.geometry.grids import PADDING
from massmap.geometry.plane import Plane, fast_size
from massmap.geometry.projection import displaced, unit_vectors
from massmap.reading.options import GridOptions
from massmap.support.arrays import ARCMIN, Array, indices_by_value
from massmap.support.compiled import compiled
from massmap.survey.outline import WHOLE

_GALAXIES_PER_PIXEL = 4
"""Fewer than on one plane, since the clusters are searched for on the same pixels."""
_USUAL_PIXELS, _USUAL_SIZES = 400, (1.0, 6.0)
"""A tile's side by default, and the range in degrees that it is kept within."""
_COARSEST_PIXEL = 6
"""The coarsest pixel of a tile, in arcmin. The sphere's pixels are as fine as this, so it needs no
tiles."""
_SIDES, _WIDEST = (48, 3000), 15.0
"""The limits of a cell, in pixels and in degrees."""
_LEAST_MARGIN = 32
"""The narrowest margin of a tile, in pixels. It is the reach of the widest wavelets that a
detection is made with."""


@dataclass(frozen=True)
class Tiling:
    """Cells of at most `size` degrees a side, mapped with pixels of `pixel` arcmin."""

    size: float
    pixel: float

    def __post_init__(self) -> None:
        if self.size > _WIDEST or not _SIDES[0] <= 60 * self.size / self.pixel <= _SIDES[1]:
            raise MassmapError(
                Message(
                    "A tile of {size:g}° has {other_size:.0f} pixels of {pixel:g}′ a side. It "
                    "takes {sides} to {other_sides:,}, and {widest:g}° at most. Change {--tile} "
                    "or {--pixel}.",
                    size=self.size,
                    other_size=60 * self.size / self.pixel,
                    pixel=self.pixel,
                    sides=_SIDES[0],
                    other_sides=_SIDES[1],
                    widest=_WIDEST,
                )
            )

    @classmethod
    def chosen(cls, footprint: Footprint, grid: GridOptions, size: float | None) -> "Tiling | None":
        """Tiles of the user's `size`; or none where one plane, or the sphere, will do."""
        pixel = grid.pixel or round_up(math.sqrt(_GALAXIES_PER_PIXEL / footprint.density))
        if size:
            return cls(size, pixel)
        if grid.nside or footprint.fits_a_plane(grid.pixel) or pixel > _COARSEST_PIXEL:
            return None
        # With very fine pixels, a tile of 1° would pass the limit on its side.
        smallest = min(_USUAL_SIZES[0], 40 * pixel)
        return cls(float(np.clip(_USUAL_PIXELS * pixel / 60, smallest, _USUAL_SIZES[1])), pixel)

    def coarse_nside(self, with_bins: bool) -> int:
        """The nside of the sphere that supplies the scales that a tile cannot see.

        Each bin needs such a sphere.
        """
        if self.size >= 9:
            return 128
        return 256 if self.size >= 3 or with_bins else 512

    @cached_property
    def _bands(self) -> tuple[Array, Array, Array]:
        """Each band's declination, its number of cells, and the number of its first."""
        dec, height = np.linspace(-90, 90, math.ceil(180 / self.size) + 1, retstep=True)
        widest = np.cos(np.radians(np.maximum(np.abs(dec) - height / 2, 0)))
        count = np.where(np.abs(dec) == 90, 1, np.ceil(360 * widest / self.size)).astype(int)
        return dec, count, np.cumsum(count) - count

    def owner(self, ra: Array, dec: Array) -> Array:
        """The tile that owns each position."""
        middles, count, first = self._bands
        band = np.rint((dec + 90) / 180 * (middles.size - 1)).astype(int)
        turns, cells = ra / 360, count[band]
        return first[band] + ((turns - np.floor(turns)) * cells).astype(int) % cells

    def centre(self, tile: int) -> tuple[float, float]:
        """The RA and Dec of a tile's middle, in degrees."""
        dec, count, first = self._bands
        band = np.searchsorted(first, tile, "right") - 1
        ra = (tile - first[band] + 0.5) * 360 / count[band]
        return round(float(ra), 6), round(float(dec[band]), 6)

    @cached_property
    def side(self) -> int:
        """The side of a tile, in pixels."""
        core = 2 * math.tan(math.radians(self.size / 2)) / (self.pixel * ARCMIN)
        return fast_size(math.ceil(core + 2 * max(core / 6, _LEAST_MARGIN)))

    @property
    def margin(self) -> float:
        """How far a tile reaches beyond its cell, in pixels."""
        return (self.side - 60 * self.size / self.pixel) / 2

    def plane(self, tile: int) -> Plane:
        """A tile's pixels."""
        return Plane((self.side, self.side), self.pixel, self.centre(tile)).padded(PADDING / 2)

    def positions(self, tile: int) -> tuple[Array, Array]:
        """The RA and Dec of a tile's pixels, in degrees."""
        return _pixel_positions(self, tile)

    def core(self, tile: int) -> Array:
        """The pixels that a tile owns."""
        return _core(self, tile)

    def owns(self, tile: int, place: tuple[float, float], slack: float = 0) -> bool:
        """Whether a place, or any within `slack` pixels of it, lies in a tile's own cell."""
        steps = [slack * self.pixel * direction for direction in (1, 1j, -1, -1j) if slack]
        places = [place, *(displaced(place, step) for step in steps)]
        return tile in self.owner(*np.transpose(places))

    def holds(self, tile: int, vectors: Array) -> Array:
        """Which unit vectors lie on a tile, margin included."""
        in_front = np.einsum("ij,j->i", vectors, self.axes(tile)[2]) > 0
        return in_front & (np.minimum(*self.inset(tile, vectors)) > 0)

    def around(self, tile: int) -> list[int]:
        """The tiles that may reach into this one's cell, itself among them."""
        ra, dec = self.centre(tile)
        middles, count, first = self._bands
        # Half the diagonals of a cell and of a tile, with a little to spare.
        radius = 0.75 * (self.size + self.side * self.pixel / 60)
        near = []
        for band in np.flatnonzero(np.abs(middles - dec) < radius):
            cells = unit_vectors(
                (np.arange(count[band]) + 0.5) * 360 / count[band],
                np.full(count[band], middles[band]),
            )
            close = np.sum(cells * unit_vectors(ra, dec), axis=1) > math.cos(math.radians(radius))
            near += (first[band] + np.flatnonzero(close)).tolist()
        return near

    def inset(self, tile: int, vectors: Array) -> tuple[Array, Array]:
        """How far unit vectors lie inside a tile's edges along x and along y, in pixels."""
        x, y, depth = (np.einsum("ij,j->i", vectors, axis) for axis in self.axes(tile))
        scale = np.maximum(depth, 1e-9) * self.pixel * ARCMIN
        return self.side / 2 - np.abs(x) / scale, self.side / 2 - np.abs(y) / scale

    def share(self, tile: int, vectors: Array) -> Array:
        """A tile's weight in a blend. It fades across its cell's border, well within its edge."""
        ramps = np.clip(np.array(self.inset(tile, vectors)) / self.margin - 0.4, 0, 1.2) / 1.2
        fading = (ramps > 0) & (ramps < 1)
        ramps[fading] = np.sin(np.pi / 2 * ramps[fading]) ** 2
        return np.prod(ramps, axis=0)

    def held_alike(self, ra: Array, dec: Array) -> Iterator[tuple[int, list[int], Array]]:
        """Each set of positions that the same tiles hold: its owner, those tiles, its indices."""
        owner = self.owner(ra, dec)
        for rows in indices_by_value(owner):
            own = int(owner[rows[0]])
            tiles, axes = _neighbourhood(self, own)
            holders = _holders(ra, dec, rows, axes, (self.side / 2 - 1e-6) * self.pixel * ARCMIN)
            for some in indices_by_value(holders):
                bits = int(holders[some[0]])
                yield own, [tile for n, tile in enumerate(tiles) if bits >> n & 1], rows[some]

    def axes(self, tile: int) -> Array:
        """The unit vectors along a tile's x and y, and to its middle."""
        ra, dec = self.centre(tile)
        return np.array(
            [unit_vectors(ra + 90, 0), unit_vectors(ra, dec + 90), unit_vectors(ra, dec)]
        )


@dataclass(frozen=True)
class OneTile:
    """A field that needs no tiles, as a survey of one. Its methods are those of `Tiling`."""

    pixel = 0.0

    def core(self, tile: int) -> Array:
        """It owns every pixel."""
        return np.array(True)

    def owns(self, tile: int, place: tuple[float, float], slack: float = 0) -> bool:
        """It owns every place."""
        return True

    def holds(self, tile: int, vectors: Array) -> Array:
        """It holds every place."""
        return np.ones(len(vectors), bool)

    def held_alike(self, ra: Array, dec: Array) -> Iterator[tuple[int, list[int], Array]]:
        """It holds and owns every position."""
        yield WHOLE, [WHOLE], np.arange(ra.size)


@lru_cache(4096)
def _neighbourhood(tiling: Tiling, tile: int) -> tuple[list[int], Array]:
    tiles = tiling.around(tile)
    return tiles, np.array([tiling.axes(each) for each in tiles])


@compiled
def _holders(ra: Array, dec: Array, rows: Array, axes: Array, half_side: float) -> Array:
    """For each row, a bit for each tile with these axes whose middle is within `half_side`.

    The smallest tiles have the most neighbours, about 30.
    """
    bits = np.zeros(rows.size, np.int64)
    for i, row in enumerate(rows):
        longitude, latitude = math.radians(ra[row]), math.radians(dec[row])
        u, v = math.cos(latitude) * math.cos(longitude), math.cos(latitude) * math.sin(longitude)
        w = math.sin(latitude)
        for tile in range(len(axes)):
            x = axes[tile, 0, 0] * u + axes[tile, 0, 1] * v + axes[tile, 0, 2] * w
            y = axes[tile, 1, 0] * u + axes[tile, 1, 1] * v + axes[tile, 1, 2] * w
            depth = axes[tile, 2, 0] * u + axes[tile, 2, 1] * v + axes[tile, 2, 2] * w
            bits[i] |= (max(abs(x), abs(y)) < half_side * depth) << tile
    return bits


@lru_cache(2)
def _pixel_positions(tiling: Tiling, tile: int) -> tuple[Array, Array]:
    return tiling.plane(tile).sky(np.arange(tiling.side**2))


@lru_cache(2)
def _core(tiling: Tiling, tile: int) -> Array:
    core = (tiling.owner(*tiling.positions(tile)) == tile).reshape(tiling.side, tiling.side)
    core.flags.writeable = False
    return core

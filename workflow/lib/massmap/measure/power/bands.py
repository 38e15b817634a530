"""The bands of multipole, and the range that a survey can measure."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from massmap.core.errors import MassmapError
from massmap.core.masks import fill_mask
from massmap.core.messages import Message
from massmap.cosmology.distances import typical_cl
from massmap.geometry.base import Geometry
from massmap.geometry.footprint import round_up
from massmap.geometry.sphere import Sphere
from massmap.measure.power.options import MOST_BANDS
from massmap.support.arrays import ARCMIN, Array
from massmap.support.units import has_unit

_GUARD = 1.25
"""The band above the user's ends at this multiple of their last edge."""
_USUAL_STEP = 1.7
"""The ratio of a default band's edges."""
_USUAL_SHARE = 0.6
"""The default bands stop at this share of the highest multipole. Beyond it, aliasing passes a few
per cent."""
_USUAL_RANGE = (10, 12_000)
"""The default bands stay within these multipoles. Below them, a band has too few modes to be
Gaussian. Above them, halofit is a guess."""


@dataclass(frozen=True)
class Reach:
    """The multipoles that a survey can measure.

    Parameters
    ----------
    size
        The width of its field, in arcmin.
    pixel
        The side of a pixel, in arcmin.
    nside
        On the sphere, its resolution.
    """

    size: float
    pixel: float
    nside: int = 0

    @classmethod
    def of(cls, geometry: Geometry, mask: Array) -> "Reach":
        """Find the reach of one map's observed pixels."""
        pixel = geometry.pixel_size
        if isinstance(geometry, Sphere):
            # A sparse catalogue leaves most pixels empty, so count the area on coarser ones.
            coarse = Sphere(min(geometry.nside, 64))
            index = np.flatnonzero(mask)
            cells = coarse.pixel_at(*geometry.sky(index[:: 1 + index.size // 10**6]))
            return cls(coarse.pixel_size * math.sqrt(np.unique(cells).size), pixel, geometry.nside)
        return cls(pixel * math.sqrt(np.count_nonzero(fill_mask(geometry, mask))), pixel)

    @property
    def lowest(self) -> float:
        """One wave across the field, with a little grace."""
        return max(0.9 * 2 * math.pi / (self.size * ARCMIN), 2)

    @property
    def highest(self) -> float:
        """One wave across two pixels."""
        return 3 * self.nside or math.pi / (self.pixel * ARCMIN)

    def usual_edges(self) -> Array:
        """The default bands, which are even in ln ℓ."""
        high = min(2 * self.nside or _USUAL_SHARE * self.highest, _USUAL_RANGE[1])
        low = max(1.3 * self.lowest, min(_USUAL_RANGE[0], high / 3))
        if high < _USUAL_STEP * low:
            raise MassmapError(
                Message(
                    "A field {size:.3g}′ wide with pixels of {pixel:.3g}′ leaves no room for the "
                    "default bands. Give {--bands}, or use finer pixels.",
                    size=self.size,
                    pixel=self.pixel,
                )
            )
        return np.rint(np.geomspace(low, high, round(math.log(high / low, _USUAL_STEP)) + 1))

    def _finer(self, ell: float) -> str:
        if self.nside:
            return Message("{--nside} {ell}", ell=2 ** math.ceil(math.log2(ell / 3)))
        return Message("{--pixel} {ell:.2g}", ell=1 / round_up(ell * ARCMIN / math.pi))

    def fault(self, edges: Array) -> str:
        """Why some band cannot be measured, with the cure; empty if all can."""
        for number, (low, high) in enumerate(pairwise(edges), 1):
            name = f"Band {number}, ℓ = {low:.0f} to {high:.0f},"
            if low < math.floor(self.lowest):
                return Message(
                    "{name} is below ℓ = {lowest:.0f}, the lowest that a field {size:.3g}° wide "
                    "can measure. Start {--bands} higher.",
                    name=name,
                    lowest=self.lowest,
                    size=self.size / 60,
                )
            if high > math.ceil(self.highest):
                return Message(
                    "{name} passes ℓ = {highest:.0f}, the highest that pixels of {pixel:.3g}′ can "
                    "measure. End {--bands} lower, or bin the galaxies with {edges}.",
                    name=name,
                    highest=self.highest,
                    pixel=self.pixel,
                    edges=self._finer(edges[-1]),
                )
            if high - low < self.lowest / 2:
                return Message(
                    "{name} is narrower than the Δℓ = {lowest:.0f} that a field {size:.3g}° wide "
                    "can tell apart. Give fewer {--bands}.",
                    name=name,
                    lowest=self.lowest / 2,
                    size=self.size / 60,
                )
        return ""


def whole_edges(edges: Any) -> Array:
    """The user's edges as whole multipoles. A band holds its low edge, and not its high one."""
    if has_unit(edges):
        raise MassmapError(
            f"The bands' edges are multipoles, not {edges.unit}. Give plain numbers."
        )
    try:
        values = np.array(edges, float)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.ndim != 1 or values.size < 2 or not np.isfinite(values).all():
        raise MassmapError("Give the bands' edges as a list of two or more multipoles.")
    if np.any(np.diff(values) <= 0) or values.size > MOST_BANDS + 1:
        raise MassmapError(f"The bands' edges must rise, and make at most {MOST_BANDS} bands.")
    return np.ceil(values.round(6))


@dataclass(frozen=True)
class Bands:
    """The user's bands, between guard bands that take up what the mask brings in from outside.

    Parameters
    ----------
    edges
        The edges of all the bands, from ℓ = 0.
    first, count
        The index of the user's first band, and their number.
    """

    edges: tuple[float, ...]
    first: int
    count: int

    @classmethod
    def within(cls, reach: Reach, edges: Any = None) -> "Bands":
        """The bands with these edges, or the usual ones. Refuses any that are out of reach."""
        edges = whole_edges(reach.usual_edges() if edges is None else edges)
        if fault := reach.fault(edges):
            raise MassmapError(fault)
        low, high = edges[0], edges[-1]
        below = [0.0] if low > 2 else []
        if low > 4 * reach.lowest:
            below.append(low // 2)
        top = math.floor(min(_GUARD * high + reach.lowest, reach.highest))
        above = [top] if top - high > max(reach.lowest / 2, 0.03 * high) else []
        return cls(tuple(map(float, [*below, *edges, *above])), len(below), edges.size - 1)

    def __len__(self) -> int:
        return len(self.edges) - 1

    @property
    def wanted(self) -> slice:
        """The user's bands among them all."""
        return np.s_[self.first : self.first + self.count]

    @cached_property
    def own_edges(self) -> Array:
        """The edges of the bands that the user asked for."""
        return np.array(self.edges[self.first : self.first + self.count + 1])

    def index(self, ell: Array) -> Array:
        """The band of each multipole; the number of bands for one outside them."""
        index = np.searchsorted(self.edges, ell, "right") - 1
        return np.where(index < 0, len(self), index)

    def weight(self, ell: Array) -> Array:
        """A mode's weight in its band. Each whole multipole counts alike, as in NaMaster."""
        return 1 / (np.maximum(ell, self.own_edges[0]) + 0.5)

    def summing(self, ell: Array) -> Array:
        """The matrix from rings of modes at `ell` to the bands."""
        return (self.index(ell) == np.arange(len(self))[:, None]) * self.weight(ell) * (ell >= 2)

    def model(self, ell: Array) -> tuple[Array, Array]:
        """For the undoing of the mask: the band that answers for each multipole, and its shape.

        The user's bands are flat. The guards have ΛCDM's shape, and the last has no end.
        """
        index = self.index(ell)
        if self.first + self.count < len(self):
            index = np.where(ell >= self.edges[-1], len(self) - 1, index)
        own = (index >= self.first) & (index < self.first + self.count)
        return index, np.where(own, 1, typical_cl(ell) / typical_cl(self.own_edges[0]))

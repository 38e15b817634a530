"""Each file's shapes, summed in small cells of sky. Only the cells that hold galaxies are kept."""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np
from ducc0 import healpix

from massmap.core.binning import footprint_of, pixels_as_galaxies
from massmap.core.catalogue import Catalogue
from massmap.core.errors import MassmapError
from massmap.core.maps import ShearMap
from massmap.geometry.footprint import Footprint
from massmap.support.arrays import ARCMIN, Array
from massmap.support.conventions import CONVENTIONS

_WIDEST_CELL = 2.0
"""The widest cell, in arcmin. Most of the signal-to-noise of the shear lies on scales that such
cells resolve."""
_CELLS_ACROSS = 64
"""A small field has finer cells, so that each of its files spans many."""
_MOST_CELLS = 2e6
"""A very wide survey has coarser cells, which keeps them within 100 MB."""
_SUMS = 5
"""Σw times 1, e1, e2, |e|²/2 and the redshift."""
_FILE_BIT = 40
"""A key holds a file's number from this bit up, and a HEALPix index below it."""


@dataclass(frozen=True)
class Cells:
    """A row for each cell of each file.

    Parameters
    ----------
    file, pixel
        The file's number, and the cell's index in HEALPix's NESTED order.
    weight, shape, square, redshift
        Σw, and the weighted means of e1 + i·e2, |e|²/2 and the redshift (0 if it is not known).
    """

    nside: int
    file: Array
    pixel: Array
    weight: Array
    shape: Array
    square: Array
    redshift: Array

    @property
    def size(self) -> float:
        """The side of a cell, in arcmin."""
        return math.sqrt(math.pi / 3) / self.nside / ARCMIN

    @cached_property
    def area(self) -> float:
        """The sky that they cover, in deg²."""
        return _numbered(self.pixel)[1].size * (self.size / 60) ** 2

    @property
    def vectors(self) -> Array:
        """The unit vector of each."""
        return healpix.Healpix_Base(self.nside, "NEST").pix2vec(self.pixel)

    def select(self, rows: Array) -> Self:
        """Some of the rows."""
        columns = (each.name for each in fields(self) if each.name != "nside")
        return replace(self, **{name: getattr(self, name)[rows] for name in columns})


def _numbered(keys: Array) -> tuple[Array, Array]:
    """Each key's place among the distinct ones, and those."""
    from pandas import factorize  # slow to load, and most jobs sum no cells

    return factorize(keys)


def _summed(keys: Array, terms: Iterable[Array]) -> tuple[Array, Array]:
    index, distinct = _numbered(keys)
    return distinct, np.array([np.bincount(index, term) for term in terms], np.float32)


class CellSums:
    """Running sums over a catalogue with this footprint, or over pixels of this side in arcmin."""

    def __init__(self, footprint: Callable[[], Footprint], pixel: float = 0) -> None:
        size = _WIDEST_CELL
        with suppress(MassmapError):  # a few galaxies have no footprint, and nothing to test
            found = footprint()
            side = 60 * math.sqrt(found.area)
            size = max(min(size, side / _CELLS_ACROSS), side / math.sqrt(_MOST_CELLS))
            size = max(size, pixel or found.natural_pixel / 2)
        self._nside = 2 ** min(round(math.log2(math.sqrt(math.pi / 3) / (size * ARCMIN))), 18)
        self._keys, self._sums = [np.empty(0, np.int64)], [np.empty((_SUMS, 0), np.float32)]

    def add(self, galaxies: Catalogue, file: int = 0) -> None:
        """Add a chunk of one file."""
        angles = np.radians(np.column_stack([90 - galaxies.dec, galaxies.ra % 360]))
        pixel = healpix.Healpix_Base(self._nside, "NEST").ang2pix(angles)
        weight = galaxies.weights
        redshift = 0 if galaxies.redshift is None else np.maximum(galaxies.redshift, 0)
        e1, e2 = galaxies.e1, galaxies.e2
        terms = [weight * term for term in (1, e1, e2, (e1**2 + e2**2) / 2, redshift)]
        self.absorb(list(_summed(pixel + (file << _FILE_BIT), terms)))

    def absorb(self, state: list[Array]) -> None:
        """Add the sums of other galaxies."""
        self._keys.append(state[0])
        self._sums.append(state[1])
        if sum(map(len, self._keys[1:])) > max(len(self._keys[0]), _MOST_CELLS):
            self.state()

    def state(self) -> list[Array]:
        """The keys and their sums, for `absorb`."""
        keys, sums = _summed(np.concatenate(self._keys), np.hstack(self._sums))
        self._keys, self._sums = [keys], [sums]
        return [keys, sums]

    def cells(self, convention: str) -> Cells:
        """The means, in the convention "east", of shapes that were read in this one."""
        keys, sums = self.state()
        rows = np.argsort(keys)
        rows = rows[sums[0, rows] > 0]
        keys, (weight, e1, e2, square, redshift) = keys[rows], sums[:, rows].astype(float)
        first, second = CONVENTIONS[convention]
        shape = (first * e1 + 1j * second * e2) / weight
        file, pixel = np.divmod(keys, 1 << _FILE_BIT)
        return Cells(self._nside, file, pixel, weight, shape, square / weight, redshift / weight)


def cells_of(shear: ShearMap) -> Cells:
    """The cells of binned shear. The scatter of its galaxies is not known, and is taken as even."""
    pixels = pixels_as_galaxies(shear)
    sums = CellSums(lambda: footprint_of(pixels), shear.geometry.pixel_size)
    sums.add(pixels)
    cells = sums.cells("east")
    return replace(cells, square=np.ones_like(cells.square))

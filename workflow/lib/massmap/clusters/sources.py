"""The galaxies behind a cluster, and how far away they are."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from massmap.clusters.options import FIT_RADII
from massmap.core.catalogue import Catalogue
from massmap.core.redshifts import redshift_cells
from massmap.cosmology.distances import (
    REDSHIFTS,
    distance_ratio,
    lensing_efficiency,
    tabulated_distance,
)
from massmap.cosmology.model import DEFAULT, Cosmology
from massmap.geometry.projection import offsets, unit_vectors
from massmap.support.arrays import ARCMIN, Array, ratio
from massmap.support.compiled import compiled

Place = tuple[float, float]
"""RA and Dec, in degrees."""
_STRIP = 0.02
"""The width of a strip of declination in degrees, which is narrow beside the radius of a fit."""
_FEWEST_INDEXED = 50_000


@compiled
def _nearer(vectors: Array, centre: Array, cosine: float, inside: Array) -> None:
    for i in range(inside.size):
        x, y, z = vectors[i, 0], vectors[i, 1], vectors[i, 2]
        inside[i] = x * centre[0] + y * centre[1] + z * centre[2] > cosine


def within_arcmin(vectors: Array, place: Place, radius: float) -> Array:
    """Which unit vectors lie within `radius` arcmin of a place."""
    inside = np.empty(len(vectors), bool)
    _nearer(vectors, unit_vectors(*place), math.cos(min(radius * ARCMIN, 1)), inside)
    return inside


class SkyIndex:
    """Many positions in degrees, sorted into strips of declination so that circles are quick."""

    def __init__(self, ra: Array, dec: Array) -> None:
        self._vectors = unit_vectors(ra, dec)
        self._strips: tuple[Array, Array] | None = None
        if ra.size > _FEWEST_INDEXED:
            strip = ((dec + 90) / _STRIP).astype(np.uint16)
            order = np.argsort(strip, kind="stable")
            self._strips, self._vectors = (strip[order], order), self._vectors.take(order, axis=0)

    def within(self, place: Place, radius: float) -> Array:
        """The indices of those within `radius` arcmin of a place, in any order."""
        if self._strips is None:
            return np.flatnonzero(within_arcmin(self._vectors, place, radius))
        strip, order = self._strips
        ends = np.clip(place[1] + 90 + np.array([-1, 1]) * (radius / 60 + _STRIP), 0, 181) / _STRIP
        rows = slice(*np.searchsorted(strip, ends.astype(np.uint16) + np.array([0, 1], np.uint16)))
        return order[rows][within_arcmin(self._vectors[rows], place, radius)]


def arcmin_between(first: Place, second: Place) -> float:
    """The distance between two places in arcmin, by the haversine formula."""
    ra, dec, other_ra, other_dec = map(math.radians, (*first, *second))
    across = math.cos(dec) * math.cos(other_dec) * math.sin((ra - other_ra) / 2) ** 2
    haversine = math.sin((dec - other_dec) / 2) ** 2 + across
    return 2 * math.asin(min(math.sqrt(haversine), 1)) / ARCMIN


@dataclass(frozen=True)
class Sources:
    """Galaxies, or pixels that stand for them.

    Parameters
    ----------
    galaxies
        Without `nz`, each has its own redshift, if any.
    nz
        Rows of distributions on `REDSHIFTS`.
    kind
        Each source's row of `nz`.
    pixel
        The side of a pixel in arcmin, and 0 for galaxies.
    cosmology
        The universe of their distances.
    radii
        The inner and outer radius between which they are fitted, in proper Mpc.
    """

    galaxies: Catalogue
    nz: Array | None = None
    kind: Array | None = None
    pixel: float = 0
    cosmology: Cosmology = DEFAULT
    radii: tuple[float, float] = FIT_RADII

    def __len__(self) -> int:
        return len(self.galaxies)

    @property
    def has_distances(self) -> bool:
        """Whether anything is known of their redshifts."""
        return self.nz is not None or self.galaxies.redshift is not None

    @cached_property
    def _index(self) -> SkyIndex:
        return SkyIndex(self.galaxies.ra, self.galaxies.dec)

    @cached_property
    def _offsets(self) -> dict[Place, tuple[Array, Array]]:
        return {}

    @cached_property
    def _distances(self) -> Array:
        return tabulated_distance(self.galaxies.columns["redshift"], self.cosmology)

    @cached_property
    def _redshift_cells(self) -> Array:
        return redshift_cells(self.galaxies.columns["redshift"])

    def within(self, place: Place, radius: float) -> Array:
        """Which sources lie within `radius` arcmin of a place."""
        inside = np.zeros(len(self), bool)
        inside[self.indices_within(place, radius)] = True
        return inside

    def indices_within(self, place: Place, radius: float) -> Array:
        """The indices of the sources within `radius` arcmin of a place, in any order."""
        return self._index.within(place, radius)

    def select(self, rows: Array) -> Self:
        """The sources that a mask picks."""
        return self._at(np.flatnonzero(rows))

    def near(self, place: Place, radius: float) -> Self | None:
        """The sources within `radius` arcmin of a place, if there are any."""
        indices = self.indices_within(place, radius)
        return self._at(np.sort(indices)) if indices.size else None

    def _at(self, indices: Array) -> Self:
        if indices.size == len(self):
            return self
        kind = None if self.kind is None else self.kind[indices]
        return replace(self, galaxies=self.galaxies.select(indices), kind=kind)

    def around(self, place: Place) -> tuple[Array, Array]:
        """The sources' offsets from a place in arcmin, and the rotation of their shapes to its
        axes.
        """
        if place not in self._offsets:
            self._offsets[place] = offsets(self.galaxies.ra, self.galaxies.dec, place)
        return self._offsets[place]

    def efficiencies(self, lens_redshift: float) -> tuple[Array, Array]:
        """What multiplies γ and κ for each: ⟨β⟩ and ⟨β²⟩/⟨β⟩ (Seitz & Schneider 1997)."""
        if self.nz is None:
            lens = tabulated_distance(lens_redshift, self.cosmology)
            beta = distance_ratio(lens, self._distances, self.cosmology)
            return beta, beta
        beta = lensing_efficiency(lens_redshift, REDSHIFTS, self.cosmology)
        first, second = np.sum(self.nz * beta, axis=1), np.sum(self.nz * beta**2, axis=1)
        return first[self.kind], ratio(second, first)[self.kind]

    def distribution(self, weight: Array) -> Array:
        """The sources' n(z) on `REDSHIFTS`, when each counts by `weight`."""
        if self.nz is None or self.kind is None:
            return np.bincount(self._redshift_cells, weight, REDSHIFTS.size)
        return np.einsum("k,kz->z", np.bincount(self.kind, weight, len(self.nz)), self.nz)

"""The places on a full sky where a survey's footprint fits without overlapping itself."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
from ducc0 import healpix
from scipy.spatial.transform import Rotation

from massmap.geometry.base import Geometry
from massmap.geometry.projection import unit_vectors
from massmap.support.arrays import Array

_CELLS_A_SIDE = 24
"""The sky is marked as taken in cells, of which about this many span the footprint."""
_CELLS_A_STEP = 2
"""The places that are tried lie this many cells apart."""
_TURNS = np.radians([0, 180, 90, 270, 45, 135, 225, 315])
"""The footprint is tried everywhere at each of these angles in turn."""
_MANY = 100
"""Among this many footprints, another angle finds room for hardly any more."""
_FIRST_TESTED = 16
"""Most places are taken, and this many of the footprint's points show that."""


def _points(geometry: Geometry, mask: Array, cells: healpix.Healpix_Base) -> Array:
    """Unit vectors all over the footprint, so close together that they miss no cell."""
    fine = healpix.Healpix_Base(2 * cells.nside(), "RING")
    vectors = unit_vectors(*geometry.sky(np.flatnonzero(mask)))
    pixels = np.unique(fine.vec2pix(vectors))
    # The survey's own pixels may be wider than the cells, so their whole area is filled.
    for _ in range(math.ceil(math.sqrt(geometry.pixel_area * fine.npix() / (4 * math.pi)) / 2)):
        around = fine.neighbors(pixels)
        pixels = np.union1d(pixels, around[around >= 0])
    return np.random.default_rng(0).permutation(fine.pix2vec(pixels))


def _rows_of_places(middle: Array, step: float, turn: float) -> Iterator[Array]:
    """Rotations that move the footprint's middle along each circle of latitude, at one angle."""
    colatitude, longitude = math.acos(middle[2]), math.atan2(middle[1], middle[0])
    to_the_pole = Rotation.from_euler("ZY", [longitude, colatitude]).inv()
    for theta in np.arange(step / 2, math.pi, step):
        phi = np.arange(0, 2 * math.pi, step / math.sin(theta))
        about_the_pole = Rotation.from_euler("z", phi[:, None]).as_matrix()
        yield about_the_pole @ (Rotation.from_euler("YZ", [theta, turn]) * to_the_pole).as_matrix()


def _free_places(rows: Iterator[Array], points: Array, cells: Any, taken: Array) -> Iterator[Array]:
    """Yield each place that is free when its turn comes, and mark it as taken."""
    for row in rows:
        some = cells.vec2pix(points[:_FIRST_TESTED] @ row.swapaxes(1, 2))
        for number in np.flatnonzero(~taken[some].any(axis=1)):
            if taken[some[number]].any():
                continue
            covered = cells.vec2pix(points @ row[number].T)
            if not taken[covered].any():
                taken[covered] = True
                yield row[number]


def placements(geometry: Geometry, mask: Array, most: int) -> Array:
    """Pack at `most` so many copies of a footprint on the sphere, each in the first free place.

    Returns the matrices that turn the footprint's unit vectors into each copy's. The first copy is
    the footprint itself.
    """
    side = math.sqrt(mask.sum() * geometry.pixel_area)
    cells = healpix.Healpix_Base(math.ceil(_CELLS_A_SIDE / side), "RING")
    points, taken = _points(geometry, mask, cells), np.zeros(cells.npix(), bool)
    taken[cells.vec2pix(points)] = True
    found, middle = [np.eye(3)], points.mean(axis=0)
    for turn in _TURNS:
        has_room = taken.mean() * (1 + 1 / len(found)) < 1
        if not has_room or len(found) >= min(_MANY, most):
            break
        rows = _rows_of_places(middle / np.linalg.norm(middle), _CELLS_A_STEP / cells.nside(), turn)
        found += islice(_free_places(rows, points, cells, taken), most - len(found))
    return np.array(found)

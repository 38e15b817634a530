"""Holes in a catalogue that has no random points: discs that chance would not leave empty."""

import math

import numpy as np
from scipy.spatial import KDTree

from massmap.geometry.base import Geometry
from massmap.geometry.projection import unit_vectors
from massmap.support.arrays import ARCMIN, Array

EMPTY_DISC = 12
"""An empty disc that should have held this many points is a hole. For unclustered points, chance
leaves 0.2% of the sky in such discs."""
_PROBES_A_DISC = 24
"""Their spacing is then a third of that disc's radius, so that one falls near its centre."""
_DEFICIT_SIGMAS = 1.5
"""The pixel that holds a hole's centre is nearly always this far below its expected count."""


def _probes(geometry: Geometry, pixels: Array, across: int) -> Array:
    """Unit vectors on a lattice of `across` points a side in each pixel: [pixel, point, axis]."""
    ra, dec = geometry.sky(pixels)
    steps = ((np.arange(across) + 0.5) / across - 0.5) * geometry.pixel_size * ARCMIN
    x, y = (each.reshape(1, -1, 1) for each in np.meshgrid(steps, steps))
    east, north = unit_vectors(ra + 90, 0 * dec), unit_vectors(ra, dec + 90)
    return unit_vectors(ra, dec)[:, None] + x * east[:, None] + y * north[:, None]


def share_in_holes(
    geometry: Geometry, ra: Array, dec: Array, counts: Array, expected: Array
) -> Array:
    """The share of each pixel that lies in a hole. `expected` is the local mean of `counts`."""
    share = np.zeros(counts.shape, np.float32)
    is_low = counts <= np.maximum(expected - _DEFICIT_SIGMAS * np.sqrt(expected), 0)
    pixels = np.flatnonzero(is_low & (expected > 0))
    if not pixels.size:
        return share
    # A hole of under half a pixel hides in the pixel's own scatter.
    area = np.maximum(EMPTY_DISC / expected.flat[pixels], 0.5)
    across = math.ceil(math.sqrt(_PROBES_A_DISC / np.median(area)))
    probes = _probes(geometry, pixels, across)
    least = np.sqrt(area / math.pi) * geometry.pixel_size * ARCMIN

    points = unit_vectors(ra.astype(float), dec.astype(float))
    tree = KDTree(points, balanced_tree=False, compact_nodes=False)
    if not np.median(tree.query(points[:: 1 + len(points) // 100], k=2)[0][:, 1]):
        return share  # the positions are those of pixels, between which all is empty
    radius = tree.query(probes)[0]
    is_centre = radius > least[:, None]
    if not is_centre.any():
        return share
    centres = pixels[is_centre.any(axis=1)]
    near = np.union1d(geometry.neighbours(centres), pixels[counts.flat[pixels] == 0])
    near = np.union1d(near[near >= 0], centres)
    distance, nearest = KDTree(probes[is_centre]).query(_probes(geometry, near, max(across, 3)))
    share.flat[near] = np.mean(distance < radius[is_centre][nearest], axis=1)
    return share

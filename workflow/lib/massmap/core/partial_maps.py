"""A tiled survey's map: on a fine sphere, with memory for its footprint alone."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from massmap.core.maps import MassMap
from massmap.geometry.sphere import Sphere
from massmap.support.arrays import Array, ratio

if TYPE_CHECKING:
    from massmap.geometry.footprint import Footprint

WHOLE_NSIDE = 1024
"""The finest sphere on which a tiled survey's map is held whole: 50 MB a layer."""
_WIDEST_SIDE = 2048
"""The longest side of a plane that holds a partial map, in pixels."""
_CHUNK = 2**20


def is_partial(mass: MassMap) -> bool:
    """Whether a map is a tiled survey's, which takes memory for its footprint alone."""
    return isinstance(mass.geometry, Sphere) and mass.geometry.partial


def stored_pixels(mass: MassMap) -> Array:
    """The indices of a partial map's pixels: the observed ones, and the small gaps between them."""
    found, index_type = [], np.int32 if mass.e.size < 2**31 else np.int64  # half the memory
    for start in range(0, mass.e.size, _CHUNK):
        part = np.s_[start : start + _CHUNK]
        found.append(
            start + np.flatnonzero(mass.mask[part] | (mass.e[part] != 0)).astype(index_type)
        )
    return np.concatenate(found)


def _sampled_on_a_plane(mass: MassMap, footprint: "Footprint") -> MassMap:
    plane = footprint.plane(max(mass.geometry.pixel_size, 120 * footprint.radius / _WIDEST_SIDE))
    pixel = mass.geometry.locate(*plane.sky(np.arange(math.prod(plane.shape))))[0]
    layers: dict[str, Any] = {
        name: values[pixel].reshape(plane.shape)
        for name, values in vars(mass).items()
        if isinstance(values, np.ndarray)
    }
    return replace(mass, geometry=plane, **layers)


def held_whole(mass: MassMap) -> MassMap:
    """Any map as it is. A partial one goes on a plane or, if it is wide, a coarser sphere."""
    fine = mass.geometry
    if not (isinstance(fine, Sphere) and fine.partial):
        return mass
    from massmap.geometry.footprint import Footprint  # compiled, so loaded late

    sphere, index = Sphere(min(fine.nside, WHOLE_NSIDE)), stored_pixels(mass)
    footprint = Footprint.of(*fine.sky(index[:: 1 + index.size // _CHUNK]), index.size)
    if footprint.fits_a_plane(fine.pixel_size):
        return _sampled_on_a_plane(mass, footprint)
    parts = np.array_split(index, 1 + index.size // _CHUNK)
    pixel = np.concatenate([sphere.pixel_at(*fine.sky(part)) for part in parts])
    count = np.bincount(pixel, minlength=sphere.grid[0])
    layers: dict[str, Any] = {
        name: ratio(np.bincount(pixel, values[index], count.size), count).astype(values.dtype)
        for name, values in vars(mass).items()
        if isinstance(values, np.ndarray) and values.dtype.kind == "f"
    }
    return replace(mass, mask=count > 0, geometry=sphere, **layers)

"""The grid that a map implies, and the room that is left around it."""

from collections.abc import Sequence
from dataclasses import replace

from massmap.core.errors import MassmapError
from massmap.geometry.base import Geometry
from massmap.geometry.plane import Plane
from massmap.geometry.sphere import Sphere, nside_of

PADDING = 0.1
"""The share of a side that is added around a plane, since the sky is not periodic."""


def geometry_for(shape: tuple[int, ...], given: Geometry | None = None) -> Geometry:
    """A plane for a 2-D shape and a sphere for a 1-D one, or `given` if the shape fits it."""
    if given is not None:
        if shape != given.map_shape:
            raise MassmapError(
                f"The map has shape {shape}, but a {given} needs {given.map_shape}. "
                "Give a geometry of the map's size."
            )
        return given
    if len(shape) == 2:
        return Plane((shape[0], shape[1]))
    if len(shape) == 1:
        return Sphere(nside_of(shape[0]))
    raise MassmapError(f"A map is a 2-D image or a 1-D HEALPix array, not of shape {shape}.")


def check_one_grid(geometries: Sequence[Geometry]) -> None:
    """Refuse redshift bins whose pixels differ."""
    first = geometries[0]
    for number, geometry in enumerate(geometries, 1):
        if replace(geometry, threads=1) != replace(first, threads=1):
            raise MassmapError(
                f"The bins are on different grids: bin {number} on a {geometry}, and bin 1 on a "
                f"{first}. Give all one grid."
            )

"""A map's starlet coefficients on its observed pixels. A tiled survey's are taken in patches."""

import math
from collections.abc import Iterator

import numpy as np
from ducc0 import healpix

from massmap.core.maps import MassMap
from massmap.core.partial_maps import WHOLE_NSIDE
from massmap.geometry.base import Geometry
from massmap.geometry.plane import Plane
from massmap.geometry.projection import offsets
from massmap.geometry.sphere import Sphere
from massmap.support.arrays import Array

Scale = tuple[Array, Array]
"""One scale's coefficients, and those of them that are peaks."""
_SCALES = 4
"""As many as the sphere's starlet has."""
_MARGIN = 75
"""In pixels, around a patch. The fourth scale reaches 46, and a plane of 150 has four scales."""
_PATCH, _LEAST_NSIDE = 256, 8
"""A patch is a HEALPix pixel with this many of the map's a side, and at most 7° wide."""


def _of_one_map(kappa: Array, geometry: Geometry, mask: Array) -> list[Scale]:
    details = map(geometry.crop, geometry.starlet.decompose(geometry.embed(kappa))[:-1])
    return [(each[mask], each.flat[geometry.peaks_among(each, mask)]) for each in details]


def _patches(mass: MassMap, sphere: Sphere) -> Iterator[tuple[Array, Plane, Array]]:
    """For each patch: κ on a tangent plane, that plane, and the observed pixels that it owns."""
    fine = healpix.Healpix_Base(sphere.nside, "RING")
    coarse = healpix.Healpix_Base(max(sphere.nside // _PATCH, _LEAST_NSIDE), "NEST")
    members = (sphere.nside // coarse.nside()) ** 2
    observed = np.flatnonzero(mass.mask)
    parts = np.array_split(observed, 1 + observed.size // 2**20)
    kappa_at = sphere.interpolator(mass.e)
    for patch in np.unique(
        np.concatenate([np.unique(fine.ring2nest(p) // members) for p in parts])
    ):
        colatitude, ra = np.degrees(coarse.pix2ang(np.array([patch])))[0]
        own = fine.nest2ring(np.arange(patch * members, (patch + 1) * members))
        offset = offsets(*sphere.sky(own), (ra, 90 - colatitude))[0] / sphere.pixel_size
        ny, nx = (2 * (math.ceil(np.abs(v).max()) + _MARGIN) for v in (offset.imag, offset.real))
        plane = Plane((ny, nx), sphere.pixel_size, (ra, 90 - colatitude))
        places = plane.sky(np.arange(ny * nx))
        pixel = sphere.pixel_at(*places)
        mask = mass.mask[pixel] & (fine.ring2nest(pixel) // members == patch)
        yield kappa_at(*places).astype(plane.real).reshape(ny, nx), plane, mask.reshape(ny, nx)


def starlet_coefficients(mass: MassMap) -> Iterator[Scale]:
    """Yield each scale, the finest first."""
    sphere = mass.geometry
    if not (isinstance(sphere, Sphere) and sphere.partial and sphere.nside >= WHOLE_NSIDE):
        yield from _of_one_map(mass.e, mass.geometry, mass.mask)
        return
    patches = [_of_one_map(*patch)[:_SCALES] for patch in _patches(mass, sphere)]
    for scale in zip(*patches, strict=True):
        values, peaks = map(np.concatenate, zip(*scale, strict=True))
        yield values, peaks

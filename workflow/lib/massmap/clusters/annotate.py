"""What a cluster's row gains beside its fit: its masked share, and a redshift from tracers."""

from collections.abc import Sequence

import numpy as np

from massmap.clusters import tracer_redshift
from massmap.clusters.results import Cluster
from massmap.clusters.sources import SkyIndex
from massmap.core.maps import ShearMap
from massmap.core.masks import LONE_PIXELS, fill_mask
from massmap.core.tracers import Tracers
from massmap.cosmology.model import Cosmology
from massmap.geometry.plane import Plane
from massmap.geometry.projection import offsets

_APERTURE_SCALES, _APERTURE_PIXELS = 3, 3
"""Its radius is the larger: most of the filter's weight lies within three of its scales."""
_PROBES = 31
"""Across an aperture."""


def add_masked_shares(clusters: Sequence[Cluster], shear: ShearMap) -> None:
    """Give each cluster the share of its aperture that lies in a hole or past an edge."""
    measured = [each.columns for each in clusters if "snr" in each.columns]
    if not measured:
        return
    geometry = shear.geometry
    field = fill_mask(geometry, shear.mask, LONE_PIXELS).ravel()
    y, x = np.indices((_PROBES, _PROBES)) * 2 / (_PROBES - 1) - 1
    disc = (x + 1j * y)[x**2 + y**2 <= 1]
    for row in measured:
        radius = max(_APERTURE_SCALES * row["scale_arcmin"], _APERTURE_PIXELS * geometry.pixel_size)
        # On a plane whose pixels are as wide as that radius, about the middle one.
        about = Plane((3, 3), radius, (row["ra"], row["dec"])).projection
        index = geometry.pixel_at(*about.to_sky(1 + disc.real, 1 + disc.imag))
        row["masked_share"] = float(np.mean((index < 0) | ~field[index]))


def add_tracer_redshifts(
    clusters: Sequence[Cluster], tracers: Tracers, cosmology: Cosmology
) -> None:
    """Give each cluster the redshift of the tracers' overdensity at its place, if one is clear."""
    ra, dec = tracers.ra.astype(float), tracers.dec.astype(float)
    index, reach = SkyIndex(ra, dec), tracer_redshift.reach(cosmology)
    assert tracers.redshift is not None
    for row in (each.columns for each in clusters if "snr" in each.columns):
        near = index.within(place := (row["ra"], row["dec"]), reach)
        distance = np.abs(offsets(ra[near], dec[near], place)[0])
        row["z_tracers"] = tracer_redshift.likely_redshift(
            distance, tracers.redshift[near], cosmology
        )

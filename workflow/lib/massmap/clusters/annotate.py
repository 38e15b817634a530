"""What a cluster's row gains beside its fit: its masked share, and the tracers' redshift."""

from collections.abc import Sequence

import numpy as np

from massmap.clusters.results import Cluster
from massmap.clusters.sources import SkyIndex
from massmap.core.maps import ShearMap
from massmap.core.masks import LONE_PIXELS, fill_mask
from massmap.core.tracers import Tracers
from massmap.cosmology.distances import tabulated_distance
from massmap.cosmology.model import Cosmology
from massmap.geometry.plane import Plane
from massmap.geometry.projection import offsets
from massmap.support.arrays import ARCMIN, Array

_TRIED = np.arange(0.06, 1.2, 0.01)
_RADIUS = 0.5
"""The radius within which tracers are counted, in proper Mpc/h. It holds about half of a cluster's
members."""
_WINDOW = 0.045
"""Half its width, over 1 + z: one and a half times a good photometric error."""
_FIELD = (2, 5)
"""The ends of the annulus that gives the field's density, in units of that radius."""
_FIELD_SCATTER = 0.35
"""The relative scatter that clustering gives the density in such a cylinder."""
_LEAST_SIGMAS = 4
_RIVAL = 0.6
"""Another redshift with this share of the best one's significance leaves the choice open."""
_APERTURE_SCALES, _APERTURE_PIXELS = 3, 3
"""Its radius is the larger: most of the filter's weight lies within three of its scales."""
_PROBES = 31
"""The number of points across an aperture at which the mask is sampled."""


def tracer_reach(cosmology: Cosmology) -> float:
    """How far from a cluster its tracers are needed, in arcmin."""
    return float(_FIELD[1] * _radii(cosmology)[0])


def _radii(cosmology: Cosmology) -> Array:
    return _RADIUS * (1 + _TRIED) / tabulated_distance(_TRIED, cosmology) / ARCMIN


def likely_redshift(distance: Array, redshift: Array, cosmology: Cosmology) -> float:
    """From the tracers' distances in arcmin, and their redshifts. NaN if none stands out.

    The tracers at other redshifts tell how much of the disc and the annulus is observed.
    """
    order = np.argsort(distance)
    distance, redshift, found = distance[order], redshift[order], []
    for z, radius in zip(_TRIED, _radii(cosmology), strict=True):
        inner, start, stop = np.searchsorted(distance, radius * np.array([1, *_FIELD]))
        near = np.abs(redshift[:stop] - z) < _WINDOW * (1 + z)
        members, field = near[:inner].sum(), near[start:].sum()
        areas = (inner - members + 1) / (stop - start - field + 1)
        expected = areas * (field + 1)
        # Anscombe's transform keeps a few galaxies over next to none from seeming certain.
        sigmas = 2 * (np.sqrt(members + 3 / 8) - np.sqrt(expected + 3 / 8))
        sigmas /= np.sqrt(1 + areas + _FIELD_SCATTER**2 * expected)
        found.append((sigmas, np.median(redshift[:inner][near[:inner]]) if members else z))
    sigmas, medians = np.transpose(found)
    best = int(sigmas.argmax())
    apart = np.abs(_TRIED - _TRIED[best]) > 2.5 * _WINDOW * (1 + _TRIED[best])
    is_clear = sigmas[best] > max(_LEAST_SIGMAS, sigmas[apart].max() / _RIVAL)
    return float(medians[best]) if is_clear else np.nan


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
    index, reach = SkyIndex(ra, dec), tracer_reach(cosmology)
    assert tracers.redshift is not None
    for row in (each.columns for each in clusters if "snr" in each.columns):
        near = index.within(place := (row["ra"], row["dec"]), reach)
        distance = np.abs(offsets(ra[near], dec[near], place)[0])
        row["z_tracers"] = likely_redshift(distance, tracers.redshift[near], cosmology)

"""A cluster's likely redshift: that at which the tracers around it are most overdense."""

import numpy as np

from massmap.cosmology.distances import tabulated_distance
from massmap.cosmology.model import Cosmology
from massmap.support.arrays import ARCMIN, Array

_TRIED = np.arange(0.06, 1.2, 0.01)
_RADIUS = 0.5
"""In proper Mpc/h. It holds about half of a cluster's members."""
_WINDOW = 0.045
"""Half its width, over 1 + z: one and a half times a good photometric error."""
_FIELD = (2, 5)
"""In radii: the annulus that gives the field's density."""
_FIELD_SCATTER = 0.35
"""Of the density in such a cylinder, from clustering."""
_LEAST_SIGMAS = 4
_RIVAL = 0.6
"""Another redshift with this share of the best one's significance leaves the choice open."""


def reach(cosmology: Cosmology) -> float:
    """In arcmin: how far from a cluster its tracers are needed."""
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

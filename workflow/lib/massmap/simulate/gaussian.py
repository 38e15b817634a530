"""Gaussian fields on the plane and the sphere, from which every simulated sky is made."""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from massmap.geometry.base import E, Geometry
from massmap.support.arrays import Array

_STEPS_A_RING = 16
"""A spectrum is tabulated at this many steps between two rings of modes."""


@lru_cache(2)
def _steps(geometry: Geometry) -> tuple[Array, Array]:
    """Each mode's step in the table, and the share of the modes that each step has."""
    steps = np.rint(geometry.rings * _STEPS_A_RING).astype(np.int32)
    return steps, np.bincount(steps.ravel()) / steps.size


def tabulated_rings(geometry: Geometry) -> Array:
    """The rings at which `gaussian_fields` takes its spectra."""
    return np.arange(_steps(geometry)[1].size) / _STEPS_A_RING


def variance_on(geometry: Geometry, power: Array) -> float:
    """The variance of a field whose power is given at `tabulated_rings`."""
    steps, shares = _steps(geometry)
    if geometry.rings.shape == geometry.grid:  # there is a mode for each pixel
        return float(power @ shares)
    return geometry.variance(power[steps[:, : geometry.last_ring + 1]])


def gaussian_fields(
    geometry: Geometry, powers: Sequence[Array], rng: np.random.Generator
) -> Iterator[Array]:
    """Yield an independent field for each power, which is given at `tabulated_rings`.

    The fields are drawn as modes, two at a time: one as E, and the other as B.
    """
    steps, modes = _steps(geometry)[0], geometry.new_modes()
    for first in range(0, len(powers), 2):
        gains = [np.sqrt(each).astype(geometry.real).take(steps) for each in powers[first:][:2]]
        white = rng.standard_normal(2 * modes.size, geometry.real).view(geometry.complex)
        geometry.filter_parts(white.reshape(modes.shape), gains[0], gains[-1], modes)
        if len(gains) == 1:
            yield geometry.to_field(modes, E)
        else:
            yield from map(np.ascontiguousarray, geometry.both_fields(modes))

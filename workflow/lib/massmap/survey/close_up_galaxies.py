"""The galaxies of a close-up, and its pixels."""

import math

import numpy as np

from massmap.checks.in_memory import mark_screened
from massmap.core.binning import footprint_of
from massmap.core.catalogue import Catalogue, concatenated
from massmap.core.maps import ShearMap
from massmap.geometry.footprint import round_up
from massmap.geometry.plane import Plane
from massmap.geometry.projection import displaced, offsets, within_square
from massmap.support.arrays import Array
from massmap.survey.plan import Plan
from massmap.survey.windows import Window

_PIXELS_PER_SPACING = 2


def galaxy_spacing(shear: ShearMap) -> float:
    """The usual distance between galaxies, in arcmin."""
    assert shear.counts is not None
    counts = shear.counts.astype(float)
    # The other galaxies in a galaxy's pixel tell the density, however empty the map is.
    others = max(np.sum(counts * (counts - 1)), 1) / counts.sum()
    return shear.geometry.pixel_size / math.sqrt(others)


def _box(offset: Array) -> tuple[complex, float, float]:
    """The middle, height and width of the box that holds some offsets."""
    low = complex(offset.real.min(), offset.imag.min())
    high = complex(offset.real.max(), offset.imag.max())
    return (low + high) / 2, (high - low).imag, (high - low).real


def galaxies_in(plan: Plan, window: Window) -> Catalogue:
    """Those of the square that holds a window's clusters, with its radius to spare."""
    first = window.places[0]
    ra, dec = np.transpose(window.places)
    middle, height, width = _box(offsets(ra, dec, first)[0])
    centre, side = displaced(first, middle), max(height, width) + 2 * window.radius
    parts = []
    for chunk, _ in plan.galaxies(window.tile, plan.survey.convention):
        inside = within_square(chunk.ra, chunk.dec, centre, side)
        if inside.any():
            parts.append(chunk.select(inside))
    return mark_screened(concatenated(parts), [])


def plane_over(galaxies: Catalogue, near: tuple[float, float]) -> Plane:
    """The plane that holds them, whose pixels are finer than their spacing."""
    pixel = round_up(1 / math.sqrt(footprint_of(galaxies).density) / _PIXELS_PER_SPACING)
    middle, height, width = _box(offsets(galaxies.ra, galaxies.dec, near)[0])
    ny, nx = (max(math.ceil(side / pixel) + 2, 8) for side in (height, width))
    return Plane((ny, nx), pixel, displaced(near, middle))

"""How much sky a survey covers, and so which multipoles it can measure."""

import math

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from massmap.measure.power.bands import Reach
from massmap.tiling.plan import Plan

_GRACE = 1.3
"""On a side that is found from an area: fields are not square, and some tiles are fuller."""


def area_of(plan: Plan) -> float:
    """The survey's area, in deg²."""
    shear = plan.survey.shear
    return plan.outline.area or (Reach.of(shear.geometry, shear.mask).size / 60) ** 2


def largest_field(plan: Plan) -> float:
    """The area in deg² of the largest of a tiled survey's separate fields, or else of the whole."""
    shear = plan.survey.shear
    if plan.tiling is None or shear.counts is None:
        return area_of(plan)
    pixels = np.flatnonzero(shear.mask)
    neighbours = shear.geometry.neighbours(pixels)
    own, side = np.nonzero(np.isin(neighbours, pixels))
    other = np.searchsorted(pixels, neighbours[own, side])
    links = coo_array((np.ones(own.size), (own, other)), shape=(pixels.size, pixels.size))
    fields = connected_components(links, directed=False)[1]
    galaxies = np.bincount(fields, shear.counts[pixels])
    return area_of(plan) * float(galaxies.max() / galaxies.sum())


def reach_of(plan: Plan) -> Reach:
    """The multipoles that a plan's map or its tiles can measure."""
    shear = plan.survey.shear
    if plan.tiling is None:
        return Reach.of(shear.geometry, shear.mask)
    on_the_sphere = float(shear.mask.sum()) * (shear.geometry.pixel_size / 60) ** 2
    area = min(on_the_sphere / len(plan.tiles), largest_field(plan))
    return Reach(60 * min(plan.tiling.size, _GRACE * math.sqrt(area)), plan.tiling.pixel)

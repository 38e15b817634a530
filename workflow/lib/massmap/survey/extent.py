"""How much sky a survey covers, and so which multipoles it can measure."""

import math
from dataclasses import astuple, replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from massmap.checks.sky import can_model
from massmap.core.maps import ShearMap
from massmap.measure.power.bands import Reach
from massmap.survey.outline import Outline

_SIDE_OVER_ROOT_AREA = 1.3
"""A field's side over the root of its area: fields are not square, and some tiles are fuller."""


def _share_in_largest_field(shear: ShearMap) -> float:
    assert shear.counts is not None
    pixels = np.flatnonzero(shear.mask)
    neighbours = shear.geometry.neighbours(pixels)
    own, side = np.nonzero(np.isin(neighbours, pixels))
    other = np.searchsorted(pixels, neighbours[own, side])
    links = coo_array((np.ones(own.size), (own, other)), shape=(pixels.size, pixels.size))
    fields = connected_components(links, directed=False)[1]
    galaxies = np.bincount(fields, shear.counts[pixels])
    return float(galaxies.max() / galaxies.sum())


def with_extent(outline: Outline, shear: ShearMap) -> Outline:
    """Complete an outline from the survey's map. A catalogue's has its footprint's area already."""
    if not can_model(shear.geometry):
        return outline
    if outline.tiling is None:
        reach = Reach.of(shear.geometry, shear.mask)
        area = outline.area or (reach.size / 60) ** 2
        return replace(outline, area=area, largest_field=area, reach=astuple(reach))
    size, pixel = outline.tiling
    largest = outline.area * _share_in_largest_field(shear)
    on_the_sphere = float(shear.mask.sum()) * (shear.geometry.pixel_size / 60) ** 2
    of_a_tile = min(on_the_sphere / len(outline.tiles), largest)
    side = 60 * min(size, _SIDE_OVER_ROOT_AREA * math.sqrt(of_a_tile))
    return replace(outline, largest_field=largest, reach=(side, pixel, 0))

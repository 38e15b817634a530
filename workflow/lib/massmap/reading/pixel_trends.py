"""Binned shear against maps of the survey's properties."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from massmap.core.binning import footprint_of, pixels_as_galaxies
from massmap.geometry.footprint import GALAXIES_PER_PIXEL
from massmap.reading.other_maps import SkyMap
from massmap.reading.survey import Survey
from massmap.reading.trends import PropertySums, Trends, known_values
from massmap.support.conventions import CONVENTIONS


def sums_on_pixels(survey: Survey, maps: Mapping[str, SkyMap]) -> Sequence[PropertySums]:
    """The sums for each property, with the pixels standing for galaxies."""
    if not maps:
        return []
    parts = [pixels_as_galaxies(shear) for shear in survey.bins or [survey.shear]]
    for index, pixels in enumerate(parts):
        values = {name: known_values(each.at(pixels.ra, pixels.dec)) for name, each in maps.items()}
        parts[index] = replace(pixels, properties=values)
    fullest = max(parts, key=len)
    bins = {name: [index] for index, name in enumerate(survey.record.settled.bins)}
    footprint = footprint_of(fullest)
    # A cell then holds four pixels or more, and not twelve.
    footprint = replace(footprint, density=footprint.density * GALAXIES_PER_PIXEL / 4)
    trends = Trends(None, fullest.properties, footprint, bins)
    signs = CONVENTIONS[survey.convention]
    for index, pixels in enumerate(parts):
        as_read = replace(pixels, e1=signs[0] * pixels.e1, e2=signs[1] * pixels.e2)
        trends.add(as_read, np.full(len(pixels), index))
    return trends.properties

"""The sources for the clusters' fits: a survey's galaxies, or its pixels."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from massmap.clusters.masses import outer_radius
from massmap.clusters.options import FIT_RADII
from massmap.clusters.sources import Place, Sources
from massmap.core.binning import pixels_as_galaxies
from massmap.core.catalogue import Catalogue
from massmap.core.errors import warn
from massmap.reading.galaxies import Chunks
from massmap.reading.grouping import GROUPS
from massmap.reading.survey import Survey
from massmap.support.arrays import Array


def _warn_of_lost_weights(survey: Survey) -> None:
    """Warn of a file that was written before shear files held their galaxies' weights."""
    if survey.record.weighted and survey.nz and survey.shear.weights is None:
        warn(
            "This shear file does not hold its galaxies' weights. If they fall with redshift, the "
            "masses may be too high. Bin the catalogue again, or give the catalogue itself.",
            about="weights",
        )


def pixels_by_bin(survey: Survey) -> Iterator[tuple[Catalogue, Array]]:
    """Pixels that stand for galaxies, with the row of `survey.nz` that each follows."""
    _warn_of_lost_weights(survey)
    shears = dict(enumerate(survey.bins, 1)) if survey.bins and survey.nz else {0: survey.shear}
    for number, shear in shears.items():
        pixels = pixels_as_galaxies(shear)
        if shear.weights is not None:  # the n(z) is weighted as the galaxies are
            pixels = replace(pixels, weight=shear.weights[shear.mask])
        yield pixels, np.full(len(pixels), number)


def galaxies_by_bin(chunks: Chunks, survey: Survey) -> Iterator[tuple[Catalogue, Array]]:
    """Yield the galaxies in chunks, with the row of `survey.nz` that each follows."""
    numbers = np.zeros(GROUPS, int)
    for number, groups in enumerate(survey.record.settled.bins.values(), 1):
        numbers[groups] = number
    for chunk, group in chunks:
        yield chunk, numbers[group]


def sources_around(sources: Sources, place: Place, redshift: float) -> Sources | None:
    """The sources that a cluster's fit and its test for members can use, if there are any."""
    rows = sources.within(
        place, outer_radius(redshift, sources.cosmology, mpc=max(sources.radii[1], FIT_RADII[1]))
    )
    if sources.nz is None:
        rows &= sources.galaxies.columns["redshift"] >= 0
    rows &= sources.galaxies.weights > 0
    return sources.select(rows) if rows.any() else None

"""From the pixels that hold galaxies to the field that they cover."""

import math
from dataclasses import dataclass

import numpy as np

from massmap.geometry.base import Geometry
from massmap.geometry.plane import Plane
from massmap.support.arrays import Array

_PIXELS_AT_ONCE = 2**18
"""The neighbours of this many pixels take 16 MB."""
_FEWEST_NEIGHBOURS = 7
"""A few HEALPix pixels have seven. A pixel with fewer lies on the border of a flat map."""
_SPARSEST = 0.01
"""The least share of filled pixels that the smoothing scales follow."""


@dataclass(frozen=True)
class Filling:
    """A rule for which pixels belong to the field.

    Parameters
    ----------
    tests
        Pairs of a smoothing scale, in units of the filled pixels' spacing, and the share of the
        usual density that the smoothed mask must pass.
    usual
        The smoothing in pixels, and the percentile, that measure the usual density. None takes the
        mask as dense.
    strict
        Whether a pixel must pass every test. Otherwise one will do, as will holding data.
    """

    tests: tuple[tuple[float, float], ...]
    usual: tuple[float, float] | None = None
    strict: bool = False


LONE_PIXELS = Filling(((1.5, 0.4),))
"""Fills an empty pixel amid observed ones, and no more."""
SMALL_GAPS = Filling(((1.5, 0.45), (4, 0.55)), usual=(3, 75))
"""The field as the eye takes it, however sparse the galaxies."""
SURROUNDED = Filling(((2.5, 0.42), (5, 0.52)), usual=(4, 50), strict=True)
"""The pixels with galaxies all around: neither outside the field nor in a hole."""


def fill_mask(geometry: Geometry, mask: Array, rule: Filling = SMALL_GAPS) -> Array:
    """The field that a mask of observed pixels stands for."""
    observed = mask.astype(geometry.real)
    density = 1.0
    if rule.usual:
        sigma, percentile = rule.usual
        smooth = geometry.smooth(observed, sigma, "constant")
        density = float(np.percentile(smooth[mask], percentile))
    spacing = 1 / math.sqrt(max(density, _SPARSEST))
    passed = [
        geometry.smooth(observed, scale * spacing, "constant") > share * density
        for scale, share in rule.tests
    ]
    if rule.strict:
        return np.logical_and.reduce(passed)
    return np.logical_or.reduce([mask, *passed])


def grown(geometry: Geometry, region: Array, steps: int) -> Array:
    """A region with every pixel within so many steps of it."""
    if isinstance(geometry, Plane):
        from scipy.ndimage import maximum_filter  # slow to load

        return maximum_filter(region, 2 * steps + 1, mode="constant")
    # The work is on whichever side of the border is the smaller.
    for _ in range(steps):
        few = region.mean() < 0.5
        index, wider = np.flatnonzero(region == few), region.copy()
        for part in np.array_split(index, 1 + index.size // _PIXELS_AT_ONCE):
            around = geometry.neighbours(part)
            around = np.where(around < 0, part[:, None], around)
            wider[around if few else part[region[around].any(axis=1)]] = True
        region = wider
    return region


def rim_of(geometry: Geometry, region: Array) -> Array:
    """The pixels of a region that touch a pixel outside it, or the border of a flat map."""
    rim = region & grown(geometry, ~region, 1)
    if isinstance(geometry, Plane):
        rim[[0, -1]], rim[:, [0, -1]] = region[[0, -1]], region[:, [0, -1]]
    return rim


def whole_pixels(geometry: Geometry, mask: Array) -> Array:
    """The observed pixels that lie on no edge of the field or of a hole.

    Galaxies cover an unknown part of any other pixel, so its density would read too low.
    """
    field, pixels = fill_mask(geometry, mask, LONE_PIXELS).ravel(), np.flatnonzero(mask)
    around, whole = geometry.neighbours(pixels), np.zeros(mask.size, bool)
    is_inside = np.all(field[around] | (around < 0), axis=1)
    whole[pixels] = is_inside & (np.sum(around >= 0, axis=1) >= _FEWEST_NEIGHBOURS)
    return whole.reshape(mask.shape)

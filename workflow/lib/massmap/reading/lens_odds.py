"""The odds that a field holds a cluster, and that it holds a void of the same depth.

The shear is filtered by that of a cored isothermal sphere, at every place and on three scales. A
filtered value of ν standard deviations has the likelihood ratio exp(ν²/2) for the lens that fits
it best, and the odds are the mean of that over the places and scales.
"""

import math

import numpy as np
from numpy import fft

from massmap.core.maps import ShearMap
from massmap.core.masks import SURROUNDED, fill_mask
from massmap.cosmology.distances import typical_cl
from massmap.geometry.plane import Plane, fast_size
from massmap.support.arrays import Array, ratio

_CORES = (1, 2, 4)
"""The core radii of the lenses, in units of the smallest."""
_SMALLEST_CORE = 0.3
"""In arcmin, and a pixel at least. On a finer scale a bright star or galaxy can mimic a lens."""
_CORES_TO_THE_EDGE = 12
"""A filter ends at this many core radii. Farther out it would add more structure than signal."""
_POINTED_SHARE, _POINTING_SCATTER = 0.5, 0.15
"""Half the fields are taken to have their cluster within about this share of a side of the middle.
The others may have it anywhere."""
_QUARTILES_APART = 1.349
"""The distance between a Gaussian's quartiles, in standard deviations."""


class _Filter:
    """The filter of one core radius in pixels, on a grid so wide that it does not wrap around.

    Attributes
    ----------
    is_local
        Whether it is narrower than the field, whose filtered map then shows the sky's own scatter.
    """

    def __init__(self, shear: ShearMap, core: float) -> None:
        self._shape, self._weight = shear.mask.shape, 1 / shear.variance.astype(float)
        radius = min(_CORES_TO_THE_EDGE * core, max(self._shape))
        self._grid = tuple(fast_size(math.ceil(side + radius + 1)) for side in self._shape)
        y, x = (fft.fftfreq(side, 1 / side) for side in self._grid)
        offset = x + 1j * y[:, None]
        self._lens = -(offset**2) / (np.abs(offset) ** 2 + core**2) ** 1.5
        self._lens[np.abs(offset) > radius] = 0
        self._in_field = np.abs(offset) <= min(self._shape) / 2
        self.is_local = 2 * radius < min(self._shape)
        squares = self._convolved(self._weight, np.abs(self._lens) ** 2)
        self._noise = np.sqrt(np.maximum(squares.real, 0))

    def _convolved(self, field: Array, kernel: Array) -> Array:
        whole = fft.ifft2(fft.fft2(field, self._grid) * fft.fft2(kernel))
        return whole[: self._shape[0], : self._shape[1]]

    def snr(self, gamma: Array) -> Array:
        """The amplitude of a lens at each pixel, over its error from shape noise."""
        return ratio(self._convolved(self._weight * gamma, self._lens.conj()).real, self._noise)

    def scatter_with_structure(self, pixel_size: float) -> float:
        """The scatter of `snr` under ΛCDM's large-scale structure, for sources at z = 1."""
        sky = Plane((self._grid[0], self._grid[1]), pixel_size)
        power = typical_cl(sky.rings * sky.multipole_per_ring) / sky.pixel_area
        response = np.abs(fft.fft2(self._lens * self._in_field)) ** 2
        return math.sqrt(1 + self._weight.mean() * np.sum(power * response) / response.sum())


def _prior_of_places(pixels: Array, shape: tuple[int, int]) -> Array:
    """The chance that a lens lies at each pixel. Many a field is pointed at its cluster."""
    y, x = np.unravel_index(pixels, shape)
    squares = (y - y.mean()) ** 2 + (x - x.mean()) ** 2
    near_the_middle = np.exp(-squares / (2 * _POINTING_SCATTER**2 * pixels.size))
    near_the_middle = ratio(near_the_middle, np.array(near_the_middle.sum()))
    return _POINTED_SHARE * near_the_middle + (1 - _POINTED_SHARE) / pixels.size


def lens_odds(shear: ShearMap) -> tuple[float, float]:
    """Weigh the evidence for a cluster, and for a void.

    Structure must not pass for either. So ν is in units of the scatter that ΛCDM gives it, or of
    the filtered map's own scatter if the field is wide enough to show a greater one.

    Parameters
    ----------
    shear
        The binned shear. A sphere's pixels are too large to show a cluster, and give no evidence.

    Returns
    -------
    tuple[float, float]
        The natural logarithms of the two odds.
    """
    plane = shear.geometry
    if not isinstance(plane, Plane):
        return 0, 0
    surrounded = fill_mask(plane, shear.mask, SURROUNDED)
    pixels = np.flatnonzero(surrounded if surrounded.any() else shear.mask)
    # A uniform shear is an additive bias or the work of distant mass, and mimics a lens at an edge.
    gamma = shear.gamma - np.average(shear.gamma, weights=1 / shear.variance.astype(float))
    smallest = max(_SMALLEST_CORE / plane.pixel_size, 1) if plane.pixel_arcmin else 1
    filters = [_Filter(shear, smallest * core) for core in _CORES]
    snr = np.array([each.snr(gamma).flat[pixels] for each in filters])

    for row, each in zip(snr, filters, strict=True):
        scatter = each.scatter_with_structure(plane.pixel_size) if plane.pixel_arcmin else 1
        if each.is_local or not plane.pixel_arcmin:
            low, high = np.percentile(row, [25, 75])
            scatter = max(scatter, (high - low) / _QUARTILES_APART)
        row /= scatter
    prior = _prior_of_places(pixels, plane.shape) / len(filters)
    from scipy.special import logsumexp  # slow to load, and most jobs never come here

    cluster, void = (
        float(logsumexp(np.maximum(sign * snr, 0) ** 2 / 2, b=prior)) for sign in (1, -1)
    )
    return cluster, void

"""How much of the shear in a part of a survey is E mode, as it was read and under other signs.

With D the lensing kernel, X = Re Σ W(k) γ̃(k) γ̃(−k) conj(D²) is the E power less the B power, so
noise adds nothing to it. If one component has the wrong sign, the mirrored shear has that X. If the
two are swapped it has −X, and if the shapes are turned by 45° the shear itself has −X.
"""

import math
from dataclasses import dataclass, fields
from functools import lru_cache
from typing import Self

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter

from massmap.cosmology.distances import typical_cl
from massmap.geometry.plane import Plane, fast_size
from massmap.geometry.projection import offsets
from massmap.reading.cells import Cells
from massmap.support.arrays import ARCMIN, Array, indices_by_value

_PADDING_FACTOR = 1.3
"""The side of the grid over the field's, so that few pairs of cells wrap around it."""
_FILTER_POWER = 1.5
"""The n of the filter S/(S + N)ⁿ. To detect a signal, n = 1 is best, and to measure it n = 2. The
statistic X does both."""
_WIDEST = 10
"""A part that is wider than this, in degrees, is measured in pieces, each on its own tangent
plane."""
_NSIDE_OF_PIECES = 8
_FEWEST_CELLS = 100
"""With fewer, X is not Gaussian."""
_SMOOTHING = 1.5
"""The smoothing in pixels. It evens out the cells that fall two in one pixel, and none in the
next."""
_LONGEST_WAVE = 0.7
"""The longest wave that is used, as a share of the field's side. Its edges mix E and B on longer
ones."""


@dataclass(frozen=True)
class Pattern:
    """X as read and mirrored, their variance without an E mode, and the X of ΛCDM at z = 1."""

    as_read: float = 0
    mirrored: float = 0
    variance: float = 0
    expected: float = 0

    def __add__(self, other: Self) -> Self:
        names = (each.name for each in fields(self))
        return type(self)(*(getattr(self, name) + getattr(other, name) for name in names))

    def sigmas(self, value: float) -> float:
        """A value of X, in standard deviations."""
        return value / math.sqrt(self.variance) if self.variance else 0


def _on_a_plane(cells: Cells) -> tuple[Array, Array]:
    """On a plane over the cells, each pixel's weight and weighted shear less its smooth part."""
    x, y, z = cells.vectors.T
    ra, dec = np.degrees(np.arctan2(y, x)), np.degrees(np.arcsin(z))
    middle = math.atan2(y.sum(), x.sum()), math.atan2(z.sum(), math.hypot(x.sum(), y.sum()))
    centre = math.degrees(middle[0]) % 360, math.degrees(middle[1])
    offset = offsets(ra, dec, centre)[0]
    reach = max(np.abs(offset.real).max(), np.abs(offset.imag).max())
    side = fast_size(math.ceil(2 * _PADDING_FACTOR * reach / cells.size) + 2)
    plane = Plane((side, side), cells.size, centre)
    index, rotation = plane.locate(ra, dec)
    weight = cells.weight / cells.weight.mean()
    gamma = cells.shape * rotation
    # Mass outside the field shears it smoothly, and the field's edge would turn that into any mode.
    x, y = offset.real / reach, offset.imag / reach
    smooth = np.array([x**0, x, y, x * x, x * y, y * y])
    fit = np.linalg.lstsq(smooth * weight @ smooth.T, smooth @ (weight * gamma))[0]
    gamma = weight * (gamma - fit @ smooth)
    total, first, second = (
        np.bincount(index, each, side**2).reshape(side, side)
        for each in (weight, gamma.real, gamma.imag)
    )
    return total, first + 1j * second


@lru_cache(4)
def _modes_of(side: int, pixel: float) -> tuple[Array, Array, Array]:
    """On each mode of a square: its frequency in cycles a pixel, D², and ΛCDM's power."""
    plane = Plane((side, side), pixel, precision="double")
    k = plane.rings / side
    return k, plane.shear_kernel**2, typical_cl(2 * np.pi * k / (pixel * ARCMIN)) / plane.pixel_area


def _of_one_field(cells: Cells) -> Pattern:
    if cells.pixel.size < _FEWEST_CELLS:
        return Pattern()
    weight, gamma = _on_a_plane(cells)
    k, kernel, cl = _modes_of(len(weight), cells.size)
    signal = cl * (np.sum(cells.weight**2) / cells.weight.mean() ** 2)
    noise = np.sum(np.abs(gamma) ** 2) / 2
    window = signal / (signal + noise) ** _FILTER_POWER
    window *= (k < 0.5) & (k * _LONGEST_WAVE * math.sqrt(cells.pixel.size) > 1)

    modes = fft.fft2(gamma)
    pairs = window * modes * np.roll(modes[::-1, ::-1], 1, (0, 1))
    # A field that fills a part of the grid has that share of its modes independent.
    weight = gaussian_filter(weight, _SMOOTHING, mode="wrap")
    alike = weight.size * np.sum((weight**2) ** 2) / np.sum(weight**2) ** 2
    return Pattern(
        as_read=float(np.sum(pairs * kernel.conj()).real),
        mirrored=float(np.sum(pairs * kernel).real),
        variance=float(alike * np.sum(np.abs(pairs) ** 2)),
        expected=float(np.sum(window * signal)),
    )


def pattern_of(cells: Cells) -> Pattern:
    """Measure some cells, however they lie on the sky."""
    vectors = cells.vectors
    nearest = (vectors @ vectors[0]).min()
    if nearest > math.cos(math.radians(_WIDEST)) or cells.nside <= _NSIDE_OF_PIECES:
        return _of_one_field(cells) if cells.nside > _NSIDE_OF_PIECES else Pattern()
    piece = cells.pixel // (cells.nside // _NSIDE_OF_PIECES) ** 2
    pieces = indices_by_value(piece)
    return sum((_of_one_field(cells.select(rows)) for rows in pieces), Pattern())

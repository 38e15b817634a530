"""The NFW haloes of a fit: their lensing at the galaxies, and the slopes of the reduced shear.

The kernels take a row of single precision for each real quantity, so that they work on several
galaxies at once. That rounding is far below the error of the table of the profile.
"""

from collections.abc import Callable

import numpy as np

from massmap.cosmology.haloes import ROW_STEP, TINY, look_up
from massmap.support.arrays import Array
from massmap.support.compiled import compiled, times

Shape = tuple[complex, float, float]
"""A halo's centre in arcmin, the logarithm of its scale radius in arcmin, and κ_s."""

_STEP = 1e-6
"""The step over which a shape's slopes are taken. Every parameter is of order one."""


@compiled
def _sight(offset: Array, centre: complex, on_gamma: Array, sightlines: Array) -> None:
    """Write each galaxy's squared distance, the factor on its γ, and one over its offset."""
    squared, cosine, sine = sightlines[0], sightlines[2], sightlines[3]
    inverse_x, inverse_y = sightlines[4], sightlines[5]
    for i in range(offset.size):
        away = offset[i] - centre
        squared[i] = distance = away.real**2 + away.imag**2 + TINY
        nearness = 1 / distance
        factor = times(times(away, away), on_gamma[i])
        cosine[i], sine[i] = factor.real * nearness, factor.imag * nearness
        inverse_x[i], inverse_y[i] = away.real * nearness, -away.imag * nearness


@compiled
def _add(sightlines: Array, profile: Array, kappa_s: float, whole: Array) -> None:
    for i in range(whole.shape[1]):
        kappa, gamma = kappa_s * profile[0, i], kappa_s * profile[1, i]
        whole[0, i] += kappa * sightlines[1, i]
        whole[1, i] += gamma * sightlines[2, i]
        whole[2, i] += gamma * sightlines[3, i]


@compiled
def compare(whole: Array, e: Array, root: Array, misfit: Array, response: Array) -> None:
    """Write `root`·(g - e), and the five entries of its `response` to κ, γ₁ and γ₂.

    The `whole` lensing has those three as rows. The response to the shear is symmetric.
    """
    zero, one, two = np.float32(0), np.float32(1), np.float32(2)
    for i in range(e.size):
        rest, first, second = one - whole[0, i], whole[1, i], whole[2, i]
        squared = first * first + second * second + np.float32(TINY)
        inverse, is_critical = one / max(rest * rest, squared), rest * rest < squared
        misfit[2 * i] = root[i] * (rest * inverse * first - e[i].real)
        misfit[2 * i + 1] = root[i] * (rest * inverse * second - e[i].imag)
        # Inside a critical curve, g = (1 - κ)·γ/|γ|².
        weight = root[i] * inverse
        to_kappa = -weight if is_critical else weight
        bend = two * weight * rest * inverse if is_critical else zero
        response[0, i], response[1, i] = to_kappa * first, to_kappa * second
        response[2, i] = weight * rest - bend * first * first
        response[3, i] = weight * rest - bend * second * second
        response[4, i] = -bend * first * second


@compiled
def _slope(
    sightlines: Array, profile: Array, response: Array, kappa_s: float, change: Array, out: Array
) -> None:
    """Write the change of the misfit for one `change` of a halo's shape."""
    x, y, wider, stronger = change[0].real, change[0].imag, change[1].real, change[2].real
    per_row, per_radian = np.float32(-kappa_s / ROW_STEP), np.float32(-2 * kappa_s)
    for i in range(response.shape[1]):
        # The logarithm of a galaxy's offset holds its radius and its angle.
        along = per_row * (wider + x * sightlines[4, i] - y * sightlines[5, i])
        turn = per_radian * (x * sightlines[5, i] + y * sightlines[4, i])
        kappa = (stronger * profile[0, i] + along * profile[2, i]) * sightlines[1, i]
        tangential = stronger * profile[1, i] + along * profile[3, i]
        cross = turn * profile[1, i]
        first = sightlines[2, i] * tangential - sightlines[3, i] * cross
        second = sightlines[3, i] * tangential + sightlines[2, i] * cross
        out[2 * i] = response[0, i] * kappa + response[2, i] * first + response[4, i] * second
        out[2 * i + 1] = response[1, i] * kappa + response[4, i] * first + response[3, i] * second


class Halo:
    """A halo whose `shape` is a function of some parameters.

    The galaxies lie at an `offset` in arcmin from the origin of its centre. Each may have a factor
    on its κ, and one on its γ.
    """

    def __init__(
        self,
        shape: Callable[[Array], Shape],
        offset: Array,
        on_kappa: Array | float = 1,
        on_gamma: Array | float = 1,
    ) -> None:
        self._shape, self._offset = shape, offset
        self._on_gamma = np.full(offset.size, on_gamma, complex)
        self._centre: complex | None = None
        # Each galaxy's ln r², its factor on κ, and the two parts of both its factor on γ and its
        # inverse offset.
        self._sightlines = np.empty((6, offset.size), np.float32)
        self._sightlines[1] = on_kappa
        self._profile = np.empty((4, offset.size), np.float32)

    def add_to(self, whole: Array, parameters: Array) -> None:
        """Add its lensing to the rows of κ, γ₁ and γ₂."""
        centre, log_radius, kappa_s = self._shape(parameters)
        sightlines = self._sightlines
        if centre != self._centre:
            _sight(self._offset, centre, self._on_gamma, sightlines)
            np.log(sightlines[0], out=sightlines[0])
            self._centre = centre
        _add(
            sightlines,
            look_up(sightlines[0], log_radius, self._profile),
            np.float32(kappa_s),
            whole,
        )

    def write_slopes(self, parameters: Array, response: Array, out: Array) -> None:
        """Write the slope of the misfit in each of the `parameters` that were added last."""
        shape = self._shape(parameters)
        stepped = [self._shape(each) for each in parameters + _STEP * np.eye(parameters.size)]
        changes = (np.subtract(stepped, shape) / _STEP).astype(np.complex64)
        for change, row in zip(changes, out, strict=True):
            _slope(self._sightlines, self._profile, response, shape[2], change, row)

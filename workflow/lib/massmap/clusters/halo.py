"""One NFW halo in a fit: its lensing at the galaxies, and the slopes of their reduced shear."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from massmap.cosmology.haloes import (
    ROW_STEP,
    Lensing,
    Sightlines,
    add_nfw,
    nfw_table,
    profile_at,
    sightlines_at,
)
from massmap.support.arrays import Array
from massmap.support.compiled import compiled

Shape = tuple[complex, float, float]
"""A halo's centre in arcmin, the logarithm of its scale radius in arcmin, and κ_s."""

_STEP = 1e-6
"""The step over which a shape's slopes are taken. Every parameter is of order one."""


@compiled
def _slopes(
    table: Array,
    sightlines: Sightlines,
    offset: Array,
    shape: Shape,
    changes: Array,
    whole: Lensing,
    root: Array,
    out: Array,
) -> None:
    """For each change of the shape, the change of the `whole` lensing's reduced shear."""
    (rows, on_kappa, on_gamma), (centre, log_radius, kappa_s) = sightlines, shape
    for i in range(rows.size):
        kappa, gamma, of_kappa, of_gamma = profile_at(table, rows[i] - log_radius / ROW_STEP)
        rest, shear = 1 - whole[0][i], whole[1][i]
        squared = shear.real**2 + shear.imag**2
        inverse = 1 / max(rest**2, squared + 1e-30)
        weight, is_critical = root[i] * inverse, rest**2 < squared
        for j in range(len(changes)):
            outward, turn, stronger = -changes[j, 1].real, 0.0, changes[j, 2].real
            if changes[j, 0]:  # the offset's logarithm holds the radius and the angle
                away = offset[i] - centre
                moved = changes[j, 0] * away.conjugate()
                nearness = 1 / (away.real**2 + away.imag**2 + 1e-20)
                outward, turn = outward - moved.real * nearness, -2 * moved.imag * nearness
            along = kappa_s / ROW_STEP * outward
            d_kappa = on_kappa[i] * (stronger * kappa + along * of_kappa)
            d_gamma = on_gamma[i] * complex(
                stronger * gamma + along * of_gamma, kappa_s * gamma * turn
            )
            if is_critical:  # where g = (1 - κ)·γ/|γ|²
                lengthened = shear.real * d_gamma.real + shear.imag * d_gamma.imag
                d_kappa = -d_kappa - 2 * rest * lengthened * inverse
            out[j, i] = complex(
                weight * (rest * d_gamma.real + d_kappa * shear.real),
                weight * (rest * d_gamma.imag + d_kappa * shear.imag),
            )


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
        self._about = lru_cache(1)(
            lambda centre: sightlines_at(offset - centre, on_kappa, on_gamma)
        )

    def add_to(self, total: Lensing, parameters: Array) -> None:
        """Add its lensing to a total."""
        centre, log_radius, kappa_s = self._shape(parameters)
        add_nfw(nfw_table(), self._about(centre), log_radius, kappa_s, total)

    def write_slopes(self, parameters: Array, whole: Lensing, root: Array, out: Array) -> None:
        """Write a row for each parameter: the slope of `root` times the `whole` reduced shear."""
        shape = self._shape(parameters)
        stepped = [self._shape(each) for each in parameters + _STEP * np.eye(parameters.size)]
        changes = np.subtract(stepped, shape) / _STEP
        _slopes(nfw_table(), self._about(shape[0]), self._offset, shape, changes, whole, root, out)

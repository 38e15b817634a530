"""Whether the signal grows with the sources' redshift, as lensing does."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from massmap.core.maps import ShearMap
from massmap.cosmology.distances import cross_kernel
from massmap.cosmology.model import Cosmology
from massmap.methods.shared.power import estimate_spectrum
from massmap.methods.tomography import combined
from massmap.support.arrays import Array

_LEAST_GROWTH, _SHORTFALL_SIGMAS = 0.4, 3
"""A share of the predicted growth that no fair n(z) explains, if it is this significant."""
_FALL_SIGMAS = 3.5
"""Higher, since every pair of bins is a trial."""


def bin_signals(shears: Sequence[ShearMap]) -> Array:
    """Each bin's overlap with the E mode of them all: its sum, weight and variance, as rows.

    The B mode's overlap is taken off, since a bin's own noise adds as much to either. The rows of
    separate fields can be added.
    """
    whole = combined(shears, np.ones((len(shears),) * 2))[0]
    geometry, power = whole.geometry, estimate_spectrum(whole).on(whole.geometry)
    weight = 1 / whole.variance
    gain = power / (1 + power * weight[whole.mask].mean())
    modes = geometry.shear_adjoint(geometry.embed(weight * whole.gamma))
    template = geometry.crop(
        geometry.shear(geometry.filter_parts(modes, gain, -gain, geometry.new_modes()))
    )
    size = np.abs(template).astype(float) ** 2
    sums = [
        np.sum((shear.gamma * template.conj()).real / shear.variance, dtype=float)
        for shear in shears
    ]
    weights = np.array([np.sum(size / shear.variance) for shear in shears])
    shares = np.array([np.sum(1 / s.variance, dtype=float) for s in shears]) / weight.sum(
        dtype=float
    )
    return np.array([sums, weights, weights * (1 + shares)])


@dataclass(frozen=True)
class Growth:
    """Each bin's signal in relative units, its error, and what the bins' n(z) predict."""

    signal: Array
    error: Array
    predicted: Array

    @property
    def series(self) -> dict[str, list[float]]:
        """The three as lists, by name."""
        return {name: values.tolist() for name, values in vars(self).items()}

    @property
    def is_too_flat(self) -> bool:
        """Whether the signal falls short of the growth that large-scale structure gives."""
        weight = self.error**-2
        excess = self.predicted - np.average(self.predicted, weights=weight)
        power = np.sum(weight * excess**2)
        # 1 if the signal grows as predicted, 0 if it is flat, and negative if it falls.
        slope = np.sum(weight * excess * self.signal) / power if power > 1e-9 else 1.0
        return bool(slope < _LEAST_GROWTH and (1 - slope) * np.sqrt(power) > _SHORTFALL_SIGMAS)

    @property
    def falls(self) -> bool:
        """Whether a farther bin has less signal than a nearer one, which no lens can cause."""
        fall = (self.signal[:, None] - self.signal) / np.hypot(self.error[:, None], self.error)
        should_rise = self.predicted[:, None] < self.predicted
        return bool(self.predicted.min() > 0 and np.any(fall[should_rise] > _FALL_SIGMAS))


def measure_growth(signals: Array, nz: Sequence[Array], cosmology: Cosmology) -> Growth:
    """Set the summed rows of `bin_signals` against the bins' n(z)."""
    total, weight, variance = signals
    signal, error = total / weight, np.sqrt(variance) / weight
    shape = cross_kernel(nz, cosmology) @ weight
    amplitude = np.sum(signal / error**2) / np.sum(shape / error**2)
    return Growth(signal, error, amplitude * shape)

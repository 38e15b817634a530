"""Whether the signal grows with the sources' redshift, as lensing does."""

from collections.abc import Sequence

import numpy as np

from massmap.cosmology.distances import cross_kernel
from massmap.errors import warn
from massmap.maps import ShearMap
from massmap.methods.shared.power import estimate_spectrum
from massmap.methods.tomography import combined
from massmap.support.arrays import Array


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


def judge_growth(signals: Array, nz: Sequence[Array]) -> dict[str, list[float]]:
    """The bins' signals, their errors and what n(z) predicts. Warns if they fail to grow."""
    value, error = signals[0] / signals[1], np.sqrt(signals[2]) / signals[1]
    model, weight = cross_kernel(nz) @ signals[1], error**-2
    model = model * np.sum(weight * value) / np.sum(weight * model)
    excess = model - np.average(model, weights=weight)
    power = np.sum(weight * excess**2)
    # 1 if the signal grows as predicted, 0 if it is flat, and negative if it falls.
    growth = np.sum(weight * excess * value) / power if power > 1e-9 else 1.0
    falls = (value[:, None] - value) / np.hypot(error[:, None], error) * (model[:, None] < model)
    if (growth < 0.4 and (1 - growth) * np.sqrt(power) > 3) or (
        model.min() > 0 and falls.max() > 3.5
    ):
        warn(
            "The signal does not grow with redshift as the bins' n(z) say it should. Check that "
            "the bins and their n(z) are not mixed up."
        )
    return {"signal": value.tolist(), "error": error.tolist(), "predicted": model.tolist()}

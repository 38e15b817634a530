"""`mean_shape`: an additive bias, which shows as a mean shape that the sky cannot explain."""

import math
from typing import Any

import numpy as np

from massmap.checks.evidence import Sample, Shapes
from massmap.checks.null_tests import null_test
from massmap.checks.sky import can_model, lensing_in
from massmap.core.findings import Finding, Level, Series
from massmap.core.messages import Message
from massmap.support.arrays import Array
from massmap.support.colours import DATA_COLOUR, MODEL_COLOUR
from massmap.support.conventions import CONVENTIONS

NAME = "mean_shape"
_FALSE_POSITIVES = 0.005
"""The chance that a clean survey gets this caution, over all its bins."""


def _mean_and_error(sample: Sample) -> tuple[Array, Array]:
    """The mean of each shape component and its error, once the field's lenses are subtracted."""
    shear = sample.shear
    weight = 1 / shear.variance.astype(float)
    total = weight.sum()
    mean = np.sum(weight * shear.gamma) / total
    sky = lensing_in(shear, [weight / total, 1j * weight / total], sample.redshift)
    by_lenses, variance = np.array(sky).T
    return np.array([mean.real, mean.imag]) - by_lenses, np.sqrt(1 / total + variance)


def judge(shapes: Shapes) -> Finding:
    """Judge the whole survey and each bin. The figures have the signs of the input."""
    samples, convention = shapes.samples, shapes.convention
    geometry = samples[0].shear.geometry
    if not can_model(geometry):
        return Finding(
            NAME, Level.NOT_RUN, Message("The size of the field is not known. Give {--pixel}.")
        )
    stored = CONVENTIONS[geometry.convention]
    means, errors = np.array([_mean_and_error(sample) for sample in samples]).swapaxes(0, 1)
    means = means * np.multiply(CONVENTIONS[convention], stored)
    chi_squared = np.sum((means / errors) ** 2, axis=1)
    worst = int(chi_squared.argmax())
    (c1, c2), error = means[worst], errors[worst].mean()
    series = {"mean": means.T.ravel().tolist(), "error": errors.T.ravel().tolist()}
    for (index, part), mean in np.ndenumerate(means):
        series |= null_test(samples[index].name, f"the mean e{part + 1}", mean, errors[index, part])
    measured = (
        f"The mean shape of {samples[worst].name}, less its lenses, is e1 = {c1:.2g}, e2 = {c2:.2g}"
    )
    allowed = f"noise, the lenses and cosmic variance allow ±{error:.2g}"
    # χ² of two components passes x with the chance exp(-x/2).
    if chi_squared[worst] < 2 * math.log(len(samples) / _FALSE_POSITIVES):
        return Finding(NAME, Level.PASS, f"{measured}; {allowed}.", series)
    return Finding(
        NAME,
        Level.CAUTION,
        Message(
            "{measured}, where {allowed}. Such an additive bias makes false mass along the edges "
            "and holes. Subtract it with {--c1} and {--c2}, which take a number or a column.",
            measured=measured,
            allowed=allowed,
        ),
        series,
    )


def plot(axes: Any, series: Series) -> None:
    """Each component's mean, in the whole and in each bin."""
    means, errors = (np.reshape(series[name], (2, -1)) for name in ("mean", "error"))
    places = np.arange(means.shape[1])
    axes.axhline(0, color="0.7", linewidth=0.5)
    for j, (colour, shift) in enumerate([(DATA_COLOUR, -0.1), (MODEL_COLOUR, 0.1)]):
        label = f"$e_{j + 1}$"
        axes.errorbar(places + shift, means[j], errors[j], fmt="o", ms=3, color=colour, label=label)
    axes.set_xticks(places, ["All", *places[1:]])
    axes.set(xlabel="Redshift bin", ylabel="Mean shape", xlim=(-0.6, places[-1] + 0.6))
    axes.legend()

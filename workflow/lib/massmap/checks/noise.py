"""`noise`: whether the shear has the noise variance that is stated for it."""

import math

import numpy as np

from massmap.checks.evidence import Residuals, Shapes
from massmap.core.findings import Finding, Level
from massmap.core.maps import MassMap, ShearMap
from massmap.core.messages import Message, joined
from massmap.measure.power.noise import measured_noise

NAME = "noise"
CAUTION_RATIO = 1.1
"""The true variance may differ from the stated one by this factor before it gets a caution. A tenth
moves a deep survey's S8 by about 0.01."""
FAIL_RATIO = 2.0
"""Every significance is then off by 40%."""
_SIGMAS = 3
"""A measured ratio must lie this many σ beyond either limit. A right variance then gets a caution
in under 0.3% of surveys."""
_LARGEST_ERROR = 0.1
"""The largest error of the measured ratio that still allows a verdict. With more, a variance that
is off by half could pass."""
_RESIDUAL_CAUTION_RATIO = 1.25
"""A map's own errors add up to a fifth to the χ² of the residual shear."""
_LOWEST_CHI_SQUARED, _CHI_SQUARED_WITHOUT_PRIOR = 0.45, 0.6
"""A map with no prior fits about half of the noise, so only a χ² below that is a sign."""
_RESIDUAL_SIGMAS = 4
"""The mean χ² must be off by this many σ. Its terms are not quite independent, so this is more than
`_SIGMAS`."""


def _is_beyond(ratio: float, error: float, limit: float) -> bool:
    """Whether a ratio is above `limit` or below its inverse. `error` holds for a ratio of one."""
    too_high = ratio > limit * (1 + _SIGMAS * error)
    return too_high or ratio < 1 / limit - _SIGMAS * error


def judge_level(shear: ShearMap) -> Finding:
    """Judge the variance by the galaxies' own scatter or, without them, by the B band powers."""
    if shear.noise_spectrum is not None:
        return Finding(NAME, Level.NOT_RUN, "The B modes hold the correlated noise too.")
    if shear.self_pairs:
        # The scatter of N galaxies measures their variance to 1/√N.
        count = shear.mask.sum() if shear.counts is None else shear.counts.sum()
        ratio, error = shear.self_pairs.noise, float(count) ** -0.5
        measured = f"The galaxies' scatter is {ratio:.2f} times the stated noise variance."
        cure = Message("The map's filter and errors are then wrong. Leave out {--shape-noise}.")
    elif found := measured_noise(shear):
        ratio, error = found
        if ratio < -_SIGMAS * error:
            return Finding(NAME, Level.NOT_RUN, "The E modes' leakage into B hides the noise.")
        measured = (
            f"The B band powers show {ratio:.2f} ± {error * max(ratio, 1):.2f} times the stated "
            "noise variance."
        )
        factor = max(ratio, 0)
        cure = Message(
            "The map's errors, the band powers and S8 are then wrong. Multiply the variance by "
            "{factor:.2f} or {--shape-noise} by {root:.2f}, and check that the shear has "
            "not been smoothed.",
            factor=factor,
            root=math.sqrt(factor),
        )
    else:
        return Finding(NAME, Level.NOT_RUN, "The field has too few pixels to measure its noise.")

    if _is_beyond(ratio, error, FAIL_RATIO):
        return Finding(NAME, Level.FAIL, joined([measured, cure]))
    if _is_beyond(ratio, error, CAUTION_RATIO):
        return Finding(NAME, Level.CAUTION, joined([measured, cure]))
    if error > _LARGEST_ERROR:
        return Finding(NAME, Level.NOT_RUN, f"{measured} That is too rough to judge.")
    return Finding(NAME, Level.PASS, measured)


def judge(shapes: Shapes) -> Finding:
    """Judge the whole survey's noise."""
    return judge_level(shapes.samples[0].shear)


def residual_chi_squared(shear: ShearMap, mass: MassMap) -> float:
    """The summed χ² of the residual shear of an E map."""
    residual = shear.gamma - shear.geometry.shear_of(mass.e - np.median(mass.e[mass.mask]))
    return float(np.sum(np.abs(residual) ** 2 / shear.variance, dtype=float))


def judge_residuals(residuals: Residuals) -> Finding:
    """Judge the mean χ² of the residual shear: a rougher test, where the level is not measured."""
    chi_squared, terms = residuals.chi_squared, residuals.terms
    factor = chi_squared
    if chi_squared < _LOWEST_CHI_SQUARED:
        factor = _CHI_SQUARED_WITHOUT_PRIOR / max(chi_squared, 1e-9)
    chance = _RESIDUAL_SIGMAS * math.sqrt(2 / terms)
    measured = f"The residual shear has {chi_squared:.2f} times the stated noise variance."
    if factor <= _RESIDUAL_CAUTION_RATIO + chance:
        return Finding(NAME, Level.PASS, measured)
    level = Level.FAIL if factor > FAIL_RATIO + chance else Level.CAUTION
    return Finding(
        NAME,
        level,
        Message(
            "{measured} Check the variance, the weights and {--shape-noise}.", measured=measured
        ),
    )

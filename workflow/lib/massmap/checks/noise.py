"""`noise`: whether the shear that the map leaves has the stated variance."""

import math

import numpy as np

from massmap.checks.evidence import Residuals
from massmap.findings import Finding, Level
from massmap.maps import MassMap, ShearMap

NAME = "noise"
_ODD, _WRONG = 1.25, 2.0
"""The factors by which the variance must be off for a caution, and for a failure."""
_LOWEST_FAIR, _WITHOUT_PRIOR = 0.45, 0.6
"""A map with no prior fits about half of the noise, so only a χ² below that is a sign."""
_SIGMAS = 4


def residual_chi_squared(shear: ShearMap, mass: MassMap) -> float:
    """The summed χ² of the shear that an E map leaves."""
    residual = shear.gamma - shear.geometry.shear_of(mass.e - np.median(mass.e[mass.mask]))
    return float(np.sum(np.abs(residual) ** 2 / shear.variance, dtype=float))


def judge(residuals: Residuals) -> Finding:
    """Judge the mean χ² of the residual shear."""
    chi_squared, terms = residuals.chi_squared, residuals.terms
    factor = chi_squared
    if chi_squared < _LOWEST_FAIR:
        factor = _WITHOUT_PRIOR / max(chi_squared, 1e-9)
    chance = _SIGMAS * math.sqrt(2 / terms)
    measured = f"The map leaves {chi_squared:.2f} times the stated noise variance."
    if factor <= _ODD + chance:
        return Finding(NAME, Level.PASS, measured)
    level = Level.FAIL if factor > _WRONG + chance else Level.CAUTION
    return Finding(NAME, level, f"{measured} Check the variance, the weights and --shape-noise.")

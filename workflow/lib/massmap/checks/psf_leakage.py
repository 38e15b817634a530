"""`psf_leakage`: shapes that hold some of the telescope's own ellipticity."""

import math
from dataclasses import replace

import numpy as np

from massmap.checks.sky import lensing_in
from massmap.findings import Finding, Level
from massmap.maps import MassMap, ShearMap
from massmap.methods.kaiser_squires import kaiser_squires
from massmap.reading.psf import PsfSums
from massmap.support.conventions import CONVENTIONS

NAME = "psf_leakage"
_SIGMAS = 3
"""A sound survey passes this once in 370."""
_SMOOTHING = 2
"""In pixels, of the map of what leaks."""


def check_psf_leakage(
    sums: PsfSums | None, shear: ShearMap, convention: str, redshift: float
) -> tuple[Finding, MassMap | None]:
    """Fit the slope of the shapes on the PSF. If it is significant, also map what it adds to κ."""
    if sums is None:
        message = "No columns of PSF ellipticity were found. Name them with --psf-e1 and --psf-e2."
        return Finding(NAME, Level.NOT_RUN, message), None
    if not sums.spread or not sums.binner.moments.any():
        return Finding(
            NAME, Level.NOT_RUN, "The PSF's ellipticity is blank, or never changes."
        ), None

    psf = sums.binner.shear(convention, shape_noise=1)
    assert psf.weights is not None
    stored = CONVENTIONS[psf.geometry.convention]
    mean = complex(*sums.mean * np.multiply(CONVENTIONS[convention], stored))
    # A smooth PSF pattern can line up with the lensing by chance.
    template = psf.weights * (psf.gamma - mean) / sums.spread
    ((by_lenses, sky_variance),) = lensing_in(shear, [template], redshift)
    slope, noise = sums.slope()
    slope, error = slope - by_lenses, math.sqrt(noise**2 + sky_variance)

    series = sums.profile() | {"slope": [slope]}
    measured = f"The shapes hold {slope:.3f} ± {error:.3f} of the PSF's ellipticity."
    if abs(slope) < _SIGMAS * error:
        return Finding(NAME, Level.PASS, measured, series), None
    leaked = kaiser_squires(psf.with_gamma(slope * psf.gamma), smoothing=_SMOOTHING)
    largest = np.abs(leaked.e[leaked.mask]).max()
    message = (
        f"{measured} That adds up to {largest:.2g} to κ. Subtract {slope:.3f} times the PSF's "
        "ellipticity from the shapes, or give columns of that with --c1 and --c2."
    )
    added = replace(leaked, method=NAME, parameters={"slope": slope, "smoothing": _SMOOTHING})
    return Finding(NAME, Level.CAUTION, message, series), added

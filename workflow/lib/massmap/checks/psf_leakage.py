"""`psf_leakage`: shapes that hold some of the telescope's own ellipticity."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from massmap.checks.evidence import Shapes
from massmap.checks.null_tests import null_test
from massmap.checks.properties import LEAST_COVERED, plot_trend
from massmap.checks.sky import lensing_in
from massmap.core.findings import Finding, Level, Series
from massmap.core.maps import MassMap
from massmap.core.messages import Message, joined
from massmap.methods.kaiser_squires import kaiser_squires
from massmap.reading.trends import profile
from massmap.support.conventions import CONVENTIONS
from massmap.support.words import percent

NAME = "psf_leakage"
_SIGMAS = 3
"""A clean survey passes this once in 370."""
_SMOOTHING = 2
"""In pixels, of the map of what leaks."""


def leaked_map(shapes: Shapes, slope: float) -> MassMap:
    """What this share of the PSF's ellipticity adds to κ."""
    assert shapes.psf is not None
    psf = shapes.psf.binner.shear(shapes.convention, shape_noise=1)
    leaked = kaiser_squires(psf.with_gamma(slope * psf.gamma), smoothing=_SMOOTHING)
    return replace(leaked, method=NAME, parameters={"slope": slope, "smoothing": _SMOOTHING})


def judge(shapes: Shapes) -> Finding:
    """Fit the slope of the shapes on the PSF, which the two components share."""
    sums, convention, whole = shapes.psf, shapes.convention, shapes.samples[0]
    if not shapes.has_galaxies:
        return Finding(NAME, Level.NOT_RUN, "It needs the galaxies, and the input was binned.")
    if sums is None:
        message = Message(
            "No columns of PSF ellipticity were found. Name them with {--psf-e1} and {--psf-e2}."
        )
        return Finding(NAME, Level.NOT_RUN, message)
    spread, covariance, noise = np.sum([line.moments() for line in sums.lines], axis=0)
    if not spread or not sums.binner.moments.any():
        return Finding(NAME, Level.NOT_RUN, "The PSF's ellipticity is blank, or never changes.")

    psf = sums.binner.shear(convention, shape_noise=1)
    assert psf.weights is not None
    signs = np.multiply(CONVENTIONS[convention], CONVENTIONS[psf.geometry.convention])
    mean = complex(*signs * [line.mean for line in sums.lines])
    # A smooth PSF pattern can line up with the lensing by chance.
    template = psf.weights * (psf.gamma - mean) / spread
    ((by_lenses, sky_variance),) = lensing_in(whole.shear, [template], whole.redshift)
    slope = float(covariance / spread - by_lenses)
    error = math.sqrt(noise / spread**2 + sky_variance)

    series = profile(sums.lines) | {"slope": [slope]}
    series |= null_test(
        whole.name, "the slope of the shapes", slope, error, "the PSF's ellipticity"
    )
    measured = f"The shapes hold {slope:.3f} ± {error:.3f} of the PSF's ellipticity."
    share = sums.counts[0] / sums.counts[1]
    if share < 1:
        measured += f" The PSF is known for {percent(share)} of the galaxies."
    if abs(slope) < _SIGMAS * error:
        if share < LEAST_COVERED:
            cure = Message("The rest are untested: check {--psf-e1} and {--psf-e2}.")
            return Finding(
                NAME,
                Level.CAUTION,
                joined([measured, cure]),
                series,
            )
        return Finding(NAME, Level.PASS, measured, series)
    leaked = leaked_map(shapes, slope)
    largest = np.abs(leaked.e[leaked.mask]).max()
    message = Message(
        "{measured} That adds up to {largest:.2g} to κ. Subtract {slope:.3f} times the PSF's "
        "ellipticity from the shapes, or give columns of that with {--c1} and {--c2}.",
        measured=measured,
        largest=largest,
        slope=slope,
    )
    return Finding(NAME, Level.CAUTION, message, series)


def plot(axes: Any, series: Series) -> None:
    """The mean shape against the PSF's."""
    x = series.get("x") or series["psf"]  # as files of release 0.3 name it
    plot_trend(axes, {**series, "x": x}, "A component of the PSF's ellipticity", "Mean shape")

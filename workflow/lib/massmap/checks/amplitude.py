"""`amplitude`: a signal far from ΛCDM's, as a wrong calibration or n(z) makes."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from massmap.checks.evidence import Signal
from massmap.checks.sky import NON_GAUSSIAN_SCATTER
from massmap.core.findings import Finding, Level
from massmap.core.messages import Message, joined
from massmap.cosmology.distances import typical_cl
from massmap.reading.blinding import LARGEST_CHANGE

if TYPE_CHECKING:
    from massmap.measure.power.result import BandPowers

NAME = "amplitude"
_ALLOWED_POWER = (0.65, 1.4)
"""The power over the theory's that a clean survey may show. S8 = 0.70 and 0.90 give about these,
and baryons and intrinsic alignments move it by a tenth or two."""
_SIGMAS = 2.5
_LEAST_SNR = 2
"""If ΛCDM's own signal would be weaker, a pass would mean little."""
_ABSENT, _ABSENT_SIGMAS = 0.25, 5
"""The signal is absent if the shear is under half of ΛCDM's, and this far below what is allowed."""
_SHALLOWEST = 0.2
"""The power of sources at z = 0.4 over that at z = 1. No lensing survey has less."""
_CAUTION_P_VALUE = 0.001
"""The p-value of a caution. It is low, since rare haloes give the bands heavier tails than χ²."""
_ABSENT_CAUSES = Message(
    "Check that the shapes and the positions are of the same rows, that the shapes were not "
    "rotated, and {--response}."
)


def _whole_error(amplitude: float, error: float, area: float) -> float:
    """The error under the hypothesis that the sky has an allowed power.

    The band powers' own error has the scatter of the power that was measured. A sky with more
    power than that would scatter more.
    """
    missing = max(_ALLOWED_POWER[0] ** 2 - max(amplitude, 0) ** 2, 0)
    return math.sqrt(error**2 + missing * NON_GAUSSIAN_SCATTER**2 / area)


def _is_absent(amplitude: float, error: float) -> bool:
    return amplitude < _ABSENT and _ALLOWED_POWER[0] - amplitude > _ABSENT_SIGMAS * error


def _without_redshifts(power: "BandPowers", area: float) -> Finding:
    """Judge the power without redshifts.

    Only an absent signal can then be told, by the power that the shallowest survey would have.
    """
    least = power.windows @ typical_cl(power.multipoles, _SHALLOWEST)
    weight = np.linalg.solve(power.covariance, least)
    amplitude, error = weight @ power.ee / (weight @ least), (weight @ least) ** -0.5
    if _is_absent(amplitude, _whole_error(amplitude, error, area)):
        message = Message(
            "There is no lensing signal: the E-mode power is {amplitude:.2f} ± {error:.2f} times "
            "that of ΛCDM for sources as near as z = 0.4. {absent_causes}",
            amplitude=amplitude,
            error=error,
            absent_causes=_ABSENT_CAUSES,
        )
        return Finding(NAME, Level.FAIL, message)
    message = Message(
        "It needs the sources' redshifts. Give {--nz}, {--redshift} or {--source-redshift}."
    )
    return Finding(NAME, Level.NOT_RUN, message)


def judge_fit(power: "BandPowers") -> Finding:
    """Judge whether the theory, with its fitted σ8, describes the E bands."""
    if power.p_value is None:
        return Finding(NAME, Level.PASS, "")
    measured = f"The fit of S8 has {power.fit_in_words}."
    if power.p_value >= _CAUTION_P_VALUE:
        return Finding(NAME, Level.PASS, measured)
    return Finding(
        NAME,
        Level.CAUTION,
        Message(
            "{measured} The theory does not describe the band powers, so S8 and its error are in "
            "doubt. Check the noise, {--nz} and whether the shear was smoothed. Baryons or a "
            "massive cluster change the finest bands: leave those out with {--bands}.",
            measured=measured,
        ),
    )


def judge(signal: Signal) -> Finding:
    """Judge the band powers, if the field is a fair sample of the sky."""
    power = signal.power
    if power is None or signal.not_representative:
        return Finding(NAME, Level.NOT_RUN, signal.no_power or signal.not_representative)
    if signal.noise_is_wrong:
        message = "The band powers subtract the stated noise, which is wrong. Mend that first."
        return Finding(NAME, Level.NOT_RUN, message)
    amplitude, error = power.amplitude, power.amplitude_error
    if amplitude is None or error is None:
        return _without_redshifts(power, signal.area)
    change = LARGEST_CHANGE if power.blinded else 0
    low, high = _ALLOWED_POWER[0] * (1 - change) ** 2, _ALLOWED_POWER[1] * (1 + change) ** 2
    nearest = min(max(amplitude, low), high)
    error = _whole_error(amplitude, error, signal.area)
    measured = f"The E-mode power is {amplitude:.2f} ± {error:.2f} times that of {power.cosmology}"
    if power.S8 is not None:
        measured += f", and S8 = {power.S8:.2f}"
    if power.blinded:
        measured += " (blinded)"
    if abs(amplitude - nearest) <= _SIGMAS * error:
        if _LEAST_SNR * error > 1:
            return Finding(NAME, Level.NOT_RUN, f"{measured}: too noisy to judge.")
        fit = judge_fit(power)
        return replace(fit, message=joined([f"{measured}.", fit.message]))
    if _is_absent(amplitude, error):
        message = Message(
            "{measured}, so most of the lensing signal is absent. {absent_causes}",
            measured=measured,
            absent_causes=_ABSENT_CAUSES,
        )
        return Finding(NAME, Level.FAIL, message)
    if amplitude > nearest:
        causes = (
            "Distortions taken for ellipticities double the shear, and so can a response that is "
            "applied twice. Sources that lie farther than n(z) says also raise it."
        )
    else:
        causes = (
            "A response or multiplicative bias that is left out lowers the shear. So do stars in "
            "the catalogue, and sources that lie nearer than n(z) says."
        )
    factor = math.sqrt(max(amplitude, 0))
    return Finding(
        NAME,
        Level.CAUTION,
        Message(
            "{measured}, as if the shear were {factor:.2f} times the true one. {causes} Check "
            "{--distortion}, {--response}, {--m} and {--nz}.",
            measured=measured,
            factor=factor,
            causes=causes,
        ),
    )

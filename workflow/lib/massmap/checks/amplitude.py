"""`amplitude`: a signal far from ΛCDM's, as a wrong calibration or n(z) makes."""

import math

from massmap.findings import Finding, Level
from massmap.measure.power.result import BandPowers

NAME = "amplitude"
_ALLOWED = (0.65, 1.4)
"""The power over the theory's that a sound survey may show. S8 = 0.70 and 0.90 give about these,
and baryons and intrinsic alignments move it by a tenth or two."""
_SIGMAS = 2.5
_NON_GAUSSIAN = 0.25
"""The scatter of the power that clusters and longer waves add on one deg². It falls as √area."""
_LEAST_SNR = 2
"""If ΛCDM's own signal would be weaker, a pass would mean little."""


def check_amplitude(power: BandPowers, area: float) -> Finding:
    """Judge the band powers of a fair sample of the sky, of this area in deg²."""
    amplitude, error = power.amplitude, power.amplitude_error
    if amplitude is None or error is None:
        message = "It needs the sources' redshifts. Give --nz, --redshift or --source-redshift."
        return Finding(NAME, Level.NOT_RUN, message)
    nearest = min(max(amplitude, _ALLOWED[0]), _ALLOWED[1])
    error = math.hypot(error, nearest * _NON_GAUSSIAN / math.sqrt(area))
    measured = f"The E-mode power is {amplitude:.2f} ± {error:.2f} times that of {power.cosmology}"
    if power.S8 is not None:
        measured += f", and S8 = {power.S8:.2f}"
    if abs(amplitude - nearest) <= _SIGMAS * error:
        if _LEAST_SNR * error > 1:
            return Finding(NAME, Level.NOT_RUN, f"{measured}: too noisy to judge.")
        return Finding(NAME, Level.PASS, f"{measured}.")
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
        f"{measured}, as if the shear were {factor:.2f} times the true one. {causes} Check "
        "--distortion, --response, --m and --nz.",
    )

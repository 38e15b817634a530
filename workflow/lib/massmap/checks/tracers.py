"""`tracers`: the E map must correlate with the map of foreground galaxies, and the B map not."""

from collections.abc import Iterable

import numpy as np

from massmap.checks.evidence import Guidance
from massmap.core.findings import Finding, Level
from massmap.core.messages import joined
from massmap.support.words import percent

NAME = "tracers"
_SIGMAS = 3
_LEAST_AMPLITUDE = 0.4
"""Galaxies with a bias of 2.5 have this amplitude, and hardly any sample is more biased."""


def _combined(pairs: Iterable[list[float]]) -> tuple[float, float]:
    """The inverse-variance mean of the tiles' values, and its error."""
    measured = np.array([pair for pair in pairs if pair[1] > 0]).reshape(-1, 2)
    if not measured.size:
        return 0, np.inf
    mean, weight = np.average(measured[:, 0], weights=measured[:, 1] ** -2, returned=True)
    return float(mean), float(weight) ** -0.5


def gain_in_words(guidance: Guidance) -> str:
    """What the tracers add to the cross-validated gain."""
    gains = next((test.gains for test in guidance.tests if test.gains is not None), None)
    if gains is None:
        return "Their gain is not cross-validated, since that needs unbinned galaxies."
    lead = gains[1] - gains[0]
    where = " in the tile with the most" if len(guidance.tests) > 1 else ""
    return (
        f"The tracers change the cross-validated gain{where} from {gains[0].sum():.0f} to "
        f"{gains[1].sum():.0f}: by {lead.sum():+.0f} ± {lead.std(ddof=1) * lead.size**0.5:.0f}."
    )


def judge(guidance: Guidance) -> Finding:
    """Judge the two correlations, whose errors hold the cosmic variance of both maps."""
    if not guidance.tests:
        message = "Too few tracers lie in front of the sources to guide the map. Check their field."
        return Finding(NAME, Level.CAUTION, message)
    (e, e_error), (b, b_error), (amplitude, amplitude_error) = (
        _combined(getattr(test, name) for test in guidance.tests)
        for name in ("e", "b", "amplitude")
    )
    measured = f"The galaxies' map has r = {e:.2f} ± {e_error:.2f} with the E map"
    measured += f", and {b:.2f} ± {b_error:.2f} with the B map." if b_error < np.inf else "."
    if guidance.covered < 0.995:
        measured += f" The tracers cover {percent(guidance.covered)} of the survey."
    if abs(b) > _SIGMAS * b_error:
        cure = "Lensing makes no B mode: check the signs of e1 and e2, and the PSF's leakage."
        return Finding(NAME, Level.CAUTION, joined([measured, cure]))
    # The amplitude weighs every scale by its noise, so it is a sharper test than r.
    measured += f" Its amplitude in the shear is {amplitude:.2f} ± {amplitude_error:.2f}."
    if amplitude > _SIGMAS * amplitude_error:
        return Finding(NAME, Level.PASS, f"{measured} {gain_in_words(guidance)}")
    if _LEAST_AMPLITUDE - amplitude > _SIGMAS * amplitude_error:
        cure = "Data this deep would show the mass: check the positions and redshifts of both."
        return Finding(NAME, Level.CAUTION, joined([measured, cure]))
    return Finding(NAME, Level.NOT_RUN, f"{measured} The data are too noisy to tell more.")

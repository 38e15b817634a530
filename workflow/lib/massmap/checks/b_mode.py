"""`b_mode`: whether there is more B power than noise explains. Lensing makes none."""

from typing import TYPE_CHECKING

from scipy.special import ndtri

from massmap.checks.evidence import BModes
from massmap.core.findings import Finding, Level, by_check
from massmap.core.messages import Message
from massmap.support.words import p_value_in_words

if TYPE_CHECKING:
    from massmap.measure.power.b_bands import NullTest

NAME = "b_mode"
_CAUTION_P_VALUE = 0.02
"""The p-value of a caution."""
_FAIL_P_VALUE = 5e-4
"""The chance that a clean survey fails: 3.3σ."""


def _of_sample(test: "NullTest", name: str, trials: int) -> Finding:
    subject = f"The B mode of {name}" if name else "The B mode"
    p_value = p_value_in_words(test.p_value)
    fails = test.sigma > -ndtri(_FAIL_P_VALUE / trials) and test.p_value <= _CAUTION_P_VALUE
    if not fails and test.p_value > _CAUTION_P_VALUE / trials:
        return Finding(NAME, Level.PASS, f"{subject} is consistent with noise ({p_value}).")
    if test.sigma < 0:
        message = (
            f"{subject} is weaker than the stated noise ({p_value}). Check the variance, and "
            "that the shear has not been smoothed."
        )
        return Finding(NAME, Level.CAUTION, message)
    if not fails:
        message = (
            f"{subject} is stronger than noise explains ({p_value}), though chance may do that. "
            "Look at the B map."
        )
        return Finding(NAME, Level.CAUTION, message)
    return Finding(
        NAME,
        Level.FAIL,
        Message(
            "{subject} is stronger than noise explains ({p_value}), and lensing makes none. A "
            "wrong relative sign of e1 and e2 does that: check {--convention}. Else cut bad "
            "shapes with {--where}, and check the variance and the PSF correction.",
            subject=subject,
            p_value=p_value,
        ),
    )


def judge(evidence: BModes) -> Finding:
    """Judge the whole survey and each bin. The bins share one chance of a false positive."""
    if not evidence.tests:
        message = Message("The B mode was not tested. Run again without {--no-null-test}.")
        return Finding(NAME, Level.NOT_RUN, message)
    findings = [
        _of_sample(test, name, max(evidence.bins, 1) if name else 1)
        for name, test in evidence.tests.items()
    ]
    serious = [finding for finding in findings if finding.needs_attention]
    return by_check(serious)[0] if serious else findings[0]

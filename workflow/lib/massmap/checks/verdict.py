"""Whether a result can be trusted. It follows from the findings' levels alone."""

from collections.abc import Sequence
from dataclasses import dataclass

from massmap.checks import b_mode
from massmap.core.findings import Finding, Level, by_check


@dataclass(frozen=True)
class Verdict:
    """The sum of an analysis's checks.

    Parameters
    ----------
    trust
        "yes", "partly" or "no".
    headline
        That, as a sentence.
    reasons
        The message of each failure, and then of each caution; and whether masses went untested.
    """

    trust: str
    headline: str
    reasons: list[str]


def verdict(findings: Sequence[Finding], subject: str = "map") -> Verdict:
    """Any failure means "no". Any caution means "partly", as does an untested B mode."""
    findings = by_check(findings)
    failures = [each.message for each in findings if each.level == Level.FAIL]
    cautions = [
        each.message
        for each in findings
        if each.level == Level.CAUTION or (each.name, each.level) == (b_mode.NAME, Level.NOT_RUN)
    ]
    notes = [each.message for each in findings if each.qualifies_verdict]
    if failures:
        return Verdict("no", f"Do not trust this {subject}.", failures + cautions + notes)
    if cautions:
        return Verdict("partly", "Trust it, with these cautions.", cautions + notes)
    passed = [each.name for each in findings if each.level == Level.PASS]
    return Verdict("yes", "Trust it.", [f"It passes these checks: {', '.join(passed)}.", *notes])

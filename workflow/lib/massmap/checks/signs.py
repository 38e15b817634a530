"""`signs`: whether the data agree with the sign convention that was used."""

from massmap.findings import Finding, Level
from massmap.messages import Message
from massmap.reading.signs import ASSUMED
from massmap.record import Settled

NAME = "signs"


def judge(settled: Settled) -> Finding:
    """Fail if the data contradict the convention that was used."""
    evidence, convention = settled.evidence, settled.convention
    if evidence is None:
        return Finding(NAME, Level.NOT_RUN, "The input already had massmap's signs.")
    allowed = " or ".join(evidence.allowed)
    if convention not in evidence.allowed:
        return Finding(
            NAME,
            Level.FAIL,
            Message(
                "The data contradict the convention {convention}, so the map has the wrong sign "
                "or mixes E with B. Run again with {--convention} {allowed}.",
                convention=convention,
                allowed=allowed,
            ),
        )
    if settled.signs == ASSUMED:
        return Finding(NAME, Level.NOT_RUN, f"The data leave the convention open: {allowed}.")
    message = f"The convention is {convention} ({settled.signs}), and the data allow {allowed}."
    return Finding(NAME, Level.PASS, message)

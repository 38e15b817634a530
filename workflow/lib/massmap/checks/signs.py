"""`signs`: whether the data agree with the sign convention that was used."""

from massmap.core.findings import Finding, Level
from massmap.core.messages import Message
from massmap.core.record import Settled
from massmap.reading.signs import ASSUMED, FORMATS_OWN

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
    if settled.signs == FORMATS_OWN:
        doubt = Message(
            "The shear is taken with the signs that its format prescribes, which are {convention}. "
            "The data would also allow {others}. If its maker used another convention, give "
            "{--convention}.",
            convention=convention,
            others=" or ".join(name for name in evidence.allowed if name != convention),
        )
        return Finding(NAME, Level.CAUTION, doubt)
    message = f"The convention is {convention} ({settled.signs}), and the data allow {allowed}."
    return Finding(NAME, Level.PASS, message)

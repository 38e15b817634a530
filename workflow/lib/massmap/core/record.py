"""The record that travels with a survey and its files: what was asked, and what was settled."""

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, replace
from statistics import fmean
from typing import Any, Self

from massmap.core.findings import Finding, Level
from massmap.support.conventions import CONVENTIONS

DECISIVE = 3.5
"""The evidence that settles a sign, in standard deviations of the data rotated at random."""
DECISIVE_ODDS = math.log(40)
"""The lead in `SignEvidence.lens` that rules a convention out. The odds are 40 to one.
On 700 simulated fields that hold no cluster, no wrong convention led by as much."""

Facts = Mapping[str, str | list[str]]
"""Lines for people, by their labels. No code decides anything from them."""


def _log_of_mean(logarithms: list[float]) -> float:
    highest = max(logarithms)
    return highest + math.log(fmean(math.exp(each - highest) for each in logarithms))


@dataclass(frozen=True)
class SignEvidence:
    """What the data say of each convention, by its name.

    Parameters
    ----------
    excess, skewness
        The excess of E power over B, and the skewness of E, in standard deviations.
    lens
        The logarithm of the odds that the field holds a cluster. Files from before release 0.6
        have none.
    """

    excess: dict[str, float]
    skewness: dict[str, float]
    lens: dict[str, float] = field(default_factory=dict)

    @classmethod
    def pooled(cls, fields: "list[SignEvidence]") -> Self:
        """Combine the evidence of separate fields."""
        root = math.sqrt(len(fields))
        excess = {name: sum(f.excess[name] for f in fields) / root for name in CONVENTIONS}
        skewness = {name: sum(f.skewness[name] for f in fields) / root for name in CONVENTIONS}
        # The odds are those of one cluster, in any of the fields. A product would let the chance
        # leads of many fields with no cluster add up.
        lens = {name: _log_of_mean([f.lens[name] for f in fields]) for name in CONVENTIONS}
        return cls(excess, skewness, lens)

    @property
    def allowed(self) -> list[str]:
        """The conventions that the data do not contradict."""
        best, allowed = max(self.excess.values()), list(self.excess)
        close = [name for name, excess in self.excess.items() if best - excess < DECISIVE]
        if best >= DECISIVE and len(close) < len(CONVENTIONS):
            allowed = [name for name in close if self.skewness[name] > -DECISIVE]
        if not self.lens:
            return allowed
        likeliest = max(self.lens[name] for name in allowed)
        return [name for name in allowed if likeliest - self.lens[name] < DECISIVE_ODDS]

    @property
    def verdict(self) -> str | None:
        """The convention, if the data leave only one."""
        return self.allowed[0] if len(self.allowed) == 1 else None

    @property
    def settles_relative_sign(self) -> bool:
        """Whether the conventions that are left differ only in the sign of the whole map."""
        return len({math.prod(CONVENTIONS[name]) for name in self.allowed}) == 1


@dataclass(frozen=True)
class SharedSpectrum:
    """The Cℓ that all of a survey's tiles use, and the lensing kernel of the sources behind it."""

    ell: list[float]
    cl: list[float]
    kernel: float


@dataclass(frozen=True)
class Settled:
    """What the data settled.

    Parameters
    ----------
    convention, signs
        The signs with which the input was read, and why those.
    evidence
        What the data say of each convention.
    dropped
        The rows left out, by cause.
    without_redshift
        The rows that are kept, but have no redshift.
    bins
        Each redshift bin's name, with the groups of galaxies that make it up.
    groups
        For one bin taken alone, its groups.
    nz
        The share of the sources in each cell of redshift: of the whole, then of each bin.
    spectrum
        For a tiled survey, the prior that its tiles share.
    findings
        The checks that were made on reading.
    other
        Entries that this release does not know, which are kept.
    """

    convention: str | None = None
    signs: str | None = None
    evidence: SignEvidence | None = None
    dropped: dict[str, int] = field(default_factory=dict)
    without_redshift: int | None = None
    bins: dict[str, list[int]] = field(default_factory=dict)
    groups: list[int] | None = None
    nz: list[list[float]] = field(default_factory=list)
    spectrum: SharedSpectrum | None = None
    findings: list[Finding] = field(default_factory=list)
    other: dict[str, Any] = field(default_factory=dict)

    @property
    def bins_overlap(self) -> bool:
        """Whether any galaxy lies in two redshift bins, which then share its noise."""
        groups = [group for members in self.bins.values() for group in members]
        return len(set(groups)) < len(groups)

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        """Rebuild it from a header."""
        rest = dict(stored)
        plain = ("convention", "signs", "dropped", "without_redshift", "bins", "groups", "nz")
        known = {name: rest.pop(name) for name in plain if name in rest}
        if "evidence" in rest:
            known["evidence"] = SignEvidence(**rest.pop("evidence"))
        if "spectrum" in rest:
            known["spectrum"] = SharedSpectrum(**rest.pop("spectrum"))
        findings = [Finding.from_json(each) for each in rest.pop("findings", ())]
        # Files of release 0.2 have only the words of their cautions.
        for message in rest.pop("cautions", ()):
            if all(message != finding.message for finding in findings):
                findings.append(Finding("input", Level.CAUTION, message))
        return cls(**known, findings=findings, other=rest)

    def to_json(self) -> dict[str, Any]:
        """Give it as a header holds it."""
        stored = asdict(self)
        stored |= stored.pop("other")
        stored["findings"] = [each.to_json() for each in self.findings]
        stored["cautions"] = [each.message for each in self.findings if each.needs_attention]
        if not self.nz:
            del stored["nz"]
        if self.evidence and not self.evidence.lens:
            del stored["evidence"]["lens"]
        return {name: value for name, value in stored.items() if value is not None}


@dataclass(frozen=True)
class Record:
    """What a file was made from, and with which choices.

    Parameters
    ----------
    inputs
        The files that were read.
    choices
        Lines for people, by their labels, that tell the request and what was settled.
    simulated
        Whether the data are simulated.
    request
        The options that the user gave.
    settled
        What the data settled.
    blinded
        Whether the shapes carry a hidden factor.
    weighted
        Whether a file's header says that its galaxies had weights.
    """

    inputs: Iterable[str | os.PathLike[str]] = ()
    choices: Facts = field(default_factory=dict)
    simulated: bool = False
    request: Mapping[str, Any] = field(default_factory=dict)
    settled: Settled = field(default_factory=Settled)
    blinded: bool = False
    weighted: bool = field(default=False, compare=False)

    def with_settled(self, **changes: Any) -> Self:
        """Change what was settled.

        Parameters
        ----------
        **changes
            Fields of `Settled`.

        Returns
        -------
        Record
            A copy with those.
        """
        return replace(self, settled=replace(self.settled, **changes))

    def noting(self, facts: Facts) -> Self:
        """Add lines for people.

        Parameters
        ----------
        facts
            The lines, by their labels.

        Returns
        -------
        Record
            A copy with those.
        """
        return replace(self, choices={**self.choices, **facts})

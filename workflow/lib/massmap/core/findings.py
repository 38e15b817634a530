"""What a check found."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any, Self

from massmap.core.messages import Message, joined

Series = Mapping[str, list[float]]
"""Lists of numbers by name, for a plot."""


class Level(StrEnum):
    """How a check came out, from the least serious to the most. Each is equal to its text."""

    NOT_RUN = "not run"
    PASS = "pass"
    CAUTION = "caution"
    FAIL = "fail"


@dataclass(frozen=True)
class Finding:
    """The outcome of one check.

    Parameters
    ----------
    name
        The check, such as "b_mode".
    level
        "pass", "caution", "fail" or "not run".
    message
        The figure that was measured and, for a caution or a failure, the cure.
    series
        Lists of numbers by name, from which the report draws the check's plot.
    qualifies_verdict
        Whether the verdict must mention it, though it is no caution.
    """

    name: str
    level: Level
    message: str
    series: Series = field(default_factory=dict, repr=False, compare=False)
    qualifies_verdict: bool = field(default=False, repr=False, compare=False)

    def __repr__(self) -> str:
        return f"<{self.name}: {self.level}. {self.message}>"

    @property
    def needs_attention(self) -> bool:
        """Whether this is a caution or a failure."""
        return self.level in (Level.CAUTION, Level.FAIL)

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        """Rebuild a finding from a header or from `checks.json`.

        Parameters
        ----------
        stored
            Its fields, by name.

        Returns
        -------
        Finding
            The finding.
        """
        level = Level(stored["level"])
        message = Message.of_parts(*stored["wording"]) if "wording" in stored else stored["message"]
        return cls(stored["name"], level, message, stored.get("series", {}))

    def to_json(self) -> dict[str, Any]:
        """Give it as a header holds it.

        Returns
        -------
        dict[str, Any]
            Its fields and, for a caution or a failure, what it takes to word it for Python.
        """
        stored = {name: getattr(self, name) for name in ("name", "level", "message", "series")}
        if self.needs_attention and isinstance(self.message, Message):
            stored["wording"] = self.message.state
        return stored


def by_check(findings: Iterable[Finding]) -> list[Finding]:
    """Leave one finding for each check: its most serious, with the messages of that level."""
    seriousness = list(Level).index
    merged: dict[str, Finding] = {}
    for finding in dict.fromkeys(findings):
        earlier = merged.get(finding.name)
        if earlier is None or seriousness(finding.level) > seriousness(earlier.level):
            series = finding.series or (earlier.series if earlier else {})
            merged[finding.name] = replace(finding, series=series)
        elif finding.level == earlier.level:
            message = joined([earlier.message, finding.message])
            merged[finding.name] = replace(earlier, message=message)
    return list(merged.values())


def one_of_each_kind(findings: Iterable[Finding]) -> list[Finding]:
    """Many tiles give one warning with other figures in it. The one with the highest is enough."""
    kinds: dict[tuple[str, str], Finding] = {}
    for finding in sorted(findings, key=lambda each: getattr(each.message, "figures", ())):
        kinds[finding.name, getattr(finding.message, "template", finding.message)] = finding
    return list(kinds.values())

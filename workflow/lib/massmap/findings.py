"""What a check found."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any, Self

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
    """

    name: str
    level: Level
    message: str
    series: Series = field(default_factory=dict, repr=False, compare=False)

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
        return cls(stored["name"], level, stored["message"], stored.get("series", {}))


def by_check(findings: Iterable[Finding]) -> list[Finding]:
    """Leave one finding for each check: its most serious, with the messages of that level."""
    seriousness = list(Level).index
    merged: dict[str, Finding] = {}
    for finding in findings:
        earlier = merged.get(finding.name)
        if earlier is None or seriousness(finding.level) > seriousness(earlier.level):
            series = finding.series or (earlier.series if earlier else {})
            merged[finding.name] = replace(finding, series=series)
        elif finding.level == earlier.level and finding.message not in earlier.message:
            merged[finding.name] = replace(earlier, message=f"{earlier.message} {finding.message}")
    return list(merged.values())

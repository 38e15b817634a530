"""What the first pass over a catalogue adds up, in a form that its parts can add together."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from massmap.geometry.footprint import PositionSample
from massmap.reading.calibration import Means
from massmap.reading.census import Census, Repairs
from massmap.reading.copies import Copies
from massmap.reading.grouping import GROUPS
from massmap.reading.piles import SentinelValue
from massmap.reading.positions import DEGREES, PositionUnits

_SAMPLED = ("means", "census", "in_field", "anywhere")
_OVERSAMPLING = 4
"""A part's samples may be this many times its share, since cuts leave the parts uneven."""


class Tally:
    """The sums over one of a catalogue's `parts`, or over them all.

    Attributes
    ----------
    in_field, anywhere
        Positions of the usable galaxies and, with a cut-out, of those outside it too.
    seen
        Which groups had any row before the cuts.
    steps
        The metacalibration steps that the kept rows are from.
    has_units
        Whether RA's unit and Dec's are known.
    """

    def __init__(self, means: Means, parts: int = 1) -> None:
        share = min(_OVERSAMPLING / parts, 1)
        self.means, self.census = means, Census(share)
        self.in_field, self.anywhere = PositionSample(share), PositionSample(share)
        self.counts, self.weights = np.zeros(GROUPS, np.int64), np.zeros(GROUPS)
        self.dropped = Counter[str]()
        self.seen, self.has_units = np.zeros(GROUPS, bool), np.zeros(2, bool)
        self.steps: set[str] = set()

    def state(self) -> dict[str, Any]:
        """All that it has gathered, for `absorb`."""
        gathered = {name: getattr(self, name).state() for name in _SAMPLED}
        return vars(self) | gathered | {"steps": sorted(self.steps)}

    def absorb(self, state: dict[str, Any]) -> None:
        """Add the tally of another part."""
        for name in _SAMPLED:
            getattr(self, name).absorb(state[name])
        self.counts += state["counts"]
        self.weights += state["weights"]
        self.dropped.update(state["dropped"])
        self.seen |= state["seen"]
        self.has_units |= state["has_units"]
        self.steps.update(state["steps"])


@dataclass(frozen=True)
class Corrections:
    """What earlier passes have found: the positions' `units`, and the rows to drop."""

    units: PositionUnits = DEGREES
    repairs: Repairs = field(default_factory=Repairs)

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        """Rebuild them from a job's file."""
        piles = [SentinelValue(**pile) for pile in stored["repairs"]["piles"]]
        repairs = Repairs(piles, Copies(**stored["repairs"]["copies"]))
        return cls(PositionUnits(**stored["units"]), repairs)

"""What a tile's job finds beside its maps, and the sums of that over the tiles."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from massmap.checks.evidence import TracerTest
from massmap.clusters.found import TileClusters
from massmap.core.findings import Finding
from massmap.measure.power.b_bands import NullTest
from massmap.measure.power.sums import PowerSums
from massmap.support.arrays import Array


@dataclass
class JobResult:
    """What a job found, beside its maps. The sums are over the pixels that its tile owns.

    Parameters
    ----------
    findings
        Its warnings, which the last step gives.
    clusters
        The tile's clusters.
    power
        By redshift bin, with 0 for the whole: the sums behind the band powers.
    b_tests, b_power
        Where those cannot test the B mode: by bin, the test itself or, in tiles, its simulations.
    growth
        By redshift bin, the sums that measure its signal.
    chi_squared, terms
        The χ² of the residual shear, and the number of its terms.
    overlap
        For bins that are mapped together, the summed products of each two maps.
    tracers
        Its maps against the tracers', if it has any.
    """

    findings: list[Finding] = field(default_factory=list)
    clusters: TileClusters = field(default_factory=TileClusters)
    power: dict[int, PowerSums] = field(default_factory=dict)
    b_tests: dict[int, NullTest] = field(default_factory=dict)
    b_power: dict[int, Array] = field(default_factory=dict)
    growth: dict[int, Array] = field(default_factory=dict)
    chi_squared: float = 0
    terms: float = 0
    overlap: Array | None = None
    tracers: TracerTest | None = None

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        """Rebuild it from a job's file."""

        def by_bin(name: str, rebuilt: Callable[[Any], Any]) -> dict[int, Any]:
            return {int(number): rebuilt(each) for number, each in stored[name].items()}

        return replace(
            cls(**stored),
            findings=[Finding.from_json(each) for each in stored["findings"]],
            clusters=TileClusters.from_json(stored["clusters"]),
            power=by_bin("power", PowerSums.from_json),
            b_tests=by_bin("b_tests", lambda test: NullTest(**test)),
            b_power=by_bin("b_power", np.asarray),
            growth=by_bin("growth", np.asarray),
            tracers=stored["tracers"] and TracerTest(**stored["tracers"]),
        )


def summed_by_bin(tiles: Iterable[Mapping[int, Any]]) -> dict[int, Any]:
    """For each redshift bin, the total of the tiles that have it."""
    totals: dict[int, Any] = {}
    for tile in tiles:
        for number, sums in tile.items():
            totals[number] = totals[number] + sums if number in totals else sums
    return dict(sorted(totals.items()))


def summed_overlap(results: list[JobResult]) -> Array | None:
    """For bins that are mapped together, the summed products of each two maps."""
    overlaps = [result.overlap for result in results if result.overlap is not None]
    return np.sum(overlaps, axis=0) if overlaps else None

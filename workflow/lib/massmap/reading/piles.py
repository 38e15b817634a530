"""Shapes that failed: many rows at one value, such as (0, 0), where measured ones never agree."""

import math
from dataclasses import dataclass

import numpy as np

from massmap.support.arrays import Array

FEWEST_IN_A_PILE = 5
_LEAST_SHARE = 5e-4
"""A smaller pile changes no result by a tenth of a per cent."""
_CONTRAST = 3
"""A pile is this many times as full as the values that it is set against, beyond chance."""
_MOST_PILES = 4
"""Shapes rounded to a few decimals agree by chance. The next fullest value shows how often."""


@dataclass(frozen=True)
class SentinelValue:
    """The value that marks a failure. A component that is None may be anything."""

    e1: float | None
    e2: float | None

    def __str__(self) -> str:
        if self.e1 is None or self.e2 is None:
            return f"e1 = {self.e1:g}" if self.e2 is None else f"e2 = {self.e2:g}"
        return f"({self.e1:g}, {self.e2:g})"

    def holds(self, e1: Array, e2: Array) -> Array:
        """Which shapes have that value."""
        if self.e1 is None:
            return e2 == self.e2
        return e1 == self.e1 if self.e2 is None else (e1 == self.e1) & (e2 == self.e2)


def _stands_out(count: int, usual: float, rows: int) -> bool:
    beyond_chance = _CONTRAST * usual + 5 * math.sqrt(usual - 1)
    return count >= max(FEWEST_IN_A_PILE, _LEAST_SHARE * rows) and count > beyond_chance


def _pairs(e1: Array, e2: Array) -> list[SentinelValue]:
    values, counts = np.unique(e1 + 1j * e2, return_counts=True)
    if values.size <= _MOST_PILES:  # a constant shear, with no noise
        return []
    *fullest, next_fullest = np.argsort(-counts, kind="stable")[: _MOST_PILES + 1]
    return [
        SentinelValue(float(values[i].real) + 0.0, float(values[i].imag) + 0.0)
        for i in fullest
        if _stands_out(counts[i], counts[next_fullest], e1.size)
    ]


def _lone_values(component: Array) -> list[float]:
    values, counts = np.unique(component, return_counts=True)
    if values.size <= _MOST_PILES:
        return []
    found = []
    for i in np.argsort(-counts, kind="stable")[:_MOST_PILES]:
        around = np.concatenate([counts[max(i - 3, 0) : i], counts[i + 1 : i + 4]])
        # One component alone agrees by chance far more often than both, so it takes more rows.
        if counts[i] >= 4 * FEWEST_IN_A_PILE and _stands_out(
            counts[i], around.max(), component.size
        ):
            found.append(float(values[i]) + 0.0)
    return found


def may_have_piles(e1: Array, e2: Array) -> bool:
    """A quick first look: whether any value of a component comes often enough for a pile."""
    gap = FEWEST_IN_A_PILE - 1
    return any(np.any(values[gap:] == values[:-gap]) for values in map(np.sort, (e1, e2)))


def find_piles(e1: Array, e2: Array) -> list[SentinelValue]:
    """The values at which a fair sample of shapes piles up, in both components or in one."""
    piles = _pairs(e1, e2)
    rest = ~in_piles(piles, e1, e2)
    piles += [SentinelValue(value, None) for value in _lone_values(e1[rest])]
    piles += [SentinelValue(None, value) for value in _lone_values(e2[rest])]
    return piles


def in_piles(piles: list[SentinelValue], e1: Array, e2: Array) -> Array:
    """Which shapes are in any of the piles."""
    failed = np.zeros(e1.size, bool)
    for pile in piles:
        failed |= pile.holds(e1, e2)
    return failed

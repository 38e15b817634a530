"""One starlet scale of a map, as the statistics take it."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from massmap.support.arrays import Array
from massmap.support.compiled import compiled


@compiled
def _columns(values: Array, edges: Array, columns: Array) -> None:
    for row, value in enumerate(values):
        column = 0
        for edge in edges:
            column += value >= edge
        columns[row] = column


@compiled
def _highest(values: Array, neighbours: Array, highest: Array) -> None:
    for row in range(len(neighbours)):
        above_all = True
        for other in neighbours[row]:
            above_all &= (other < 0) | (values[other] < values[row])
        highest[row] = above_all


def columns_of(values: Array, edges: Array) -> Array:
    """The bin of each value, among bins whose first and last `edges` are infinite."""
    columns = np.empty(len(values), np.intp)
    _columns(values, edges[1:-1], columns)
    return columns


def histogram(values: Array, edges: Array, weights: Array | None = None) -> Array:
    """The count of the values, or the sum of their weights, in each of those bins."""
    return np.bincount(columns_of(values, edges), weights, edges.size - 1)


@dataclass(frozen=True, eq=False)
class Layout:
    """What all the scales of a survey share.

    Parameters
    ----------
    neighbours
        For each of the field's pixels, its neighbours' places in `Scale.bordered`; -1 for none.
    edges
        The edges of the bins in signal-to-noise. The first and the last are infinite.
    """

    neighbours: Array
    edges: Array


@dataclass(frozen=True, eq=False)
class Scale:
    """Coefficients over their noise: `bordered` has the field's pixels, and then its border's."""

    bordered: Array
    layout: Layout

    @property
    def values(self) -> Array:
        """The coefficients at the field's own pixels."""
        return self.bordered[: len(self.layout.neighbours)]

    @cached_property
    def columns(self) -> Array:
        """The bin of each of the `values`."""
        return columns_of(self.values, self.layout.edges)

    def histogram(self, weights: Array | None = None) -> Array:
        """The count, or the sum of these weights, in each bin."""
        return np.bincount(self.columns, weights, self.layout.edges.size - 1)

    def maxima(self) -> Array:
        """True for the pixels that are higher than all their neighbours."""
        highest = np.empty(len(self.layout.neighbours), bool)
        _highest(self.bordered, self.layout.neighbours, highest)
        return highest


def bin_names(edges: Array) -> list[str]:
    """A name for each bin."""
    return [f"snr {low:g} to {high:g}" for low, high in pairwise(edges)]

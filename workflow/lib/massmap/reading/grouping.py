"""Which redshift bin each galaxy is in.

Galaxies are sorted into *groups*, and a bin is a list of groups, so that bins may overlap.
"""

from typing import Literal

import numpy as np

from massmap.core.errors import MassmapError
from massmap.core.messages import Message
from massmap.reading.cuts import Expression, parse
from massmap.reading.options import CatalogueOptions
from massmap.reading.source import Columns, Rows, Source
from massmap.support.arrays import Array

GROUPS = 64
"""The most groups. Group 0 holds the galaxies that are in no bin."""
CELLS = 2 * GROUPS
"""A group is calibrated in two cells if its preset has two regions of the sky."""
Bins = dict[str, list[int]]
"""Each redshift bin's name, and its groups."""


def interval_of(
    edges: list[float] | tuple[float, ...],
    redshift: Array,
    side: Literal["left", "right"] = "right",
) -> Array:
    """How many edges lie below each redshift.

    It is counted in single precision, so that one on an edge falls alike however it was stored.
    """
    return np.searchsorted(np.array(edges, "f4"), redshift.astype("f4"), side)


def first_possible(source: Source, texts: tuple[str, ...] | list[str]) -> Expression | None:
    """The first of these expressions whose columns the table has."""
    return next((each for each in map(parse, texts) if source.has(each)), None)


class Grouping:
    """The bins that the user or the preset makes in one file.

    Attributes
    ----------
    preset_bins
        The expression for a galaxy's bin in the preset, if it has one.
    has_preset_bins
        Whether the file allows the preset's bins.
    column
        The user's column of bins, if it is not the preset's.
    """

    def __init__(self, source: Source, options: CatalogueOptions) -> None:
        self._options, self._preset = options, options.preset
        self._edges = sorted({edge for pair in options.z_bins for edge in pair})
        self.preset_bins = first_possible(source, self._preset.bins)
        self._by_preset_edges = bool(self._preset.z_edges) and "redshift" in source.names
        self.has_preset_bins = self._by_preset_edges or self.preset_bins is not None
        if self._preset.bin_count and not (self.has_preset_bins or self._preset.optional_bins):
            outcome = "it is taken whole, with no m" if self._preset.m else "it is taken whole"
            source.lacks("its redshift bins", outcome)
        if self.preset_bins:
            source.want(self.preset_bins)
        self.column = None
        # The preset knows which values of its own column are bins.
        presets_own = self.preset_bins.text.lower() if self.preset_bins else ""
        if options.bin_column and options.bin_column.lower() not in presets_own:
            self.column = parse(f"`{options.bin_column}`")
            source.want(self.column, "bin_column")

    def preset_bin(self, rows: Rows, columns: Columns, bins: Expression | None = None) -> Array:
        """Each row's bin in the preset, from 1, or 0 for none. `bins` replaces its expression."""
        bins = bins or self.preset_bins
        if self._by_preset_edges:
            number = interval_of(self._preset.z_edges, rows["redshift"], "left")
        elif bins is not None:
            number = np.nan_to_num(bins.values(columns).astype(float))
        else:
            return np.zeros(rows["ra"].size, np.intp)
        in_a_bin = (number >= 1) & (number <= self._preset.bin_count)
        return np.where(in_a_bin, number, 0).astype(np.intp)

    def group(self, rows: Rows, columns: Columns, preset_bin: Array) -> Array:
        """Each row's group."""
        if self._edges:
            # Beyond the last edge is in no bin, as is below the first.
            return interval_of(self._edges, rows["redshift"]) % len(self._edges)
        if self.column is None:
            return preset_bin
        label = np.nan_to_num(self.column.values(columns).astype(float), nan=-1)
        if np.any((label >= 0) & ((label % 1 > 0) | (label > GROUPS - 2))):
            raise MassmapError(
                Message(
                    "The bins of {bin_column} must be whole numbers up to {groups}, or negative "
                    "for none. For redshifts, use {--z-bins}.",
                    bin_column=self._options.bin_column,
                    groups=GROUPS - 2,
                )
            )
        return np.maximum(label + 1, 0).astype(np.intp)

    def bins(self, seen: Array) -> Bins:
        """Name the bins, given which groups have any row."""
        options, place = self._options, self._edges.index
        if self._edges:
            return {
                f"{low:g} ≤ z < {high:g}": list(range(place(low) + 1, place(high) + 1))
                for low, high in options.z_bins
            }
        if self.column:
            groups = np.flatnonzero(seen[1:]) + 1
            return {f"{options.bin_column} = {group - 1}": [int(group)] for group in groups}
        if not self.has_preset_bins:
            return {}
        numbers = range(1, self._preset.bin_count + 1)
        return {
            f"{options.survey} bin {n}": [n]
            for n in numbers
            if seen[n] or not self._preset.bins_as_found
        }

"""Which rows of a catalogue are kept, and the redshift bin of each."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from massmap.errors import MassmapError
from massmap.reading.cuts import Expression, parse
from massmap.reading.source import Source, preset_of
from massmap.steps.request import Request
from massmap.support.arrays import Array

SENTINELS = (-9999, -999, -99, 99, 999, 9999)
GROUPS = 64
"""Galaxies are calibrated and binned in groups, which make up the bins. Group 0 is in none."""
FAULTS = ("NaN or blank", "sentinel", "zero weight", "impossible shape (|e| ≥ 2)")
_ABSURD_SHAPE = 9
Rows = dict[str, Array]


def is_sentinel(role: str, values: Array) -> Array:
    size = np.abs(values)
    if role in ("e1", "e2"):
        return size >= _ABSURD_SHAPE
    if not np.any(size >= 99):
        return np.zeros(values.size, bool)
    # ±99 is a fair RA, and a weight may be any positive number.
    fair = {"ra": (-99, 99), "weight": (99, 999, 9999)}.get(role, ())
    marked = (size > 1e29) | np.logical_or.reduce([size == s for s in SENTINELS[3:]])
    return marked & ~np.isin(values, fair) if marked.any() else marked


def _place(edges: list[float] | tuple[float, ...], redshift: Array, side: Any = "right") -> Array:
    """In single precision, so that a redshift on an edge falls alike however it was stored."""
    return np.searchsorted(np.array(edges, "f4"), redshift.astype("f4"), side)


@dataclass(frozen=True)
class Sheared:
    """One step of `presets.Steps`, for one file."""

    keep: Expression
    shape: Expression
    weight: Expression
    bins: Expression | None


class Selection:
    """The cuts and bins that a request and its preset make in one file."""

    def __init__(self, source: Source, request: Request) -> None:
        self.source, self._request, self._preset = source, request, preset_of(request)
        own = request.survey_cut or self._preset.cut
        self._own_cuts = []
        for cut in parse(own).terms() if own and own.lower() != "none" else ():
            if request.survey_cut or source.has(cut):
                self._own_cuts.append(cut)
            else:
                source.lacks(", ".join(cut.columns), f"the cut {cut.text} is not made")
        self._cuts = parse(request.where).terms() if request.where else []
        self._bins = self._first_possible(self._preset.bins)
        self._by_edges = bool(self._preset.z_edges) and "redshift" in source.names
        self.has_preset_bins = self._by_edges or self._bins is not None
        if self._preset.bin_count and not self.has_preset_bins:
            source.lacks(
                "its redshift bins", "it is taken whole" + ", with no m" * bool(self._preset.m)
            )
        self._column = parse(f"`{request.bin_column}`") if request.bin_column else None
        if (
            self._column
            and self._bins
            and str(request.bin_column).lower() in self._bins.text.lower()
        ):
            self._column = None  # the preset knows which of its values are bins
        self._edges = sorted({edge for pair in request.z_bins for edge in pair})
        self._elsewhere = self._preset.m_elsewhere and parse(self._preset.m_elsewhere[0])
        self.sheared = {} if request.response and not self._is_selection else self._find_steps()
        self._step = source.step_column()
        self.steps_kept: set[str] = set()
        wanted = [*self._own_cuts, *self._cuts, self._bins, self._elsewhere]
        wanted += [part for step in self.sheared.values() for part in vars(step).values()]
        for expression in wanted:
            if expression:
                source.want(expression)
        source.read_too |= {self._step} if self._step else set()
        if self._column:
            source.want(self._column, "bin_column")

    @property
    def _is_selection(self) -> bool:
        """Whether the steps give a part of the response that is added to the preset's own."""
        return (
            bool(self._preset.steps and self._preset.steps.selection) and not self._request.response
        )

    def _first_possible(self, texts: tuple[str, ...] | list[str]) -> Expression | None:
        return next((e for e in map(parse, texts) if self.source.has(e)), None)

    def _find_steps(self) -> dict[str, Sheared]:
        if (steps := self._preset.steps) is None:
            return {}
        found, names = {}, self.source.names
        for step in ("1p", "1m", "2p", "2m"):
            words = {
                "step": step,
                "STEP": step.upper(),
                "j": step[0],
                "e": f"`{names[f'e{step[0]}']}`",
            }
            words["weight"] = f"`{names['weight']}`" if "weight" in names else "1"
            weight = steps.weight if "weight" in names else "1"
            keep, shape, weight_ = (
                parse(t.format(**words)) for t in (steps.keep, steps.shape, weight)
            )
            # What the file lacks of the preset's own cut, it lacks for every step.
            terms = [term for i, term in enumerate(keep.terms()) if not i or self.source.has(term)]
            keep = keep if len(terms) == len(keep.terms()) else terms[0]
            if all(map(self.source.has, (keep, shape, weight_))):
                bins = self._first_possible([text.format(**words) for text in steps.bins])
                found[step] = Sheared(keep, shape, weight_, bins if self._bins else None)
        return found

    def _preset_bin(
        self, rows: Rows, columns: Mapping[str, Array], bins: Expression | None
    ) -> Array:
        """From 1, and 0 for none."""
        if self._by_edges:
            number = _place(self._preset.z_edges, rows["redshift"], "left")
        elif bins is not None:
            number = np.nan_to_num(bins.values(columns).astype(float))
        else:
            return np.zeros(rows["ra"].size, np.intp)
        return np.where((number >= 1) & (number <= self._preset.bin_count), number, 0).astype(
            np.intp
        )

    def _group(self, rows: Rows, columns: Mapping[str, Array], preset_bin: Array) -> Array:
        if self._edges:
            return _place(self._edges, rows["redshift"]) % len(self._edges)
        if self._column is None:
            return preset_bin
        label = np.nan_to_num(self._column.values(columns).astype(float), nan=-1)
        if np.any((label >= 0) & ((label % 1 > 0) | (label > GROUPS - 2))):
            raise MassmapError(
                f"The bins of {self._request.bin_column} must be whole numbers up to "
                f"{GROUPS - 2}, or negative for none. For redshifts, use --z-bins."
            )
        return np.maximum(label + 1, 0).astype(np.intp)

    def bins(self, counts: Array) -> dict[str, list[int]]:
        """Each bin's name and groups, given the galaxies in each group."""
        if self._edges:
            index = self._edges.index
            pairs = self._request.z_bins
            return {f"{a:g} ≤ z < {b:g}": list(range(index(a) + 1, index(b) + 1)) for a, b in pairs}
        if self._column:
            return {
                f"{self._request.bin_column} = {g - 1}": [int(g)] for g in np.flatnonzero(counts)
            }
        count = self._preset.bin_count * self.has_preset_bins
        return {f"{self._request.survey} bin {n}": [n] for n in range(1, count + 1)}

    def _common(self, rows: Rows, columns: Mapping[str, Array]) -> Iterator[tuple[str, Array]]:
        """The user's cuts, which hold for the sheared selections too."""
        for cut in self._cuts:
            yield cut.text, cut.holds(columns)
        if self._request.z_range:
            yield "outside the redshift range", _place(self._request.z_range, rows["redshift"]) == 1

    def _tests(
        self, rows: Rows, columns: Mapping[str, Array], preset_bin: Array
    ) -> Iterator[tuple[str, Array]]:
        for cut in self._own_cuts:
            yield cut.text, cut.holds(columns)
        request = self._request
        if self.has_preset_bins:
            yield "in no redshift bin", preset_bin > 0
        optional = () if request.z_range or request.z_bins or request.redshift else ("redshift",)
        needed = {role: values for role, values in rows.items() if role not in optional}
        for cut in self._cuts:
            yield cut.text, cut.holds(columns)
        yield FAULTS[0], np.logical_and.reduce([np.isfinite(v) for v in needed.values()])
        if self.source.in_pixels:
            needed = {role: values for role, values in needed.items() if role not in ("ra", "dec")}
        yield FAULTS[1], ~np.logical_or.reduce([is_sentinel(*item) for item in needed.items()])
        if "weight" in rows:
            yield FAULTS[2], rows["weight"] != 0
        yield FAULTS[3], rows["e1"] ** 2 + rows["e2"] ** 2 < 4
        if request.z_range:
            yield "outside the redshift range", _place(request.z_range, rows["redshift"]) == 1

    def kept(self, rows: Rows, columns: Mapping[str, Array], dropped: Counter[str]) -> Rows:
        """The rows that pass, with their `group` and any `m` of the preset's."""
        preset_bin = self._preset_bin(rows, columns, self._bins)
        keep, left = np.ones(preset_bin.size, bool), preset_bin.size
        with np.errstate(all="ignore"):
            group = self._group(rows, columns, preset_bin)
            tests = [*self._tests(rows, columns, preset_bin)]
        for reason, passed in tests + [("in no redshift bin", group > 0)] * bool(self._column):
            keep &= passed
            dropped[reason] += left - (left := int(np.count_nonzero(keep)))
        if self._step:
            self.steps_kept |= set(np.unique(columns[self._step][keep]))
        rows = rows | {"group": group}
        if self._preset.m and self.has_preset_bins and self._request.m is None:
            m = np.r_[0, self._preset.m][preset_bin]
            if self._elsewhere and self._preset.m_elsewhere:
                other = np.r_[0, self._preset.m_elsewhere[1]][preset_bin]
                m = np.where(self._elsewhere.holds(columns), other, m)
            rows["m1"] = rows["m2"] = m / 100
        return rows if left == keep.size else {role: values[keep] for role, values in rows.items()}

    def sheared_sums(
        self, rows: Rows, columns: Mapping[str, Array], inside: Callable[[Rows], Array]
    ) -> Iterator[tuple[str, Array]]:
        """For each step, Σw and Σw·e in each group."""
        common = inside(rows)
        for _, passed in self._common(rows, columns):
            common = common & passed
        for name, step in self.sheared.items():
            preset_bin = self._preset_bin(rows, columns, step.bins or self._bins)
            shape, weight = step.shape.values(columns), step.weight.values(columns) + 0 * rows["ra"]
            keep = common & step.keep.holds(columns) & (np.abs(shape) < 2) & (weight > 0)
            keep &= (preset_bin > 0) | (not self.has_preset_bins)
            group, weight = self._group(rows, columns, preset_bin)[keep], weight[keep]
            yield (
                name,
                np.array([np.bincount(group, w, GROUPS) for w in (weight, weight * shape[keep])]),
            )

"""Which rows of a catalogue are kept."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from massmap.reading.cuts import Expression, parse
from massmap.reading.grouping import GROUPS, Grouping, first_possible, interval_of
from massmap.reading.options import CatalogueOptions
from massmap.reading.presets.preset import Steps
from massmap.reading.source import Columns, Rows, Source
from massmap.support.arrays import Array

BLANK, SENTINEL, NO_WEIGHT = "NaN or blank", "sentinel", "zero weight"
IMPOSSIBLE = "impossible shape (|e| ≥ 2)"
FAULTS = (BLANK, SENTINEL, NO_WEIGHT, IMPOSSIBLE)
"""The causes for dropping a row that the user did not ask for."""
_LARGEST_SHAPE = 2
"""Noise can carry a measured ellipticity past 1, but not this far."""
_SENTINELS = (99, 999, 9999)
"""With either sign, these mark a failed measurement. So does anything past `_HUGE`."""
_HUGE = 1e29
_SENTINEL_SHAPE = 9
_FAIR_VALUES = {"ra": (-99, 99), "weight": _SENTINELS}
"""±99 is a fair RA, and a weight may be any positive number."""
Tests = Iterator[tuple[str, Array]]
"""Each cause for dropping a row, with the rows that pass."""


def is_sentinel(role: str, values: Array) -> Array:
    """Which values stand for a failed measurement."""
    size = np.abs(values)
    if role in ("e1", "e2"):
        return size >= _SENTINEL_SHAPE
    if not np.any(size >= min(_SENTINELS)):
        return np.zeros(values.size, bool)
    marked = size > _HUGE
    for sentinel in _SENTINELS:
        marked |= size == sentinel
    if marked.any():
        marked &= ~np.isin(values, _FAIR_VALUES.get(role, ()))
    return marked


def picked(rows: Rows, keep: Array) -> Rows:
    """The rows of a chunk that a mask keeps."""
    if keep.all():
        return rows
    return {role: values[keep] for role, values in rows.items()}


@dataclass(frozen=True)
class _ShearedStep:
    """One of a preset's `Steps`, for one file."""

    keep: list[Expression]
    shape: Expression
    weight: Expression
    bins: Expression | None


class Selection:
    """The cuts that the user and the preset make in one file.

    Attributes
    ----------
    steps_kept
        The metacalibration steps that the kept rows are from.
    """

    def __init__(self, source: Source, options: CatalogueOptions) -> None:
        self.source, self._options, self._preset = source, options, options.preset
        self._preset_cuts = self._find_preset_cuts()
        self._user_cuts = parse(options.where).terms() if options.where else []
        self.grouping = Grouping(source, options)
        elsewhere = self._preset.elsewhere
        self._elsewhere = parse(elsewhere.holds) if elsewhere else None
        for expression in filter(None, [*self._preset_cuts, *self._user_cuts, self._elsewhere]):
            source.want(expression)

        self._sheared: dict[str, _ShearedStep] = {}
        if self._preset.steps and not options.response:
            for name in ("1p", "1m", "2p", "2m"):
                if step := self._find_step(self._preset.steps, name):
                    self._sheared[name] = step
        self._step_column = source.step_column()
        if self._step_column:
            source.read_too.add(self._step_column)
        self.steps_kept: set[str] = set()

    def _find_preset_cuts(self) -> list[Expression]:
        text = self._options.survey_cut or self._preset.cut
        if not text or text.lower() == "none":
            return []
        cuts = []
        for cut in parse(text).terms():
            if self._options.survey_cut or self.source.has(cut):
                cuts.append(cut)
            else:
                self.source.lacks(", ".join(cut.columns), f"the cut {cut.text} is not made")
        return cuts

    def _find_step(self, steps: Steps, name: str) -> _ShearedStep | None:
        source, component = self.source, name[0]
        words = {
            "step": name,
            "STEP": name.upper(),
            "j": component,
            "e": f"`{source.names[f'e{component}']}`",
            "weight": f"`{source.names.get('weight')}`",
        }
        in_step, *flags = parse(steps.keep.format(**words)).terms()
        shape = parse(steps.shape.format(**words))
        weight = parse(steps.weight.format(**words) if "weight" in source.names else "1")
        if not all(map(source.has, (in_step, shape, weight))):
            return None
        # What the file lacks of the preset's own cut, it lacks for every step.
        keep = [in_step, *filter(source.has, flags)]
        bins = None
        if self.grouping.preset_bins:
            bins = first_possible(source, [text.format(**words) for text in steps.bins])
        for expression in filter(None, [*keep, shape, weight, bins]):
            source.want(expression)
        return _ShearedStep(keep, shape, weight, bins)

    def _user_tests(self, columns: Columns) -> Tests:
        for cut in self._user_cuts:
            yield cut.text, cut.holds(columns)

    def _redshift_test(self, rows: Rows) -> Tests:
        if z_range := self._options.z_range:
            yield "outside the redshift range", interval_of(z_range, rows["redshift"]) == 1

    def _fault_tests(self, rows: Rows) -> Tests:
        options, needed = self._options, dict(rows)
        if not (options.z_range or options.z_bins or options.redshift):
            needed.pop("redshift", None)
        yield BLANK, np.logical_and.reduce([np.isfinite(values) for values in needed.values()])
        if self.source.in_pixels:  # where 999 is a fair position
            del needed["ra"], needed["dec"]
        marked = [is_sentinel(role, values) for role, values in needed.items()]
        yield SENTINEL, ~np.logical_or.reduce(marked)
        if "weight" in rows:
            yield NO_WEIGHT, rows["weight"] != 0
        yield IMPOSSIBLE, rows["e1"] ** 2 + rows["e2"] ** 2 < _LARGEST_SHAPE**2

    def _tests(self, rows: Rows, columns: Columns, preset_bin: Array, group: Array) -> Tests:
        for cut in self._preset_cuts:
            yield cut.text, cut.holds(columns)
        if self.grouping.has_preset_bins:
            yield "in no redshift bin", preset_bin > 0
        yield from self._user_tests(columns)
        yield from self._fault_tests(rows)
        yield from self._redshift_test(rows)
        if self.grouping.column:
            yield "in no redshift bin", group > 0

    def _preset_m(self, columns: Columns, preset_bin: Array) -> Array:
        percent = np.array([0, *self._preset.m])[preset_bin]
        if self._elsewhere and self._preset.elsewhere:
            other = np.array([0, *self._preset.elsewhere.m])[preset_bin]
            percent = np.where(self._elsewhere.holds(columns), other, percent)
        return percent / 100

    def kept(self, rows: Rows, columns: Columns, dropped: Counter[str]) -> Rows:
        """The rows that pass, with their `group` and any `m` of the preset's.

        Each of the others is counted in `dropped`, under the first test that it fails.
        """
        preset_bin = self.grouping.preset_bin(rows, columns)
        keep = np.ones(preset_bin.size, bool)
        with np.errstate(all="ignore"):
            group = self.grouping.group(rows, columns, preset_bin)
            for reason, passed in self._tests(rows, columns, preset_bin, group):
                before = np.count_nonzero(keep)
                keep &= passed
                dropped[reason] += int(before - np.count_nonzero(keep))
        if self._step_column:
            self.steps_kept |= set(np.unique(columns[self._step_column][keep]))
        rows = rows | {"group": group}
        if self._preset.m and self.grouping.has_preset_bins and self._options.m is None:
            rows["m1"] = rows["m2"] = self._preset_m(columns, preset_bin)
        return picked(rows, keep)

    @property
    def has_sheared_steps(self) -> bool:
        """Whether the file has sheared selections, to measure the response on."""
        return bool(self._sheared)

    def sheared_sums(
        self, rows: Rows, columns: Columns, inside: Array
    ) -> Iterator[tuple[str, Array]]:
        """For each sheared step, Σw and Σw·e in each group."""
        common = inside.copy()
        for _, passed in (*self._user_tests(columns), *self._redshift_test(rows)):
            common &= passed
        for name, step in self._sheared.items():
            shape = step.shape.values(columns)
            weight = np.broadcast_to(step.weight.values(columns), shape.shape)
            keep = common & (np.abs(shape) < _LARGEST_SHAPE) & (weight > 0)
            for cut in step.keep:
                keep &= cut.holds(columns)
            preset_bin = self.grouping.preset_bin(rows, columns, step.bins)
            if self.grouping.has_preset_bins:
                keep &= preset_bin > 0
            group = self.grouping.group(rows, columns, preset_bin)[keep]
            terms = weight[keep], weight[keep] * shape[keep]
            yield name, np.array([np.bincount(group, term, GROUPS) for term in terms])

"""Which rows of a catalogue are kept."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from massmap.core.errors import MassmapError, warn
from massmap.core.messages import Message
from massmap.reading.cuts import Expression, parse
from massmap.reading.grouping import CELLS, GROUPS, Grouping, first_possible, interval_of
from massmap.reading.options import CatalogueOptions
from massmap.reading.piles import FEWEST_IN_A_PILE
from massmap.reading.presets.preset import Steps
from massmap.reading.source import PROPERTY, Columns, Rows, Source
from massmap.support.arrays import Array
from massmap.support.words import counted

BLANK, SENTINEL, NO_WEIGHT = "NaN or blank", "sentinel", "zero weight"
IMPOSSIBLE = "impossible shape (|e| ≥ 2)"
MARKED_SHAPE = "failed shape, which reads a sentinel"
FAULTS = (BLANK, SENTINEL, NO_WEIGHT, IMPOSSIBLE)
"""The causes for dropping a row that the user did not ask for."""
_LARGEST_SHAPE = 2
"""Noise can carry a measured ellipticity past 1, but not this far."""
_SENTINELS = (99, 999, 9999)
"""With either sign, these mark a failed measurement. So does anything past `_HUGE`."""
_HUGE = 1e29
_SENTINEL_SHAPE = 9
"""A shape this large marks a failure, as does a whole number past the largest shape."""
_VALID_VALUES = {"ra": (-99, 99), "weight": _SENTINELS}
"""±99 is a fair RA, and a weight may be any positive number."""
Tests = Iterator[tuple[str, Array]]
"""Each cause for dropping a row, with the rows that pass."""


def is_sentinel(role: str, values: Array) -> Array:
    """Which values stand for a failed measurement."""
    size = np.abs(values)
    if not np.any(size >= min(_SENTINELS)):
        return np.zeros(values.size, bool)
    marked = size > _HUGE
    for sentinel in _SENTINELS:
        marked |= size == sentinel
    if marked.any():
        marked &= ~np.isin(values, _VALID_VALUES.get(role, ()))
    return marked


def has_redshift(redshift: Array) -> Array:
    """Which redshifts are measured, and neither blank nor a mark of failure."""
    return (redshift >= 0) & np.isfinite(redshift) & ~is_sentinel("redshift", redshift)


def shape_tests(rows: Rows) -> Tests:
    """The tests that every ellipticity must pass."""
    possible = rows["e1"] ** 2 + rows["e2"] ** 2 < _LARGEST_SHAPE**2
    unmarked = possible.copy()
    wild = np.flatnonzero(~possible)
    size = np.maximum(np.abs(rows["e1"][wild]), np.abs(rows["e2"][wild]))
    unmarked[wild] = (size < _SENTINEL_SHAPE) & (size % 1 != 0)
    yield MARKED_SHAPE, unmarked
    yield IMPOSSIBLE, possible


def warn_of_faults(dropped: Counter[str], catalogue: str) -> None:
    """Warn of the rows that were dropped for a fault."""
    counts = dropped.copy()
    if counts[MARKED_SHAPE] < FEWEST_IN_A_PILE:  # more than that have a check of their own
        counts[SENTINEL] += counts[MARKED_SHAPE]
    faults = {reason: counts[reason] for reason in FAULTS if counts[reason]}
    if faults:
        reasons = ", ".join(f"{n:,} {reason}" for reason, n in faults.items())
        rows = counted(sum(faults.values()), "row")
        warn(f"Dropped {rows} of {catalogue}: {reasons}.", about="dropped_rows")


def passing(tests: Iterable[tuple[str, Array]], size: int, dropped: Counter[str]) -> Array:
    """Which rows pass every test. Each other is counted in `dropped`, under the first it fails."""
    keep = np.ones(size, bool)
    with np.errstate(all="ignore"):
        for reason, passed in tests:
            before = np.count_nonzero(keep)
            keep &= passed
            dropped[reason] += int(before - np.count_nonzero(keep))
    return keep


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
    groups_seen
        Which groups have any row, before the cuts.
    """

    def __init__(self, source: Source, options: CatalogueOptions) -> None:
        self.source, self._options, self._preset = source, options, options.preset
        self._preset_cuts = self._find_preset_cuts()
        self._user_cuts = parse(options.where).terms() if options.where else []
        self.grouping = Grouping(source, options)
        elsewhere = self._preset.elsewhere
        self._elsewhere = parse(elsewhere.holds) if elsewhere else None
        self._selection_bias = self._find_selection_bias()
        self._weight = self._find_weight()
        wanted = [
            *self._preset_cuts,
            *self._user_cuts,
            self._elsewhere,
            self._selection_bias,
            self._weight,
        ]
        for expression in filter(None, wanted):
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
        self.groups_seen = np.zeros(GROUPS, bool)

    def _find_preset_cuts(self) -> list[Expression]:
        own = " and ".join(filter(None, [self._preset.cut, self._preset.quality]))
        text = self._options.survey_cut or own
        if text.lower() == "none":
            return []
        cuts = []
        for cut in parse(text).terms() if text else ():
            if self._options.survey_cut or self.source.has(cut):
                cuts.append(cut)
            else:
                self.source.lacks(", ".join(cut.columns), f"the cut {cut.text} is not made")
        if self._preset.optional_cut and not self._options.survey_cut:
            cuts += filter(self.source.has, parse(self._preset.optional_cut).terms())
        return cuts

    def _find_weight(self) -> Expression | None:
        if not self._preset.weight or self._options.weight or "weight" in self.source.names:
            return None
        weight = parse(self._preset.weight)
        return weight if self.source.has(weight) else None

    @property
    def weight_fact(self) -> str:
        """The preset's expression for the weight, if it is used."""
        return self._weight.text if self._weight else ""

    def _find_selection_bias(self) -> Expression | None:
        if not self._preset.selection_bias or self._options.m is not None:
            return None
        bias = parse(self._preset.selection_bias)
        if self.source.has(bias):
            return bias
        self.source.lacks(" and ".join(bias.columns), "the selection bias is not applied")
        return None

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
        weight = self._weight or source.weight_formula or weight
        if self._preset.quality:
            # The cuts that are made on the unsheared rows, whether the preset's or the user's.
            flags = [
                cut for cut in self._preset_cuts if not set(cut.columns) & set(in_step.columns)
            ]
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
        options = self._options
        # A galaxy is of use without its PSF, its properties and, unless it is cut on, its redshift.
        needed = {role: rows[role] for role in rows if not role.startswith(("psf", PROPERTY))}
        if not (options.z_range or options.z_bins or options.redshift):
            needed.pop("redshift", None)
        yield BLANK, np.logical_and.reduce([np.isfinite(values) for values in needed.values()])
        del needed["e1"], needed["e2"]
        if self.source.in_pixels:  # where 999 is a fair position
            del needed["ra"], needed["dec"]
        marked = [is_sentinel(role, values) for role, values in needed.items()]
        yield SENTINEL, ~np.logical_or.reduce(marked)
        if "weight" in rows:
            yield NO_WEIGHT, rows["weight"] != 0
        yield from shape_tests(rows)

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
        if preset_bin.max(initial=0) > len(self._preset.m):
            raise MassmapError(
                Message(
                    "{survey} has an m for {count} bins, and {path} has more. Give {--m}.",
                    survey=self._options.survey,
                    count=len(self._preset.m),
                    path=self.source.path,
                )
            )
        percent = np.array([0, *self._preset.m])[preset_bin]
        if self._elsewhere and self._preset.elsewhere:
            other = np.array([0, *self._preset.elsewhere.m])[preset_bin]
            percent = np.where(self._elsewhere.holds(columns), other, percent)
        return percent / 100

    def _cell(self, group: Array, columns: Columns) -> Array:
        """The galaxies of one cell are calibrated together."""
        return group + GROUPS * self._elsewhere.holds(columns) if self._elsewhere else group

    def kept(self, rows: Rows, columns: Columns, dropped: Counter[str]) -> Rows:
        """The rows that pass, with their `group`, their `cell` and any `m` of the preset's.

        Each of the others is counted in `dropped`, under the first test that it fails.
        """
        preset_bin = self.grouping.preset_bin(rows, columns)
        with np.errstate(all="ignore"):
            if self._weight:
                rows = rows | {"weight": self._weight.values(columns).astype(float)}
            group = self.grouping.group(rows, columns, preset_bin)
        keep = passing(self._tests(rows, columns, preset_bin, group), group.size, dropped)
        if self._step_column:
            self.steps_kept |= set(np.unique(columns[self._step_column][keep]))
        if self._options.z_bins or self.grouping.column or self._preset.bins_as_found:
            self.groups_seen[group] = True
        rows = rows | {"group": group, "cell": self._cell(group, columns)}
        if self._selection_bias:
            bias = self._selection_bias.values(columns)
            rows["m1"], rows["m2"] = rows.get("m1", 0) + bias, rows.get("m2", 0) + bias
        if self._preset.m and self.grouping.has_preset_bins and self._options.m is None:
            rows["m1"] = rows["m2"] = self._preset_m(columns, preset_bin)
        return picked(rows, keep)

    @property
    def has_sheared_steps(self) -> bool:
        """Whether the file has sheared selections, to measure the response on."""
        return bool(self._sheared)

    def sheared_sums(
        self, rows: Rows, columns: Columns, usable: Array
    ) -> Iterator[tuple[str, Array]]:
        """For each sheared step, Σw and Σw·e of the `usable` rows in each cell."""
        common = usable.copy()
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
            cell = self._cell(self.grouping.group(rows, columns, preset_bin), columns)[keep]
            terms = weight[keep], weight[keep] * shape[keep]
            yield name, np.array([np.bincount(cell, term, CELLS) for term in terms])

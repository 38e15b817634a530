"""A catalogue in files: selected and calibrated a chunk at a time, so that any size fits."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from massmap.core.catalogue import COLUMNS, Catalogue, check_ranges, concatenated
from massmap.core.errors import MassmapError
from massmap.core.messages import Message
from massmap.core.redshifts import UNKNOWN, redshift_cells
from massmap.cosmology.distances import REDSHIFTS
from massmap.geometry.footprint import Footprint, PositionSample
from massmap.geometry.projection import within_square
from massmap.io.table import CONVENTION_CARD, Table
from massmap.reading.advice import advise
from massmap.reading.blinding import blinding_factor
from massmap.reading.calibration import Calibration, Means
from massmap.reading.cells import CellSums
from massmap.reading.census import Census, Repairs, RowFilter
from massmap.reading.columns import listed
from massmap.reading.copies import CopyFinder, copies_in
from massmap.reading.grouping import GROUPS, Bins
from massmap.reading.options import GridOptions, ReadingOptions
from massmap.reading.parts import Piece, parts_of
from massmap.reading.positions import DEGREES, PixelFrame, guess_units
from massmap.reading.selection import (
    FAULTS,
    MARKED_SHAPE,
    Selection,
    has_redshift,
    picked,
    warn_of_faults,
)
from massmap.reading.source import PROPERTY, Rows, Source, open_sources
from massmap.reading.tally import Corrections, Tally
from massmap.reading.trends import known_values, property_facts, property_maps
from massmap.support.arrays import Array
from massmap.support.conventions import CONVENTIONS
from massmap.support.progress import track

Chunks = Iterator[tuple[Catalogue, Array]]
"""Calibrated galaxies, a chunk at a time, with the group of each."""


@dataclass(frozen=True)
class Scan:
    """What the first pass over the files finds.

    Parameters
    ----------
    sample
        Positions spread evenly over the usable galaxies.
    dropped
        The other rows, by cause.
    counts, weights
        The galaxies in each group and, where there is an n(z) to average, their summed weight.
    seen
        Which groups had any row before the cuts.
    census, repairs
        The summary of the usable rows, and the faults that were mended.
    bins
        Each redshift bin's groups.
    calibration
        What turns the shapes into shear.
    """

    sample: PositionSample
    dropped: Counter[str]
    counts: Array
    weights: Array
    seen: Array
    census: Census
    repairs: Repairs
    bins: Bins
    calibration: Calibration


class CatalogueFiles:
    """A catalogue, to be read in two passes: one that measures it, and one that yields it.

    Parameters
    ----------
    options
        What the files are, and what they hold.
    redshifts
        Read redshifts if there is such a column. No row is dropped for lacking one.
    grid
        Its `centre` and `size` cut out one field.
    table, name
        A table in memory in place of the files, and what messages call it.

    Attributes
    ----------
    parts
        The ranges of files and rows that can be read side by side.
    corrections
        What earlier passes have found.
    redshift_weights
        After a whole pass of `groups`: each group's weight in each cell of redshift.
    cell_sums
        After a whole pass of `groups`: each file's shapes, summed in small cells of sky.
    """

    def __init__(
        self,
        options: ReadingOptions,
        redshifts: bool = True,
        grid: GridOptions | None = None,
        table: Table | None = None,
        name: str = "The table",
    ) -> None:
        self._options, self._grid = options, grid or GridOptions()
        if self._grid.size and not self._grid.centre:
            raise MassmapError(
                Message("{--size} picks a field about a point. Give {--centre} RA DEC too.")
            )
        if options.e_rms is not None and not options.has_distortions:
            raise MassmapError(
                Message("{--e-rms} applies to distortions only. Give {--distortion} too.")
            )
        if table is None:
            sources = open_sources(options, redshifts)
        else:
            sources = [Source(name, table, options, redshifts)]
        self._selections = [Selection(source, options) for source in sources]
        self._first, self.names = sources[0], sources[0].names
        self._name = self._first.path
        if len(sources) > 1:
            self._name += f" and {len(sources) - 1} more"
        self.frame = PixelFrame(options.wcs, options.pixel_scale) if self._first.in_pixels else None
        if options.axes == "image" and not self.frame:
            raise MassmapError(
                Message("{--axes image} needs pixel coordinates, with {--wcs} or {--pixel-scale}.")
            )
        self.paths = [source.path for source in sources]
        self.parts = [[Piece(file) for file in range(len(sources))]]
        self._maps, self.corrections = property_maps(options), Corrections()
        self.redshift_weights = np.zeros((GROUPS, REDSHIFTS.size))
        advise(self._first, options, self._selections[0].has_sheared_steps)

    @property
    def stated_convention(self) -> str | None:
        """The signs that the preset or the file's own header gives, if either does."""
        stated = self._first.table.header.get(CONVENTION_CARD)
        return self._options.preset.convention or (stated if stated in CONVENTIONS else None)

    def _on_sky(self, rows: Rows, source: Source) -> Rows:
        """The rows with their positions in degrees."""
        units = self.corrections.units
        scales = {"ra": units.ra, "dec": units.dec} | source.scales
        rows = rows | {role: rows[role] * scale for role, scale in scales.items() if scale != 1}
        if self.frame:
            rows["x"], rows["y"] = rows["ra"], rows["dec"]
            rows["ra"], rows["dec"] = self.frame.to_sky(rows["x"], rows["y"])
        return rows

    def _inside(self, rows: Rows) -> Array:
        if not (self._grid.size and self._grid.centre):
            return np.ones(rows["ra"].size, bool)
        return within_square(rows["ra"], rows["dec"], self._grid.centre, self._grid.size)

    def split(self, megabytes: float) -> None:
        """Cut the files into parts of about this size."""
        self.parts = parts_of(self.paths, megabytes)

    @property
    def stored_rows(self) -> int:
        """The rows before any cut, where the files' headers tell them."""
        return sum(selection.source.table.rows for selection in self._selections)

    def _usable_rows(
        self, label: str, part: int, tally: Tally | None = None
    ) -> Iterator[tuple[int, Rows]]:
        """Each chunk of a part, after the number of its file."""
        dropped = tally.dropped if tally else Counter()
        row_filter = RowFilter(self.corrections.repairs, dropped, part)
        chunks = (
            (file, chunk)
            for file, share in self.parts[part]
            for chunk in self._selections[file].source.chunks(share)
        )
        for file, (everything, columns) in track(chunks, label):
            selection = self._selections[file]
            if tally and selection.has_sheared_steps:
                measured = ~row_filter.failed(everything)
                for step, sums in selection.sheared_sums(everything, columns, measured):
                    tally.means.steps[step] += sums
            rows = selection.kept(everything, columns, dropped)
            if not rows["ra"].size:
                continue
            rows = self._on_sky(rows, selection.source)
            if self._grid.size:
                inside = self._inside(rows)
                dropped["outside the field"] += int(np.count_nonzero(~inside))
                if tally:
                    tally.anywhere.add(rows["ra"], rows["dec"])
                    # A cut-out is too small to measure a response on: all the survey does that.
                    tally.means.add(picked(rows, ~inside & ~row_filter.failed(rows)))
                rows = picked(rows, inside)
            rows = row_filter.mended(rows)
            if rows["ra"].size:
                yield file, rows

    def new_tally(self, parts: int = 1) -> Tally:
        """An empty tally of the whole catalogue, or of one of so many parts."""
        return Tally(Means(self._first, self._options), parts)

    def first_pass(self, part: int, finder: CopyFinder) -> Tally:
        """Measure one part. The `finder` takes its rows, unless they have been mended."""
        tally = self.new_tally(len(self.parts))
        for _, rows in self._usable_rows("scanning", part, tally):
            self._check_ranges(rows)
            tally.in_field.add(rows["ra"], rows["dec"])
            tally.counts += np.bincount(rows["group"], minlength=GROUPS)
            if self._options.nz:
                tally.weights += np.bincount(rows["group"], rows.get("weight"), GROUPS)
            tally.means.add(rows)
            tally.census.add(rows)
            if not self.corrections.repairs:
                finder.add(rows)
        for selection in self._selections:
            tally.seen |= selection.groups_seen
            tally.steps |= selection.steps_kept
        tally.has_units[:] = [unit is not None for unit in self._first.units]
        return tally

    def _check_ranges(self, rows: Rows) -> None:
        try:
            check_ranges(rows["ra"], rows["dec"], rows.get("weight"))
        except MassmapError as error:
            raise error.about(self._name) from None

    def _refuse_unusable(self, tally: Tally) -> None:
        if not tally.counts.any():
            reasons = ", ".join(f"{n:,} {reason}" for reason, n in tally.dropped.items() if n)
            raise MassmapError(
                f"{self._name} has no usable galaxies (dropped: {reasons or 'none'}). "
                "Check the columns and any cuts."
            )
        if len(steps := tally.steps) > 1:
            raise MassmapError(
                Message(
                    "{name} repeats its galaxies for the steps {names}. Give "
                    "{--survey metadetect}, or keep the unsheared rows with {--where}.",
                    name=self._name,
                    names=", ".join(sorted(steps)),
                )
            )

    def needs_another_pass(self, tally: Tally, finders: Sequence[CopyFinder]) -> bool:
        """Take any other units than degrees, or rows to drop, that a whole pass has found."""
        found, sample = self.corrections, tally.anywhere if self._grid.size else tally.in_field
        is_first = found.units == DEGREES and not found.repairs
        if is_first and sample.count and not self.frame and not tally.has_units[0]:
            units = guess_units(sample, dec_known=bool(tally.has_units[1]))
            if units != DEGREES:
                self.corrections = Corrections(units)
                return True
        self._refuse_unusable(tally)
        if found.repairs:
            return False
        self.corrections = replace(found, repairs=Repairs(tally.census.piles(), copies_in(finders)))
        return bool(self.corrections.repairs)

    @cached_property
    def scan(self) -> Scan:
        """The first pass, made here and now unless it has been set."""
        while True:
            tally, finders = self.new_tally(), [CopyFinder() for _ in self.parts]
            for part, finder in enumerate(finders):
                tally.absorb(self.first_pass(part, finder).state())
            if not self.needs_another_pass(tally, finders):
                return self.scan_of(tally)

    def scan_of(self, tally: Tally) -> Scan:
        """What the last of the first passes has found."""
        warn_of_faults(tally.dropped, self._name)
        unasked = (*FAULTS, MARKED_SHAPE)
        shown = {why: n for why, n in tally.dropped.items() if n or why not in unasked}
        return Scan(
            sample=tally.in_field,
            dropped=Counter(shown),
            counts=tally.counts,
            weights=tally.weights,
            seen=tally.seen,
            census=tally.census,
            repairs=self.corrections.repairs,
            bins=self._selections[0].grouping.bins(tally.seen),
            calibration=tally.means.calibration(),
        )

    @property
    def has_bin_column(self) -> bool:
        """Whether the bins are the values of a column that the user named."""
        return self._selections[0].grouping.column is not None

    @cached_property
    def footprint(self) -> Footprint:
        """The footprint of the usable galaxies."""
        return self.scan.sample.footprint()

    @property
    def facts(self) -> dict[str, Any]:
        """Lines for people that tell how the catalogue was read, by their labels."""
        scan = self.scan
        bins = []
        for name, groups in scan.bins.items():
            parts = f"{scan.counts[groups].sum():,} galaxies", scan.calibration.described(groups[0])
            bins.append(f"{name}: {', '.join(filter(None, parts))}")
        facts = {
            "survey": self._options.survey,
            "found": listed(self._first.table.columns),
            "columns": self._first.columns_in_words,
            "weight": self._selections[0].weight_fact,
            "positions": self.frame.fact if self.frame else self.corrections.units.fact,
            "dropped": [f"{count:,}: {reason}" for reason, count in scan.dropped.items()],
            "galaxies": f"{scan.sample.count:,}",
            "bins": bins,
            "calibration": "" if bins else scan.calibration.described(0),
            "area": f"{self.footprint.area:.3g} deg²",
            "density": f"{self.footprint.density:.3g} per arcmin², around a typical galaxy",
        }
        return {label: fact for label, fact in facts.items() if fact} | property_facts(self._maps)

    def properties_of(self, rows: Rows) -> dict[str, Array]:
        """The survey's properties at some galaxies, by name; NaN where one is not known."""
        columns = {
            role.removeprefix(PROPERTY): rows[role] for role in rows if role.startswith(PROPERTY)
        }
        mapped = {name: each.at(rows["ra"], rows["dec"]) for name, each in self._maps.items()}
        return {name: known_values(values) for name, values in (columns | mapped).items()}

    def _count_redshifts(self, rows: Rows) -> None:
        """Mark the redshifts that are unknown, and add the others to `redshift_weights`."""
        redshift = rows["redshift"]
        known = has_redshift(redshift)
        rows["redshift"] = np.where(known, redshift, UNKNOWN)
        cell = rows["group"] * REDSHIFTS.size + redshift_cells(rows["redshift"])
        weights = np.bincount(cell, rows.get("weight", 1.0) * known, self.redshift_weights.size)
        self.redshift_weights += weights.reshape(GROUPS, -1)

    def start_sums(self) -> None:
        """Empty the sums that the second pass makes."""
        self.redshift_weights[:] = 0
        self.cell_sums = CellSums(lambda: self.footprint)

    def groups(self, convention: str, part: int | None = None) -> Chunks:
        """The second pass, over one part or all: the calibrated galaxies, and the group of each."""
        calibration = self.scan.calibration
        self.start_sums()
        parts = range(len(self.parts)) if part is None else [part]
        for file, rows in (chunk for each in parts for chunk in self._usable_rows("reading", each)):
            calibration.apply(rows)
            if self._options.blind:
                factor = blinding_factor(self._options.blind)
                rows["e1"], rows["e2"] = factor * rows["e1"], factor * rows["e2"]
            if self.frame and self._options.axes != "sky":
                for first, second in (("e1", "e2"), ("psf_e1", "psf_e2")):
                    if first in rows:
                        e = self.frame.upright(
                            rows["x"], rows["y"], rows[first] + 1j * rows[second]
                        )
                        rows[first], rows[second] = e.real, e.imag
            if "redshift" in rows:
                self._count_redshifts(rows)
            if "flexion_east" in rows:
                rows["flexion"] = rows["flexion_east"] + 1j * rows["flexion_north"]
            columns: dict[str, Any] = {name: rows[name] for name in COLUMNS if name in rows}
            properties = self.properties_of(rows)
            galaxies = Catalogue(convention=convention, **columns, properties=properties)
            self.cell_sums.add(galaxies, file)
            yield galaxies, rows["group"]

    def read(self, convention: str, groups: list[int] | None = None) -> Catalogue:
        """All the galaxies in memory, or those of some `groups`."""
        parts = []
        for chunk, group in self.groups(convention):
            wanted = np.isin(group, groups or range(GROUPS))
            if wanted.any():
                parts.append(chunk.select(wanted))
        return concatenated(parts)

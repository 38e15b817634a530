"""One file of a catalogue: its table, and the column that plays each role."""

import re
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Literal
from urllib.parse import unquote

import numpy as np

from massmap.core.errors import MassmapError, warn
from massmap.core.messages import Message
from massmap.io.files import files_in, reading
from massmap.io.table import WHOLE, Chunks, Share, Table, numbers, numbers_in, parsed, rows_in
from massmap.io.tables import tables_in
from massmap.reading.columns import (
    candidates,
    choose_table,
    find,
    listed,
    redshift_columns,
    tables_of_places,
)
from massmap.reading.cuts import Expression, parse
from massmap.reading.lists import as_a_list, degrees_in, preferred_columns, with_equatorial
from massmap.reading.options import ReadingOptions
from massmap.reading.positions import given_units, in_units, is_pixels, sexagesimal, unit_in_name
from massmap.support.arrays import Array
from massmap.support.options import flag
from massmap.support.units import conversion

Rows = dict[str, Array]
"""A chunk of galaxies: an array for each role, such as "ra", "e1" or "weight"."""
Columns = dict[str, Array]
"""The columns of that chunk that expressions use, by the names that they use."""
Kind = Literal["shapes", "tracers", "randoms", "clusters"]
"""What a table lists. They differ only in the columns that they need."""

_CALIBRATION_ROLES = {
    "m": ("m1", "m2"),
    "response": ("response1", "response2"),
    "c1": ("c1",),
    "c2": ("c2",),
    "e_rms": ("e_rms",),
}
"""The roles that each option of the calibration fills."""
_PSF_ROLES = {"psf_e1", "psf_e2"}
PROPERTY = "property "
"""Begins the role of each of the survey's properties. A column that is named so is always one."""
_BOSS_WEIGHT = "WEIGHT_SYSTOT * (WEIGHT_CP + WEIGHT_NOZ - 1)"
"""The completeness of BOSS's galaxies, whose files have no column of it."""
_OPERATOR = re.compile(r"[-+*/(]")
_MARKS_FAILURE = 9
"""A redshift from here up, such as 9.99 or 99, stands for none."""
_STEP_NAMES = {"ns", "noshear", "1p", "1m", "2p", "2m"}
_TEXT_COLUMNS_SEARCHED, _ROWS_SEARCHED = 20, 999
"""How far to look for a column of metacalibration steps."""


def best_redshift(estimates: list[Array]) -> Array:
    """Each row's first valid estimate or, if it has none, its last."""
    valid = [(each > 0) & (each < _MARKS_FAILURE) for each in estimates]
    return np.select(valid, estimates, estimates[-1]).astype(float)


def _with_partitions(table: Table, path: str) -> Table:
    """A table with a column for each folder above it that is named key=value."""
    fixed = {}
    for folder in Path(path).parent.parts:
        if "=" not in folder:
            continue
        key, text = unquote(folder).split("=", 1)
        if key not in table.columns:
            number, is_text = parsed(np.array([text]))
            fixed[key] = np.array([text]) if is_text.any() else number

    def read(names: list[str], share: Share = WHOLE) -> Chunks:
        for chunk in table.chunks([name for name in names if name not in fixed], share):
            size = len(next(iter(chunk.values())))
            yield chunk | {name: np.repeat(fixed[name], size) for name in names if name in fixed}

    texts = [key for key, value in fixed.items() if value.dtype.kind == "U"]
    return replace(
        table,
        columns=[*table.columns, *fixed],
        read=read,
        read_share=read,
        texts=table.texts + texts,
    )


class Source:
    """A table whose columns have been given their roles.

    Attributes
    ----------
    path
        The file, or what stands for a table in memory in a message.
    names
        Each role's column.
    redshifts
        The columns that a row's redshift is taken from: the first in which it is valid.
    weight_formula
        The expression that gives the weights, if no column does.
    constants
        The parts of the calibration that were given as numbers.
    scales
        The factors that bring a role's column to its unit.
    read_too
        The further columns that expressions want.
    keeps_bad_rows
        Whether a cell that is no number reads as NaN, for the caller to report, or is refused.
    beside
        The names of the file's other tables.
    """

    def __init__(
        self, path: str, table: Table, options: ReadingOptions, redshifts: bool, shapes: bool = True
    ) -> None:
        self.path, self.table, self._options = path, table, options
        self.redshifts: list[str] = []
        self.weight_formula: Expression | None = None
        self.is_in_a_file = self.keeps_bad_rows = False
        self.beside: list[str] = []
        self.names: dict[str, str] = {}
        self.constants: dict[str, float] = {}
        self.read_too: set[str] = set()
        self._find_positions()
        for role in ("e1", "e2") if shapes else ():
            self._find(role)
        if len(set(self.names.values())) < len(self.names):
            raise MassmapError(
                Message("{--ra}, {--dec}, {--e1} and {--e2} must name four different columns.")
            )
        self._find_weight(shapes)
        self._find_redshifts(redshifts, shapes)
        if (options.flexion_east is None) != (options.flexion_north is None):
            raise MassmapError(
                Message("Flexion has two columns: give {--flexion-east} and {--flexion-north}.")
            )
        if options.flexion_east:
            self._find("flexion_east")
            self._find("flexion_north")
        if shapes:
            self._find_psf()
        self._find_calibration()
        self.names |= {name: name for name in table.columns if name.startswith(PROPERTY)}
        for name in options.property_columns:
            self.names[PROPERTY + name] = str(find(path, table, "properties", name))
        self.scales = self._scales()

    def _of_preset(self, role: str) -> str | None:
        """The preset's column for a role, if the table has it."""
        names = self._options.preset.columns.get(role, "").split()
        return next((name for name in names if candidates(self.table, role, name)), None)

    def _find(self, role: str, needed: bool = True, like: str | None = None) -> None:
        given = getattr(self._options, role) or self._of_preset(role)
        if name := find(self.path, self.table, like or role, given, needed):
            self.names[role] = name
        elif expected := self._options.preset.columns.get(role):
            self.lacks(" or ".join(expected.split()), "the galaxies weigh the same")

    def lacks(self, part: str, outcome: str) -> None:
        """Warn that the table has only some of what its preset expects."""
        survey = self._options.survey
        warn(f"This {survey} catalogue lacks {part}, so {outcome}.", about="preset")

    def _find_positions(self) -> None:
        options, table = self._options, self.table
        on_sky = options.ra or candidates(table, "ra", self._of_preset("ra"))
        has_offsets = not on_sky and candidates(table, "east", None)
        only_pixels = not (on_sky or has_offsets) and candidates(table, "x", None)
        self.in_pixels = bool(options.wcs or options.pixel_scale or only_pixels)
        like = ("x", "y") if self.in_pixels else ("east", "north") if has_offsets else ("ra", "dec")
        self._find("ra", like=like[0])
        self._find("dec", like=like[1])
        self.units = [
            unit or table.units.get(self.names[role]) or unit_in_name(self.names[role])
            for role, unit in zip(("ra", "dec"), given_units(options.unit), strict=True)
        ]
        self.in_pixels |= is_pixels(self.units[0])

    def _find_weight(self, shapes: bool) -> None:
        given = self._options.weight
        if (given or "").lower() == "none":
            return
        if given and not candidates(self.table, "weight", given) and _OPERATOR.search(given):
            self.weight_formula = parse(given)
        else:
            self._find("weight", needed=False)
            if not (shapes or "weight" in self.names) and self.has(boss := parse(_BOSS_WEIGHT)):
                self.weight_formula = boss
        if self.weight_formula:
            self.want(self.weight_formula, "weight")

    def _find_redshifts(self, wanted: bool, shapes: bool) -> None:
        options = self._options
        is_named = options.redshift or self._of_preset("redshift")
        is_needed = options.z_range or options.z_bins
        if not is_named and (wanted or is_needed):
            self.redshifts = redshift_columns(self.table, of_lenses=not shapes)
        if self.redshifts:
            self.names["redshift"] = self.redshifts[-1] if shapes else self.redshifts[0]
        elif is_named or is_needed:
            self._find("redshift")

    @property
    def columns_in_words(self) -> str:
        """Each role, with what it is read from."""
        names = dict(self.names)
        if self.redshifts:
            names["redshift"] = ", else ".join(self.redshifts)
        if self.weight_formula:
            names["weight"] = self.weight_formula.text
        return ", ".join(f"{role} = {name}" for role, name in names.items())

    def _find_psf(self) -> None:
        options, roles = self._options, ("psf_e1", "psf_e2")
        if (options.psf_e1 is None) != (options.psf_e2 is None):
            raise MassmapError(Message("The PSF has two columns: give {--psf-e1} and {--psf-e2}."))
        usual = [candidates(self.table, role, None) for role in roles]
        if options.psf_e1 or [len(names) for names in usual] == [1, 1]:
            for role in roles:
                self._find(role)
        elif all(usual):
            warn(
                Message(
                    "The PSF's leakage is not tested, since several columns could be its e1: "
                    "{names}. Choose with {--psf-e1} and {--psf-e2}.",
                    names=listed(usual[0]),
                ),
                about="columns",
            )

    def _find_calibration(self) -> None:
        for key, roles in _CALIBRATION_ROLES.items():
            given = getattr(self._options, key)
            text = given or self._options.preset.calibration.get(key)
            if text is None:
                continue
            parts = [part.strip() for part in text.split(",")]
            if len(parts) > len(roles):
                raise MassmapError(
                    Message(
                        "{option} has too many parts. Write decimals with a point.",
                        option=flag(key),
                    )
                )
            if not given and not all(candidates(self.table, key, part) for part in parts):
                if key == "e_rms":  # the shapes' own RMS stands in for it
                    continue
                raise MassmapError(
                    Message(
                        "{path} lacks {text}, which the calibration of {survey} needs. Give its "
                        "column or value with {option}; {neutral} says that it is applied already.",
                        path=self.path,
                        text=text,
                        survey=self._options.survey,
                        option=flag(key),
                        neutral=int(key == "response"),
                    )
                )
            if len(parts) == 1:
                parts *= len(roles)  # one value serves both components
            for role, part in zip(roles, parts, strict=True):
                try:
                    self.constants[role] = float(part)
                except ValueError:
                    self.names[role] = str(find(self.path, self.table, key, part))

    def _scales(self) -> dict[str, float]:
        scales = {}
        for role, unit in zip(("ra", "dec"), self.units, strict=True):
            is_sexagesimal = ":" in (unit or "") or '"' in (unit or "")
            if unit and not self.in_pixels and not (is_sexagesimal and not conversion(unit, "deg")):
                scales[role] = in_units(unit, "deg", self.names[role])
        for role, name in self.names.items():
            if role.startswith("flexion") and (unit := self.table.units.get(name)):
                scales[role] = in_units(unit, "1/arcmin", name)
        return scales

    def has(self, expression: Expression) -> bool:
        """Whether the table has every column of an expression."""
        return all(len(candidates(self.table, "", name)) == 1 for name in expression.columns)

    def want(self, expression: Expression, option: str = "where") -> None:
        """Have `chunks` bring an expression's columns."""
        for name in expression.columns:
            find(self.path, self.table, option, name)
            self.read_too.add(name)

    def step_column(self) -> str | None:
        """The column, if any, that says which metacalibration step a row is from."""
        texts = self.table.texts[:_TEXT_COLUMNS_SEARCHED]
        if not texts:
            return None
        chunk = next(self._read([self.names["ra"], *texts]), {})
        for name in texts:
            words = {str(word).lower() for word in chunk.get(name, ())[:_ROWS_SEARCHED]}
            if words and words <= _STEP_NAMES:
                return name
        return None

    def first_numbers(self, names: list[str]) -> dict[str, Array]:
        """The finite numbers among the first rows of some columns."""
        names = [name for name in names if self.table.columns.count(name) == 1]
        chunk = next(self._read([self.names["ra"], *names]), {}) if names else {}
        columns = {name: np.asarray(numbers_in(chunk[name]), float) for name in names if chunk}
        return {name: values[np.isfinite(values)] for name, values in columns.items()}

    def _read(self, names: list[str], share: Share = WHOLE) -> Chunks:
        chunks = self.table.chunks(names, share)
        while True:
            with reading(self.path) if self.is_in_a_file else nullcontext():
                chunk = next(chunks, None)
            if chunk is None:
                return
            yield chunk

    def _as_floats(self, role: str, values: Array, first_row: int) -> Array:
        name = self.names[role]
        if self.keeps_bad_rows and role in ("ra", "dec") and values.dtype.kind == "U":
            # Numbers are in the column's unit, which `scales` applies; 10:00:28.6 is in degrees.
            plain, hours = numbers_in(values), role == "ra" and self._options.unit != "deg"
            angles = degrees_in(values, name, None, hours) / self.scales.get(role, 1)
            return np.where(np.isnan(plain), angles, plain)
        if role in ("ra", "dec") and values.dtype.kind == "U":
            # Files often label h:m:s as degrees, so only --unit can say that it is not hours.
            told_degrees = self._options.unit and self.scales[role] == 1
            first_figure = 15 if role == "ra" and not told_degrees else 1
            degrees = sexagesimal(values, name, first_figure, first_row)
            if degrees is not None:
                self.units = [unit or "deg" for unit in self.units]
                return degrees / self.scales.get(role, 1)
        return self._numbers(values, name, first_row)

    def _numbers(self, values: Array, name: str, first_row: int) -> Array:
        read = numbers_in(values) if self.keeps_bad_rows else numbers(values, name, first_row)
        return np.asarray(read, float)

    def chunks(self, share: Share = WHOLE) -> Iterator[tuple[Rows, Columns]]:
        """Yield each chunk's roles as floats, and the expressions' columns as they are stored."""
        stored = {name: candidates(self.table, "", name)[0] for name in self.read_too}
        names = {*self.names.values(), *stored.values(), *self.redshifts}
        # astropy stores the masks of Parquet and HDF5 columns as columns of their own.
        masks = {name: f"{name}.mask" for name in names if f"{name}.mask" in self.table.columns}
        first_row = rows_in(share, self.table.rows).start
        for chunk in self._read(sorted({*names, *masks.values()}), share):
            for name, mask in masks.items():
                blank = "" if chunk[name].dtype.kind == "U" else np.nan
                chunk[name] = np.where(chunk[mask], blank, chunk[name])
            try:
                rows = {
                    role: self._as_floats(role, chunk[name], first_row)
                    for role, name in self.names.items()
                }
                if len(self.redshifts) > 1:
                    estimates = [self._numbers(chunk[n], n, first_row) for n in self.redshifts]
                    rows["redshift"] = best_redshift(estimates)
            except MassmapError as error:
                raise error.about(self.path) from None
            first_row += rows["ra"].size
            columns = {name: chunk[column] for name, column in stored.items()}
            if self.weight_formula:
                rows["weight"] = self.weight_formula.values(columns) + np.zeros(rows["ra"].size)
            yield rows, columns


def _sources_in(path: str, options: ReadingOptions, kind: Kind, redshifts: bool) -> list[Source]:
    tables = tables_in(path)
    if kind == "shapes":
        chosen = [choose_table(path, tables, options)]
    else:
        tables = [
            with_equatorial(as_a_list(each) if kind == "clusters" else each) for each in tables
        ]
        chosen = tables_of_places(path, tables, options, kind == "randoms")
    sources = []
    for table in chosen:
        own = preferred_columns(table, options) if kind == "clusters" else options
        source = Source(path, _with_partitions(table, path), own, redshifts, kind == "shapes")
        source.beside = [each.name for each in tables if each.name != table.name]
        source.is_in_a_file, source.keeps_bad_rows = True, kind == "clusters"
        sources.append(source)
    return sources


def open_sources(options: ReadingOptions, redshifts: bool, kind: Kind = "shapes") -> list[Source]:
    """Open every file. Refuses files that repeat, and shapes that do not play the same roles."""
    seen = set()
    sources: list[Source] = []
    for path in files_in(options.input):
        sources += _sources_in(path, options, kind, redshifts)
        status = Path(path).stat()
        identity = status.st_dev, status.st_ino
        if identity in seen:
            raise MassmapError(f"{path} is given twice, so its galaxies would count double.")
        seen.add(identity)
        odd = sources[-1].names.keys() ^ sources[0].names.keys()
        if kind == "shapes" and (odd := odd - _PSF_ROLES):
            raise MassmapError(
                f"Only one of {sources[0].path} and {path} has {listed(sorted(odd))}. Give files "
                "with the same columns, or map them apart."
            )
    if not all("psf_e1" in source.names for source in sources):
        for source in sources:
            source.names = {r: name for r, name in source.names.items() if r not in _PSF_ROLES}
    return sources

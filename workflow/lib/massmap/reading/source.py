"""One file of a catalogue: its table, and the column that plays each role."""

from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from massmap.errors import MassmapError, warn
from massmap.io.files import reading
from massmap.io.table import Chunks, Table, numbers, parsed
from massmap.io.tables import tables_in
from massmap.reading.columns import candidates, choose_table, find, listed
from massmap.reading.cuts import Expression
from massmap.reading.positions import given_units, in_units, is_pixels, sexagesimal
from massmap.reading.presets import PRESETS, Preset
from massmap.steps.request import Request
from massmap.support.arrays import Array
from massmap.support.options import flag

CALIBRATION = {"m": ("m1", "m2"), "response": ("response1", "response2")}
CALIBRATION |= {name: (name,) for name in ("c1", "c2", "e_rms")}  # type: ignore[misc]
_STEPS = {"ns", "noshear", "1p", "1m", "2p", "2m"}
_NO_PRESET = Preset(signature="")


def preset_of(request: Request) -> Preset:
    return PRESETS[request.survey] if request.survey else _NO_PRESET


def _with_partitions(table: Table, path: str) -> Table:
    """A table with a column for each folder above it that is named key=value."""
    pairs = (unquote(part).split("=", 1) for part in Path(path).parent.parts if "=" in part)
    fixed = {key: np.array([value]) for key, value in pairs if key not in table.columns}
    fixed = {k: v if parsed(v)[1].any() else parsed(v)[0] for k, v in fixed.items()}

    def read(names: list[str]) -> Chunks:
        for chunk in table.read([name for name in names if name not in fixed]):
            size = len(next(iter(chunk.values())))
            yield chunk | {name: np.repeat(fixed[name], size) for name in names if name in fixed}

    texts = [*table.texts, *(key for key, value in fixed.items() if value.dtype.kind == "U")]
    return Table(
        table.name, [*table.columns, *fixed], read, table.units, table.header, texts, table.linked
    )


class Source:
    """`names` holds each role's column, and `constants` the calibration given as numbers."""

    def __init__(self, path: str, request: Request, redshifts: bool) -> None:
        self.path, self._request, self._preset = path, request, preset_of(request)
        hint = self._preset.options.get("table", "")
        self.table = _with_partitions(choose_table(path, tables_in(path), request, hint), path)
        self.names: dict[str, str] = {}
        self.constants: dict[str, float] = {}
        self.read_too: set[str] = set()
        self._find_positions()
        for role in ("e1", "e2"):
            self._find(role)
        if len({self.names[role] for role in ("ra", "dec", "e1", "e2")}) < 4:
            raise MassmapError("--ra, --dec, --e1 and --e2 must name four different columns.")
        if (request.weight or "").lower() != "none":
            self._find("weight", needed=False)
        needed = request.z_range or request.z_bins or request.redshift or self._usual("redshift")
        if needed or (redshifts and len(candidates(self.table, "redshift", None)) == 1):
            self._find("redshift")
        if (request.flexion_east is None) != (request.flexion_north is None):
            raise MassmapError("Flexion has two columns: give --flexion-east and --flexion-north.")
        for role in ("flexion_east", "flexion_north") if request.flexion_east else ():
            self._find(role)
        self._find_calibration()
        self.scales = self._scales()

    def _usual(self, role: str) -> str | None:
        """The preset's column for a role, if the file has it."""
        name = self._preset.options.get(role)
        return name if name and candidates(self.table, role, name) else None

    def _find(self, role: str, needed: bool = True, like: str | None = None) -> None:
        given = getattr(self._request, role) or self._usual(role)
        if name := find(self.path, self.table, like or role, given, needed):
            self.names[role] = name
        elif role in self._preset.options:
            self.lacks(self._preset.options[role], "the galaxies weigh the same")

    def lacks(self, part: str, outcome: str) -> None:
        warn(f"This {self._request.survey} catalogue lacks {part}, so {outcome}.")

    def _find_positions(self) -> None:
        request, table = self._request, self.table
        on_sky = candidates(table, "ra", request.ra or self._usual("ra"))
        self.in_pixels = bool(request.wcs or request.pixel_scale) or (
            not on_sky and not request.ra and bool(candidates(table, "x", None))
        )
        for role, axis in (("ra", "x"), ("dec", "y")):
            self._find(role, like=axis if self.in_pixels else None)
        self.units = [
            unit or table.units.get(self.names[role]) or None
            for role, unit in zip(("ra", "dec"), given_units(request), strict=True)
        ]
        self.in_pixels |= is_pixels(self.units[0])

    def _find_calibration(self) -> None:
        for key, roles in CALIBRATION.items():
            given = getattr(self._request, key)
            if (text := given or self._preset.options.get(key)) is None:
                continue
            parts = [part.strip() for part in text.split(",")]
            if len(parts) > len(roles):
                raise MassmapError(f"{flag(key)} has too many parts. Write decimals with a point.")
            if not given and not all(candidates(self.table, key, part) for part in parts):
                self.lacks(text, "that part of the calibration is not applied")
                continue
            for role, part in zip(roles, parts * 2, strict=False):
                try:
                    self.constants[role] = float(part)
                except ValueError:
                    self.names[role] = str(find(self.path, self.table, key, part))

    def _scales(self) -> dict[str, float]:
        scales = {}
        for role, unit in zip(("ra", "dec"), self.units, strict=True):
            if unit and not self.in_pixels:
                scales[role] = in_units(unit, "deg", self.names[role])
        for role, name in self.names.items():
            if role.startswith("flexion") and (unit := self.table.units.get(name)):
                scales[role] = in_units(unit, "1/arcmin", name)
        return scales

    def has(self, expression: Expression) -> bool:
        return all(len(candidates(self.table, "", name)) == 1 for name in expression.columns)

    def want(self, expression: Expression, option: str = "where") -> None:
        """Have `chunks` bring an expression's columns, by the names that it uses."""
        for name in expression.columns:
            find(self.path, self.table, option, name)
            self.read_too.add(name)

    def step_column(self) -> str | None:
        """The column, if any, that says which metacalibration step a row is from."""
        texts = self.table.texts[:20]
        for chunk in self._read([self.names["ra"], *texts]) if texts else ():
            found = (
                n
                for n in texts
                if chunk[n].size and {*np.char.lower(chunk[n][:999].astype(str))} <= _STEPS
            )
            return next(found, None)
        return None

    def _read(self, names: list[str]) -> Chunks:
        chunks = self.table.read(names)
        while True:
            with reading(self.path):
                chunk = next(chunks, None)
            if chunk is None:
                return
            yield chunk

    def _role(self, role: str, values: Array, first_row: int) -> Array:
        name = self.names[role]
        if role in ("ra", "dec") and values.dtype.kind == "U":
            # Files often label h:m:s as degrees, so only --unit can say that it is not hours.
            plain = (
                15 if role == "ra" and not (self._request.unit and self.scales[role] == 1) else 1
            )
            if (degrees := sexagesimal(values, name, plain, first_row)) is not None:
                self.units = [unit or "deg" for unit in self.units]
                return degrees / self.scales.get(role, 1)
        return np.asarray(numbers(values, name, first_row), float)

    def chunks(self) -> Iterator[tuple[dict[str, Array], dict[str, Array]]]:
        """Each chunk's roles as floats, and the columns that expressions want as they are
        stored."""
        stored = {name: candidates(self.table, "", name)[0] for name in self.read_too}
        names = {*self.names.values(), *stored.values()}
        # astropy stores the masks of Parquet and HDF5 columns as columns of their own.
        masks = {name: f"{name}.mask" for name in names if f"{name}.mask" in self.table.columns}
        first_row = 0
        for chunk in self._read(sorted({*names, *masks.values()})):
            for name, mask in masks.items():
                blank = "" if chunk[name].dtype.kind == "U" else np.nan
                chunk[name] = np.where(chunk[mask], blank, chunk[name])
            try:
                roles = {r: self._role(r, chunk[name], first_row) for r, name in self.names.items()}
            except MassmapError as error:
                raise MassmapError(f"{self.path}: {error}") from None
            first_row += roles["ra"].size
            yield roles, {name: chunk[column] for name, column in stored.items()}


def open_sources(paths: list[str], request: Request, redshifts: bool) -> list[Source]:
    """Refuses files that repeat, or that do not play the same roles."""
    seen = set()
    sources: list[Source] = []
    for path in paths:
        sources.append(source := Source(path, request, redshifts))
        status = Path(path).stat()
        if (key := (status.st_dev, status.st_ino)) in seen:
            raise MassmapError(f"{path} is given twice, so its galaxies would count double.")
        seen.add(key)
        if odd := (source.names.keys() ^ sources[0].names.keys()):
            raise MassmapError(
                f"Only one of {paths[0]} and {path} has {listed(sorted(odd))}. Give files with the "
                "same columns, or map them apart."
            )
    return sources

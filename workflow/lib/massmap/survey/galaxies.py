"""A catalogue in a file: cleaned and calibrated a chunk at a time, so that any size fits."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from massmap.catalogue import Catalogue
from massmap.errors import MassmapError, warn
from massmap.io.files import PathLike, reading
from massmap.io.table import Chunks
from massmap.io.tables import tables_in
from massmap.support.arrays import Array
from massmap.support.progress import track
from massmap.survey.columns import CALIBRATION_NAMES, choose_table, find
from massmap.survey.request import Request

SENTINELS = (-9999, -999, -99, 99, 999, 9999)
_ABSURD_SHAPE = 9
_SAMPLE_ROWS = 200_000
_MEANS = ("m1", "m2", "response1", "response2", "e_rms")


def _is_sentinel(role: str, values: Array) -> Array:
    size = np.abs(values)
    if role in ("e1", "e2"):
        return size >= _ABSURD_SHAPE
    if not np.any(size >= 99):
        return np.zeros(values.size, bool)
    # ±99 is a fair RA, and a weight may be any positive number.
    fair = {"ra": (-99, 99), "weight": (99, 999, 9999)}.get(role, ())
    return np.isin(values, [s for s in SENTINELS if s not in fair]) | (size > 1e29)


def _in_units(unit: str, target: str, column: str) -> float:
    from astropy import units

    spelt = unit.strip().lower().replace("°", "deg")
    spelt = spelt.removesuffix("s") if spelt not in ("mas", "s") else spelt
    try:
        return float(
            units.Unit({"h": "hourangle", "hour": "hourangle"}.get(spelt, spelt)).to(target)
        )
    except ValueError:
        raise MassmapError(
            f"The column {column} has the unit {unit!r}, which does not convert to {target}. "
            "Give the positions' unit with --unit deg, rad or arcmin."
        ) from None


@dataclass(frozen=True)
class Scan:
    """One pass over a file: the usable galaxies, an even sample of them, and weighted means."""

    count: int
    ra: Array
    dec: Array
    means: dict[str, float]
    dropped: Counter[str]


class CatalogueFile:
    """`names` holds the column found for each role."""

    def __init__(self, options: Request) -> None:
        self.options, self.path = options, (path := options.input[0])
        self.table = table = choose_table(path, tables_in(path), options)
        needed = dict.fromkeys(("ra", "dec", "e1", "e2"), True)
        if str(options.weight).lower() != "none" or options.weight is None:
            needed["weight"] = False
        if options.lens_redshift or options.z_bins or options.z_range or options.redshift:
            needed["redshift"] = True
        if (options.flexion_east is None) != (options.flexion_north is None):
            raise MassmapError("Flexion has two columns: give --flexion-east and --flexion-north.")
        if options.flexion_east:
            needed |= {"flexion_east": True, "flexion_north": True}
        found = {
            role: find(path, table, role, getattr(options, role), must)
            for role, must in needed.items()
        }
        self.names = {role: name for role, name in found.items() if name is not None}
        if len({self.names[role] for role in ("ra", "dec", "e1", "e2")}) < 4:
            raise MassmapError("--ra, --dec, --e1 and --e2 must name four different columns.")
        self._constants: dict[str, float] = {}
        self._read_calibration()
        self._scales = {}
        for role, name in self.names.items():
            if role in ("ra", "dec") and (unit := options.unit or table.units.get(name)):
                self._scales[role] = _in_units(unit, "deg", name)
            elif role.startswith("flexion") and (unit := table.units.get(name)):
                self._scales[role] = _in_units(unit, "1/arcmin", name)

    def _read_calibration(self) -> None:
        options = self.options
        for key in ("m", "response", "c1", "c2", "e_rms"):
            if getattr(options, key) is None:
                continue
            parts = [part.strip() for part in str(getattr(options, key)).split(",")]
            roles = [f"{key}1", f"{key}2"] if key in ("m", "response") else [key]
            if len(parts) > len(roles):
                raise MassmapError(f"--{key} has too many parts. Write decimals with a point.")
            for role, part in zip(roles, parts * 2, strict=False):
                try:
                    self._constants[role] = float(part)
                except ValueError:
                    self.names[role] = str(find(self.path, self.table, key, part))
        if options.e_rms is not None and not options.distortion:
            raise MassmapError("--e-rms applies to distortions only. Give --distortion too.")
        if "hsm" in self.names["e1"].lower() and not options.distortion:
            warn(
                f"{self.names['e1']} is usually a distortion, about twice the shear. "
                "Give --distortion."
            )
        unused = [name for name in self.table.columns if name.lower() in CALIBRATION_NAMES.split()]
        if unused and all(v is None for v in (options.m, options.response, options.c1, options.c2)):
            warn(
                f"Not applied: the columns {', '.join(unused)}. If they calibrate the shapes, "
                "give --m, --response, --c1 or --c2."
            )

    def _raw(self) -> Chunks:
        # astropy stores the masks of Parquet and HDF5 columns as columns of their own.
        masks = [
            f"{name}.mask" for name in self.names.values() if f"{name}.mask" in self.table.columns
        ]
        chunks = self.table.read(sorted({*self.names.values(), *masks}))
        while True:
            with reading(self.path):
                chunk = next(chunks, None)
            if chunk is None:
                return
            if len({values.size for values in chunk.values()}) > 1:
                raise MassmapError(
                    f"The columns of {self.path} differ in length. Give one value a galaxy."
                )
            for mask in masks:
                chunk[mask.removesuffix(".mask")][chunk[mask] != 0] = np.nan
            yield {role: chunk[name] for role, name in self.names.items()}

    def _clean(self, dropped: Counter[str], label: str) -> Chunks:
        for rows in track(self._raw(), label):
            faults = {
                "NaN or blank": ~np.logical_and.reduce([np.isfinite(v) for v in rows.values()]),
                "sentinel": np.logical_or.reduce([_is_sentinel(*item) for item in rows.items()]),
                "zero weight": rows.get("weight", 1) == 0,
            }
            keep = np.ones(rows["ra"].size, bool)
            for reason, bad in faults.items():
                dropped[reason] += int(np.count_nonzero(bad & keep))
                keep &= np.logical_not(bad)
            if self.options.z_range:
                low, high = self.options.z_range
                keep &= (low <= rows["redshift"]) & (rows["redshift"] < high)
            if not keep.all():
                rows = {role: values[keep] for role, values in rows.items()}
            if keep.any():
                yield rows | {role: rows[role] * scale for role, scale in self._scales.items()}

    @cached_property
    def scan(self) -> Scan:
        dropped: Counter[str] = Counter()
        sums: dict[str, float] = dict.fromkeys(("weight", "e_squared", *_MEANS), 0.0)
        count, stride, sample = 0, 1, np.empty((2, 0))
        for rows in self._clean(dropped, "scanning"):
            weight = self._catalogue(rows, "east").weights
            sums["weight"] += weight.sum()
            if self.options.distortion:
                sums["e_squared"] += np.sum(weight * (rows["e1"] ** 2 + rows["e2"] ** 2)) / 2
            for role in rows.keys() & _MEANS:
                sums[role] += np.sum(weight * rows[role] ** (2 if role == "e_rms" else 1))
            # Every stride-th galaxy of the whole file, however it is cut into chunks.
            picked = [rows[role][-count % stride :: stride] for role in ("ra", "dec")]
            sample, count = np.hstack([sample, picked]), count + weight.size
            while sample.shape[1] > _SAMPLE_ROWS:
                sample, stride = sample[:, ::2], 2 * stride
        reasons = ", ".join(f"{n:,} {reason}" for reason, n in dropped.items() if n)
        if count == 0:
            raise MassmapError(
                f"{self.path} has no usable galaxies ({reasons or 'no rows in range'}). "
                "Check the columns and any redshift range."
            )
        if reasons:
            warn(f"Dropped {dropped.total():,} rows of {self.path}: {reasons}.")
        means = {
            k: v / sums["weight"] for k, v in sums.items() if k in self.names or k == "e_squared"
        }
        return Scan(count, sample[0], sample[1], means, +dropped)

    @cached_property
    def divisors(self) -> tuple[float, list[float]]:
        """What shapes are divided by before the additive bias is taken off, and after."""
        needs_means = self.options.distortion or self.names.keys() & _MEANS
        values = self._constants | (self.scan.means if needs_means else {})
        before = 1.0
        if self.options.distortion:
            squared = (
                self._constants["e_rms"] ** 2 if "e_rms" in self._constants else values.get("e_rms")
            )
            before = 2 * (1 - (values["e_squared"] if squared is None else squared))
        after = [values.get(f"response{i}", 1) + values.get(f"m{i}", 0) for i in (1, 2)]
        if not all(math.isfinite(d) and d > 0.05 for d in (before, *after)):
            raise MassmapError(
                f"The calibration would divide the shapes by {before * min(after):.3g}. "
                "Check --m (near 0), --response (near 1) and --e-rms."
            )
        return before, after

    @property
    def facts(self) -> dict[str, Any]:
        scan, (before, after) = self.scan, self.divisors
        facts = {
            "found": ", ".join(self.table.columns),
            "columns": ", ".join(f"{role} = {name}" for role, name in self.names.items()),
            "galaxies": f"{scan.count:,}"
            + f" ({scan.dropped.total():,} dropped)" * bool(scan.dropped),
        }
        if before != 1 or after != [1, 1]:
            facts["calibration"] = (
                f"shapes over {before * after[0]:.4g} and {before * after[1]:.4g}"
            )
        return facts

    def _catalogue(self, rows: dict[str, Array], convention: str) -> Catalogue:
        flexion = (
            rows["flexion_east"] + 1j * rows["flexion_north"] if "flexion_east" in rows else None
        )
        optional = {
            "weight": rows.get("weight"),
            "redshift": rows.get("redshift"),
            "flexion": flexion,
        }
        try:
            return Catalogue(
                rows["ra"], rows["dec"], rows["e1"], rows["e2"], convention=convention, **optional
            )
        except MassmapError as error:
            raise MassmapError(f"{self.path}: {error}") from None

    def chunks(self, convention: str) -> Iterator[Catalogue]:
        """The usable galaxies, calibrated."""
        before, after = self.divisors
        for rows in self._clean(Counter(), "reading"):
            for i in (1, 2):
                bias = rows.get(f"c{i}", self._constants.get(f"c{i}"))
                if bias is not None or before != 1 or after[i - 1] != 1:
                    rows[f"e{i}"] = (
                        rows[f"e{i}"] / before - (0 if bias is None else bias)
                    ) / after[i - 1]
            yield self._catalogue(rows, convention)

    def read(self, convention: str) -> Catalogue:
        """All of `chunks` in memory."""
        _ = self.scan  # reports what is dropped, and refuses an empty file
        parts = [chunk.columns for chunk in self.chunks(convention)]
        whole: dict[str, Any] = {
            name: np.concatenate([p[name] for p in parts]) for name in parts[0]
        }
        return Catalogue(convention=convention, **whole)


def read_catalogue(path: PathLike, convention: str, **columns: Any) -> Catalogue:
    """Read a whole catalogue. Keywords are the options of a `Request`."""
    return CatalogueFile(Request(input=path, **columns)).read(convention)

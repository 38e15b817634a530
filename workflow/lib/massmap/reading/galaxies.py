"""A catalogue in files: selected and calibrated a chunk at a time, so that any size fits."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from massmap.catalogue import Catalogue
from massmap.cosmology.distances import REDSHIFTS
from massmap.errors import MassmapError, warn
from massmap.geometry.footprint import Footprint
from massmap.geometry.projection import within_square
from massmap.io.files import PathLike, files_in
from massmap.reading.calibration import Calibration, Means, is_distortion
from massmap.reading.columns import KINDS, listed
from massmap.reading.positions import PixelFrame, guess_scales
from massmap.reading.presets import resembled
from massmap.reading.selection import FAULTS, GROUPS, Rows, Selection, is_sentinel
from massmap.reading.source import open_sources
from massmap.steps.request import Request
from massmap.support.arrays import Array
from massmap.support.progress import track

_SAMPLE_ROWS = 200_000
UNKNOWN_REDSHIFT = -1.0


class _Sample:
    """Every stride-th position of the whole catalogue, however it is cut into chunks."""

    def __init__(self) -> None:
        self.count, self._stride, self.places = 0, 1, np.empty((2, 0))

    def add(self, rows: Rows) -> None:
        picked = [rows[role][-self.count % self._stride :: self._stride] for role in ("ra", "dec")]
        self.places, self.count = np.hstack([self.places, picked]), self.count + rows["ra"].size
        while self.places.shape[1] > _SAMPLE_ROWS:
            self.places, self._stride = self.places[:, ::2], 2 * self._stride


@dataclass(frozen=True)
class Scan:
    """What one pass over the files finds. `bins` holds each redshift bin's groups."""

    sample: _Sample
    dropped: Counter[str]
    counts: Array
    bins: dict[str, list[int]]
    calibration: Calibration


class CatalogueFiles:
    """With `redshifts`, they are read if the files have them, and no row is dropped for one."""

    def __init__(self, request: Request, redshifts: bool = False) -> None:
        self._request = request
        if request.size and not request.centre:
            raise MassmapError("--size picks a field about a point. Give --centre RA DEC too.")
        if request.e_rms is not None and not is_distortion(request):
            raise MassmapError("--e-rms applies to distortions only. Give --distortion too.")
        sources = open_sources(files_in(request.input), request, redshifts)
        self._selections = [Selection(source, request) for source in sources]
        self._first, self.names = sources[0], sources[0].names
        self._name = self._first.path + f" and {len(sources) - 1} more" * (len(sources) > 1)
        self.frame = PixelFrame(request) if self._first.in_pixels else None
        if request.axes == "image" and not self.frame:
            raise MassmapError("--axes image needs pixel coordinates, with --wcs or --pixel-scale.")
        self._guessed = (1.0, 1.0)
        self.redshift_counts = np.zeros((GROUPS, REDSHIFTS.size))
        """After a whole pass of `groups`: each group's weight at each of `REDSHIFTS`."""
        self._advise()

    def _advise(self) -> None:
        request, source = self._request, self._first
        if not request.survey and (name := resembled(source.table.columns)):
            warn(
                f"This looks like a {name} catalogue. Give --survey {name} for its cuts and "
                "calibration."
            )
        if "hsm" in self.names["e1"].lower() and not is_distortion(request):
            warn(
                f"{self.names['e1']} is usually a distortion, about twice the shear. Give "
                "--distortion."
            )
        used = {name.lower() for name in (*self.names.values(), *source.read_too)}
        settled = {
            "flag": request.where or request.survey_cut,
            "weight": request.weight or "weight" in self.names,
            "calibration": any((request.m, request.response, request.c1, request.c2)),
        }
        cures = {
            "flag": "--where",
            "weight": "--weight",
            "calibration": "--m, --response, --c1 or --c2",
        }
        for kind, pattern in KINDS.items() if not request.survey else ():
            unused = [
                n for n in source.table.columns if pattern.search(n) and n.lower() not in used
            ]
            if unused and not settled[kind]:
                warn(
                    f"Not applied, though like a {kind} column: {listed(unused)}. "
                    f"Give {cures[kind]} if it is needed."
                )

    def _place(self, rows: Rows, selection: Selection) -> Rows:
        """With positions in degrees on the sky, and shapes against north."""
        scales = dict(zip(("ra", "dec"), self._guessed, strict=True)) | selection.source.scales
        rows = rows | {role: rows[role] * scale for role, scale in scales.items() if scale != 1}
        if self.frame:
            rows["x"], rows["y"] = rows["ra"], rows["dec"]
            rows["ra"], rows["dec"] = self.frame.to_sky(rows["x"], rows["y"])
        return rows

    def _inside(self, rows: Rows) -> Array:
        if not (self._request.size and self._request.centre):
            return np.ones(rows["ra"].size, bool)
        return within_square(rows["ra"], rows["dec"], self._request.centre, self._request.size)

    def _rows(
        self,
        label: str,
        dropped: Counter[str],
        means: Means | None = None,
        anywhere: _Sample | None = None,
    ) -> Iterator[Rows]:
        chunks = ((s, chunk) for s in self._selections for chunk in s.source.chunks())
        for selection, (everything, columns) in track(chunks, label):
            if means is not None and selection.sheared:
                placed = self._place(everything, selection)
                for step, sums in selection.sheared_sums(placed, columns, self._inside):
                    means.steps[step] += sums
            rows = selection.kept(everything, columns, dropped)
            if not rows["ra"].size:
                continue
            rows = self._place(rows, selection)
            if self._request.size:
                if anywhere is not None:
                    anywhere.add(rows)
                inside = self._inside(rows)
                dropped["outside the field"] += int(np.count_nonzero(~inside))
                rows = {role: values[inside] for role, values in rows.items()}
            if rows["ra"].size:
                yield rows

    def _scanned(self) -> tuple[_Sample, Counter[str], Means]:
        sample, anywhere, dropped, means = (
            _Sample(),
            _Sample(),
            Counter[str](),
            Means(self._request),
        )
        for rows in self._rows("scanning", dropped, means, anywhere):
            self._catalogue(
                {k: v for k, v in rows.items() if k != "redshift"}, "east"
            )  # checks ranges
            sample.add(rows)
            means.add(rows)
        whole, units = anywhere if self._request.size else sample, self._first.units
        if whole.count and not self.frame and units[0] is None and self._guessed == (1, 1):
            self._guessed = guess_scales(
                whole.places[0], whole.places[1], whole.count, units[1] is not None
            )
            if self._guessed != (1, 1):
                return self._scanned()
        return sample, dropped, means

    @cached_property
    def scan(self) -> Scan:
        sample, dropped, means = self._scanned()
        if sample.count == 0:
            reasons = ", ".join(f"{n:,} {reason}" for reason, n in dropped.items() if n)
            raise MassmapError(
                f"{self._name} has no usable galaxies (dropped: {reasons or 'none'}). "
                "Check the columns and any cuts."
            )
        if len(steps := set().union(*(s.steps_kept for s in self._selections))) > 1:
            raise MassmapError(
                f"{self._name} repeats its galaxies for the steps {', '.join(sorted(steps))}. Give "
                "--survey metadetect, or keep the unsheared rows with --where."
            )
        if faults := {reason: dropped[reason] for reason in FAULTS if dropped[reason]}:
            reasons = ", ".join(f"{n:,} {reason}" for reason, n in faults.items())
            count = sum(faults.values())
            warn(f"Dropped {count:,} row{'s' * (count > 1)} of {self._name}: {reasons}.")
        if is_distortion(self._request) and "e_rms" not in self.names | self._first.constants:
            warn(
                "With no --e-rms the shapes' own RMS is used, whose noise can make the shear 8% "
                "too high."
            )
        shown = Counter({why: n for why, n in dropped.items() if n or why not in FAULTS})
        bins = self._selections[0].bins(means.counts)
        return Scan(sample, shown, means.counts, bins, means.calibration(self._first))

    @cached_property
    def footprint(self) -> Footprint:
        ra, dec = self.scan.sample.places
        return Footprint.of(ra, dec, self.scan.sample.count)

    @property
    def facts(self) -> dict[str, Any]:
        scan, calibration = self.scan, self.scan.calibration
        lines = []
        for name, groups in scan.bins.items():
            parts = f"{scan.counts[groups].sum():,} galaxies", calibration.described(groups[0])
            lines.append(f"{name}: {', '.join(filter(None, parts))}")
        guessed = {(1, 1): "", (15, 1): "RA in hours, judged from the field's shape"}
        facts = {
            "survey": self._request.survey,
            "found": listed(self._first.table.columns),
            "columns": ", ".join(f"{role} = {name}" for role, name in self.names.items()),
            "positions": self.frame.fact
            if self.frame
            else guessed.get(self._guessed, "radians, judged from the density"),  # type: ignore[arg-type]
            "dropped": [f"{count:,}: {reason}" for reason, count in scan.dropped.items()],
            "galaxies": f"{scan.sample.count:,}",
            "bins": lines,
            "calibration": not lines and calibration.described(0),
            "area": f"{self.footprint.area:.3g} deg²",
            "density": f"{self.footprint.density:.3g} per arcmin²",
        }
        return {name: fact for name, fact in facts.items() if fact}

    def _catalogue(self, rows: Rows, convention: str) -> Catalogue:
        optional = {role: rows.get(role) for role in ("weight", "redshift")}
        if "flexion_east" in rows:
            optional["flexion"] = rows["flexion_east"] + 1j * rows["flexion_north"]
        try:
            return Catalogue(
                rows["ra"], rows["dec"], rows["e1"], rows["e2"], convention=convention, **optional
            )
        except MassmapError as error:
            raise MassmapError(f"{self._name}: {error}") from None

    def groups(self, convention: str) -> Iterator[tuple[Catalogue, Array]]:
        """The usable galaxies, calibrated, with the group of each."""
        calibration = self.scan.calibration
        self.redshift_counts[:] = 0
        for rows in self._rows("reading", Counter()):
            calibration.apply(rows)
            if self.frame and self._request.axes != "sky":
                e = self.frame.upright(rows["x"], rows["y"], rows["e1"] + 1j * rows["e2"])
                rows["e1"], rows["e2"] = e.real, e.imag
            if (z := rows.get("redshift")) is not None:
                known = (z >= 0) & np.isfinite(z) & ~is_sentinel("redshift", z)
                rows["redshift"] = z = np.where(known, z, UNKNOWN_REDSHIFT)
                cell = np.minimum(z / (2 * REDSHIFTS[0]), REDSHIFTS.size - 1).astype(np.intp)
                cell = rows["group"] * REDSHIFTS.size + cell * known
                weights = np.bincount(
                    cell, rows.get("weight", 1.0) * known, self.redshift_counts.size
                )
                self.redshift_counts += weights.reshape(GROUPS, -1)
            yield self._catalogue(rows, convention), rows["group"]

    def read(self, convention: str, groups: list[int] | None = None) -> Catalogue:
        """All the galaxies in memory, or those of some `groups`."""
        wanted = groups or range(GROUPS)
        parts = [
            {name: values[np.isin(group, wanted)] for name, values in chunk.columns.items()}
            for chunk, group in self.groups(convention)
        ]
        whole: dict[str, Any] = {
            name: np.concatenate([p[name] for p in parts]) for name in parts[0]
        }
        return Catalogue(convention=convention, **whole)


def read_catalogue(path: PathLike | list[PathLike], convention: str, **columns: Any) -> Catalogue:
    """Read a whole catalogue, from files or a folder. Keywords are the options of a `Request`."""
    return CatalogueFiles(Request(input=path, **columns)).read(convention)

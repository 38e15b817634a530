"""A catalogue's two passes, which are made here for a small one, and by jobs for a large one.

The first pass scans each part, and a tally of them says whether it must be repeated. The second
pass bins each part, and sets its galaxies aside for the tiles.
"""

import io
import json
import math
from functools import cached_property, partial
from typing import Any, BinaryIO, NamedTuple, cast

import numpy as np

from massmap.core.binning import bin_groups
from massmap.core.errors import quietly
from massmap.core.findings import Finding
from massmap.core.maps import ShearMap, within
from massmap.core.record import SignEvidence
from massmap.geometry.base import Geometry
from massmap.geometry.sphere import Sphere
from massmap.io.bundles import bundled_values, write_bundle
from massmap.io.files import atomic, check_disk, make_folder, remember_sha256, sha256
from massmap.methods.shared.power import Bands, measure_bands
from massmap.reading.copies import CopyFinder
from massmap.reading.galaxies import CatalogueFiles
from massmap.reading.signs import sign_evidence
from massmap.reading.sums import SurveySums
from massmap.reading.tally import Corrections
from massmap.support.arrays import Array
from massmap.support.machine import cores
from massmap.support.progress import showing
from massmap.support.workers import side_by_side
from massmap.survey import jobs
from massmap.survey.inputs import open_catalogue, sums_on_one_grid, survey_geometry, wanted_bins
from massmap.survey.runs import Run, Task
from massmap.survey.spool import Spool, Spooler, record_type
from massmap.survey.tiling import OneTile, Tiling

_TILES_FOR_SIGNS, _TILES_FOR_SPECTRUM = 4, 12
"""The signs and the spectrum are settled on this many of the fullest tiles. More would take long,
and change little."""
_HASH_BYTES = 8
_BYTES_A_PIXEL = 36
"""For one map of a tile: its layers' 18 bytes, and its part of the mosaic and of the viewer."""
_BYTES_A_PIXEL_OF_THE_GRID = 70
"""For one map of the survey's own grid, which is the whole coarse sphere if it is tiled: the
shear's 20 bytes twice, and three maps of 9 bytes or one with its layers."""
_BYTES_OF_SUMS = 72
"""The bytes that one part's sums take in a pixel of that grid."""


class Probe(NamedTuple):
    """A tile's power under each relative sign of e1 and e2, and its evidence for the signs."""

    power: dict[str, Bands]
    evidence: SignEvidence | None


class Parts:
    """A run's catalogue, in one part or several.

    Attributes
    ----------
    cautions
        The cautions that were given as it was opened and scanned.
    spool
        After the second pass, the galaxies, if the run keeps them.
    moments
        After the second pass, `Binner.moments` of the whole survey and of each bin.
    """

    def __init__(self, run: Run) -> None:
        self._run, self.request, self.folder = run, run.request, run.work / "reading"
        self._is_read_by_jobs = bool(jobs.parts(run))
        self.spool: Spool | None = None
        self.moments: list[list[list[float]]] = []
        with quietly() as self.cautions:
            is_open = isinstance(run.data, CatalogueFiles)
            self.files = cast(CatalogueFiles, run.data) if is_open else open_catalogue(run.request)
        if self._is_read_by_jobs:
            self.files.split(run.request.part_size)
            make_folder(self.folder)

    def recall(self, tally: Task) -> dict[str, Any]:
        """Take up what the tally of a scan has found."""
        stored = bundled_values(self._run.outputs(tally)[1])
        self.files.corrections = Corrections.from_json(stored["corrections"])
        return stored

    def take_scan(self) -> None:
        """Make the first pass, or take its result from the jobs that have made it."""
        with quietly() as cautions:
            if self._is_read_by_jobs:
                stored, tally = self.recall(jobs.tallies(self._run)[-1]), self.files.new_tally()
                tally.absorb(stored["tally"])
                self.cautions += map(Finding.from_json, stored["findings"])
                self.files.scan = self.files.scan_of(tally)
                for file, checksum in stored["checksums"].items():
                    remember_sha256(self.files.paths[int(file)], checksum)
            else:
                self.files.scan  # noqa: B018 (it is made when it is first asked for)
                if not self._run.in_memory:
                    check_disk(self._run.work, self.disk_needed())
        self.cautions += cautions

    @cached_property
    def tiling(self) -> Tiling | None:
        """How the sky is cut, if it is."""
        if self._run.wants == "shear":
            return None
        return Tiling.chosen(self.files.footprint, self.request.grid, self.request.tile)

    def _tiles_of_the_sample(self) -> tuple[Array, Array]:
        assert self.tiling is not None
        return np.unique(self.tiling.owner(*self.files.scan.sample.places), return_counts=True)

    def disk_needed(self) -> float:
        """The bytes that the rest of an analysis takes at its peak, once the scan is made."""
        scan, tiling, grid = self.files.scan, self.tiling, self._grid()
        maps = (1 + len(scan.bins)) * (2 if self.request.tracers else 1)
        galaxies = scan.sample.count * record_type(self.files.names, bool(tiling)).itemsize
        tile_pixels = len(self._tiles_of_the_sample()[0]) * tiling.side**2 if tiling else 0
        observed = self.files.footprint.area / (grid.pixel_size / 60) ** 2
        sums = min(observed * len(self.files.parts), scan.sample.count) * _BYTES_OF_SUMS
        tiles = tile_pixels * _BYTES_A_PIXEL
        # A command frees the parts' sums before it maps a tile.
        passing = sums + tiles if self._run.is_scheduled else max(sums, tiles)
        return galaxies + maps * (math.prod(grid.map_shape) * _BYTES_A_PIXEL_OF_THE_GRID + passing)

    def _grid(self) -> Geometry:
        """The survey's grid or, if it is tiled, its coarse sphere."""
        if self.tiling is None:
            return survey_geometry(self.request, self.files)
        with quietly():
            return Sphere(self.tiling.coarse_nside(bool(wanted_bins(self.request, self.files))))

    def check_room_to_scan(self) -> None:
        """Refuse at once a catalogue that the disk cannot hold. Cuts may leave any share of it."""
        request = self.request
        is_cut = request.where or request.survey or request.z_range or request.size
        per_row = _HASH_BYTES + (0 if is_cut else record_type(self.files.names, True).itemsize)
        check_disk(self.folder, self.files.stored_rows * per_row)

    def new_sums(self) -> SurveySums:
        """Empty sums on the survey's grid or, if it is tiled, on its coarse sphere."""
        if self.tiling is None:
            return sums_on_one_grid(self.request, self.files)
        return SurveySums(self.files, self._grid(), wanted_bins(self.request, self.files))

    def bin_into(self, sums: SurveySums, part: int, stream: BinaryIO) -> Array:
        """Add one part to some sums, and set its galaxies aside. Returns the `Spool`'s runs."""
        spooler = Spooler(stream, self.tiling or OneTile())
        sums.add(spooler(self.files.groups("east", part)))
        return np.array([(part, *each) for each in spooler.runs], np.int64).reshape(-1, 7)

    def summed(self) -> SurveySums:
        """Make the second pass, or add up the jobs that have made it."""
        run, sums = self._run, self.new_sums()
        if self._is_read_by_jobs:
            self.files.start_sums()
            outputs = [run.outputs(jobs.BIN(part=part)) for part in range(len(self.files.parts))]
            for _, of_sums, _ in outputs:
                sums.absorb(bundled_values(of_sums)["sums"])
            self.spool = Spool(self.folder, np.vstack([np.load(paths[0]) for paths in outputs]))
        elif self.tiling or run.wants == "galaxies":
            stream = io.BytesIO()
            runs = self.bin_into(sums, 0, stream)
            self.spool = Spool(stream.getbuffer(), runs)
        else:
            sums.add(run.tap(self.files.groups("east")))
        self.moments = [binner.moments.tolist() for binner in sums.binners]
        return sums

    def _probe(self, tile: int, weighs_signs: bool) -> Probe:
        tiling = self.tiling
        assert tiling is not None and self.spool is not None
        binner = bin_groups(self.spool.galaxies(tile, "east"), tiling.plane(tile), {})[0]

        def own_shear(convention: str) -> ShearMap:
            shear = binner.shear(convention, self.request.shape_noise)
            return within(shear, tiling.core(tile)) or shear

        power = {name: measure_bands(own_shear(name)) for name in ("east", "west")}
        with showing(False):
            return Probe(power, sign_evidence(own_shear) if weighs_signs else None)

    @cached_property
    def probes(self) -> list[Probe]:
        """After the second pass over a tiled survey, the measurements of its fullest tiles."""
        tiles, counts = self._tiles_of_the_sample()
        fullest = tiles[np.argsort(-counts, kind="stable")[:_TILES_FOR_SPECTRUM]].tolist()
        calls = [
            partial(self._probe, tile, rank < _TILES_FOR_SIGNS) for rank, tile in enumerate(fullest)
        ]
        return side_by_side(calls, self.request.threads or cores(), "probing tiles")


def scan_part(run: Run, scan: int, part: int) -> None:
    """Make the first pass over one part, and work out its files' checksums."""
    files, (path, hashes) = run.parts.files, run.outputs(jobs.SCAN(scan=scan, part=part))
    if scan:
        run.parts.recall(jobs.TALLY(scan=scan - 1))
    elif not part:
        run.parts.check_room_to_scan()
    finder = CopyFinder(hashes)
    with quietly() as findings:
        tally = files.first_pass(part, finder)
    finder.flush()
    begun = [file for file, (start, _) in files.parts[part] if not (start or scan)]
    values = {"tally": tally.state(), "starts": finder.starts, "findings": findings}
    write_bundle(path, values | {"checksums": {n: sha256(files.paths[n]) for n in begun}})


def tally_scan(run: Run, scan: int) -> None:
    """Add up a scan's parts, and say whether units or bad rows call for another."""
    parts, files, finders = run.parts, run.parts.files, []
    found = parts.recall(jobs.TALLY(scan=scan - 1)) if scan else {"findings": [], "checksums": {}}
    tally = files.new_tally()
    for part in range(len(files.parts)):
        path, hashes = run.outputs(jobs.SCAN(scan=scan, part=part))
        stored = bundled_values(path)
        tally.absorb(stored["tally"])
        finders.append(CopyFinder(hashes, stored["starts"]))
        found["findings"] += stored["findings"]
        found["checksums"] |= stored["checksums"]
    with quietly() as findings:
        again = files.needs_another_pass(tally, finders)
    found["findings"] += findings
    if not again:
        with quietly():
            files.scan = files.scan_of(tally)
            check_disk(parts.folder, parts.disk_needed())
    verdict, sums = run.outputs(jobs.TALLY(scan=scan))
    write_bundle(sums, found | {"tally": tally.state(), "corrections": files.corrections})
    with atomic(verdict) as written:
        written.write_text(json.dumps({"again": again}))


def bin_part(run: Run, part: int) -> None:
    """Bin one part, and set its galaxies aside for the tiles."""
    of_runs, of_sums, of_galaxies = run.outputs(jobs.BIN(part=part))
    with quietly(), atomic(of_galaxies) as path, path.open("wb") as stream:
        sums = run.scanned.new_sums()
        runs = run.scanned.bin_into(sums, part, stream)
    write_bundle(of_sums, {"sums": sums.state()})
    with atomic(of_runs) as path, path.open("wb") as stream:
        np.save(stream, runs)

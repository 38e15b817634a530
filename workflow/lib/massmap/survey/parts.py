"""A catalogue that is read side by side. Each job takes one part or tile, and writes one file.

The first pass scans each part, and a tally of them says whether it must be repeated. The second
pass bins each part, and sets its galaxies aside for the tiles. Then the fullest tiles are probed
for the signs and the spectrum.
"""

import json
import math
from functools import cached_property
from typing import Any

import numpy as np

from massmap.core.binning import bin_groups
from massmap.core.errors import collect_findings, quietly
from massmap.core.findings import Finding
from massmap.core.maps import ShearMap, within
from massmap.geometry.base import Geometry
from massmap.geometry.sphere import Sphere
from massmap.io.bundles import bundled_values, write_bundle
from massmap.io.files import atomic, check_disk, make_folder, remember_sha256, sha256
from massmap.methods.shared.power import measure_bands
from massmap.reading.copies import CopyFinder
from massmap.reading.signs import sign_evidence
from massmap.reading.sums import SurveySums
from massmap.reading.tally import Corrections
from massmap.support.arrays import Array
from massmap.support.progress import showing
from massmap.survey import jobs
from massmap.survey.inputs import open_catalogue, sums_on_one_grid, survey_geometry, wanted_bins
from massmap.survey.runs import Run, Task
from massmap.survey.spool import Spool, Spooler, record_type
from massmap.survey.tiling import OneTile, Tiling

_TILES_FOR_SIGNS, _TILES_FOR_SPECTRUM = 4, 12
"""The fullest tiles that settle each. More would take long, and change little."""
_HASH_BYTES = 8
_BYTES_A_PIXEL = 36
"""For one map of a tile: its layers' 18 bytes, and its part of the mosaic and of the viewer."""
_BYTES_A_PIXEL_OF_THE_GRID = 70
"""For one map of the survey's own grid, which is the whole coarse sphere if it is tiled: the
shear's 20 bytes twice, and three maps of 9 bytes or one with its layers."""
_BYTES_OF_SUMS = 72
"""For one part's sums in a pixel of that grid."""


class Parts:
    """A run's catalogue, cut into parts.

    Attributes
    ----------
    findings
        Those that were made on opening it.
    """

    def __init__(self, run: Run) -> None:
        self._run, self.request, self.folder = run, run.request, run.work / "reading"
        with collect_findings(afresh=True) as self.findings:
            self.files = open_catalogue(run.request, run.table)
        self.files.split(run.request.part_size)
        make_folder(self.folder)

    def recall(self, tally: Task) -> dict[str, Any]:
        """Take up what the tally of a scan has found."""
        stored = bundled_values(self._run.outputs(tally)[1])
        self.files.corrections = Corrections.from_json(stored["corrections"])
        return stored

    def take_scan(self) -> list[Finding]:
        """Give the catalogue the result of its last scan. Returns what the scans found."""
        stored, tally = self.recall(jobs.tallies(self._run)[-1]), self.files.new_tally()
        tally.absorb(stored["tally"])
        with quietly() as findings:
            self.files.scan = self.files.scan_of(tally)
        for file, checksum in stored["checksums"].items():
            remember_sha256(self.files.paths[int(file)], checksum)
        return [*map(Finding.from_json, stored["findings"]), *findings]

    @cached_property
    def tiling(self) -> Tiling | None:
        """How the sky is cut, if it is."""
        return Tiling.chosen(self.files.footprint, self.request.grid, self.request.tile)

    def _tiles_of_the_sample(self) -> tuple[Array, Array]:
        assert self.tiling is not None
        return np.unique(self.tiling.owner(*self.files.scan.sample.places), return_counts=True)

    def fullest_tiles(self) -> list[int]:
        """Those that settle the signs and the spectrum."""
        if self.tiling is None:
            return []
        tiles, counts = self._tiles_of_the_sample()
        return tiles[np.argsort(-counts, kind="stable")[:_TILES_FOR_SPECTRUM]].tolist()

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

    def spool(self) -> Spool:
        """The galaxies of all the parts."""
        paths = (self._run.path(jobs.BIN(part=part)) for part in range(len(self.files.parts)))
        return Spool(self.folder, np.vstack([np.load(path) for path in paths]))


def scan_part(run: Run, scan: int, part: int) -> None:
    """Make the first pass over one part, and work out its files' checksums."""
    with quietly():  # the plan gives the warnings
        files, (path, hashes) = run.parts.files, run.outputs(jobs.SCAN(scan=scan, part=part))
    if scan:
        run.parts.recall(jobs.TALLY(scan=scan - 1))
    elif not part:
        run.parts.check_room_to_scan()
    finder = CopyFinder(hashes)
    with quietly() as findings:
        tally = files.first_pass(part, finder)
    finder.flush()
    begun = [file for file, (start, _) in files.parts[part] if not (start or scan or run.table)]
    values = {"tally": tally.state(), "starts": finder.starts, "findings": findings}
    write_bundle(path, {}, values | {"checksums": {n: sha256(files.paths[n]) for n in begun}})


def tally_scan(run: Run, scan: int) -> None:
    """Add up a scan's parts, and say whether units or bad rows call for another."""
    with quietly():
        parts, files, finders, probed = run.parts, run.parts.files, [], []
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
            probed = parts.fullest_tiles()
            check_disk(parts.folder, parts.disk_needed())
    verdict, sums = run.outputs(jobs.TALLY(scan=scan))
    write_bundle(sums, {}, found | {"tally": tally.state(), "corrections": files.corrections})
    with atomic(verdict) as partial:
        partial.write_text(json.dumps({"again": again, "probed": probed}))


def bin_part(run: Run, part: int) -> None:
    """Bin one part, and set its galaxies aside for the tiles."""
    of_runs, of_sums, of_galaxies = run.outputs(jobs.BIN(part=part))
    with quietly(), atomic(of_galaxies) as path, path.open("wb") as stream:
        parts = run.scanned
        sums, spooler = parts.new_sums(), Spooler(stream, parts.tiling or OneTile())
        sums.add(spooler(parts.files.groups("east", part)))
    write_bundle(of_sums, {}, {"sums": sums.state()})
    with atomic(of_runs) as path, path.open("wb") as stream:
        np.save(stream, np.array([(part, *each) for each in spooler.runs], np.int64).reshape(-1, 7))


def probe_tile(run: Run, tile: int) -> None:
    """Measure a tile's power under each relative sign of e1 and e2, and weigh its signs."""
    with quietly():
        tiling = run.scanned.tiling
    assert tiling is not None
    binner = bin_groups(run.parts.spool().galaxies(tile, "east"), tiling.plane(tile), {})[0]

    def own_shear(convention: str) -> ShearMap:
        shear = binner.shear(convention, run.request.shape_noise)
        return within(shear, tiling.core(tile)) or shear

    values: dict[str, Any] = {name: measure_bands(own_shear(name)) for name in ("east", "west")}
    if jobs.PROBE(tile=tile) in jobs.probes(run)[:_TILES_FOR_SIGNS]:
        with showing(False):
            values["evidence"] = sign_evidence(own_shear)
    write_bundle(run.path(jobs.PROBE(tile=tile)), {}, values)

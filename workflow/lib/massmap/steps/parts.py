"""A catalogue that is read side by side. Each job takes one part or tile, and writes one file.

The first pass scans each part, and a tally of them says whether it must be repeated. The second
pass bins each part, and sets its galaxies aside for the tiles. Then the fullest tiles are probed
for the signs and the spectrum.
"""

import json
import math
import shutil
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from massmap.binning import bin_groups
from massmap.errors import ResourceError, announce, quietly
from massmap.findings import Finding
from massmap.geometry.base import Geometry
from massmap.geometry.sphere import Sphere
from massmap.io.bundles import bundled_values, write_bundle
from massmap.io.files import atomic, make_folder, remember_sha256, sha256
from massmap.maps import ShearMap, within
from massmap.methods.shared.power import measure_bands
from massmap.reading.copies import CopyFinder
from massmap.reading.galaxies import CatalogueFiles
from massmap.reading.signs import sign_evidence
from massmap.reading.sums import SurveySums
from massmap.reading.tally import Corrections
from massmap.steps.jobs import ReadingFiles
from massmap.steps.read import sums_on_one_grid, survey_geometry, wanted_bins
from massmap.steps.request import Request
from massmap.steps.running import run_tasks
from massmap.support.arrays import Array
from massmap.support.progress import showing
from massmap.tiling.layout import Tiling
from massmap.tiling.spool import ROW_BYTES, Spool, Spooler

_TILES_FOR_SIGNS, _TILES_FOR_SPECTRUM = 4, 12
"""The fullest tiles that settle each. More would take long, and change little."""
_HASH_BYTES = 8
_USUAL_OVERLAP = 1.8
"""The tiles that hold a galaxy, on average."""
_BYTES_A_PIXEL = 80
"""For one map of a tile: its layers as they are solved, placed, blended and kept."""
_BYTES_A_PIXEL_OF_THE_GRID = 70
"""For one map of the survey's own grid, which is the whole coarse sphere if it is tiled: the
shear's 20 bytes twice, and three maps of 9 bytes or one with its layers."""
_BYTES_OF_SUMS = 72
"""For one part's sums in a pixel of that grid."""


def _check_disk(folder: Path, needed: float) -> None:
    free = shutil.disk_usage(folder).free
    if needed > free:
        raise ResourceError(
            f"The analysis needs about {needed / 1e9:.3g} GB of disk, and {free / 1e9:.3g} GB are "
            "free where it writes. Free some, or write to another disk."
        )


@dataclass
class Parts:
    """The jobs that read a catalogue, whose files lie in one folder."""

    request: Request
    files: CatalogueFiles
    paths: ReadingFiles

    def __post_init__(self) -> None:
        self.files.split(self.request.part_size)
        make_folder(self.paths.folder)

    def _recall(self, scan: int) -> dict[str, Any]:
        """Take up what the tally of a scan has found."""
        stored = bundled_values(self.paths.tally(scan))
        self.files.corrections = Corrections.from_json(stored["corrections"])
        return stored

    def scan_part(self, scan: int, part: int) -> None:
        """Make the first pass over one part, and work out its files' checksums."""
        if scan:
            self._recall(scan - 1)
        finder = CopyFinder(self.paths.hashes(scan, part))
        with quietly() as findings:
            tally = self.files.first_pass(part, finder)
        finder.flush()
        begun = [file for file, (start, _) in self.files.parts[part] if not (start or scan)]
        paths = [self.files.paths[file] for file in begun] if self.request.input else []
        values = {"tally": tally.state(), "starts": finder.starts, "findings": findings}
        values["checksums"] = dict(zip(begun, map(sha256, paths), strict=False))
        write_bundle(self.paths.scan(scan, part), {}, values)

    def tally(self, scan: int) -> None:
        """Add up a scan of all the parts, and say whether another is needed."""
        earlier = self._recall(scan - 1) if scan else {"findings": [], "checksums": {}}
        tally, finders = self.files.new_tally(), []
        for part in range(len(self.files.parts)):
            stored = bundled_values(self.paths.scan(scan, part))
            tally.absorb(stored["tally"])
            finders.append(CopyFinder(self.paths.hashes(scan, part), stored["starts"]))
            earlier["findings"] += stored["findings"]
            earlier["checksums"] |= stored["checksums"]
        with quietly() as findings:
            again = self.files.needs_another_pass(tally, finders)
        values = {
            "tally": tally.state(),
            "corrections": self.files.corrections,
            "findings": [*earlier["findings"], *findings],
            "checksums": earlier["checksums"],
        }
        probed = []
        if not again:
            with quietly():
                self.files.scan = self.files.scan_of(tally)
            probed = self._fullest_tiles()
            self._check_room()
        write_bundle(self.paths.tally(scan), {}, values)
        with atomic(self.paths.verdict(scan)) as partial_file:
            partial_file.write_text(json.dumps({"again": again, "probed": probed}))

    def take_scan(self) -> None:
        """Give the catalogue the result of its last scan, with the warnings that are due."""
        stored, tally = self._recall(self.paths.last_scan()), self.files.new_tally()
        tally.absorb(stored["tally"])
        announce(*map(Finding.from_json, stored["findings"]))
        self.files.scan = self.files.scan_of(tally)
        for file, checksum in stored["checksums"].items():
            remember_sha256(self.files.paths[int(file)], checksum)

    @cached_property
    def tiling(self) -> Tiling | None:
        """How the sky is cut, if it is."""
        return Tiling.chosen(self.files.footprint, self.request.grid, self.request.tile)

    def _tiles_of_the_sample(self) -> tuple[Array, Array]:
        assert self.tiling is not None
        return np.unique(self.tiling.owner(*self.files.scan.sample.places), return_counts=True)

    def _fullest_tiles(self) -> list[int]:
        if self.tiling is None:
            return []
        tiles, counts = self._tiles_of_the_sample()
        return tiles[np.argsort(-counts, kind="stable")[:_TILES_FOR_SPECTRUM]].tolist()

    def _check_room(self) -> None:
        _check_disk(self.paths.folder, self.disk_needed())

    def disk_needed(self) -> float:
        """The bytes that the rest of an analysis takes at its peak, once the scan is made."""
        scan, tiling, grid = self.files.scan, self.tiling, self._grid()
        maps = (1 + len(scan.bins)) * (2 if self.request.tracers else 1)
        needed, pixels = float(scan.sample.count * ROW_BYTES), math.prod(grid.map_shape)
        if tiling:
            needed *= (tiling.side * tiling.pixel / 60 / tiling.size) ** 2
            needed += len(self._tiles_of_the_sample()[0]) * tiling.side**2 * maps * _BYTES_A_PIXEL
        observed = self.files.footprint.area / (grid.pixel_size / 60) ** 2
        sums = min(observed * len(self.files.parts), scan.sample.count) * _BYTES_OF_SUMS
        return needed + maps * (pixels * _BYTES_A_PIXEL_OF_THE_GRID + sums)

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
        per_row = _HASH_BYTES + (0 if is_cut else ROW_BYTES * _USUAL_OVERLAP)
        _check_disk(self.paths.folder, self.files.stored_rows * per_row)

    def new_sums(self) -> SurveySums:
        """Empty sums on the survey's grid or, if it is tiled, on its coarse sphere."""
        if self.tiling is None:
            return sums_on_one_grid(self.request, self.files)
        return SurveySums(self.files, self._grid(), wanted_bins(self.request, self.files))

    def bin_part(self, part: int) -> None:
        """Make the second pass over one part."""
        with quietly(), atomic(self.paths.galaxies(part)) as path, path.open("wb") as stream:
            sums, spooler = self.new_sums(), Spooler(stream, self.tiling)
            sums.add(spooler(self.files.groups("east", part)))
        runs = np.array([(part, *run) for run in spooler.runs], np.int64).reshape(-1, 5)
        write_bundle(self.paths.sums(part), {}, {"sums": sums.state()})
        with atomic(self.paths.runs(part)) as path, path.open("wb") as stream:
            np.save(stream, runs)

    def spool(self) -> Spool:
        """The galaxies of all the parts."""
        runs = [np.load(self.paths.runs(part)) for part in range(len(self.files.parts))]
        return Spool(self.paths.folder, np.vstack(runs))

    def probe(self, tile: int) -> None:
        """Measure a tile's power under each relative sign of e1 and e2, and weigh its signs."""
        tiling = self.tiling
        assert tiling is not None
        binner = bin_groups(self.spool().galaxies(tile, "east"), tiling.plane(tile), {})[0]

        def own_shear(convention: str) -> ShearMap:
            shear = binner.shear(convention, self.request.shape_noise)
            return within(shear, tiling.core(tile)) or shear

        values: dict[str, Any] = {name: measure_bands(own_shear(name)) for name in ("east", "west")}
        if tile in self.paths.probed()[:_TILES_FOR_SIGNS]:
            with showing(False):
                values["evidence"] = sign_evidence(own_shear)
        write_bundle(self.paths.probe(tile), {}, values)

    def _run(
        self,
        job: Callable[[int], None],
        numbers: Iterable[int],
        done: Callable[[int], Path],
        label: str,
    ) -> None:
        """Run the jobs whose files are not there yet."""
        tasks = [partial(_ignoring_request, job, n) for n in numbers if not done(n).exists()]
        run_tasks(self.request, tasks, label, needs_theory=False)

    def run_scans(self) -> None:
        """Make the first pass on this machine's cores, as often as it takes."""
        parts = range(len(self.files.parts))
        if not self.paths.verdict(0).exists():
            self.check_room_to_scan()
        for scan in count():
            if not self.paths.verdict(scan).exists():
                self._run(
                    partial(self.scan_part, scan), parts, partial(self.paths.scan, scan), "scanning"
                )
                self.tally(scan)
            if not self.paths.scan_again(scan):
                break
        self.take_scan()

    def run_second_pass(self) -> None:
        """Bin the parts and probe the tiles, on this machine's cores."""
        self._run(self.bin_part, range(len(self.files.parts)), self.paths.runs, "reading")
        self._run(self.probe, self.paths.probed(), self.paths.probe, "probing")


def _ignoring_request(job: Callable[[int], None], number: int, request: Request) -> None:
    job(number)

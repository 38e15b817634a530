"""The jobs that read a large catalogue in parts. A survey of one part is read by its plan's job."""

from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from massmap.io.files import files_in
from massmap.reading.parts import parts_of
from massmap.steps.jobs import ReadingFiles
from pipeline.jobs import plainly
from pipeline.jobs.surveys import Surveys


def _files(wildcards: Any) -> ReadingFiles:
    return ReadingFiles(Path(f"results/{wildcards.analysed}/work/reading"))


@dataclass
class ReadingJobs:
    """Each method gives the files that a rule waits for."""

    surveys: Surveys
    checkpoints: Any

    def _parts(self, wildcards: Any) -> range:
        request, folder = self.surveys.request(wildcards), self.surveys.experiments.folder
        paths = plainly(files_in, [folder / path for path in request.input])
        parts = parts_of(paths, request.part_size)
        return range(len(parts) if len(parts) > 1 and _is_catalogue(paths[0]) else 0)

    def earlier_tally(self, wildcards: Any) -> list[str]:
        scan = int(wildcards.scan)
        return [str(_files(wildcards).tally(scan - 1))] if scan else []

    def scans(self, wildcards: Any) -> list[str]:
        files, scan = _files(wildcards), int(wildcards.scan)
        named = files.scan, files.hashes
        return [str(name(scan, part)) for part in self._parts(wildcards) for name in named]

    def _tallies(self, wildcards: Any) -> tuple[ReadingFiles, list[str]]:
        """The folder, where Snakemake finds it, and the tally of every scan that is needed."""
        tallies = []
        for scan in count():
            made = self.checkpoints.tally_scan.get(analysed=wildcards.analysed, scan=scan).output
            files = ReadingFiles(Path(made[0]).parent)
            tallies += [str(_files(wildcards).verdict(scan)), str(_files(wildcards).tally(scan))]
            if not files.scan_again(scan):
                break
        return files, tallies

    def last_tally(self, wildcards: Any) -> list[str]:
        return self._tallies(wildcards)[1]

    def binned(self, wildcards: Any) -> list[str]:
        files = _files(wildcards)
        named = files.runs, files.sums, files.galaxies
        parts = [str(name(part)) for part in self._parts(wildcards) for name in named]
        return [*self.last_tally(wildcards), *parts]

    def everything(self, wildcards: Any) -> list[str]:
        if not self._parts(wildcards):
            return []
        probed = self._tallies(wildcards)[0].probed()
        return [*self.binned(wildcards), *(str(_files(wildcards).probe(tile)) for tile in probed)]


def _is_catalogue(path: str) -> bool:
    from massmap.io.layers import layer_names  # slow to load, and needed only for a large input

    return not plainly(layer_names, path)

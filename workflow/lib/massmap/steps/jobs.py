"""Which jobs a run has. A scheduler reads this, without the numerical code."""

import json
import math
from dataclasses import asdict, dataclass
from itertools import count
from pathlib import Path
from typing import Self

from massmap.errors import MassmapError
from massmap.io.files import atomic, of_bin
from massmap.steps.request import Request
from massmap.tiling.outline import Outline

BATCH = 100
"""The simulations in a job."""
LARGE_SCALES = "large"
"""The job on the coarse sphere of a tiled survey."""
GUIDED = 1000
"""A map's number is that of its redshift bin, or 0 for the whole. A guided map's is this more."""


def map_path(folder: Path, number: int, ending: str = ".fits") -> Path:
    """The file of one of an analysis's maps."""
    name = "guided" if number >= GUIDED else "map"
    return of_bin(folder / f"{name}{ending}", number % GUIDED)


def map_numbers(request: Request, bins: int) -> list[int]:
    """Those of every map that an analysis writes."""
    starts = (0, GUIDED) if request.tracers else (0,)
    return [start + number for start in starts for number in range(1 + bins)]


@dataclass(frozen=True)
class ReadingFiles:
    """The files of the jobs that read a catalogue in parts. A *scan* is one first pass."""

    folder: Path

    def scan(self, scan: int, part: int) -> Path:
        """A part's tally."""
        return self.folder / f"scan_{scan}_{part}.npz"

    def hashes(self, scan: int, part: int) -> Path:
        """The hashes of a part's rows."""
        return self.folder / f"scan_{scan}_{part}.hashes"

    def tally(self, scan: int) -> Path:
        """The tally of all the parts."""
        return self.folder / f"tally_{scan}.npz"

    def verdict(self, scan: int) -> Path:
        """Whether another scan is needed, and else the tiles to probe."""
        return self.folder / f"tally_{scan}.json"

    def scan_again(self, scan: int) -> bool:
        """Whether a scan has found something that calls for another."""
        return bool(json.loads(self.verdict(scan).read_text())["again"])

    def last_scan(self) -> int:
        """The number of the scan that needed no other."""
        return next(scan for scan in count() if not self.scan_again(scan))

    def probed(self) -> list[int]:
        """The tiles that settle the signs and the spectrum, the fullest first."""
        return list(json.loads(self.verdict(self.last_scan()).read_text())["probed"])

    def galaxies(self, part: int) -> Path:
        """A part's calibrated galaxies."""
        return self.folder / f"{part}.galaxies"

    def sums(self, part: int) -> Path:
        """Their sums on the survey's grid."""
        return self.folder / f"{part}.sums.npz"

    def runs(self, part: int) -> Path:
        """Where each tile's lie among them. It is written last."""
        return self.folder / f"{part}.runs.npy"

    def probe(self, tile: int) -> Path:
        """A tile's power, and its evidence on the signs."""
        return self.folder / f"probe_{tile}.npz"


def job_name(tile: int, batch: int = 0) -> str:
    """The job that maps a tile with one batch of its noise realisations."""
    return f"{tile}_{batch}"


def job_names(request: Request, plan_folder: Path) -> list[str]:
    """Every job between the plan and the last step."""
    outline, batches = Outline.read(plan_folder), range(len(request.batches))
    names = [job_name(tile, batch) for tile in outline.tiles for batch in batches]
    if outline.tiling is None:
        return names
    if request.method == "glimpse":
        raise MassmapError("glimpse cannot be tiled. Pick a field with --centre and --size.")
    return [LARGE_SCALES, *names]


@dataclass(frozen=True)
class Listing:
    """The simulations' files, each scale's noise, and the data's vector."""

    files: list[str]
    noise_levels: list[float]
    data: list[float]

    @property
    def batches(self) -> int:
        """The number of jobs."""
        return math.ceil(len(self.files) / BATCH)

    def write(self, folder: Path) -> None:
        """Write it in a plan's folder."""
        with atomic(folder / "listing.json") as partial:
            partial.write_text(json.dumps(asdict(self)))

    @classmethod
    def read(cls, folder: Path) -> Self:
        """Read it from a plan's folder."""
        return cls(**json.loads((folder / "listing.json").read_text()))

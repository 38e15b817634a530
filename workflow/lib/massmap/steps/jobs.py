"""Which jobs a run has. A scheduler reads this, without the numerical code."""

import json
import math
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Self

from massmap.errors import MassmapError
from massmap.io.files import atomic
from massmap.steps.request import Request
from massmap.tiling.outline import Outline

BATCH = 100
"""The simulations in a job."""
LARGE_SCALES = "large"
"""The job on the coarse sphere of a tiled survey."""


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

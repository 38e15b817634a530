"""The list of a statistics run's simulations. A scheduler reads it, without the numerical code."""

import json
import math
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Self

from massmap.io.files import atomic

BATCH = 100
"""The simulations in a job."""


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

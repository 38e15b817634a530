"""The names of an analysis's jobs."""

from pathlib import Path

from massmap.errors import MassmapError
from massmap.steps.request import Request
from massmap.tiling.outline import Outline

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

"""The names of an analysis's jobs. A scheduler needs them, and none of the numerical libraries."""

import json
from pathlib import Path

from massmap.errors import MassmapError
from massmap.steps.request import Request

LARGE_SCALES = "large"
"""The job on the coarse sphere. The others are named TILE_BATCH."""


def job_names(request: Request, plan_folder: Path) -> list[str]:
    plan = json.loads((plan_folder / "plan.json").read_text())
    if "tiling" in plan and request.method == "glimpse":
        raise MassmapError("glimpse cannot be tiled. Pick a field with --centre and --size.")
    tiles = [f"{tile}_{batch}" for tile in plan["tiles"] for batch in range(len(request.batches))]
    return [LARGE_SCALES] * ("tiling" in plan) + tiles

"""Put the maps of an analysis's tiles in one folder."""

from pathlib import Path

from job import running

from massmap.errors import MassmapError
from massmap.steps.merge import gather_tiles
from massmap.tiling.plan import Plan

with running() as job:
    plan = Plan(Path(job.input.plan))
    if plan.tiling is None:
        raise MassmapError("The survey is mapped in one piece. Give it a `tile` to have tiles.")
    gather_tiles(plan, plan.folder.parent, Path(job.output[0]).parent)

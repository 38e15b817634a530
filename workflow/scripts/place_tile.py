"""Place one tile of an analysis on the sphere."""

from pathlib import Path

from job import jobs_of, request_of, running

from massmap.steps.merge import place_tile
from massmap.tiling.plan import Plan

with running(recorded=False) as job:
    plan, tile = Plan(Path(job.input.plan)), int(job.wildcards.tile)
    place_tile(request_of(job), plan, jobs_of(job), tile, Path(job.output[0]))

"""Write an analysis's map of the whole survey, or of one redshift bin."""

from pathlib import Path

from job import jobs_of, request_of, running

from massmap.errors import MassmapError
from massmap.steps.jobs import GUIDED
from massmap.steps.merge import merge_map
from massmap.tiling.plan import Plan

with running() as job:
    plan, number = Plan(Path(job.input.plan)), int(job.wildcards.get("bin", 0))
    if number > len(plan.bins):
        raise MassmapError(f"The survey has {len(plan.bins)} redshift bins. Ask for one of those.")
    work, folder = plan.folder.parent, Path(job.output.map).parent
    request = request_of(job)
    if Path(job.output.map).name.startswith("guided"):
        if not request.tracers:
            raise MassmapError("A guided map needs foreground galaxies. Give the survey `tracers`.")
        number += GUIDED
    merge_map(request, plan, jobs_of(job), number, work, folder)

"""Run one job of an analysis."""

from pathlib import Path

from job import request_of, running

from massmap.steps.find import check_stack
from massmap.steps.tiles import run_job
from massmap.tiling.plan import Plan

with running() as job:
    request, plan = request_of(job), Plan(Path(job.input.plan))
    check_stack(request, plan)
    run_job(request, plan, job.wildcards.job, Path(job.output[0]))

"""Set each tile's tracers aside."""

from pathlib import Path

from job import request_of, running

from massmap.steps.guide import spool_tracers
from massmap.tiling.plan import Plan

with running() as job:
    spool_tracers(request_of(job), Plan(Path(job.input.plan)), Path(job.output[0]))

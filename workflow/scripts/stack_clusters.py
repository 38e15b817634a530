"""Stack an analysis's known clusters."""

from pathlib import Path

from job import jobs_of, request_of, running

from massmap.errors import MassmapError, quietly
from massmap.steps.cluster_list import cluster_list, write_stack
from massmap.steps.tiles import read_results
from massmap.tiling.plan import Plan

with running() as job, quietly():  # the last step gives the warnings
    request, plan = request_of(job), Plan(Path(job.input.plan))
    if not request.stack:
        raise MassmapError("The survey has no stack. Give it `known` and `stack: true`.")
    found = [result.clusters for result in read_results(plan, jobs_of(job))]
    write_stack(cluster_list(request, plan, found), Path(job.output.table), Path(job.output.plot))

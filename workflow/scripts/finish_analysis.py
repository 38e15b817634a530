"""Gather an analysis's jobs into its checks, cluster list and report."""

from pathlib import Path

from job import jobs_of, log, request_of, running

from massmap.steps.finish import finish
from massmap.tiling.plan import Plan

with running() as job:
    plan, folder = Plan(Path(job.input.plan)), Path(job.output.report).parent
    close_ups = [Path(path) for path in job.input.get("cluster_maps", ())]
    analysis = finish(request_of(job), plan, jobs_of(job), plan.folder.parent, folder, close_ups)
    log.warning(
        "%s: %s See %s.", job.wildcards.analysed, analysis.verdict.headline, job.output.report
    )

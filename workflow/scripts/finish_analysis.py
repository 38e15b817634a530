"""Gather an analysis's jobs into its map, cluster list and report."""

from pathlib import Path

from job import log, request_of, running

from massmap.steps.finish import finish
from massmap.tiling.plan import Plan

with running() as job:
    jobs = {Path(path).stem: Path(path) for path in job.input.jobs}
    plan, folder = Plan(Path(job.input.plan)), Path(job.output.map).parent
    close_ups = [Path(path) for path in job.input.get("cluster_maps", ())]
    analysis = finish(request_of(job), plan, jobs, folder, close_ups)
    log.warning(
        "%s: %s See %s.", job.wildcards.analysed, analysis.verdict.headline, job.output.report
    )

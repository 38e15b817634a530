"""Gather an analysis's jobs into its map, cluster list and report."""

from pathlib import Path

from job import log, request_of, running

from massmap.steps.finish import finish
from massmap.tiling.plan import Plan

with running() as job:
    jobs = {Path(path).stem: Path(path) for path in job.input.jobs}
    analysis = finish(
        request_of(job), Plan(Path(job.input.plan)), jobs, Path(job.output.map).parent
    )
    log.warning(
        "%s: %s See %s.", job.wildcards.analysed, analysis.verdict.headline, job.output.report
    )

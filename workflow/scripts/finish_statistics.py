"""Gather a survey's statistics, and write their page."""

from pathlib import Path

from job import log, request_of, running

from massmap.steps.statistics import finish_statistics

with running() as job:
    batches, folder = [Path(path) for path in job.input.batches], Path(job.output.vectors).parent
    result = finish_statistics(request_of(job), Path(job.input.plan), batches, folder)
    log.warning("%s: p = %.2g. See %s.", job.wildcards.own, result.p_value, job.output.page)

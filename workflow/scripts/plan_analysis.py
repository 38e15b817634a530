"""Read a survey and lay out its tiles."""

from pathlib import Path

from job import log, request_of, running

from massmap.steps.plan import make_plan

with running() as job:
    log.info("%s", make_plan(request_of(job), Path(job.output[0])).survey.record.choices)

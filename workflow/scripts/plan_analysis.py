"""Read a survey and lay out its tiles."""

from pathlib import Path

from job import log, request_of, running

from massmap.steps.plan import make_plan

with running() as job:
    folder = Path(job.output[0])
    reading = folder.with_name("reading") if job.input.get("scratch") else None
    log.info("%s", make_plan(request_of(job), folder, reading=reading).record.choices)

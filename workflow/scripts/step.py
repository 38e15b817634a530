"""Run one job of the table in massmap/survey/jobs.py."""

import sys
from pathlib import Path

from job import log, request_of, running

from massmap.survey.jobs import COMMANDS
from massmap.survey.runs import Run
from pipeline.jobs.commands import wildcards_of

_of_snakemake = sys.modules["__main__"].snakemake
row = next(r for rows in COMMANDS.values() for r in rows if r.name == _of_snakemake.params.job)

with running(recorded=not row.is_scratch) as job:
    # In a module with a prefix, the results lie under that.
    ends = {name: Path(pattern) for name, pattern in job.params.folders.items()}
    start = str(job.log[0]).rpartition("results/logs/")[0]
    run = Run(request_of(job), start / ends["out"], start / ends["work"], is_scheduled=True)
    run.tell = lambda facts: log.info("%s", facts)
    result = row(**wildcards_of(job.wildcards)).perform(run)
    if result is not None and not row.is_checkpoint:
        log.warning("%s See %s.", result, job.output[-1])

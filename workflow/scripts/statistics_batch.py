"""Map and measure a batch of a survey's simulations."""

from pathlib import Path

from job import request_of, running

from massmap.steps.statistics import run_batch

with running() as job:
    run_batch(request_of(job), Path(job.input.plan), int(job.wildcards.number), Path(job.output[0]))

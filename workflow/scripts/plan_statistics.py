"""Check a survey's simulations, and measure its own map."""

from pathlib import Path

from job import request_of, running

from massmap.steps.statistics import plan_statistics

with running() as job:
    plan_statistics(request_of(job), Path(job.output[0]))

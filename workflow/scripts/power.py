"""Measure a survey's band powers."""

from pathlib import Path

from job import log, request_of, running

from massmap.report.power import save_power
from massmap.steps.power import measure_power

with running() as job:
    scratch = Path(job.output.sacc).parent
    power = measure_power(
        request_of(job), scratch=scratch, tell=lambda facts: log.info("%s", facts)
    )
    power.write(job.output.sacc)
    save_power(power, job.output.plot)

"""Simulate and measure a batch of skies in one cosmology."""

from job import running

from massmap.io.bundles import write_bundle
from pipeline.experiments.forecast import Survey

with running() as job:
    first, last = map(int, job.wildcards.batch.split("-"))
    survey = Survey(**job.params.survey)
    write_bundle(job.output[0], survey.vectors(job.wildcards.point, range(first, last + 1)))

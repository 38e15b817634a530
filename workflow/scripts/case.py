"""Prepare an experiment's truth, noise-free shear, variance and spectrum."""

from job import running

from pipeline.experiments.prepare import prepare

with running() as job:
    prepare(job.params.case, dict(job.input.items())).save(job.output[0])

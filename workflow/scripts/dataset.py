"""Fetch and read a published data set, or simulate its stand-in."""

from job import running

from massmap.io.bundles import write_bundle
from pipeline.datasets import published, stand_ins
from pipeline.datasets.download import files_of

with running() as job:
    name = job.wildcards.dataset
    files, job.origins = files_of(name, job.input.origin, job.config)
    write_bundle(job.output[0], published.read(name, files) if files else stand_ins.make(name))

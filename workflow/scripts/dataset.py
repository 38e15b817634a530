"""Fetch and read a published data set, or simulate its stand-in."""

from job import running

from massmap.io.bundles import write_bundle
from pipeline.datasets import published
from pipeline.datasets.download import files_of

with running() as job:
    name = job.wildcards.dataset
    files, job.origins = files_of(name, job.input.origin, job.config)
    if files:
        write_bundle(job.output[0], published.read(name, files))
    else:
        from pipeline.datasets import stand_ins  # the simulator is slow to load

        write_bundle(job.output[0], stand_ins.make(name))

"""List a survey's redshift bins."""

from job import running

from massmap.io.files import atomic
from massmap.io.products import read_record

with running() as job, atomic(job.output[0]) as partial:
    partial.write_text(str(len(read_record(job.input[0]).settled.bins)))

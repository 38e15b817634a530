"""Bin a survey, or one of its redshift bins."""

from job import log, running

from massmap.io.products import write_shear
from pipeline.surveys import bin_slice, bin_survey

with running() as job:
    if whole := job.input.get("whole"):
        shear, record = bin_slice(job.params.survey, job.input.input, whole)
    else:
        shear, record = bin_survey(job.params.survey, job.input.input)
    log.info("%s", record.choices)
    write_shear(shear, job.output[0], record)

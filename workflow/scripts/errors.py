"""Average an experiment's scores over its realisations."""

from job import running

from massmap.io.bundles import bundled_values
from massmap.io.files import write_table
from pipeline.experiments import tables

with running() as job:
    case = bundled_values(job.input.case)
    errors = tables.error_table(job.input.scores, job.params.sigmas, case["pixel"])
    write_table(errors, job.output.errors, bool(case["label"]), digits=6)
    write_table(tables.score_table(job.input.scores), job.output.scores, bool(case["label"]), 6)

"""Measure the paper's claims."""

from job import running

from massmap.io.bundles import bundled_values
from massmap.io.files import write_table
from pipeline.experiments import claims

with running() as job:
    simulated = bool(bundled_values(job.input.ramses_case)["label"])
    write_table(claims.measure(dict(job.input.items())), job.output[0], simulated, digits=3)

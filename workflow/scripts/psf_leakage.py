"""Write what the PSF's leakage adds to an analysis's map."""

from pathlib import Path

from job import running

from massmap.steps.finish import write_psf_leakage
from massmap.tiling.plan import Plan

with running() as job:
    write_psf_leakage(Plan(Path(job.input.plan)), Path(job.output[0]))

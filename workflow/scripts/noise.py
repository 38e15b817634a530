"""Draw a batch of noise realisations, on the observed pixels alone."""

from job import running

from pipeline import store
from pipeline.experiments.case import Case

with running() as job:
    case = Case.load(job.input.case)
    noise = [case.clean.noise(seed)[case.mask] for seed in job.params.seeds]
    store.save(job.output[0], {"seeds": job.params.seeds, "noise": noise})

"""See the training maps through the survey's mask and noise."""

from job import running

from pipeline import store
from pipeline.experiments.case import Case

with running() as job:
    survey, skies = Case.load(job.input.case).clean, store.load(job.input.skies)
    for index, gamma in enumerate(skies["gamma"]):
        gamma[:] = survey.with_gamma(gamma).realisation([job.params.seed, 42, index]).gamma
    store.save(job.output[0], skies)

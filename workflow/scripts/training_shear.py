"""See the training maps through the survey's mask and noise."""

from job import running

from massmap.io.bundles import bundled_values, write_bundle
from pipeline.experiments.case import Case

with running() as job:
    survey, skies = Case.load(job.input.case).clean, bundled_values(job.input.skies)
    for index, gamma in enumerate(skies["gamma"]):
        gamma[:] = survey.with_gamma(gamma).realisation([job.params.seed, 42, index]).gamma
    write_bundle(job.output[0], skies)

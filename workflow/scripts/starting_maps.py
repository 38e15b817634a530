"""Make the maps that a network starts from, in its units."""

from job import running

from pipeline import store
from pipeline.experiments.case import Case
from pipeline.experiments.training import setting_of

with running() as job:
    case, seen = Case.load(job.input.case, job.threads), store.load(job.input.shear)
    setting = setting_of(case, job.wildcards.start)[1]
    starts = (setting.starting_map(case.clean.with_gamma(gamma)).e for gamma in seen["gamma"])
    layers = {"starts": starts, "truths": seen["kappa"]}
    store.save(
        job.output[0],
        {
            name: [setting.scaled(kappa, case.mask) for kappa in maps]
            for name, maps in layers.items()
        },
    )

"""Make the maps that a network starts from, in its units."""

import numpy as np
from job import running

from massmap.io.bundles import bundled_values, write_bundle
from pipeline.experiments.case import Case
from pipeline.experiments.training import setting_of

with running() as job:
    case, seen = Case.load(job.input.case, job.threads), bundled_values(job.input.shear)
    setting = setting_of(case, job.wildcards.start)[1]
    starts = (setting.starting_map(case.clean.with_gamma(gamma)).e for gamma in seen["gamma"])
    layers = {"starts": starts, "truths": seen["kappa"]}
    write_bundle(
        job.output[0],
        {
            name: np.array([setting.scaled(kappa, case.mask) for kappa in maps])
            for name, maps in layers.items()
        },
    )

"""Simulate true maps to train on, or cut them from the user's own."""

from pathlib import Path

import numpy as np
from job import running

from massmap.core.errors import MassmapError
from massmap.io.bundles import write_bundle
from massmap.learning import examples, require_extra
from pipeline.experiments.case import Case
from pipeline.experiments.training import setting_of

with running() as job:
    require_extra()
    case, params = Case.load(job.input.case), job.params
    if params.validation >= params.maps:
        raise MassmapError("learned.validation leaves no maps to train on. Raise learned.maps.")
    plane, setting = setting_of(case, "wiener")
    if params.folder:
        paths = [Path(path) for path in job.input.maps]
        pairs = examples.cut_from(
            paths, plane, case.truth, params.maps, params.validation, params.seed
        )
    else:
        pairs = examples.simulated(plane, setting.spectrum, params.maps, [params.seed, 41])
    kappa, gamma = zip(*pairs, strict=True)
    write_bundle(job.output[0], {"kappa": np.array(kappa), "gamma": np.array(gamma)})

"""Score a blank map against each sky of a batch: the baseline of any method."""

import numpy as np
from job import running

from massmap.io.bundles import bundled_values, write_bundle
from massmap.measure.scores import error_versus_scale
from pipeline.experiments.case import Case

with running() as job:
    case, batch = Case.load(job.input.case), bundled_values(job.input.noise)
    errors = [
        error_versus_scale(0 * truth, truth, case.mask, job.params.sigmas, case.geometry)
        for truth in batch.get("truths", [case.truth])
    ]
    write_bundle(job.output[0], {"error": np.array(errors * (len(batch["seeds"]) // len(errors)))})

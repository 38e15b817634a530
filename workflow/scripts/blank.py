"""Score a blank map against each sky of a batch: the baseline of any method."""

from job import running

from massmap.measure.scores import error_versus_scale
from pipeline import store
from pipeline.experiments.case import Case

with running() as job:
    case, batch = Case.load(job.input.case), store.load(job.input.noise)
    errors = [
        error_versus_scale(0 * truth, truth, case.mask, job.params.sigmas, case.geometry)
        for truth in batch.get("truths", [case.truth])
    ]
    store.save(job.output[0], {"error": errors * (len(batch["seeds"]) // len(errors))})

"""Draw a batch of noise realisations, on the observed pixels, each with its own sky if any."""

from typing import Any

import numpy as np
from job import running

from massmap.io.bundles import write_bundle
from pipeline.experiments.case import Case

with running() as job:
    case = Case.load(job.input.case)
    noise = [case.clean.noise(seed)[case.mask] for seed in job.params.seeds]
    batch: dict[str, Any] = {"seeds": np.array(job.params.seeds), "noise": np.array(noise)}
    if entry := job.params.own_maps:
        from pipeline.experiments.prepare import lensed_in_turn, true_maps

        if len(maps := true_maps(job.input.truth)) > 1:
            numbers = [seed - entry["seed"] for seed in job.params.seeds]
            truths, gammas = zip(*lensed_in_turn(entry, maps, numbers), strict=True)
            batch |= {"truths": np.array(truths, "f4"), "gammas": np.array(gammas, "c8")}
    write_bundle(job.output[0], batch)

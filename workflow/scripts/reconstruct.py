"""Map and score a batch of realisations with one method."""

import time

import numpy as np
from job import running

from massmap.io.bundles import bundled_values, write_bundle
from massmap.methods.by_name import takes
from pipeline.experiments.case import Case
from pipeline.experiments.solve import score, solve

with running() as job:
    case, batch = Case.load(job.input.case, job.threads), bundled_values(job.input.noise)
    options = job.params.method | {"errors": 0}
    if takes(options["method"], "b_mode"):
        options["b_mode"] = False  # only E is scored, and it is the same either way
    scores, seconds = [], []
    for index, (seed, noise) in enumerate(zip(batch["seeds"], batch["noise"], strict=True)):
        if "truths" in batch:
            case = case.with_truth(batch["truths"][index], batch["gammas"][index])
        start = time.perf_counter()
        mass = solve(case, case.with_noise(noise), options, dict(job.input.items()), int(seed))
        seconds.append(time.perf_counter() - start)
        scores.append(score(case, mass, job.params.sigmas))
    write_bundle(
        job.output.scores, {name: np.array([row[name] for row in scores]) for name in scores[0]}
    )
    write_bundle(job.output.times, {"seconds": np.array(seconds)})

"""Map a survey, or its bins together, with one batch of noise realisations."""

from job import request_of, running

from massmap.io.bundles import write_bundle
from massmap.reading.survey import Survey
from massmap.survey.map import solve_bins, solve_whole

with running() as job:
    task = request_of(job), Survey.load(job.input.shear), int(job.wildcards.number)
    maps = solve_bins(*task) if job.wildcards.part == "bins" else {0: solve_whole(*task)}
    write_bundle(job.output[0], maps, {})

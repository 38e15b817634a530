"""Map a survey with one method, or take its map from the batches that made it."""

from job import request_of, running

from massmap.io.bundles import bundled_maps
from massmap.methods.shared.scatter import pooled
from massmap.reading.survey import Survey
from massmap.survey.map import save_map, solve_whole, with_p_value
from pipeline import store

with running() as job:
    request, survey = request_of(job), Survey.load(job.input.shear)
    bundles = [bundled_maps(path, survey.shear.geometry) for path in job.input.batches]
    number = job.wildcards.sample.partition("/z")[2]
    batches = [maps.get(number) or maps["0"] for maps in bundles] or [solve_whole(request, survey)]
    p_value = store.load(job.input.test).get("p_value")
    save_map(request, survey, with_p_value(pooled(batches), p_value), job.output[0])

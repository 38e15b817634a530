"""Map a survey with one method."""

from job import request_of, running

from massmap.survey.map import save_map, solve_survey, with_test
from massmap.survey.survey import Survey
from pipeline import store

with running() as job:
    request, survey = request_of(job), Survey.load(job.input.shear)
    mass = with_test(solve_survey(request, survey), store.load(job.input.test))
    save_map(request, survey, mass, job.output[0])

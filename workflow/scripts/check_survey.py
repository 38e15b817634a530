"""Test a survey's B mode."""

from job import request_of, running

from massmap.reading.survey import Survey
from massmap.steps.check import check_survey
from pipeline import store

with running() as job:
    test = check_survey(request_of(job), Survey.load(job.input.shear))
    store.save(job.output[0], vars(test) if test else {})

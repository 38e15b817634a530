"""Test a survey's B mode."""

from job import request_of, running

from massmap.reading.survey import Survey
from massmap.survey.map import b_mode_p_value
from pipeline import store

with running() as job:
    p_value = b_mode_p_value(request_of(job), Survey.load(job.input.shear))
    store.save(job.output[0], {} if p_value is None else {"p_value": p_value})

"""Find one method's gain on a survey, in each block of sky."""

from job import request_of, running

from massmap.io.bundles import write_bundle
from massmap.survey.cross_validate import split_survey

_FOLDS = 4

with running() as job:
    request = request_of(job)
    split = split_survey(request, _FOLDS)
    gains = {"gains": split.gains(request), "simulated": split.survey.record.simulated}
    write_bundle(job.output[0], gains)

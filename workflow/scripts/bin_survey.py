"""Read and bin a survey, or take one redshift bin from its binned shear."""

from job import log, request_of, running

from massmap.reading.survey import Survey
from massmap.survey.read import read_survey

with running() as job:
    if whole := job.input.get("whole"):
        survey = Survey.load(whole).part(int(job.wildcards.bin))
    else:
        survey = read_survey(request_of(job))
    log.info("%s", survey.record.choices)
    survey.write(job.output[0])

"""The jobs that write a survey's binned shear, and that of each redshift bin."""

from massmap.io.files import atomic
from massmap.io.products import read_record
from massmap.reading.survey import Survey
from massmap.survey import jobs
from massmap.survey.read import read_survey
from massmap.survey.runs import Run


def write_shear(run: Run) -> None:
    """Read a survey and bin it, with all its redshift bins, as `massmap bin` does."""
    survey = read_survey(run.request)
    run.tell(dict(survey.record.choices))
    survey.write(run.path(jobs.SHEAR()))


def write_bin(run: Run, number: int) -> None:
    """Write one redshift bin as a survey of its own."""
    Survey.load(run.path(jobs.SHEAR())).part(number).write(run.path(jobs.ONE_BIN(number=number)))


def count_bins(run: Run) -> None:
    """Write the number of redshift bins, for a survey in which only the data tell it."""
    with atomic(run.path(jobs.BIN_COUNT())) as partial:
        partial.write_text(str(len(read_record(run.path(jobs.SHEAR())).settled.bins)))

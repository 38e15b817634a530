"""The step that makes a data release of an analysis."""

from massmap.release.folder import export
from massmap.survey import jobs
from massmap.survey.runs import Run


def export_job(run: Run) -> None:
    """Run `massmap export`, as a job of the workflow."""
    export(run.out, run.path(jobs.EXPORT()), overwrite=True, **run.request.given("release"))

"""`massmap.check`: an analysis that writes no files, and gives its checks."""

from dataclasses import replace
from pathlib import Path

from massmap.checks.in_memory import row_findings, screened
from massmap.checks.table import every_check
from massmap.core.catalogue import Catalogue
from massmap.core.errors import MassmapError, collect_findings, quietly
from massmap.core.findings import Finding
from massmap.core.maps import ShearMap
from massmap.core.record import Record
from massmap.io.memory_table import table_in_memory
from massmap.reading.source import PROPERTY
from massmap.reading.survey import Survey
from massmap.survey import jobs
from massmap.survey.find import check_distances
from massmap.survey.judge import judge
from massmap.survey.outline import Outline
from massmap.survey.planning import write_plan
from massmap.survey.read import checked_binned
from massmap.survey.request import Request
from massmap.survey.running import build, mark_done, result_of, scratch_run
from massmap.survey.runs import Run


def _has_property(catalogue: Catalogue, given: str) -> bool:
    """Whether a catalogue was read with this column, or with the maps of this file."""
    return any(
        Path(given).match(name.rsplit(":", 1)[0]) or name == given for name in catalogue.properties
    )


def _plan_catalogue(run: Run, catalogue: Catalogue) -> None:
    request, kept = run.request, screened(catalogue)
    columns = {name: values for name, values in kept.columns.items() if name != "flexion"}
    run.table = table_in_memory(
        columns | {PROPERTY + n: each for n, each in kept.properties.items()}
    )
    others = [each for each in request.properties if not _has_property(kept, each)]
    run.request = request.but(convention=kept.convention, unit="deg", properties=others)
    result_of(run, jobs.PLAN())


def _plan_binned(run: Run, survey: Survey) -> None:
    with collect_findings() as findings:
        survey = checked_binned(run.request, survey)
    record = replace(survey.record.with_settled(findings=list(findings)), inputs=[])
    run.plan = write_plan(replace(survey, record=record), Outline(), run.path(jobs.PLAN()))
    run.plan.survey = replace(survey, record=record)  # a file would not hold any correlated noise
    mark_done(run, jobs.PLAN())


def check(
    data: Catalogue | ShearMap | Survey | Request, options: Request | None = None
) -> list[Finding]:
    """Run the checks of `analyse` on the data, and give no warning.

    Parameters
    ----------
    data
        A catalogue, binned shear, a survey that was read, or a request for one.
    options
        For data in memory, further options of `analyse`, as in `Request(nz="nz.txt")`.

    Returns
    -------
    list[Finding]
        A finding for each check, with its `name`, `level` and `message`.
    """
    if not isinstance(data, Catalogue | ShearMap | Survey | Request):
        raise MassmapError(
            f"check takes a Catalogue, a ShearMap, a Survey or a Request, not a "
            f"{type(data).__name__}. For a file, call check(read_catalogue(path))."
        )
    request = data if isinstance(data, Request) else Request()
    request = request.but(**(options.given() if options else {}))
    request = request.but(errors=0, stack=None).for_analysis()
    with quietly(), scratch_run(request) as run:
        if isinstance(data, Request):
            result_of(run, jobs.PLAN())
        elif isinstance(data, Catalogue):
            _plan_catalogue(run, data)
        else:
            _plan_binned(run, data if isinstance(data, Survey) else Survey(data, Record()))
        check_distances(request, run.plan.survey)
        build(run, jobs.mapping)
        of_rows = row_findings(data) if isinstance(data, Catalogue) else []
        # Only the first reading saw the rows that were dropped, and the files.
        earlier = [each for each in of_rows if each.needs_attention]
        return every_check([*earlier, *judge(run).findings])

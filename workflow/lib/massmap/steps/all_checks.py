"""`massmap.check`: an analysis that writes no files, and gives its checks."""

import tempfile
from dataclasses import replace
from pathlib import Path

from massmap.catalogue import Catalogue
from massmap.checks.table import every_check
from massmap.errors import MassmapError, announce, collect_findings, quietly
from massmap.findings import Finding
from massmap.io.memory_table import table_in_memory
from massmap.maps import ShearMap
from massmap.reading.galaxies import CatalogueFiles
from massmap.reading.source import PROPERTY
from massmap.reading.survey import Survey
from massmap.record import Record
from massmap.steps.analyse import run_jobs
from massmap.steps.find import check_distances
from massmap.steps.jobs import job_name
from massmap.steps.judge import judge
from massmap.steps.plan import make_plan, write_plan
from massmap.steps.read import checked_binned
from massmap.steps.request import Request
from massmap.steps.screening import row_findings, screened
from massmap.tiling.outline import Outline
from massmap.tiling.plan import Plan


def _plan_of_catalogue(request: Request, catalogue: Catalogue, folder: Path) -> Plan:
    announce(*row_findings(catalogue))
    kept = screened(catalogue)
    columns = {name: values for name, values in kept.columns.items() if name != "flexion"}
    table = table_in_memory(columns | {PROPERTY + n: each for n, each in kept.properties.items()})
    others = [each for each in request.properties if Path(each).name not in kept.properties]
    reading = request.but(convention=kept.convention, unit="deg", properties=others)
    files = CatalogueFiles(reading.reading, grid=request.grid, table=table)
    return make_plan(reading, folder, files)


def _plan_of_binned(request: Request, survey: Survey, folder: Path) -> Plan:
    with collect_findings() as findings:
        survey = checked_binned(request, survey)
    record = replace(survey.record.with_settled(findings=list(findings)), inputs=[])
    plan = write_plan(replace(survey, record=record), Outline(), folder)
    plan.survey = replace(survey, record=record)  # a file would not hold any correlated noise
    return plan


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
    with quietly(), tempfile.TemporaryDirectory(prefix="massmap-") as work:
        folder = Path(work, "plan")
        if isinstance(data, Request):
            plan = make_plan(request, folder)
        elif isinstance(data, Catalogue):
            plan = _plan_of_catalogue(request, data, folder)
        else:
            survey = data if isinstance(data, Survey) else Survey(data, Record())
            plan = _plan_of_binned(request, survey, folder)
        check_distances(request, plan.survey)
        jobs = {job_name(tile): Path(work, f"{tile}.npz") for tile in plan.tiles}
        run_jobs(request, plan, jobs)
        return every_check(judge(request, plan, jobs).findings)

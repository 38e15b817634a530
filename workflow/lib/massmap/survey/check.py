"""`massmap.check`: an analysis that writes no files, and gives its checks."""

from pathlib import Path

from massmap.checks.table import every_check
from massmap.core.catalogue import Catalogue
from massmap.core.errors import MassmapError, quietly
from massmap.core.findings import Finding
from massmap.core.maps import ShearMap
from massmap.core.record import Record
from massmap.reading.galaxies import CatalogueFiles
from massmap.reading.survey import Survey
from massmap.survey import jobs
from massmap.survey.catalogues import as_files, first_findings
from massmap.survey.find import check_distances
from massmap.survey.judge import judge
from massmap.survey.request import Request
from massmap.survey.running import build, result_of, scratch_run


def _has_property(catalogue: Catalogue, given: str) -> bool:
    """Whether a catalogue was read with this column, or with the maps of this file."""
    return any(
        Path(given).match(name.rsplit(":", 1)[0]) or name == given for name in catalogue.properties
    )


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
    earlier: list[Finding] = []
    opened: CatalogueFiles | Survey | None = None
    with quietly():
        if isinstance(data, Catalogue):
            # Only the first reading saw the rows that were dropped, and the files.
            earlier = [each for each in first_findings(data) if each.needs_attention]
            others = [each for each in request.properties if not _has_property(data, each)]
            request, opened = as_files(data.screened(), request.but(properties=others))
        elif not isinstance(data, Request):
            opened = data if isinstance(data, Survey) else Survey(data, Record())
        with scratch_run(request, data=opened) as run:
            check_distances(request, result_of(run, jobs.PLAN()).survey)
            build(run, jobs.mapping)
            return every_check([*earlier, *judge(run).findings])

"""A whole catalogue in memory, read as the command line reads it."""

from dataclasses import replace
from typing import Any

from massmap.checks.in_memory import mark_screened
from massmap.checks.table import run_checks
from massmap.core.binning import Binner, footprint_of
from massmap.core.catalogue import Catalogue
from massmap.core.errors import MassmapError, check_choice, collect_findings
from massmap.core.record import Settled
from massmap.io.files import PathLike
from massmap.io.memory_table import table_in_memory
from massmap.io.table import Table
from massmap.reading.signs import choose_convention, require_signs, sign_evidence
from massmap.survey.inputs import input_kind, open_catalogue
from massmap.survey.read import announce_regions, announce_row_checks
from massmap.survey.request import OPTIONS, Request


def _request(options: dict[str, Any], **fixed: Any) -> Request:
    """A request of a function's keyword arguments, which refuses an unknown one by name."""
    for name in options:
        check_choice("option", name, OPTIONS.keys() - fixed.keys())
    return Request(**fixed, **options)


def _with_signs_of_the_data(catalogue: Catalogue) -> Catalogue:
    binner = Binner(footprint_of(catalogue).coarse_geometry())
    binner.add(catalogue)
    evidence = sign_evidence(binner.shear)
    convention, reason = choose_convention(evidence, None, None)
    settled = Settled(convention, reason, evidence)
    require_signs(settled)
    run_checks(settled)
    return replace(catalogue, convention=convention)


def _catalogue(request: Request, table: Table | None = None) -> Catalogue:
    with collect_findings(afresh=True) as findings:
        files = open_catalogue(request, table)
        announce_row_checks(files)
        convention = request.convention or files.stated_convention
        catalogue = files.read(convention or "east")
        if convention is None:
            catalogue = _with_signs_of_the_data(catalogue)
        announce_regions(files, catalogue.convention)
    return mark_screened(catalogue, findings)


def read_catalogue(
    path: PathLike | list[PathLike], convention: str | None = None, **columns: Any
) -> Catalogue:
    """Read a whole catalogue, with the command line's options and defaults.

    Parameters
    ----------
    path
        A file, a folder or a list of them: FITS, Parquet, HDF5, VOTable or text.
    convention
        The signs of e1 and e2: "east", "west", "iau" or "healpix". By default the survey's preset
        gives them, or else the data decide.
    **columns
        The options for reading, as `Request` lists them: `where`, `survey`, `e1`, `m`, `z_range`,
        `centre` with `size`, and so on.

    Returns
    -------
    Catalogue
        The galaxies that pass the cuts, with calibrated shapes.
    """
    if not isinstance(path, list | tuple) and hasattr(path, "keys"):
        raise MassmapError("read_catalogue reads files. For a table, use Catalogue.from_table.")
    request = _request(columns, input=path, convention=convention)
    if input_kind(request) != "catalogue":
        raise MassmapError(f"{request.input[0]} is binned shear. Read it with read_survey.")
    return _catalogue(request)


def catalogue_of_table(table: Any, convention: str | None, **options: Any) -> Catalogue:
    """What `Catalogue.from_table` does."""
    return _catalogue(_request(options, input=(), convention=convention), table_in_memory(table))

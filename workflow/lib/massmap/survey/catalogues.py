"""A whole catalogue in memory, which is read and checked as the command line does a file."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakKeyDictionary

from massmap.checks import regions
from massmap.checks.table import run_checks
from massmap.core.binning import Binner, footprint_of, warn_outside
from massmap.core.catalogue import Catalogue
from massmap.core.errors import (
    MassmapError,
    announce,
    check_choice,
    check_positive,
    quietly,
)
from massmap.core.findings import Finding
from massmap.core.maps import ShearMap
from massmap.core.record import Record, Settled
from massmap.geometry.base import Geometry
from massmap.geometry.footprint import Footprint
from massmap.io.files import PathLike
from massmap.io.memory_table import table_in_memory
from massmap.io.table import Table
from massmap.reading.galaxies import CatalogueFiles
from massmap.reading.signs import choose_convention, require_signs, sign_evidence
from massmap.reading.source import PROPERTY
from massmap.reading.sums import SurveySums
from massmap.survey.inputs import input_kind, open_catalogue
from massmap.survey.read import (
    region_findings,
    row_findings,
    survey_of_sums,
)
from massmap.survey.request import OPTIONS, Request


@dataclass
class _Checked:
    """What is known of a catalogue that has been checked, so that each warning is given once.

    Parameters
    ----------
    findings
        What the checks of its rows found.
    kept
        Its usable galaxies, unless it has no others.
    shapes_checked
        Whether it has been binned, and its shapes checked.
    """

    findings: list[Finding]
    kept: Catalogue | None = None
    shapes_checked: bool = False


_checked: WeakKeyDictionary[Catalogue, _Checked] = WeakKeyDictionary()


def mark_screened(catalogue: Catalogue, findings: list[Finding]) -> Catalogue:
    """Note that a catalogue's rows were checked as it was read."""
    _checked[catalogue] = _Checked(list(findings))
    return catalogue


def as_files(catalogue: Catalogue, request: Request) -> tuple[Request, CatalogueFiles]:
    """Open a catalogue as if it were a file. Returns the request that reads it, too."""
    columns = catalogue.columns | {PROPERTY + n: each for n, each in catalogue.properties.items()}
    request = request.but(convention=catalogue.convention, unit="deg")
    if (flexion := columns.pop("flexion", None)) is not None:
        columns |= {"flexion_east": flexion.real, "flexion_north": flexion.imag}
        request = request.but(flexion_east="flexion_east", flexion_north="flexion_north")
    return request, open_catalogue(request, table_in_memory(columns), "the catalogue")


def _screen(catalogue: Catalogue, files: CatalogueFiles) -> None:
    with quietly() as cautions:
        findings = row_findings(files)
        kept = files.read(catalogue.convention) if files.scan.dropped.total() else None
    _checked[catalogue] = _Checked(cautions + findings, kept and mark_screened(kept, []))
    announce(*cautions, *findings)


def screened(catalogue: Catalogue) -> Catalogue:
    """The catalogue without its failed shapes and copies."""
    if catalogue not in _checked:
        _screen(catalogue, as_files(catalogue, Request())[1])
    return _checked[catalogue].kept or catalogue


def first_findings(catalogue: Catalogue) -> list[Finding]:
    """What the checks found when a catalogue was first read or used."""
    screened(catalogue)
    return _checked[catalogue].findings


def binned(
    catalogue: Catalogue,
    grid: Geometry | Callable[[Footprint], Geometry],
    shape_noise: float | None,
) -> ShearMap:
    """Bin a catalogue on a grid, or on one made for its footprint. The first time, check it."""
    if shape_noise is not None:
        check_positive("shape_noise", shape_noise)
    if catalogue in _checked and _checked[catalogue].shapes_checked:
        kept = screened(catalogue)
        binner = Binner(grid(footprint_of(kept)) if callable(grid) else grid)
        binner.add(kept)
        warn_outside(binner.outside, binner.geometry)
        return binner.shear(kept.convention, shape_noise)
    request, files = as_files(catalogue, Request(shape_noise=shape_noise))
    if catalogue not in _checked:
        _screen(catalogue, files)
    with quietly():  # its rows have given their warnings
        sums = SurveySums(files, grid(files.footprint) if callable(grid) else grid, {})
    sums.add(files.groups("east"))
    outside, record = sums.binners[0].outside, Record(settled=Settled(catalogue.convention))
    survey, findings = survey_of_sums(request, files, sums, record)
    warn_outside(outside, survey.shear.geometry)
    if all(each.name != regions.NAME for each in _checked[catalogue].findings):
        findings += region_findings(files, catalogue.convention)
    _checked[catalogue].shapes_checked = True
    announce(*findings)
    return survey.shear


def bin_catalogue(
    catalogue: Catalogue, geometry: Geometry, *, shape_noise: float | None = None
) -> ShearMap:
    """Bin galaxies on a given plane or sphere. `Catalogue.bin` chooses one.

    Parameters
    ----------
    catalogue
        The galaxies.
    geometry
        A sphere, or a plane with a pixel size and a centre.
    shape_noise
        The scatter of one ellipticity component. By default it is measured.

    Returns
    -------
    ShearMap
        The weighted mean shape in each pixel, and its noise.
    """
    return binned(catalogue, geometry, shape_noise)


def _request(options: dict[str, Any], **fixed: Any) -> Request:
    """A request of a function's keyword arguments, which refuses an unknown one by name."""
    for name in options:
        check_choice("option", name, OPTIONS.keys() - fixed.keys())
    return Request(**fixed, **options)


def _signs_of_the_data(catalogue: Catalogue) -> Settled:
    binner = Binner(footprint_of(catalogue).coarse_geometry())
    binner.add(catalogue)
    evidence = sign_evidence(binner.shear)
    convention, reason = choose_convention(evidence, None, None)
    return Settled(convention, reason, evidence)


def _catalogue(request: Request, table: Table | None = None) -> Catalogue:
    with quietly() as cautions:
        files = open_catalogue(request, table)
        findings = row_findings(files)
        convention = request.convention or files.stated_convention
        catalogue = files.read(convention or "east")
        if convention is None:
            settled = _signs_of_the_data(catalogue)
            require_signs(settled)
            findings += run_checks(settled)
            catalogue = replace(catalogue, convention=str(settled.convention))
        findings += region_findings(files, catalogue.convention)
    announce(*cautions, *findings)
    return mark_screened(catalogue, cautions + findings)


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

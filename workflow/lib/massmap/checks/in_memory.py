"""The checks of a catalogue in memory. They run, and warn once, when it is first used."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from massmap.checks import regions
from massmap.checks.evidence import Regions, Rows, Sample, Shapes
from massmap.checks.table import run_checks
from massmap.core.binning import Binner, footprint_of, warn_outside
from massmap.core.catalogue import Catalogue
from massmap.core.errors import collect_findings
from massmap.core.findings import Finding
from massmap.core.maps import ShearMap
from massmap.geometry.base import Geometry
from massmap.reading.cells import CellSums
from massmap.reading.in_memory import mended
from massmap.reading.selection import warn_of_faults
from massmap.reading.trends import Trends


@dataclass
class _Screened:
    """`mended` is None for a catalogue that needed no mending."""

    findings: list[Finding]
    mended: Catalogue | None = None
    shapes_checked: bool = False


_screened: WeakKeyDictionary[Catalogue, _Screened] = WeakKeyDictionary()


def mark_screened(catalogue: Catalogue, findings: list[Finding]) -> Catalogue:
    """Note that a catalogue's rows were checked as it was read."""
    _screened[catalogue] = _Screened(list(findings))
    return catalogue


def screened(catalogue: Catalogue) -> Catalogue:
    """The catalogue without its failed shapes and copies."""
    if catalogue not in _screened:
        kept, census, repairs, dropped = mended(catalogue)
        with collect_findings(afresh=True) as findings:
            warn_of_faults(dropped, "the catalogue")
            run_checks(Rows(census, repairs, dropped, "redshift"))
        _screened[catalogue] = _Screened(findings, None if kept is catalogue else kept)
    return _screened[catalogue].mended or catalogue


def row_findings(catalogue: Catalogue) -> list[Finding]:
    """What the checks of the rows found."""
    screened(catalogue)
    return _screened[catalogue].findings


def _check_shapes(catalogue: Catalogue, shear: ShearMap) -> None:
    """Run the checks of the shapes of a catalogue, which `shear` is binned from."""
    redshift = 1.0
    if catalogue.redshift is not None:
        redshift = float(np.median(catalogue.redshift[:: 1 + len(catalogue) // 10_000]))
    psf, properties = None, []
    if catalogue.psf_e1 is not None or catalogue.properties:
        psf_geometry = None if catalogue.psf_e1 is None else shear.geometry
        trends = Trends(psf_geometry, catalogue.properties, footprint_of(catalogue), {})
        trends.add(catalogue, np.zeros(len(catalogue), int))
        psf, properties = trends.psf, trends.properties
    samples = [Sample("the survey", shear, redshift)]
    run_checks(Shapes(samples, catalogue.convention, True, (), psf, properties))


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
    kept, binner = screened(catalogue), Binner(geometry)
    binner.add(kept)
    shear = binner.shear(kept.convention, shape_noise)
    warn_outside(binner.outside, geometry)
    if not _screened[catalogue].shapes_checked:
        _check_shapes(kept, shear)
        if all(each.name != regions.NAME for each in _screened[catalogue].findings):
            sums = CellSums(lambda: footprint_of(kept))
            sums.add(kept)
            run_checks(Regions(sums.cells(kept.convention)))
        _screened[catalogue].shapes_checked = True
    return shear

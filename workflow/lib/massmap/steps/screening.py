"""The checks of a catalogue in memory. They run, and warn once, when it is first used."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from massmap.binning import Binner, warn_outside
from massmap.catalogue import Catalogue
from massmap.checks.mean_shape import Sample, check_mean_shape
from massmap.checks.psf_leakage import check_psf_leakage
from massmap.checks.rows import check_rows
from massmap.errors import announce, noting
from massmap.findings import Finding
from massmap.geometry.base import Geometry
from massmap.maps import ShearMap
from massmap.reading.in_memory import mended
from massmap.reading.psf import PsfSums
from massmap.reading.selection import warn_of_faults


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
        with noting(afresh=True) as findings:
            warn_of_faults(dropped, "the catalogue")
            announce(*check_rows(census, repairs, dropped, "redshift"))
        _screened[catalogue] = _Screened(findings, None if kept is catalogue else kept)
    return _screened[catalogue].mended or catalogue


def row_findings(catalogue: Catalogue) -> list[Finding]:
    """What the checks of the rows found."""
    screened(catalogue)
    return _screened[catalogue].findings


def shape_findings(catalogue: Catalogue, shear: ShearMap) -> list[Finding]:
    """Check the mean shape and the PSF's leakage of a catalogue, which `shear` is binned from."""
    redshift = 1.0
    if catalogue.redshift is not None:
        redshift = float(np.median(catalogue.redshift[:: 1 + len(catalogue) // 10_000]))
    sums = None
    if catalogue.psf_e1 is not None:
        sums = PsfSums(shear.geometry)
        sums.add(catalogue)
    return [
        check_mean_shape([Sample("the catalogue", shear, redshift)], catalogue.convention),
        check_psf_leakage(sums, shear, catalogue.convention, redshift)[0],
    ]


def screened_and_binned(
    catalogue: Catalogue, geometry: Geometry, shape_noise: float | None
) -> ShearMap:
    """What `bin_catalogue` does."""
    kept, binner = screened(catalogue), Binner(geometry)
    binner.add(kept)
    shear = binner.shear(kept.convention, shape_noise)
    warn_outside(binner.outside, geometry)
    if not _screened[catalogue].shapes_checked:
        announce(*shape_findings(kept, shear))
        _screened[catalogue].shapes_checked = True
    return shear

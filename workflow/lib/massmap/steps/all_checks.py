"""`massmap.check`: every check that needs no search for clusters."""

from massmap.binning import Binner, footprint_of
from massmap.catalogue import Catalogue
from massmap.checks.b_mode import check_b_mode
from massmap.checks.listing import every_check
from massmap.checks.mean_shape import Sample, check_mean_shape
from massmap.checks.noise import check_noise, residual_chi_squared
from massmap.checks.signs import check_signs
from massmap.errors import MassmapError, quietly
from massmap.findings import Finding
from massmap.maps import ShearMap
from massmap.measure.null_test import b_mode_test
from massmap.methods.fast_mcalens import fast_mcalens
from massmap.reading.signs import AS_GIVEN, sign_evidence
from massmap.reading.survey import Survey
from massmap.record import Settled
from massmap.steps.read import read_survey
from massmap.steps.request import Request
from massmap.steps.screening import row_findings, screened, shape_findings


def _of_catalogue(catalogue: Catalogue) -> tuple[list[Finding], ShearMap]:
    kept = screened(catalogue)
    binner = Binner(footprint_of(kept).coarse_geometry())
    binner.add(kept)
    shear = binner.shear(kept.convention)
    signs = check_signs(Settled(kept.convention, AS_GIVEN, sign_evidence(binner.shear)))
    return [*row_findings(catalogue), signs, *shape_findings(kept, shear)], shear


def check(data: Catalogue | ShearMap | Survey | Request) -> list[Finding]:
    """Run the checks of `analyse` on the data, and give no warning.

    Those that need a cluster's mass are listed as not run.

    Parameters
    ----------
    data
        A catalogue, binned shear, a survey that was read, or a request for one.

    Returns
    -------
    list[Finding]
        A finding for each check, with its `name`, `level` and `message`.
    """
    with quietly():
        if isinstance(data, Request):
            data = read_survey(data)
        if isinstance(data, Catalogue):
            findings, shear = _of_catalogue(data)
        elif isinstance(data, Survey):
            findings, shear = list(data.record.settled.findings), data.shear
        elif isinstance(data, ShearMap):
            stored = data.geometry.convention
            findings, shear = [check_mean_shape([Sample("the map", data)], stored)], data
        else:
            raise MassmapError(
                f"check takes a Catalogue, a ShearMap, a Survey or a Request, not a "
                f"{type(data).__name__}. For a file, call check(read_catalogue(path))."
            )
        findings.append(check_b_mode(b_mode_test(shear).p_value))
        terms = 2 * int(shear.mask.sum())
        chi_squared = residual_chi_squared(shear, fast_mcalens(shear, b_mode=False))
        findings.append(check_noise(chi_squared / terms, terms))
    return every_check(findings)

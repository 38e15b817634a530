"""The step from binned shear, or its galaxies, to a map."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from massmap.binning import pixels_as_galaxies
from massmap.errors import MassmapError
from massmap.io.files import PathLike
from massmap.io.products import write_map
from massmap.maps import MassMap
from massmap.methods.by_name import method_named, reconstruct, takes
from massmap.survey.check import check_survey
from massmap.survey.galaxies import CatalogueFile
from massmap.survey.options import flag
from massmap.survey.prepare import prepared
from massmap.survey.read import input_kind, read_survey
from massmap.survey.request import Request
from massmap.survey.survey import Survey

_CORRELATED_NOISE = ("wiener", "mcalens", "inpainted_wiener")


def checked_method(request: Request) -> str:
    """The method's name. Refuses any option that it would ignore."""
    method = request.method or "mcalens"
    for name in [*request.given("method"), *["spectrum"] * bool(request.spectrum)]:
        if not takes(method, name):
            raise MassmapError(f"{method} does not use {flag(name)}. Leave it out.")
    if request.noise_spectrum and method not in _CORRELATED_NOISE:
        raise MassmapError(f"{method} does not model correlated noise. Use mcalens or wiener.")
    return method


def solve_survey(request: Request, survey: Survey) -> MassMap:
    """The map alone."""
    method, (shear, spectrum) = checked_method(request), prepared(request, survey.shear)
    options = request.given("method") | {"errors": request.errors, "seed": request.seed}
    if not takes(method, "catalogue"):
        return reconstruct(shear, method, spectrum, **options)
    if input_kind(request) != "catalogue":
        return method_named(method)(pixels_as_galaxies(shear), shear.geometry, **options)
    if number := survey.record.settled.get("bin"):
        request = request.but(z_range=request.z_bins[number - 1])
    galaxies = CatalogueFile(request).read(survey.convention)
    return method_named(method)(galaxies, shear.geometry, **options)


def map_survey(request: Request, survey: Survey | None = None) -> MassMap:
    """Map a survey, reading it first if need be. `diagnostics` holds the B-mode test's p-value."""
    checked_method(request)
    survey = survey or read_survey(request)
    mass, test = solve_survey(request, survey), check_survey(request, survey)
    return with_test(mass, vars(test) if test else None)


def with_test(mass: MassMap, test: Mapping[str, Any] | None) -> MassMap:
    found = {"b_mode_p_value": test["p_value"]} if test else {}
    return replace(mass, diagnostics=mass.diagnostics | found)


def save_map(request: Request, survey: Survey, mass: MassMap, path: PathLike) -> None:
    """Write a map with the record of how it was made."""
    facts = {"method": mass.method}
    if takes(mass.method, "spectrum"):
        facts["spectrum"] = Path(request.spectrum or "estimated from the data").name
    inputs = [*survey.record.inputs, *request.paths("map", "method")]
    record = replace(survey.record, inputs=inputs, request=request.recorded())
    write_map(mass, path, record.noting(facts))

"""The step from binned shear, or its galaxies, to a map."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from massmap.binning import pixels_as_galaxies
from massmap.errors import MassmapWarning
from massmap.io.files import PathLike
from massmap.io.products import write_map
from massmap.maps import MassMap
from massmap.methods.by_name import method_named, reconstruct, takes
from massmap.survey.check import check_survey
from massmap.survey.galaxies import CatalogueFiles
from massmap.survey.prepare import prepared
from massmap.survey.read import input_kind, read_survey
from massmap.survey.request import Request
from massmap.survey.survey import Survey


def solve_survey(request: Request, survey: Survey) -> MassMap:
    """The map alone."""
    method, (shear, spectrum) = request.checked_method(takes), prepared(request, survey.shear)
    options = request.given("method") | {"errors": request.errors, "seed": request.seed}
    if not takes(method, "catalogue"):
        return reconstruct(shear, method, spectrum, **options)
    if input_kind(request) != "catalogue":
        return method_named(method)(pixels_as_galaxies(shear), shear.geometry, **options)
    with warnings.catch_warnings(action="ignore", category=MassmapWarning):  # given on reading
        files = CatalogueFiles(request, redshifts=request.lens_redshift is not None)
        galaxies = files.read(survey.convention, survey.record.settled.get("groups"))
    return method_named(method)(galaxies, shear.geometry, **options)


def map_survey(request: Request, survey: Survey | None = None) -> MassMap:
    """Map a survey, reading it first if need be. `diagnostics` holds the B-mode test's p-value."""
    request.checked_method(takes)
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

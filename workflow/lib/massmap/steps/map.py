"""The step from binned shear, or its galaxies, to a map."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import massmap
from massmap.binning import pixels_as_galaxies
from massmap.cosmology.distances import REDSHIFTS
from massmap.errors import MassmapError, MassmapWarning, noting
from massmap.io.files import PathLike, files_in
from massmap.io.products import Record, write_map
from massmap.maps import MassMap
from massmap.methods.by_name import method_named, reconstruct, takes
from massmap.methods.shared.reduced import warn_if_strong
from massmap.reading.galaxies import CatalogueFiles
from massmap.reading.survey import Survey
from massmap.steps.check import check_survey
from massmap.steps.prepare import prepared, spectrum_for, tuned
from massmap.steps.read import input_kind, read_survey
from massmap.steps.request import Request
from massmap.support.options import flag

Maps = dict[int, MassMap]
"""By redshift bin, from 1; 0 is the whole survey."""


def _options(request: Request, batch: int) -> dict[str, Any]:
    seed = (
        int(np.random.SeedSequence([request.seed, batch]).generate_state(1)[0])
        if batch
        else request.seed
    )
    return request.given("method") | {"errors": request.batches[batch], "seed": seed}


def solve_whole(request: Request, survey: Survey, batch: int = 0) -> MassMap:
    """The map, with the RMS of one of the request's batches of noise realisations."""
    method, (shear, spectrum) = request.checked_method(takes), prepared(request, survey)
    options = _options(request, batch)
    if not takes(method, "catalogue"):
        return reconstruct(shear, method, spectrum, **options)
    if input_kind(request) != "catalogue":
        return method_named(method)(pixels_as_galaxies(shear), shear.geometry, **options)
    with warnings.catch_warnings(action="ignore", category=MassmapWarning):  # given on reading
        files = CatalogueFiles(request, redshifts=request.lens_redshift is not None)
        galaxies = files.read(survey.convention, survey.record.settled.get("groups"))
    return method_named(method)(galaxies, shear.geometry, **options)


def solve_bins(request: Request, survey: Survey, batch: int = 0) -> Maps:
    """Likewise for the redshift bins: together, or each alone."""
    if not (request.together and survey.bins):
        return {
            n: solve_whole(request, survey.part(n), batch) for n in range(1, len(survey.bins) + 1)
        }
    method, options, nz = request.checked_method(takes), _options(request, batch), survey.nz[1:]
    if not nz:
        raise MassmapError(
            "Mapping bins together needs their n(z). Give --nz or --redshift, or --no-together."
        )
    groups = [group for members in survey.record.settled["bins"].values() for group in members]
    if len(set(groups)) < len(groups):
        raise MassmapError(
            "Bins that overlap share their noise. Change --z-bins, or give --no-together."
        )
    if unknown := options.keys() & {
        "stationary",
        "joint",
        "detection",
        *["iterations"] * (method == "wiener"),
    }:
        raise MassmapError(f"Bins are mapped together without {flag(min(unknown))}. Leave it out.")
    shears = [tuned(request, shear) for shear in survey.bins]
    spectrum = spectrum_for(request, survey, tuned(request, survey.shear), nz)
    maps = massmap.joint(shears, [(REDSHIFTS, n) for n in nz], method, spectrum, **options)
    if request.reduced_shear is None:
        warn_if_strong(maps[-1], noisy=False)
    return dict(enumerate(maps, 1))


def pooled(batches: Sequence[MassMap]) -> MassMap:
    """The first batch's map, with the RMS of them all."""
    if len(batches) == 1:
        return batches[0]
    first, counts = batches[0], np.array([mass.parameters["errors"] for mass in batches])
    squares = sum(
        float(n - 1) * np.square(np.asarray(m.rms)) for n, m in zip(counts, batches, strict=True)
    )
    rms = np.sqrt(squares / float(np.sum(counts - 1)))
    return replace(first, rms=rms, parameters=first.parameters | {"errors": int(counts.sum())})


def with_test(mass: MassMap, test: Mapping[str, Any] | None) -> MassMap:
    found = {"b_mode_p_value": test["p_value"]} if test else {}
    return replace(mass, diagnostics=mass.diagnostics | found)


def _tested(request: Request, survey: Survey, batches: Sequence[MassMap]) -> MassMap:
    test = check_survey(request, survey)
    return with_test(pooled(batches), vars(test) if test else None)


def map_survey(request: Request, survey: Survey | None = None) -> MassMap:
    """Map a survey, reading it first if need be. `diagnostics` holds the B-mode test's p-value."""
    request.checked_method(takes)
    survey = survey or read_survey(request)
    with noting():
        return _tested(
            request, survey, [solve_whole(request, survey, b) for b in range(len(request.batches))]
        )


def map_bins(request: Request, survey: Survey | None = None) -> list[MassMap]:
    """Likewise for each redshift bin."""
    request.checked_method(takes)
    survey = survey or read_survey(request)
    with noting():
        batches = [solve_bins(request, survey, b) for b in range(len(request.batches))]
        return [_tested(request, survey.part(n), [maps[n] for maps in batches]) for n in batches[0]]


def map_record(request: Request, survey: Survey) -> Record:
    facts = {"method": (method := request.chosen_method)}
    if takes(method, "spectrum"):
        facts["spectrum"] = Path(request.spectrum or "estimated from the data").name
    others = request.paths("map", "method")
    inputs = [*survey.record.inputs, *(files_in(others) if others else ())]
    return replace(survey.record, inputs=inputs, request=request.recorded()).noting(facts)


def save_map(request: Request, survey: Survey, mass: MassMap, path: PathLike) -> None:
    """Write a map with the record of how it was made."""
    write_map(mass, path, map_record(request, survey))

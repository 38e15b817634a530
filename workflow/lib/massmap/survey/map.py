"""The step from binned shear, or its galaxies, to a map."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import massmap
from massmap.checks.evidence import BModes
from massmap.checks.table import run_checks
from massmap.core.binning import pixels_as_galaxies
from massmap.core.catalogue import Catalogue
from massmap.core.errors import MassmapError, announce, quietly
from massmap.core.maps import MassMap
from massmap.core.messages import Message
from massmap.core.record import Record
from massmap.cosmology.distances import REDSHIFTS
from massmap.io.bundles import bundled_maps, bundled_values, write_bundle
from massmap.io.files import PathLike, files_in
from massmap.io.map_names import MapName
from massmap.io.products import write_map
from massmap.measure.null_test import b_mode_test
from massmap.measure.overlap import bin_overlap, with_bin_correlation
from massmap.methods import described, takes
from massmap.methods.by_name import method_named, reconstruct
from massmap.methods.shared.reduced import warn_if_strong
from massmap.methods.shared.scatter import pooled, usual_realisations
from massmap.reading.galaxies import CatalogueFiles
from massmap.reading.survey import Survey
from massmap.reading.tracers import tracers_in_words
from massmap.support.options import flag
from massmap.survey import jobs
from massmap.survey.catalogues import mark_screened
from massmap.survey.inputs import input_kind
from massmap.survey.prepare import guidance, prepared, spectrum_for, with_solver_settings
from massmap.survey.read import read_survey
from massmap.survey.request import Request
from massmap.survey.runs import Run

Maps = dict[MapName, MassMap]
_MOST_TESTED_PIXELS = 2**20
"""On a larger map the B-mode test takes far longer than the map itself, and must be asked for."""
TOGETHER_FACT = (
    "together: each bin's map borrows from the others, so they are not separate measurements"
)


def batch_seed(request: Request, batch: int) -> int:
    """The seed of one batch of noise realisations."""
    if not batch:
        return request.seed
    return int(np.random.SeedSequence([request.seed, batch]).generate_state(1)[0])


def realisations(request: Request, survey: Survey, batch: int) -> int:
    """The number of noise realisations in one batch of a survey's map."""
    if (asked := request.batches[batch]) is not None:
        return asked
    has_noise_map = described(request.chosen_method).noise_map
    return usual_realisations(survey.shear.mask.size) if has_noise_map else 0


def _method_arguments(request: Request, survey: Survey, batch: int) -> dict[str, Any]:
    own = {"errors": realisations(request, survey, batch), "seed": batch_seed(request, batch)}
    return request.method_options | own


def _galaxies(request: Request, survey: Survey) -> Catalogue:
    """The survey's galaxies, for a method that does not bin them."""
    if input_kind(request) != "catalogue":
        return mark_screened(pixels_as_galaxies(survey.shear), [])
    with quietly():  # its warnings were given when it was binned
        files = CatalogueFiles(request.reading, request.lens_redshift is not None, request.grid)
        return mark_screened(files.read(survey.convention, survey.record.settled.groups), [])


def solve_whole(request: Request, survey: Survey, batch: int = 0) -> MassMap:
    """Map a survey, with the RMS of one of the request's batches of noise realisations."""
    method, arguments = request.checked_method(), _method_arguments(request, survey, batch)
    shear, spectrum = prepared(request, survey)
    if takes(method, "catalogue"):
        arguments["cosmology"] = request.cosmology
        return method_named(method)(_galaxies(request, survey), shear.geometry, **arguments)
    return reconstruct(shear, method, spectrum, **guidance(request, survey) | arguments)


def _check_can_be_together(request: Request, survey: Survey) -> None:
    if not survey.nz:
        raise MassmapError(
            Message(
                "Mapping bins together needs their n(z). Give {--nz} or {--redshift}, or "
                "{--no-together}."
            )
        )
    if survey.record.settled.bins_overlap:
        raise MassmapError(
            Message(
                "Bins that overlap share their noise. Change {--z-bins}, or give {--no-together}."
            )
        )
    unusable = {"stationary", "joint", "detection"}
    if request.chosen_method == "wiener":
        unusable.add("iterations")
    if given := unusable & request.method_options.keys():
        raise MassmapError(
            Message(
                "Bins are mapped together without {option}. Leave it out.", option=flag(min(given))
            )
        )


def solve_bins(request: Request, survey: Survey, batch: int = 0) -> dict[int, MassMap]:
    """Map the redshift bins, together or each alone, with one batch of noise realisations."""
    if not (request.together and survey.bins):
        numbers = range(1, len(survey.bins) + 1)
        return {number: solve_whole(request, survey.part(number), batch) for number in numbers}
    method, nz = request.checked_method(), survey.nz[1:]
    _check_can_be_together(request, survey)
    shears = [with_solver_settings(request, shear) for shear in survey.bins]
    spectrum = spectrum_for(request, survey, with_solver_settings(request, survey.shear), nz)
    pairs = [(REDSHIFTS, each) for each in nz]
    maps = massmap.joint(
        shears,
        pairs,
        method,
        spectrum,
        cosmology=request.cosmology,
        **_method_arguments(request, survey, batch),
    )
    if request.reduced_shear is None:
        warn_if_strong(shears[-1], maps[-1], noisy=False)
    overlap = bin_overlap(maps, survey.shear.mask)
    return {n: with_bin_correlation(mass, overlap, n) for n, mass in enumerate(maps, 1)}


def b_mode_p_value(request: Request, survey: Survey, number: int = 0) -> float | None:
    """Test the B mode of a survey or of one bin, if that is wanted, and warn of an excess."""
    part, wanted = survey.part(number), request.null_test
    if not (part.shear.mask.size <= _MOST_TESTED_PIXELS if wanted is None else wanted):
        return None
    test = b_mode_test(*prepared(request, part), seed=request.seed)
    name = ["", *survey.record.settled.bins][number]
    announce(*run_checks(BModes({name: test}, len(survey.bins))))
    return test.p_value


def with_p_value(mass: MassMap, p_value: float | None) -> MassMap:
    """The map with the outcome of the B-mode test, if that was run, among its diagnostics."""
    if p_value is None:
        return mass
    return replace(mass, diagnostics=mass.diagnostics | {"b_mode_p_value": p_value})


def map_survey(request: Request, survey: Survey | None = None) -> MassMap:
    """Map a survey as `massmap reconstruct` does.

    Parameters
    ----------
    request
        The survey's files and options.
    survey
        The result of `read_survey`, if it has been read already.

    Returns
    -------
    MassMap
        The map. Its `diagnostics` hold the p-value of the B-mode test.
    """
    request.checked_method()
    survey = survey or read_survey(request)
    batches = [solve_whole(request, survey, batch) for batch in range(len(request.batches))]
    return with_p_value(pooled(batches), b_mode_p_value(request, survey))


def map_bins(request: Request, survey: Survey | None = None) -> list[MassMap]:
    """Map each redshift bin of a survey.

    Parameters
    ----------
    request
        The survey's files and options. Its `together` says whether the bins are solved jointly.
    survey
        The result of `read_survey`, if it has been read already.

    Returns
    -------
    list[MassMap]
        A map for each bin, in their order.
    """
    request.checked_method()
    survey = survey or read_survey(request)
    batches = [solve_bins(request, survey, batch) for batch in range(len(request.batches))]
    maps = []
    for number in batches[0]:
        mass = pooled([batch[number] for batch in batches])
        maps.append(with_p_value(mass, b_mode_p_value(request, survey, number)))
    return maps


def map_record(request: Request, survey: Survey) -> Record:
    """The survey's record, with how it was mapped."""
    facts: dict[str, Any] = {"method": request.chosen_method}
    if takes(request.chosen_method, "spectrum"):
        facts["spectrum"] = Path(request.spectrum or "estimated from the data").name
    has_bins = survey.bins or survey.record.settled.groups is not None
    if request.together and has_bins and survey.nz:
        facts["bins mapped"] = TOGETHER_FACT
    if request.tracers:
        facts["tracers"] = tracers_in_words(request)
    facts["cosmology"] = str(request.chosen_cosmology)
    inputs = list(survey.record.inputs)
    if others := request.paths("map", "method", "tracers"):
        inputs += files_in(others)
    return replace(survey.record, inputs=inputs, request=request.recorded()).noting(facts)


def save_map(request: Request, survey: Survey, mass: MassMap, path: PathLike) -> None:
    """Write a map with the record of how it was made."""
    write_map(mass, path, map_record(request, survey))


# The workflow's jobs, which share out the work of `map_survey` and `map_bins`.


def write_b_mode_test(run: Run, folder: str) -> None:
    """Test the B mode of the whole survey, or of the redshift bin in a `folder`."""
    survey = Survey.load(run.path(jobs.SHEAR()))
    p_value = b_mode_p_value(run.request, survey, jobs.bin_in(folder))
    write_bundle(run.path(jobs.B_MODE(folder=folder)), {"p_value": p_value})


def solve_batch(run: Run, method: str, folder: str, batch: int) -> None:
    """Map a survey, or one bin alone, with one batch of noise realisations."""
    mass = solve_whole(run.request, Survey.load(run.path(jobs.shear_in(folder))), batch)
    path = run.path(jobs.MAP_BATCH(method=method, folder=folder, batch=batch))
    write_bundle(path, {}, {jobs.bin_in(folder): mass})


def solve_joint_batch(run: Run, method: str, batch: int) -> None:
    """Map the redshift bins together, with one batch of noise realisations."""
    maps = solve_bins(run.request, Survey.load(run.path(jobs.SHEAR())), batch)
    write_bundle(run.path(jobs.JOINT_BATCH(method=method, batch=batch)), {}, maps)


def write_method_map(run: Run, method: str, folder: str) -> None:
    """Pool the batches of one method's map or, if it has none, solve for it. Then write it."""
    survey, number = Survey.load(run.path(jobs.shear_in(folder))), str(jobs.bin_in(folder))
    batches = [
        bundled_maps(run.path(task), survey.shear.geometry, number)[number]
        for task in jobs.solves(run, method, folder)
    ]
    mass = pooled(batches or [solve_whole(run.request, survey)])
    p_value = bundled_values(run.path(jobs.B_MODE(folder=folder))).get("p_value")
    path = run.path(jobs.MAP(method=method, folder=folder))
    save_map(run.request, survey, with_p_value(mass, p_value), path)

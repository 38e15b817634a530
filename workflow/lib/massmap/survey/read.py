"""The first step: from a user's files to binned shear, with every choice made and recorded."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from massmap.checks import noise, psf_leakage, regions
from massmap.checks.evidence import Regions, Rows, Sample, Shapes
from massmap.checks.table import run_checks
from massmap.core.binning import warn_outside
from massmap.core.errors import MassmapError, announce, collect_findings
from massmap.core.maps import ShearMap
from massmap.core.messages import Message
from massmap.core.record import Record, Settled, SignEvidence
from massmap.core.redshifts import mean_redshift
from massmap.io.files import files_in, shortest_names
from massmap.io.products import is_simulated
from massmap.measure.power.noise import noise_in_b_modes
from massmap.reading.blinding import BLINDED_FINDING, as_blinded, blinded_survey
from massmap.reading.cells import cells_of
from massmap.reading.distributions import (
    GivenNz,
    given_for_catalogue,
    given_for_shear,
    stored_of_given,
    stored_of_rows,
)
from massmap.reading.galaxies import CatalogueFiles, Chunks
from massmap.reading.images import ShearImages
from massmap.reading.signs import Needs, choose_convention, require_signs, sign_evidence
from massmap.reading.sums import SurveySums
from massmap.reading.survey import Survey
from massmap.reading.trends import property_facts, property_maps, sums_on_pixels
from massmap.support.machine import cores
from massmap.support.options import flag
from massmap.survey.inputs import InputKind, input_kind, open_catalogue, sums_on_one_grid
from massmap.survey.request import READING, Request


def announce_row_checks(files: CatalogueFiles) -> None:
    """Make the first pass over a catalogue, if that is not done, and judge its rows."""
    scan = files.scan
    run_checks(Rows(scan.census, scan.repairs, scan.dropped, files.names.get("redshift")))


def announce_regions(files: CatalogueFiles, convention: str, threads: int = 1) -> None:
    """After the second pass over a catalogue, set its files and regions against each other."""
    run_checks(Regions(files.cell_sums.cells(convention), shortest_names(files.paths), threads))


def signed_record(
    request: Request,
    facts: dict[str, Any],
    evidence: SignEvidence,
    stated: str | None,
    of_format: str | None = None,
) -> Record:
    """Settle the sign convention, and begin the survey's record with it."""
    convention, reason = choose_convention(evidence, request.convention, stated, of_format)
    settled = Settled(convention, reason, evidence)
    run_checks(settled)
    paths = files_in(request.paths(*READING)) if request.paths(*READING) else []
    choices = facts | {"convention": f"{convention} ({reason})"}
    simulated = bool(request.input) and is_simulated(paths[0])
    record = Record(paths, choices, simulated, request.recorded(*READING), settled)
    if request.blind:
        announce(BLINDED_FINDING)
    return as_blinded(record) if request.blind else record


def _with_given_nz(survey: Survey, given: list[GivenNz]) -> Survey:
    record = survey.record.with_settled(nz=stored_of_given(given, survey.record.settled.bins))
    return replace(survey, record=record.noting({"n(z)": [each.fact for each in given]}))


def _samples(survey: Survey) -> list[Sample]:
    """The whole survey, and then each bin."""
    names = ["the survey", *survey.record.settled.bins]
    redshifts = [mean_redshift(nz) for nz in survey.nz] or [1.0 for _ in names]
    return list(map(Sample, names, [survey.shear, *survey.bins], redshifts))


def catalogue_survey(
    request: Request, files: CatalogueFiles, sums: SurveySums, record: Record
) -> Survey:
    """Finish and check a survey after the second pass. The binners are freed as they are used."""
    convention, shears = str(record.settled.convention), []
    bins, trends = sums.bins, sums.trends
    while sums.binners:
        shears.append(sums.binners.pop(0).shear(convention, request.shape_noise))
    record = record.with_settled(
        dropped=dict(files.scan.dropped),
        without_redshift=files.scan.census.without_redshift,
        bins=bins,
        nz=stored_of_rows(files, bins),
    )
    survey = Survey(shears[0], record, shears[1:])
    given = given_for_catalogue(files, request)
    if given:
        survey = _with_given_nz(survey, given)
    announce_regions(files, convention, request.threads or cores())
    shapes = Shapes(_samples(survey), convention, True, given, trends.psf, trends.properties)
    leakage = next(each for each in run_checks(shapes) if each.name == psf_leakage.NAME)
    if not leakage.needs_attention:
        return survey
    return replace(survey, psf_leakage=psf_leakage.leaked_map(shapes, leakage.series["slope"][0]))


def shape_noise_fact(shape_noise: float) -> dict[str, str]:
    """The line of the record that gives the shape noise."""
    return {"shape noise": f"{shape_noise:.3f} a component"}


def survey_on_one_grid(request: Request, files: CatalogueFiles, sums: SurveySums) -> Survey:
    """The survey of those sums, once every galaxy is in them."""
    geometry = sums.binners[0].geometry
    warn_outside(sums.binners[0].outside, geometry)
    facts = files.facts | shape_noise_fact(request.shape_noise or sums.binners[0].shape_noise)
    facts["geometry"] = str(geometry)
    evidence = sign_evidence(sums.for_signs.shear)
    record = signed_record(request, facts, evidence, files.stated_convention)
    return catalogue_survey(request, files, sums, record)


def _from_catalogue(
    request: Request, files: CatalogueFiles, tap: Callable[[Chunks], Chunks]
) -> Survey:
    announce_row_checks(files)
    sums = sums_on_one_grid(request, files)
    sums.add(tap(files.groups("east")))
    return survey_on_one_grid(request, files, sums)


def _grid_facts(shear: ShearMap) -> dict[str, Any]:
    return {"geometry": str(shear.geometry), "observed": f"{shear.mask.mean():.1%} of the pixels"}


def _from_images(request: Request) -> Survey:
    maps = ShearImages(request.reading, request.grid)
    facts = {"layers": ", ".join(f"{role} = {name}" for role, name in maps.chosen.items())}
    facts |= _grid_facts(maps.shear(maps.geometry.convention))
    evidence = sign_evidence(maps.shear)
    record = signed_record(request, facts, evidence, maps.stated, maps.of_format)
    convention = str(record.settled.convention)
    if maps.shape_noise and not request.shape_noise:
        # The pixels' scatter holds their lensing too. The B modes hold the noise alone.
        maps.scale_noise(noise_in_b_modes(maps.shear(convention)))
    if maps.shape_noise:
        record = record.noting(shape_noise_fact(maps.shape_noise))
    return Survey(maps.shear(convention), record)


def _from_own(request: Request) -> Survey:
    survey = Survey.load(request.input[0])
    if request.blind and not survey.record.blinded:
        survey = blinded_survey(survey, request.blind)
    return replace(survey, record=survey.record.noting(_grid_facts(survey.shear)))


def _refuse_unused(request: Request, kind: InputKind) -> None:
    unused = list(request.given("catalogue"))
    unused += [name for name in ("nside", "size") if getattr(request, name)]
    if kind == "own":
        unused += request.given("grid", "images")
        unused += [name for name in ("convention", "axes") if getattr(request, name)]
    if unused:
        raise MassmapError(
            Message(
                "{path} is already binned. Leave out {option}.",
                path=request.input[0],
                option=flag(unused[0]),
            )
        )


def checked_binned(request: Request, survey: Survey) -> Survey:
    """Check binned shear. What was found when it was binned stands, unless it is given anew."""
    settled, given = survey.record.settled, []
    if request.nz:
        weights = {
            name: np.sum(1 / part.variance if part.weights is None else part.weights, dtype=float)
            for name, part in zip(settled.bins, survey.bins, strict=True)
        }
        given = given_for_shear(request, weights)
        survey = _with_given_nz(survey, given)
    anew = {"nz", "properties"} & request.given("input").keys()
    earlier = [each for each in settled.findings if each.name not in {*anew, BLINDED_FINDING.name}]
    run_checks(settled)
    announce(*earlier, *[BLINDED_FINDING] * survey.record.blinded)
    convention = settled.convention or survey.shear.geometry.convention
    as_read = replace(survey, record=survey.record.with_settled(convention=convention))
    maps = property_maps(request)
    for name in request.property_columns:
        raise MassmapError(
            Message(
                "The shear is binned, so it has no column {name}. Give {--properties sky} maps.",
                name=name,
            )
        )
    properties = sums_on_pixels(as_read, maps)
    shapes = Shapes(_samples(survey), convention, False, given, None, properties)
    done = {each.name for each in earlier}
    run_checks(shapes, skip=done | ({noise.NAME} if request.noise_spectrum else set()))
    if survey.shear.geometry.is_on_the_sky and regions.NAME not in done:
        run_checks(Regions(cells_of(survey.shear)))
    return replace(survey, record=survey.record.noting(property_facts(maps)))


def _from_binned(request: Request, kind: InputKind) -> Survey:
    _refuse_unused(request, kind)
    return checked_binned(request, _from_own(request) if kind == "own" else _from_images(request))


def read_survey(
    request: Request, files: CatalogueFiles | None = None, tap: Callable[[Chunks], Chunks] = iter
) -> Survey:
    """Read a catalogue, shear that was binned elsewhere, or a file of `massmap bin`.

    Parameters
    ----------
    request
        The survey's files and options.
    files
        The catalogue, if it is open already.
    tap
        A function that the chunks of calibrated galaxies pass through on their way to the grid.

    Returns
    -------
    Survey
        The binned shear, with its redshift bins and the record of every choice.
    """
    return survey_of(request, "both signs", files, tap)


def survey_of(
    request: Request,
    needs: Needs,
    files: CatalogueFiles | None = None,
    tap: Callable[[Chunks], Chunks] = iter,
) -> Survey:
    """Do as `read_survey` does, for a result that `needs` only some of the signs."""
    with collect_findings() as findings:
        kind = "catalogue" if files else input_kind(request)
        if kind == "catalogue":
            survey = _from_catalogue(request, files or open_catalogue(request), tap)
        else:
            survey = _from_binned(request, kind)
        if kind != "own":  # whose signs were dealt with when it was binned
            require_signs(survey.record.settled, needs)
    return replace(survey, record=survey.record.with_settled(findings=list(findings)))

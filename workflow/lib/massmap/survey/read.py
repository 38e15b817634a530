"""The first step: from a user's files to binned shear, with every choice made and recorded."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from massmap.checks import noise, psf_leakage, regions
from massmap.checks.evidence import Regions, Rows, Sample, Shapes
from massmap.checks.table import run_checks
from massmap.core.binning import warn_outside
from massmap.core.errors import MassmapError, announce, quietly
from massmap.core.findings import Finding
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
from massmap.survey.inputs import InputKind, input_kind
from massmap.survey.parts import Parts
from massmap.survey.request import READING, Request
from massmap.survey.runs import Run


def row_findings(files: CatalogueFiles) -> list[Finding]:
    """Judge a catalogue's rows, by what the first pass over it has found."""
    scan = files.scan
    return run_checks(Rows(scan.census, scan.repairs, scan.dropped, files.names.get("redshift")))


def region_findings(files: CatalogueFiles, convention: str, threads: int = 1) -> list[Finding]:
    """After the second pass over a catalogue, set its files and regions against each other."""
    cells = files.cell_sums.cells(convention)
    return run_checks(Regions(cells, shortest_names(files.paths), threads))


def _record_findings(record: Record) -> list[Finding]:
    """Judge the signs, and say whether the shapes are blinded."""
    findings = run_checks(record.settled)
    return [*findings, BLINDED_FINDING] if record.blinded else findings


def _signed_record(
    request: Request,
    facts: dict[str, Any],
    evidence: SignEvidence,
    stated: str | None,
    of_format: str | None = None,
) -> Record:
    """Settle the sign convention, and begin the survey's record with it."""
    convention, reason = choose_convention(evidence, request.convention, stated, of_format)
    settled = Settled(convention, reason, evidence)
    paths = files_in(request.paths(*READING)) if request.paths(*READING) else []
    choices = facts | {"convention": f"{convention} ({reason})"}
    simulated = bool(request.input) and is_simulated(paths[0])
    record = Record(paths, choices, simulated, request.recorded(*READING), settled)
    return as_blinded(record) if request.blind else record


def _with_given_nz(survey: Survey, given: list[GivenNz]) -> Survey:
    record = survey.record.with_settled(nz=stored_of_given(given, survey.record.settled.bins))
    return replace(survey, record=record.noting({"n(z)": [each.fact for each in given]}))


def _samples(survey: Survey) -> list[Sample]:
    """The whole survey, and then each bin."""
    names = ["the survey", *survey.record.settled.bins]
    redshifts = [mean_redshift(nz) for nz in survey.nz] or [1.0 for _ in names]
    return list(map(Sample, names, [survey.shear, *survey.bins], redshifts))


def survey_of_sums(
    request: Request, files: CatalogueFiles, sums: SurveySums, record: Record
) -> tuple[Survey, list[Finding]]:
    """Make a survey of the second pass's sums, and check its shapes.

    The binners are freed as they are used.
    """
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
    shapes = Shapes(_samples(survey), convention, True, given, trends.psf, trends.properties)
    findings = run_checks(shapes)
    leakage = next(each for each in findings if each.name == psf_leakage.NAME)
    if leakage.needs_attention:
        leaked = psf_leakage.leaked_map(shapes, leakage.series["slope"][0])
        survey = replace(survey, psf_leakage=leaked)
    return survey, findings


def shape_noise_fact(shape_noise: float) -> dict[str, str]:
    """The line of the record that gives the shape noise."""
    return {"shape noise": f"{shape_noise:.3f} a component"}


def _from_catalogue(request: Request, parts: Parts) -> tuple[Survey, list[Finding]]:
    files, tiling = parts.files, parts.tiling
    findings, sums = row_findings(files), parts.summed()
    grid, outside = sums.binners[0].geometry, sums.binners[0].outside
    facts = files.facts | shape_noise_fact(request.shape_noise or sums.binners[0].shape_noise)
    if tiling:
        assert parts.spool is not None
        facts["geometry"] = (
            f"{len(parts.spool.owned())} tiles of {tiling.size:.3g}° with pixels of "
            f"{tiling.pixel:g}′; large scales from a {grid}"
        )
        evidence = SignEvidence.pooled([each.evidence for each in parts.probes if each.evidence])
    else:
        warn_outside(outside, grid)
        facts["geometry"] = str(grid)
        evidence = sign_evidence(sums.for_signs.shear)
    record = _signed_record(request, facts, evidence, files.stated_convention)
    survey, of_shapes = survey_of_sums(request, files, sums, record)
    findings += _record_findings(record)
    findings += region_findings(files, survey.convention, request.threads or cores())
    return survey, findings + of_shapes


def _grid_facts(shear: ShearMap) -> dict[str, Any]:
    return {"geometry": str(shear.geometry), "observed": f"{shear.mask.mean():.1%} of the pixels"}


def _from_images(request: Request) -> Survey:
    maps = ShearImages(request.reading, request.grid)
    facts = {"layers": ", ".join(f"{role} = {name}" for role, name in maps.chosen.items())}
    facts |= _grid_facts(maps.shear(maps.geometry.convention))
    evidence = sign_evidence(maps.shear)
    record = _signed_record(request, facts, evidence, maps.stated, maps.of_format)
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


def _checked_binned(request: Request, survey: Survey) -> tuple[Survey, list[Finding]]:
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
    findings = _record_findings(survey.record) + earlier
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
    findings += run_checks(shapes, skip=done | ({noise.NAME} if request.noise_spectrum else set()))
    if survey.shear.geometry.is_on_the_sky and regions.NAME not in done:
        findings += run_checks(Regions(cells_of(survey.shear)))
    return replace(survey, record=survey.record.noting(property_facts(maps))), findings


def kind_of(run: Run) -> InputKind:
    """Tell what a run's input is. A survey in memory counts as a file of our own."""
    if run.data is None:
        return input_kind(run.request)
    return "own" if isinstance(run.data, Survey) else "catalogue"


def read_input(run: Run) -> Survey:
    """Read and check a run's input. What was found is in the survey's record.

    Every command, function and rule reads its survey here.
    """
    request, kind, of_scan = run.request, kind_of(run), []
    with quietly() as cautions:
        if isinstance(run.data, Survey):
            survey, findings = _checked_binned(request, run.data)
        elif kind == "catalogue":
            survey, findings = _from_catalogue(request, run.scanned)
            of_scan = run.scanned.cautions
        else:
            _refuse_unused(request, kind)
            binned = _from_own(request) if kind == "own" else _from_images(request)
            survey, findings = _checked_binned(request, binned)
    if kind != "own":  # whose signs were settled when it was binned
        require_signs(survey.record.settled, run.needs)
    findings = list(dict.fromkeys([*of_scan, *cautions, *findings]))
    return replace(survey, record=survey.record.with_settled(findings=findings))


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
    survey = read_input(Run(request, data=files, tap=tap, wants="shear", needs=needs))
    announce(*survey.record.settled.findings)
    return survey

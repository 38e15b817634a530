"""The first step: from a user's files to binned shear, with every choice made and recorded."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from massmap.binning import Binner, bin_groups, warn_outside
from massmap.checks.mean_shape import Sample, check_mean_shape
from massmap.checks.nz import check_nz
from massmap.checks.psf_leakage import check_psf_leakage
from massmap.checks.rows import check_rows
from massmap.checks.signs import check_signs
from massmap.errors import MassmapError, announce, noting, warn
from massmap.geometry.base import Geometry
from massmap.io.files import files_in
from massmap.io.layers import layer_names
from massmap.io.products import SHEAR_LAYERS, is_ours, is_simulated
from massmap.maps import ShearMap
from massmap.reading.distributions import (
    GivenNz,
    given_for_catalogue,
    given_for_shear,
    stored_of_given,
    stored_of_rows,
)
from massmap.reading.galaxies import CatalogueFiles, Chunks
from massmap.reading.grouping import Bins
from massmap.reading.images import ShearImages
from massmap.reading.psf import PsfSums
from massmap.reading.signs import choose_convention, sign_evidence
from massmap.reading.survey import Survey
from massmap.record import Record, Settled, SignEvidence
from massmap.redshifts import mean_redshift
from massmap.steps.request import READING, Request
from massmap.support.options import flag

InputKind = Literal["catalogue", "images", "own"]
"""Galaxies, shear that was binned elsewhere, or a file of `massmap bin`."""


def input_kind(request: Request) -> InputKind:
    """Tell from its content what the input is."""
    paths = files_in(request.input)
    layers = layer_names(paths[0])
    if "KAPPA_E" in layers:
        raise MassmapError(f"{paths[0]} is a mass map. Give a catalogue or binned shear.")
    if not layers:
        for name in request.given("images"):
            raise MassmapError(f"{flag(name)} goes with binned maps, not a catalogue.")
        return "catalogue"
    if len(paths) > 1 or paths[0] != request.input[0]:
        raise MassmapError(
            f"{paths[0]} is binned shear. Give it alone, with --gamma2 and --variance."
        )
    ours = set(SHEAR_LAYERS) <= set(layers) and is_ours(paths[0]) and not request.gamma2
    return "own" if ours else "images"


def open_catalogue(request: Request) -> CatalogueFiles:
    """Open the request's catalogue."""
    return CatalogueFiles(request.reading, grid=request.grid)


def announce_row_checks(files: CatalogueFiles) -> None:
    """Make the first pass over a catalogue, if that is not done, and judge its rows."""
    scan = files.scan
    announce(*check_rows(scan.census, scan.repairs, scan.dropped, files.names.get("redshift")))


def psf_sums_for(files: CatalogueFiles, geometry: Geometry) -> list[PsfSums]:
    """The sums that test the PSF's leakage: one set if the catalogue has its columns, or none."""
    return [PsfSums(geometry)] if "psf_e1" in files.names else []


def signed_record(
    request: Request,
    facts: dict[str, Any],
    evidence: SignEvidence,
    stated: str | None,
    usual: str = "west",
) -> Record:
    """Settle the sign convention, and begin the survey's record with it."""
    convention, reason = choose_convention(evidence, request.convention, stated, usual)
    settled = Settled(convention, reason, evidence)
    announce(check_signs(settled))
    paths = files_in(request.paths(*READING))
    choices = facts | {"convention": f"{convention} ({reason})"}
    return Record(paths, choices, is_simulated(paths[0]), request.recorded(*READING), settled)


def wanted_bins(request: Request, files: CatalogueFiles) -> Bins:
    """The user's bins, or a preset's if they are to be mapped, less any that a cut emptied."""
    scan = files.scan
    empty = [name for name, groups in scan.bins.items() if not scan.counts[groups].any()]
    for name in empty if request.z_bins else ():
        if not scan.seen[scan.bins[name]].any():
            raise MassmapError(f"The bin {name} has no galaxies. Change --z-bins.")
    if not (request.z_bins or request.bin_column or request.together is not None):
        return {}
    if empty:
        left_out = "left out with their n(z)" if request.nz else "left out"
        warn(f"These bins have no galaxies, and are {left_out}: {', '.join(empty)}.", about="bins")
    return {name: groups for name, groups in scan.bins.items() if name not in empty}


def _with_given_nz(survey: Survey, given: list[GivenNz]) -> Survey:
    announce(check_nz(given))
    record = survey.record.settling(nz=stored_of_given(given, survey.record.settled.bins))
    return replace(survey, record=record.noting({"n(z)": [each.fact for each in given]}))


def _samples(survey: Survey) -> list[Sample]:
    """The whole survey, and then each bin."""
    names = ["the survey", *survey.record.settled.bins]
    redshifts = [mean_redshift(nz) for nz in survey.nz] or [1.0 for _ in names]
    return list(map(Sample, names, [survey.shear, *survey.bins], redshifts))


def catalogue_survey(
    request: Request,
    files: CatalogueFiles,
    bins: Bins,
    binners: list[Binner],
    psf_sums: list[PsfSums],
    record: Record,
) -> Survey:
    """Finish and check a survey after the second pass. The binners are freed as they are used."""
    convention, shears = str(record.settled.convention), []
    while binners:
        shears.append(binners.pop(0).shear(convention, request.shape_noise))
    record = record.settling(
        dropped=dict(files.scan.dropped),
        without_redshift=files.scan.census.without_redshift,
        bins=bins,
        nz=stored_of_rows(files, bins),
    )
    survey = Survey(shears[0], record, shears[1:])
    if request.nz:
        survey = _with_given_nz(survey, given_for_catalogue(files, request.nz))
    samples = _samples(survey)
    sums = psf_sums[0] if psf_sums else None
    leakage, added = check_psf_leakage(sums, survey.shear, convention, samples[0].redshift)
    announce(check_mean_shape(samples, convention), leakage)
    return replace(survey, psf_leakage=added)


def shape_noise_fact(shape_noise: float) -> dict[str, str]:
    """The line of the record that gives the shape noise."""
    return {"shape noise": f"{shape_noise:.3f} a component"}


def _from_catalogue(
    request: Request, files: CatalogueFiles, tap: Callable[[Chunks], Chunks]
) -> Survey:
    announce_row_checks(files)
    footprint, bins = files.footprint, wanted_bins(request, files)
    # On the sphere, a centre only places the cut-out.
    centre = None if request.size and request.nside else request.centre
    geometry = footprint.geometry(request.pixel, request.nside, centre)
    # Signs are weighed on a grid of their own, so that the verdict does not depend on the user's.
    coarse = footprint.coarse_geometry()
    for_signs = [] if coarse == geometry else [Binner(coarse)]
    psf_sums = psf_sums_for(files, geometry)
    binners = bin_groups(tap(files.groups("east")), geometry, bins, *for_signs, *psf_sums)
    warn_outside(binners[0].outside, geometry)
    facts = files.facts | shape_noise_fact(request.shape_noise or binners[0].shape_noise)
    facts["geometry"] = str(geometry)
    evidence = sign_evidence((for_signs or binners)[0].shear)
    record = signed_record(request, facts, evidence, files.stated_convention)
    return catalogue_survey(request, files, bins, binners, psf_sums, record)


def _grid_facts(shear: ShearMap) -> dict[str, Any]:
    return {"geometry": str(shear.geometry), "observed": f"{shear.mask.mean():.1%} of the pixels"}


def _from_images(request: Request) -> Survey:
    maps = ShearImages(request.reading, request.grid)
    facts = {"layers": ", ".join(f"{role} = {name}" for role, name in maps.chosen.items())}
    facts |= _grid_facts(maps.shear(maps.usual))
    if maps.shape_noise:
        facts |= shape_noise_fact(maps.shape_noise)
    record = signed_record(request, facts, sign_evidence(maps.shear), maps.stated, maps.usual)
    return Survey(maps.shear(str(record.settled.convention)), record)


def _from_own(request: Request) -> Survey:
    survey = Survey.load(request.input[0])
    settled = survey.record.settled
    # A new n(z) replaces the one that was checked.
    earlier = [each for each in settled.findings if not (request.nz and each.name == "nz")]
    announce(check_signs(settled), *earlier)
    return replace(survey, record=survey.record.noting(_grid_facts(survey.shear)))


def _refuse_unused(request: Request, kind: InputKind) -> None:
    unused = list(request.given("catalogue"))
    unused += [name for name in ("nside", "size") if getattr(request, name)]
    if kind == "own":
        unused += request.given("grid", "images")
        unused += [name for name in ("convention", "axes") if getattr(request, name)]
    if unused:
        raise MassmapError(f"{request.input[0]} is already binned. Leave out {flag(unused[0])}.")


def _from_binned(request: Request, kind: InputKind) -> Survey:
    _refuse_unused(request, kind)
    survey = _from_own(request) if kind == "own" else _from_images(request)
    if request.nz:
        weights = {
            name: np.sum(1 / part.variance if part.weights is None else part.weights, dtype=float)
            for name, part in zip(survey.record.settled.bins, survey.bins, strict=True)
        }
        survey = _with_given_nz(survey, given_for_shear(request.nz, weights))
    if all(each.name != "mean_shape" for each in survey.record.settled.findings):
        stored = survey.shear.geometry.convention
        announce(check_mean_shape(_samples(survey), survey.record.settled.convention or stored))
    return survey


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
    with noting() as findings:
        kind = input_kind(request)
        if kind == "catalogue":
            survey = _from_catalogue(request, files or open_catalogue(request), tap)
        else:
            survey = _from_binned(request, kind)
    return replace(survey, record=survey.record.settling(findings=list(findings)))

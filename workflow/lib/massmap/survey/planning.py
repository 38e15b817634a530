"""The first step of an analysis: read the survey, settle what its tiles share, lay them out."""

import math
import os
import shutil
from dataclasses import astuple, replace
from pathlib import Path

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from massmap.checks.sky import can_model
from massmap.core.errors import MassmapError, announce, collect_findings
from massmap.core.maps import ShearMap
from massmap.core.messages import Message
from massmap.core.record import SharedSpectrum, SignEvidence
from massmap.cosmology.distances import cross_kernel
from massmap.cosmology.model import Cosmology
from massmap.cosmology.theory import save_limber_table
from massmap.geometry.plane import Plane
from massmap.io.bundles import bundled_values
from massmap.io.files import atomic, make_folder
from massmap.measure.power.bands import Reach
from massmap.methods.shared.power import Bands, fitted_power
from massmap.reading.signs import require_signs
from massmap.reading.sums import SurveySums
from massmap.reading.survey import Survey
from massmap.support.conventions import CONVENTIONS
from massmap.survey import jobs
from massmap.survey.inputs import input_kind
from massmap.survey.outline import Outline
from massmap.survey.plan import Plan
from massmap.survey.read import (
    announce_row_checks,
    catalogue_survey,
    read_survey,
    shape_noise_fact,
    signed_record,
    survey_on_one_grid,
)
from massmap.survey.running import build
from massmap.survey.runs import Run

_SIDE_OVER_ROOT_AREA = 1.3
"""A field's side over the root of its area: fields are not square, and some tiles are fuller."""
_SPECTRUM_POINTS = 60


def _share_in_largest_field(shear: ShearMap) -> float:
    assert shear.counts is not None
    pixels = np.flatnonzero(shear.mask)
    neighbours = shear.geometry.neighbours(pixels)
    own, side = np.nonzero(np.isin(neighbours, pixels))
    other = np.searchsorted(pixels, neighbours[own, side])
    links = coo_array((np.ones(own.size), (own, other)), shape=(pixels.size, pixels.size))
    fields = connected_components(links, directed=False)[1]
    galaxies = np.bincount(fields, shear.counts[pixels])
    return float(galaxies.max() / galaxies.sum())


def with_extent(outline: Outline, shear: ShearMap) -> Outline:
    """Complete an outline from the survey's map. A catalogue's has its footprint's area already."""
    if not can_model(shear.geometry):
        return outline
    if outline.tiling is None:
        reach = Reach.of(shear.geometry, shear.mask)
        area = outline.area or (reach.size / 60) ** 2
        return replace(outline, area=area, largest_field=area, reach=astuple(reach))
    size, pixel = outline.tiling
    largest = outline.area * _share_in_largest_field(shear)
    on_the_sphere = float(shear.mask.sum()) * (shear.geometry.pixel_size / 60) ** 2
    of_a_tile = min(on_the_sphere / len(outline.tiles), largest)
    side = 60 * min(size, _SIDE_OVER_ROOT_AREA * math.sqrt(of_a_tile))
    return replace(outline, largest_field=largest, reach=(side, pixel, 0))


def shared_spectrum(
    bands: list[Bands], plane: Plane, survey: Survey, cosmology: Cosmology
) -> SharedSpectrum:
    """Fit one spectrum to the tiles, over the multipoles of a tile and of the coarse sphere."""
    highest = max(plane.rings.max() * plane.multipole_per_ring, survey.shear.geometry.last_ring)
    ell = np.geomspace(1, highest * 1.01, _SPECTRUM_POINTS)
    cl = fitted_power(bands, plane, ell / plane.multipole_per_ring) * plane.pixel_area
    kernel = float(cross_kernel(survey.nz[:1], cosmology)[0, 0]) if survey.nz else 1
    return SharedSpectrum(ell.tolist(), cl.tolist(), kernel)


def _in_tiles(run: Run, sums: SurveySums, tiles: list[int]) -> tuple[Survey, Outline]:
    request, files, tiling = run.request, run.parts.files, run.parts.tiling
    assert tiling is not None
    probes = [bundled_values(run.path(probe)) for probe in jobs.probes(run)]
    evidence = [SignEvidence(**probe["evidence"]) for probe in probes if "evidence" in probe]
    moments = [binner.moments.tolist() for binner in sums.binners]
    facts = files.facts | shape_noise_fact(request.shape_noise or sums.binners[0].shape_noise)
    facts["geometry"] = (
        f"{len(tiles)} tiles of {tiling.size:.3g}° with pixels of {tiling.pixel:g}′; "
        f"large scales from a {sums.binners[0].geometry}"
    )
    record = signed_record(request, facts, SignEvidence.pooled(evidence), files.stated_convention)
    survey = catalogue_survey(request, files, sums, record)
    # The overall sign changes no power.
    alike = "east" if math.prod(CONVENTIONS[survey.convention]) > 0 else "west"
    bands = [Bands(**probe[alike]) for probe in probes]
    spectrum = shared_spectrum(bands, tiling.plane(tiles[0]), survey, request.chosen_cosmology)
    outline = Outline(
        tiles, (tiling.size, tiling.pixel), shape_noise=request.shape_noise, moments=moments
    )
    return replace(survey, record=survey.record.with_settled(spectrum=spectrum)), outline


def _of_catalogue(run: Run, folder: Path) -> tuple[Survey, Outline]:
    """Add up the jobs that have read it."""
    request, parts, files = run.request, run.parts, run.parts.files
    announce(*parts.take_scan())
    announce_row_checks(files)
    sums = parts.new_sums()
    files.start_sums()
    for part in range(len(files.parts)):
        sums.absorb(bundled_values(run.outputs(jobs.BIN(part=part))[1])["sums"])
    spool = parts.spool()
    with atomic(folder / "runs.npy") as path, path.open("wb") as stream:
        np.save(stream, spool.runs)
    if parts.tiling:
        survey, outline = _in_tiles(run, sums, sorted(spool.owned()))
        save_limber_table(folder / "theory.npz", request.chosen_cosmology)
    else:
        survey = survey_on_one_grid(request, files, sums)
        outline = Outline(search_pixel=files.footprint.natural_pixel / 2)
    way = os.path.relpath(spool.folder, folder)
    return survey, replace(outline, area=files.footprint.area, spool=way)


def write_plan(survey: Survey, outline: Outline, folder: Path) -> Plan:
    """Write the plan of a survey that has been read. Its outline comes last, and marks it whole."""
    plan = Plan(folder)
    survey.write(plan.shear_path)
    outline = replace(outline, bins=len(survey.bins), has_psf_leakage=bool(survey.psf_leakage))
    with_extent(outline, survey.shear).write(folder)
    return plan


def make_plan(run: Run) -> Plan:
    """Read a survey or add up its parts, settle what its tiles share, and lay them out."""
    folder, request = run.path(jobs.PLAN()), run.request
    shutil.rmtree(folder, ignore_errors=True)
    make_folder(folder)
    with collect_findings(afresh=True) as findings:
        if run.table or input_kind(request) == "catalogue":
            if not jobs.parts(run):  # too small for jobs of its own
                run = replace(run, work=folder, is_scheduled=False)
                build(run, jobs.PLAN().inputs)
            findings += run.parts.findings
            survey, outline = _of_catalogue(run, folder)
            require_signs(survey.record.settled, run.needs)
        elif request.tile:
            raise MassmapError(Message("Only a catalogue can be tiled. Leave out {--tile}."))
        else:
            survey, outline = read_survey(request), Outline()
    run.tell(dict(survey.record.choices))
    record = survey.record.with_settled(findings=list(findings))
    return write_plan(replace(survey, record=record), outline, folder)

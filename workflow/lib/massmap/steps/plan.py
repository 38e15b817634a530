"""The first step of an analysis: read the survey, settle what its tiles share, lay them out."""

import math
import os
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np

from massmap.cosmology.distances import cross_kernel
from massmap.cosmology.model import Cosmology
from massmap.cosmology.theory import save_limber_table
from massmap.errors import MassmapError, collect_findings
from massmap.geometry.plane import Plane
from massmap.io.bundles import bundled_values
from massmap.io.files import atomic, make_folder
from massmap.methods.shared.power import Bands, fitted_power
from massmap.reading.galaxies import CatalogueFiles
from massmap.reading.sums import SurveySums
from massmap.reading.survey import Survey
from massmap.record import SharedSpectrum, SignEvidence
from massmap.steps.jobs import ReadingFiles
from massmap.steps.parts import Parts
from massmap.steps.read import (
    announce_row_checks,
    catalogue_survey,
    input_kind,
    open_catalogue,
    read_survey,
    shape_noise_fact,
    signed_record,
    survey_on_one_grid,
)
from massmap.steps.request import Request
from massmap.support.conventions import CONVENTIONS
from massmap.tiling.extent import with_extent
from massmap.tiling.outline import Outline
from massmap.tiling.plan import Plan

_SPECTRUM_POINTS = 60


def _shared_spectrum(
    bands: list[Bands], plane: Plane, survey: Survey, cosmology: Cosmology
) -> SharedSpectrum:
    """Fit one spectrum to the tiles, over the multipoles of a tile and of the coarse sphere."""
    highest = max(plane.rings.max() * plane.multipole_per_ring, survey.shear.geometry.last_ring)
    ell = np.geomspace(1, highest * 1.01, _SPECTRUM_POINTS)
    cl = fitted_power(bands, plane, ell / plane.multipole_per_ring) * plane.pixel_area
    kernel = float(cross_kernel(survey.nz[:1], cosmology)[0, 0]) if survey.nz else 1
    return SharedSpectrum(ell.tolist(), cl.tolist(), kernel)


def _in_tiles(parts: Parts, sums: SurveySums, tiles: list[int]) -> tuple[Survey, Outline]:
    request, files, tiling = parts.request, parts.files, parts.tiling
    assert tiling is not None
    probes = [bundled_values(parts.paths.probe(tile)) for tile in parts.paths.probed()]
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
    spectrum = _shared_spectrum(bands, tiling.plane(tiles[0]), survey, request.chosen_cosmology)
    outline = Outline(
        tiles, (tiling.size, tiling.pixel), shape_noise=request.shape_noise, moments=moments
    )
    return replace(survey, record=survey.record.with_settled(spectrum=spectrum)), outline


def _of_catalogue(parts: Parts, folder: Path) -> tuple[Survey, Outline]:
    """Run any of the reading's jobs that are not done, and add them up."""
    request, files = parts.request, parts.files
    parts.run_scans()
    announce_row_checks(files)
    sums = parts.new_sums()  # this refuses a grid that is too large, before the second pass
    parts.run_second_pass()
    files.start_sums()
    for part in range(len(files.parts)):
        sums.absorb(bundled_values(parts.paths.sums(part))["sums"])
    spool = parts.spool()
    with atomic(folder / "runs.npy") as path, path.open("wb") as stream:
        np.save(stream, spool.runs)
    if parts.tiling:
        survey, outline = _in_tiles(parts, sums, sorted(spool.owned()))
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


def make_plan(
    request: Request, folder: Path, files: CatalogueFiles | None = None, reading: Path | None = None
) -> Plan:
    """Write a plan in `folder`, in place of any there.

    `files` is the catalogue, if it is open. `reading` is the folder of the jobs that read it, if
    some may be done already.
    """
    shutil.rmtree(folder, ignore_errors=True)
    make_folder(folder)
    with collect_findings() as findings:
        if files or input_kind(request) == "catalogue":
            paths = ReadingFiles(reading or folder / "reading")
            parts = Parts(request, files or open_catalogue(request), paths)
            survey, outline = _of_catalogue(parts, folder)
        elif request.tile:
            raise MassmapError("Only a catalogue can be tiled. Leave out --tile.")
        else:
            survey, outline = read_survey(request), Outline()
    record = survey.record.with_settled(findings=list(findings))
    return write_plan(replace(survey, record=record), outline, folder)

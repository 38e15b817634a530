"""The first step of an analysis: read the survey, settle what its tiles share, lay them out."""

import shutil
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from massmap.binning import bin_groups
from massmap.cosmology.distances import cross_kernel
from massmap.cosmology.model import Cosmology
from massmap.errors import MassmapError, noting
from massmap.geometry.plane import Plane
from massmap.geometry.sphere import Sphere
from massmap.io.files import make_folder
from massmap.maps import ShearMap, within
from massmap.methods.shared.power import Bands, fitted_power, measure_bands
from massmap.reading.galaxies import CatalogueFiles
from massmap.reading.signs import sign_evidence
from massmap.reading.survey import Survey
from massmap.record import SharedSpectrum, SignEvidence
from massmap.steps.read import (
    announce_row_checks,
    catalogue_survey,
    input_kind,
    open_catalogue,
    read_survey,
    shape_noise_fact,
    signed_record,
    trends_for,
    wanted_bins,
)
from massmap.steps.request import Request
from massmap.support.progress import showing, track
from massmap.tiling.extent import with_extent
from massmap.tiling.layout import Tiling
from massmap.tiling.outline import Outline
from massmap.tiling.plan import Plan, Spooler

_TILES_FOR_SIGNS, _TILES_FOR_SPECTRUM = 4, 100
"""The fullest tiles that settle each. More would take long, and change little."""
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


def _in_tiles(
    request: Request, files: CatalogueFiles, tiling: Tiling, folder: Path
) -> tuple[Survey, Outline]:
    announce_row_checks(files)
    spooler, bins = Spooler(folder, tiling), wanted_bins(request, files)
    sphere = Sphere(tiling.coarse_nside(with_bins=bool(bins)))
    trends = trends_for(files, sphere, bins)
    binners = bin_groups(trends.passed(spooler(files.groups("east"))), sphere, bins)
    moments = [binner.moments for binner in binners]
    fullest = [tile for tile, _ in spooler.owned.most_common()]

    def own_shear(tile: int) -> Callable[[str], ShearMap]:
        """From a convention to the shear in the pixels that the tile owns."""
        binner = bin_groups(Plan(folder).galaxies(tile, "east"), tiling.plane(tile), {})[0]
        core = tiling.core(tile)

        def binned_as(convention: str) -> ShearMap:
            shear = binner.shear(convention, request.shape_noise, moments[0])
            return within(shear, core) or binner.shear(convention)

        return binned_as

    with showing(False):
        evidence = [sign_evidence(own_shear(tile)) for tile in fullest[:_TILES_FOR_SIGNS]]
    facts = files.facts | shape_noise_fact(request.shape_noise or binners[0].shape_noise)
    facts["geometry"] = (
        f"{len(fullest)} tiles of {tiling.size:.3g}° with pixels of {tiling.pixel:g}′; "
        f"large scales from a {sphere}"
    )
    record = signed_record(request, facts, SignEvidence.pooled(evidence), files.stated_convention)
    survey = catalogue_survey(request, files, bins, binners, trends, record)
    bands = [
        measure_bands(own_shear(tile)(survey.convention))
        for tile in track(fullest[:_TILES_FOR_SPECTRUM], "spectrum")
    ]
    spectrum = _shared_spectrum(bands, tiling.plane(fullest[0]), survey, request.chosen_cosmology)
    outline = Outline(
        tiles=sorted(fullest),
        tiling=(tiling.size, tiling.pixel),
        shape_noise=request.shape_noise,
        moments=[each.tolist() for each in moments],
        area=files.footprint.area,
    )
    return replace(survey, record=survey.record.settling(spectrum=spectrum)), outline


def _laid_out(
    request: Request, folder: Path, files: CatalogueFiles | None
) -> tuple[Survey, Outline]:
    if files is None and input_kind(request) != "catalogue":
        if request.tile:
            raise MassmapError("Only a catalogue can be tiled. Leave out --tile.")
        return read_survey(request), Outline()
    files = files or open_catalogue(request)
    if tiling := Tiling.chosen(files.footprint, request.grid, request.tile):
        return _in_tiles(request, files, tiling, folder)
    survey = read_survey(request, files, Spooler(folder, None))
    return survey, Outline(
        search_pixel=files.footprint.natural_pixel / 2, area=files.footprint.area
    )


def write_plan(survey: Survey, outline: Outline, folder: Path) -> Plan:
    """Write the plan of a survey that has been read."""
    plan = Plan(folder)
    survey.write(plan.shear_path)
    with_extent(outline, survey.shear).write(folder)
    return plan


def make_plan(request: Request, folder: Path, files: CatalogueFiles | None = None) -> Plan:
    """Write a plan in `folder`, in place of any there. `files` is the catalogue, if it is open."""
    shutil.rmtree(folder, ignore_errors=True)
    make_folder(folder)
    with noting() as findings:
        survey, outline = _laid_out(request, folder, files)
    record = survey.record.settling(findings=list(findings))
    return write_plan(replace(survey, record=record), outline, folder)

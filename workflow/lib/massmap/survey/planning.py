"""The first step of an analysis: read the survey, settle what its tiles share, lay them out."""

import math
import shutil
from dataclasses import astuple, replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from massmap.checks.sky import can_model
from massmap.core.errors import MassmapError, announce
from massmap.core.maps import ShearMap
from massmap.core.messages import Message
from massmap.core.record import SharedSpectrum
from massmap.cosmology.distances import cross_kernel
from massmap.cosmology.model import Cosmology
from massmap.cosmology.theory import save_limber_table
from massmap.geometry.plane import Plane
from massmap.io.files import make_folder
from massmap.measure.power.bands import Reach
from massmap.methods.shared.power import Bands, fitted_power
from massmap.reading.survey import Survey
from massmap.support.conventions import CONVENTIONS
from massmap.survey import jobs
from massmap.survey.outline import Outline
from massmap.survey.parts import Parts
from massmap.survey.plan import Plan
from massmap.survey.read import (
    kind_of,
    read_input,
)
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


def _tiled(parts: Parts, survey: Survey) -> tuple[Survey, Outline]:
    """Lay out the tiles, and give the survey the spectrum that they share."""
    request, tiling = parts.request, parts.tiling
    assert tiling is not None and parts.spool is not None
    tiles = sorted(parts.spool.owned())
    # The overall sign changes no power.
    alike = "east" if math.prod(CONVENTIONS[survey.convention]) > 0 else "west"
    bands = [probe.power[alike] for probe in parts.probes]
    spectrum = shared_spectrum(bands, tiling.plane(tiles[0]), survey, request.chosen_cosmology)
    outline = Outline(
        tiles, (tiling.size, tiling.pixel), shape_noise=request.shape_noise, moments=parts.moments
    )
    return replace(survey, record=survey.record.with_settled(spectrum=spectrum)), outline


def make_plan(run: Run) -> Plan:
    """Read a survey or add up its parts, settle what its tiles share, and lay them out."""
    folder, outline, spool = run.path(jobs.PLAN()), Outline(), None
    if not run.in_memory:
        shutil.rmtree(folder, ignore_errors=True)
        make_folder(folder)
    has_galaxies = kind_of(run) == "catalogue"
    if run.request.tile and not has_galaxies:
        raise MassmapError(Message("Only a catalogue can be tiled. Leave out {--tile}."))
    survey = read_input(run)
    if has_galaxies:
        parts, footprint = run.parts, run.parts.files.footprint
        outline, spool = Outline(search_pixel=footprint.natural_pixel / 2), parts.spool
        if parts.tiling:
            survey, outline = _tiled(parts, survey)
        outline = replace(outline, area=footprint.area)
        del run.parts, run.scanned  # their samples and sums are large, and no longer needed
    outline = replace(outline, bins=len(survey.bins), has_psf_leakage=bool(survey.psf_leakage))
    plan = Plan(folder, with_extent(outline, survey.shear), survey.record, spool, survey)
    if not run.in_memory:
        if plan.tiling:
            save_limber_table(folder / "theory.npz", run.request.chosen_cosmology)
        plan.write()
    if run.in_memory or isinstance(run.data, Survey):  # a file would not hold correlated noise
        run.plan = plan
    if run.is_scheduled:
        tell_of_plan(run)
    return run.plan


def tell_of_plan(run: Run) -> None:
    """Give the warnings of a run's plan, and say how its survey was read."""
    announce(*run.plan.record.settled.findings)
    run.tell(dict(run.plan.record.choices))

"""The tracers in an analysis: set aside by tile, and then mapped and tested in each."""

import json
from collections import Counter
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from massmap.checks.evidence import TracerTest
from massmap.core.errors import MassmapError, quietly
from massmap.core.findings import Finding, Level
from massmap.core.maps import MassMap
from massmap.core.masks import fill_mask
from massmap.core.messages import Message
from massmap.core.tracers import ASSUMPTION, Tracers
from massmap.cosmology.distances import REDSHIFTS
from massmap.io.bundles import bundled_values, write_bundle
from massmap.io.files import atomic_folder
from massmap.io.map_names import MapName
from massmap.measure.correlation import correlations
from massmap.measure.cross_validation import Folds, block_gains
from massmap.methods.fast_mcalens import PADDING, fast_mcalens
from massmap.methods.guided import NO_NZ, USUAL_NZ, check_on_the_sky, guided, guided_map
from massmap.methods.shared.light import NoGuidanceError, galaxy_map
from massmap.methods.shared.overdensity import FEWEST_TRACERS
from massmap.methods.shared.reduced import linearised_by
from massmap.reading.survey import Survey
from massmap.reading.tracers import tracer_chunks
from massmap.support.arrays import Array
from massmap.survey.map import Maps, batch_seed
from massmap.survey.plan import Plan
from massmap.survey.prepare import prepared, source_distributions
from massmap.survey.request import Request
from massmap.survey.runs import Run
from massmap.survey.tracer_spool import append_tracers, fullest_tile, tracer_folder

_FOLDS = 4
_SMOOTHING = 2
"""In arcmin, and a pixel at least: near where the shear's signal-to-noise is highest."""
_FEWEST_PIXELS = 100
"""A tile needs this many pixels for its correlation to have a Gaussian error."""


def _nz_of(request: Request, survey: Survey) -> Array:
    return (source_distributions(request, survey) or [USUAL_NZ])[0]


def spool_tracers(run: Run) -> None:
    """Write each tile's tracers and random points, and refuse those that cannot guide the map."""
    request, plan = run.request, run.plan
    shear, owned = plan.survey.shear, Counter[int]()
    check_on_the_sky(shear)
    farthest = REDSHIFTS[np.searchsorted(np.cumsum(_nz_of(request, plan.survey)), 0.99)]
    overlapping = in_front = 0
    with atomic_folder(tracer_folder(plan)) as scratch, quietly() as findings:
        for randoms in (False, True) if request.tracer_randoms else (False,):
            for chunk in tracer_chunks(request, randoms):
                owned += append_tracers(chunk, plan, scratch)
                if chunk.redshift is not None and in_front < FEWEST_TRACERS:
                    places = chunk.ra.astype(float), chunk.dec.astype(float)
                    pixel, _ = shear.geometry.locate(*places)
                    seen = (pixel >= 0) & shear.mask.flat[pixel]
                    overlapping += int(seen.sum())
                    in_front += int(np.sum(seen & (chunk.redshift < farthest)))
        if overlapping < FEWEST_TRACERS:
            raise MassmapError(
                f"Only {overlapping} tracers overlap the shear. Check that {request.tracers[0]} "
                "is of the same field, and the units of its positions."
            )
        if in_front < FEWEST_TRACERS:
            raise MassmapError(
                Message(
                    "Only {in_front} tracers lie in front of the sources, which end at z = "
                    "{farthest:.2g}. Check the redshifts of both, and {--tracer-where}.",
                    in_front=in_front,
                    farthest=farthest,
                )
            )
        if not source_distributions(request, plan.survey):
            findings.append(Finding("tracer_nz", Level.CAUTION, NO_NZ))
        write_bundle(scratch / "findings.npz", {"findings": findings})
        (scratch / "fullest.json").write_text(json.dumps(max(sorted(owned), key=owned.__getitem__)))


def tracer_cautions(plan: Plan) -> list[Finding]:
    """The cautions that were given as the tracers were read."""
    stored = bundled_values(tracer_folder(plan) / "findings.npz")
    return [Finding.from_json(each) for each in stored["findings"]]


def _guided_map(
    request: Request, part: Survey, tracers: Tracers, alone: MassMap, batch: int
) -> MassMap:
    """Where the tracers say nothing, it is the map of the shear `alone`."""
    shear, spectrum = prepared(request, part)
    if alone.parameters.get("reduced_shear"):
        shear = linearised_by(shear, alone)
    errors = request.batches[batch] or alone.parameters.get("errors", 0)
    options = {"errors": errors, "seed": batch_seed(request, batch)}
    made = None
    if alone.method == "fast_mcalens":  # at the level that it had before any reduced shear
        made = replace(alone, e=alone.e - alone.e[alone.mask].mean())
    nz, cosmology = _nz_of(request, part), request.chosen_cosmology
    try:
        return guided_map(shear, tracers, spectrum, nz, cosmology, options, made)
    except NoGuidanceError:
        parameters = {"note": ASSUMPTION, "errors": errors}
        rms = (alone.std if alone.rms is None else alone.rms) if errors else None
        layers: dict[str, Any] = {"light": np.zeros_like(alone.e), "residual": alone.e, "rms": rms}
        return MassMap(alone.e, alone.b, alone.mask, alone.geometry, "guided", parameters, **layers)


def _gains(
    request: Request, plan: Plan, tile: int, survey: Survey, tracers: Tracers, region: Array
) -> Array:
    """The cross-validated gains in each block of a region: from the shear alone, and guided."""
    shear, spectrum = prepared(request, survey)
    folds, nz = Folds(shear.geometry, _FOLDS, request.seed), (REDSHIFTS, _nz_of(request, survey))
    for galaxies, _ in plan.galaxies(tile, "east"):
        folds.add(galaxies)
    splits = folds.splits(survey.convention, request.shape_noise)
    methods = (
        partial(fast_mcalens, spectrum=spectrum, b_mode=False),
        partial(
            guided,
            tracers=tracers,
            spectrum=spectrum,
            nz=nz,
            cosmology=request.cosmology,
            b_mode=False,
        ),
    )
    return np.array([block_gains(splits, method, region) for method in methods])


def _test(
    request: Request, plan: Plan, tile: int, survey: Survey, tracers: Tracers, maps: Maps
) -> TracerTest | None:
    alone, fitted = maps[MapName()], maps[MapName(0, "guided")].diagnostics
    if "amplitude" not in fitted:
        return None
    shear = prepared(request, survey)[0].padded(PADDING)
    galaxies, footprint = galaxy_map(
        shear, tracers, _nz_of(request, survey), request.chosen_cosmology
    )
    region = footprint & fill_mask(shear.geometry, shear.mask)
    region &= plan.layout.core(tile)
    if region.sum() < _FEWEST_PIXELS or not galaxies.any():
        return None
    sigma = max(_SMOOTHING / shear.geometry.pixel_size, 1)
    e, b = correlations([alone.e, alone.b], galaxies, shear.geometry, region, sigma)
    # The amplitude was fitted on the whole tile, of which only the core counts here.
    error = fitted["amplitude_error"] * (footprint.sum() / region.sum()) ** 0.5
    tested = int(np.count_nonzero(region & shear.mask))
    test = TracerTest(list(e), list(b), [fitted["amplitude"], float(error)], tested)
    if tile != fullest_tile(plan):
        return test
    gains = _gains(request, plan, tile, survey, tracers, region) if plan.has_galaxies else None
    return replace(test, gains=gains, galaxies=np.where(footprint, galaxies, np.nan))


def guide_tile(
    request: Request,
    plan: Plan,
    tile: int,
    parts: dict[int, Survey],
    tracers: Tracers,
    alone: Maps,
    batch: int,
) -> tuple[Maps, TracerTest | None]:
    """The guided maps of a tile and its bins and, with the first batch, the tracers' test."""
    maps = {
        MapName(number, "guided"): _guided_map(
            request, part, tracers, alone[MapName(number)], batch
        )
        for number, part in parts.items()
    }
    return maps, None if batch else _test(request, plan, tile, parts[0], tracers, alone | maps)

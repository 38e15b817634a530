"""The first step: from a user's files to binned shear, with every choice made and recorded."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from massmap.binning import Binner, warn_outside
from massmap.catalogue import Catalogue
from massmap.cosmology.distances import REDSHIFTS, distribution
from massmap.errors import MassmapError, noting, warn
from massmap.geometry.base import Geometry
from massmap.io.files import files_in
from massmap.io.layers import layer_names
from massmap.io.products import SHEAR_LAYERS, Record, is_ours, is_simulated
from massmap.io.redshifts import read_distributions
from massmap.maps import ShearMap
from massmap.reading.galaxies import CatalogueFiles
from massmap.reading.images import ShearImages
from massmap.reading.signs import Evidence, choose, weigh
from massmap.reading.source import preset_of
from massmap.reading.survey import Survey
from massmap.steps.request import READING, Request
from massmap.support.arrays import Array
from massmap.support.options import flag

Bins = dict[str, list[int]]
Tap = Callable[[Iterator[tuple[Catalogue, Array]]], Iterator[tuple[Catalogue, Array]]]


def signed_record(
    request: Request, facts: dict[str, Any], evidence: Evidence, usual: str, stated: str | None
) -> Record:
    """Settle the signs: by the user's word, the survey's or header's `stated` ones, or the data."""
    convention, reason = choose(evidence, request.convention or stated, usual)
    reason = "the survey's own" if stated and not request.convention else reason
    paths = files_in(request.paths(*READING))
    return Record(
        paths,
        facts | {"convention": f"{convention} ({reason})"},
        is_simulated(paths[0]),
        request.recorded(*READING),
        {"convention": convention, "signs": reason, "evidence": asdict(evidence)},
    )


def wanted_bins(request: Request, files: CatalogueFiles) -> Bins:
    """The user's bins, none of which may be empty, or a preset's if they are to be mapped."""
    scan = files.scan
    empty = [name for name, groups in scan.bins.items() if not scan.counts[groups].any()]
    if request.z_bins and empty:
        raise MassmapError(f"The bin {empty[0]} has no galaxies. Change --z-bins.")
    if not (request.z_bins or request.bin_column or request.together is not None):
        return {}
    if empty:
        warn(f"These bins have no galaxies, and are left out: {', '.join(empty)}.")
    return {name: groups for name, groups in scan.bins.items() if name not in empty}


def bin_groups(
    chunks: Iterable[tuple[Catalogue, Array]], geometry: Geometry, bins: Bins, *others: Binner
) -> list[Binner]:
    """In one pass: all the galaxies, then each bin's. `others` get all of them too."""
    whole, *parts = (Binner(geometry) for _ in range(1 + len(bins)))
    for chunk, group in chunks:
        for binner in (whole, *others):
            binner.add(chunk)
        for binner, groups in zip(parts, bins.values(), strict=True):
            if (rows := np.isin(group, groups)).any():
                binner.add(chunk.select(rows))
    return [whole, *parts]


def settled_of(request: Request, files: CatalogueFiles, bins: Bins) -> dict[str, Any]:
    """The rows dropped, the bins, and their n(z) from --nz or the galaxies. After a whole pass."""
    counts, scan = files.redshift_counts, files.scan
    if request.nz:
        given = _matched(read_distributions(request.nz), len(scan.bins))
        by_name = dict(zip(scan.bins, given, strict=False))
        weights = [scan.counts[groups].sum() for groups in scan.bins.values()] or [1]
        nz = [np.average(given, axis=0, weights=weights), *(by_name[name] for name in bins)]
    else:
        nz = [counts.sum(axis=0), *(counts[groups].sum(axis=0) for groups in bins.values())]
    return {"dropped": dict(scan.dropped), "bins": bins} | _stored(nz)


def _matched(given: list[Array], bins: int) -> list[Array]:
    if len(given) != max(bins, 1):
        raise MassmapError(
            f"--nz gives {len(given)} distributions, but the survey has {max(bins, 1)} "
            f"bin{'s' * (bins > 1)}. Give one for each, in the bins' order."
        )
    return given


def _stored(nz: list[Array]) -> dict[str, Any]:
    """As a header holds them: the whole survey's first, each summing to one."""
    if not all(n.any() for n in nz):
        return {}
    shares = (np.trim_zeros(distribution(REDSHIFTS, n), "b") for n in nz)
    return {"nz": [[float(f"{value:.4g}") for value in share] for share in shares]}


def _from_catalogue(request: Request, files: CatalogueFiles, tap: Tap) -> Survey:
    footprint, bins = files.footprint, wanted_bins(request, files)
    geometry = footprint.geometry(
        request.pixel, request.nside, None if request.size and request.nside else request.centre
    )
    # Signs are weighed on a grid of their own, so that the verdict does not depend on the user's.
    coarse = footprint.coarse_geometry()
    others = [] if coarse == geometry else [Binner(coarse)]
    binners = bin_groups(tap(files.groups("east")), geometry, bins, *others)
    whole, weigher = binners[0], (others or binners)[0]
    warn_outside(whole.outside, geometry)
    noise = f"{request.shape_noise or whole.shape_noise:.3f} a component"
    facts = files.facts | {"shape noise": noise, "geometry": str(geometry)}
    stated = preset_of(request).options.get("convention")
    record = signed_record(request, facts, weigh(weigher.shear), "west", stated)
    shear, *parts = (b.shear(record.settled["convention"], request.shape_noise) for b in binners)
    return Survey(shear, record.settling(settled_of(request, files, bins)), parts)


def _describe(shear: ShearMap) -> dict[str, Any]:
    return {"geometry": str(shear.geometry), "observed": f"{shear.mask.mean():.1%} of the pixels"}


def _from_images(request: Request) -> Survey:
    maps = ShearImages(request)
    facts = {"layers": ", ".join(f"{role} = {name}" for role, name in maps.chosen.items())}
    facts |= _describe(maps.shear(maps.usual))
    if maps.shape_noise:
        facts["shape noise"] = f"{maps.shape_noise:.3f} a component"
    record = signed_record(request, facts, weigh(maps.shear), maps.usual, maps.stated)
    return Survey(maps.shear(record.settled["convention"]), record)


def _from_own(request: Request) -> Survey:
    survey = Survey.load(request.input[0])
    for caution in survey.record.settled.get("cautions", ()):
        warn(caution)
    return replace(survey, record=survey.record.noting(_describe(survey.shear)))


def input_kind(request: Request) -> str:
    """ "catalogue", "images", or "own" for a file of `massmap bin`."""
    paths = files_in(request.input)
    names = layer_names(paths[0])
    if "KAPPA_E" in names:
        raise MassmapError(f"{paths[0]} is a mass map. Give a catalogue or binned shear.")
    if not names:
        if request.given("images"):
            raise MassmapError(
                f"{flag(next(iter(request.given('images'))))} goes with binned maps, not a "
                "catalogue."
            )
        return "catalogue"
    if len(paths) > 1 or paths[0] != request.input[0]:
        raise MassmapError(
            f"{paths[0]} is binned shear. Give it alone, with --gamma2 and --variance."
        )
    ours = {*SHEAR_LAYERS} <= {*names} and is_ours(paths[0]) and not request.gamma2
    return "own" if ours else "images"


def _from_binned(request: Request, kind: str) -> Survey:
    unused = [*request.given("catalogue"), *(n for n in ("nside", "size") if getattr(request, n))]
    if kind == "own":
        unused += [
            *request.given("grid", "images"),
            *(n for n in ("convention", "axes") if getattr(request, n)),
        ]
    if unused:
        raise MassmapError(f"{request.input[0]} is already binned. Leave out {flag(unused[0])}.")
    survey = _from_own(request) if kind == "own" else _from_images(request)
    if not request.nz:
        return survey
    given = _matched(read_distributions(request.nz), len(survey.bins))
    weights = [np.sum(1 / part.variance, dtype=float) for part in survey.bins] or [1]
    nz = [np.average(given, axis=0, weights=weights), *given[: len(survey.bins)]]
    return replace(survey, record=survey.record.settling(_stored(nz)))


def read_survey(request: Request, files: CatalogueFiles | None = None, tap: Tap = iter) -> Survey:
    """Read a catalogue, binned shear from elsewhere, or a file of `massmap bin`.

    `files` is the catalogue, if it is open already, and its chunks pass through `tap`.
    """
    with noting() as cautions:
        if (kind := input_kind(request)) == "catalogue":
            survey = _from_catalogue(request, files or CatalogueFiles(request, redshifts=True), tap)
        else:
            survey = _from_binned(request, kind)
    return replace(survey, record=survey.record.settling({"cautions": cautions}))

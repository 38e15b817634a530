"""The first step: from a user's files to binned shear, with every choice made and recorded."""

from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any

from massmap.binning import Binner, warn_outside
from massmap.errors import MassmapError
from massmap.io.layers import layer_names
from massmap.io.products import SHEAR_LAYERS, Record, is_simulated
from massmap.maps import ShearMap
from massmap.survey.footprint import Footprint
from massmap.survey.galaxies import CatalogueFile
from massmap.survey.images import ShearImages
from massmap.survey.request import READING, Request
from massmap.survey.signs import choose, weigh
from massmap.survey.survey import Survey


def _record(
    request: Request, facts: dict[str, Any], signed: Callable[[str], ShearMap], usual: str
) -> Record:
    """Settle the signs."""
    evidence = weigh({name: signed(name) for name in ("east", "west")})
    convention, reason = choose(evidence, request.convention, usual)
    return Record(
        request.paths(*READING),
        facts | {"convention": f"{convention} ({reason})"},
        is_simulated(request.input[0]),
        request.recorded(*READING),
        {"convention": convention, "evidence": asdict(evidence)},
    )


def _from_catalogue(request: Request) -> Survey:
    file = CatalogueFile(request)
    footprint = Footprint.of(file.scan.ra, file.scan.dec, file.scan.count)
    geometry = footprint.geometry(request.pixel, request.nside, request.centre)
    whole, *bins = (Binner(geometry) for _ in range(1 + len(request.z_bins)))
    # Signs are weighed on a grid of their own, so that the verdict does not depend on the user's.
    coarse = footprint.coarse_geometry()
    weigher = whole if coarse == geometry else Binner(coarse)
    for chunk in file.chunks("east"):
        for each in {whole, weigher}:
            each.add(chunk)
        for (low, high), binner in zip(request.z_bins, bins, strict=True):
            if (
                rows := (low <= chunk.columns["redshift"]) & (chunk.columns["redshift"] < high)
            ).any():
                binner.add(chunk.select(rows))
    warn_outside(whole.outside, geometry)
    facts = file.facts | {
        "area": f"{footprint.area:.3g} deg²",
        "density": f"{footprint.density:.3g} per arcmin²",
        "shape noise": f"{request.shape_noise or whole.shape_noise:.3f} a component",
        "geometry": str(geometry),
    }
    record = _record(request, facts, weigher.shear, "west")
    shears = [b.shear(record.settled["convention"], request.shape_noise) for b in (whole, *bins)]
    return Survey(shears[0], record, shears[1:])


def _describe(shear: ShearMap) -> dict[str, Any]:
    return {"geometry": str(shear.geometry), "observed": f"{shear.mask.mean():.1%} of the pixels"}


def _from_images(request: Request) -> Survey:
    maps = ShearImages(request)
    facts = _describe(maps.shear(maps.native))
    if maps.shape_noise:
        facts["shape noise"] = f"{maps.shape_noise:.3f} a component"
    record = _record(request, facts, maps.shear, maps.native)
    return Survey(maps.shear(record.settled["convention"]), record)


def input_kind(request: Request) -> str:
    """ "catalogue", "images", or "own" for a file of `massmap bin`."""
    if len(request.input) != 1:
        raise MassmapError("Give one input: a catalogue or binned shear.")
    names = layer_names(path := request.input[0])
    if "KAPPA_E" in names:
        raise MassmapError(f"{path} is a mass map. Give a catalogue or binned shear.")
    if request.given("images") and not request.gamma2:
        raise MassmapError("--variance and --counts go with binned maps: give --gamma2 too.")
    return "images" if request.gamma2 else "own" if {*SHEAR_LAYERS} <= {*names} else "catalogue"


def read_survey(request: Request) -> Survey:
    """Read a catalogue, binned shear from elsewhere, or a file of `massmap bin`."""
    kind, path = input_kind(request), request.input[0]
    if kind == "catalogue":
        return _from_catalogue(request)
    if request.given("catalogue") or request.nside or (kind == "own" and request.given("grid")):
        raise MassmapError(
            f"{path} is already binned. Leave out the options for columns and the grid."
        )
    if kind == "images":
        return _from_images(request)
    if request.convention:
        raise MassmapError(f"{path} already has massmap's signs. Leave out --convention.")
    survey = Survey.load(path)
    return replace(
        survey, record=replace(survey.record, inputs=[path]).noting(_describe(survey.shear))
    )

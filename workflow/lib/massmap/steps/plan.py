"""The first step of an analysis: read the survey, settle what its tiles share, lay them out."""

import json
import shutil
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from massmap.catalogue import Catalogue
from massmap.cosmology.distances import cross_kernel
from massmap.errors import MassmapError, noting
from massmap.geometry.sphere import Sphere
from massmap.io.files import atomic
from massmap.io.products import read_record
from massmap.maps import ShearMap
from massmap.methods.shared.power import fitted_power, measure_bands
from massmap.reading.galaxies import CatalogueFiles
from massmap.reading.signs import Evidence, weigh
from massmap.reading.source import preset_of
from massmap.reading.survey import Survey
from massmap.steps.read import (
    bin_groups,
    input_kind,
    read_survey,
    settled_of,
    signed_record,
    wanted_bins,
)
from massmap.steps.request import Request
from massmap.support.arrays import Array
from massmap.support.progress import showing, track
from massmap.tiling import spool
from massmap.tiling.layout import Tiling

WHOLE = -1
"""The one tile of a survey that needs no others."""
_WEIGHED_TILES, _FITTED_TILES = 4, 100
Chunks = Iterator[tuple[Catalogue, Array]]


@dataclass
class Plan:
    """A folder with the binned survey (on a coarse sphere, if tiled) and each tile's galaxies."""

    folder: Path

    @cached_property
    def facts(self) -> dict[str, Any]:
        return json.loads((self.folder / "plan.json").read_text())

    @cached_property
    def survey(self) -> Survey:
        survey = Survey.load(self.folder / "shear.fits")
        return replace(survey, record=replace(survey.record, inputs=[]))

    @cached_property
    def tiling(self) -> Tiling | None:
        return Tiling(*self.facts["tiling"]) if "tiling" in self.facts else None

    @property
    def tiles(self) -> list[int]:
        return self.facts["tiles"]

    def galaxies(self, tile: int, convention: str) -> Chunks:
        return spool.spooled(self.folder / f"{tile}.galaxies", convention)

    def tile(self, tile: int) -> tuple[Survey, list[int]]:
        """A tile as a survey, and the numbers of the redshift bins that have galaxies in it."""
        if self.tiling is None:
            return self.survey, list(range(1, len(self.survey.bins) + 1))
        record = replace(read_record(self.folder / "shear.fits"), inputs=[])
        settled, names = record.settled, list(record.settled["bins"])
        binners = bin_groups(self.galaxies(tile, "east"), self.tiling.plane(tile), settled["bins"])
        held = [n for n, binner in enumerate(binners) if binner.moments.any()]
        whole, *bins = (
            binners[n].shear(
                settled["convention"], self.facts["shape_noise"], np.array(self.facts["moments"][n])
            )
            for n in held
        )
        own: dict[str, Any] = {
            "bins": {names[n - 1]: settled["bins"][names[n - 1]] for n in held[1:]}
        }
        own |= {"nz": [settled["nz"][n] for n in held]} if "nz" in settled else {}
        return Survey(whole, record.settling(own), bins), held[1:]


def within(shear: ShearMap, region: Array) -> ShearMap | None:
    """The data in a region, if there are any."""
    if not (shear.mask & region).any():
        return None
    return ShearMap(shear.gamma, np.where(region, shear.variance, np.inf), shear.geometry)


class _Spooler:
    """Sets galaxies aside for each tile as they pass, and counts those that each owns."""

    def __init__(self, folder: Path, tiling: Tiling | None) -> None:
        self._folder, self._tiling, self.owned = folder, tiling, Counter[int]()

    def __call__(self, chunks: Chunks) -> Chunks:
        for chunk, group in chunks:
            rows = spool.as_rows(chunk, group)
            everything: list[Any] = [(WHOLE, True, slice(None))]
            for tile, own, index in (
                self._tiling.members(chunk.ra, chunk.dec) if self._tiling else everything
            ):
                spool.append(self._folder / f"{tile}.galaxies", part := rows[index])
                self.owned[tile] += own * len(part)
            yield chunk, group


def _tiled(
    request: Request, files: CatalogueFiles, tiling: Tiling, folder: Path
) -> tuple[Survey, dict[str, Any]]:
    spooler, bins = _Spooler(folder, tiling), wanted_bins(request, files)
    sphere = Sphere(128 if tiling.size >= 9 else 256 if tiling.size >= 3 or bins else 512)
    binners = bin_groups(spooler(files.groups("east")), sphere, bins)
    fullest = [tile for tile, _ in (+spooler.owned).most_common()]

    def signed(tile: int) -> Any:
        binner = bin_groups(Plan(folder).galaxies(tile, "east"), tiling.plane(tile), {})[0]
        core = tiling.core(tile)
        return lambda name: (
            within(binner.shear(name, request.shape_noise, binners[0].moments), core)
            or binner.shear(name)
        )

    with showing(False):
        evidence = Evidence.pooled([weigh(signed(tile)) for tile in fullest[:_WEIGHED_TILES]])
    facts = files.facts | {
        "shape noise": f"{request.shape_noise or binners[0].shape_noise:.3f} a component",
        "geometry": f"{len(fullest)} tiles of {tiling.size:.3g}° with pixels of {tiling.pixel:g}′; "
        f"large scales from a {sphere}",
    }
    record = signed_record(
        request, facts, evidence, "west", preset_of(request).options.get("convention")
    )
    convention, plane = record.settled["convention"], tiling.plane(fullest[0])
    bands = [
        measure_bands(signed(tile)(convention))
        for tile in track(fullest[:_FITTED_TILES], "spectrum")
    ]
    plan = {
        "tiling": [tiling.size, tiling.pixel],
        "tiles": sorted(fullest),
        "shape_noise": request.shape_noise,
    }
    plan["moments"] = [binner.moments.tolist() for binner in binners]
    shear, *parts = (
        binners.pop(0).shear(convention, request.shape_noise) for _ in range(len(binners))
    )
    survey = Survey(shear, record.settling(settled_of(request, files, bins)), parts)
    ell = np.geomspace(1, max(plane.rings.max() * plane.multipole_per_ring, sphere.lmax) * 1.01, 60)
    cl = fitted_power(bands, plane, ell / plane.multipole_per_ring) * plane.pixel_area
    kernel = float(cross_kernel(survey.nz[:1])[0, 0]) if survey.nz else 1
    spectrum = {"ell": ell.tolist(), "cl": cl.tolist(), "kernel": kernel}
    return replace(survey, record=survey.record.settling({"spectrum": spectrum})), plan


def make_plan(request: Request, folder: Path) -> Plan:
    """Write a plan in `folder`, in place of any that is there."""
    shutil.rmtree(folder, ignore_errors=True)
    plan: dict[str, Any] = {"tiles": [WHOLE]}
    with atomic(folder / "plan.json") as partial, noting() as cautions:
        if input_kind(request) != "catalogue":
            if request.tile:
                raise MassmapError("Only a catalogue can be tiled. Leave out --tile.")
            survey = read_survey(request)
        elif tiling := Tiling.chosen(
            request, (files := CatalogueFiles(request, redshifts=True)).footprint
        ):
            survey, plan = _tiled(request, files, tiling, folder)
            survey = replace(survey, record=survey.record.settling({"cautions": cautions}))
        else:
            survey = read_survey(request, files, _Spooler(folder, None))
            plan["search_pixel"] = files.footprint.natural_pixel / 2
        survey.write(folder / "shear.fits")
        partial.write_text(json.dumps(plan))
    return Plan(folder)

"""What a request's input is, and the grid and the bins that its galaxies are summed in."""

from typing import Literal

from massmap.core.errors import MassmapError, warn
from massmap.core.messages import Message
from massmap.geometry.base import Geometry
from massmap.io.files import files_in
from massmap.io.layers import layer_names
from massmap.io.products import SHEAR_LAYERS, is_ours
from massmap.io.table import Table
from massmap.reading.galaxies import CatalogueFiles
from massmap.reading.grouping import Bins
from massmap.reading.sums import SurveySums
from massmap.support.options import flag
from massmap.survey.request import Request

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
            raise MassmapError(
                Message("{option} goes with binned maps, not a catalogue.", option=flag(name))
            )
        return "catalogue"
    if len(paths) > 1 or paths[0] != request.input[0]:
        raise MassmapError(
            Message(
                "{path} is binned shear. Give it alone, with {--gamma2} and {--variance}.",
                path=paths[0],
            )
        )
    ours = set(SHEAR_LAYERS) <= set(layers) and is_ours(paths[0]) and not request.gamma2
    return "own" if ours else "images"


def open_catalogue(
    request: Request, table: Table | None = None, name: str = "The table"
) -> CatalogueFiles:
    """Open the request's catalogue, or in its place a `table`, which messages call `name`."""
    if table is None:
        input_kind(request)  # refuses the options of binned shear
    return CatalogueFiles(request.reading, grid=request.grid, table=table, name=name)


def wanted_bins(request: Request, files: CatalogueFiles) -> Bins:
    """The user's bins, or a preset's if they are to be mapped, less any that a cut emptied."""
    scan = files.scan
    empty = [name for name, groups in scan.bins.items() if not scan.counts[groups].any()]
    for name in empty if request.z_bins else ():
        if not scan.seen[scan.bins[name]].any():
            raise MassmapError(
                Message("The bin {name} has no galaxies. Change {--z-bins}.", name=name)
            )
    if not (request.z_bins or request.bin_column or request.together is not None):
        return {}
    if empty:
        left_out = "left out with their n(z)" if request.nz else "left out"
        warn(
            Message(
                "These bins have no galaxies, and are {left_out}: {names}.",
                left_out=left_out,
                names=", ".join(empty),
            ),
            about="bins",
        )
    return {name: groups for name, groups in scan.bins.items() if name not in empty}


def survey_geometry(request: Request, files: CatalogueFiles) -> Geometry:
    """The one plane or sphere of a catalogue that is not tiled."""
    # On the sphere, a centre only places the cut-out.
    centre = None if request.size and request.nside else request.centre
    return files.footprint.geometry(request.pixel, request.nside, centre)


def sums_on_one_grid(request: Request, files: CatalogueFiles) -> SurveySums:
    """Empty sums on that grid."""
    geometry = survey_geometry(request, files)
    # Signs are weighed on a grid of their own, so that the verdict does not depend on the user's.
    coarse = files.footprint.coarse_geometry()
    return SurveySums(files, geometry, wanted_bins(request, files), coarse)
